"""Steady reactors: the methane bed with its three rate laws against SciPy, and the cost of further rows."""

from benchmarks.measure import figure, processes, row
from benchmarks.races import growth, race, written
from tests.cases.places import KINETICS, OUTSIDE
from tests.cases.reactor_decks import methane_deck

SWEPT = "NONLINEST\nREACTION 2 A -> B : 0.4\nREACTOR {kind} tau GAS\nINITIAL A=1\nSWEEP tau 1 8 {rows}\nEND\n"


def measure(folder):
    for kind in ("CSTR", "PLUG"):
        decks = [written(folder, f"{rows}.deck", SWEPT.format(kind=kind, rows=rows)) for rows in (10_000, 100_000)]
        growth(f"Ten times the rows of a {kind}", *decks)
    if not OUTSIDE.is_dir():
        return
    table = OUTSIDE / "reactors" / "methane_oxidation.csv"
    deck = written(folder, "methane.deck", methane_deck(table))
    race("The methane bed with three rate laws, against SciPy", folder, deck, ("scipy_methane", table), whole=5)
    (usage,) = processes([*KINETICS, "run", deck, "--brief"], repeats=5)
    row("The same, in seconds", figure(usage.seconds, " s", at_most=1))
