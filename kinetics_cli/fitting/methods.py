"""Fit a problem by a chain of methods, each starting where the last one stopped, and judge the outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.projection import sum_of_squares, with_linear
from kinetics_cli.core.release import release
from kinetics_cli.core.results import NOT_CONVERGED, Message, Record
from kinetics_cli.fitting.judge import RESTARTS, Rivals, Verdict, evaluated, judge
from kinetics_cli.fitting.residual_checks import PointName
from kinetics_cli.fitting.search import Guesses, refine, search
from kinetics_cli.solvers import Method, published_solver

FIRST_STAGE_TRIALS = 200  # what Barnes spent on Rosenbrock's search
MOST_REWEIGHTINGS = 50
SETTLED, UNSETTLED = 1e-6, 1e-3  # relative change in an estimated deviation: to stop at, and to complain of at the end


class Fitting(NamedTuple):
    """A problem with all that the methods need to know of it."""

    problem: Problem
    thinned: Problem  # the same on fewer points, for the search
    published: Problem  # the same with the paper's integrator
    guesses: Guesses
    name_point: PointName
    scatter: Mapping[str, Sequence[Array]]  # deviations to estimate: a mask (C, n) for each block


class Outcome(NamedTuple):
    verdict: Verdict
    traces: list[Record]
    initial: "Array | None"  # (runs,): the sum of squares at the user's starts
    deviations: dict[str, float]
    weighting: float  # what the estimated deviations add to AICc


def _named_linear(problem: Problem) -> list[int]:
    return [index for index in np.flatnonzero(~problem.spectral).tolist() if index >= len(problem.parameters)]


def _all_nonlinear(problem: Problem, values: Array) -> tuple[Problem, Array]:
    """The published methods move every named parameter. Spectra stay projected out."""
    named = _named_linear(problem)
    scale = np.where(values[:, named] != 0, np.abs(values[:, named]), 1.0)
    return release(problem, named, scale), values[:, ~problem.spectral]


def _filled(fitting: Fitting, values: Array, seed: int) -> Array:
    """Starts that were not given: the best of some guesses, then the linear parameters that go with them."""
    problem, runs = fitting.problem, np.arange(len(values))
    count, values = len(problem.parameters), values.copy()
    if np.isnan(values[:, :count]).any():
        guesses = fitting.guesses(64, np.random.default_rng(seed))
        guesses = np.where(np.isnan(values[:, None, :count]), guesses, values[:, None, :count])
        squares = sum_of_squares(fitting.thinned.at_accuracy(1e-3), guesses.reshape(-1, count), np.repeat(runs, 64))
        values[:, :count] = guesses[runs, squares.reshape(len(runs), -1).argmin(axis=1)]
    if np.isnan(values[:, ~problem.spectral]).any():
        values = np.where(np.isnan(values), with_linear(problem, values[:, :count], runs), values)
    return values


def _best(fitting: Fitting, values: Array, searching: bool, seed: int) -> tuple[Solution, Rivals | None]:
    problem, count = fitting.problem, len(fitting.problem.parameters)
    runs = np.arange(problem.runs)
    if not count:
        return Solution(values[:, :0], sum_of_squares(problem, values[:, :0], runs), np.ones(len(runs), bool)), None
    if searching:
        return search(problem, fitting.thinned, fitting.guesses, values[:, :count], seed)
    starts = _filled(fitting, values, seed) if np.isnan(values[:, :count]).any() else values
    return refine(problem, starts[:, :count], runs), None


def _published(fitting: Fitting, method: Method, values: Array, last: bool) -> tuple[Solution, list[Record]]:
    problem, starts = _all_nonlinear(fitting.published, values)
    options = ({} if last or method.name != "rosenbrock" else {"trials": FIRST_STAGE_TRIALS}) | dict(method.options)
    solution = published_solver(method.name)(problem, starts, np.arange(problem.runs), **options)
    names = [parameter.name for parameter in problem.parameters]
    return solution, [{"method": method.name, "names": names, **trace} for trace in solution.trace]


def _weighted(problem: Problem, scatter: Mapping[str, Sequence[Array]], deviations: Mapping[str, float]) -> Problem:
    blocks = []
    for index, block in enumerate(problem.blocks):
        weight = np.ones((1, 1, 1)) if block.weight is None else block.weight
        for name, masks in scatter.items():
            if masks[index].any():
                weight = np.where(
                    masks[index][:1] if (masks[index] == masks[index][0]).all() else masks[index],
                    weight / deviations[name],
                    weight,
                )
        blocks.append(block._replace(weight=weight) if weight.size > 1 else block)
    return replace(problem, blocks=tuple(blocks))


def _scatter_of_data(problem: Problem, masks: Sequence[Array]) -> float:
    """A first deviation that knows the units and no model: a fiftieth of the data's own."""
    values = np.concatenate([block.observed[0][mask] for block, mask in zip(problem.blocks, masks, strict=True)])
    return float(values.std() or np.abs(values).max() or 1.0) / 50


