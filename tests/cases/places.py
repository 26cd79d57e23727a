"""Where the checkout, the command and other people's data are."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = Path(os.environ.get("KINETICS_OUTSIDE_DATA") or ROOT.parent / "shared" / "data" / "outside")
KINETICS = [str(Path(sys.executable).with_name("kinetics"))]
