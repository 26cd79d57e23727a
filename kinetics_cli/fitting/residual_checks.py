"""Tests of the residuals for an outlier, for serial correlation, and for a parameter that drifts along the series."""

from collections.abc import Callable, Iterator

import numpy as np

from kinetics_cli.core.lanes import Array, dot, product
from kinetics_cli.core.linear_fit import BlockFit, joined_residuals
from kinetics_cli.core.model import DataBlock
from kinetics_cli.core.problem import Problem, data_variation
from kinetics_cli.core.quantiles import f_quantile
from kinetics_cli.core.residual_trend import has_serial_correlation
from kinetics_cli.core.results import NOTE, WARNING, Message
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.uncertainty.covariance import leverages

FALSE_ALARM_RATE = 0.005  # the share of sound runs that each of the tests may flag
GROSS_OUTLIER_RATE = 0.001  # the same for a warning: a milder outlier widens the intervals enough, and is only a note
MIN_NOISE_SHARE = 1e-6  # residuals below this share of the data's variation are rounding, and not noise
MIN_RESIDUAL_VARIANCE = 1e-6  # of 1 - leverage, which is zero for a point that the curve must pass through
MIN_NEW_SHARE = 1e-12  # a drift with less of its square outside the span of the Jacobian has only rounding there

PointName = Callable[[int, int], str]  # run, index into the joined values -> "t = 13.92"


def _passes_f_test(gain: Array, squares: Array, degrees: Array, tests: int, rate: float = FALSE_ALARM_RATE) -> Array:
    """Return whether one more parameter, which lowers the sum of squares by `gain`, is significant.

    It is the best of so many `tests`, which Bonferroni's correction allows for.
    """
    critical = np.full(len(gain), np.inf)
    for each in set(degrees[degrees > 1].tolist()):
        critical[degrees == each] = f_quantile(rate / tests, 1, each - 1)
    is_significant: Array = gain * (degrees - 1) > critical * np.abs(squares - gain)
    return is_significant


def _drift_jacobian(problem: Problem, block: DataBlock, fit: BlockFit) -> Array:
    """Return (runs, K, values): the effect of a linear drift in each of K parameters, outside the block's basis.

    They are the nonlinear parameters or, if there are none, the last linear one.
    """
    assert block.position is not None
    lowest = block.position.min(axis=1, keepdims=True)
    highest = block.position.max(axis=1, keepdims=True)
    along = (block.position - lowest) / np.fmax(highest - lowest, 1e-300) - 0.5
    jacobian = fit.jacobian if problem.parameters else (fit.factors.axes[-1] + 0 * fit.residual)[:, :, None]
    outside, _ = fit.factors.project_out(jacobian * along[:, None, None])
    return outside.swapaxes(1, 2).reshape(problem.runs, outside.shape[2], -1)


def _gain_from_drift(result: FitResult) -> tuple[Array, int]:
    """Return the most (runs,) that letting one parameter drift would gain, and how many parameters were tried.

    This is a score test. It sees curvature in too few points for serial correlation to show.
    """
    problem = result.problem
    axes = result.asymptotics.axes
    pairs = zip(problem.blocks, result.data_fits, strict=True)
    by_block = [_drift_jacobian(problem, block, fit) for block, fit in pairs]
    further_rows = axes.shape[2] - problem.size  # of the noise model, in which nothing drifts
    if further_rows:
        by_block.append(np.zeros((*by_block[0].shape[:2], further_rows)))
    drifts = np.concatenate(by_block, axis=2)
    whole_square = dot(drifts, drifts)
    drifts = drifts - product(product(drifts, axes.swapaxes(1, 2)), axes)
    new_square = dot(drifts, drifts)
    score = dot(drifts, joined_residuals(result.asymptotics.fits)[:, None])
    gains = np.where(new_square > MIN_NEW_SHARE * whole_square, score * score / new_square, 0.0)
    return gains.max(axis=1), drifts.shape[1]


