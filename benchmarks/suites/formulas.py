"""Explicit formulas: against lmfit, the price of the search, and growth with points, wells and experiments."""

import io

import numpy as np

from benchmarks.measure import KINETICS, process, processes, row, slower
from benchmarks.mechanisms import table
from benchmarks.races import growth, race, written
from benchmarks.studies import nist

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
    one, many = (written(folder, f"{wells}.csv", plate(wells, 30)) for wells in (1, 384))
    for job, path, target in (("One small table", one, 2), ("384 wells", many, 5)):
        race(f"{job} against lmfit", folder, ["fit", RISE, path, "--signal", "*"], ["lmfit_table", path], target)
    commands = ([*KINETICS, "fit", RISE, path, "--signal", "*", "--format", "csv"] for path in (many, one))
    slower("384 wells over one well", *(usage.seconds for usage in processes(*commands)), 2)

    prices = {}
    for name in nist.names():
        certified = nist.load(name)
        decks = [nist.deck(certified), nist.deck(certified, 1, "METHOD BEST search=off")]
        paths = [written(folder, f"{index}.deck", text) for index, text in enumerate(decks)]
        searched, polished = processes(*([*KINETICS, "run", path] for path in paths), repeats=1)
        prices[name] = searched.seconds / polished.seconds
    if prices:
        worst = max(prices, key=prices.get)
        note = f"{worst}; the median is {np.median(list(prices.values())):.2g}"
        row("NIST: no start over a good start, worst of 27", prices[worst], at_most=10, note=note)

    paths = [written(folder, f"{points}.csv", plate(1, points)) for points in (10**5, 10**6)]
    small, large = (process([*KINETICS, "fit", RISE, path, "--signal", "*", "--brief"]) for path in paths)
    note = f"{small.seconds:.2g} s, {small.megabytes:.0f} MB and {large.seconds:.2g} s, {large.megabytes:.0f} MB"
    row("A million points over 100,000", large.seconds / small.seconds, at_most=11, note=note)
    growth("LOCAL, 100 experiments over 10", *(written(folder, f"{n}.deck", local_deck(n)) for n in (10, 100)))
