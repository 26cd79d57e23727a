"""A way out of the minima in which a few points lie on the wrong side of a jump in the model.

Such a point has a large residual, and its gradient pulls the wrong way, since it cannot see the jump. The other points
lead to where the model should be, so the descent is made on them alone (least trimmed squares, for one step).
"""

from dataclasses import replace

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.projection import project
from kinetics_cli.optimize.nonsmooth import minimize_over_kinks
from kinetics_cli.optimize.search.candidates import CandidateSet, descend_from, screen_guesses
from kinetics_cli.optimize.search.settings import SearchSettings

OUTLYING_RESIDUAL = 7.0  # times the median size: nearly five standard deviations of a normal error
OUTLIER_WEIGHT = 1e-8  # not zero, so that every run keeps the same count of points
# Shares of the way to the trimmed minimum. That may leave a point on the wrong side too, so others are tried.
TRIED_SHARES = 1 + np.array([0.0, -0.01, 0.01, -0.03, 0.03, -0.1, 0.1, -0.3, 0.3])


def _trimmed(problem: Problem, points: Array) -> tuple[Problem, Array]:
    """Return the problem without the outliers that each run has at its point (runs, P), and which runs have any."""
    runs = np.arange(len(points))
    blocks = []
    has_outliers = np.zeros(len(runs), bool)
    fits = project(problem, points, runs)  # those of any priors come last
    for block, fit in zip(problem.blocks, fits, strict=False):
        sizes = np.abs(fit.residual)
        is_outlier = sizes > OUTLYING_RESIDUAL * np.median(sizes, axis=2, keepdims=True)
        has_outliers |= is_outlier.any(axis=(1, 2))
        weight = 1.0 if block.weight is None else block.weight
        blocks.append(block._replace(weight=np.where(is_outlier, OUTLIER_WEIGHT, 1.0) * weight))
    return replace(problem, blocks=tuple(blocks)), has_outliers


def cross_jumps(problem: Problem, candidates: CandidateSet, steps: int, settings: SearchSettings) -> CandidateSet:
    """Move each candidate to the minimum that the data without its outliers lead to, if that is lower."""
    owner, place = np.nonzero(np.isfinite(candidates.sum_of_squares))
    if not len(owner):
        return candidates
    each_its_own = problem.copies(owner)
    points = candidates.points[owner, place]
    trimmed, has_outliers = _trimmed(each_its_own, points)
    chosen = np.flatnonzero(has_outliers)
    if not len(chosen):
        return candidates

    starts = points[chosen, None]
    led_to = descend_from(trimmed, CandidateSet.from_starts(starts), chosen, steps, settings.stage_tolerance).points
    near = screen_guesses(each_its_own, starts + TRIED_SHARES[:, None] * (led_to - starts), chosen, 1)
    found = descend_from(each_its_own, near, chosen, steps, settings.stage_tolerance)

    is_lower = found.best_sum_of_squares < candidates.sum_of_squares[owner[chosen], place[chosen]]
    moved = owner[chosen[is_lower]], place[chosen[is_lower]]
    result = CandidateSet._make(array.copy() for array in candidates)
    result.points[moved] = found.best_points[is_lower]
    result.sum_of_squares[moved] = found.best_sum_of_squares[is_lower]
    return result.sorted()


def cross_jumps_again(problem: Problem, solution: Solution, steps: int, settings: SearchSettings) -> None:
    """Improve a solution in place. A cheaper model's minimum may lie just past a jump of the full model."""
    squares = solution.sum_of_squares
    best = CandidateSet.from_starts(solution.parameters[:, None])._replace(sum_of_squares=squares[:, None])
    moved = cross_jumps(problem, best, steps, settings)
    runs = np.flatnonzero(moved.best_sum_of_squares < (1 - settings.same_fit_share) * squares)
    if len(runs):
        solution.improve(runs, minimize_over_kinks(problem, moved.best_points[runs], runs))
