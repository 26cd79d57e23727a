"""The panel of a fit: the data with the fitted curve, above the residuals."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.path import Path

from kinetics_cli.core.censoring import ABOVE, BELOW
from kinetics_cli.core.errors import counted
from kinetics_cli.core.figures import FigureData, Series, Thermogram
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.result_units import headed
from kinetics_cli.report.figures.annotations import add_footnote, add_legend, add_title, shorten_label
from kinetics_cli.report.figures.colours import DARK_GREY, LIGHT_GREY, VERMILION
from kinetics_cli.report.figures.panel_data import MAX_CONDITIONS_PER_PANEL, PanelData, unit_of_series
from kinetics_cli.report.figures.scales import (
    LINEAR_SCALE,
    AxisScale,
    XAxis,
    automatic_scale,
    choose_x_axis,
    log_scale,
    mark_axis_break,
    requested_scale,
    set_scale,
)
from kinetics_cli.report.text import printable

MAX_OPEN_MARKERS = 600  # more would hide each other and the curve
MAX_VECTOR_POINTS = 5000  # more are drawn in pixels, or a vector file would be huge
MIN_LOG_Y_RATIO = 100.0  # the largest value over the smallest, for a logarithmic y axis
MIN_NOISE_GROWTH = 5.0  # the standard deviation of the largest values over that of the smallest, for the same
MAX_OVERSHOOT = 1.0  # of the range of the data: how far beyond them a curve or a band may stretch an axis
AXIS_MARGIN = 0.05  # of its range, at each end
PARITY_LINE_POINTS = 100  # it is curved where only one axis is logarithmic
_MARKERS = "os^Dv<>"
# An arrow from the limit into the censored range. The points themselves may be triangles.
_ARROW_VERTICES = np.array([(-0.3, 0), (0.3, 0), (0, 0), (0, 1), (-0.22, 0.65), (0, 1), (0.22, 0.65), (0, 1), (0, 0)])
_ARROW_STYLE: dict[str, Any] = {"linestyle": "", "markersize": 16, "markerfacecolor": "none", "markeredgewidth": 0.8}
_OPEN_MARKERS = {"markerfacecolor": "none", "markeredgewidth": 0.8}
_PALE_DOTS = {"markersize": 2.4, "markeredgewidth": 0, "alpha": 0.4}  # wider than the curve, and paler


def draw_fit_panel(
    data: FigureData,
    panel: PanelData,
    figure: Figure,
    place: SubplotSpec,
    *,
    has_legend: bool = True,
    residual_limit: float = 0.0,
) -> None:
    """Draw data, curves and residuals at `place`.

    Panels that are to be compared are given one `residual_limit`, the half-height of the residuals' axis.
    """
    stack = _add_stacked_axes(data, panel, figure, place)
    data_axes, residual_axes = stack[-2:]
    x = panel.concatenate("x")
    x_axis, y_scale = _choose_axes(data, panel)
    set_scale(residual_axes, "x", x_axis.scale)
    set_scale(data_axes, "y", y_scale)
    handles = draw_series(data, data_axes, panel, point_style(len(x)))
    set_axis_limits(data_axes, panel)
    ylabel = panel.ylabel
    if not data.xlabel and not panel.categories:
        _draw_line_of_parity(data_axes)
        if not (data.options.ylabel or ylabel.startswith("observed")):
            ylabel = f"observed {ylabel}"
    _draw_residuals(residual_axes, panel, handles, residual_limit or residual_axis_limit(panel))

    data_axes.tick_params(labelbottom=False)
    data_axes.xaxis.offsetText.set_visible(False)
    data_axes.set_ylabel(printable(ylabel))
    residual_axes.set_xlabel(x_axis.label)
    residual_axes.set_ylabel(residual_label(data, panel.series), fontsize=7.5)
    mark_axis_break(residual_axes, x_axis.scale)
    figure.align_ylabels(stack)
    add_title(stack[0], panel.title)
    off_scale = draw_omitted_points(data_axes, panel)
    remarks = []
    if off_scale:
        remarks.append(f"off the scale: {counted(off_scale, 'omitted point')}")
    is_unjoined = any(each.curve is None and np.isfinite(each.calculated).any() for each in panel.series)
    if data.xlabel and is_unjoined and not panel.categories:
        remarks.append("dashes are calculated values")
    if remarks:
        add_footnote(residual_axes, "; ".join(remarks))
    if has_legend and len(handles) <= MAX_CONDITIONS_PER_PANEL:
        add_legend(data_axes, {name: _legend_handle(points) for name, points in handles.items()})


def _draw_line_of_parity(axes: Axes) -> None:
    """Draw the line on which observed equals calculated. It is the diagonal if both axes have one scale."""
    ends = np.array([axes.get_xlim(), axes.get_ylim()])
    if axes.get_xscale() != axes.get_yscale():
        x = axes.xaxis.get_transform()
        left, right = x.transform(ends[0])
        along = x.inverted().transform(np.linspace(left, right, PARITY_LINE_POINTS))
    else:
        along = np.array([ends.min(), ends.max()])
        axes.set(xlim=along, ylim=along)
    axes.plot(along, along, color=DARK_GREY, linewidth=0.8, zorder=1)


def point_style(count: int) -> dict[str, Any]:
    """matplotlib's keywords for so many points: open markers if they are few, and pale dots if they are many."""
    markers = _PALE_DOTS if count > MAX_OPEN_MARKERS else _OPEN_MARKERS
    return {"linestyle": "", "rasterized": count > MAX_VECTOR_POINTS, **markers}