def _improbable_points(probability: Array, points: int, name_point: PointName) -> Iterator[tuple[int, Message]]:
    """Yield a message for each run with a point that its own error distribution would hardly have given."""
    for run in np.flatnonzero((probability < FALSE_ALARM_RATE / points).any(axis=1)).tolist():
        place = name_point(run, int(np.nanargmin(probability[run])))
        level = WARNING if np.nanmin(probability[run]) < GROSS_OUTLIER_RATE / points else NOTE
        yield (
            run,
            Message("outlier", f"the point at {place} lies farther off than its error distribution allows", level),
        )


def _whitened_sum_of_squares(result: FitResult) -> Array:
    residuals = joined_residuals(result.data_fits)
    return result.problem.noise.whitened_sum_of_squares(residuals, result.asymptotics.sum_of_squares)


def is_noisy(result: FitResult) -> Array:
    """Return the runs whose residuals are more than rounding."""
    problem = result.problem
    rounding = np.maximum(problem.exact_fit_norm, MIN_NOISE_SHARE * data_variation(problem, np.arange(problem.runs)))
    is_above: Array = np.sqrt(_whitened_sum_of_squares(result)) > rounding
    return is_above


def trend_message(result: FitResult, run: int, text: str) -> Message:
    """Return the warning of a trend, which casts doubt on the intervals unless they have been widened."""
    if not (result.interval_factors[run] > 1).any():
        text += "; the confidence intervals may be too narrow"
    return Message("residual_trend", text)


def check_residuals(result: FitResult, name_point: PointName, is_examined: Array) -> Iterator[tuple[int, Message]]:
    """Yield each run whose residuals show an outlier or a trend, with a message. Only a noisy one `is_examined`."""
    problem = result.problem
    degrees = result.degrees_of_freedom
    groups = problem.noise.scale_groups(result.asymptotics.fits)
    if groups is not None:  # a censored point does not count, since it says next to nothing of the size of the noise
        degrees = degrees - problem.points + groups.counts.sum(axis=1).astype(int)
    residuals = joined_residuals(result.data_fits)
    squares = _whitened_sum_of_squares(result)

    # What leaving each point out would gain.
    variance = np.maximum(1 - leverages(result.asymptotics)[:, : problem.size], MIN_RESIDUAL_VARIANCE)
    deletion_gains = residuals * residuals / variance
    del variance
    probability = problem.noise.outlier_probabilities(result.asymptotics.fits)
    if probability is not None:
        deletion_gains[np.isfinite(probability)] = 0.0
        yield from _improbable_points(probability, problem.points, name_point)
    worst_point = deletion_gains.argmax(axis=1)
    outlier_gain = deletion_gains.max(axis=1)
    has_outlier = _passes_f_test(outlier_gain, squares, degrees, problem.points)

    has_trend = np.zeros(problem.runs, bool)
    if problem.has_ordered_points:
        has_trend = has_serial_correlation(problem, result.data_fits, np.arange(problem.runs), FALSE_ALARM_RATE)
        if problem.parameters or all(block.linear for block in problem.blocks):
            # A bad point at the end looks like curvature, and curvature like a bad point: the larger gain decides.
            drift_gain, tests = _gain_from_drift(result)
            is_outlier_likelier = has_outlier & (outlier_gain > drift_gain)
            is_curved = _passes_f_test(drift_gain, squares, degrees, tests) & ~is_outlier_likelier
            has_outlier = has_outlier & ~is_curved
            has_trend = has_trend | is_curved

    if has_outlier.any():
        is_gross = _passes_f_test(outlier_gain, squares, degrees, problem.points, GROSS_OUTLIER_RATE)
        for run in np.flatnonzero(is_examined & has_outlier).tolist():
            text = f"the point at {name_point(run, int(worst_point[run]))} lies far off the rest"
            share = residuals[run, worst_point[run]] ** 2 / squares[run]
            level = WARNING if is_gross[run] else NOTE
            yield run, Message("outlier", f"{text}: it makes {share:.0%} of the sum of squares", level)
    for run in np.flatnonzero(is_examined & has_trend).tolist():
        text = "the residuals show curvature or a trend: the model misses something, or the noise drifts"
        yield run, trend_message(result, run, text)
