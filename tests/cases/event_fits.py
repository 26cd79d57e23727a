"""Seeded fits of models with events and thresholds, with no initial guess. Each has a closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import kinetics_cli

TIMES = np.linspace(0.25, 12, 40)
NOISE = 0.01
RANDOM_TRIALS = 20_000


def topped_up(t, k, c, top=1.0, delay=0.0):
    """A decay from 1 that is set to `top` a delay after each time that it falls to c."""
    first = -np.log(c) / k + delay
    period = np.log(top / c) / k + delay
    return np.where(t < first, np.exp(-k * t), top * np.exp(-k * ((t - first) % period)))


def thermostat(t, k, low, high):
    """Heating at the rate k from `low` to `high`, and cooling at the rate 1."""
    rise = (high - low) / k
    phase = (t - low / k) % (rise + high - low)
    return np.where(t < low / k, k * t, np.where(phase < rise, low + k * phase, high - (phase - rise)))


def two_rates(t, k, c, slow):
    crossing = -np.log(c) / k
    return np.where(t < crossing, np.exp(-k * t), c * np.exp(-slow * (t - crossing)))


def supplied_and_used_up(t, k, s):
    """B, where A is used at the rate k for as long as there is any, and is supplied at the lower rate s."""
    return np.minimum(k * t, 1 + s * t)


class Family(NamedTuple):
    cards: str
    ranges: dict[str, tuple[float, float]]  # of the true values
    closed_form: Callable


DECAY = "REACTION y -> : k\nINITIAL y=1"
FAMILIES = {
    "a top-up at a known level": Family(
        f"{DECAY}\nWHEN y < 0.5 SET y=1", {"k": (0.1, 0.8)}, lambda t, k: topped_up(t, k, 0.5)
    ),
    "a top-up at a fitted level": Family(f"{DECAY}\nWHEN y < c SET y=1", {"k": (0.1, 0.6), "c": (0.3, 0.6)}, topped_up),
    "a threshold in a rate": Family(
        "ODE y = -y*piecewise(k, y > c, slow)\nINITIAL y=1",
        {"k": (0.3, 0.6), "c": (0.2, 0.6), "slow": (0.02, 0.15)},
        two_rates,
    ),
    "zero order with a supply": Family(
        "REACTION -> A : s\nREACTION A -> y : rate = k*step(A)\nINITIAL A=1",
        {"k": (0.35, 0.6), "s": (0.05, 0.15)},
        supplied_and_used_up,
    ),
    "a thermostat": Family(
        "ODE y = k*on - (1 - on)\nODE on = 0\nINITIAL on=1\nWHEN y > high SET on=0\nWHEN y < low SET on=1",
        {"k": (0.8, 1.5), "low": (0.5, 1), "high": (2, 3)},
        thermostat,
    ),
}


class Outcome(NamedTuple):
    status: str
    codes: set[str]
    excess: float  # of its sum of squares over the least of a random search about the truth, in variances
    covered: list[bool]  # for each parameter, whether its interval holds the truth


def fit(family, seed):
    random = np.random.default_rng(seed)
    truth = {name: random.uniform(*bounds) for name, bounds in family.ranges.items()}
    observed = family.closed_form(TIMES, **truth) + random.normal(0, NOISE, len(TIMES))
    declared = "".join(f"PARAMETER {name}\n" for name in truth)
    table = "".join(f"{time!r} {value!r}\n" for time, value in zip(TIMES.tolist(), observed.tolist(), strict=True))
    (found,) = kinetics_cli.run_text(f"NONLINEST\n{family.cards}\n{declared}DATA t y\n{table}END\n")

    spread = 10 ** random.uniform(-4, -1.5, (RANDOM_TRIALS, 1))
    trials = {name: value * (1 + spread * random.normal(size=spread.shape)) for name, value in truth.items()}
    least = ((family.closed_form(TIMES, **trials) - observed) ** 2).sum(axis=1).min()
    covered = []
    for name, value in truth.items():
        entry = found["parameters"][name]
        covered.append(None not in (entry["low"], entry["high"]) and entry["low"] <= value <= entry["high"])
    codes = {message["code"] for message in found["messages"]}
    return Outcome(found["status"], codes, (found["sum_of_squares"] - least) / NOISE**2, covered)