def residual_label(data: FigureData, series: Sequence[Series]) -> str:
    """The label of an axis that holds the residuals of these series."""
    return "weighted residual" if data.weighted else printable(headed("residual", unit_of_series(data, series)))


def x_label(data: FigureData, series: Sequence[Series]) -> str:
    """The label of the x axis of these series. Where no input will do, they are drawn against the calculated values."""
    return data.xlabel or headed("calculated", unit_of_series(data, series))


def residual_axis_limit(panel: PanelData) -> float:
    """The half-height of an axis that holds all the residuals, with zero in its middle."""
    sizes = np.abs(panel.concatenate("residual"))
    largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
    return (1 + 4 * AXIS_MARGIN) * largest


def choose_y_scale(data: FigureData, panel: PanelData) -> AxisScale:
    """The scale of the data's axis: logarithmic where the weights make small values count as much as large ones."""
    observed = panel.concatenate("observed")
    if data.options.yscale:
        return requested_scale(observed, data.options.yscale)
    positive = observed[observed > 0]
    if not data.weighted or (observed < 0).any() or not len(positive):
        return LINEAR_SCALE
    if positive.max() < MIN_LOG_Y_RATIO * positive.min():
        return LINEAR_SCALE
    return log_scale(observed) if _noise_grows_with_signal(panel, observed) else LINEAR_SCALE


def _noise_grows_with_signal(panel: PanelData, observed: Array) -> bool:
    """Compare the standard deviations of the largest hundredth of the values with those of the smallest."""
    differences = observed - panel.concatenate("calculated")
    deviations = np.abs(differences / panel.concatenate("residual"))  # the residuals are weighted
    deviations = deviations[np.argsort(observed)]
    deviations = deviations[np.isfinite(deviations)]
    if not len(deviations):
        return False
    count = 1 + len(deviations) // 100
    return bool(np.median(deviations[-count:]) > MIN_NOISE_GROWTH * np.median(deviations[:count]))


