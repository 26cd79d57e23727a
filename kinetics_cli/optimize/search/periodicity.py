"""Fisher's test of periodicity, by which a search knows that it has missed an oscillation."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.linear_fit import BlockFit
from kinetics_cli.core.problem import Problem

# The rate of false alarms can be high: the test only sends the search back, or counts against one that is unsure.
PERIODICITY_SIGNIFICANCE = 0.01
PERIODOGRAM_PADDING = 4  # times the length, so that a frequency between two of Fourier's loses none of its power
MIN_FREQUENCIES = 3  # among fewer, none can stand out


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
