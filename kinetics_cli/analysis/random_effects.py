"""Fit a Study with RANDOM parameters. The search pools the experiments, and each of its minima starts a mixed fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from kinetics_cli.analysis.fit_checks import ChosenMethods
from kinetics_cli.analysis.thinning import evenly_spread, thinned_problem
from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.random_effects import MixedProblem, without_random_effects
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.deadline import OutOfTimeError
from kinetics_cli.core.errors import InputError, counted
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import sum_of_squares, with_linear_parameters
from kinetics_cli.core.results import NOT_CONVERGED, UNDETERMINED, Message
from kinetics_cli.fitting.best_so_far import BestSoFar
from kinetics_cli.fitting.methods import FILLING_GUESSES, FitOutcome
from kinetics_cli.fitting.mixed.diagnosis import failed_result, fit_mixed_model
from kinetics_cli.optimize.refinement import minimize_to_full_accuracy
from kinetics_cli.optimize.search.evidence import SearchEvidence
from kinetics_cli.optimize.search.multistart import multistart_search
from kinetics_cli.published import Method

MAX_POOLED_EXPERIMENTS = 16  # that the search looks at: they show the shape of the curves as well as a thousand do
MAX_POOLED_DEVIANCE = 0.5  # for each point: a pooled minimum that is so far behind the best starts no mixed fit
SAME_MINIMUM = 1e-2  # the relative distance within which two pooled minima are one


def check_mixed_fit(problem: StudyProblem, chosen: ChosenMethods) -> None:
    """Refuse the methods that know nothing of random effects, and more parameters than the data could fix."""
    assert isinstance(problem, MixedProblem)
    for method, place in chosen:
        if method.name != "best":
            raise InputError(place, f"METHOD {method.name.upper()} cannot fit RANDOM parameters; only METHOD BEST can")
    parameters = len(problem.population.parameters)
    points = len(problem.order)
    if parameters > points + len(problem.priors):
        counts = f"{counted(parameters, 'parameter')}, with the standard deviations, and {counted(points, 'point')}"
        raise InputError(problem.study.experiments[0].rows.place, f"there are more parameters than points: {counts}")


def _check_options(problem: MixedProblem, options: Options) -> None:
    """Refuse the options that a mixed fit cannot follow."""
    refused = {
        "--uncert": options.uncert,
        "--resample": options.resample,
        "--method paper": options.method == "paper",
        "--evaluate": options.guess_policy == "evaluate",
    }
    for option, is_given in refused.items():
        if is_given:
            place = problem.study.parameters[problem.random_symbols[0].name].place
            raise InputError(place, f"{option} cannot be combined with RANDOM; leave it out, or use LOCAL")


def _pooled_problem(mixed: MixedProblem) -> StudyProblem:
    """Return the problem with one value of each RANDOM parameter, on a few experiments if they show every parameter."""
    study = without_random_effects(mixed.study)._replace(reports={})
    experiments = study.experiments
    if len(experiments) > 2 * MAX_POOLED_EXPERIMENTS and not any(each.local for each in study.parameters.values()):
        few = tuple(experiments[index] for index in evenly_spread(len(experiments), MAX_POOLED_EXPERIMENTS))
        try:
            pooled = StudyProblem(compile_study(study._replace(experiments=few, is_variant=True)))
        except InputError:
            return StudyProblem(compile_study(study))
        wanted = {symbol.name for symbol in mixed.all_parameters}
        has_every_parameter = wanted <= {symbol.name for symbol in pooled.all_parameters}
        if has_every_parameter and len(pooled.order) > 2 * len(pooled.all_parameters):
            return pooled
    return StudyProblem(compile_study(study))


class _PooledSearch:
    """The search of the pooled problem. `guesses` take the place of the Study's own initial guesses."""

    def __init__(self, mixed: MixedProblem, guesses: Mapping[str, float], options: Options) -> None:
        self.pooled = _pooled_problem(mixed)
        self.options = options
        problem = self.pooled.problem
        parameters = [
            each._replace(initial_guess=guesses.get(each.name, each.initial_guess)) for each in problem.parameters
        ]
        problem = replace(problem, parameters=tuple(parameters))
        self.thinned = thinned_problem(self.pooled, problem)
        groups = self.pooled.weight_groups()
        if groups:
            from kinetics_cli.fitting.reweighting import EstimatedWeights

            problem = self.thinned = EstimatedWeights(problem, groups).apply_to(problem)
        self.problem = problem

    def _from_initial_guesses(self, problem: Problem) -> Array:
        """Return the user's guesses (1, P), with those that are missing taken from the best of some random ones."""
        given = np.array([[each.initial_guess for each in problem.parameters]])
        if not np.isnan(given).any():
            return given
        drawn = self.pooled.guesses(FILLING_GUESSES, np.random.default_rng(self.options.seed))[0]
        completed = np.where(np.isnan(given), drawn, given)
        return np.asarray(completed[None, sum_of_squares(problem, completed, np.zeros(len(drawn), int)).argmin()])

    def minima(self, method: Method) -> tuple[Array, SearchEvidence | None]:
        """Return the nonlinear parameters (minima, P) of the minima that are worth a mixed fit, the best first."""
        problem = self.problem
        thinned = self.thinned
        if not problem.parameters:
            return np.zeros((1, 0)), None
        best_so_far = BestSoFar(problem)
        if self.options.time_limit is not None:
            watched = replace(problem, callback=best_so_far)
            thinned = watched if thinned is problem else replace(thinned, callback=best_so_far)
            problem = watched
        try:
            return self._minima(problem, thinned, method)
        except OutOfTimeError:
            estimates = best_so_far.fit_result(problem).estimates
            raise OutOfTimeError({name: each.value for name, each in estimates.of_run(0).items()}) from None

    def _minima(self, problem: Problem, thinned: Problem, method: Method) -> tuple[Array, SearchEvidence | None]:
        has_guesses = not all(np.isnan(each.initial_guess) for each in problem.parameters)
        own = None
        points = []
        if has_guesses or not method.searches:
            guessed = self._from_initial_guesses(problem)
            own = minimize_to_full_accuracy(problem, guessed, ONLY_RUN)
            points = [own.parameters[0], guessed[0]]  # pooling may lead away from a good guess
            if not method.searches:
                return _distinct(points), None
        effort = self.options.effort * method.options.get("effort", 1.0)
        solution, minima, evidence = multistart_search(
            problem, thinned, self.pooled.guesses, own, self.options.seed, effort
        )
        is_near = minima.sum_of_squares[0] < solution.sum_of_squares[0] * np.exp(MAX_POOLED_DEVIANCE)
        return _distinct([solution.parameters[0], *minima.values[0, is_near], *points]), evidence

    def starts(self, mixed: MixedProblem, minima: Array) -> Array:
        """Return the population parameters (minima, P). The variances and the scales are left at zero."""
        values = with_linear_parameters(self.problem, minima, np.zeros(len(minima), int))
        column_of = {each.name: column for column, each in enumerate(self.problem.all_parameters)}
        starts = np.zeros((len(minima), len(mixed.population.parameters)))
        for index, parameter in enumerate(mixed.population.parameters):
            if parameter.name in column_of:
                starts[:, index] = values[:, column_of[parameter.name]]
        return starts