def _choose_axes(data: FigureData, panel: PanelData) -> tuple[XAxis, AxisScale]:
    """The x axis of a panel, and the scale of its data."""
    x = panel.concatenate("x")
    y_scale = choose_y_scale(data, panel)
    if panel.categories:
        return XAxis("", LINEAR_SCALE), y_scale
    x_axis = choose_x_axis(data, x, x_label(data, panel.series))
    if data.xlabel:
        return x_axis, y_scale
    # A parity plot has one scale on both axes, unless the user gives each its own. The observed values choose it, so
    # that variants agree, and it must hold every point.
    options = data.options
    observed = panel.concatenate("observed")
    values = np.append(x, observed)
    if options.xscale or options.yscale:
        y_scale = requested_scale(values, options.yscale or options.xscale)
        return x_axis._replace(scale=requested_scale(values, options.xscale or options.yscale)), y_scale
    spans_decades = y_scale.is_log or automatic_scale(observed, is_time=False).is_log
    y_scale = log_scale(values) if spans_decades and not (values <= 0).any() else LINEAR_SCALE
    x_axis = x_axis._replace(scale=y_scale)
    return x_axis, y_scale


def markers_of(panel: PanelData, style: Mapping[str, Any]) -> dict[str, str]:
    """The shape of the points of each series, by its name. Pale dots are all round."""
    shapes = "o" if "alpha" in style or len(panel.series) == 1 else _MARKERS
    return dict(zip(panel.colours, cycle(shapes)))


def draw_series(data: FigureData, axes: Axes, panel: PanelData, style: Mapping[str, Any]) -> dict[str, Line2D]:
    """Draw the points, confidence bands and curves, and return the points by their names in the legend."""
    is_dense = "alpha" in style
    markers = markers_of(panel, style)
    handles = {}
    for series, name in zip(panel.series, panel.names, strict=True):
        colour = panel.colours[name]
        measured = series.observed if series.side is None else np.where(series.side == 0, series.observed, np.nan)
        (handles[name],) = axes.plot(series.x, measured, color=colour, marker=markers[name], **style)
        _draw_censored_points(axes, series, colour, style["rasterized"])
        if series.band:
            band = series.band
            axes.fill_between(band.x, band.low, band.high, color=colour, alpha=0.2, linewidth=0)
        curve_is_one_point = series.curve is not None and not np.ptp(series.curve[0])
        is_unjoined = series.curve is None and bool(data.xlabel)
        if panel.categories or curve_is_one_point or is_unjoined:  # a dash stands for the line
            axes.plot(series.x, series.calculated, color=colour, marker="_", markersize=12, linestyle="")
        elif series.curve and is_dense:
            axes.plot(*series.curve, zorder=3, color="black", linewidth=0.7)
        elif series.curve:
            axes.plot(*series.curve, zorder=3, color=colour)
    return handles


def _draw_censored_points(axes: Axes, series: Series, colour: Any, is_rasterized: bool) -> None:
    if series.side is None:
        return
    for side in (BELOW, ABOVE):
        is_own = series.side == side
        if is_own.any():
            arrow = Path(_ARROW_VERTICES * [1, side])
            x = series.x[is_own]
            axes.plot(x, series.observed[is_own], color=colour, marker=arrow, rasterized=is_rasterized, **_ARROW_STYLE)


def set_axis_limits(axes: Axes, panel: PanelData) -> None:
    """Make the axes hold all the fitted points, and a reasonable part of the curves and bands.

    Omitted points do not count. The median calculated value does, so that a curve far from the data is still seen.
    """
    calculated = np.sort(panel.concatenate("calculated"))
    middle = np.isfinite(calculated).sum() // 2
    required_y = np.append(panel.concatenate("observed"), calculated[middle : middle + 1])
    optional_x = []
    optional_y = [calculated]
    for series in panel.series:
        if series.curve:
            curve_x, curve_y = series.curve
            optional_y.append(curve_y)
            if axes.get_xscale() == "linear":
                optional_x.append(curve_x)
        if series.band:
            optional_y += [series.band.low, series.band.high]
    axes.set_xlim(_axis_range(axes.xaxis, panel.concatenate("x"), optional_x))
    axes.set_ylim(_axis_range(axes.yaxis, required_y, optional_y))


