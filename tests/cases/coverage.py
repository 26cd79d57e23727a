"""How often the 95% intervals hold the truth: of formulas, a mechanism, a titration, and with estimated weights."""

import io
import json
import subprocess
from typing import NamedTuple

import numpy as np

import kinetics_cli
from tests.cases.honesty.families import bisected, integrated
from tests.cases.places import KINETICS

# formula, true values, x, noise
MODELS = {
    "decay": ("a*exp(-k*x) + c", {"a": 2, "k": 0.5, "c": 0.3}, np.linspace(0, 10, 25), 0.02),
    "power": ("a*x^n", {"a": 2, "n": 1.5}, np.linspace(1, 4, 8), 0.5),
    "saturation, strongly nonlinear": ("V*x/(K + x)", {"V": 10, "K": 6}, np.linspace(0.5, 4, 8), 0.3),
}
CURVES = {
    "a*exp(-k*x) + c": lambda x, a, k, c: a * np.exp(-k * x) + c,
    "a*x^n": lambda x, a, n: a * x**n,
    "V*x/(K + x)": lambda x, V, K: V * x / (K + x),
}


def covers(entry, value):
    known = entry["low"] is not None or entry["high"] is not None  # no limits at all is a miss
    return known and (entry["low"] or -np.inf) <= value <= (entry["high"] or np.inf)


class Coverage(NamedTuple):
    share: float  # of the intervals that hold the truth
    width: float  # the median interval, over the range that holds 95% of the estimates if they are normal

    def __repr__(self):
        return f"{self.share:.1%} ({self.width:.2f} times as wide as the estimates scatter)"


def coverage_of(entries, truth):
    """From one quantity's entry in each fit."""
    widths = [(entry["high"] or np.inf) - (entry["low"] or -np.inf) for entry in entries]
    errors = np.array([entry["value"] for entry in entries]) - truth
    deviation = np.quantile(np.abs(errors), 0.6827)  # unlike the root mean square, this minds no long tail
    return Coverage(np.mean([covers(entry, truth) for entry in entries]), np.median(widths) / (2 * 1.96 * deviation))


def study(name, count):
    formula, truth, x, noise = MODELS[name]
    signals = CURVES[formula](x, **truth) + noise * np.random.default_rng(1).standard_normal((count, len(x)))
    table = io.StringIO()
    np.savetxt(table, np.vstack([x, signals]).T, header=" ".join(["x", *(f"y{i}" for i in range(count))]), comments="")
    command = [*KINETICS, "fit", f"y = {formula}", "--signal", "*", "--format", "json", "--brief"]
    lines = subprocess.run(command, input=table.getvalue(), capture_output=True, text=True).stdout.splitlines()
    fits = [json.loads(line)["parameters"] for line in lines]
    return {name: coverage_of([fit[name] for fit in fits], value) for name, value in truth.items()}


def data_card(names, *columns):
    return f"DATA {names}\n" + "".join(" ".join(map(repr, row)) + "\n" for row in np.transpose(columns).tolist())


def mechanism(random):
    """A + B <=> C -> D, with C seen through a gain."""
    t, truth = np.linspace(0.3, 12, 16), {"k1": 1.2, "k2": 0.4, "k3": 0.25, "gain": 2.0, "Km": 0.65 / 1.2}

    def slopes(y, _):
        binding = 1.2 * y[0] * y[1] - 0.4 * y[2]
        return [-binding, -binding, binding - 0.25 * y[2]]

    cards = "NONLINEST\nREACTION A + B <=> C : k1, k2\nREACTION C -> D : k3\nPARAMETER gain\nOBSERVE y = gain*C\n"
    cards += "REPORT Km = (k2 + k3)/k1\n"
    for name, excess in (("low", 1.0), ("high", 4.0)):
        y = 2 * integrated(slopes, [1, excess, 0], t)[2] + 0.02 * random.standard_normal(len(t))
        cards += f"EXPERIMENT {name}\nINITIAL A=1 B={excess}\n{data_card('t y', t, y)}"
    return cards, truth


def titration(random):
    """A diprotic acid by glass electrode, with E0 fitted."""
    v, truth = np.linspace(0, 1.9, 15), {"b1": 7.1, "b2": 11.0, "E0": 400.0, "pKa1": 3.9}
    ligand, protons = 0.005 * 20 / (20 + v), (0.011 * 20 - 0.1 * v) / (20 + v)

    def excess(log_h):
        one, two = 10 ** (7.1 + log_h), 10 ** (11 + 2 * log_h)
        return 10**log_h - 10 ** (-13.8 - log_h) + ligand * (one + 2 * two) / (1 + one + two) - protons

    emf = 400 + 59.16 * bisected(excess, -14 + 0 * v, 0 * v) + random.standard_normal(len(v))
    cards = "TITRATION\nSOLVENT H2O\nREACTION H2O <=> H + OH : logK = -13.8\nREACTION L + H <=> HL : logK = b1\n"
    cards += "REACTION L + 2 H <=> H2L : logK = b2\nPARAMETER b1\nPARAMETER b2\nPARAMETER E0\nREPORT pKa1 = b2 - b1\n"
    cards += "OBSERVE E = E0 + 59.16*log10([H])\nVESSEL 20 L=0.005 H=0.011\nBURETTE OH=0.1\n"
    return cards + data_card("v E", v, emf), truth


def _two_signals(points):
    def case(random):
        """Twenty rough points of the reactant, and a few precise ones of the product."""
        t, few = np.linspace(1, 10, 20), np.linspace(2, 7, points)
        cards = "NONLINEST\nMODEL A = a*exp(-k*t)\nMODEL B = 1 - exp(-k*t)\nPARAMETER k\nPARAMETER a\n"
        cards += "SIGMA A = ?\nSIGMA B = ?\n"
        cards += data_card("t A", t, np.exp(-0.3 * t) + 0.03 * random.standard_normal(20))
        cards += data_card("t B", few, 1 - np.exp(-0.3 * few) + 0.015 * random.standard_normal(points))
        return cards, {"k": 0.3, "a": 1.0}

    return case


DECKS = {"mechanism": mechanism, "titration": titration}
DECKS |= {f"SIGMA = ?, {points} points": _two_signals(points) for points in (3, 5, 10)}


def deck_study(name, count):
    random, fits = np.random.default_rng(1), []
    for _ in range(count):
        cards, truth = DECKS[name](random)
        (found,) = kinetics_cli.run_text(f"{cards}END", brief=True)
        fits.append(found.parameters | found.get("derived", {}))
    return {name: coverage_of([fit[name] for fit in fits], value) for name, value in truth.items()}
