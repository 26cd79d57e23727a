"""The cases of tests/cases/real_noise.py, in full. Arguments are the number of fits, and words of the cases to run."""

import sys

from tests.cases.real_noise import CASES, MODELS, SOUND, size_of, study

MAX_SOUND_COVERAGE = 0.97
MAX_SOUND_WIDENING = 1.10
MAX_VALUES = 1_000_000  # in all the fits of one case, which keeps the largest to some seconds


def _is_missed(case, outcome):
    is_too_wide = outcome.coverage > MAX_SOUND_COVERAGE or outcome.mean_widening > MAX_SOUND_WIDENING
    return outcome.coverage < CASES[case].target or (case in SOUND and is_too_wide)


def main(count="2000", *words):
    print("Coverage under --noise independent -> by default; x: mean width over the classical one;")
    print("w: median width over what the scatter of the estimates needs; !: the target is missed")
    print(" " * 36 + "".join(f"{model:27}" for model in MODELS))
    for case in CASES:
        if words and not any(word in case for word in words):
            continue
        outcomes = [study(model, case, min(int(count), MAX_VALUES // size_of(model, case))) for model in MODELS]
        cells = [f"{each}{'!' if _is_missed(case, each) else ' '} " for each in outcomes]
        print(f"{case:34}", *cells, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
