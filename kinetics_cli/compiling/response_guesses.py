"""Guesses at an instrument's response, from where the signals rise."""

import numpy as np

from kinetics_cli.compiling.layout import Layout
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, symbols_in
from kinetics_cli.study.experiment import Experiment

MOST_SIGNALS = 30  # that are looked at
WIDTHS = (0.1, 1.0)  # of the time that the signals take to rise


def _rise(experiment: Experiment) -> tuple[float, float]:
    """When its signals are halfway up, and how long they take from a fifth to four fifths."""
    names = list(experiment.observables)
    times, order = np.unique(experiment.rows["t"][0], return_index=True)
    signals = np.array([experiment.rows[name][0, order] for name in names[:: 1 + len(names) // MOST_SIGNALS]])
    size = np.sqrt(np.nansum((signals - np.nan_to_num(signals[:, :1])) ** 2, axis=0))[np.isfinite(times)]
    early, half, late = (int((size >= share * size.max()).argmax()) for share in (0.2, 0.5, 0.8))
    return float(times[half]), float(times[min(late + 1, len(size) - 1)] - times[max(early - 1, 0)]) or 1.0


def guess_response(guesser: Guesser, layout: Layout, centre: Node, width: Node, wavelength: Symbol) -> float:
    """Returns about when the flash comes."""
    experiment = next(each for each in layout.experiments if each.protocol.blur)
    assert experiment.protocol.blur
    if measured := experiment.protocol.blur.measured:
        onset, place, spread = (
            float(measured.times[measured.values.argmax()]),
            0.0,
            float(np.diff(measured.times).min()),
        )
    else:
        onset, rise = _rise(experiment)
        place, spread = onset, rise / 2
        guesser.complete(width, rise * guesser.spread(*WIDTHS))
    for symbol in filter(lambda each: each not in guesser.values, layout.uses([centre])):
        (slope,) = derivatives([centre], symbol)
        if not guesser.unknown(slope):
            # What goes with the wavelength is only a correction.
            away, lever = spread * guesser.random.standard_normal((1, guesser.count)), guesser.sample(slope)
            guesser.assign(symbol, (away + place * (wavelength not in symbols_in(slope))) / lever, exact=True)
            place *= wavelength in symbols_in(slope)
    guesser.complete(centre, np.full((1, guesser.count), onset))
    return onset
