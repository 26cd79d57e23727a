"""`python -m benchmarks.studies.silence [COUNT [SEED]]`: how often sound runs and the bundled decks earn a warning."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import kinetics_cli
from tests.cases.places import ROOT
from tests.cases.sound_runs import CASES, false_alarms


def main(count="1000", seed="1"):
    total = 0
    for name in CASES:
        warned, by_code = false_alarms(name, int(count), int(seed))
        total += warned
        print(f"{name}: {warned / int(count):.1%} {dict(by_code)}", flush=True)
    print(f"In all, {total} of {int(count) * len(CASES):,} sound runs have a warning")
    for deck in sorted((ROOT / "decks").glob("*.deck")):
        messages = [message for result in kinetics_cli.run(deck, brief=True) for message in result.messages]
        if codes := sorted({message.code for message in messages if message.level == "warning"}):
            print(f"{deck.name}: {', '.join(codes)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
