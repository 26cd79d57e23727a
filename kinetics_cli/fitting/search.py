"""Find the lowest minimum, and its rivals, with no start or a poor one.

Many guesses are screened by their sum of squares, and the best race downhill, the losers dropping out. Then the
leader is disturbed, a few parameters at a time, for as long as that finds anything lower.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import distance, knees, steps_between
from kinetics_cli.core.lanes import EPSILON, Array, dot
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.fitting.judge import Rivals
from kinetics_cli.fitting.residual_checks import variation
from kinetics_cli.solvers.trust_region import TOLERANCE, polish
from kinetics_cli.uncertainty.covariance import linear_theory

Guesses = Callable[[int, np.random.Generator], Array]  # how many -> (runs, count, P)

COARSE, MEDIUM = 1e-3, 1e-6  # a model's accuracy while racing, and while telling minima apart
FINALISTS = 6
APART = 1e-2  # in the coordinates: nearer minima are one
MOST_HOPS = 12
MOST_MIRRORS = 40
AGREEMENT = 0.3  # the ground is smooth if more than this share of the starts went straight to one minimum
FAR = 1e5


def refine(problem: Problem, starts: Array, runs: Array, steps: int = 500) -> Solution:
    """Polish, with the dear digits of an inexact model left for the last steps."""
    if (rough := problem.at_accuracy(MEDIUM)) is problem:
        return polish(problem, starts, runs, steps=steps)
    near = polish(rough, starts, runs, tolerance=1e-4, steps=min(steps, 200), foresight=3e-3)
    return polish(problem, near.parameters, runs, tolerance=max(TOLERANCE, 100 * problem.model.accuracy), steps=30)


class _Field:
    """Points (runs, K, P) with their sums of squares (runs, K), the lowest first."""

    def __init__(self, points: Array, squares: Array, keep: int | None = None) -> None:
        order = np.argsort(squares, axis=1, kind="stable")[:, :keep]
        self.points = np.take_along_axis(points, order[..., None], axis=1)
        self.squares = np.take_along_axis(squares, order, axis=1)

    def merged(self, other: "_Field", keep: int | None = None) -> "_Field":
        return _Field(np.hstack([self.points, other.points]), np.hstack([self.squares, other.squares]), keep)


def _screen(problem: Problem, points: Array, runs: Array, keep: int) -> _Field:
    points = np.clip(points, problem.low, problem.high)
    squares = sum_of_squares(problem, points.reshape(-1, len(problem.parameters)), np.repeat(runs, points.shape[1]))
    return _Field(points, squares.reshape(points.shape[:2]), keep)


def _descend(
    problem: Problem, points: Array, runs: Array, steps: int, tolerance: float, wanted: "Array | None" = None
) -> _Field:
    wanted = np.ones(points.shape[:2], bool) if wanted is None else wanted
    points, squares = points.copy(), np.full(wanted.shape, np.inf)
    if wanted.any():
        found = polish(problem, points[wanted], runs[np.nonzero(wanted)[0]], tolerance=tolerance, steps=steps)
        points[wanted], squares[wanted] = found.parameters, found.sum_of_squares
    return _Field(points, squares)


def _distinct(problem: Problem, field: _Field, runs: Array, keep: int) -> _Field:
    place = steps_between(problem.pairs, np.zeros(len(problem.parameters)), field.points, knees(problem, runs)[:, None])
    squares = field.squares.copy()
    for index in range(1, squares.shape[1]):
        near = np.abs(place[:, :index] - place[:, index, None]).max(axis=2) < APART
        alike = field.squares[:, index, None] - field.squares[:, :index] <= 0.01 * field.squares[:, :index]
        exact = field.squares[:, index] <= problem.negligible[runs] ** 2
        squares[(near & (alike | exact[:, None])).any(axis=1), index] = np.inf
    return _Field(field.points, squares, keep)


def _race(problem: Problem, points: Array, runs: Array, heats: tuple[int, ...]) -> tuple[_Field, Array]:
    """After each heat, the better half of the distinct lanes goes on. Also the share (runs,) that won the first."""
    field = first = _descend(problem, points, runs, heats[0], 1e-3)
    for steps in heats[1:]:
        field = _distinct(problem, field, runs, max(FINALISTS, field.points.shape[1] // 2))
        field = _descend(problem, field.points, runs, steps, 1e-3, np.isfinite(field.squares))
    return field, (first.squares <= 1.01 * field.squares[:, :1] + problem.rounding[runs, None] ** 2).mean(axis=1)


def _relabelled(point: Array, random: np.random.Generator, most: int) -> Array:
    """(runs, P) -> (runs, K, P): with two parameters exchanged, or one's sign turned. Equal minima hide there."""
    count = point.shape[1]
    moves = [*((index, index) for index in range(count)), *combinations(range(count), 2)]
    if len(moves) > most:
        moves = [moves[index] for index in random.choice(len(moves), most, replace=False)]
    points = np.repeat(point[:, None], len(moves), axis=1)
    for lane, (first, second) in enumerate(moves):
        points[:, lane, first], points[:, lane, second] = (
            point[:, second],
            -point[:, first] if first == second else point[:, first],
        )
    return points


