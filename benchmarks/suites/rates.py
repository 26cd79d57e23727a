"""Mechanisms and the Hougen-Watson law: against SciPy and COPASI."""

import re

import numpy as np

import kinetics_cli
from benchmarks.races import growth, race, written
from kinetics_cli.core.errors import counted
from tests.cases import mechanisms
from tests.cases.hougen import GENERATE
from tests.cases.places import OUTSIDE

POLISH = "METHOD BEST search=off\nEND\n"
# As many starts as make SciPy 99% sure. Of its random starts, 21 of 24, 40 of 40 and 212 of 300 reach the optimum.
BARNES_STARTS, ENZYME_STARTS, HOUGEN_STARTS = 3, 1, 4
PINENE = OUTSIDE / "cops" / "pinene.csv"
PINENE_CARDS = """NONLINEST
REACTION pinene -> dipentene : k1
REACTION pinene -> alloocimene : k2
REACTION alloocimene -> pyronene : k3
REACTION alloocimene <=> dimer : k4, k5
INITIAL pinene=100
"""


def polished(deck):
    return deck.removesuffix("END\n") + POLISH


def _scipy(folder, job, **given):
    return ["scipy_fits", job, written(folder, f"{job}.json", given)]


def _barnes(folder):
    decks = []
    for repeats, target in ((1, 5), (10, None)):
        experiments, start = list(mechanisms.barnes_experiments(repeats)), list(mechanisms.BARNES_START.values())
        theirs = _scipy(folder, "barnes", experiments=experiments, start=start)
        decks.append(written(folder, f"{repeats}.deck", polished(mechanisms.barnes_deck(repeats=repeats))))
        job = f"Barnes's mechanism, {len(experiments)} experiments, good start, against `odeint`"
        race(job, folder, decks[-1], theirs, once_warm=target)
        unstarted = written(folder, "none.deck", mechanisms.barnes_deck(None, repeats))
        theirs = _scipy(folder, "barnes", experiments=experiments, starts=BARNES_STARTS)
        race(f"The same with no start, against {counted(BARNES_STARTS, 'random start')}", folder, unstarted, theirs)
    growth("120 experiments over 12", *decks)


def _enzyme(folder):
    for repeats in (1, 10):
        experiments = list(mechanisms.enzyme_experiments(repeats))
        theirs = _scipy(folder, "enzyme", experiments=experiments, times=mechanisms.ENZYME_TIMES, starts=ENZYME_STARTS)
        job = f"Stiff enzyme, {len(experiments)} experiments, no start, against `odeint` from one random start"
        race(job, folder, written(folder, "enzyme.deck", mechanisms.enzyme_deck(repeats)), theirs)


def _pinene(folder):
    """The larger table has ten points along the line from each measured point to the next."""
    header, *rows = PINENE.read_text().splitlines()
    measured = np.loadtxt(["0,100,0,0,0,0", *rows], delimiter=",")
    along = np.linspace(0.1, len(rows), 10 * len(rows))
    filled = [np.interp(along, np.arange(len(measured)), column) for column in measured.T]
    larger = written(folder, "pinene.csv", f"{header}\n{mechanisms.table(*filled).replace(' ', ',')}")
    starts = "".join(f"PARAMETER k{number} 1e-4\n" for number in range(1, 6))
    for table, times, target in ((PINENE, len(rows), 5), (larger, len(along), 1)):
        cards = f'{PINENE_CARDS}DATA FILE "{table}"\n'
        ours, theirs = written(folder, "pinene.deck", cards + starts + POLISH), ["copasi_pinene", table]
        race(f"Pinene at {times} times, good start, against COPASI", folder, ours, [*theirs, "Levenberg - Marquardt"])
        ours = written(folder, "pinene.deck", cards + "END\n")
        race("The same, no start, against its swarm", folder, ours, [*theirs, "Particle Swarm"], whole=target)


def _hougen(folder):
    finer = re.sub(r"STEP=1 POINTS=(\d+)", r"STEP=0.1 POINTS=\g<1>0", GENERATE)
    for cards in (GENERATE, finer):
        (generated,) = kinetics_cli.run_text(f"HOUGEN\n{cards}METHOD NONE\nEND\n")
        columns = [generated.table[name] for name in ("T", "pA", "pB", "pC", "observed")]
        job = (
            f"Hougen-Watson, {len(columns[0]):,} points, no start, against `least_squares` from {HOUGEN_STARTS} starts"
        )
        theirs = _scipy(folder, "hougen", columns=columns, starts=HOUGEN_STARTS)
        race(job, folder, written(folder, "hougen.deck", f"HOUGEN\n{cards}END\n"), theirs)


def measure(folder):
    _barnes(folder)
    _enzyme(folder)
    if PINENE.exists():
        _pinene(folder)
    _hougen(folder)
