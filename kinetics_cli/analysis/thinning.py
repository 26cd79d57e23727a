"""Thin the data of a large fit for its search. What the search finds is then refined on all of them."""

from dataclasses import replace

import numpy as np

from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.study.experiment import Experiment, SpectralSignal

GOLDEN_FRACTION = 0.6180339887498949  # its multiples pick rows evenly, and fall in step with no pattern in a table
MAX_SEARCH_WAVELENGTHS = 24  # of spectra in which each column costs a model of its own
MIN_SEARCH_ROWS = 40  # that thinning leaves to an experiment
MAX_ROWS_OF_ONE_RUN = 2  # on average. In such a table each row costs an integration, so whole experiments are left out
SEARCH_ROWS_PER_PARAMETER = 6  # that are then kept: enough for the minima to lie about where they do on all the rows


def thinned_problem(whole: StudyProblem, problem: Problem) -> Problem:
    """Return the problem on fewer rows, experiments or wavelengths, if it has many more than a search needs.

    It stays as it is if the fewer would lose a parameter.
    """
    study = whole.study
    if whole.has_many_rows:
        max_rows = max(MIN_SEARCH_ROWS, whole.chemistry.search_rows // len(study.experiments))
        study = study.with_rows(lambda each: each.rows.take_within_series(evenly_spread(each.rows.count, max_rows)))
    kept_experiments = max(MIN_SEARCH_ROWS, SEARCH_ROWS_PER_PARAMETER * len(problem.parameters))
    is_table_of_runs = len(whole.rows) <= MAX_ROWS_OF_ONE_RUN * len(study.experiments)
    if is_table_of_runs and len(study.experiments) > 2 * kept_experiments and not whole.weight_groups():
        kept = evenly_spread(len(study.experiments), kept_experiments)
        study = study._replace(experiments=tuple(study.experiments[index] for index in kept))
    if whole.chemistry.disperses and len(whole.signals) > 2 * MAX_SEARCH_WAVELENGTHS:
        study = study._replace(experiments=tuple(map(_with_fewer_wavelengths, study.experiments)))
    if study is whole.study:
        return problem
    try:
        thinned = StudyProblem(compile_study(study))
    except InputError:
        return problem
    if _named_parameters(thinned) != _named_parameters(whole):
        return problem
    linear = tuple(map(thinned.layout.declared, thinned.all_parameters[len(problem.parameters) :]))
    derived = problem.derived if len(linear) == len(problem.linear) else ()
    return replace(
        problem, model=thinned.model, blocks=thinned.blocks, noise=thinned.noise, linear=linear, derived=derived
    )


def evenly_spread(count: int, wanted: int) -> Array:
    """Return about so many of the first `count` indices."""
    return np.flatnonzero(np.arange(count) * GOLDEN_FRACTION % 1 < wanted / count)


def _with_fewer_wavelengths(experiment: Experiment) -> Experiment:
    wavelengths = [name for name, each in experiment.observables.items() if isinstance(each.signal, SpectralSignal)]
    if not wavelengths:
        return experiment
    kept = [wavelengths[index] for index in evenly_spread(len(wavelengths), MAX_SEARCH_WAVELENGTHS)]
    dropped = set(wavelengths) - set(kept)
    observables = {name: each for name, each in experiment.observables.items() if name not in dropped}
    return experiment._replace(observables=observables)


def _named_parameters(study_problem: StudyProblem) -> list[Symbol]:
    return [symbol for symbol in study_problem.all_parameters if symbol.kind is not SymbolKind.RESPONSE]
