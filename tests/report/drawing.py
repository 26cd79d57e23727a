"""Draw a deck, and find the parts of its figure."""

import numpy as np

from kinetics_cli.core.options import Options, PlotOptions
from kinetics_cli.jobs.stream import Source, deck_tasks, gather_blocks
from kinetics_cli.jobs.work import solve_block
from kinetics_cli.report.figures.layout import draw_run
from kinetics_cli.report.figures.plotted_run import PlottedRun
from kinetics_cli.report.record import public_record
from tests.support import DECKS, rows

RIPPLE = np.cos(5.0 * np.arange(400))


def draw_deck(deck, bands=False, **plot_options):
    """Run a deck, and return its figure and its record."""
    (block,) = gather_blocks(deck_tasks([Source.text(deck, "deck")]))
    (results,) = solve_block(block, Options(with_figures=True, bands=bands, plot_options=PlotOptions(**plot_options)))
    return draw_run(PlottedRun(results, 0)), public_record(results, 0)


def example(name):
    return (DECKS / f"{name}.deck").read_text(encoding="utf-8")


def formula(model, x, y, cards=""):
    return f"NONLINEST\nMODEL y = {model}\nPARAMETER a\nPARAMETER k\n{cards}\nDATA x y\n{rows(x, y)}END"


def points(axes):
    return [line for line in axes.lines if line.get_linestyle() == "None"]


def curves(axes):
    return [line for line in axes.lines if line.get_linestyle() == "-"]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def labelled(figure, ylabel):
    return [axes for axes in figure.axes if axes.get_ylabel() == ylabel]
