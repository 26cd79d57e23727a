"""The cases of tests/cases/networks.py, in full."""

import sys

from tests.cases.networks import study


def main(count=2000):
    print(f"{count:,} networks of first-order steps:", study(count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
