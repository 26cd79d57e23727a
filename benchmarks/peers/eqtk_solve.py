"""eqtk_solve.py FILE: reactions as a matrix, and the mixtures. The answer is the mean of log10 c."""

import json
import sys
from pathlib import Path

import eqtk
import numpy as np
from timing import report

given = {name: np.array(value, float) for name, value in json.loads(Path(sys.argv[1]).read_text()).items()}
report(lambda: float(np.log10(eqtk.solve(given["c0"], N=given["N"], logK=np.log(10) * given["log10K"])).mean()))
