"""python -m benchmarks.studies.letagrop [FOLDER [SEED ...]]

Compares our pages with the published outputs. FOLDER holds the original programs, named nytit, spefo, distr and modfnk:
with it they are timed beside ours, and run on the simulated streams of each seed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import in_turns, seconds_of
from tests.cases.letagrop.decks import streams
from tests.cases.letagrop.pages import last_digits_apart, published, same_shot, stages
from tests.cases.places import KINETICS


def our_page(text):
    return subprocess.run([*KINETICS, "run"], input=text, capture_output=True).stdout.decode()


def their_page(program, text):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in").write_bytes(text)
        subprocess.run([program, "in", "out", "table"], cwd=folder, input=b"", capture_output=True, timeout=120)
        return (Path(folder) / "out").read_text("latin-1")


def compared(our_text, their_text):
    """Shots that agree throughout, all shots, and the greatest differences: of U, of log K, and in the last table."""
    ours, theirs = stages(our_text), stages(their_text)
    pairs = list(zip(ours, theirs, strict=True))
    shots = [same_shot(*each) for our, their in pairs for each in zip(our.shots, their.shots, strict=True)]
    finals = [abs(our.final / their.final - 1) for our, their in pairs]
    logarithms = [
        abs(our_value - their_value)
        for our, their in pairs
        for our_line, their_line in zip(our.logarithms, their.logarithms, strict=False)
        for our_value, their_value in zip(our_line, their_line, strict=False)
    ]
    table = [last_digits_apart(our.table, their.table) for our, their in pairs if their.table][-1]
    return f"{sum(shots)} of {len(shots)} | {max(finals):.0e} | {max(logarithms, default=0):.4f} | {table:g}"


def main(folder=None, *seeds):
    print("| Deck | Shots that agree throughout | U | log K | Last table | Seconds, ours and theirs |")
    for deck, output in published():
        text, times = deck.read_bytes(), ""
        if folder:
            program = Path(folder).resolve() / deck.parent.name
            runs = (lambda text=text: our_page(text), lambda text=text, program=program: their_page(program, text))
            times = "{:.2g}, {:.2g}".format(*in_turns(*(lambda run=run: seconds_of(run) for run in runs), least=3))
        print(f"| {deck.stem} | {compared(our_page(text), output.read_text('latin-1'))} | {times} |", flush=True)
    for seed in seeds:
        for name, stream in streams(int(seed)).items():
            program, text = Path(folder).resolve() / name.partition("_")[0], stream.encode()
            try:
                print(f"| {name}, seed {seed} | {compared(our_page(text), their_page(program, text))} |", flush=True)
            except (ValueError, IndexError, subprocess.TimeoutExpired):
                print(f"| {name}, seed {seed} | one of the two did not finish |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
