"""curve_fit_loop.py DECK: what a user would write for first-order runs, to CSV. The answer is the mean k."""

import csv
import os
import sys

import numpy as np
from scipy.optimize import curve_fit


def decay(t, k, a, b):
    return a + b * np.exp(-k * t)


def fit(t, y):
    return curve_fit(decay, t, y, p0=[np.log(2) / t[(len(t) - 1) // 2], y[-1], y[0] - y[-1]])


def job():
    total = count = 0
    with open(sys.argv[1]) as deck, open(os.devnull, "w") as output:
        writer = csv.writer(output)
        for control in deck:
            titles, points = map(int, control.split())
            title = " ".join(next(deck).strip() for _ in range(titles))
            t, y = np.array([next(deck).split() for _ in range(points)], float).T
            values, covariance = fit(t, y)
            writer.writerows(zip([title] * 3, "kab", values, np.sqrt(np.diag(covariance)), strict=True))
            total, count = total + values[0], count + 1
    return total / count


if __name__ == "__main__":
    from timing import report

    report(job)
