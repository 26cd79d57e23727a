"""Spectra under an instrument's response, against pyglotaran; and a calorimeter's file beside a small formula."""

import json

from benchmarks.measure import peer, process, processes, ratio, row
from benchmarks.races import written
from tests.cases.experiments import DISPERSED_STARTS, STREAK_STARTS, dispersed_deck, streak_deck
from tests.cases.places import KINETICS, OUTSIDE

SPECTRA = {
    "streak": ("psi_streak", streak_deck(**STREAK_STARTS), STREAK_STARTS),
    "dispersed": ("dispersed_absorption", dispersed_deck(**DISPERSED_STARTS), DISPERSED_STARTS),
}
# The second is all that pyglotaran does: one descent, and linear errors.
WAYS = {"by default": [], "with one descent": ["--no-search", "--limits", "linear"]}
TARGETS = {"by default": 3, "with one descent": 5}  # times faster


def measure(folder):
    if not OUTSIDE.is_dir():
        return
    for job, (name, deck, starts) in SPECTRA.items():
        theirs = peer("pyglotaran_fit", job, OUTSIDE / "lifetimes" / f"{name}.ascii", json.dumps(starts))
        ours = [*KINETICS, "run", written(folder, f"{job}.deck", deck), "--format", "json", "--brief"]
        for command, output in ((ours, "ours"), (theirs, "theirs")):
            process(command, folder / output, allowed=(0, 1))
        answers = (json.loads((folder / each).read_text())["sum_of_squares"] for each in ("ours", "theirs"))
        answers = "{:.6g}, {:.6g}".format(*answers)
        other, *own = processes(theirs, *([*ours, *options] for options in WAYS.values()), repeats=2, allowed=(0, 1))
        for way, usage in zip(WAYS, own, strict=True):
            times = ratio(other.seconds, usage.seconds, at_least=TARGETS[way])
            row(f"`{name}` {way}, against pyglotaran", times, answers=answers)
    rates = written(folder, "rates.csv", "S,v\n2,.15\n5,.33\n10,.58\n20,.88\n40,1.24\n80,1.52\n")
    cell, formula = processes(
        [*KINETICS, "run", OUTSIDE / "itc" / "tris-01.DH"], [*KINETICS, "fit", "v = Vmax*S/(Km + S)", rates], repeats=9
    )
    row("A calorimeter's file over a small formula", ratio(cell.seconds, formula.seconds, at_most=2))
