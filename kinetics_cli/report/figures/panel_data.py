"""Divide the series of a fit among panels, so that every experiment can be seen."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from kinetics_cli.core.figures import FigureData, Series
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.result_units import common_unit, headed
from kinetics_cli.report.figures.colours import (
    BLUE,
    OKABE_ITO,
    Palette,
    categorical_palette,
    figure_palette,
    sequential_palette,
)
from kinetics_cli.report.figures.sizes import MIN_READABLE_SIZE_IN_FAMILY, groups_by_size, peak

MAX_SIGNALS_PER_PANEL = len(OKABE_ITO)
MAX_CONDITIONS_PER_PANEL = 16
MAX_UNORDERED_LEVELS = 3  # so few levels or wavelengths need no scale of colours to show their order
MAX_WAVELENGTH_CHARACTERS = 7  # a longer name is a number at full precision
MIN_SHARED_AXIS_FRACTION = 1 / 12  # a signal that spans less of a common y axis gets an axis of its own
MIN_SIGNAL_TO_NOISE = 10.0  # a curve's range over its typical residual: with less it may be a blank
MIN_EXAMPLE_CHANGE = 0.1  # of the greatest change in a spectrum: a wavelength that changes less is no example of it


class PanelData(NamedTuple):
    """The series that one panel shows, with their names and colours."""

    title: str
    ylabel: str
    series: Sequence[Series]
    names: Sequence[str]  # of each series, in the legend
    colours: Palette  # by those names
    categories: Sequence[str] = ()  # the labels along x, where all the series were measured at one and the same x

    def concatenate(self, field: Literal["x", "observed", "calculated", "residual"]) -> Array:
        """One field of all the series, end to end."""
        return np.concatenate([getattr(series, field) for series in self.series])


def split_into_panels(data: FigureData, leader: FigureData | None = None) -> list[PanelData]:
    """The panels that show a fit's data: those of its ordinary signals, then those of its spectra.

    A variant is divided as its `leader` is, so that their panels can be compared.
    """
    judged = {(each.signal, each.conditions): each for each in (leader or data).series}
    visible = visible_series(data)
    palette = figure_palette(data)
    wavelengths = _example_wavelengths([series for series in visible if series.signal in data.spectrum])
    spectral = [series for series in visible if series.signal in wavelengths]
    ordinary = [series for series in visible if series.signal not in data.spectrum]
    panels = []
    if ordinary:
        as_judged = [judged.get((each.signal, each.conditions), each) for each in ordinary]
        for panel in _group_into_panels(data, palette, ordinary, share_y_axis=_can_share_y_axis(data, as_judged)):
            panels += _split_by_size(data, panel, judged)
    for of_one_unit in grouped(spectral, lambda series: data.units.get(series.signal)).values():
        panels += _group_into_panels(data, palette, of_one_unit, share_y_axis=True)
    return panels


def unit_of_series(data: FigureData, series: Sequence[Series]) -> str | None:
    """The unit of these series, if they all have the same."""
    return common_unit(data.units.get(each.signal) for each in series)


def visible_series(data: FigureData) -> list[Series]:
    """The series of the signals and experiments that the option `show` names. Where it names none, all are kept."""
    names = data.options.show
    of_signals = [series for series in data.series if series.signal in names] or list(data.series)
    return [series for series in of_signals if series.experiment in names] or of_signals


def _group_into_panels(
    data: FigureData, palette: Palette, series: Sequence[Series], share_y_axis: bool
) -> list[PanelData]:
    """Choose between a panel for each experiment and a panel for each signal."""
    by_signal = _by_signal(series)
    curves_per_signal = max(len(group) for group in by_signal.values())
    has_curves = bool(data.xlabel) and any(np.ptp(each.x) for each in series)
    has_too_many_curves = has_curves and curves_per_signal > MAX_CONDITIONS_PER_PANEL
    separates_experiments = has_too_many_curves or data.options.layout == "plate"
    has_many_signals = len(by_signal) > min(curves_per_signal, MAX_UNORDERED_LEVELS)
    is_spectrum = series[0].signal in data.spectrum and has_many_signals
    has_one_curve_for_each_signal = len(by_signal) > 1 and curves_per_signal == 1

    if share_y_axis and (separates_experiments or is_spectrum or has_one_curve_for_each_signal):
        return _panel_per_experiment(data, palette, series)
    if not separates_experiments:
        return _panel_per_signal(data, palette, series)
    panels = []
    for group in by_signal.values():
        panels += _panel_per_experiment(data, palette, group)
    return panels


def _panel_per_experiment(data: FigureData, palette: Palette, series: Sequence[Series]) -> list[PanelData]:
    """A panel for each experiment or level, with a colour for each signal."""
    signals = list(_by_signal(series))
    if signals[0] in data.spectrum:
        signal_colours = sequential_palette(signals)
    else:
        signal_colours = _signal_colours(data, palette, signals)
    legend_names = {signal: _legend_name(data, signal) for signal in signals}
    colours = {legend_names[signal]: signal_colours[signal] for signal in signals}
    ylabel = _ylabel(data, signals)
    panels = []
    for conditions, group in grouped(series, lambda each: each.conditions).items():
        names = [legend_names[each.signal] for each in group]
        panels.append(PanelData(conditions, ylabel, group, names, colours))
    return panels


def _panel_per_signal(data: FigureData, palette: Palette, series: Sequence[Series]) -> list[PanelData]:
    """A panel for each signal, with a colour for each experiment or level."""
    conditions = list(dict.fromkeys(each.conditions for each in series))
    has_levels = any(each.level for each in series)
    max_unordered = MAX_UNORDERED_LEVELS if has_levels else len(OKABE_ITO)
    make_palette = sequential_palette if len(conditions) > max_unordered else categorical_palette
    colours = make_palette(conditions)

    panels = []
    for signal, group in _by_signal(series).items():
        names = [each.conditions for each in group]
        if len(conditions) == 1:
            colours = {names[0]: _signal_colours(data, palette, [signal])[signal]}
        title = names[0] if len(group) == 1 else ""
        panel = PanelData(title, _ylabel(data, [signal]), group, names, colours)
        if len(group) > 1 and not np.ptp(panel.concatenate("x")):
            panel = _as_categories(panel)
        panels.append(panel)
    return panels


def _split_by_size(data: FigureData, panel: PanelData, judged: Mapping[tuple[str, str], Series]) -> list[PanelData]:
    """Give a panel of their own to curves of one signal that lie decades below the others, unless they are blanks."""
    is_family = len(_by_signal(panel.series)) == 1 and all(each.curve for each in panel.series)
    if not is_family or data.options.yscale or data.options.layout:
        return [panel]
    sizes = {name: peak(each.observed) for name, each in zip(panel.names, panel.series, strict=True)}
    largest = max(sizes.values())
    for name, own in zip(panel.names, panel.series, strict=True):
        series = judged.get((own.signal, own.conditions), own)
        noise = _typical_size(series.observed - series.calculated)
        if not _finite_range(series.calculated) > MIN_SIGNAL_TO_NOISE * noise:
            sizes[name] = largest
    groups = groups_by_size(sizes, MIN_READABLE_SIZE_IN_FAMILY)
    if len(groups) == 1:
        return [panel]
    panels = []
    for names in groups:
        kept = [each for name, each in zip(panel.names, panel.series, strict=True) if name in names]
        panels.append(panel._replace(title=names[0] if len(names) == 1 else "", series=kept, names=names))
    return panels


def _typical_size(values: Array) -> float:
    """The root mean square of the finite values, or zero if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if len(finite) else 0.0


