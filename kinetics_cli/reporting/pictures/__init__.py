"""One figure for each run. Only `--plot` loads this, and matplotlib with it."""

import textwrap
from typing import Any

from matplotlib.figure import Figure

from kinetics_cli.core.details import SolutionDetail
from kinetics_cli.core.results import OK, Results
from kinetics_cli.reporting.pictures.diagrams import extra_panels, solution_panels
from kinetics_cli.reporting.pictures.fits import fit_panels
from kinetics_cli.reporting.pictures.parts import palette_of
from kinetics_cli.reporting.text import printable

STYLE: Any = {
    "text.parse_math": False,  # the user's text stays text
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "svg.hashsalt": "kinetics",
    "pdf.fonttype": 42,
}
PANEL = (4.8, 3.5)  # inches


def draw(results: Results, run: int) -> Figure | None:
    """None for a run with nothing to show."""
    palette = palette_of(results)
    if results.table and isinstance(results.detail, SolutionDetail):
        panels = solution_panels(results.table, results.detail, palette)
    elif results.table and results.table.measured:
        panels = [*fit_panels(results, run, palette), *extra_panels(results, run, palette)]
    else:
        return None
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    down, size = -(-len(panels) // across), 1.3 if len(panels) == 1 else 1.0
    figure = Figure((PANEL[0] * across * size, PANEL[1] * down * size + 0.3), layout="constrained")
    grid = figure.add_gridspec(down, across)
    for index, panel in enumerate(panels):
        panel(figure, grid[divmod(index, across)])
    head, status = results.heads[run], results.status[run]
    title = textwrap.shorten(
        printable(head.titles[0] if head.titles else "") or f"Run {head.number}",
        int(55 * across * size),
        placeholder=" ...",
    )
    figure.suptitle(title + ("" if status == OK else f" ({status.replace('_', ' ')})"), fontsize=10)
    return figure
