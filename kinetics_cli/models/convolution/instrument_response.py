"""Convolution with an instrument response function of unit area: a Gaussian, a measured one, or a train of either.

What is convolved is zero before t = 0. Exponentials have closed forms, and any other curve is integrated numerically.

x is the time less the response's centre or shift. V counts the wavelengths that each have a response of their own,
n the times, and K the functions that are convolved.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, spans
from kinetics_cli.kernels.arguments import INTEGER, GaussianConvolution
from kinetics_cli.kernels.calling import call_kernel, pack_record
from kinetics_cli.kernels.thresholds import GAUSSIAN_REACH

GAUSSIAN_PANEL_EDGES = np.linspace(7.0, -7.0, 15)  # in widths
ONSET_PANEL_EDGES = np.geomspace(1e-6, 0.4, 12)  # in widths or cells: further panels, for what is over very soon
QUADRATURE_BATCH = 500  # samples that are integrated at once

# The even grid on which a measured response meets a curve.
MIN_GRID_CELLS = 1 << 10
MAX_GRID_CELLS = 1 << 15
CUBIC_POINTS = 4

# A rate's step along the imaginary axis, times a channel's length. That gives a derivative with no subtraction.
RATE_COMPLEX_STEP = 1e-30
PHI_SERIES_LIMIT = 0.05  # nearer to zero, (exp(z) - 1)/z loses figures, and eight terms of its series are enough

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(4)
GAUSS_NODES = (_LEGENDRE_NODES + 1) / 2  # on the interval from 0 to 1
GAUSS_WEIGHTS = _LEGENDRE_WEIGHTS / 2

CurveSampler = Callable[[Array], Array]  # from times (m,) to values (m, K)


class Convolution(NamedTuple):
    """Convolved functions, and their derivatives if those were asked for. Each is (V, K, n), or (K, n) for curves."""

    value: Array
    by_x: Array | None = None
    by_width: Array | None = None
    by_rate: Array | None = None  # of exponentials: this is also t exp(rate t), convolved


def _gauss_legendre(edges: Array) -> tuple[Array, Array]:
    """Return the nodes and weights (..., panels, 4) of Gauss-Legendre quadrature on the panels between these edges."""
    lengths = np.diff(edges)[..., None]
    return edges[..., :-1, None] + lengths * GAUSS_NODES, lengths * GAUSS_WEIGHTS


class GaussianResponse:
    """A Gaussian response, whose width is its standard deviation."""

    def breakpoints(self, width: Array) -> Array:
        """Return the values of x (lanes, 3) that bound its rise and fall, for the widths (lanes, 1)."""
        return np.outer(width, [-GAUSSIAN_REACH, 0.0, GAUSSIAN_REACH])

    def convolve_exponentials(self, rates: Array, x: Array, width: Array, with_derivatives: bool) -> Convolution:
        """Convolve each exp(rate t) at x (V, n), with the widths (V,): the exponentially modified Gaussian."""
        wavelengths, times = x.shape
        outputs = np.empty((wavelengths, len(Convolution._fields) if with_derivatives else 1, len(rates), times))
        inputs = map(np.ascontiguousarray, (rates, x, width))
        job = GaussianConvolution._make([*inputs, outputs, np.empty(times), np.empty(times), np.zeros(1, INTEGER)])
        call_kernel("convolve_gaussian", pack_record(job))
        return Convolution(*outputs.swapaxes(0, 1))

    def convolve_curves(self, curves: CurveSampler, x: Array, width: float) -> Convolution:
        """Convolve any curves at x (n,), by Gauss-Legendre quadrature on panels around each x."""
        parts = [self._integrate(curves, x[batch, None], width) for batch in spans(len(x), QUADRATURE_BATCH)]
        value, by_x, by_width = np.concatenate(parts).transpose(1, 2, 0)
        return Convolution(value, by_x, by_width)

    def _integrate(self, curves: CurveSampler, x: Array, width: float) -> Array:
        """Return (n, 3, K): the convolution at x (n, 1), and its derivatives by x and by the width."""
        edges = np.maximum(x - width * GAUSSIAN_PANEL_EDGES, 0.0)
        onset_edges = np.clip(width * ONSET_PANEL_EDGES, edges[:, :1], edges[:, -1:])
        times, weights = _gauss_legendre(np.sort(np.hstack([edges, onset_edges])))
        times = times.reshape(len(x), -1)
        weights = weights.reshape(len(x), -1)

        is_used = weights > 0
        # Even if no time is used, one is sampled, to learn how many curves there are.
        sampled_times = times[is_used] if is_used.any() else np.array([width])
        sampled = curves(sampled_times)
        values = np.zeros((*times.shape, sampled.shape[1]))
        values[is_used] = sampled[: is_used.sum()]

        scaled_lag = (x - times) / width
        weights = weights * np.exp(-0.5 * scaled_lag**2) / (math.sqrt(2 * math.pi) * width)
        weights_by_x = -weights * scaled_lag / width
        weights_by_width = weights * (scaled_lag**2 - 1) / width
        integrals: Array = np.stack([weights, weights_by_x, weights_by_width], axis=1) @ values
        return integrals


def _phi_functions(z: Array) -> tuple[Array, Array]:
    """Return (exp(z) - 1)/z and (exp(z) - 1 - z)/z^2, the first two phi functions of exponential integrators."""
    is_small = np.abs(z.real) < PHI_SERIES_LIMIT
    coefficients = [1 / math.factorial(order) for order in range(9, 1, -1)]
    series = np.polyval(coefficients, np.where(is_small, z, 0.0))
    large_z = np.where(is_small, 1.0, z)
    first = np.where(is_small, 1 + z * series, (np.exp(large_z) - 1) / large_z)
    second = np.where(is_small, series, (first - 1) / large_z)
    return first, second


def _interpolate_cubically(on_grid: Array, position: Array) -> tuple[Array, Array]:
    """Return the values (K, n) and their derivatives at positions (n,), counted in cells of an even grid (K, cells)."""
    orders = np.arange(CUBIC_POINTS)
    first = np.maximum(position.astype(int) - 1, 0)
    powers = (position - first)[:, None] ** orders
    to_coefficients = np.linalg.inv(np.vander(orders.astype(float), increasing=True)).T
    cubics = on_grid[:, first[:, None] + orders] @ to_coefficients
    value = (cubics * powers).sum(axis=2)
    derivative = (cubics[..., 1:] * powers[:, :-1] * orders[1:]).sum(axis=2)
    return value, derivative


class MeasuredResponse:
    """A measured response, which is interpolated linearly and is zero outside its times. It has no width to fit.

    A channel is the interval between two of its times.
    """

    def __init__(self, times: Array, heights: Array) -> None:
        self._times = times
        self._heights = heights / np.trapezoid(heights, times)
        # The straight line of each channel, and last that of all later times.
        self._intercepts = np.append(self._heights[:-1], 0.0)
        self._slopes = np.append(np.diff(self._heights) / np.diff(times), 0.0)

    def breakpoints(self, width: Array) -> Array:
        """Return the first and last x (lanes, 2) at which it has half its greatest height."""
        above_half = self._times[self._heights >= self._heights.max() / 2]
        return np.tile([above_half[0], above_half[-1]], (len(width), 1))

    def _channel_integral(self, rate: Array, channel: Array, length: Array) -> Array:
        """Return what the first `length` of each channel has added to the convolution of exp(rate t), by its end."""
        first, second = _phi_functions(rate * length)
        integral: Array = length * (self._intercepts[channel] * first + self._slopes[channel] * length * second)
        return integral

    def _at_channel_ends(self, rate: Array, lengths: Array) -> Array:
        """Return the convolution (K, channels) of each exp(rate t) at the end of every channel.

        Each channel hands on to the next. That recurrence is solved as a prefix sum, in strides that double.
        """
        sums = self._channel_integral(rate, np.arange(len(lengths)), lengths)
        decay = np.exp(rate * lengths)
        stride = 1
        while stride < len(lengths):
            sums[:, stride:] += decay[:, stride:] * sums[:, :-stride]
            decay[:, stride:] *= decay[:, :-stride].copy()
            stride *= 2
        return sums

    def convolve_exponentials(self, rates: Array, x: Array, width: Array, with_derivatives: bool) -> Convolution:
        """Convolve each exp(rate t) at x (V, n) exactly. The derivative by the rate is taken by a complex step."""
        lengths = np.diff(self._times)
        complex_step = RATE_COMPLEX_STEP / lengths[0]
        rate = rates[:, None]
        if with_derivatives:
            rate = rate + 1j * complex_step
        at_channel_starts = np.pad(self._at_channel_ends(rate, lengths), [(0, 0), (1, 0)])

        channel = np.maximum(np.searchsorted(self._times, x, side="right") - 1, 0)
        into_channel = np.maximum(x - self._times[channel], 0.0)[:, None]
        at_start = at_channel_starts[:, channel].swapaxes(0, 1)
        value = at_start * np.exp(rate * into_channel) + self._channel_integral(rate, channel[:, None], into_channel)
        if not with_derivatives:
            return Convolution(value)

        density = np.interp(x, self._times, self._heights, left=0.0, right=0.0)[:, None]
        return Convolution(
            value=value.real,
            by_x=density + rates[:, None] * value.real,
            by_width=0 * value.real,
            by_rate=value.imag / complex_step,
        )

    def _cell_length(self, longest: float) -> float:
        """Return the spacing of an even grid that reaches so far, and divides the channels if that is not too fine."""
        channel = float(np.diff(self._times).mean())
        cells_per_channel = max(1, math.ceil(MIN_GRID_CELLS * channel / max(longest, channel)))
        return max(channel / cells_per_channel, longest / MAX_GRID_CELLS)

    def _convolve_on_grid(self, curves: CurveSampler, cell: float, count: int) -> Array:
        """Return the convolution (K, count) at the points of an even grid, by the FFT."""
        # The response is a sum of hat functions, so each curve is first integrated against every hat.
        nodes, weights = _gauss_legendre(np.concatenate([[0.0], ONSET_PANEL_EDGES, np.arange(1.0, count + 1)]))
        values = curves(cell * nodes.ravel()).reshape(*nodes.shape, -1)
        fraction = nodes % 1
        falling = (cell * weights * (1 - fraction))[:, None] @ values
        rising = (cell * weights * fraction)[:, None] @ values
        first_panels = [0, *range(len(ONSET_PANEL_EDGES) + 1, len(nodes))]  # of each cell
        left_halves = np.add.reduceat(rising[:, 0], first_panels)[:-1]
        moments = np.add.reduceat(falling[:, 0], first_panels)
        moments[1:] += left_halves

        heights = np.interp(self._times[0] + cell * np.arange(count), self._times, self._heights, right=0.0)
        size = 1 << (2 * count).bit_length()
        on_grid: Array = np.fft.irfft(np.fft.rfft(moments.T, size) * np.fft.rfft(heights, size), size)[:, :count]
        # The response begins abruptly, so its first height counts over only half of a hat.
        on_grid -= heights[0] * (moments - np.pad(left_halves, [(1, 0), (0, 0)])).T
        return on_grid

    def convolve_curves(self, curves: CurveSampler, x: Array, width: float) -> Convolution:
        """Convolve any curves on an even grid, and interpolate from there to x (n,)."""
        elapsed = np.maximum(x - self._times[0], 0.0)
        longest = elapsed.max()
        cell = self._cell_length(longest)
        on_grid = self._convolve_on_grid(curves, cell, int(longest / cell) + CUBIC_POINTS)
        value, by_cells = _interpolate_cubically(on_grid, elapsed / cell)
        return Convolution(value, by_x=by_cells / cell * (elapsed > 0), by_width=0 * value)


class PeriodicResponse:
    """A response that comes again every `period`, so that what is left from all the earlier pulses is seen too.

    With `has_back_sweep`, the back sweep of a streak camera is seen as well.
    """

    def __init__(self, single: GaussianResponse | MeasuredResponse, period: float, has_back_sweep: bool) -> None:
        self._single = single
        self._period = period
        self._has_back_sweep = has_back_sweep

    def breakpoints(self, width: Array) -> Array:
        """Return those of the single pulse."""
        return self._single.breakpoints(width)

    def convolve_exponentials(self, rates: Array, x: Array, width: Array, with_derivatives: bool) -> Convolution:
        """Convolve each exp(rate t) at x (V, n). The earlier pulses form a geometric series."""
        left_over = np.exp(rates * self._period)[:, None]
        series_sum = 1 / np.where(left_over < 1, 1 - left_over, np.nan)
        echoes = [(x + self._period, 1.0)]  # each x, and its derivative by ours
        if self._has_back_sweep:
            echoes.append((self._period / 2 - x, -1.0))

        value, by_x, by_width, by_rate = self._single.convolve_exponentials(rates, x, width, with_derivatives)
        for echo_x, direction in echoes:
            echo = self._single.convolve_exponentials(rates, echo_x, width, with_derivatives)
            value += series_sum * echo.value
            if with_derivatives:
                assert by_x is not None and by_width is not None and by_rate is not None
                assert echo.by_x is not None and echo.by_width is not None and echo.by_rate is not None
                by_x += direction * series_sum * echo.by_x
                by_width += series_sum * echo.by_width
                by_rate += series_sum * (echo.by_rate + series_sum * left_over * self._period * echo.value)
        return Convolution(value, by_x, by_width, by_rate)

    def convolve_curves(self, curves: CurveSampler, x: Array, width: float) -> Convolution:
        """Return NaN, since other curves have no such series.

        The compiler refuses them, so this is reached only by a trial in which two rates coincide.
        """
        curve_count = curves(np.ones(1)).shape[1]
        value, by_x, by_width = np.full((3, curve_count, len(x)), np.nan)
        return Convolution(value, by_x, by_width)


ResponseFunction = GaussianResponse | MeasuredResponse | PeriodicResponse