def _reweighted(fitting: Fitting, deviations: dict[str, float], solution: Solution) -> tuple[Problem, Solution]:
    """Estimate each deviation from its own residuals and its share of the freedom, and refit until they settle."""
    from kinetics_cli.uncertainty.covariance import leverages, linear_theory

    run, problem = np.zeros(1, int), _weighted(fitting.problem, fitting.scatter, deviations)
    floors = {name: 1e-8 * deviation for name, deviation in deviations.items()}
    for _ in range(MOST_REWEIGHTINGS):
        theory = linear_theory(problem, solution.parameters, run)
        residual = np.concatenate([fit.residual.ravel() for fit in theory.fits])
        free, change = 1 - leverages(theory)[0], 0.0
        for name, masks in fitting.scatter.items():
            own = np.concatenate([mask.ravel() for mask in masks])
            ratio = np.sqrt(dot(residual[own], residual[own]) / free[own].sum()) if free[own].sum() > 0.5 else 1.0
            new = float(np.fmax(deviations[name] * ratio, floors[name]))
            deviations[name], change = new, max(change, abs(new / deviations[name] - 1))
        problem = _weighted(fitting.problem, fitting.scatter, deviations)
        solution = refine(problem, solution.parameters, run)
        if not change > SETTLED:
            return problem, solution
    return problem, solution._replace(converged=solution.converged & (change < UNSETTLED))


def _rescored(problem: Problem, rivals: Rivals) -> Rivals:
    """The rivals of a single run, under other weights. An empty place stays empty."""
    squares = sum_of_squares(problem, rivals.values[0], np.zeros(rivals.values.shape[1], int))
    return rivals._replace(sum_of_squares=np.where(np.isfinite(rivals.sum_of_squares), squares, np.inf))


def fit(fitting: Fitting, methods: Sequence[Method], options: Options, judged: bool = True) -> Outcome:
    problem, unweighted = fitting.problem, fitting
    runs = np.arange(problem.runs)
    deviations = {name: _scatter_of_data(problem, masks) for name, masks in fitting.scatter.items()}
    if deviations:
        problem = _weighted(problem, fitting.scatter, deviations)
        fitting = fitting._replace(
            problem=problem, thinned=problem, published=_weighted(fitting.published, fitting.scatter, deviations)
        )
    starts = values = np.tile([parameter.start for parameter in problem.everything], (len(runs), 1))
    traces: list[list[Record]] = []
    for position, method in enumerate(methods):
        rivals = None
        if method.name == "best":
            solution, rivals = _best(fitting, values, method.options.get("search", True), options.seed)
            if deviations and np.isfinite(solution.sum_of_squares).all():
                problem, solution = _reweighted(unweighted, deviations, solution)
                rivals = rivals and _rescored(problem, rivals)
            if position < len(methods) - 1:
                values = with_linear(problem, solution.parameters, runs)
            continue
        values = _filled(fitting, values, options.seed)
        if method.name != "none" and not problem.spectral.all():
            solution, stage = _published(fitting, method, values, position == len(methods) - 1)
            values[:, ~problem.spectral] = solution.parameters
            traces.append(stage)

    if not judged:
        verdict = evaluated(problem, solution.parameters)
    elif methods[-1].name == "best":
        verdict = judge(problem, solution, options, fitting.name_point, rivals, RESTARTS)
    elif methods[-1].name == "none" or not traces:
        verdict = evaluated(*_all_nonlinear(problem, values))
    else:
        verdict = judge(_all_nonlinear(problem, values)[0], solution, options, fitting.name_point)
        for run, trace in enumerate(traces[-1]):
            if (
                (solution.parameters[run] < verdict.problem.low) | (solution.parameters[run] > verdict.problem.high)
            ).any():
                verdict.condemn(
                    run, NOT_CONVERGED, "the method has ended with a parameter outside its bounds, or of the wrong sign"
                )
            if trace.get("caption") and not solution.converged[run]:
                verdict.messages[run].insert(0, Message(NOT_CONVERGED, f"{trace['method']}: {trace['caption']}"))
    initial = None
    if judged and np.isfinite(starts[:, ~problem.spectral]).all():
        initial = sum_of_squares(*_all_nonlinear(problem, starts), runs)
    weighting = sum(
        2 * np.log(deviations[name]) * sum(mask.sum() for mask in masks) + 2 for name, masks in fitting.scatter.items()
    )
    stages = [{"stages": list(each)} for each in zip(*traces, strict=True)]
    return Outcome(verdict, stages, initial, deviations, weighting)
