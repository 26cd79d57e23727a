"""Panels of calculated curves with no data: concentrations, species distributions and spectra."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from kinetics_cli.core.errors import listed
from kinetics_cli.core.figures import Diagram, FigureData
from kinetics_cli.core.options import PlotOptions
from kinetics_cli.core.result_units import headed
from kinetics_cli.report.figures.annotations import PanelDrawer, add_footnote, add_legend, add_title, shorten_label
from kinetics_cli.report.figures.colours import (
    BLUE,
    DARK_GREY,
    OKABE_ITO,
    Palette,
    categorical_palette,
    figure_palette,
    sequential_palette,
)
from kinetics_cli.report.figures.curve_labels import label_curves
from kinetics_cli.report.figures.fit_panel import AXIS_MARGIN, point_style
from kinetics_cli.report.figures.panel_data import MAX_CONDITIONS_PER_PANEL, visible_series
from kinetics_cli.report.figures.scales import LINEAR_SCALE, AxisScale, XAxis, choose_x_axis, mark_axis_break, set_scale
from kinetics_cli.report.figures.sizes import (
    MAX_SIZE_GROUPS,
    MIN_READABLE_SIZE,
    MIN_READABLE_SIZE_IN_FAMILY,
    groups_by_size,
    peak,
)
from kinetics_cli.report.text import printable

MAX_DOTS = 50  # species in the dot plot of a single solution
MAX_NAMES_IN_FOOTNOTE = 4
MAX_DECADES_SHOWN = 12  # in a logarithmic diagram
LOG_AXIS_FLOOR = 1e-3  # of the lowest peak: a logarithmic diagram goes no further down
MIN_VISIBLE_PEAK = 1 / 50  # of the highest peak: a species below this would not show on a linear axis
MIN_BULK_RATIO = 8.0  # a curve that never falls to this many times the peak of any other, as a solvent, stands apart
TRANSIENT_SHARE = 0.25  # of the x axis: what is over by then is only the start of a curve
MIN_LATE_SIZE = 0.1  # of the peak of that start: later swings that are smaller would hardly show
MAX_HEIGHT_RATIO = 3.0  # of the axes in one stack
INTEGRATOR_ERROR = 1e-6  # of the highest peak: a negative amount or a change as small as this means nothing


def diagram_panels(data: FigureData) -> list[PanelDrawer]:
    """A panel for each diagram. Beside a fit they take its x axis, and ignore the plot options for y."""
    palette = figure_palette(data)
    fitted = visible_series(data)
    options = PlotOptions() if fitted else data.options
    drawers: list[PanelDrawer] = []
    for diagram in data.diagrams:
        if len(diagram.x) == 1:
            drawers.append(partial(_draw_dot_plot, diagram, options))
            continue
        if diagram.kind == "spectra":
            x_axis = XAxis(diagram.xlabel, LINEAR_SCALE)
        elif fitted:
            x_axis = choose_x_axis(data, np.concatenate([series.x for series in fitted]), diagram.xlabel)
        else:
            x_axis = choose_x_axis(
                data, diagram.x if diagram.tabulated_x is None else diagram.tabulated_x, diagram.xlabel
            )
        drawers.append(partial(_draw_curves, diagram, x_axis, options, palette))
    return drawers


def _visible_peaks(diagram: Diagram) -> dict[str, float]:
    """The greatest size of each curve that reaches the decades which can be shown."""
    peaks = {name: peak(curve) for name, curve in diagram.curves.items()}
    floor = max(peaks.values(), default=0.0) * 10.0**-MAX_DECADES_SHOWN
    return {name: size for name, size in peaks.items() if size > floor}


def _has_log_y_axis(diagram: Diagram, request: str) -> bool:
    """Follow the plot option if there is one. Otherwise amounts are logarithmic if some species would not show."""
    curves = diagram.curves.values()
    if request:
        return request == "log" and any((curve > 0).any() for curve in curves)
    peaks = _visible_peaks(diagram).values()
    if diagram.kind not in ("amounts", "states") or not peaks:
        return False
    highest = max(peaks)
    goes_negative = any((curve < -INTEGRATOR_ERROR * highest).any() for curve in curves)
    return min(peaks) < MIN_VISIBLE_PEAK * highest and not goes_negative


def _log_axis_range(diagram: Diagram) -> tuple[float, float]:
    """The ends of a logarithmic y axis that shows the peak of every visible curve."""
    peaks = _visible_peaks(diagram)
    curves = [diagram.curves[name] for name in peaks]
    smallest_positive = min(curve[curve > 0].min(initial=np.inf) for curve in curves)
    lowest_peak = min(peaks.values())
    highest_peak = max(peaks.values())
    floor = max(smallest_positive, LOG_AXIS_FLOOR * lowest_peak, highest_peak * 10.0**-MAX_DECADES_SHOWN)
    return min(floor, lowest_peak) / 2, highest_peak * 2


def _curve_colours(diagram: Diagram, species_palette: Palette) -> Palette:
    if diagram.kind != "values":
        return species_palette
    names = list(diagram.curves)
    if len(names) == 1:
        return {names[0]: DARK_GREY}
    if len(names) > len(OKABE_ITO):
        return sequential_palette(names)
    return categorical_palette(names)


def _ylabel(diagram: Diagram, names: list[str]) -> str:
    """A lone species has no legend, so the axis names it."""
    if len(names) != 1 or diagram.kind == "values":
        return headed(diagram.ylabel, diagram.unit)
    if diagram.kind == "states":
        return headed(names[0], diagram.unit)
    preposition = "as" if diagram.kind == "shares" else "of"
    return headed(f"{diagram.ylabel} {preposition} {names[0]}", diagram.unit)


def _size_groups(diagram: Diagram, request: str) -> list[list[str]]:
    """The curves of each axis of a stack, the largest first. A scale that the user asks for holds them all."""
    peaks = {name: peak(curve) for name, curve in diagram.curves.items()}
    if request or not diagram.is_kinetic:
        return [list(peaks)]
    if diagram.kind == "values":
        return groups_by_size(peaks, MIN_READABLE_SIZE_IN_FAMILY)
    visible = _visible_peaks(diagram)
    sizes = {name: visible.get(name, 0.0) for name in peaks}  # what is only rounding gets no axis
    bulk = _bulk_curves(diagram, sizes)
    if not bulk:
        return groups_by_size(sizes, MIN_READABLE_SIZE)
    rest = {name: size for name, size in sizes.items() if name not in bulk}
    return [bulk, *groups_by_size(rest, MIN_READABLE_SIZE, MAX_SIZE_GROUPS - 1)]


def _bulk_curves(diagram: Diagram, sizes: dict[str, float]) -> list[str]:
    """The largest curve, in a list, if it stays far above all the others; and otherwise an empty list."""
    largest = max(sizes, key=sizes.__getitem__)
    next_size = max((size for name, size in sizes.items() if name != largest), default=0.0)
    is_bulk = next_size > 0 and not (np.abs(diagram.curves[largest]) < MIN_BULK_RATIO * next_size).any()
    return [largest] if is_bulk else []


def _draw_curves(
    diagram: Diagram, x_axis: XAxis, options: PlotOptions, palette: Palette, figure: Figure, place: SubplotSpec
) -> None:
    """Draw a diagram as lines. Curves of very different sizes get an axis each, one above another."""
    groups = _size_groups(diagram, options.yscale)
    stack = _add_stack(groups, figure, place)
    colours = _curve_colours(diagram, palette)
    unnamed = []
    for names, axes in zip(groups, stack, strict=True):
        part = diagram._replace(curves={name: diagram.curves[name] for name in names})
        set_scale(axes, "x", x_axis.scale)
        is_transient = len(stack) > 1 and not x_axis.scale.is_log and _is_dwarfed_by_its_start(part)
        lines = _draw_lines(axes, part, x_axis, "log" if is_transient else options.yscale, colours)
        unnamed += [name for name in names if name not in lines]
        max_in_legend = MAX_CONDITIONS_PER_PANEL if diagram.kind == "values" else len(OKABE_ITO)
        if len(lines) <= max_in_legend:
            add_legend(axes, lines, min_entries=1 if len(stack) > 1 else 2)
        else:
            unnamed += label_curves(axes, lines)
        ylabel = _ylabel(diagram, list(lines))
        if len(stack) > 1 and diagram.kind == "amounts":  # the legend names even a lone one, as the axis is short
            ylabel = headed(diagram.ylabel, diagram.unit)
        axes.set_ylabel(printable(options.ylabel or ylabel), fontsize=7.5 if len(stack) > 1 else None)

    for axes in stack[:-1]:
        axes.tick_params(labelbottom=False)
        axes.xaxis.offsetText.set_visible(False)
    figure.align_ylabels(stack)
    stack[-1].set_xlabel(x_axis.label)
    mark_axis_break(stack[-1], x_axis.scale)
    add_title(stack[0], diagram.title)
    if unnamed:
        add_footnote(stack[-1], f"too low or crowded to name: {_list_names(unnamed)}")


def _add_stack(groups: Sequence[Sequence[str]], figure: Figure, place: SubplotSpec) -> list[Axes]:
    """Add axes with a common x for these groups of curves. A larger group gets more room."""
    if len(groups) == 1:
        return [figure.add_subplot(place)]
    heights = [min(math.sqrt(len(names)), MAX_HEIGHT_RATIO) for names in groups]
    grid = place.subgridspec(len(groups), 1, height_ratios=heights, hspace=0.02)
    top = figure.add_subplot(grid[0])
    return [top, *(figure.add_subplot(grid[row], sharex=top) for row in range(1, len(groups)))]


def _is_dwarfed_by_its_start(diagram: Diagram) -> bool:
    """Whether an early transient would flatten all that comes after it on a linear axis, such as an oscillation."""
    curves = np.array(list(diagram.curves.values()))
    is_late = diagram.x > np.nanmin(diagram.x) + TRANSIENT_SHARE * (np.nanmax(diagram.x) - np.nanmin(diagram.x))
    highest = peak(curves)
    goes_negative = (curves < -INTEGRATOR_ERROR * highest).any()
    return not goes_negative and INTEGRATOR_ERROR * highest < peak(curves[:, is_late]) < MIN_LATE_SIZE * highest


def _draw_lines(axes: Axes, diagram: Diagram, x_axis: XAxis, yscale: str, colours: Palette) -> dict[str, Line2D]:
    """Draw the curves that can be seen, on the `yscale` or else on one that suits them, and return them by name."""
    is_log = _has_log_y_axis(diagram, yscale)
    names = list(diagram.curves)
    if is_log or diagram.kind == "amounts":
        names = list(_visible_peaks(diagram)) or names
    is_drawn = np.ones(len(diagram.x), bool)
    if x_axis.scale.is_log and not x_axis.scale.linear_threshold:  # the axis is not to stretch below the data
        is_drawn = ~(diagram.x < x_axis.smallest_positive)

    set_scale(axes, "y", LINEAR_SCALE)
    style = {} if diagram.is_joined else {"marker": "o", **point_style(len(diagram.x))}
    lines = {}
    for name in names:
        (lines[name],) = axes.plot(diagram.x[is_drawn], diagram.curves[name][is_drawn], color=colours[name], **style)
    if is_log:
        set_scale(axes, "y", AxisScale(is_log=True))
        axes.set_ylim(_log_axis_range(diagram))
    elif diagram.kind == "shares":  # in per cent
        axes.set_ylim(-5, 105)
    else:
        _hide_rounding(axes)
    if not diagram.is_joined and axes.get_xscale() == "linear" and not (diagram.x % 1).any():
        axes.locator_params(axis="x", integer=True)
    return lines


def _hide_rounding(axes: Axes) -> None:
    """Keep a state that is constant from filling its axis with the integrator's error."""
    low, high = axes.dataLim.intervaly
    if 0 < high - low < INTEGRATOR_ERROR * abs(high):
        axes.set_ylim(high - AXIS_MARGIN * abs(high), high + AXIS_MARGIN * abs(high))


