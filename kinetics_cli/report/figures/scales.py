"""Linear, logarithmic and symmetric-logarithmic axes: the choice among them, and their ticks.

Mathematical text is switched off, so powers of ten are written with Unicode superscripts.
"""

import math
import re
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from kinetics_cli.core.figures import FigureData
from kinetics_cli.core.lanes import Array
from kinetics_cli.report.text import printable

# An axis is logarithmic if it has enough values, they span a wide ratio, and half of them crowd near the origin.
MIN_LOG_VALUES = 4
MIN_LOG_RATIO = 60.0  # the largest over the smallest: seven twofold dilutions
MIN_LOG_RATIO_OF_TIMES = 1000.0  # a decay is known by its shape on a linear axis, so time stays linear for longer
CROWDED_FRACTION = 0.15  # of a linear axis

DECIMAL_TICK_RANGE = (0.9e-3, 1.1e4)  # ticks between these need no powers of ten
MAX_RATIO_FOR_SUBTICKS = 30.0  # a narrower logarithmic axis has ticks at 2 and 5 too
SMOOTH_LINSCALE = 0.9 / math.log(10)  # with a linear stretch of this length, a curve has no kink where it ends
_SUPERSCRIPTS = str.maketrans(
    "-\u22120123456789", "\u207b\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079", "+"
)
_TIMES = "\u00d7"


class AxisScale(NamedTuple):
    """How values are placed along an axis."""

    is_log: bool = False
    linear_threshold: float = 0.0  # a logarithmic axis that holds zero or less is linear this close to zero
    is_broken: bool = False  # zero stands apart beyond a break, as a dose of nothing does


LINEAR_SCALE = AxisScale()


class XAxis(NamedTuple):
    """The label and scale of a panel's x axis."""

    label: str
    scale: AxisScale
    smallest_positive: float = 0.0  # of the values that the scale was chosen for


def log_scale(values: Array) -> AxisScale:
    """A logarithmic scale that holds all the values, or a linear one if none is positive."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if not len(positive):
        return LINEAR_SCALE
    smallest_positive = float(positive.min())
    lowest = float(finite.min())
    if lowest > 0:
        return AxisScale(is_log=True)
    if lowest == 0:
        return AxisScale(is_log=True, linear_threshold=smallest_positive / 2, is_broken=True)
    decade = round(math.log10(max(smallest_positive, -lowest)))
    return AxisScale(is_log=True, linear_threshold=10.0**decade)


def requested_scale(values: Array, request: str) -> AxisScale:
    """The scale that a plot option names: "log" or "linear"."""
    return log_scale(values) if request == "log" else LINEAR_SCALE


def automatic_scale(values: Array, is_time: bool) -> AxisScale:
    """Logarithmic if the values span decades, and most of them would otherwise be squeezed against the origin."""
    distinct = np.unique(values[np.isfinite(values)])
    positive = distinct[distinct > 0]
    if len(positive) < MIN_LOG_VALUES:
        return LINEAR_SCALE
    min_ratio = MIN_LOG_RATIO_OF_TIMES if is_time else MIN_LOG_RATIO
    spans_decades = distinct[-1] >= min_ratio * max(positive[0], -distinct[0])
    is_crowded = np.median(positive) < CROWDED_FRACTION * distinct[-1]
    if spans_decades and is_crowded:
        return log_scale(distinct)
    return LINEAR_SCALE


def choose_x_axis(data: FigureData, x: Array, label: str) -> XAxis:
    """The x axis for these values. The plot options overrule its label and scale."""
    options = data.options
    scale = requested_scale(x, options.xscale) if options.xscale else automatic_scale(x, data.is_time)
    smallest_positive = float(x[x > 0].min(initial=np.inf))
    return XAxis(printable(options.xlabel or label), scale, smallest_positive)


def _with_superscript(number: str) -> str:
    """Rewrite a number such as 2e-05 with a power of ten. One with no exponent is returned as it is."""
    match = re.fullmatch(r"(.*)e(.+)", number)
    if not match:
        return number
    mantissa = match[1]
    exponent = int(match[2].replace("\u2212", "-"))
    text = f"{mantissa}{_TIMES}10{str(exponent).translate(_SUPERSCRIPTS)}"
    return text.removeprefix(f"1{_TIMES}").replace(f"-1{_TIMES}", "-")


class _LinearTickFormatter(ticker.ScalarFormatter):
    """matplotlib's own, with the common factor written as a power of ten."""

    def get_offset(self) -> str:
        factor = super().get_offset()
        return _TIMES + _with_superscript(factor) if factor else ""


class _LogTickFormatter(ticker.Formatter):
    """Plain decimals if all the visible ticks are of moderate size, and otherwise powers of ten."""

    def format_ticks(self, values: list[float]) -> list[str]:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        visible = [abs(value) for value in values if value and low <= value <= high]
        smallest, largest = DECIMAL_TICK_RANGE
        in_decimals = all(smallest < size < largest for size in visible)
        labels = []
        for value in values:
            label = f"{value:g}" if in_decimals or not value else _with_superscript(f"{value:.0e}")
            labels.append(self.fix_minus(label))
        return labels

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]


class _DecadeLocator(ticker.LogLocator):
    """Ticks at the decades. An axis with a linear stretch also has one at zero, and the negative decades."""

    def __init__(self, linear_threshold: float) -> None:
        super().__init__()
        self.linear_threshold = linear_threshold

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        first = self.linear_threshold or vmin
        if not 0 < first < vmax:
            return [0.0, self.linear_threshold]
        is_narrow = vmax < MAX_RATIO_FOR_SUBTICKS * first
        self.set_params(subs=(1.0, 2.0, 5.0) if is_narrow else (1.0,))
        first_with_rounding = first * (1 - 1e-9)
        positive = [tick for tick in super().tick_values(first, vmax) if tick >= first_with_rounding]
        if not self.linear_threshold:
            return positive
        negative = [-tick for tick in reversed(positive) if -tick >= vmin]
        return [*negative, 0.0, *positive]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.linear_threshold:  # LogLocator would refuse a range that holds zero
            return ticker.Locator.nonsingular(self, v0, v1)
        return super().nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self.nonsingular(vmin, vmax)


def set_scale(axes: Axes, which: Literal["x", "y"], scale: AxisScale) -> None:
    """Give one axis of a panel its scale, and the ticks that go with that."""
    axis: Axis = axes.xaxis if which == "x" else axes.yaxis
    if not scale.is_log:
        axis.set_major_formatter(_LinearTickFormatter())
        if which == "x":  # long numbers would run into each other
            axes.locator_params(axis="x", nbins=6)
        return
    set_axis_scale = axes.set_xscale if which == "x" else axes.set_yscale
    if scale.linear_threshold:
        set_axis_scale("symlog", linthresh=scale.linear_threshold, linscale=SMOOTH_LINSCALE, subs=range(2, 10))
    else:
        set_axis_scale("log", nonpositive="mask")
    axis.set_major_locator(_DecadeLocator(scale.linear_threshold))
    axis.set_major_formatter(_LogTickFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())


def mark_axis_break(axes: Axes, scale: AxisScale) -> None:
    """Draw // on the x axis between zero and the first decade, if the scale is broken there."""
    if not scale.is_broken:
        return
    axes.text(
        scale.linear_threshold / 2,
        0,
        "//",
        transform=axes.get_xaxis_transform(),
        ha="center",
        va="center",
        bbox={"facecolor": "white", "linewidth": 0, "pad": 0},
        zorder=5,
    )
