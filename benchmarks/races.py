"""One job done by us and by a peer: whole process and warm, with both answers and both peaks of memory."""

import csv
import json
import os
import subprocess
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import kinetics_cli
from benchmarks.measure import in_turns, peer, process, ratio, row, seconds_of, warm
from benchmarks.peers.timing import MARK
from kinetics_cli.cli.commands import kinetics
from tests.cases.places import KINETICS

TURNS = {"most": 9, "patience": 12.0}


def written(folder, name, content):
    if not isinstance(content, str):
        content = json.dumps(content, default=np.ndarray.tolist)
    (folder / name).write_text(content)
    return folder / name


def run_deck(deck):
    return list(kinetics_cli.run(deck, brief=True))


def _our_answer(output):
    if output.startswith("run,"):
        return np.mean([float(line["value"]) for line in csv.DictReader(output.splitlines()) if line["name"] == "k"])
    return sum(
        np.mean(list(record["log10_concentrations"].values()))
        if "log10_concentrations" in record
        else record["sum_of_squares"]
        for record in map(json.loads, output.splitlines())
    )


def reported(lines):
    return next(json.loads(line.removeprefix(MARK)) for line in lines if line.startswith(MARK))


def _warm_race(ours, theirs):
    def our_turn():
        if isinstance(ours, Path):
            run_deck(ours)
        else:
            assert CliRunner().invoke(kinetics, list(map(str, ours))).exit_code == 0

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(peer(*theirs), **pipes, text=True, env=os.environ | {"WARM": "1"}) as rival:

        def their_turn():
            print(file=rival.stdin, flush=True)
            return reported(rival.stdout)["seconds"]

        return in_turns(lambda: seconds_of(our_turn), their_turn, least=2, **TURNS)


def race(job, folder, ours, theirs, whole=1, once_warm=None):
    """`ours` is a deck, or the arguments of a command. `whole` and `once_warm` are targets, in times faster."""
    arguments = ["run", ours, "--format", "json", "--brief"] if isinstance(ours, Path) else ours
    outputs = folder / "ours.txt", folder / "theirs.txt"
    own, other = in_turns(
        lambda: process([*KINETICS, *arguments], outputs[0]),
        lambda: process(peer(*theirs), outputs[1]),
        least=1,
        **TURNS,
    )
    answers = _our_answer(outputs[0].read_text()), reported(outputs[1].read_text().splitlines())["answer"]
    own_warm, other_warm = _warm_race(ours, theirs)
    row(
        job,
        ratio(other.seconds, own.seconds, at_least=whole),
        ratio(other_warm, own_warm, at_least=once_warm),
        f"{own.megabytes:.0f}, {other.megabytes:.0f}",
        ", ".join(dict.fromkeys(f"{answer:.6g}" for answer in answers)),
    )


def growth(job, usual, tenfold):
    """Of two decks, the second ten times the first."""
    small, large = warm(lambda: run_deck(usual), lambda: run_deck(tenfold), repeats=5)
    row(job, once_warm=ratio(large, small, at_most=11))