def _draw_dot_plot(diagram: Diagram, options: PlotOptions, figure: Figure, place: SubplotSpec) -> None:
    """Draw the species of a single solution as dots, the most abundant at the top."""
    is_log = diagram.kind == "amounts" and options.yscale != "linear"
    if is_log:
        values = {name: float(np.log10(curve[0])) for name, curve in diagram.curves.items()}
        label = f"log10 {diagram.ylabel}"
    else:
        values = {name: float(curve[0]) for name, curve in diagram.curves.items()}
        label = diagram.ylabel
    finite = [name for name, value in values.items() if np.isfinite(value)]
    names = sorted(finite, key=lambda name: -values[name])[:MAX_DOTS]
    positions = [values[name] for name in names]

    axes = figure.add_subplot(place)
    axes.plot(positions, range(len(names)), "o", color=BLUE, markersize=5)
    axes.set_yticks(range(len(names)), [shorten_label(name) for name in names], fontsize=8)
    axes.grid(axis="y", color="0.9")
    axes.set_ylim(len(names) - 0.5, -1)
    if is_log and names:  # never less than a decade, or rounding would pass for a difference
        axes.update_datalim([(positions[-1] - 0.5, 0), (positions[0] + 0.5, 0)])
    axes.set_xlabel(printable(options.ylabel or headed(label, diagram.unit)))
    add_title(axes, diagram.title)
    absent = [name for name in values if name not in names]
    if absent:
        add_footnote(axes, f"too little to show: {_list_names(absent)}")


def _list_names(names: list[str]) -> str:
    return listed(map(shorten_label, names), MAX_NAMES_IN_FOOTNOTE)
