"""The test for correlation between neighbouring residuals, which shows a trend that the fit has missed."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, dot, of_runs, total
from kinetics_cli.core.linear_fit import BlockFit
from kinetics_cli.core.model import DataBlock
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.quantiles import f_quantile

NEARLY_NORMAL_DEGREES = 10_000  # of freedom: the root of F is then a normal quantile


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
