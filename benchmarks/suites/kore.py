"""First-order runs: start-up, throughput and memory."""

import sys

import numpy as np

from benchmarks.measure import KINETICS, ROOT, faster, peer, process, processes, row, slower, warm
from benchmarks.peers import curve_fit_loop
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import Head
from kinetics_cli.programs.kore.fit import fit_runs
from kinetics_cli.programs.kore.optimum import optimum, ordered

BATCH = 2500


def decays(runs, points):
    """Three to twelve half-lives, with noise of 0.25% to 1% of the change."""
    random, times = np.random.default_rng(0), np.linspace(0, 100, points)
    a, b, k = (random.uniform(low, high, (runs, 1)) for low, high in ((0, 0.5), (0.5, 2), (0.02, 0.08)))
    return times, a + b * np.exp(-k * times) + 0.005 * random.standard_normal((runs, points))


def deck_text(times, observed):
    card = f"1 {len(times)}\nrun {{}}\n" + "".join(f"{time:.4f} {{:.5f}}\n" for time in times)
    return "".join(card.format(number, *run) for number, run in enumerate(observed.tolist()))


def measure(folder):
    one = [*KINETICS, "run", ROOT / "decks" / "kore_figure1.deck"]
    ours, numpy = processes(one, [sys.executable, "-c", "import numpy"], repeats=15)
    slower("One KORE deck, whole process, over `import numpy`", ours.seconds, numpy.seconds, 1.7)

    times, observed = decays(100_000, 20)
    deck, text = folder / "job.deck", deck_text(times, observed)
    deck.write_text(text)
    command = [*KINETICS, "run", deck, "--format", "csv"]
    usual, theirs = processes(command, peer("curve_fit_loop", deck), repeats=2)
    faster("100,000 runs of 20 points, deck to CSV: times faster than `curve_fit`", usual.seconds, theirs.seconds, 4)

    heads, grid = [Head(1, "", 1, "kore", [])] * BATCH, np.tile(times, (BATCH, 1))
    batches = observed.reshape(-1, BATCH, len(times))
    with np.errstate(all="ignore"):
        fitting, judged, loop = warm(
            lambda: [optimum(*ordered(grid, batch)) for batch in batches],
            lambda: [list(fit_runs(heads, grid, batch, Options(estimates_only=True))) for batch in batches],
            lambda: [curve_fit_loop.fit(times, run) for run in observed],
            repeats=2,
        )
    faster("The same, the fitting alone", fitting, loop, 20)
    faster("The same, fitting with intervals and all checks", judged, loop, None)

    deck.write_text(text * 10)
    tenfold = process(command)
    row("A million runs: peak MB", tenfold.megabytes, at_most=300, note=f"100,000 runs: {usual.megabytes:.0f} MB")
    deck.write_text(deck_text(*decays(1, 1_000_000)))
    long_run = process(command)
    row("One run of a million points: seconds", long_run.seconds, note=f"{long_run.megabytes:.0f} MB")
