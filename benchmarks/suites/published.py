"""Other people's published problems: against AMICI with fides, and against SciPy. And some hard decks of our own."""

import json
import math
import subprocess
import timeit

import numpy as np

from benchmarks.measure import peer, process, ratio, row, warm
from benchmarks.races import race, reported, run_deck, written
from benchmarks.suites.hard_decks import PEAK_NOISE, fifteen_peaks_deck, sixty_species_deck, slow_depletion_deck
from kinetics_cli.core.linear_fit import join_blocks, joined_jacobian
from kinetics_cli.core.projection import project
from tests.cases import titrations
from tests.cases.mechanisms import chain_deck
from tests.cases.places import KINETICS, OUTSIDE
from tests.cases.problems import problem_of

PETAB = OUTSIDE / "petab"
OPTIMA = {"Boehm": 47.9765, "Bruno": 65.1114, "Sneyd": 134.766, "Crauste": 19.6659, "Fiedler": 71.9997}
OPTIMA |= {"Elowitz": 58.0002, "SalazarCavazos": 719.411}
REACHED = 0.2  # in the sum of squares
DESCENT_SECONDS = 90


def deck_of(name):
    return PETAB / "decks" / f"{name}.deck"


def amici(job, name, folder, *arguments):
    (yaml,) = (PETAB / "benchmark").glob(f"{name}*/*.yaml")
    command = peer("amici_petab", job, yaml, deck_of(name), folder / name, *arguments)
    return reported(subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines())


def _our_evaluation(name):
    """Its time at the accuracy that tells minima apart, and its error there."""
    problem = problem_of(deck_of(name).read_text())
    starts, run = np.array([[each.initial_guess for each in problem.parameters]]), np.zeros(1, int)

    def at(accuracy):
        fits = project(problem.at_accuracy(accuracy), starts, run, True)
        return join_blocks([fit.residual for fit in fits]), joined_jacobian(fits) * starts[..., None]

    error = max(abs(own - true).max() / abs(true).max() for own, true in zip(at(1e-6), at(1e-12), strict=True))
    return min(timeit.repeat(lambda: at(1e-6), number=1, repeat=20)), error


def _evaluations(folder):
    for name in OPTIMA:
        compiling = amici("compile", name, folder)["seconds"]
        seconds, error = _our_evaluation(name)
        theirs = amici("evaluation", name, folder, error)["answer"]
        errors = f"errors {error:.0e}, {theirs['error']:.0e}"
        row(
            f"{name}: one evaluation with slopes, against AMICI",
            "",
            ratio(theirs["seconds"], seconds, at_least=2),
            "",
            errors,
        )
        if name in ("Crauste", "Fiedler", "Elowitz"):
            ours = process([*KINETICS, "run", deck_of(name)], allowed=(0, 1))
            row(f"{name}: the fit and its limits, over AMICI's compiling", ratio(ours.seconds, compiling, at_most=3))


def _searches(folder):
    for name in ("Boehm", "Bruno", "Sneyd"):
        descents = amici("descents", name, folder, DESCENT_SECONDS)["answer"]
        reached = sum(each["sum_of_squares"] < OPTIMA[name] + REACHED for each in descents)
        needed = math.ceil(math.log(0.01) / math.log1p(-max(reached, 1) / (len(descents) + 1)))
        theirs = needed * np.mean([each["seconds"] for each in descents])
        command = [*KINETICS, "run", deck_of(name), "--ignore-starts", "--limits", "linear", "--format", "json"]
        ours = process(command, folder / "ours.json", allowed=(0, 1))
        found = json.loads((folder / "ours.json").read_text())["sum_of_squares"]
        job = f"{name} with no start, against {needed} descents of fides ({reached} of {len(descents)} arrive)"
        row(job, ratio(theirs, ours.seconds, at_least=3), answers=f"{found:.6g}, {OPTIMA[name]:.6g}")


def _hard_decks(folder):
    candidates = titrations.spectra_deck(tried=[*titrations.FALSE_COMPLEXES, *titrations.COMPLEXES])
    decks = {
        "slow_depletion": slow_depletion_deck(),
        "sixty_species": sixty_species_deck(),
        "ten_candidates": candidates,
    }
    for name, text in decks.items():
        usage = process([*KINETICS, "run", written(folder, f"{name}.deck", text), "--brief"], allowed=(0, 1))
        row(f"`{name}`", f"{usage.seconds:.1f} s")


def _fifteen_peaks(folder):
    deck = written(folder, "fifteen_peaks.deck", fifteen_peaks_deck())
    usage = process([*KINETICS, "run", deck, "--format", "json"], folder / "peaks.json")
    found = json.loads((folder / "peaks.json").read_text())
    scatter = math.sqrt(found["sum_of_squares"] / found["degrees_of_freedom"])
    row(
        "`fifteen_peaks`, with no start",
        f"{usage.seconds:.1f} s",
        answers=f"residuals of {scatter:.4f}, noise of {PEAK_NOISE}",
    )


def measure(folder):
    decks = [written(folder, f"{count}.deck", chain_deck(count)) for count in (30, 300)]
    small, large = warm(*(lambda deck=deck: run_deck(deck) for deck in decks))
    row("A chain of 300 species over one of 30", once_warm=ratio(large, small, at_most=20))
    _hard_decks(folder)
    _fifteen_peaks(folder)
    if not OUTSIDE.is_dir():
        return
    molybdate = OUTSIDE / "titrations" / "molybdate.deck"
    for limits, noise, slower in (("linear", "independent", 3), ("auto", "independent", 10), ("auto", "auto", 10)):
        ours = ["run", molybdate, "--limits", limits, "--noise", noise, "--format", "json", "--brief"]
        job = f"Molybdate, 35 curves, `--limits {limits} --noise {noise}`, against `least_squares`"
        race(job, folder, ours, ["scipy_molybdate", molybdate], whole=None, once_warm=1 / slower)
    _evaluations(folder)
    _searches(folder)
