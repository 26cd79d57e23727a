"""The cases of tests/cases/equilibria.py, in full."""

import sys

from tests.cases.equilibria import study


def main(count=10_000):
    print(f"{count:,} random equilibria, one in fifty against mpmath:", study(count, count // 50))
    print("The same with solids, each against its conditions:", study(count, count, solids=True))
    print("The same, without solids, by the projection method:", study(count, 0, "paper"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
