"""scipy_methane.py TABLE [STARTS]: three rate laws of the methane bed, by least_squares around odeint.

It is written with care for speed. The twenty runs are one system, with one extent each and a diagonal Jacobian. Each
constant is fitted as its logarithm at the mean temperature and its energy over RT there.
"""

import sys
import warnings

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from timing import report

STARTS = 14  # two in three find the best, so about nine agree, which is the least evidence that kinetics accepts
DEVIATIONS = np.array([[0.00043], [0.00202], [0.00051]])
LAWS = [
    (1, lambda ch4, o2, k: k * ch4),
    (3, lambda ch4, o2, k, k1, k2: k * k1 * ch4 * np.sqrt(k2 * o2) / (1 + k1 * ch4 + np.sqrt(k2 * o2)) ** 2),
    (3, lambda ch4, o2, k1, k2, k3: 1 / (2 / (k1 * o2) + 1 / (k2 * ch4) + 1 / k3)),
]


def fit(path, starts):
    table = np.genfromtxt(path, delimiter=",", names=True)
    kelvin = table["Temperature"] + 273.15
    coldness = kelvin.mean() / kelvin - 1
    pressure = (table["Pinlet"] + table["Poutlet"]) / 2
    space_time = 0.01 * 24374 / table["Massflow"]
    methane, oxygen = table["Inletconc"], table["Inletconc"] * table["Moleratio"]
    observed = np.array([table["yCH4"], table["yO2"], table["yCO2"]])

    def residuals(x, law):
        constants = np.exp(x[::2, None] - x[1::2, None] * coldness)

        def progress(extent, _):
            left = np.maximum([methane - extent, oxygen - 2 * extent], 1e-30)
            return space_time * law(*pressure * left, *constants)

        extent = odeint(progress, 0 * methane, [0, 1], ml=0, mu=0, rtol=1e-8, atol=1e-12)[1]
        found = (np.array([methane - extent, oxygen - 2 * extent, extent]) - observed) / DEVIATIONS
        return np.nan_to_num(found.ravel(), nan=1e6, posinf=1e6, neginf=1e6)

    random, best = np.random.default_rng(0), np.inf
    for count, law in LAWS:
        guesses = random.uniform([-7, 0] * count, [3, 30] * count, (starts, 2 * count))
        minima = np.array([2 * least_squares(residuals, x, args=(law,), diff_step=1e-6).cost for x in guesses])
        print(f"{minima.min():.3f} from {np.sum(minima < 1.001 * minima.min())} of {starts} starts")
        best = min(best, minima.min())
    return best


warnings.simplefilter("ignore")
report(lambda: fit(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else STARTS))
