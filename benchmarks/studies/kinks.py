"""python -m benchmarks.studies.kinks [FITS]: the profile intervals of models with a kink, beside a random search."""

import sys

from tests.cases.kinked_fits import KINDS, compare, wrong_limits


def main(fits="100"):
    for name, kind in KINDS.items():
        limits = wrong = not_ok = 0
        for seed in range(int(fits)):
            ratios = compare(kind, seed)
            if ratios is None:
                not_ok += 1
                continue
            limits += len(ratios)
            wrong += len(wrong_limits(ratios))
            if wrong_limits(ratios):
                print(f"  seed {seed}: {wrong_limits(ratios)}", flush=True)
        print(f"{name}: {wrong} of {limits} limits are off; {not_ok} fits are not ok", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
