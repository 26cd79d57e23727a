"""Greedy placement of labels on curves, for diagrams with more colours than a legend could tell apart.

Positions and sizes are fractions of the axes, from 0 to 1 each way.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kinetics_cli.core.lanes import Array
from kinetics_cli.report.figures.annotations import shorten_label

LABEL_POSITIONS = 80  # that are tried along each curve
LABEL_FONT_SIZE = 7.0  # points
CHARACTER_WIDTH = 0.64  # over the size of the font
HALF_LINE_HEIGHT = 0.6  # over the size of the font
POINTS_PER_INCH = 72
AXES_FRACTION = 0.72  # about how much of its place in the figure is left to the axes, each way
CROSSING_PENALTY = 0.25  # another curve through a label counts as much as standing this much lower on its own curve
MIN_LABEL_HEIGHT = 0.055  # on a linear axis, with its margin: a curve below this cannot be told from its neighbours


class _PlacedLabel(NamedTuple):
    x: float
    y: float
    half_width: float


def label_curves(axes: Axes, lines: Mapping[str, Line2D]) -> list[str]:
    """Write each curve's name near its peak, clear of other labels and if possible of other curves.

    The names for which there is no room are returned.
    """
    axes.autoscale_view()
    width, height = _size_in_points(axes)
    half_height = HALF_LINE_HEIGHT * LABEL_FONT_SIZE / height
    floor = MIN_LABEL_HEIGHT if axes.get_yscale() == "linear" else 0.0
    x = np.linspace(0, 1, LABEL_POSITIONS)
    heights = np.array([_curve_heights(axes, line, x) for line in lines.values()])  # (curves, positions)
    is_visible = np.isfinite(heights)
    names = list(lines)

    placed: list[_PlacedLabel] = []
    unplaced = []
    for index in np.argsort(is_visible.sum(axis=1), kind="stable"):  # those with the least choice go first
        name = names[index]
        text = shorten_label(name)
        half_width = (len(text) + 0.5) * CHARACTER_WIDTH * LABEL_FONT_SIZE / width / 2
        y = np.clip(heights[index], half_height, 1 - half_height)

        is_inside = (x > half_width) & (x < 1 - half_width)
        is_free = is_visible[index] & (heights[index] > floor) & is_inside
        for other in placed:
            overlaps_in_x = np.abs(x - other.x) < half_width + other.half_width
            overlaps_in_y = np.abs(y - other.y) < 2 * half_height
            is_free &= ~(overlaps_in_x & overlaps_in_y)
        if not is_free.any():
            unplaced.append(name)
            continue

        crossings = _count_crossings(np.delete(heights, index, 0), x, y, half_width, half_height)
        best = np.where(is_free, CROSSING_PENALTY * crossings - y, np.inf).argmin()
        placed.append(_PlacedLabel(x[best], y[best], half_width))
        axes.text(
            x[best],
            y[best],
            text,
            transform=axes.transAxes,
            color=lines[name].get_color(),
            fontsize=LABEL_FONT_SIZE,
            ha="center",
            va="center",
            bbox={"facecolor": "white", "linewidth": 0, "pad": 0.4, "alpha": 0.9},
            in_layout=False,
        )
    return unplaced


def _size_in_points(axes: Axes) -> Array:
    """An estimate of the width and height of the axes, which are not known until the figure is laid out."""
    figure = axes.figure
    place = axes.get_subplotspec()
    assert isinstance(figure, Figure) and place
    rows, columns = place.get_topmost_subplotspec().get_gridspec().get_geometry()
    size: Array = AXES_FRACTION * np.array(figure.bbox.size) * POINTS_PER_INCH / figure.dpi / (columns, rows)
    if place.get_topmost_subplotspec() != place:  # one of a stack
        size[1] *= place.get_position(figure).height / place.get_topmost_subplotspec().get_position(figure).height
    return size


def _curve_heights(axes: Axes, line: Line2D, positions: Array) -> Array:
    """The height of a curve at each position, or NaN where it is outside the axes."""
    x, y = (axes.transScale + axes.transLimits).transform(line.get_xydata()).T
    order = np.argsort(x, kind="stable")
    heights: Array = np.interp(positions, x[order], y[order], left=np.nan, right=np.nan)
    return np.where((heights > 0) & (heights < 1), heights, np.nan)


def _count_crossings(curves: Array, x: Array, y: Array, half_width: float, half_height: float) -> Array:
    """(positions,): how many of the `curves` (curves, positions) would pass through a label at each (x, y)."""
    is_within_width = np.abs(x[:, None] - x) <= half_width  # (label's position, curve's position)
    is_within_height = np.abs(curves[:, None] - y[:, None]) < half_height  # the same, for each curve
    crosses = (is_within_height & is_within_width).any(axis=2)
    counts: Array = crosses.sum(axis=0)
    return counts