def _disturbed(leader: Array, fresh: Array, random: np.random.Generator) -> Array:
    """The leader (runs, P) with one to three parameters from each fresh guess."""
    count, parameters = fresh.shape[1:]
    rank = random.random((count, parameters)).argsort(axis=1)
    redrawn = rank < random.integers(1, max(2, min(4, parameters)), (count, 1))
    return np.where(redrawn, fresh, leader[:, None])


def _preferred(problem: Problem, field: _Field, runs: Array) -> Array:
    """(runs, P): of the minima that tie, the nearest to the user's start.

    Failing that, the one with the fewest negative values, then the smoothest (a wave before its aliases), then the
    one whose values ascend.
    """
    points, squares = field.points, field.squares
    negligible = problem.negligible[runs, None]
    tied = squares <= squares[:, :1] * (1 + 1e-7) + negligible * (np.sqrt(squares[:, :1]) + negligible)
    tied &= np.isfinite(squares) & (tied.sum(axis=1) > 1)[:, None]
    keys = np.zeros((5, *squares.shape))
    keys[-1] = ~tied
    if tied.any():
        theory, named = linear_theory(problem, points[tied], runs[np.nonzero(tied)[0]]), ~problem.spectral
        starts, count = np.array([parameter.start for parameter in problem.everything])[named], points.shape[2]
        # Nonlinear parameters are compared by ratio however far off, so that starts in order give values in order.
        knee = np.abs(starts) * np.where(np.arange(len(starts)) < count, 1e-6, 0.03)
        away = np.nan_to_num(distance(starts, theory.values[:, named], knee), posinf=0, neginf=0)
        away[:, count:] *= 0.02  # a start for a linear parameter is seldom thought about
        keys[0][tied] = -dot(np.log(np.abs(points[tied]) + 1e-300), np.arange(1.0, count + 1)).round(2)
        keys[1][tied] = np.log(np.abs(points[tied] * theory.lengths[:, :count]).max(axis=1)).round(0)
        keys[2][tied] = (points[tied] < 0).sum(axis=1) - 1000 * theory.rank
        keys[3][tied] = dot(away, away).round(5)
    best: Array = points[runs, np.lexsort(keys)[:, 0]]
    return best


def _finish(problem: Problem, field: _Field, runs: Array, known: _Field | None = None) -> _Field:
    """Take to their minima the points that are still in the running, and are not `known` already."""
    hopeful = 3 * (known or field).squares[:, :1] + (0.01 * variation(problem, runs)[:, None]) ** 2
    wanted = (field.squares <= hopeful) & np.isfinite(field.squares)
    if known:
        gaps = distance(field.points[:, :, None], known.points[:, None], knees(problem, runs)[:, None, None])
        wanted &= ~((np.abs(gaps).max(axis=3) < APART) & np.isfinite(known.squares)[:, None]).any(axis=2)
    steps, tolerance = (60, 1e-4) if problem.model.accuracy > EPSILON else (300, 1e-7)
    return _distinct(problem, _descend(problem, field.points, runs, steps, tolerance, wanted), runs, FINALISTS)


