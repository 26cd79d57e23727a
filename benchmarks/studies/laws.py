"""python -m benchmarks.studies.laws [FITS [LAW...]]: how often the limits hold the truth, under each law of errors."""

import sys
from functools import partial

from tests.cases import laws

RESAMPLED = {
    "independent noise": partial(laws.drifting, correlation=0.0),
    "noise that keeps 0.7 of the last": partial(laws.drifting, correlation=0.7),
    "noise that keeps 0.9 of the last": laws.drifting,
    "4 experiments that differ": partial(laws.differing, experiments=4),
    "10 experiments that differ": partial(laws.differing, experiments=10),
}

seeds, chosen = range(int(sys.argv[1]) if sys.argv[1:] else 1000), sys.argv[2:] or [*laws.CASES, "resample"]
for name in (each for each in laws.CASES if each in chosen):
    for points in (12, 200):
        shares, doubted = laws.coverage(name, points, seeds)
        held = ", ".join(f"{key} {share:.1%}" for key, share in shares.items())
        print(f"{name}, {points} points: {held}; {doubted:.1%} are not ok", flush=True)
for name, make in RESAMPLED.items() if "resample" in chosen else ():
    print(
        "{}: plain {:.1%}, resampled {:.1%} and {:.2f} times as wide".format(
            name, *laws.resampled_coverage(make, seeds)
        ),
        flush=True,
    )
