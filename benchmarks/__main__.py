"""python -m benchmarks [SUITE...]: measure, and print one table."""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

SUITES = ["kore"]

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core for us and the peers alike
print("| Job | Measured | Target | |\n|---|---|---|---|")
for suite in sys.argv[1:] or SUITES:
    with tempfile.TemporaryDirectory() as folder:
        import_module(f"benchmarks.{suite}").measure(Path(folder))