class _Effort(NamedTuple):
    screened: int
    racers: int
    hoppers: int  # of a hop's guesses, so many of the best race, and as many again as they come
    heats: tuple[int, ...]
    patience: tuple[int, int]  # hops in a row that may find nothing lower: on smooth ground, and on rugged
    mirrors: int
    reflections: int

    @classmethod
    def for_problem(cls, problem: Problem) -> "_Effort":
        """It grows with the kinds of parameter, and shrinks with the price of the model."""
        kinds = len({parameter.name.split("@")[0] for parameter in problem.parameters})
        screened = min(1024, 16 * 3**kinds)
        affordable = max(8, 2 * 10**6 // (problem.size * len(problem.parameters)))
        if problem.model.dear:
            screened, racers = min(screened, 32 + 12 * kinds), min(4 + 2 * kinds, affordable)
            return cls(
                screened, racers, max(3, racers // 4), (6, 8, 16), (0, (kinds + 2) // 5), mirrors=4, reflections=1
            )
        racers, patience = min(96, 4 * kinds**2, affordable), ({1: 0, 2: 1}.get(kinds, 3), 4)
        hoppers = max(racers // 4, min(racers, 12))
        return cls(screened, racers, hoppers, (12, 25, 60), patience, MOST_MIRRORS, reflections=1 if kinds < 3 else 3)


def _hop(
    problem: Problem, field: _Field, guesses: Guesses, effort: _Effort, agreed: Array, random: np.random.Generator
) -> None:
    """`agreed` (runs,) is true where the starts went to one minimum, so that the ground is probably not rugged."""
    patience = np.where(agreed, *effort.patience) * np.isfinite(field.squares[:, 0])
    misses = np.zeros(len(patience), int)
    for _ in range(MOST_HOPS):
        if not len(live := np.flatnonzero(misses < patience)):
            return
        hops = _disturbed(field.points[:, 0], guesses(effort.screened // 2, random), random)[live]
        entrants = np.hstack([_screen(problem, hops, live, effort.hoppers).points, hops[:, : effort.hoppers]])
        found, _ = _race(problem, entrants, live, effort.heats)
        gained = found.squares[:, 0] < 0.99 * field.squares[live, 0] - problem.rounding[live] ** 2
        misses[live] = np.where(gained, 0, misses[live] + 1)
        ours = _distinct(
            problem, _Field(field.points[live], field.squares[live]).merged(found), live, field.squares.shape[1]
        )
        field.points[live], field.squares[live] = ours.points, ours.squares
        patience[live[ours.squares[:, 0] <= problem.negligible[live] ** 2]] = 0


def search(problem: Problem, thinned: Problem, guesses: Guesses, start: Array, seed: int) -> tuple[Solution, Rivals]:
    """`thinned` is the problem on fewer points, if it has very many. `start` (runs, P) is NaN where none was given."""
    # Hops draw from a stream of their own, since how many a batch takes depends on its other runs.
    random, hopping = np.random.default_rng(seed).spawn(2)
    runs, effort = np.arange(problem.runs), _Effort.for_problem(thinned)
    coarse, medium, racers = thinned.at_accuracy(COARSE), thinned.at_accuracy(MEDIUM), effort.racers
    drawn = guesses(effort.screened, random)
    field = _screen(coarse, drawn, runs, racers)
    if coarse is not thinned and np.isinf(field.squares[:, 0]).all():  # too long a way for the coarse budget
        coarse = medium
        field = _screen(coarse, drawn[:, :racers], runs, racers)
    given = np.where(np.isnan(start), field.points[:, 0], start)[:, None]
    # The best of a screening are much alike, so a quarter of the field is taken as it comes.
    entrants = np.hstack([field.points[:, : racers - racers // 4], drawn[:, : racers // 4]])
    field, agreement = _race(coarse, entrants, runs, effort.heats)
    own = _descend(coarse, given, runs, sum(effort.heats), 1e-3, np.isfinite(start).sum(axis=1, keepdims=True) > 0)
    field = _distinct(coarse, field.merged(own), runs, FINALISTS)
    _hop(coarse, field, guesses, effort, agreement > AGREEMENT, hopping)

    field = _finish(medium, field, runs)
    field = field.merged(_finish(medium, own, runs, field))  # the user's minimum is never crowded out by its equals
    reflected = np.full(start.shape, np.nan)
    for _ in range(effort.reflections):
        leader = _preferred(medium, field, runs)
        mirrors = _relabelled(leader, random, MOST_MIRRORS)
        possible: Array = np.minimum(mirrors - problem.low, problem.high - mirrors).min(axis=2) > 0
        if mirrors.shape[1] < MOST_MIRRORS:  # all were tried, so only a new leader is worth another round
            possible &= ~np.isclose(leader, reflected, rtol=1e-4, atol=0).all(axis=1, keepdims=True)
        reflected = leader
        if problem.model.dear:  # only those that fit tolerably at once
            mirrors = mirrors[:, possible.any(axis=0)][:, : 2 * effort.racers]
            screened = _screen(coarse, mirrors, runs, effort.mirrors)
            tolerable = 3 * field.squares[:, :1] + (0.15 * variation(thinned, runs)[:, None]) ** 2
            mirrors, possible = screened.points, screened.squares < tolerable
        found = _distinct(coarse, _descend(coarse, mirrors, runs, effort.heats[1], 1e-3, possible), runs, FINALISTS)
        field = field.merged(_finish(medium, found, runs, field))

    if thinned is not problem:
        medium = problem.at_accuracy(MEDIUM)
        field = _finish(medium, _Field(field.points, field.squares, 4), runs)
    solution = refine(problem, _preferred(medium, field, runs), runs)
    # What has run off to infinity is the end of a valley, not a minimum.
    finite = (np.abs(field.points) < FAR * np.maximum(np.abs(solution.parameters), problem.scale)[:, None]).all(axis=2)
    return solution, Rivals(field.points, np.where(finite, field.squares, np.inf))
