"""Small multiples: one page of small panels, for a plate as it was laid out or for very many experiments."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from kinetics_cli.core.figures import FigureData, Series
from kinetics_cli.core.wells import ROW_LETTERS, Well
from kinetics_cli.report.figures.annotations import add_legend, shorten_label
from kinetics_cli.report.figures.colours import DARK_GREY, VERMILION
from kinetics_cli.report.figures.fit_panel import (
    MAX_VECTOR_POINTS,
    choose_y_scale,
    draw_omitted_points,
    draw_series,
    point_style,
    residual_axis_limit,
    residual_label,
    set_axis_limits,
    x_label,
)
from kinetics_cli.report.figures.panel_data import PanelData
from kinetics_cli.report.figures.scales import LINEAR_SCALE, choose_x_axis, set_scale
from kinetics_cli.report.text import printable

# Lengths on the page, in inches. The grid of panels stands above one wide panel with all their residuals.
PREFERRED_GRID_WIDTH = 11.0
MIN_CELL_WIDTH = 0.62
MAX_CELL_WIDTH = 2.2
LEFT_MARGIN = 0.95
RIGHT_MARGIN = 0.45
TOP_MARGIN = 0.7
BOTTOM_MARGIN = 0.55
RESIDUALS_HEIGHT = 1.0
SPACE_ABOVE_RESIDUALS = 0.65
LEGEND_WIDTH = 1.2
GRID_BOTTOM = BOTTOM_MARGIN + RESIDUALS_HEIGHT + SPACE_ABOVE_RESIDUALS

CELL_ASPECT = 0.8  # its height over its width
CELL_GAP = 0.06  # the fraction of a cell that parts its panel from the next
COLUMNS_PER_ROW = 1.5  # of a grid that is not a plate
MAX_CELL_FONT_SIZE = 7.5  # points
FONT_SIZE_PER_INCH = 6.8  # points, for each inch of a cell's width
DOT_SIZE_PER_INCH = 2.4  # the same
LINE_HEIGHT_PER_POINT = 1.4 / 72  # inches, for each point of the font's size
MAX_TEXT_FRACTION = 0.5  # of a panel's height is kept free of data for its text
IN_OWN_UNITS = "each in the units that its panel names"
_SMALL_DOTS = {"linestyle": "", "markeredgewidth": 0, "alpha": 0.75}


class SmallPanel(NamedTuple):
    """One well or experiment, with the text in its corner."""

    data: PanelData | None  # None if its run has nothing to show
    text: str
    bad_status: str = ""

    @property
    def lines(self) -> list[str]:
        """The lines of its text, followed by the status if that is not ok."""
        lines = [*self.text.split("\n"), self.bad_status]
        return [shorten_label(line) for line in lines if line]


def arrange_in_rows(panels: Sequence[SmallPanel]) -> dict[Well, SmallPanel]:
    """Give panels that are not wells their places, row by row, in a grid that is wider than it is tall."""
    columns = math.ceil(math.sqrt(COLUMNS_PER_ROW * len(panels)))
    return {Well(*divmod(index, columns)): panel for index, panel in enumerate(panels)}


def draw_small_multiples(
    data: FigureData, panels: Mapping[Well, SmallPanel], title: str, is_plate: bool, units_differ: bool = False
) -> Figure:
    """Draw the panels on one page, on common scales if they show the same signals.

    `data` is that of any one of them. A plate has its rows and columns headed with their letters and numbers.
    If their `units_differ`, the text of each names its own, and no axis claims one for all.
    """
    page = _SmallMultiplesPage(data, panels, units_differ)
    wells = sorted(panels)
    leftmost_column: dict[int, int] = {}  # by row
    lowest_row: dict[int, int] = {}  # by column
    for well in wells:
        leftmost_column.setdefault(well.row, well.column)
        lowest_row[well.column] = well.row
    for well in wells:
        has_x_ticks = lowest_row[well.column] == well.row
        has_y_ticks = leftmost_column[well.row] == well.column
        page.draw_panel(well, panels[well], has_x_ticks, has_y_ticks)
    if is_plate:
        page.write_plate_headings()
    page.write_axis_labels()
    page.draw_residuals()
    page.figure.suptitle(title, fontsize=10, y=1 - 0.12 / page.height)
    return page.figure


def _pool(panels: Sequence[PanelData]) -> PanelData:
    """The series of all the panels, as if they stood in one."""
    series: list[Series] = []
    names: list[str] = []
    colours = {}
    for panel in panels:
        series += panel.series
        names += panel.names
        for name in panel.names:
            colours[name] = panel.colours[name]
    return PanelData("", panels[0].ylabel, series, names, colours)


class _SmallMultiplesPage:
    """The figure and its geometry. Coordinates are in inches from the lower left corner."""

    def __init__(self, data: FigureData, panels: Mapping[Well, SmallPanel], units_differ: bool) -> None:
        with_data = [panel.data for panel in panels.values() if panel.data]
        if units_differ:
            data = data._replace(xlabel=IN_OWN_UNITS, units={}, options=data.options._replace(xlabel=""))
        self.data = data
        self.pooled = _pool(with_data)
        self.shares_scales = len({panel.ylabel for panel in with_data}) == 1 and not units_differ
        self.x_axis = choose_x_axis(data, self.pooled.concatenate("x"), x_label(data, self.pooled.series))
        self.y_scale = choose_y_scale(data, self.pooled)
        self.has_legend = self.shares_scales and len(self.pooled.colours) > 1 and len(with_data[0].series) > 1
        self._shared_limits: dict[str, tuple[float, float]] = {}  # found when the first panel is drawn

        rows = [well.row for well in panels]
        columns = [well.column for well in panels]
        self.rows = range(min(rows), max(rows) + 1)
        self.columns = range(min(columns), max(columns) + 1)
        self.cell_width = min(max(PREFERRED_GRID_WIDTH / len(self.columns), MIN_CELL_WIDTH), MAX_CELL_WIDTH)
        self.cell_height = CELL_ASPECT * self.cell_width
        self.grid_width = self.cell_width * len(self.columns)
        self.grid_height = self.cell_height * len(self.rows)
        self.width = LEFT_MARGIN + self.grid_width + RIGHT_MARGIN
        if self.has_legend:
            self.width += LEGEND_WIDTH
        self.height = GRID_BOTTOM + self.grid_height + TOP_MARGIN
        self.figure = Figure((self.width, self.height))

        self.font_size = min(MAX_CELL_FONT_SIZE, FONT_SIZE_PER_INCH * self.cell_width)
        text_lines = max(len(panel.lines) for panel in panels.values())
        text_height = text_lines * LINE_HEIGHT_PER_POINT * self.font_size
        self.text_fraction = min(MAX_TEXT_FRACTION, text_height / self.cell_height)

    def draw_panel(self, well: Well, panel: SmallPanel, has_x_ticks: bool, has_y_ticks: bool) -> None:
        """Draw one panel in its cell. That of a run which is not ok has a coloured frame and text."""
        left, bottom = self._lower_left_corner(well.row, well.column)
        axes = self._add_axes(left, bottom, (1 - CELL_GAP) * self.cell_width, (1 - CELL_GAP) * self.cell_height)
        set_scale(axes, "y", self.y_scale)
        if not self.shares_scales and panel.data:
            self._set_limits(axes, panel.data)
        elif self._shared_limits:
            axes.set(**self._shared_limits)
        else:
            self._set_limits(axes, self.pooled)
            self._shared_limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        self._set_ticks(axes.xaxis, has_x_ticks)
        self._set_ticks(axes.yaxis, has_y_ticks)
        axes.tick_params(labelsize=6, length=2, pad=1.5)
        frame_colour = VERMILION if panel.bad_status else "0.6"
        axes.spines[:].set(visible=True, linewidth=0.5, color=frame_colour)

        if panel.data:
            is_rasterized = len(panel.data.concatenate("x")) > MAX_VECTOR_POINTS
            style = _SMALL_DOTS | {"markersize": DOT_SIZE_PER_INCH * self.cell_width, "rasterized": is_rasterized}
            draw_series(self.data, axes, panel.data, style)
            draw_omitted_points(axes, panel.data)
        text_colour = VERMILION if panel.bad_status else DARK_GREY
        font = {"fontsize": self.font_size, "color": text_colour, "va": "top"}
        axes.text(0.03, 0.97, "\n".join(panel.lines), font, transform=axes.transAxes, clip_on=True)

    def write_plate_headings(self) -> None:
        """Write the numbers of the columns above the grid, and the letters of the rows to its right."""
        to_middle = (1 - CELL_GAP) / 2
        for column in self.columns:
            x, y = self._lower_left_corner(self.rows[0] - 1, column + to_middle)
            self._write(x, y + 0.08, str(column + 1))
        for row in self.rows:
            x, y = self._lower_left_corner(row - to_middle, self.columns[-1] + 1)
            self._write(x + 0.12, y, ROW_LETTERS[row])

    def write_axis_labels(self) -> None:
        """Label the two axes once for the whole grid."""
        ylabel = printable(self.pooled.ylabel) if self.shares_scales else "each on its own scale"
        self._write(0.25, GRID_BOTTOM + self.grid_height / 2, ylabel, rotation=90)
        self._write(LEFT_MARGIN + self.grid_width / 2, GRID_BOTTOM - 0.35, self.x_axis.label)

    def draw_residuals(self) -> None:
        """Draw the residuals of all the panels below the grid, with the legend beside them."""
        width = self.grid_width - CELL_GAP * self.cell_width
        axes = self._add_axes(LEFT_MARGIN, BOTTOM_MARGIN, width, RESIDUALS_HEIGHT)
        set_scale(axes, "y", LINEAR_SCALE)
        x = self.pooled.concatenate("x")
        axes.plot(x, self.pooled.concatenate("residual"), color=DARK_GREY, marker="o", **point_style(len(x)))
        axes.axhline(0, color=DARK_GREY, linewidth=0.6)
        limit = residual_axis_limit(self.pooled)
        if limit:
            axes.set_ylim(-limit, limit)
        axes.set(xlabel=self.x_axis.label, ylabel=residual_label(self.data, self.pooled.series))
        if self.has_legend:
            handles = {name: axes.plot([], [], "o", color=colour)[0] for name, colour in self.pooled.colours.items()}
            add_legend(axes, handles)

    def _lower_left_corner(self, row: float, column: float) -> tuple[float, float]:
        x = LEFT_MARGIN + (column - self.columns[0]) * self.cell_width
        y = GRID_BOTTOM + (self.rows[-1] - row) * self.cell_height
        return x, y

    def _add_axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        rectangle = (left / self.width, bottom / self.height, width / self.width, height / self.height)
        axes = self.figure.add_axes(rectangle)
        set_scale(axes, "x", self.x_axis.scale)
        return axes

    def _write(self, x: float, y: float, text: str, rotation: float = 0) -> None:
        self.figure.text(x / self.width, y / self.height, text, ha="center", va="center", rotation=rotation)

    def _set_limits(self, axes: Axes, panel: PanelData) -> None:
        """Make the axes hold the data, with room above them for the text."""
        set_axis_limits(axes, panel)
        transform = axes.yaxis.get_transform()
        low, high = transform.transform(np.array(axes.get_ylim()))
        top = low + (high - low) / (1 - self.text_fraction)
        axes.set_ylim(top=transform.inverted().transform(np.array([top]))[0])

    def _set_ticks(self, axis: Axis, is_at_the_edge: bool) -> None:
        """Only the panels at the edge of the grid have ticks, and only if those hold for all."""
        axis.set_minor_locator(NullLocator())
        if not (is_at_the_edge and self.shares_scales):
            axis.set_major_locator(NullLocator())
        elif axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(3, prune="upper"))
        axis.offsetText.set_fontsize(6)
