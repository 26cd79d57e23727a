"""python -m benchmarks.studies.medleys [COUNT]: slopes and values of random decks whose experiments are all unlike."""

import sys

from tests.cases.medleys import faults, medley


def main(count="2000"):
    found = [faults(medley(seed)) for seed in range(int(count))]
    for seed, wrong in enumerate(found):
        if wrong:
            print(f"case {seed}: {', '.join(wrong)}")
    print(f"{found.count([])} sound, {found.count(None)} refused with a reason, {sum(map(bool, found))} wrong")


if __name__ == "__main__":
    main(*sys.argv[1:])
