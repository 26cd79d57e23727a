"""Species diagrams, spectra, profiles, and the frog's leaps."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.core.details import PointTable, SolutionDetail
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Results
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

MOST_PROFILES = 9
MOST_EXPERIMENTS = 6
MOST_BARS = 40
DECADES = 12  # shown in a logarithmic species diagram


def _lines(
    x: Array,
    curves: Mapping[str, Array],
    labels: tuple[str, str, str],
    in_logs: bool,
    palette: Palette,
    figure: Figure,
    place: SubplotSpec,
) -> None:
    axes, order = figure.add_subplot(place), np.argsort(x, kind="stable")
    curves = {name: np.where(each > 0, each, np.nan) if in_logs else each for name, each in curves.items()}
    entries = [
        (axes.plot(x[order], each[order], color=palette.get(name, "0.25"))[0], name) for name, each in curves.items()
    ]
    every = np.concatenate(list(curves.values()))
    if in_logs and np.isfinite(every).any():
        logarithmic(axes, "y")
        axes.set_ylim(max(np.nanmin(every), np.nanmax(every) * 10.0**-DECADES) / 2, np.nanmax(every) * 2)
    if is_geometric(x):
        logarithmic(axes, "x")
    axes.set(
        xlabel=printable(labels[0]),
        ylabel=printable(labels[1] if len(curves) > 1 else f"{labels[1]} of {next(iter(curves))}"),
    )
    axes.set_title(printable(labels[2]), fontsize=8, color="0.25")
    legend(axes, entries)


def _species(x: Array, amounts: Mapping[str, Array], abscissa: str, title: str, palette: Palette) -> Panel:
    """In logarithms, unless every species would show on a plain axis."""
    peaks = [peak for each in amounts.values() if (peak := np.nan_to_num(np.abs(each)).max()) > 0] or [1.0]
    negative = any((each < -1e-6 * max(peaks)).any() for each in amounts.values())
    return partial(
        _lines, x, amounts, (abscissa, "concentration", title), max(peaks) > 50 * min(peaks) and not negative, palette
    )


def _bars(logs: Mapping[str, Array], figure: Figure, place: SubplotSpec) -> None:
    axes = figure.add_subplot(place)
    present = sorted(((float(each[0]), name) for name, each in logs.items() if np.isfinite(each[0])), reverse=True)[
        :MOST_BARS
    ]
    axes.plot([value for value, _ in present], range(len(present)), "o", color=colours(1)[0], markersize=5)
    axes.set_yticks(range(len(present)), [printable(name) for _, name in present])
    axes.grid(axis="y", color="0.9")
    axes.invert_yaxis()
    axes.set_xlabel("log10 concentration")


def solution_panels(table: PointTable, detail: SolutionDetail, palette: Palette) -> list[Panel]:
    amounts, signals = detail.concentrations, dict(detail.signals)
    count = len(next(iter({**amounts, **signals}.values())))
    if count == 1 and detail.logarithms:
        return [partial(_bars, detail.logarithms)]
    inputs = {name: column[0] for name, column in table.inputs.items()}
    abscissa = max(inputs, key=lambda name: len(np.unique(inputs[name])), default="point")
    x = inputs.get(abscissa, np.arange(1.0, count + 1))
    labels = np.asarray(table.experiment[0] if table.experiment is not None and inputs else [""] * count)
    for name, values in inputs.items():  # a grid of sweeps gets a panel for each value of the others
        if name != abscissa and 1 < len(np.unique(values)) <= count / len(np.unique(x)):
            labels = np.array(
                [f"{label} {name} = {value:g}".strip() for label, value in zip(labels, values, strict=True)]
            )
    panels = []
    for label in list(dict.fromkeys(labels.tolist()))[:MOST_EXPERIMENTS]:
        own = labels == label
        # An imposed species, or one in great excess, would flatten all the others.
        shown = {name: each[own] for name, each in amounts.items() if name not in detail.imposed}
        panels += [_species(x[own], shown, abscissa, label, palette)] if shown else []
        others = signals | ({"pH": detail.acidity} if detail.acidity is not None and abscissa != "pH" else {})
        panels += [
            partial(_lines, x[own], {name: each[own]}, (abscissa, "value", label), False, palette)
            for name, each in list(others.items())[:2]
        ]
    return panels


def _profile(name: str, best: float, path: Array, figure: Figure, place: SubplotSpec) -> None:
    axes = figure.add_subplot(place)
    path = np.vstack([[best, 0.0], path[np.isfinite(path).all(axis=1) & (path[:, 1] < 2)]])
    path = path[np.argsort(path[:, 0])]
    axes.plot(path[:, 0], path[:, 1], "o-", color=colours(1)[0])
    axes.axhline(1, color=GREY, linestyle="--")
    if path[0, 0] > 0 and path[-1, 0] > 30 * path[0, 0]:
        logarithmic(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=printable(name), ylabel="profile |t|, over its 95% value", ylim=(0, None))


def _leaps(trace: Mapping[str, Any], figure: Figure, place: SubplotSpec) -> None:
    """Figure 9-1 of the Hougen-Watson thesis: the passes made from the final point."""
    moves = [index for index, each in enumerate(trace["passes"]) if each["chosen"] is not None]
    passes, axes = trace["passes"][max(moves, default=-1) + 1 :], figure.add_subplot(place)
    entries = []
    for index, (name, colour) in enumerate(zip(trace["names"], colours(len(trace["names"])), strict=True)):
        for way, dashes in ((0, "-"), (1, "--")):
            own = [each for each in passes if not way or each["range"] < 100]
            (line,) = axes.plot(
                [each["range"] for each in own],
                [each["sums_of_squares"][2 * index + way] for each in own],
                dashes,
                color=colour,
            )
            entries += [(line, name)] * (not way)
    if passes:
        logarithmic(axes, "x")
        logarithmic(axes, "y")
    axes.set(xlabel="change in one parameter, % (dashed: down)", ylabel="sum of squares")
    legend(axes, entries)


def _axis_of(columns: Sequence[str]) -> "Array | None":
    numbers = [re.search(r"\d+(\.\d+)?", name) for name in columns]
    return np.array([float(each[0]) for each in numbers if each]) if all(numbers) and len(columns) > 2 else None


def _spectrum_panels(results: Results, run: int, palette: Palette) -> list[Panel]:
    absorbing = [each for each in spectra_of(results) if each.kind == "absorbance"]
    columns = [column for each in absorbing for column in each.coefficients]
    wavelengths = _axis_of(columns)
    if wavelengths is None or results.parameters is None:
        return []
    values = dict(zip(results.parameters.names, results.parameters.value[run], strict=True))
    curves = {species: np.full(len(columns), np.nan) for each in absorbing for species in each.species}
    rows = [(each.species, names) for each in absorbing for names in each.coefficients.values()]
    for at, (species, names) in enumerate(rows):
        for own, name in zip(species, names, strict=True):
            curves[own][at] = values[name]
    return [partial(_lines, wavelengths, curves, ("wavelength", "absorptivity", ""), False, palette)]


def extra_panels(results: Results, run: int, palette: Palette) -> list[Panel]:
    picture, panels = picture_of(results), list[Panel]()
    if picture.species and picture.species.amounts:
        experiment, x, amounts = picture.species
        several = results.table and results.table.experiment is not None
        own = {name: values[run] for name, values in amounts.items()}
        panels.append(_species(x, own, picture.abscissa, f"experiment {experiment}" if several else "", palette))
    panels += _spectrum_panels(results, run, palette)
    panels += [partial(_leaps, stage) for stage in picture.leaps]
    return panels + [partial(_profile, *each) for each in picture.profiles.get(run, ())[:MOST_PROFILES]]