def _as_categories(panel: PanelData) -> PanelData:
    """Set series side by side that would otherwise all stand on one vertical line."""
    moved = []
    for position, series in enumerate(panel.series):
        x = np.full(len(series.x), float(position))
        moved.append(series._replace(x=x, curve=None, band=None, omitted=None))
    return PanelData("", panel.ylabel, moved, names=[""] * len(moved), colours={"": BLUE}, categories=panel.names)


def _by_signal(series: Sequence[Series]) -> dict[str, list[Series]]:
    return grouped(series, lambda each: each.signal)


def _finite_range(values: Array) -> float:
    """The largest finite value less the smallest, or zero if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if len(finite) else 0.0


def _example_wavelengths(series: Sequence[Series]) -> list[str]:
    """As many wavelengths as a panel can show, evenly spaced over the part of the spectrum that changes."""
    by_signal = _by_signal(series)
    if len(by_signal) <= MAX_SIGNALS_PER_PANEL:
        return list(by_signal)
    changes = {}
    for wavelength, group in by_signal.items():
        changes[wavelength] = max(_finite_range(each.calculated) for each in group)
    ascending = sorted(changes.values())
    threshold = min(MIN_EXAMPLE_CHANGE * ascending[-1], ascending[-MAX_SIGNALS_PER_PANEL])
    changing = [wavelength for wavelength, change in changes.items() if change >= threshold]
    chosen = np.linspace(0, len(changing) - 1, MAX_SIGNALS_PER_PANEL).round().astype(int)
    return [changing[index] for index in chosen]


def _can_share_y_axis(data: FigureData, series: Sequence[Series]) -> bool:
    """Whether the signals are few and in one unit, and none would look flat beside the others, nor would its residuals.

    Each has its own parity plot, where there is no curve to tell them apart by.
    """
    if len({data.units.get(each.signal) for each in series}) > 1:
        return False
    observed = []
    residuals = []
    for group in _by_signal(series).values():
        observed.append(np.concatenate([each.observed for each in group]))
        residuals.append(_typical_size(np.concatenate([each.residual for each in group])))
    if len(observed) > (MAX_SIGNALS_PER_PANEL if data.xlabel else 1):
        return False
    if min(residuals) < MIN_SHARED_AXIS_FRACTION * max(residuals):
        return False
    smallest_range = min(_finite_range(values) for values in observed)
    return smallest_range >= MIN_SHARED_AXIS_FRACTION * _finite_range(np.concatenate(observed))


def _ylabel(data: FigureData, signals: Sequence[str]) -> str:
    """The label of one signal; or for several a general word, with their unit if they all have the same."""
    if data.options.ylabel:
        return data.options.ylabel
    if len(signals) == 1:
        return data.labels.get(signals[0], signals[0])
    quantity = "signal" if signals[0] in data.spectrum else "observed"
    return headed(quantity, common_unit(map(data.units.get, signals)))


def _signal_colours(data: FigureData, palette: Palette, signals: Sequence[str]) -> Palette:
    """A species keeps its colour. Other signals keep clear of the species' colours, while there are enough."""
    includes_species = any(not diagram.curves.keys().isdisjoint(signals) for diagram in data.diagrams)
    has_enough_colours = 1 < len(signals) <= len(palette) <= len(OKABE_ITO)
    if includes_species or has_enough_colours:
        return palette
    return categorical_palette(signals)


def _legend_name(data: FigureData, signal: str) -> str:
    """The name of a signal, rounded if it is a wavelength with many digits."""
    wavelength = data.spectrum.get(signal, np.nan)
    if len(signal) > MAX_WAVELENGTH_CHARACTERS and np.isfinite(wavelength):
        return f"{wavelength:.5g}"
    return signal
