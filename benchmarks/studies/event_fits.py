"""python -m benchmarks.studies.event_fits [FITS [SEED]]: fits through events and thresholds, with no initial guess."""

import sys

from tests.cases.event_fits import FAMILIES, fit

MAX_EXCESS = 0.1  # variances: a fit that a random search beats by more has missed the optimum


def main(fits="100", first_seed="1000"):
    for name, family in FAMILIES.items():
        outcomes = {seed: fit(family, seed) for seed in range(int(first_seed), int(first_seed) + int(fits))}
        ok = [each for each in outcomes.values() if each.status == "ok"]
        missed = {seed: each for seed, each in outcomes.items() if each.excess > MAX_EXCESS}
        covered = [holds for each in ok for holds in each.covered]
        warned = sum(bool(each.codes) for each in ok)
        print(f"{name}: {len(ok)} of {fits} are ok, {warned} of them with a message; {len(missed)} miss the optimum;")
        print(f"  {sum(covered)} of {len(covered)} intervals hold the truth", flush=True)
        for seed, each in missed.items():
            print(f"  seed {seed}: {each.excess:.3g} variances above, {each.status}, {sorted(each.codes)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
