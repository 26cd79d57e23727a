"""python -m benchmarks.studies.replicates [TRIALS]: the coverage where the cards model only a part of the noise."""

import sys

from tests.cases.noisy_runs import own_deviations, random_effects_under_drift


def main(trials=300):
    for noise in ("independent", "auto"):
        for spread in (0.0, 0.1):
            coverage, _, width = own_deviations(int(trials), spread, noise)
            print(f"{noise}: a deviation each, k varies by {spread:.0%}: coverage {coverage:.1%}, width {width:.3g}")
        coverage, fooled = random_effects_under_drift(int(trials), noise)
        print(f"{noise}: RANDOM under drift: coverage {coverage:.1%}, true model ruled out in {fooled:.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
