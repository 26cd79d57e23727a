"""New starting points made from others: spread guesses, hops from minima, relabellings, and moves across kinks."""

from itertools import combinations

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.optimize.damped_step import apply_step, step_units
from kinetics_cli.optimize.search.candidates import CandidateSet
from kinetics_cli.optimize.search.settings import SearchSettings

MAX_REDRAWN_PARAMETERS = 3  # in one hop, which should keep most of what the best point has right
WIDELY_REDRAWN_SHARE = 0.4  # of the parameters, in a hop that should leave the whole group of nearby minima
DECADES_ABOVE_ZERO = 6  # below the upper bound, that guesses cover evenly where the lower bound is zero
ENERGY_STEP_SHARE = 0.2  # of the step of a rate constant
PARENT_RANK_RATIO = 0.5  # each minimum of a population is hopped from half as often as the one below it


def spread_guesses(problem: Problem, guesses: Array, random: np.random.Generator, settings: SearchSettings) -> Array:
    """Return guesses (runs, K, P) that lie anywhere between two bounds, and otherwise far around these `guesses`.

    A range of positive values is covered evenly in the logarithm. The copies of a LOCAL parameter are moved together,
    and a first reading stays where it is.
    """
    count = guesses.shape[1]
    kinds = [parameter.copy_of or parameter.name for parameter in problem.parameters]
    first_of_kind = [kinds.index(kind) for kind in kinds]
    normal = random.standard_normal((count, len(kinds)))[:, first_of_kind]
    uniform = random.random((count, len(kinds)))[:, first_of_kind]
    is_linear = random.random((count, len(kinds)))[:, first_of_kind] < 0.5

    low = problem.low
    high = problem.high
    least = np.where(low > 0, low, high * 10.0**-DECADES_ABOVE_ZERO)
    by_logarithm = least * np.exp(np.log(high / least) * uniform)
    is_logarithmic = (low > 0) | ((low == 0) & ~is_linear)
    anywhere = np.where(is_logarithmic, by_logarithm, low + (high - low) * uniform)

    is_reading = np.array([bool(parameter.read_from) for parameter in problem.parameters])
    around = _move_by(problem, guesses, settings.spread_deviation * normal * ~is_reading)
    return np.where(np.isfinite(high - low), anywhere, around)


def _move_by(problem: Problem, points: Array, steps: Array) -> Array:
    """Return the `points` (runs, K, P) after `steps` (K, P), in which 1 changes a rate constant by the factor e.

    An activation energy takes a much shorter step, since it has no such range of likely sizes.
    """
    runs, count, parameter_count = points.shape
    lanes = points.reshape(-1, parameter_count)
    asinh_scale = asinh_scales(problem, np.repeat(np.arange(runs), count))
    units = step_units(problem, lanes, asinh_scale)
    units[:, [pair.energy for pair in problem.pairs]] *= ENERGY_STEP_SHARE
    moved, _ = apply_step(problem, lanes, np.tile(steps, (runs, 1)) * units, asinh_scale, np.zeros(lanes.shape, bool))
    return moved.reshape(points.shape)


def breed(
    problem: Problem, population: CandidateSet, donors: Array, random: np.random.Generator, settings: SearchSettings
) -> Array:
    """Return a hop (runs, K, P) from some minimum of the population for each of the `donors` (runs, K, P).

    The sorts of hop take turns: a few values from the donor, many from the donor, a short jump in all parameters, a
    long one, and half of the values from another minimum. Each sort alone is the way out of some traps.
    """
    runs, count, parameter_count = donors.shape
    rows = np.arange(runs)[:, None]
    sizes = np.isfinite(population.sum_of_squares).sum(axis=1, keepdims=True).clip(1)
    parents = population.points[rows, (random.geometric(PARENT_RANK_RATIO, count) - 1) % sizes]
    mates = population.points[rows, random.integers(population.width, size=count) % sizes]

    chance = random.random((count, parameter_count))
    jump = random.standard_normal((count, parameter_count))
    short_size, long_size = settings.jump_deviations
    sorts = [
        np.where(_choose_a_few(count, parameter_count, random), donors, parents),
        np.where(chance < WIDELY_REDRAWN_SHARE, donors, parents),
        _move_by(problem, parents, short_size * jump),
        _move_by(problem, parents, long_size * jump),
        np.where(chance < 0.5, mates, parents),
    ]
    sort = np.arange(count) % len(sorts)
    return np.choose(sort[:, None], sorts)


def _choose_a_few(count: int, parameter_count: int, random: np.random.Generator) -> Array:
    """Return a mask (count, P) with a few parameters marked in each row."""
    rank = random.random((count, parameter_count)).argsort(axis=1)
    max_redrawn = max(1, min(MAX_REDRAWN_PARAMETERS, parameter_count - 1))
    is_chosen: Array = rank < random.integers(1, max_redrawn + 1, (count, 1))
    return is_chosen


def redraw_some_parameters(best: Array, guesses: Array, random: np.random.Generator) -> Array:
    """Return copies of `best` (runs, P), each with a few parameters taken from one of the `guesses` (runs, K, P)."""
    _, guess_count, parameter_count = guesses.shape
    return np.where(_choose_a_few(guess_count, parameter_count, random), guesses, best[:, None])


def relabel_parameters(best: Array, random: np.random.Generator, settings: SearchSettings) -> Array:
    """Return copies (runs, K, P) of `best` (runs, P), each with one sign changed or two parameters exchanged."""
    parameter_count = best.shape[1]
    sign_changes = [(index, index) for index in range(parameter_count)]
    moves = [*sign_changes, *combinations(range(parameter_count), 2)]
    if len(moves) > settings.max_moves:
        chosen = random.choice(len(moves), settings.max_moves, replace=False)
        moves = [moves[index] for index in chosen]
    points = np.repeat(best[:, None], len(moves), axis=1)
    for place, (first, second) in enumerate(moves):
        if first == second:
            points[:, place, first] = -best[:, first]
        else:
            points[:, place, first] = best[:, second]
            points[:, place, second] = best[:, first]
    return points


def nudge_parameters(best: Array, scale: Array, random: np.random.Generator, settings: SearchSettings) -> Array:
    """Return copies (runs, K, P) of `best` (runs, P), each with one parameter moved by a share of its size.

    The size is the parameter's value or its `scale` (runs, P), whichever is larger.
    """
    identity = np.eye(best.shape[1])
    moves_by_size = []
    for share in settings.nudge_sizes:
        moves_by_size.append(-share * identity)
        moves_by_size.append(share * identity)
    moves = np.vstack(moves_by_size)
    if len(moves) > settings.max_moves:
        moves = moves[random.choice(len(moves), settings.max_moves, replace=False)]
    size = np.maximum(np.abs(best), scale)
    points: Array = best[:, None] + moves * size[:, None]
    return points
