"""What the default allowance for real noise costs, beside `--noise independent`."""

import statistics

import numpy as np
from scipy.signal import lfilter

import kinetics_cli
from benchmarks.measure import figure, processes, ratio, row, warm
from tests.cases.places import KINETICS, ROOT

MAX_COST = 1.3


def _bundled_decks():
    whole = {}
    in_process = {}
    for deck in sorted((ROOT / "decks").glob("*.deck")):
        command = [*KINETICS, "run", deck, "--format", "json"]
        default, classical = processes(command, [*command, "--noise", "independent"], allowed=(0, 1))
        whole[deck.stem] = default.seconds / classical.seconds
        default, classical = warm(
            lambda deck=deck: list(kinetics_cli.run(deck)),
            lambda deck=deck: list(kinetics_cli.run(deck, noise="independent")),
        )
        in_process[deck.stem] = default / classical
    medians = [figure(statistics.median(each.values()), at_most=MAX_COST) for each in (whole, in_process)]
    row("The bundled decks over `--noise independent`, at the median", *medians)
    worst = [max(each.items(), key=lambda item: item[1]) for each in (whole, in_process)]
    row("The same, at the worst", *(f"{figure(cost, at_most=MAX_COST)} `{name}`" for name, cost in worst))


def _drifting_trace(points):
    t = np.linspace(0, 10, points)
    curve = 0.1 + np.exp(-0.5 * t)
    noise = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(points))
    return {"t": t, "y": curve * (1 + 0.002 * noise)}


def _long_traces():
    """The noise drifts and follows the signal, so that every step is taken."""
    for points in (10_000, 100_000, 1_000_000):
        data = _drifting_trace(points)
        default, classical = warm(
            lambda data=data: kinetics_cli.fit("y = a + b*exp(-k*t)", data, brief=True),
            lambda data=data: kinetics_cli.fit("y = a + b*exp(-k*t)", data, brief=True, noise="independent"),
        )
        row(f"A drifting trace of {points:,} points over `--noise independent`", once_warm=ratio(default, classical))


def measure(_folder):
    _bundled_decks()
    _long_traces()
