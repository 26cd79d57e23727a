"""Starts for a mixed fit, from multistart searches of the same model without its random effects.

The first search pools the experiments. If they differ so much that no one curve has their shape, as when a peak moves
by more than its width, a few are also fitted one by one: the "two-stage" estimate of the population.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.thinning import evenly_spread, thinned_problem
from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.random_effects import MixedProblem, without_random_effects
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.deadline import OutOfTimeError
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem, data_variation
from kinetics_cli.core.projection import sum_of_squares, with_linear_parameters
from kinetics_cli.fitting.best_so_far import BestSoFar
from kinetics_cli.fitting.methods import FILLING_GUESSES
from kinetics_cli.fitting.mixed.population import Population
from kinetics_cli.optimize.refinement import minimize_to_full_accuracy
from kinetics_cli.optimize.search.evidence import SearchEvidence
from kinetics_cli.optimize.search.multistart import multistart_search
from kinetics_cli.optimize.search.settings import SearchSettings
from kinetics_cli.published.method import Method
from kinetics_cli.study import Study

POOLED_EXPERIMENTS = 12  # that the search looks at, of many: they show the shape of the curves as a thousand do
SEPARATE_EXPERIMENTS = 5  # that are fitted one by one: their median holds even if two fits go astray
MAX_POOLED_RATIO = 1.5  # to the least sum of squares: a pooled minimum that is higher starts no mixed fit
SAME_MINIMUM = 1e-2  # the relative distance within which two minima are one
# A share of the variation of the data. Pooled residuals hold what the experiments differ by, so only larger ones than
# this show that the fit has missed the shape of the data.
POOR_POOLED_RESIDUAL = 0.7
# The minima are only starts, so no long valley need be followed to its end.
START_SETTINGS = SearchSettings(
    stage_steps=(8, 12, 20), stage_tolerance=1e-2, min_level_share=1e-2, finishing_steps=40, finishing_tolerance=1e-4
)
POOLED_SETTINGS = START_SETTINGS._replace(
    poor_fit_residual=POOR_POOLED_RESIDUAL,
    very_poor_fit_residual=POOR_POOLED_RESIDUAL,
    relabelling_residual=POOR_POOLED_RESIDUAL,
    poor_fit_variance=np.inf,
    trend_significance=0.0,
)
SPREAD_PER_MEDIAN_DEVIATION = 3.0  # twice what makes a standard deviation of it, since five fits may well lie close


class _Minima(NamedTuple):
    """What one search has found."""

    values: list[dict[str, float]]  # of all the parameters by name, the best first
    evidence: SearchEvidence | None
    is_poor: bool


class _Search:
    """The search of a problem with no random effects. `guesses` take the place of its own initial guesses."""

    def __init__(self, method: Method, guesses: Mapping[str, float], options: Options) -> None:
        self.method = method
        self.guesses = guesses
        self.options = options

    def _problems(self, posed: StudyProblem) -> tuple[Problem, Problem]:
        """Return the problem with the guesses, and its thinned form."""
        parameters = []
        for each in posed.problem.parameters:
            parameters.append(each._replace(initial_guess=self.guesses.get(each.name, each.initial_guess)))
        problem = replace(posed.problem, parameters=tuple(parameters))
        groups = posed.weight_groups()
        if not groups:
            return problem, thinned_problem(posed, problem)
        from kinetics_cli.fitting.reweighting import EstimatedWeights

        weighted = EstimatedWeights(problem, groups).apply_to(problem)
        return weighted, weighted

    def minima(self, posed: StudyProblem, settings: SearchSettings) -> _Minima:
        """Return the minima that are worth a mixed fit. If the time runs out, raise with the best values so far."""
        problem, thinned = self._problems(posed)
        best_so_far = BestSoFar(problem)
        if self.options.time_limit is not None:
            watched = replace(problem, callback=best_so_far)
            thinned = watched if thinned is problem else replace(thinned, callback=best_so_far)
            problem = watched
        try:
            points, evidence = self._points(posed, problem, thinned, settings)
            values = with_linear_parameters(problem, points, np.zeros(len(points), int))
            squares = sum_of_squares(problem, points[:1], ONLY_RUN)
        except OutOfTimeError:
            estimates = best_so_far.fit_result(problem).estimates
            raise OutOfTimeError({name: each.value for name, each in estimates.of_run(0).items()}) from None
        names = [each.name for each in problem.all_parameters]
        is_poor = squares > (settings.poor_fit_residual * data_variation(problem, ONLY_RUN)) ** 2
        return _Minima([dict(zip(names, row, strict=True)) for row in values.tolist()], evidence, bool(is_poor[0]))

    def _completed_guesses(self, posed: StudyProblem, problem: Problem) -> Array:
        """Return the user's guesses (1, P), with those that are missing taken from the best of some random ones."""
        given = np.array([[each.initial_guess for each in problem.parameters]])
        if not np.isnan(given).any():
            return given
        drawn = posed.guesses(FILLING_GUESSES, np.random.default_rng(self.options.seed))[0]
        completed = np.where(np.isnan(given), drawn, given)
        return np.asarray(completed[None, sum_of_squares(problem, completed, np.zeros(len(drawn), int)).argmin()])

    def _points(
        self, posed: StudyProblem, problem: Problem, thinned: Problem, settings: SearchSettings
    ) -> tuple[Array, SearchEvidence | None]:
        if not problem.parameters:
            return np.zeros((1, 0)), None
        is_guessed = np.isfinite([each.initial_guess for each in problem.parameters])
        own = None
        points = []
        if is_guessed.any() or not self.method.searches:
            guessed = self._completed_guesses(posed, problem)
            own = minimize_to_full_accuracy(problem, guessed, ONLY_RUN)
            points.append(own.parameters[0])
            if is_guessed.all():  # pooling may lead away from a good guess
                points.append(guessed[0])
        if not self.method.searches:
            return _distinct(points), None
        effort = self.options.effort * self.method.options.get("effort", 1.0)
        solution, minima, evidence = multistart_search(
            problem, thinned, posed.guesses, own, self.options.seed, effort, settings=settings
        )
        is_near = minima.sum_of_squares[0] < MAX_POOLED_RATIO * solution.sum_of_squares[0]
        return _distinct([solution.parameters[0], *minima.values[0, is_near], *points]), evidence


