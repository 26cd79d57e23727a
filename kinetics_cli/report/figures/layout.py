"""Choose the panels of a figure, and set them out on a page."""

import math
import textwrap
from collections.abc import Collection, Sequence
from functools import partial
from itertools import chain, zip_longest

from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.core.estimates import SD_SUFFIX, Estimate
from kinetics_cli.core.figures import FigureData
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.result_units import common_unit, shown_unit, with_unit
from kinetics_cli.core.wells import Well, plate_of
from kinetics_cli.report.figures.annotations import PanelDrawer
from kinetics_cli.report.figures.colours import OKABE_ITO
from kinetics_cli.report.figures.condition_panels import condition_panels, with_all_conditions
from kinetics_cli.report.figures.diagnostics import frog_panels, profile_panels, residual_map_panels
from kinetics_cli.report.figures.diagrams import diagram_panels
from kinetics_cli.report.figures.fit_panel import draw_fit_panel, residual_axis_limit
from kinetics_cli.report.figures.panel_data import PanelData, split_into_panels, unit_of_series, visible_series
from kinetics_cli.report.figures.plotted_run import PlottedRun
from kinetics_cli.report.figures.small_multiples import SmallPanel, arrange_in_rows, draw_small_multiples
from kinetics_cli.report.rounding import concise, estimate_text
from kinetics_cli.report.text import printable

PANEL_WIDTH = 4.8  # inches
PANEL_HEIGHT = 3.6  # inches
TITLE_HEIGHT = 0.3  # inches
MAX_FULL_PANELS = 48  # each with residuals of its own; more are drawn as small multiples
MAX_VARIANTS_ACROSS = 4  # where each variant has several panels
# A variant whose residuals are more than this many times those of the best would flatten the others' on a common axis.
MAX_SHARED_RESIDUAL_RATIO = 12.0
MAX_ESTIMATES_IN_CAPTION = 6
MAX_ESTIMATES_IN_WELL = 2
TITLE_CHARACTERS_PER_INCH = 12
CAPTION_CHARACTERS_PER_LINE = 58
_NO_BREAK_SPACE = "\u00a0"


def draw_run(run: PlottedRun) -> Figure | None:
    """Draw the figure of one run, or return None if it has nothing to show."""
    data = run.figure_data
    if not data:
        return None
    fits = split_into_panels(data)
    if fits:
        figure = _draw_as_small_multiples(run, data, fits)
        if figure:
            return figure

    others = [*residual_map_panels(data), *diagram_panels(data), *frog_panels(data), *profile_panels(data)]
    compares_variants = len(data.variants) > 1 and 0 < len(fits) <= MAX_FULL_PANELS // MAX_VARIANTS_ACROSS
    if compares_variants:
        drawers, columns = _variant_panels(data)
        all_fit_in_one_row = len(drawers) == columns and len(drawers) + len(others) <= MAX_VARIANTS_ACROSS
        if all_fit_in_one_row:
            columns += len(others)
    else:
        if len(fits) == 1:
            fits = [fits[0]._replace(title=_join_lines(fits[0].title, _caption(run)))]
        columns = _column_count(len(fits) + len(others))
        drawers = _fit_panels(data, fits, columns)
        if _has_conditions(data):
            drawers, columns = _with_condition_panels(data, fits, drawers)
    drawers += others
    if not drawers:
        return None
    return _draw_grid(run, data, drawers, columns)


def draw_plate(runs: Sequence[PlottedRun], wells: Sequence[Well], title: str) -> Figure | None:
    """Draw many runs on one page, each at its well, or in their order if there are no `wells`.

    None is returned if no run has data to show.
    """
    with_data = [run.figure_data for run in runs if run.figure_data and run.figure_data.series]
    if not with_data:
        return None
    units_differ = len(set(map(_units_of_axes, with_data))) > 1
    shared = _shared_units(runs)
    small = [_small_panel(run, "" if wells else run.title, units_differ, shared) for run in runs]
    panels = dict(zip(wells, small, strict=True)) if wells else arrange_in_rows(small)
    title_parts = [_page_title(title, "", 2 * PANEL_WIDTH), *(f"{name} in {unit}" for name, unit in shared.items())]
    title = printable(", ".join(filter(None, title_parts)))
    return draw_small_multiples(with_data[0], panels, title, is_plate=bool(wells), units_differ=units_differ)


def _estimates_in_well(run: PlottedRun) -> dict[str, Estimate]:
    """The rate constant of a KORE run, or all of few estimates. A run that is not ok shows none."""
    estimates = run.estimates()
    if run.header.kind == "kore" and estimates:
        estimates = {"k": estimates["k"]}
    return estimates if len(estimates) <= MAX_ESTIMATES_IN_WELL and not run.bad_status else {}