def _axis_range(axis: Axis, required: Array, optional: Sequence[Array]) -> tuple[float, float] | None:
    """The ends of an axis that holds all the `required` values, and the `optional` ones that are not far from them.

    Distances are measured on the axis's own scale. None is returned if no required value has a place on it.
    """
    transform = axis.get_transform()
    positions = transform.transform(required)
    all_positions = transform.transform(np.concatenate([required, *optional]))
    positions = positions[np.isfinite(positions)]
    all_positions = all_positions[np.isfinite(all_positions)]
    if not len(positions):
        return None
    overshoot = MAX_OVERSHOOT * (positions.max() - positions.min())
    low = max(all_positions.min(), positions.min() - overshoot)
    high = min(all_positions.max(), positions.max() + overshoot)
    margin = AXIS_MARGIN * ((high - low) or abs(high) or 1.0)
    low, high = transform.inverted().transform(np.array([low - margin, high + margin]))
    return low, high


def draw_omitted_points(axes: Axes, panel: PanelData) -> int:
    """Draw the omitted points as grey crosses, and return how many lie outside the axes' limits, which must be set."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    off_scale = 0
    for series in panel.series:
        if not series.omitted:
            continue
        x, y = series.omitted
        axes.add_artist(Line2D(x, y, color=LIGHT_GREY, marker="x", linestyle="", markeredgewidth=0.8, zorder=1))
        is_outside = (x < left) | (x > right) | (y < bottom) | (y > top)
        off_scale += int(is_outside.sum())
    return off_scale


def _add_stacked_axes(data: FigureData, panel: PanelData, figure: Figure, place: SubplotSpec) -> list[Axes]:
    """Add the panel's axes, from the top: any thermograms (which are drawn here), the data, and the residuals."""
    colours = {series.experiment: panel.colours[name] for series, name in zip(panel.series, panel.names, strict=True)}
    thermograms = [(trace, colours[name]) for name, trace in data.traces.items() if name in colours]
    if not thermograms:
        return _add_data_and_residual_axes(figure, place)
    halves = place.subgridspec(2, 1, height_ratios=(2, 4.2))
    lower_axes = _add_data_and_residual_axes(figure, halves[1])
    thermogram_axes = figure.add_subplot(halves[0])
    _draw_thermograms(thermogram_axes, thermograms)
    return [thermogram_axes, *lower_axes]


def _add_data_and_residual_axes(figure: Figure, place: SubplotSpec) -> list[Axes]:
    grid = place.subgridspec(2, 1, height_ratios=(3.2, 1), hspace=0.02)
    data_axes = figure.add_subplot(grid[0])
    residual_axes = figure.add_subplot(grid[1], sharex=data_axes)
    return [data_axes, residual_axes]


def _draw_thermograms(axes: Axes, thermograms: Sequence[tuple[Thermogram, Any]]) -> None:
    """Draw a calorimeter's raw traces, each in its colour and with its baseline."""
    baseline_colour = VERMILION if len(thermograms) == 1 else DARK_GREY
    for trace, colour in thermograms:
        axes.plot(trace.times, trace.power, color=colour, linewidth=0.7)
        axes.plot(trace.times, trace.baseline, color=baseline_colour, linewidth=0.6)
    axes.set(xlabel="time (s)", ylabel="power (\u00b5cal/s)")


def _draw_residuals(axes: Axes, panel: PanelData, handles: Mapping[str, Line2D], limit: float) -> None:
    """Draw the residuals with the markers of their points, on an axis from -limit to limit."""
    style = point_style(len(panel.concatenate("x")))
    set_scale(axes, "y", LINEAR_SCALE)
    for series, name in zip(panel.series, panel.names, strict=True):
        axes.plot(series.x, series.residual, color=panel.colours[name], marker=handles[name].get_marker(), **style)
    axes.axhline(0, color=DARK_GREY, linewidth=0.6)
    axes.locator_params(axis="y", nbins=3)
    if limit:
        axes.set_ylim(-limit, limit)
    if panel.categories:
        labels = [shorten_label(category) for category in panel.categories]
        axes.set_xticks(range(len(labels)), labels, rotation=45, ha="right")


def _legend_handle(points: Line2D) -> Line2D:
    """The points themselves, or a solid dot in place of pale ones, which would be lost in a legend."""
    if points.get_alpha():
        return Line2D([], [], color=points.get_color(), marker="o", linestyle="")
    return points
