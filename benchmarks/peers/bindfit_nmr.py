"""bindfit_nmr.py TABLE: 1:1 binding from NMR shifts, with the free and the bound shift both fitted."""

import sys

import bindfit
import pandas
from timing import report


def job():
    table = pandas.read_csv(sys.argv[1], index_col=[0, 1])
    start = {"k": {"init": 100.0, "bounds": {"min": 0.0, "max": None}}}
    fitter = bindfit.fitter.Fitter(
        table, bindfit.functions.construct("nmr1to1", normalise=False), start, normalise=False
    )
    fitter.run_scipy(start)
    return float((fitter.residuals**2).sum())


report(job)
