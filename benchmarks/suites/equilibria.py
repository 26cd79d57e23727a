"""Equilibria and titrations: against EQTK, Cantera, SciPy and Bindfit."""

import re

import numpy as np

from benchmarks.measure import figure, process, row
from benchmarks.races import growth, race, written
from benchmarks.suites.rates import polished
from tests.cases import titrations
from tests.cases.mechanisms import table
from tests.cases.places import KINETICS, OUTSIDE, ROOT

START = [3.85, 7.35, 9.45, 11.35, 11.85]
NMR = OUTSIDE / "titrations" / "nmr_host_guest.csv"


def binding_deck(points):
    return (
        "EQUILIBRIUM\nREACTION A + B <=> AB : logK = 5\nREACTION AB + B <=> AB2 : "
        f"logK = 3.5\nINITIAL A=1e-4\nSWEEP B 1e-6 1e-3 {points}\nEND\n"
    )


def as_matrices(deck):
    """EQTK's form of a deck whose runs have one mixture each, and nothing but logK reactions."""
    for run in deck.split("\nEND\n")[:-1]:
        reactions = re.findall(r"^REACTION (.*) <=> (.*) : logK = (.*)", run, re.M)
        initial = {name: 0 for left, right, _ in reactions for name in re.findall(r"[A-Z]\w*", f"{left} {right}")}
        initial |= re.findall(r"(\w+)=(\S+)", " ".join(re.findall("^INITIAL .*", run, re.M)))
        matrix = np.zeros((len(reactions), len(initial)))
        for coefficients, (left, right, _) in zip(matrix, reactions, strict=True):
            for sign, side in ((-1, left), (1, right)):
                for count, name in re.findall(r"(?:(\d+) )?([A-Z]\w*)", side):
                    coefficients[list(initial).index(name)] += sign * int(count or 1)
        yield {"c0": [list(initial.values())], "N": matrix, "log10K": [reaction[2] for reaction in reactions]}


def _eqtk(folder):
    def rival(*runs):
        return ["eqtk_solve", written(folder, "eqtk.json", runs)]

    for points in (10_000, 100_000):
        mixtures = np.outer(np.linspace(1e-6, 1e-3, points), [0, 1, 0, 0]) + np.array([1e-4, 0, 0, 0])
        theirs = rival({"c0": mixtures, "N": [[-1, -1, 1, 0], [0, -1, -1, 1]], "log10K": [5, 3.5]})
        ours = written(folder, "binding.deck", binding_deck(points))
        race(f"Binding at {points:,} points, against EQTK", folder, ours, theirs, once_warm=5)
    command = [*KINETICS, "run", written(folder, "binding.deck", binding_deck(10**6)), "--format"]
    peak = max(process([*command, form]).megabytes for form in ("listing", "json", "points"))
    row("Binding at a million points, in the worst format", megabytes=figure(peak, at_most=1000))

    # The other bundled equilibria have activities, a solid or a gas, which EQTK has not.
    for name in ("avery_table1", "avery_large", "avery_section5"):
        deck = ROOT / "decks" / f"{name}.deck"
        race(f"`{name}`, against EQTK", folder, deck, rival(*as_matrices(deck.read_text())))
    fixed = np.full((41, 4), -1.0)  # CO2, H+, HCO3- and CO3-2; a negative value is free
    fixed[:, 1] = 10 ** -np.linspace(3, 13, 41)
    carbonate = {"c0": [[1e-3, 0, 0, 0]] * 41, "N": [[-1, 1, 1, 0], [0, 1, -1, 1]], "log10K": [-6.35, -10.33]}
    race("`carbonate`, against EQTK", folder, ROOT / "decks" / "carbonate.deck", rival(carbonate | {"fixed": fixed}))


def _cantera(folder):
    gas = ROOT / "decks" / "hydrazine_gas.deck"
    race("`hydrazine_gas`, against Cantera", folder, gas, ["cantera_gas", gas, 1])
    for count in (10, 1000):
        swept = written(folder, "gas.deck", gas.read_text().replace("GAS 1", f"GAS p\nSWEEP p 1 100 {count}"))
        race(f"The same at {count:,} pressures", folder, swept, ["cantera_gas", gas, count])


def _spectra(folder):
    """With the spectrum of B known, as in the paper's example."""

    def deck(name, **sizes):
        _, _, colours, epsilon, _ = titrations.spectra_example(**sizes)
        known = written(folder, f"{name}.txt", table(colours, epsilon[:, 1]))
        text = titrations.spectra_deck(starts=START, **sizes).replace("DATA", f'SPECTRUM B FILE "{known}"\nDATA')
        return written(folder, f"{name}.deck", polished(text))

    for solutions, target in ((50, 10), (500, None)):
        total_a, total_b, _, epsilon, seen = titrations.spectra_example(solutions=solutions)
        given = {"total_a": total_a, "total_b": total_b, "seen": seen, "known": epsilon[:, 1], "start": START}
        given["exponents"] = [each[:2] for each in titrations.COMPLEXES]
        theirs = ["scipy_fits", "spectra", written(folder, "spectra.json", given)]
        job = f"5 constants and 60 absorptivities from {solutions} solutions, against `least_squares`"
        race(job, folder, deck("race", solutions=solutions), theirs, once_warm=target)
    growth("120 wavelengths over 12", deck("usual"), deck("wide", wavelengths=120))
    growth("500 solutions over 50", deck("usual"), deck("long", solutions=500))


def _bindfit(folder):
    header, *rows = NMR.read_text().splitlines()
    cards = "TITRATION\nREACTION H + G <=> HG : logK = b\nPARAMETER b\nSHIFT * : H\n"
    for repeats in (1, 10):
        shifts = written(folder, "nmr.csv", "\n".join([header, *rows * repeats, ""]))
        ours = written(folder, "nmr.deck", f'{cards}DATA FILE "{shifts}" H=Host G=Guest\nEND\n')
        job = f"NMR titration of {len(rows) * repeats} solutions, no start, against Bindfit"
        race(job, folder, ours, ["bindfit_nmr", shifts])


def measure(folder):
    _eqtk(folder)
    _cantera(folder)
    _spectra(folder)
    if NMR.exists():
        _bindfit(folder)
