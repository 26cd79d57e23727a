"""When a multistart search has earned confidence in its best minimum.

If r independent starts have ended at the best minimum, a lower one whose basin is half as large would have been missed
with a chance of about exp(-r/2). That is 1% for r = 9, which is what a suspect minimum needs. A minimum that leaves
only noise in the residuals needs fewer, since no other can fit much better. Neither argument holds for a large model
with many minima, whose lowest may have a basin a hundred times smaller than that of a plateau. There, whole rounds must
agree.
"""

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, value_per_coordinate
from kinetics_cli.core.lanes import Array, total
from kinetics_cli.core.problem import Problem, data_variation
from kinetics_cli.core.residual_trend import has_serial_correlation
from kinetics_cli.optimize.search.budget import SearchBudget
from kinetics_cli.optimize.search.candidates import CandidateSet, count_starts_at_best, is_level_with_best
from kinetics_cli.optimize.search.settings import SearchSettings
from kinetics_cli.uncertainty.covariance import asymptotic_covariance


def is_poor_fit(problem: Problem, squares: Array, runs: Array, residual_share: float) -> Array:
    """Mark the runs whose residuals are longer than this share of the variation of the data."""
    is_poor: Array = squares > (residual_share * data_variation(problem, runs)) ** 2
    return is_poor


def has_earned_confidence(
    problem: Problem,
    minima: CandidateSet,
    runs: Array,
    squares_by_round: Array,
    budget: SearchBudget,
    settings: SearchSettings,
) -> Array:
    """Mark the runs whose best minimum is an exact fit, or has been reached often enough for what it is.

    `squares_by_round` (runs, rounds, K) are those of the minima that each round has found, with the lowest first.
    """
    best = minima.best_sum_of_squares
    reached = count_starts_at_best(problem, minima, runs, settings)
    is_poor = _is_poor(problem, best, runs, settings)
    has_rival = _has_rival(problem, best, squares_by_round, runs, settings)
    is_rugged = is_poor | has_rival
    is_often_reached = reached >= budget.agreeing_starts_if_suspect

    if budget.is_large:
        if_rugged = np.where(is_poor, settings.unanimous_rounds, settings.agreeing_rounds_if_often_reached)
        # Successive halving hides the rivals that it drops, so a minimum that most starts have missed needs a round.
        if_smooth = np.where(reached >= budget.agreeing_starts_if_smooth, 0, 1)
        if_often_reached = np.where(is_rugged, if_rugged, if_smooth)
        needed = np.where(is_often_reached, if_often_reached, settings.agreeing_rounds_if_seldom_reached)
    else:
        if_rival = settings.agreeing_rounds_if_often_reached * budget.needs_rounds_if_rival
        needed = np.where(is_often_reached, if_rival * has_rival, settings.unanimous_rounds)
    thorough_rounds_at_best = total(rounds_at_best(problem, best, squares_by_round, runs, settings)[:, 1:])
    is_sure: Array = thorough_rounds_at_best >= needed * budget.round_strictness
    is_sure |= best <= problem.exact_fit_norm[runs] ** 2

    plausible = np.flatnonzero(~is_sure & ~is_rugged & (reached >= budget.agreeing_starts))
    if len(plausible):
        points = minima.best_points[plausible]
        is_sure[plausible] = _looks_like_an_answer(problem, points, runs[plausible], budget, settings)
    return is_sure


def rounds_at_best(
    problem: Problem, best: Array, squares_by_round: Array, runs: Array, settings: SearchSettings
) -> Array:
    """Mark the rounds (runs, rounds) that have ended at the best sum of squares."""
    squares = np.column_stack([best, squares_by_round[:, :, 0]])
    return is_level_with_best(problem, squares, runs, settings)[:, 1:]


def _is_poor(problem: Problem, squares: Array, runs: Array, settings: SearchSettings) -> Array:
    """Mark the fits that miss the shape of the data, or lie far outside errors that are known."""
    is_poor = is_poor_fit(problem, squares, runs, settings.poor_fit_residual)
    if problem.noise.has_unit_variance:
        is_poor |= squares > settings.poor_fit_variance * problem.points
    return is_poor


def _has_rival(problem: Problem, best: Array, squares_by_round: Array, runs: Array, settings: SearchSettings) -> Array:
    """Mark the runs that have another minimum of about the same depth. Where there are two, there may be a third."""
    squares = np.column_stack([best, squares_by_round.reshape(len(best), -1)])
    is_comparable = (squares <= settings.promising_ratio * squares[:, :1]) & np.isfinite(squares)
    rivals = total(is_comparable & ~is_level_with_best(problem, squares, runs, settings))
    has_rival: Array = rivals > 0
    return has_rival


def _looks_like_an_answer(
    problem: Problem, points: Array, runs: Array, budget: SearchBudget, settings: SearchSettings
) -> Array:
    """Mark the points at which every parameter has an effect, and the residuals follow no trend.

    Failed descents gather on a plateau where some parameter does nothing, or on the wrong side of an abrupt change. A
    large model has many places where some parameter does next to nothing, so there each must be well determined.
    """
    asymptotics = asymptotic_covariance(problem, points, runs)
    is_suspect: Array = total(asymptotics.is_unidentifiable[:, : len(problem.parameters)]) > 0
    if budget.is_large:
        deviation = np.sqrt(asymptotics.sum_of_squares / problem.points)
        errors = asymptotics.unit_standard_errors[:, : len(problem.parameters)] * deviation[:, None]
        sizes = value_per_coordinate(points, asinh_scales(problem, runs))
        is_suspect |= total(~(errors < settings.max_relative_error * sizes)) > 0
    if settings.trend_significance and problem.has_ordered_points:
        is_suspect |= has_serial_correlation(problem, asymptotics.fits, runs, settings.trend_significance)
    looks_like_an_answer: Array = ~is_suspect
    return looks_like_an_answer
