"""Residuals against each condition, which stand with a parity plot. A trend shows which condition the model misses."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.core.figures import FigureData
from kinetics_cli.core.lanes import Array
from kinetics_cli.report.figures.annotations import PanelDrawer, shorten_label
from kinetics_cli.report.figures.colours import DARK_GREY
from kinetics_cli.report.figures.fit_panel import markers_of, point_style, residual_axis_limit, residual_label
from kinetics_cli.report.figures.panel_data import PanelData
from kinetics_cli.report.figures.scales import LINEAR_SCALE, automatic_scale, mark_axis_break, set_scale

MAX_CONDITIONS_IN_ONE_COLUMN = 3
MAX_CONDITIONS_IN_ONE_PLACE = 2 * MAX_CONDITIONS_IN_ONE_COLUMN


def condition_panels(data: FigureData, panel: PanelData) -> list[PanelDrawer]:
    """The residuals of a parity plot against its conditions, several to a place. Any other panel has none."""
    labels = list(panel.series[0].inputs)
    limit = residual_axis_limit(panel)
    drawers: list[PanelDrawer] = []
    for start in range(0, len(labels), MAX_CONDITIONS_IN_ONE_PLACE):
        drawers.append(partial(_draw, data, panel, labels[start : start + MAX_CONDITIONS_IN_ONE_PLACE], limit))
    return drawers


def with_all_conditions(variants: Sequence[PanelData]) -> list[PanelData]:
    """Give each variant's parity plot the conditions of the others too, since it may fail by one that it lacks."""
    completed = []
    for panel in variants:
        inputs: list[dict[str, Array]] = [{} for _ in panel.series]
        for other in variants:
            if panel.series[0].inputs and _have_same_points(panel, other):
                inputs = [{**known, **series.inputs} for known, series in zip(inputs, other.series, strict=True)]
        all_series = [each._replace(inputs=own) for each, own in zip(panel.series, inputs, strict=True)]
        completed.append(panel._replace(series=all_series))
    return completed


def _have_same_points(one: PanelData, other: PanelData) -> bool:
    has_same_series = [len(each.x) for each in one.series] == [len(each.x) for each in other.series]
    return has_same_series and np.array_equal(one.concatenate("observed"), other.concatenate("observed"))


def _draw(
    data: FigureData, panel: PanelData, labels: Sequence[str], limit: float, figure: Figure, place: SubplotSpec
) -> None:
    columns = math.ceil(len(labels) / MAX_CONDITIONS_IN_ONE_COLUMN)
    grid = place.subgridspec(math.ceil(len(labels) / columns), columns)
    style = point_style(len(panel.concatenate("x")))
    markers = markers_of(panel, style)
    for index, label in enumerate(labels):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[row, column])
        scale = automatic_scale(np.concatenate([series.inputs[label] for series in panel.series]), is_time=False)
        set_scale(axes, "x", scale)
        set_scale(axes, "y", LINEAR_SCALE)
        for series, name in zip(panel.series, panel.names, strict=True):
            axes.plot(series.inputs[label], series.residual, color=panel.colours[name], marker=markers[name], **style)
        axes.axhline(0, color=DARK_GREY, linewidth=0.6)
        mark_axis_break(axes, scale)
        axes.locator_params(axis="y", nbins=3)
        if columns > 1 and not scale.is_log:
            axes.locator_params(axis="x", nbins=4)
        if limit:
            axes.set_ylim(-limit, limit)
        axes.set_xlabel(shorten_label(label), labelpad=1)
        if column == 0:
            axes.set_ylabel(residual_label(data, panel.series).replace(" ", "\n", 1), fontsize=7.5)
        else:
            axes.tick_params(labelleft=False)
            axes.yaxis.offsetText.set_visible(False)
