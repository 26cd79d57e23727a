"""Measures of lack of fit, by which a search knows that it should look further: a trend or a wave in the residuals."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, dot, of_runs, total
from kinetics_cli.core.linear_fit import BlockFit
from kinetics_cli.core.model import DataBlock
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.quantiles import f_quantile

# The rate of false alarms can be high: the test only sends the search back, or counts against one that is unsure.
PERIODICITY_SIGNIFICANCE = 0.01
PERIODOGRAM_PADDING = 4  # times the length, so that a frequency between two of Fourier's loses none of its power
MIN_FREQUENCIES = 3  # among fewer, none can stand out
NEARLY_NORMAL_DEGREES = 10_000  # of freedom: the root of F is then a normal quantile


def has_ordered_points(problem: Problem) -> bool:
    """Say whether every point has a position along a series, such as a time."""
    return all(block.position is not None for block in problem.blocks)


def has_serial_correlation(problem: Problem, fits: Sequence[BlockFit], runs: Array, significance: float) -> Array:
    """Mark the runs in which neighbouring residuals of any column are correlated, at this level of significance."""
    statistics = [_serial_correlation(block, fit, runs) for block, fit in zip(problem.blocks, fits, strict=False)]
    columns = sum(block.observed.shape[1] for block in problem.blocks)
    critical = np.sqrt(f_quantile(significance / columns, 1, NEARLY_NORMAL_DEGREES))
    is_correlated: Array = np.max(statistics, axis=0) > critical
    return is_correlated


def _serial_correlation(block: DataBlock, fit: BlockFit, runs: Array) -> Array:
    """Return the largest correlation of neighbouring residuals in any column (runs,), in standard deviations."""
    assert block.position is not None
    position = of_runs(block.position, runs)
    residual = fit.residual
    series = np.zeros(position.shape[1], int) if block.series is None else block.series
    if (np.diff(position) < 0).any() or (np.diff(series) < 0).any():
        order = np.lexsort((position, np.broadcast_to(series, position.shape)))
        residual = np.take_along_axis(residual, order[:, None], axis=2)
        series = np.sort(series)
    earlier = residual[..., :-1]
    if block.series is not None:
        earlier = earlier * (np.diff(series) == 0)
    products = earlier * residual[..., 1:]
    # The products themselves give a second standard error, so that an uneven variance raises no alarm.
    if_even = dot(residual, residual) / np.sqrt(position.shape[1])
    standard_error = np.maximum(if_even, np.sqrt(dot(products, products)))
    statistic: Array = np.nan_to_num(total(products) / standard_error).max(axis=1)
    return statistic


def has_periodic_residuals(problem: Problem, fits: Sequence[BlockFit], runs: Array) -> Array:
    """Mark the runs in which one frequency stands out in the residuals of any series, by Fisher's test.

    That sees an oscillation which the fit has missed, even if it is sampled too coarsely to look like a trend.
    """
    p_values = []
    for block, fit in zip(problem.blocks, fits, strict=False):
        assert block.position is not None
        series_of_point = block.series
        if series_of_point is None:
            series_of_point = np.zeros(fit.residual.shape[2], int)
        for series in sorted(set(series_of_point.tolist())):
            in_series = series_of_point == series
            position = of_runs(block.position, runs)[:, None, in_series]
            order = np.argsort(position, axis=2, kind="stable")
            residual = np.take_along_axis(fit.residual[..., in_series], order, axis=2)
            if residual.shape[2] // 2 >= MIN_FREQUENCIES:
                p_values.append(_fisher_p_value(residual))
    if not p_values:
        return np.zeros(len(runs), bool)
    all_p_values = np.hstack(p_values)
    bonferroni_level = PERIODICITY_SIGNIFICANCE / all_p_values.shape[1]
    is_periodic: Array = (all_p_values < bonferroni_level).any(axis=1)
    return is_periodic


def _fisher_p_value(residual: Array) -> Array:
    """Return the chance (runs, C) that white noise has as high a peak in its periodogram as `residual` (runs, C, n)."""
    points = residual.shape[2]
    frequencies = points // 2
    power = np.abs(np.fft.rfft(residual, PERIODOGRAM_PADDING * points)) ** 2
    peak_share = np.minimum(power.max(axis=2) / (frequencies * dot(residual, residual)), 1.0)
    p_value: Array = frequencies * (1 - peak_share) ** (frequencies - 1)
    return p_value
