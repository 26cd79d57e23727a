"""python -m benchmarks.studies.letagrop [FOLDER [SEED ...]]

Compares our pages with the published outputs. FOLDER holds the original programs, named nytit, spefo, distr and modfnk:
with it they are timed beside ours, and run on the simulated streams of each seed.

Times are the processor's, and the best of several. The Fortran's is its whole process. Ours leaves out the start of the
interpreter and the imports, among which is the library of kernels. It is the first run in its process, and includes the
confidence intervals and checks of the exact fit, which the Fortran does not make. The last ratio is with
`--limits linear`, which leaves out the profile likelihoods.
"""

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import figure, in_turns
from tests.cases.letagrop.decks import streams
from tests.cases.letagrop.pages import last_digits_apart, published, same_shot, stages
from tests.cases.places import KINETICS, ROOT

MAX_RATIO = 3  # the target, for our time over the Fortran's


def our_page(text):
    return subprocess.run([*KINETICS, "run"], input=text, capture_output=True).stdout.decode()


def their_page(program, text):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in").write_bytes(text)
        subprocess.run([program, "in", "out", "table"], cwd=folder, input=b"", capture_output=True, timeout=120)
        return (Path(folder) / "out").read_text("latin-1")


def our_seconds(deck, modules, *options):
    command = [sys.executable, "-m", "benchmarks.after_imports", modules, "run", deck, *options]
    return float(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stderr.split()[-1])


def their_seconds(program, deck):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    their_page(program, deck.read_bytes())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime


def timed(program, deck):
    """Our milliseconds, the Fortran's, their ratio, and the ratio with no profiles."""
    with tempfile.NamedTemporaryFile() as modules:
        by_default = partial(our_seconds, deck, modules.name)
        by_default()  # this run lists the imports
        timers = by_default, partial(by_default, "--limits", "linear"), partial(their_seconds, program, deck)
        ours, linear, theirs = in_turns(*timers, least=3, most=15, patience=5.0)
    ratio = figure(ours / theirs, at_most=MAX_RATIO)
    return f"{1000 * ours:.1f} | {1000 * theirs:.1f} | {ratio} | {linear / theirs:.2g}"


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
    print("| Deck | Shots that agree throughout | U | log K | Last table | Our ms | Fortran's ms | Ratio | Linear |")
    for deck, output in published():
        agreement = compared(our_page(deck.read_bytes()), output.read_text("latin-1"))
        times = timed(Path(folder).resolve() / deck.parent.name, deck) if folder else "| | |"
        print(f"| {deck.stem} | {agreement} | {times} |", flush=True)
    for seed in seeds:
        for name, stream in streams(int(seed)).items():
            program, text = Path(folder).resolve() / name.partition("_")[0], stream.encode()
            try:
                print(f"| {name}, seed {seed} | {compared(our_page(text), their_page(program, text))} |", flush=True)
            except (ValueError, IndexError, subprocess.TimeoutExpired):
                print(f"| {name}, seed {seed} | one of the two did not finish |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
