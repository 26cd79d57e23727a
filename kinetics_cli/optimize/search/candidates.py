"""The candidates of a multistart search, and what is done with them: screening, descent and successive halving.

Successive halving is that of Jamieson and Talwalkar (AISTATS, 240, 2016), with steps of descent as the budget.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, distance, steps_between
from kinetics_cli.core.lanes import EPSILON, Array, total
from kinetics_cli.core.problem import Problem, Solution, data_variation
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.optimize.search.settings import SearchSettings
from kinetics_cli.optimize.trust_region import trust_region_descent

LEVEL_VARIANCE_SHARE = 0.1  # sums of squares within this share of the variance differ by nothing that matters
DESCENT_RESOLUTION = 1e-5  # of the sum of squares: the descents of a search come no nearer to their minima


class CandidateSet(NamedTuple):
    """K points for each run. The functions of this module return them with the lowest first."""

    points: Array  # (runs, K, P)
    sum_of_squares: Array  # (runs, K): infinite for an empty place
    start_counts: Array  # (runs, K): how many independent starts have come to each point

    @classmethod
    def from_starts(cls, points: Array) -> "CandidateSet":
        """Make a set of starting points (runs, K, P) that have not been evaluated. Each counts as one start."""
        shape = points.shape[:2]
        return cls(points, np.zeros(shape), np.ones(shape, int))

    @property
    def width(self) -> int:
        """K, the places that each run has."""
        return int(self.points.shape[1])

    @property
    def best_points(self) -> Array:
        """The first point of each run, (runs, P)."""
        return self.points[:, 0]

    @property
    def best_sum_of_squares(self) -> Array:
        """The sum of squares there, (runs,)."""
        return self.sum_of_squares[:, 0]

    def sorted(self, keep: int | None = None) -> "CandidateSet":
        """Return the set with the lowest first, and cut to `keep` places if that is given."""
        order = np.argsort(self.sum_of_squares, axis=1, kind="stable")[:, :keep]
        rows = np.arange(len(order))[:, None]
        return CandidateSet(self.points[rows, order], self.sum_of_squares[rows, order], self.start_counts[rows, order])

    def with_width(self, width: int) -> "CandidateSet":
        """Return the lowest so many candidates, with empty places after them if there are too few."""
        filler = np.zeros(max(width - self.width, 0), int)
        empty = CandidateSet(self.points[:, filler], self.sum_of_squares[:, filler], self.start_counts[:, filler])
        return self.merged_with(empty.as_dependent().only(np.zeros(len(filler), bool))).sorted(width)

    def merged_with(self, other: "CandidateSet") -> "CandidateSet":
        """Return the candidates of both sets, sorted."""
        both = CandidateSet(
            np.hstack([self.points, other.points]),
            np.hstack([self.sum_of_squares, other.sum_of_squares]),
            np.hstack([self.start_counts, other.start_counts]),
        )
        return both.sorted()

    def take(self, runs: Array) -> "CandidateSet":
        """Return the candidates of these runs."""
        return CandidateSet(self.points[runs], self.sum_of_squares[runs], self.start_counts[runs])

    def put(self, runs: Array, other: "CandidateSet") -> None:
        """Replace the candidates of these runs, in place."""
        self.points[runs] = other.points
        self.sum_of_squares[runs] = other.sum_of_squares
        self.start_counts[runs] = other.start_counts

    def as_dependent(self) -> "CandidateSet":
        """Return the same points, counted as no independent starts, and so as no evidence for where they end."""
        return self._replace(start_counts=np.zeros_like(self.start_counts))

    def only(self, wanted: Array) -> "CandidateSet":
        """Return the set with the places emptied that are not `wanted` (runs, K)."""
        return self._replace(sum_of_squares=np.where(wanted, self.sum_of_squares, np.inf))


def screen_guesses(problem: Problem, points: Array, runs: Array, keep: int) -> CandidateSet:
    """Evaluate the sum of squares at `points` (runs, K, P), moved within the bounds, and keep the lowest."""
    points = np.clip(points, problem.low, problem.high)
    lanes = points.reshape(-1, len(problem.parameters))
    squares = sum_of_squares(problem, lanes, np.repeat(runs, points.shape[1]))
    evaluated = CandidateSet.from_starts(points)._replace(sum_of_squares=squares.reshape(points.shape[:2]))
    return evaluated.sorted(keep)


def descend_from(problem: Problem, candidates: CandidateSet, runs: Array, steps: int, tolerance: float) -> CandidateSet:
    """Move every candidate downhill, by at most so many Levenberg-Marquardt steps."""
    return _moved_by(partial(levenberg_marquardt, problem, tolerance=tolerance, steps=steps), candidates, runs)


def descend_in_trust_region(
    problem: Problem, candidates: CandidateSet, runs: Array, steps: int, settings: SearchSettings
) -> CandidateSet:
    """The same by steps in a trust region. A problem with many LOCAL copies is too large for that."""
    if problem.block_structured:
        return descend_from(problem, candidates, runs, steps, settings.stage_tolerance)
    return _moved_by(partial(trust_region_descent, problem, steps=steps), candidates, runs)


def _moved_by(descend: Callable[[Array, Array], Solution], candidates: CandidateSet, runs: Array) -> CandidateSet:
    points = candidates.points.copy()
    squares = candidates.sum_of_squares.copy()
    occupied = np.isfinite(squares)
    if occupied.any():
        rows, _ = np.nonzero(occupied)
        found = descend(points[occupied], runs[rows])
        points[occupied] = found.parameters
        squares[occupied] = found.sum_of_squares
    return CandidateSet(points, squares, candidates.start_counts).sorted()


def level_margin(problem: Problem, squares: Array, settings: SearchSettings) -> Array:
    """Return by how much these sums of squares may be exceeded, before that is a worse fit."""
    share = np.clip(LEVEL_VARIANCE_SHARE / problem.points, settings.min_level_share, settings.same_fit_share)
    margin: Array = share * squares
    is_ranked_closely = settings.min_level_share < settings.same_fit_share
    if problem.noise.has_unit_variance and is_ranked_closely:  # the variance is known, however poor the fit is
        margin = np.minimum(margin, np.maximum(LEVEL_VARIANCE_SHARE, DESCENT_RESOLUTION * squares))
    return margin


def is_level_with_best(problem: Problem, squares: Array, runs: Array, settings: SearchSettings) -> Array:
    """Mark the sums of squares (runs, K) that are as low as the first, as the two ends of one flat valley are."""
    best = squares[:, :1]
    highest = np.maximum(best + level_margin(problem, best, settings), problem.exact_fit_norm[runs, None] ** 2)
    is_level: Array = (squares <= highest) & np.isfinite(squares)
    return is_level


def count_starts_at_best(problem: Problem, candidates: CandidateSet, runs: Array, settings: SearchSettings) -> Array:
    """Count, for each run, the independent starts that have reached the lowest sum of squares."""
    is_level = is_level_with_best(problem, candidates.sum_of_squares, runs, settings)
    return total(candidates.start_counts * is_level)


def merge_duplicates(
    problem: Problem, candidates: CandidateSet, runs: Array, keep: int, settings: SearchSettings
) -> CandidateSet:
    """Keep one point for each of the `keep` lowest minima, and credit it with all the starts that came there."""
    origin = np.zeros(len(problem.parameters))
    coordinates = steps_between(problem.pairs, origin, candidates.points, asinh_scales(problem, runs)[:, None])
    squares = candidates.sum_of_squares.copy()
    counts = candidates.start_counts * np.isfinite(squares)
    exact_fit = problem.exact_fit_norm[runs] ** 2

    # From the highest down, each point gives its starts to the lowest point of which it is a duplicate.
    for index in reversed(range(1, candidates.width)):
        own = candidates.sum_of_squares[:, index]
        lower = candidates.sum_of_squares[:, :index]
        separation = np.abs(coordinates[:, :index] - coordinates[:, index, None]).max(axis=2)
        fits_alike = own[:, None] - lower <= settings.same_fit_share * lower
        is_exact = own <= exact_fit
        is_same = (separation < settings.same_point_distance) & (fits_alike | is_exact[:, None])
        rows = np.flatnonzero(is_same.any(axis=1))
        counts[rows, is_same[rows].argmax(axis=1)] += counts[rows, index]
        squares[rows, index] = np.inf
        counts[rows, index] = 0

    # A point for which there is no room still counts for the best one, if it is as low.
    distinct = CandidateSet(candidates.points, squares, counts).sorted()
    level_counts = distinct.start_counts * is_level_with_best(problem, distinct.sum_of_squares, runs, settings)
    distinct.start_counts[:, :1] += total(level_counts[:, keep:])[:, None]
    return distinct.sorted(keep)


def merge_levels(
    problem: Problem, candidates: CandidateSet, runs: Array, margin_share: float, settings: SearchSettings
) -> CandidateSet:
    """Keep only the lowest of the candidates that fit alike, however far apart they lie, with all their starts.

    They fit alike if they differ by less than this share of the `level_margin`. The set keeps its width.
    """
    squares = candidates.sum_of_squares.copy()
    counts = candidates.start_counts * np.isfinite(squares)
    margins = margin_share * level_margin(problem, squares, settings) + problem.rounding_norm[runs, None] ** 2
    highest = squares + margins
    rows = np.arange(len(squares))
    leader = np.zeros(len(squares), int)  # the place of the lowest candidate at the level that is being passed
    for index in range(1, candidates.width):
        is_same = squares[:, index] <= highest[rows, leader]
        counts[is_same, leader[is_same]] += counts[is_same, index]
        counts[is_same, index] = 0
        squares[is_same, index] = np.inf
        leader[~is_same] = index
    return CandidateSet(candidates.points, squares, counts).sorted()


def add_candidates(
    problem: Problem, candidates: CandidateSet, runs: Array, found: CandidateSet, settings: SearchSettings
) -> None:
    """Add, in place, what has been `found` for some runs to the candidates of all runs. The set keeps its width."""
    both = candidates.take(runs).merged_with(found)
    candidates.put(runs, merge_duplicates(problem, both, runs, candidates.width, settings))


def successive_halving(
    problem: Problem, starts: CandidateSet, runs: Array, stage_steps: tuple[int, ...], settings: SearchSettings
) -> tuple[CandidateSet, Array]:
    """Descend in stages, after each of which the better half of the distinct candidates goes on.

    This returns the survivors, and the share (runs,) of the starts that had reached the best fit in the first stage.
    """
    after_first_stage = descend_from(problem, starts, runs, stage_steps[0], settings.stage_tolerance)
    survivors = after_first_stage
    for steps in stage_steps[1:]:
        keep = max(settings.finalists, survivors.width // 2)
        survivors = merge_duplicates(problem, survivors, runs, keep, settings)
        survivors = descend_from(problem, survivors, runs, steps, settings.stage_tolerance)
    as_good = (1 + settings.same_fit_share) * survivors.sum_of_squares[:, :1] + problem.rounding_norm[runs, None] ** 2
    agreement = (after_first_stage.sum_of_squares <= as_good).mean(axis=1)
    return survivors, agreement


def finish_descents(
    problem: Problem, candidates: CandidateSet, runs: Array, settings: SearchSettings, known: CandidateSet | None = None
) -> CandidateSet:
    """Take to their minima the candidates that may yet be the best, but for those at minima that are `known`."""
    leaders = candidates if known is None else known
    small_residual = settings.promising_residual * data_variation(problem, runs)[:, None]
    highest = settings.promising_ratio * leaders.sum_of_squares[:, :1] + small_residual**2
    wanted = candidates.sum_of_squares <= highest
    if known is not None:
        wanted &= ~_is_among(problem, candidates, known, runs, settings)

    if problem.model.accuracy > EPSILON:
        steps = settings.inexact_finishing_steps
        tolerance = settings.inexact_finishing_tolerance
    else:
        steps = settings.finishing_steps
        tolerance = settings.finishing_tolerance
    minima = descend_from(problem, candidates.only(wanted), runs, steps, tolerance)
    return merge_duplicates(problem, minima, runs, settings.finalists, settings)


def _is_among(
    problem: Problem, candidates: CandidateSet, known: CandidateSet, runs: Array, settings: SearchSettings
) -> Array:
    """Mark the candidates (runs, K) that lie at one of the known points."""
    asinh_scale = asinh_scales(problem, runs)[:, None, None]
    gaps = distance(candidates.points[:, :, None], known.points[:, None], asinh_scale)
    is_near = np.abs(gaps).max(axis=3) < settings.same_point_distance
    is_occupied = np.isfinite(known.sum_of_squares)[:, None]
    is_among: Array = (is_near & is_occupied).any(axis=2)
    return is_among
