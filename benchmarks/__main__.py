"""python -m benchmarks [SUITE...]: install the peers, measure, and print one table."""

import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.cases.places import ROOT

SUITES = [
    "kore",
    "formulas",
    "rates",
    "equilibria",
    "published",
    "experiments",
    "intervals",
    "jobs",
    "fast_paths",
    "noise",
    "random_effects",
    "reactors",
    "sbml",
]

if unknown := set(sys.argv[1:]) - set(SUITES):
    sys.exit(f"no suite is called {unknown.pop()}; there are {', '.join(SUITES)}")
if "PEER_PYTHON" not in os.environ:  # the peers live apart, since Bindfit needs an older NumPy than we do
    peers = ROOT / ".venv-peers"
    subprocess.run([sys.executable, "-m", "venv", peers], check=True)
    subprocess.run([peers / "bin/pip", "install", "-q", "-r", ROOT / "benchmarks/peers/requirements.txt"], check=True)
    os.environ["PEER_PYTHON"] = str(peers / "bin/python")

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core for us and the peers alike
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
print("| Job | Whole process | Warm | Peak MB | Answers |\n|---|---|---|---|---|")
for suite in sys.argv[1:] or SUITES:
    with tempfile.TemporaryDirectory() as folder:
        import_module(f"benchmarks.suites.{suite}").measure(Path(folder))
