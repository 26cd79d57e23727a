"""The cases of tests/cases/coverage.py, in full."""

import sys

from tests.cases.coverage import DECKS, MODELS, deck_study, study


def main(*chosen):
    for name in chosen or [*MODELS, *DECKS]:
        count = 10_000 if name in MODELS else 2000 if name.startswith("SIGMA") else 1000
        print(
            f"Coverage in {count:,} fits, {name}:", (study if name in MODELS else deck_study)(name, count), flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
