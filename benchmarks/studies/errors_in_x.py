"""Coverage and width of the intervals with errors in x: the cases of tests/cases/errors_in_x.py, in full.

Arguments are the number of fits of each case, and then any names of the cards to fit with.
"""

import sys

from tests.cases.errors_in_x import CARDS, study


def main(count="1000", *chosen):
    for cards in chosen or CARDS:
        for replicates in (1, 4):
            for rate_error in (0.02, 0.1):
                found = study(cards, replicates, rate_error, int(count))
                print(f"{cards}, {8 * replicates} points, errors of {rate_error} in v:", found, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
