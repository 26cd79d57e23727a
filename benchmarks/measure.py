"""Timing that survives a noisy machine: rivals take turns, and the best time of each counts."""

import os
import subprocess
import sys
import time
from functools import partial
from typing import NamedTuple

from tests.cases.places import ROOT

# Run from a small parent, because a child's peak memory starts from its parent's.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[2:], stdout=open(sys.argv[1], "wb"), stderr=subprocess.PIPE)
said = child.stderr.read()
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status), said[-500:])
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def peer(name, *arguments):
    """The command for a script in peers/, run by the Python that has the peers."""
    python = os.environ.get("PEER_PYTHON", sys.executable)
    return [python, str(ROOT / "benchmarks" / "peers" / f"{name}.py"), *map(str, arguments)]


def process(command, output=os.devnull, allowed=(0,)):
    launch = [sys.executable, "-S", "-c", _LAUNCHER, str(output), *map(str, command)]
    seconds, peak, status, said = subprocess.check_output(launch, text=True).split(maxsplit=3)
    if int(status) not in allowed:
        raise RuntimeError(f"exit status {status} from {command}: {said}")
    return Usage(float(seconds), int(peak) / (1 << 20 if sys.platform == "darwin" else 1 << 10))


def seconds_of(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def in_turns(*timers, least, most=0, patience=0.0):
    """The best of each timer, over `least` rounds, and on to `most` until `patience` seconds have passed."""
    rounds, deadline = [], time.monotonic() + patience
    while len(rounds) < least or (len(rounds) < most and time.monotonic() < deadline):
        rounds.append([timer() for timer in timers])
    return [min(times) for times in zip(*rounds, strict=True)]


def processes(*commands, repeats=3, allowed=(0,)):
    return in_turns(*(partial(process, command, allowed=allowed) for command in commands), least=repeats)


def warm(*actions, repeats=3):
    return in_turns(*(partial(seconds_of, action) for action in actions), least=repeats)


def figure(value, unit="", at_least=None, at_most=None):
    """A measurement with its target."""
    text = f"**{float(f'{value:.3g}'):g}{unit}**"
    if at_least is not None:
        text += f" (>= {at_least:.2g}{'' if value >= at_least else ', MISSED'})"
    if at_most is not None:
        text += f" (<= {at_most:g}{'' if value <= at_most else ', MISSED'})"
    return text


def ratio(above, below, **target):
    return f"{figure(above / below, **target)} {above:.3g} / {below:.3g} s"


def row(job, whole="", once_warm="", megabytes="", answers=""):
    print(f"| {job} | {whole} | {once_warm} | {megabytes} | {answers} |", flush=True)
