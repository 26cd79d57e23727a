"""Data, curve and residuals."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.core.details import Curve, SetAside
from kinetics_cli.core.lanes import Array, of_run
from kinetics_cli.core.results import Record, Results
from kinetics_cli.reporting.page import general
from kinetics_cli.reporting.pictures.parts import (
    GREY,
    Palette,
    Panel,
    colours,
    is_geometric,
    legend,
    logarithmic,
    picture_of,
    spectra_of,
)
from kinetics_cli.reporting.text import printable

MOST_PANELS, MOST_SIGNALS = 6, 7
MOST_MARKERS = 5000  # past it, points are drawn as dots and in pixels, or a vector file would be huge
VISIBLE = 1e-3  # of the height of the data
UNLIKE = 30.0  # signals that differ in size by this do not share an axis
_RINGS = {"markerfacecolor": "none", "markeredgewidth": 0.8}
_DOTS = {"markersize": 2.4, "markeredgewidth": 0, "alpha": 0.3, "rasterized": True}  # wider than the curve, and paler


class _Points:
    """Of one run. Every array is (points,)."""

    def __init__(self, results: Results, run: int, palette: Palette) -> None:
        table, detail = results.table, results.detail
        assert table and table.measured and detail
        self.results, self.run, self.palette, self.picture = results, run, palette, picture_of(results)
        self.observed, self.calculated, self.residual = (of_run(column, run) for column in table.measured)
        self.signal = self._labels(table.signal, detail.signal)
        self.experiment = self._labels(table.experiment, detail.experiment)
        self.set_aside: Sequence[SetAside] = of_run(detail.set_aside, run)
        self.abscissa = self.picture.abscissa
        self.x = of_run(table.inputs[self.abscissa], run) if self.abscissa else self.calculated
        if not self.abscissa and not np.isfinite(self.calculated).all():  # a failed fit has data all the same
            self.abscissa, self.x = "point", np.arange(1.0, len(self.observed) + 1)

    def _labels(self, column: "Array | None", only: Sequence[str]) -> Array:
        if column is None:
            return np.full(len(self.observed), of_run(only, self.run), object)
        return np.asarray(of_run(column, self.run))

    def _smooth(self, experiment: str, signal: str) -> Curve | None:
        curves = self.picture.curves
        return next(iter(curves.values())) if len(curves) == 1 else curves.get((experiment or "1", signal))

    def band(self, experiment: str, signal: str, own: Array) -> tuple[Array, Array, Array] | None:
        """Along the smooth curve if it has one, and else from point to point."""
        assert self.results.table
        if (found := self._smooth(experiment, signal)) and found.half_band is not None:
            y, half = found.y[self.run], found.half_band[self.run]
            return of_run(found.x, self.run), y - half, y + half
        if "band_low" not in (further := self.results.table.further):
            return None
        order = np.flatnonzero(own)[np.argsort(self.x[own], kind="stable")]
        return self.x[order], further["band_low"][self.run, order], further["band_high"][self.run, order]

    def curve(self, experiment: str, signal: str, own: Array) -> tuple[Array, Array]:
        """Through every calculated value, and between them along the model's smooth curve, if that agrees."""
        x, y = self.x[own], self.calculated[own]
        if found := self._smooth(experiment, signal):
            smooth_x, smooth_y = of_run(found.x, self.run), found.y[self.run]
            gaps = np.abs(np.interp(x, smooth_x, smooth_y) - y)[np.isin(x, smooth_x)]
            if not (gaps > VISIBLE * np.ptp(np.append(y, self.observed[own]))).any():
                between = ~np.isin(smooth_x, x)
                x, y = np.append(x, smooth_x[between]), np.append(y, smooth_y[between])
        order = np.argsort(x, kind="stable")
        return x[order], y[order]

    def omitted(self, signals: Sequence[str]) -> Iterator[tuple[Array, Array]]:
        for signal, inputs, observed in self.set_aside:
            if self.abscissa in inputs and (signal is None or signal in signals):
                yield inputs[self.abscissa], observed


