"""python -m benchmarks.studies.hard_searches [SECONDS]: three published mechanisms with no start, against fides.

It needs the peers that `python -m benchmarks` installs. Each side has ten minutes for each model.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import process
from benchmarks.suites.published import OPTIMA, amici, deck_of
from tests.cases.places import KINETICS, ROOT

os.environ.setdefault("PEER_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))
os.environ["OPENBLAS_NUM_THREADS"] = "1"
seconds = float(sys.argv[1]) if sys.argv[1:] else 600
print("| Model | Published | Ours | AMICI with fides |\n|---|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    for name in ("Crauste", "Fiedler", "Elowitz"):
        output = Path(folder, "ours.json")
        flags = ["--ignore-starts", "--limits", "linear", "--time-limit", seconds]
        usage = process([*KINETICS, "run", deck_of(name), *flags, "--format", "json"], output, allowed=(0, 1))
        ours = f"{json.loads(output.read_text())['sum_of_squares']:.2f} in {usage.seconds:.0f} s"
        descents = [each["sum_of_squares"] for each in amici("descents", name, Path(folder), seconds)["answer"]]
        print(f"| {name} | {OPTIMA[name]:.2f} | {ours} | {min(descents):.2f} from {len(descents)} starts |", flush=True)
