"""eqtk_solve.py FILE: runs, each with its reactions as a matrix and its mixtures. The answer is the mean of log10 c."""

import json
import os
import sys
from pathlib import Path

import numpy as np
from timing import WARM, report

WORTH_COMPILING = 20_000  # mixtures: for fewer, a single call is quicker without Numba

runs = [
    {name: np.array(value, float) for name, value in run.items()} for run in json.loads(Path(sys.argv[1]).read_text())
]
if not WARM and len(runs[0]["c0"]) < WORTH_COMPILING:
    os.environ["NUMBA_DISABLE_JIT"] = "1"

import eqtk  # noqa: E402


def solved(c0, N, log10K, fixed=None):
    reactions = {"N": N, "logK": np.log(10) * log10K}
    return eqtk.solve(c0, **reactions) if fixed is None else eqtk.fixed_value_solve(c0, fixed, **reactions)


report(lambda: sum(float(np.log10(solved(**run)).mean()) for run in runs))