def _shared_units(runs: Sequence[PlottedRun]) -> dict[str, str]:
    """The units that the estimates have in every well. The title gives those, since a well has little room."""
    named = [(name, each.unit) for run in runs for name, each in _estimates_in_well(run).items()]
    by_name = grouped(named, lambda pair: pair[0])
    units = {name: shown_unit(common_unit(unit for _, unit in pairs)) for name, pairs in by_name.items()}
    return {name: unit for name, unit in units.items() if unit}


def _units_of_axes(data: FigureData) -> tuple[str, str]:
    """The units of y and x, for a run that has one panel."""
    return shown_unit(unit_of_series(data, visible_series(data))), shown_unit(data.x_unit)


def _draw_grid(run: PlottedRun, data: FigureData, drawers: Sequence[PanelDrawer], columns: int) -> Figure:
    """Draw the panels row by row, under the run's title."""
    rows = math.ceil(len(drawers) / columns)
    width, height = _panel_size(data, len(drawers))
    figure = Figure((width * columns, height * rows + TITLE_HEIGHT), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for index, draw_panel in enumerate(drawers):
        draw_panel(figure, grid[divmod(index, columns)])

    # A run from a table is titled with its signal, which the y axis names already.
    title = run.title
    if any(title in (series.signal, data.labels.get(series.signal)) for series in data.series):
        title = run.file_name
    figure.suptitle(_page_title(title, run.bad_status, width * columns), fontsize=10)
    return figure


def _draw_as_small_multiples(run: PlottedRun, data: FigureData, fits: Sequence[PanelData]) -> Figure | None:
    """Draw a run's experiments as small multiples if they are wells or are very many, and otherwise return None."""
    wells = plate_of([panel.title for panel in fits])
    is_called_for = bool(wells) or data.options.layout == "plate" or len(fits) > MAX_FULL_PANELS
    if data.options.layout == "runs" or not is_called_for:
        return None
    title = _page_title(run.title, run.bad_status, 2 * PANEL_WIDTH)
    if wells:
        units = [shown_unit(unit_of_series(data, panel.series)) for panel in fits]
        texts = units if len(set(units)) > 1 else [""] * len(fits)
        by_well = dict(zip(wells, map(SmallPanel, fits, texts), strict=True))
        return draw_small_multiples(data, by_well, title, is_plate=True)
    if len({panel.ylabel for panel in fits}) == 1:
        panels = [SmallPanel(panel, panel.title) for panel in fits]
    else:
        panels = [SmallPanel(panel, f"{panel.ylabel}\n{panel.title}") for panel in fits]
    return draw_small_multiples(data, arrange_in_rows(panels), title, is_plate=False)


def _small_panel(run: PlottedRun, name: str, names_its_units: bool, in_title: Collection[str]) -> SmallPanel:
    """A run as one well of a plate. The estimates that are `in_title` have their units there."""
    data = run.figure_data
    fits = split_into_panels(data) if data else []
    lines = [name]
    if data and data.series and names_its_units:
        lines.append(" against ".join(unit or "?" for unit in _units_of_axes(data)))
    for key, each in _estimates_in_well(run).items():
        lines.append(f"{key} = {concise(each.value, each.stderr)}")
        if key not in in_title:
            lines.append(shown_unit(each.unit))  # on a line of its own, or the edge of the well might cut 1/min to 1/m
    panel = fits[0] if fits else None
    return SmallPanel(panel, "\n".join(lines), run.bad_status)


def _fit_panels(data: FigureData, fits: Sequence[PanelData], columns: int) -> list[PanelDrawer]:
    """The panels of one fit. A legend that serves them all is drawn once, at the end of their first row."""
    share_a_legend = len({tuple(panel.names) for panel in fits}) == 1
    end_of_first_row = min(columns, len(fits)) - 1
    drawers: list[PanelDrawer] = []
    for index, panel in enumerate(fits):
        has_legend = not share_a_legend or index == end_of_first_row
        drawers.append(partial(draw_fit_panel, data, panel, has_legend=has_legend))
    return drawers


def _has_conditions(data: FigureData) -> bool:
    """Whether there are residuals to draw against the conditions of the runs."""
    return any(series.inputs for series in data.series)


def _with_condition_panels(
    data: FigureData, fits: Sequence[PanelData], parity_plots: Sequence[PanelDrawer]
) -> tuple[list[PanelDrawer], int]:
    """Add the residuals against the conditions, and return the panels with the number of columns that they take.

    They stand below their parity plots if those make a short row, and otherwise each beside its own.
    """
    of_conditions = [condition_panels(data, panel) for panel in fits]
    if 1 < len(fits) <= MAX_VARIANTS_ACROSS:
        return [*parity_plots, *chain.from_iterable(zip(*of_conditions, strict=True))], len(fits)
    drawers = []
    for parity_plot, own in zip(parity_plots, of_conditions, strict=True):
        drawers += [parity_plot, *own]
    return drawers, len(drawers) // len(fits) * math.ceil(math.sqrt(len(fits)) / 2)


def _variant_panels(data: FigureData) -> tuple[list[PanelDrawer], int]:
    """The panels that compare variants, and the number of columns that they take.

    Each variant has a column and each signal a row, along which the residuals share one scale. Weighted residuals
    have another unit than plain ones, and so a scale of their own. Below the parity plots of the best, their residuals
    are drawn against the conditions, each on its own scale so that a trend shows.
    """
    by_caption = {}
    for caption, variant in data.variants.items():
        fits = split_into_panels(variant, leader=data)
        if fits:
            by_caption[caption] = fits
    rows = min(len(fits) for fits in by_caption.values())
    if rows == 1:
        captions = list(by_caption)[:MAX_FULL_PANELS]
        has_conditions = any(map(_has_conditions, data.variants.values()))
        columns = min(len(captions), MAX_VARIANTS_ACROSS) if has_conditions else _column_count(len(captions))
    else:
        captions = list(by_caption)[:MAX_VARIANTS_ACROSS]
        columns = len(captions)

    drawers: list[PanelDrawer] = []
    for row in range(rows):
        own_limits = [residual_axis_limit(by_caption[caption][row]) for caption in captions]
        are_weighted = [data.variants[caption].weighted for caption in captions]
        panels = with_all_conditions([by_caption[caption][row] for caption in captions])
        of_fits: list[PanelDrawer] = []
        of_conditions = []
        for index, caption in enumerate(captions):
            alike = [limit for limit, kind in zip(own_limits, are_weighted, strict=True) if kind == are_weighted[index]]
            common_limit = max(limit for limit in alike if limit <= MAX_SHARED_RESIDUAL_RATIO * alike[0])
            limit = max(common_limit, own_limits[index])
            variant = data.variants[caption]
            panel = panels[index]
            titled = panel._replace(title=_join_lines(caption, panel.title))
            has_legend = index == columns - 1
            of_fits.append(partial(draw_fit_panel, variant, titled, has_legend=has_legend, residual_limit=limit))
            of_conditions.append(condition_panels(variant, panel))
        drawers += of_fits[:columns]
        drawers += chain.from_iterable(zip_longest(*of_conditions[:columns], fillvalue=_leave_blank))
        drawers += of_fits[columns:]
    return drawers, columns


def _leave_blank(figure: Figure, place: SubplotSpec) -> None:
    """Stand in for a panel that one variant lacks, so that the others keep their columns."""


def _column_count(panels: int) -> int:
    """Up to three panels stand in one row, and more in a grid that is about square."""
    if panels <= 3:
        return panels
    return math.ceil(math.sqrt(panels))


def _panel_size(data: FigureData, panels: int) -> tuple[float, float]:
    """Each panel's width and height in inches: larger if it is alone or names many curves, smaller among many."""
    if panels == 1:
        factor = 1.25
    elif panels > 9 and not _has_conditions(data):  # theirs are small already
        factor = 0.75
    else:
        factor = 1.0
    species = max((len(diagram.curves) for diagram in data.diagrams if diagram.kind != "values"), default=0)
    if species > len(OKABE_ITO) and panels <= 4:  # they are named on their curves, which takes room
        factor = max(factor, min(1.0 + species / 60, 1.8))
    height = PANEL_HEIGHT * factor
    if data.traces:  # a calorimeter's raw trace stands above its heats
        height *= 1.5
    return PANEL_WIDTH * factor, height


def _page_title(text: str, bad_status: str, inches: float) -> str:
    """The title cut to the width of the page, followed by the status if that is not ok."""
    room = int(TITLE_CHARACTERS_PER_INCH * inches) - len(bad_status)
    title = " ".join(printable(text).split())
    if len(title) > room:
        title = f"{title[: room - 4]} ..."
    if bad_status:
        title += f" ({bad_status})"
    return title


def _of_population(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Leave out each experiment's value of a RANDOM parameter, and then its deviation too if there is no room."""
    random = {name for name in estimates if name + SD_SUFFIX in estimates}
    kept = {name: each for name, each in estimates.items() if name in random or name.partition("@")[0] not in random}
    if len(kept) > MAX_ESTIMATES_IN_CAPTION:
        for name in random:
            del kept[name + SD_SUFFIX]
    return kept


def _caption(run: PlottedRun) -> str:
    """The estimates in a line or two. A fit that is not ok has none, so that no one copies them from its figure."""
    estimates = run.estimates()
    if len(estimates) > MAX_ESTIMATES_IN_CAPTION:
        estimates = _of_population(estimates)
    if run.bad_status or len(estimates) > MAX_ESTIMATES_IN_CAPTION:
        return ""
    unbreakable = [
        with_unit(f"{name} = {estimate_text(entry)}", entry.unit).replace(" ", _NO_BREAK_SPACE)
        for name, entry in estimates.items()
    ]
    caption = textwrap.fill(",  ".join(unbreakable), CAPTION_CHARACTERS_PER_LINE, break_on_hyphens=False)
    return caption.replace(_NO_BREAK_SPACE, " ")


def _join_lines(*lines: str) -> str:
    return "\n".join(line for line in lines if line)
