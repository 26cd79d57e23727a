"""Draw `FigureData` with matplotlib: one figure for each run, or for each plate.

Only `--plot` loads this package, and matplotlib with it. `layout.py` is its entry point. It chooses the panels, which
`fit_panel.py`, `condition_panels.py`, `diagrams.py` and `diagnostics.py` draw, or hands a plate to
`small_multiples.py`.
"""

from typing import Any

# matplotlib's rcParams, which must be in force while a figure is drawn and saved.
STYLE: Any = {
    "text.parse_math": False,  # the user's text stays text
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "kinetics",
    "pdf.fonttype": 42,
}