def _caption(results: Results, run: int) -> str:
    entries = results.parameters.record(run) if results.parameters else {}
    shown = [
        f"{name} = {general(entry['value'], 4)} \u00b1 {general(entry['stderr'], 2, '?')}"
        for name, entry in entries.items()
    ]
    return printable(",  ".join(shown)) if len(shown) <= 3 else ""


def _panel(points: _Points, signals: Sequence[str], alone: bool, figure: Figure, place: SubplotSpec) -> None:
    grid = place.subgridspec(2, 1, height_ratios=(3.2, 1), hspace=0.02)
    top = figure.add_subplot(grid[0])
    bottom = figure.add_subplot(grid[1], sharex=top)
    top.tick_params(labelbottom=False)
    x, here = points.x, np.isin(points.signal, signals)
    series = list(dict.fromkeys(zip(points.experiment[here], points.signal[here], strict=True)))
    key = 0 if len(signals) == 1 and len(series) > 1 else 1  # colours tell experiments apart, or else signals
    labels = list(dict.fromkeys(each[key] for each in series))
    palette, entries, many = dict(zip(labels, colours(len(labels)), strict=True)), {}, bool(here.sum() > MOST_MARKERS)
    if key and all(label in points.palette for label in labels):
        palette = {label: points.palette[label] for label in labels}
    style: Record = {
        "marker": "o",
        "linestyle": "",
    }
    style |= _DOTS if many else _RINGS
    for omitted in points.omitted(signals):
        top.plot(*omitted, color=GREY, marker="x", linestyle="", markeredgewidth=0.8)
    for experiment, signal in series:
        own, colour = (
            (points.experiment == experiment) & (points.signal == signal),
            palette[(experiment, signal)[key]],
        )
        (entries[(experiment, signal)[key]],) = top.plot(x[own], points.observed[own], color=colour, **style)
        bottom.plot(x[own], points.residual[own], color=colour, **style)
        if points.abscissa and (band := points.band(experiment, signal, own)):
            top.fill_between(*band, color=colour, alpha=0.2, linewidth=0)
        if points.abscissa:
            top.plot(
                *points.curve(experiment, signal, own),
                color="black" if many else colour,
                zorder=3,
                linewidth=0.6 if many else None,
            )
    if not points.abscissa and np.isfinite(x[here]).any():  # with several inputs, observed against calculated
        top.axline((float(np.nanmean(x[here])),) * 2, slope=1, color="0.3", linewidth=0.8)
    if is_geometric(x[here]) and points.abscissa:
        logarithmic(bottom, "x")
    bottom.axhline(0, color="0.3", linewidth=0.6)
    top.set_ylabel(printable(signals[0]) if len(signals) == 1 and signals[0] else "observed")
    bottom.set(xlabel=printable(points.abscissa or "calculated"), ylabel="residual")
    figure.align_ylabels([top, bottom])
    if alone:
        top.set_title(_caption(points.results, points.run), fontsize=8, color="0.25")
    legend(top, [(handle, label) for label, handle in entries.items()])


def fit_panels(results: Results, run: int, palette: Palette) -> list[Panel]:
    points = _Points(results, run, palette)
    spectra = [list(each.coefficients) for each in spectra_of(results)]
    sizes = {
        signal: float(np.abs(points.observed[points.signal == signal]).max()) for signal in dict.fromkeys(points.signal)
    }
    # Of a whole spectrum, a few wavelengths spread over it.
    groups = [
        [each[index] for index in np.unique(np.linspace(0, len(each) - 1, MOST_SIGNALS).round().astype(int))]
        for each in spectra
    ]
    others = [signal for signal in sizes if not any(signal in each for each in spectra)]
    alike = others and max(sizes[each] for each in others) <= UNLIKE * min(sizes[each] for each in others)
    together = len(others) > MOST_PANELS or (alike and len(set(points.experiment)) == 1)
    groups = [*([others] if together else [[each] for each in others]), *groups]
    if len(groups) > MOST_PANELS:
        groups[MOST_PANELS - 1 :] = [[signal for group in groups[MOST_PANELS - 1 :] for signal in group]]
    return [partial(_panel, points, signals, len(groups) == 1) for signals in groups]
