"""python -m benchmarks.studies.random_effects [TRIALS [CASE:EXPERIMENTS ...]]: the coverage of mixed fits.

Each fit has no initial guess. A name that ends in @ stands for the values in all the experiments.
"""

import sys

from tests.cases.random_effects import CASES, coverage

TRIALS = 500
USUAL = [
    "rate:4",
    "rate:6",
    "rate:30",
    "rate and amplitude:4",
    "rate and amplitude:6",
    "faint variation:4",
    "no variation:5",
    "lognormal errors:4",
    "proportional errors:5",
    "combined errors:5",
    "local amplitudes:5",
    "mechanism:5",
    "spectra:4",
    "oral dose:6",
]


def main(trials=TRIALS, *chosen):
    for choice in chosen or USUAL:
        name, experiments = choice.split(":")
        found, faults = coverage(CASES[name], int(experiments), int(trials))
        shares = ", ".join(f"{quantity} {share:.1%} ({width:.2g})" for quantity, (share, width) in found.items())
        print(f"{name}, {experiments} experiments, {faults} of {trials} not ok. Coverage (width): {shares}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
