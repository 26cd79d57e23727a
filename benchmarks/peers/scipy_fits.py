"""scipy_fits.py JOB [ARGUMENT]: least_squares, with the logarithms and scaling that its manual advises."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from timing import report

R = 8.31446261815324


def barnes(experiments, start=None, starts=0):
    def slopes(y, _, n, k1, k2, k3):
        a, b, c, _, _ = y
        r1, r2, r3 = k1 * max(a, 0) ** n * b, k2 * b * c, k3 * c
        return [-r1, -r1 - r2, r1 - r2 - r3, r2, r3]

    def residual(p):
        misfits = []
        for temperature, initial, times, seen in experiments:
            constants = np.exp(p[1::2] - p[2::2] * 1e3 / R * (1 / temperature - 1 / 350))
            found = odeint(slopes, initial, [0, *times], (p[0], *constants), rtol=1e-8, atol=1e-11)
            misfits.append(found[1:, [0, 2, 3]].T - seen)
        return np.ravel(misfits)

    if start is None:  # an order, then each constant at 350 K and its energy in kJ/mol
        low, high = [0.5, *[np.log(1e-4), 20] * 3], [2.5, *[np.log(0.1), 120] * 3]
        guesses = np.random.default_rng(0).uniform(low, high, (starts, 7))
        return min(2 * least_squares(residual, p, x_scale="jac", diff_step=1e-5).cost for p in guesses)
    p = np.array(start)
    p[1::2], p[2::2] = np.log(p[1::2]) - p[2::2] / (R * 350), p[2::2] / 1e3
    return 2 * least_squares(residual, p, x_scale="jac", diff_step=1e-5).cost


def enzyme(experiments, times, starts):
    def slopes(y, _, kon, koff, kcat):
        e, s, es, _ = y
        binding, turnover = kon * e * s - koff * es, kcat * es
        return [turnover - binding, -binding, binding - turnover, turnover]

    def residual(p):
        misfits = [
            odeint(slopes, initial, [0, *times], tuple(np.exp(p)), rtol=1e-8, atol=1e-16)[1:, 2:].T - seen
            for initial, seen in experiments
        ]
        return np.ravel(np.array(misfits) / [[5e-10], [5e-7]])

    guesses = np.random.default_rng(0).uniform(np.log([1e3, 0.01, 0.01]), np.log([1e9, 1e4, 1e4]), (starts, 3))
    return min(2 * least_squares(residual, p, diff_step=1e-5, bounds=(-10, 25)).cost for p in guesses)


def spectra(total_a, total_b, seen, known, exponents, start):
    """All the constants and absorptivities at once, over Newton's method for the two free concentrations."""
    totals, powers, seen = np.array([total_a, total_b]).T, np.array([[1, 0], [0, 1], *exponents]), np.array(seen)
    free = np.log(totals / 10)

    def residual(p):
        log_beta = np.log(10) * np.r_[0, 0, p[:5]]
        for _ in range(200):
            species = np.exp(log_beta + free @ powers.T)
            curvature = np.einsum("ps,si,sj->pij", species, powers, powers)
            step = np.linalg.solve(curvature, (totals - species @ powers)[..., None])[..., 0]
            free[:] += step.clip(-2, 2)
            if np.abs(step).max() < 1e-13:
                break
        return np.ravel(np.column_stack([known, p[5:].reshape(len(seen), -1)]) @ species[:, 1:].T - seen)

    p = np.r_[start, np.full(5 * len(seen), 500.0)]
    return 2 * least_squares(residual, p, x_scale="jac", bounds=(0, np.inf)).cost


def hougen(columns, starts):
    temperature, a, b, c, observed = np.array(columns)
    lever = 1000 * (1 / temperature - np.mean(1 / temperature))

    def residual(p):
        k, ka, kb, kc = np.exp(p[:4, None] + p[4:, None] * lever)
        return (k * ka * kb * a * b / (1 + ka * a + kb * b + kc * c) ** 2 - observed) / observed.max()

    guesses = np.random.default_rng(0).uniform([-5] * 4 + [-10] * 4, [5] * 4 + [10] * 4, (starts, 8))
    with np.errstate(all="ignore"):
        return min(2 * least_squares(residual, p, method="lm").cost for p in guesses) * observed.max() ** 2


report(lambda: globals()[sys.argv[1]](**json.loads(Path(sys.argv[2]).read_text())))
