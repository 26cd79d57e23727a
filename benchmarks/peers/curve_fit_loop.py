"""What a user would write for a deck of first-order runs: a loop over SciPy's curve_fit, to CSV."""

import csv
import sys

import numpy as np
from scipy.optimize import curve_fit


def decay(t, k, a, b):
    return a + b * np.exp(-k * t)


def fit(t, y):
    return curve_fit(decay, t, y, p0=[np.log(2) / t[(len(t) - 1) // 2], y[-1], y[0] - y[-1]])


if __name__ == "__main__":
    writer = csv.writer(sys.stdout)
    with open(sys.argv[1]) as deck:
        for control in deck:
            titles, points = map(int, control.split())
            title = " ".join(next(deck).strip() for _ in range(titles))
            t, y = np.array([next(deck).split() for _ in range(points)], float).T
            values, covariance = fit(t, y)
            writer.writerows(zip([title] * 3, "kab", values, np.sqrt(np.diag(covariance)), strict=True))