def _distinct(points: Sequence[Array]) -> Array:
    kept: list[Array] = []
    for point in points:
        if not any(np.allclose(point, other, rtol=SAME_MINIMUM, atol=0.0) for other in kept):
            kept.append(point)
    return np.array(kept)


def _of_experiments(study: Study, indices: Sequence[int]) -> StudyProblem:
    """Pose the fit of some experiments. A prior on the copy of another experiment would be a fault, so all go."""
    experiments = tuple(study.experiments[index] for index in indices)
    priors = tuple(prior for prior in study.priors if "@" not in prior.name.text)
    return StudyProblem(compile_study(study._replace(experiments=experiments, priors=priors, is_variant=True)))


def _pooled_problem(study: Study, population: Population) -> StudyProblem:
    """Pose the fit of only a few experiments, if there are many and those few have every parameter."""
    count = len(study.experiments)
    if count > 2 * POOLED_EXPERIMENTS and not any(each.local for each in study.parameters.values()):
        with suppress(InputError):
            pooled = _of_experiments(study, evenly_spread(count, POOLED_EXPERIMENTS).tolist())
            wanted = len(population.parameters) - len(population.variances) - len(population.log_scales)
            if len(pooled.all_parameters) == wanted and len(pooled.order) > 2 * wanted:
                return pooled
    return StudyProblem(compile_study(study))


def _separate_fits(search: _Search, study: Study) -> Iterator[_Minima]:
    """Fit a few experiments one by one, of those that have enough points for that."""
    count = len(study.experiments)
    for index in sorted(set(np.linspace(0, count - 1, SEPARATE_EXPERIMENTS).round().astype(int).tolist())):
        with suppress(InputError):
            posed = _of_experiments(study, [index])
            if len(posed.order) > len(posed.all_parameters):
                yield search.minima(posed, START_SETTINGS)


def _as_start(population: Population, values: Mapping[str, float]) -> Array:
    """Return the population parameters (P,), with NaN for those that have no value."""
    return np.array([values.get(each.name, np.nan) for each in population.parameters])


def _two_stage_start(population: Population, fits: Sequence[_Minima], pooled: Array) -> Array:
    """Return the medians of the separate fits, with variances from how they differ. `pooled` (P,) fills any gaps."""
    values = np.array([_as_start(population, fit.values[0]) for fit in fits])
    start = pooled.copy()
    for index, column in enumerate(values.T):
        if np.isfinite(column).any():
            start[index] = np.median(column[np.isfinite(column)])
    offsets = population.as_effects(values[:, population.medians]) - population.as_effects(start[population.medians])
    spread = SPREAD_PER_MEDIAN_DEVIATION * np.median(np.abs(np.nan_to_num(offsets)), axis=0)
    start[population.variances] = spread**2
    return start


def find_starts(
    mixed: MixedProblem, method: Method, guesses: Mapping[str, float], options: Options
) -> tuple[Array, SearchEvidence | None]:
    """Return starts (starts, P) in the order of preference, and the evidence of the search that counts.

    The scales of the noise are zero in all of them, and the variances in all but a two-stage start.
    """
    population = mixed.population
    study = without_random_effects(mixed.study)._replace(reports={})
    search = _Search(method, guesses, options)
    pooled = search.minima(_pooled_problem(study, population), POOLED_SETTINGS)
    starts = np.nan_to_num([_as_start(population, values) for values in pooled.values])
    evidence = pooled.evidence
    if evidence is None or (evidence.is_sure[0] and not pooled.is_poor):
        return starts, evidence

    fits = list(_separate_fits(search, study))
    if not fits:
        return starts, evidence
    of_fits = [fit.evidence for fit in fits if fit.evidence]
    if 2 * sum(each.is_sure[0] for each in of_fits) > len(fits):
        descents, reached, _ = np.sum(of_fits, axis=0)
        evidence = SearchEvidence(descents, reached, np.ones(1, bool))
    return np.vstack([_two_stage_start(population, fits, starts[0]), starts]), evidence
