"""Calorimetry, blurred decays, ramps and fast equilibria, each worked out by SciPy or in closed form."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from tests.cases.places import OUTSIDE

R = 8.31446261815324


def rows(*columns):
    return "\n".join(" ".join(f"{value:.12g}" for value in row) for row in zip(*columns, strict=True))


def bound(protein, ligands, constants):
    """The complexes of one protein with ligands that compete for it."""
    ligands, constants = np.array(ligands), np.array(constants)

    def complexes(log):
        return ligands * constants * np.exp(log) / (1 + constants * np.exp(log))

    if not protein:
        return 0 * ligands
    return complexes(
        brentq(lambda log: np.exp(log) + complexes(log).sum() - protein, -200, np.log(protein) + 1, xtol=1e-14)
    )


def heats(volume, injections, cell, syringe, constants, enthalpies):
    """`cell` and `syringe` hold the protein, then each ligand."""
    totals, found = np.array(cell, float), []
    for added in injections:
        before, kept = bound(totals[0], totals[1:], constants), 1 - added / volume
        totals = totals * kept + np.array(syringe) * (1 - kept)
        found.append(volume * (bound(totals[0], totals[1:], constants) - kept * before) @ enthalpies)
    return np.array(found)


def through_gaussian(curve, times, centre, width):
    def at(x):
        def weighted(u):
            return curve(u) * np.exp(-0.5 * ((x - u) / width) ** 2) / (width * np.sqrt(2 * np.pi))

        return quad(weighted, max(0, x - 9 * width), max(0, x + 9 * width), epsabs=1e-13, epsrel=1e-11, limit=200)[0]

    return np.array([at(time - centre) for time in times])


def series(k1, k2):
    """A and B of A -> B ->."""
    return lambda t: np.exp(-k1 * t), lambda t: k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))


def integrated(slopes, start, times, **options):
    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-14} | options
    return solve_ivp(slopes, (0, times[-1]), start, t_eval=times, **options).y


def under_ramp(times, knots, temperatures, factor, energy):
    """What is left of a first-order reactant."""

    def rate(t):
        return factor * np.exp(-energy / (R * np.interp(t, knots, temperatures)))

    edges = np.union1d(times, knots)
    gone = np.cumsum([0, *(quad(rate, *piece)[0] for piece in pairwise(edges))])
    return np.exp(-gone[np.searchsorted(edges, times)])


def inhibited_progress(times, enzyme, substrate, inhibitor, km, ki, kcat):
    """The product, with substrate and inhibitor always at rest on the enzyme, however tightly they bind."""

    def slope(_, product):
        return [kcat * bound(enzyme, [max(substrate - product[0], 0), inhibitor], [1 / km, 1 / ki])[0]]

    return integrated(slope, [0.0], times)[0]


def _in_series(species, starts):
    steps = [f"REACTION {a} -> {b} : k{n}\n" for n, (a, b) in enumerate(pairwise([*species, ""]), 1)]
    declared = [f"PARAMETER {name} {start}\n" for name, start in starts.items()]
    return f"NONLINEST\n{''.join(steps + declared)}INITIAL A=1\nABSORBANCE * : {' '.join(species)}\n"


def streak_deck(**starts):
    cards = _in_series("ABCD", {"c": "?", "w": "?"} | starts)
    return f"{cards}RESPONSE GAUSSIAN c w BACKSWEEP 13200\nDATA FILE {OUTSIDE}/lifetimes/psi_streak.ascii\nEND\n"


def dispersed_deck(**starts):
    """The first step and the artefact at time zero, X, are too fast to be fitted."""
    cards = (
        _in_series("ABCD", starts)
        .replace("INITIAL A=1", "REACTION X -> : 99\nINITIAL A=1 X=1")
        .replace("C D\n", "C D X\n")
    )
    cards += "CONSTANT k1=9.5\nLET x = (wavelength - 550)/100\nRESPONSE GAUSSIAN c0 + c1*x + c2*x^2 + c3*x^3 w\n"
    return f"{cards}DATA FILE {OUTSIDE}/lifetimes/dispersed_absorption.ascii\nEND\n"


STREAK_STARTS = {"k1": 0.2, "k2": 0.07, "k3": 0.02, "k4": 0.00016, "c": -83, "w": 1.5}
DISPERSED_STARTS = {"k2": 0.5, "k3": 0.05, "k4": 0.01, "c0": 1.2, "c1": 0.3, "c2": -0.1, "c3": 0.005, "w": 0.06}
