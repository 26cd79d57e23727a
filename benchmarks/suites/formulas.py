"""Explicit formulas: against lmfit, the price of the search, and growth with points, wells and experiments."""

import io

import numpy as np

from benchmarks.measure import figure, processes, ratio, row
from benchmarks.races import growth, race, written
from kinetics_cli.core.errors import counted
from tests.cases import nist
from tests.cases.mechanisms import table
from tests.cases.places import KINETICS

RISE = "y = a*(1 - exp(-k*t))"


def plate(wells, points):
    random, times, text = np.random.default_rng(0), np.linspace(1, 100, points), io.StringIO()
    heights, constants = random.uniform(0.5, 2, (wells, 1)), random.uniform(0.02, 0.08, (wells, 1))
    seen = heights * -np.expm1(-constants * times) + 0.005 * random.standard_normal((wells, points))
    header = ",".join(["t", *(f"w{well}" for well in range(wells))])
    np.savetxt(text, np.vstack([times, seen]).T, "%.7f", ",", header=header, comments="")
    return text.getvalue()


def local_deck(experiments):
    random, times = np.random.default_rng(0), np.linspace(1, 100, 20)
    text = f"NONLINEST\nMODEL {RISE} + c\nPARAMETER k\nPARAMETER a LOCAL\nPARAMETER c LOCAL\n"
    for number in range(experiments):
        seen = random.uniform(0.5, 2) * -np.expm1(-0.04 * times) + random.normal(random.random(), 0.005, 20)
        text += f"EXPERIMENT e{number}\nDATA t y\n{table(times, seen)}"
    return text + "END\n"


def measure(folder):
    plates = {wells: written(folder, f"{wells}.csv", plate(wells, 30)) for wells in (1, 384, 3840)}
    for (wells, path), target in zip(plates.items(), (2, 5, 1), strict=True):
        ours = ["fit", RISE, path, "--signal", "*", "--format", "json", "--brief"]
        race(f"{counted(wells, 'well')} of 30 points, against lmfit", folder, ours, ["lmfit_table", path], target)
    many, one = processes(*([*KINETICS, "fit", RISE, plates[n], "--signal", "*", "--format", "csv"] for n in (384, 1)))
    row("384 wells over one", ratio(many.seconds, one.seconds, at_most=2))

    prices = {}
    for name in nist.names():
        certified = nist.load(name)
        decks = [nist.deck(certified), nist.deck(certified, 1, "METHOD BEST search=off")]
        paths = [written(folder, f"{index}.deck", text) for index, text in enumerate(decks)]
        searched, polished = processes(*([*KINETICS, "run", path] for path in paths), repeats=1)
        prices[name] = searched.seconds / polished.seconds
    if prices:
        worst = max(prices, key=prices.get)
        median = np.median(list(prices.values()))
        whole = f"{figure(prices[worst], at_most=10)} {worst}; median {median:.2g}"
        row("NIST with no start over a good start, the worst of 27", whole)

    paths = [written(folder, f"{points}.csv", plate(1, points)) for points in (10**5, 10**6)]
    small, large = processes(*([*KINETICS, "fit", RISE, path, "--signal", "*", "--brief"] for path in paths))
    peaks = f"{large.megabytes:.0f}, {small.megabytes:.0f}"
    row("A million points over 100,000", ratio(large.seconds, small.seconds, at_most=11), megabytes=peaks)
    growth("LOCAL, 100 experiments over 10", *(written(folder, f"{n}.deck", local_deck(n)) for n in (10, 100)))
