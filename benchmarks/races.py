"""One job done by us and by a peer: whole process and warm, with both answers and both peaks of memory."""

import json
import os
import subprocess

import numpy as np

import kinetics_cli
from benchmarks.measure import KINETICS, peer, process, row, warm

LONG = 3.0  # seconds: a job as long as this is timed once, and its first call counts as warm


def written(folder, name, content):
    if not isinstance(content, str):
        content = json.dumps(content, default=np.ndarray.tolist)
    (folder / name).write_text(content)
    return folder / name


def best_process(command, output, allowed=(0,)):
    first = process(command, output, allowed)
    return min([first, *(process(command, output, allowed) for _ in range(2 if first.seconds < LONG else 0))])


def run_deck(deck):
    return list(kinetics_cli.run(deck, brief=True))


def _answer(records):
    if "log10_concentrations" in records[0]:
        return np.mean(list(records[0]["log10_concentrations"].values()))
    return sum(record["sum_of_squares"] for record in records)


def race(job, folder, ours, theirs, whole=1, once_warm=None):
    """`ours` is a deck, or the arguments of a command that has no warm form. The targets are times faster."""
    is_deck, output = not isinstance(ours, list), folder / "answer.json"
    own = best_process([*KINETICS, *(["run", ours] if is_deck else ours), "--format", "json", "--brief"], output)
    answer = _answer([json.loads(line) for line in output.read_text().splitlines()])
    other = best_process(peer(*theirs), output)
    reported = json.loads(output.read_text().splitlines()[-1])
    note = (
        f"{own.seconds:.2g} s, {own.megabytes:.0f} MB against {other.seconds:.2g} s, {other.megabytes:.0f} MB; "
        f"answers {answer:.7g} and {reported['answer']:.7g}"
    )
    row(f"{job}, whole process", other.seconds / own.seconds, at_least=whole, note=note)
    if is_deck:
        if reported["seconds"] < LONG or theirs[0] == "eqtk_solve":  # EQTK compiles itself at the first call
            again = subprocess.check_output(peer(*theirs), env=os.environ | {"WARM": "1"})
            reported = json.loads(again.splitlines()[-1])
        (seconds,) = warm(lambda: run_deck(ours), repeats=3 if own.seconds < LONG else 1)
        note = f"{seconds:.2g} s against {reported['seconds']:.2g} s"
        row("The same, warm", reported["seconds"] / seconds, at_least=once_warm, note=note)


def growth(job, usual, tenfold):
    """Of two decks, the second ten times the first."""
    small, large = warm(lambda: run_deck(usual), lambda: run_deck(tenfold), repeats=2)
    row(f"{job}: times the cost, warm", large / small, at_most=11, note=f"{small:.2g} s and {large:.2g} s")
