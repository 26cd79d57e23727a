"""What all panels share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.core.details import FitDetail, Picture, SolutionDetail, Spectra
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Results
from kinetics_cli.reporting.text import printable

Panel = Callable[[Figure, SubplotSpec], None]
Palette = Mapping[str, Any]  # the colour of each species and signal, the same in every panel

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "0.7"
MOST_IN_LEGEND = 14


def colours(count: int) -> Sequence[Any]:
    return _DISTINCT[:count] if count <= len(_DISTINCT) else list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def picture_of(results: Results) -> Picture:
    """Where a program has worked out nothing more, the points are drawn along its first input."""
    if results.detail and results.detail.picture:
        return results.detail.picture
    return Picture(next(iter(results.table.inputs), "") if results.table else "")


def spectra_of(results: Results) -> Sequence[Spectra]:
    return results.detail.spectra if isinstance(results.detail, FitDetail) else ()


def palette_of(results: Results) -> Palette:
    names = list(results.detail.concentrations) if isinstance(results.detail, SolutionDetail) else []
    if species := picture_of(results).species:
        names += species.amounts
    spectral = set[str]()
    for spectra in spectra_of(results):
        names += spectra.species
        spectral.update(spectra.coefficients)
    if results.table and results.table.signal is not None:
        names += [name for name in dict.fromkeys(results.table.signal[0]) if name not in spectral]
    distinct = list(dict.fromkeys(names))
    return dict(zip(distinct, colours(len(distinct)), strict=True))


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Labels are handed over, so that one which starts with an underscore is not dropped."""
    if 1 < len(entries) <= MOST_IN_LEGEND:
        axes.legend(
            [handle for handle, _ in entries],
            [printable(label) for _, label in entries],
            loc="upper left",
            bbox_to_anchor=(1, 1),
            borderaxespad=0.2,
            handlelength=1.2,
        )


def logarithmic(axes: Axes, which: str) -> None:
    """With plain tick labels, since mathematical text is switched off."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def is_geometric(x: Array) -> bool:
    known = np.unique(x[np.isfinite(x)])
    return bool(
        len(known) > 3 and known[0] > 0 and known[-1] > 100 * known[0] and np.quantile(known, 0.25) < 0.04 * known[-1]
    )
