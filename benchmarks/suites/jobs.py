"""Workers, large tables and the limits."""

import numpy as np

from benchmarks import mechanisms
from benchmarks.measure import KINETICS, figure, process, processes, ratio, row, warm
from benchmarks.races import written
from kinetics_cli.reading.tables import TableOptions, read_table

PAST_THE_LIMITS = {
    "card": lambda: "NONLINEST\nMODEL y = " + "x+" * 2**20 + "x\nEND\n",
    "values": lambda: "1 6000000\ntitle\n12000000*1\n",
    "points": lambda: "NONLINEST\nREACTION A -> B : 1\nSIMULATE 0 1 20000000\nEND\n",
    "brackets": lambda: f"NONLINEST\nMODEL y = {'(' * 101}x{')' * 101}\nEND\n",
    "parameters": lambda: (
        "NONLINEST\n"
        + "".join(f"REACTION A -> B : k{n}\n" for n in range(201))
        + "INITIAL A=1\nDATA t A\n"
        + "1 1\n" * 300
        + "END\n"
    ),
    "species": lambda: (
        "EQUILIBRIUM\n" + "".join(f"REACTION A <=> B{n} : logK = 1\n" for n in range(2001)) + "INITIAL A=1\nEND\n"
    ),
}


def numbers(path):
    table = read_table(str(path), TableOptions())
    return [table.numbers(column) for column in table.numeric]


def _workers(folder, job, deck):
    whole, half = ([*KINETICS, "run", written(folder, f"{n}.deck", deck * n), "--brief"] for n in (12, 6))
    one, two, apart = processes(whole, [*whole, "--jobs", "2"], ["sh", "-c", '"$@" & "$@"; wait', "sh", *half])
    row(f"Twelve fits of {job}, two workers against one", ratio(one.seconds, two.seconds, at_least=1.7))
    row("The same as two separate commands, which is all that the machine allows", ratio(one.seconds, apart.seconds))


def measure(folder):
    _workers(folder, "Barnes's mechanism with no start", mechanisms.barnes_deck(None))
    _workers(folder, "`twelve_constants`", mechanisms.twelve_deck())

    path = folder / "large.csv"
    np.savetxt(
        path, np.random.default_rng(0).random((999_999, 10)), "%.6f", ",", header=",".join("abcdefghij"), comments=""
    )
    ours, theirs = warm(lambda: numbers(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1), repeats=2)
    row("Reading ten million values, against `loadtxt`", once_warm=ratio(theirs, ours, at_least=0.5))

    refusals = [
        process([*KINETICS, "run", written(folder, f"{name}.deck", make())], allowed=(2,))
        for name, make in PAST_THE_LIMITS.items()
    ]
    peak = f"{max(usage.megabytes for usage in refusals):.0f}"
    row("The slowest refusal of input past a limit", figure(max(refusals).seconds, " s", at_most=2), megabytes=peak)
