"""scipy_molybdate.py DECK: the 35 emf curves by least_squares, with exact derivatives through the balances."""

import re
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from timing import report

LN10, SLOPE, LOG_KW = np.log(10), 59.159, -13.77


def curves(text):
    """Of each point: its curve, the ionic strength, E0, the totals, the dilution, the emf and its deviation."""
    for number, cards in enumerate(text.split("\nEXPERIMENT")[1:]):
        pattern = r"E0=(\S+) Im=(\S+)\nVESSEL (\S+) Mo-2=(\S+) H\+=\((\S+) \+ dH\)\nBURETTE OH-=(\S+)\nRANGE E (\S+)"
        e0, strength, volume, molybdate, acid, base, least = map(float, re.search(pattern, cards).groups())
        added, emf = np.array(re.findall(r"(?m)^(-?[\d.]+) (-?[\d.]+)$", cards), float).T
        deviation = np.hypot(0.15, 0.005 * np.gradient(emf, added))
        left = volume / (volume + added)
        columns = number, strength, e0, molybdate * left, acid * left - base * (1 - left), left, emf, deviation
        yield np.array(np.broadcast_arrays(*columns))[:, emf >= least]


def fit(text):
    curve, strength, e0, molybdate, protons, left, emf, deviation = np.hstack(list(curves(text)))
    curve = curve.astype(int)
    formed = np.array(re.findall(r"REACTION (\d+) Mo-2 \+ (\d+) H\+ .* - (\d+)\*0.51", text), float)
    powers = np.vstack([formed[:, :2], [[1, 0], [0, 1], [0, -1]]])
    screening = -formed[:, 2] * (0.51 * np.sqrt(strength) / (1 + 1.5 * np.sqrt(strength)))[:, None]
    free, last = np.column_stack([np.log(molybdate) - 8, LN10 * (emf - e0) / SLOPE]), {}

    def residual(p):
        logs = np.zeros((len(emf), len(powers)))
        logs[:, :6], logs[:, -1] = screening + p[0:12:2] * strength[:, None] + p[1:12:2], LOG_KW
        totals = np.column_stack([molybdate, protons + p[12:][curve] * left])
        for _ in range(500):
            species = np.exp(LN10 * logs + free @ powers.T)
            curvature = (species @ (powers[:, :, None] * powers[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
            step = np.linalg.solve(curvature, (totals - species @ powers)[..., None])[..., 0]
            longest = np.abs(step).max(axis=1, keepdims=True)
            free[:] += step / np.maximum(1, 2 * longest)
            if longest.max() < 1e-10:
                break
        last.update(species=species, inverse=np.linalg.inv(curvature)[:, 1])
        return (e0 + SLOPE * free[:, 1] / LN10 - emf) / deviation

    def jacobian(p):
        by_log = -SLOPE * last["species"][:, :6] * (last["inverse"] @ powers[:6].T)
        slopes = np.zeros((len(emf), len(p)))
        slopes[:, 0:12:2], slopes[:, 1:12:2] = by_log * strength[:, None], by_log
        slopes[np.arange(len(emf)), 12 + curve] = SLOPE / LN10 * last["inverse"][:, 1] * left
        return slopes / deviation[:, None]

    start = np.r_[np.array(re.findall(r"PARAMETER [bC]\S+ (\S+)", text), float), np.zeros(curve.max() + 1)]
    return 2 * least_squares(residual, start, jacobian, x_scale="jac").cost


report(lambda: fit(Path(sys.argv[1]).read_text()))
