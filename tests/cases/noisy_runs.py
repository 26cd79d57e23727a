"""Seeded noise that drifts, decays that differ from one run to the next, and how the intervals hold on them."""

import numpy as np
from scipy.signal import lfilter

from tests.support import result, rows

OWN_AMPLITUDES = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a LOCAL\nPARAMETER k\n"
RANDOM_RATE = "NONLINEST\nPARAMETER a\nPARAMETER k RANDOM LOG\n"
WITH_BASELINE = "MODEL y = a*exp(-k*t) + b\nPARAMETER b\n"
VARIANTS = f"VARIANT plain\nMODEL y = a*exp(-k*t)\nENDVARIANT\nVARIANT base\n{WITH_BASELINE}ENDVARIANT\n"
HOST_AND_GUEST = (
    "TITRATION\nTRY H + G <=> HG\nTRY H + 2 G <=> HG2\nTRY 2 H + G <=> H2G\nINITIAL H=1\nOBSERVE y = e*(1 - [H])\n"
)
GUEST = np.linspace(0.02, 4, 300)
BOUND = (1.25 + GUEST - np.sqrt((1.25 + GUEST) ** 2 - 4 * GUEST)) / 2  # of the host, if HG alone forms, with K = 4


def drift(seed, phi, *shape):
    """Stationary AR(1) noise of unit variance, along the last axis."""
    shocks = np.random.default_rng(seed).standard_normal((*shape[:-1], shape[-1] + 500))
    return lfilter([np.sqrt(1 - phi * phi)], [1, -phi], shocks)[..., 500:]


def differing_runs(seed, amplitudes, rates, baseline=0.0):
    t = np.linspace(0, 10, 20)
    curves = np.array(amplitudes)[:, None] * np.exp(-np.array(rates)[:, None] * t) + baseline
    return t, curves + 0.001 * drift(seed, 0, *curves.shape)


def experiment_cards(t, runs, own_cards=""):
    return "".join(f"EXPERIMENT e{n}\n{own_cards}DATA t y\n{rows(t, each)}" for n, each in enumerate(runs))


def drifting_runs(seed, count, points, phi, baseline=0.0):
    t = np.linspace(0, 10, points)
    rates = 0.5 * np.exp(0.2 * drift(1000 + seed, 0, count))
    return t, rates, np.exp(-rates[:, None] * t) + baseline + 0.01 * drift(seed, phi, count, points)


def own_deviations(trials, spread, noise="auto"):
    """Four experiments with a SIGMA = ? each. Return the coverage of k, how often they differ, and the mean width."""
    outcomes = []
    for seed in range(trials):
        t, y = differing_runs(seed, [1.0, 2.0, 3.0, 4.0], 0.5 * np.exp(spread * drift(1000 + seed, 0, 4)))
        deck = OWN_AMPLITUDES + experiment_cards(t, y, "SIGMA y = ?\n") + "END"
        found = result(deck, limits="linear", noise=noise)
        k = found.parameters.k
        differ = "noise" in found and "experiments_differ" in found.noise.found
        outcomes.append((k.low <= 0.5 <= k.high, differ, k.high - k.low))
    return np.mean(outcomes, axis=0)


def random_effects_under_drift(trials, noise="auto"):
    """Return the coverage of a baseline of zero, and how often the true model, which has none, is ruled out."""
    outcomes = []
    for seed in range(trials):
        t, _, y = drifting_runs(seed, 4, 60, 0.9)
        found = result(f"{RANDOM_RATE}{VARIANTS}{experiment_cards(t, y)}END", limits="linear", noise=noise)
        ranked = {each.name: each for each in found.ranking}
        baseline = ranked["base"].parameters.b
        outcomes.append((baseline.low <= 0 <= baseline.high, ranked["plain"].weight < 0.01))
    return np.mean(outcomes, axis=0)


def needless_selections(decks, noise):
    """Count the decks of HOST_AND_GUEST in which more is selected than HG, which all of them must find."""
    selections = [result(deck, noise=noise, limits="linear").selected for deck in decks]
    assert all("HG" in each for each in selections)
    return sum(len(each) > 1 for each in selections)
