"""Simulated runs with nothing wrong: the right model, independent noise, and data that determine every parameter.

Any warning that one of them earns is a false alarm.
"""

from collections import Counter

import numpy as np

import kinetics_cli
from tests.cases import coverage
from tests.cases.coverage import data_card


def _noisy(random, values, deviation):
    return values + deviation * random.standard_normal(np.shape(values))


def _kore(points):
    def deck(random):
        t = np.linspace(0, 8, points)
        y = _noisy(random, 0.3 + 2 * np.exp(-0.5 * t), 0.01)
        return f"0 {points}\n" + data_card("t y", t, y).partition("\n")[2]

    return deck


def _formula(formula, parameters, x, curve, deviation, more=""):
    def deck(random):
        declared = "".join(f"PARAMETER {name}\n" for name in parameters.split())
        return f"NONLINEST\nMODEL y = {formula}\n{declared}{more}" + data_card(
            "x y", x, _noisy(random, curve, deviation)
        )

    return deck


def _counts(random):
    t = np.arange(60.0)
    cards = "NONLINEST\nMODEL n = a*exp(-t/tau) + b\nPARAMETER a\nPARAMETER tau\nPARAMETER b\nERRORS n : POISSON\n"
    return cards + data_card("t n", t, random.poisson(500 * np.exp(-t / 9) + 20) * 1.0)


def _known_deviations(random):
    t = np.linspace(0, 8, 20)
    cards = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\nSIGMA y = 0.02 ABSOLUTE\n"
    return cards + data_card("t y", t, _noisy(random, np.exp(-0.4 * t), 0.02))


def _first_readings(random):
    """The product starts from nothing, so half of its first readings are negative."""
    t = np.linspace(0, 8, 9)
    cards = "NONLINEST\nREACTION A -> B : k\nINITIAL A=first(A) B=first(B)\nREPORT DT50 = reaches(A, first(A)/2)\n"
    for amount in (1, 2, 5):
        left = amount * np.exp(-0.4 * t)
        cards += f"EXPERIMENT e{amount}\n" + data_card("t A B", t, *_noisy(random, [left, amount - left], 0.01))
    return cards


def _spectra(random):
    t, wavelengths = np.linspace(0, 8, 25), np.arange(400, 520, 10)
    spectra = np.exp(-(((wavelengths[:, None] - [430, 490]) / 30) ** 2))
    absorbances = _noisy(random, spectra @ [1 / (1 + t), t / (1 + t) / 2], 0.003)
    cards = "NONLINEST\nREACTION 2 A -> B : k\nINITIAL A=1\nABSORBANCE * : A B\n"
    return cards + data_card(" ".join(["t", *map(str, wavelengths)]), t, *absorbances)


def _global_fit(random):
    t = np.linspace(0, 8, 12)
    cards = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k LOCAL\n"
    for index, k in enumerate(np.geomspace(0.2, 1, 16)):
        cards += f"EXPERIMENT e{index}\n" + data_card("t y", t, _noisy(random, np.exp(-k * t), 0.02))
    return cards


def _equilibria_with_salt(random):
    acid = random.uniform(0.01, 0.1)
    cards = "EQUILIBRIUM\nREACTION HAc <=> H+ + Ac- : pK = 4.756\nACTIVITY DAVIES\n"
    return cards + f"INITIAL HAc={acid} Na+=0.1 Cl-=0.1\n"


_DOSES, _TIMES, _PLACES = np.geomspace(0.01, 100, 12), np.linspace(0, 30, 80), np.linspace(-5, 5, 41)
CASES = {
    "KORE, 8 points": _kore(8),
    "KORE, 30 points": _kore(30),
    "KORE, 500 points": _kore(500),
    "a line through zero": _formula("a + b*x", "a b", _PLACES, 2 * _PLACES, 0.3),
    "Michaelis-Menten": _formula("V*x/(K + x)", "V K", _DOSES, 10 * _DOSES / (2 + _DOSES), 0.2),
    "dose-response": _formula(
        "low + (top - low)/(1 + (x/c)^n)",
        "low top c n",
        _DOSES,
        100 / (1 + _DOSES),
        2,
        "REPORT IC20 = reaches(y, 80)\n",
    ),
    "two exponentials": _formula(
        "a*exp(-k1*x) + b*exp(-k2*x)", "a k1 b k2", _TIMES, np.exp(-_TIMES) + np.exp(-0.1 * _TIMES), 0.005
    ),
    "a Gaussian peak": _formula("h*exp(-((x - c)/w)^2) + b", "h c w b", _PLACES, np.exp(-(_PLACES**2)), 0.02),
    "a damped wave": _formula(
        "a*exp(-k*x)*cos(w*x + p)", "a k w p", _TIMES, np.exp(-0.1 * _TIMES) * np.cos(_TIMES + 0.5), 0.02
    ),
    "a baseline that cannot be negative": _formula(
        "a*exp(-k*x) + b", "a k", _TIMES, np.exp(-0.3 * _TIMES), 0.01, "PARAMETER b ? 0 inf\n"
    ),
    "counts": _counts,
    "known deviations": _known_deviations,
    "first readings": _first_readings,
    "spectra": _spectra,
    "a global fit": _global_fit,
    "a mechanism": lambda random: coverage.mechanism(random)[0],
    "a titration": lambda random: coverage.titration(random)[0],
    "two detectors": lambda random: coverage.DECKS["SIGMA = ?, 10 points"](random)[0],
    "an equilibrium with inert salt": _equilibria_with_salt,
}


def false_alarms(name, count, seed=1):
    """How many of the runs have any warning, and how many have each code as one."""
    random = np.random.default_rng(seed)
    decks = "".join(f"{CASES[name](random)}END\n" for _ in range(count))
    warned, by_code = 0, Counter()
    for result in kinetics_cli.run_text(decks, brief=True):
        codes = {message.code for message in result.messages if message.level == "warning"}
        warned += bool(codes)
        by_code.update(codes)
    return warned, by_code
