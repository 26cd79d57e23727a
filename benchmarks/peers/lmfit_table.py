"""lmfit_table.py TABLE: a saturation curve for each signal column of a table."""

import sys

import numpy as np
from lmfit import Model
from timing import report


def rise(t, a, k):
    return a * (1 - np.exp(-k * t))


def job():
    t, *signals = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
    model = Model(rise)
    return sum(model.fit(y, t=t, a=y[-1], k=2 / t[-1]).chisqr for y in signals)


report(job)
