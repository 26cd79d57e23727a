"""python -m benchmarks.studies.allowances [FITS [LAW [POINTS...]]]: the small-sample allowances, on unlike curves."""

import sys

from tests.cases import laws

fits = int(sys.argv[1]) if sys.argv[1:] else 500
for name in sys.argv[2:3] or ["two parts", "laplace"]:
    for points in list(map(int, sys.argv[3:])) or [12, 40]:
        for seed, shape in enumerate(laws.CURVES):
            shares, width, doubted = laws.coverage_on(name, shape, points, fits, seed)
            held = ", ".join(f"{key} {share:.1%}" for key, share in shares.items())
            print(f"{name}, {points} points, {shape}: {held}; width {width:.2f}; {doubted:.1%} not ok", flush=True)
