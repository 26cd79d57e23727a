"""python -m benchmarks.studies.censoring [FITS [auto|independent [NOISE...]]]: coverage with censored values."""

import sys

from tests.cases import censoring

fits = int(sys.argv[1]) if sys.argv[1:] else 1000
policy = sys.argv[2] if sys.argv[2:] else "auto"
for noise in sys.argv[3:] or censoring.NOISES:
    for points in (12, 60):
        for share in (0.1, 0.3, 0.5):
            found = censoring.coverage(noise, points, share, fits, noise_policy=policy)
            held = f"a {found['a']:.1%}, k {found['k']:.1%}, {found['width']:.2f} times the spread of k"
            doubts = f"{found['flagged']:.1%} flagged, {found['not ok']:.1%} not ok"
            print(f"{noise}, {points} points, {share:.0%} censored: {held}; {doubts}", flush=True)
if not sys.argv[3:]:
    held = censoring.coverage_by_substitution(60, 0.5, min(fits, 300))
    print(f"lognormal, 60 points, 50% replaced by half the limit: k {held:.1%}")
