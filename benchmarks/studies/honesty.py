"""`python -m benchmarks.studies.honesty SEED COUNT` judges cases; with `SEED/NUMBER` it prints one's two decks."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tests.cases.honesty.cases import Case
from tests.cases.honesty.judging import judged


def main(seed="1", count="2000"):
    if "/" in seed:
        case = Case(*map(int, seed.split("/")))
        print(case.deck(case.plain) + case.deck(case.reworded), end="")
        return 0
    wrong = doubted = 0
    with ProcessPoolExecutor() as pool:
        for name, doubts, faults in pool.map(partial(judged, int(seed)), range(int(count))):
            wrong, doubted = wrong + bool(faults), doubted + bool(doubts)
            for line in [*faults, *(f"(says so: {each})" for each in doubts)]:
                print(f"{name}: {line}", flush=True)
    print(f"Seed {seed}: of {count} cases, {wrong} are wrong in silence, and {doubted} say that they are in doubt")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
