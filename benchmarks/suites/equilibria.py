"""Equilibria and titrations: against EQTK, Cantera, SciPy and Bindfit."""

import re

import numpy as np

from benchmarks import titrations
from benchmarks.measure import KINETICS, OUTSIDE, ROOT, process, row
from benchmarks.races import growth, race, written
from benchmarks.suites.rates import polished

START = [3.85, 7.35, 9.45, 11.35, 11.85]


def binding_deck(points):
    return (
        "EQUILIBRIUM\nREACTION A + B <=> AB : logK = 5\nREACTION AB + B <=> AB2 : "
        f"logK = 3.5\nINITIAL A=1e-4\nSWEEP B 1e-6 1e-3 {points}\nEND\n"
    )


def as_matrix(deck):
    """EQTK's form of a deck with one run, one mixture and nothing but logK reactions."""
    initial = dict(re.findall(r"(\w+)=([\d.]+)", re.search("^INITIAL .*", deck, re.M)[0]))
    reactions = re.findall(r"^REACTION (.*) <=> (.*) : logK = (.*)", deck, re.M)
    matrix = np.zeros((len(reactions), len(initial)))
    for coefficients, (left, right, _) in zip(matrix, reactions, strict=True):
        for sign, side in ((-1, left), (1, right)):
            for count, name in re.findall(r"(?:(\d+) )?([A-Z]\w*)", side):
                coefficients[list(initial).index(name)] += sign * int(count or 1)
    return {"c0": list(initial.values()), "N": matrix, "log10K": [reaction[2] for reaction in reactions]}


def measure(folder):
    for points in (10_000, 100_000):
        mixtures = np.outer(np.linspace(1e-6, 1e-3, points), [0, 1, 0, 0]) + np.array([1e-4, 0, 0, 0])
        given = written(
            folder, "eqtk.json", {"c0": mixtures, "N": [[-1, -1, 1, 0], [0, -1, -1, 1]], "log10K": [5, 3.5]}
        )
        ours = written(folder, "binding.deck", binding_deck(points))
        race(f"Binding at {points:,} points against EQTK", folder, ours, ["eqtk_solve", given], once_warm=5)
    avery = ROOT / "decks" / "avery_table1.deck"
    race(
        "Avery's Table I against EQTK",
        folder,
        avery,
        ["eqtk_solve", written(folder, "eqtk.json", as_matrix(avery.read_text()))],
    )
    command = [*KINETICS, "run", written(folder, "binding.deck", binding_deck(10**6)), "--format"]
    peaks = [process([*command, form]).megabytes for form in ("listing", "json", "points")]
    row("Binding at a million points: peak MB in the worst format", max(peaks), at_most=1000)
    gas = ROOT / "decks" / "hydrazine_gas.deck"
    race("The hydrazine gas against Cantera", folder, gas, ["cantera_gas", gas])

    def spectra(name, **sizes):
        return written(folder, f"{name}.deck", polished(titrations.spectra_deck(starts=START, **sizes)))

    total_a, total_b, _, _, seen = titrations.spectra_example()
    exponents = [each[:2] for each in titrations.COMPLEXES]
    given = written(
        folder,
        "spectra.json",
        {"total_a": total_a, "total_b": total_b, "seen": seen, "exponents": exponents, "start": START},
    )
    usual = spectra("usual")
    race(
        "Five complexes and 72 absorptivities against least_squares",
        folder,
        usual,
        ["scipy_fits", "spectra", given],
        once_warm=10,
    )
    growth("120 wavelengths over 12", usual, spectra("wide", wavelengths=120))
    growth("500 solutions over 50", usual, spectra("long", solutions=500))

    if (table := OUTSIDE / "titrations" / "nmr_host_guest.csv").exists():
        deck = (
            "TITRATION\nREACTION H + G <=> HG : logK = b\nPARAMETER b\n"
            f'SHIFT * : H\nDATA FILE "{table}" H=Host G=Guest\nEND\n'
        )
        race(
            "NMR titration, no start, against Bindfit",
            folder,
            written(folder, "nmr.deck", deck),
            ["bindfit_nmr", table],
        )