def _distinct(points: Sequence[Array]) -> Array:
    kept: list[Array] = []
    for point in points:
        if not any(np.allclose(point, other, rtol=SAME_MINIMUM, atol=0.0) for other in kept):
            kept.append(point)
    return np.array(kept)


def fit_with_random_effects(
    mixed: StudyProblem,
    methods: Sequence[Method],
    guesses: Mapping[str, float],
    options: Options,
    with_diagnostics: bool,
) -> FitOutcome:
    """Search, estimate and diagnose. Without diagnostics, the result has no errors and no claim to be a maximum."""
    assert isinstance(mixed, MixedProblem)
    _check_options(mixed, options)
    method = next((each for each in methods if each.searches), methods[0])
    with FIT_PROGRESS.fitting(0):
        search = _PooledSearch(mixed, guesses, options)
        minima, evidence = search.minima(method)
        starts = search.starts(mixed, minima)
        model = mixed.conditional_model()
        result = fit_mixed_model(model, starts, options, mixed.name_point, with_diagnostics)
    if result is None:
        result = failed_result(model, starts[0])
    elif evidence and not evidence.is_sure[0]:
        text = f"only {evidence.reached[0]} of {evidence.starts[0]} starts of the search, which pools the experiments,"
        text += " ended at one minimum, so there may be a better fit; give initial guesses or bounds"
        result.messages[0].append(Message("search_unsure", text))
        if result.status[0] == UNDETERMINED:
            result.status[0] = NOT_CONVERGED
    return FitOutcome(result, [], None, {}, evidence)
