"""Coverage and width of the intervals under CORRELATION: the cases of tests/cases/correlated_errors.py, in full.

Arguments are the number of fits of each case, and then any kinds of case.
"""

import sys

from tests.cases.correlated_errors import study

KINDS = ("AR1", "CAR1", "ABSOLUTE", "variance function", "two signals")


def main(count="1000", *kinds):
    for kind in kinds or KINDS:
        for points in (30, 200):
            for phi in (0.3, 0.6, 0.9):
                print(f"{kind}, {points} points, phi {phi}:", study(kind, points, phi, int(count)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
