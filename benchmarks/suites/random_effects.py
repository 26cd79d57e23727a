"""Nonlinear mixed effects: against R's nlme, and growth with the experiments. The races need Rscript on the PATH."""

import json
import os
import shutil
import subprocess

import kinetics_cli
from benchmarks.measure import in_turns, process, ratio, row, seconds_of
from benchmarks.races import TURNS, growth, reported, written
from tests.cases.places import KINETICS, OUTSIDE, ROOT
from tests.cases.random_effects import CASES, published_deck

SIMULATED = CASES["oral dose"]
SUBJECTS = 500
TARGET = 5  # times faster


def _simulated(folder, subjects):
    """Return the deck and the table."""
    observed, _ = SIMULATED.simulate(subjects, seed=1)
    lines = ["subject,t,y"]
    for number, (values,) in enumerate(observed):
        lines += [f"s{number},{t},{y:.4f}" for t, y in zip(SIMULATED.x, values, strict=True)]
    table = written(folder, f"{subjects}.csv", "\n".join(lines) + "\n")
    deck = f"NONLINEST\n{SIMULATED.cards}\nDATA FILE {table.name} BY subject\nEND\n"
    return written(folder, f"{subjects}.deck", deck), table


def _race(job, folder, deck, theirs):
    """We have no initial guesses, and nlme has good ones. The answers are the log likelihoods; nlme's is linearised."""
    outputs = folder / "ours.txt", folder / "theirs.txt"
    ours = [*KINETICS, "run", deck, "--format", "json", "--brief"]
    own, other = in_turns(lambda: process(ours, outputs[0]), lambda: process(theirs, outputs[1]), least=3, **TURNS)
    answers = (
        json.loads(outputs[0].read_text())["log_likelihood"],
        reported(outputs[1].read_text().splitlines())["answer"],
    )

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(theirs, **pipes, text=True, env=os.environ | {"WARM": "1"}) as rival:

        def our_turn():
            return seconds_of(lambda: list(kinetics_cli.run(deck, brief=True)))

        def their_turn():
            print(file=rival.stdin, flush=True)
            return reported(rival.stdout)["seconds"]

        own_warm, other_warm = in_turns(our_turn, their_turn, least=3, **TURNS)
    row(
        f"{job}, against nlme",
        ratio(other.seconds, own.seconds, at_least=TARGET),
        ratio(other_warm, own_warm, at_least=TARGET),
        f"{own.megabytes:.0f}, {other.megabytes:.0f}",
        "{:.3f}, {:.3f}".format(*answers),
    )


def measure(folder):
    rscript = shutil.which("Rscript")
    if rscript:
        nlme = [rscript, ROOT / "benchmarks" / "peers" / "nlme_fit.R"]
        for name in ("dimethenamid", "orange", "theoph") if OUTSIDE.is_dir() else ():
            deck = written(folder, f"{name}.deck", published_deck(name))
            _race(f"`{name}`", folder, deck, [*nlme, name, OUTSIDE / "noise" / f"{name}.csv"])
        deck, table = _simulated(folder, SUBJECTS)
        _race(f"{SUBJECTS} simulated subjects", folder, deck, [*nlme, "simulated", table])
    else:
        row("RANDOM against nlme: skipped, since Rscript is not on the PATH")
    ten, hundred, thousand = (_simulated(folder, subjects)[0] for subjects in (10, 100, 1000))
    growth("RANDOM, 100 experiments over 10", ten, hundred)
    growth("RANDOM, 1,000 experiments over 100", hundred, thousand)
