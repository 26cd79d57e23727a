"""The text around a panel: its title, legend and footnote."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from kinetics_cli.report.figures.colours import DARK_GREY
from kinetics_cli.report.text import printable

PanelDrawer = Callable[[Figure, SubplotSpec], None]  # draws one panel at a place in a figure

MAX_LABEL_CHARACTERS = 40  # in a legend or on a curve
LABEL_TAIL_CHARACTERS = 9  # of a longer label, so many are kept from its end
MAX_LEGEND_ROWS = 16


def shorten_label(label: str) -> str:
    """Make a label printable, and cut out its middle if it is too long."""
    label = printable(label)
    if len(label) <= MAX_LABEL_CHARACTERS:
        return label
    tail = "..." + label[-LABEL_TAIL_CHARACTERS:]
    return label[: MAX_LABEL_CHARACTERS - len(tail)] + tail


def add_legend(axes: Axes, handles: Mapping[str, Any], min_entries: int = 2) -> None:
    """Put a legend to the right of the panel, if it has enough entries.

    The labels are passed explicitly, or matplotlib would drop one that starts with an underscore.
    """
    if len(handles) < min_entries:
        return
    axes.legend(
        list(handles.values()),
        [shorten_label(name) for name in handles],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        handlelength=1.2,
        labelspacing=0.25,
        ncols=math.ceil(len(handles) / MAX_LEGEND_ROWS),
    )


def add_title(axes: Axes, text: str) -> None:
    """Put a title of one or more lines above the panel."""
    lines = [printable(line) for line in text.split("\n")]
    axes.set_title("\n".join(lines), fontsize=8, color=DARK_GREY)


def add_footnote(axes: Axes, text: str) -> None:
    """Say what the panel does not show. The text stands below it, where it hides nothing."""
    below_the_x_label: Any = ("axes fraction", axes.xaxis.label)
    axes.annotate(
        text,
        xy=(1, 0),
        xycoords=below_the_x_label,
        xytext=(0, -2),
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize=7,
        color="0.4",
    )
