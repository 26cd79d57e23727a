"""Maximum likelihood for first-order runs whose errors are not normal, or that have censored values."""

import math
from dataclasses import replace

import numpy as np

from kinetics_cli.cards.control import KoreRun
from kinetics_cli.core.censoring import BELOW, Limits
from kinetics_cli.core.distribution_names import ErrorDistribution
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.noise.block_noise import KNOWN_DEVIATION, BlockNoise, initial_scale
from kinetics_cli.noise.distributions import family_of
from kinetics_cli.noise.maximum_likelihood import DeviationGroup, MaximumLikelihood
from kinetics_cli.optimize.refinement import minimize_to_full_accuracy
from kinetics_cli.optimize.search.multistart import MultistartResult, multistart_search

# The guesses at the rate constant, times the span of the times, lie between these.
MIN_GUESSED_DECAY = 0.1
MAX_GUESSED_DECAY = 100.0
GROWING_SHARE = 0.2  # of the guesses, which are negative


def check_range(run: KoreRun, distribution: ErrorDistribution) -> None:
    """Raise an `InputError` for the first value of a run that the distribution cannot have given."""
    assert run.origin
    observed = np.asarray(run.values)[None, 1::2]  # times and values alternate
    family = family_of(distribution)
    if run.origin.limits is not None:
        side, lower, upper = Limits.of(run.origin.limits)
        lower, _ = family.attainable_limits(lower, upper)
        observed = np.where(side == BELOW, lower, observed)
    fault = family.range_fault(observed)
    if fault:
        place = Place(run.head.file, int(run.origin.lines[fault.point]))
        raise InputError(place, f"{run.origin.signal} {fault.complaint}")


def with_distribution(problem: Problem, distribution: ErrorDistribution, limits: Limits | None = None) -> Problem:
    """Return a first-order problem with errors of this distribution, and one unknown scale if that needs any."""
    (block,) = problem.blocks
    family = family_of(distribution)
    shape = block.observed.shape[1:]
    ones = np.ones((1, *shape))
    groups: tuple[DeviationGroup, ...] = ()
    group = np.full(shape, KNOWN_DEVIATION)
    initial = ones
    if not family.has_own_scale:
        groups = (DeviationGroup(name=""),)
        group = np.zeros(shape, int)
        initial = ones * initial_scale(distribution.logarithmic, block.observed[:, 0], ones[0])[:, None]
    noise = BlockNoise(
        families=((family, np.ones(shape, bool)),),
        group=group,
        deviation=ones,
        baseline=family.expected_deviance + 2 * np.log(initial),
        repeats=ones,
    )
    if limits:
        noise, observed = noise.censored(block.observed, Limits._make(each[:, None] for each in limits))
        block = block._replace(observed=observed)
    block = block._replace(weight=noise.nominal_weight(block.observed) / initial)
    return replace(problem, blocks=(block,), noise=MaximumLikelihood((noise,), groups))


def search_likelihood(problem: Problem, by_least_squares: Array, seed: int, effort: float) -> MultistartResult:
    """Find the most likely rate constants: by descent from those of least squares (runs, 1), and by a multistart."""

    def guesses(count: int, random: np.random.Generator) -> Array:
        sizes = np.exp(random.uniform(math.log(MIN_GUESSED_DECAY), math.log(MAX_GUESSED_DECAY), (count, 1)))
        signs = np.where(random.random((count, 1)) < GROWING_SHARE, -1, 1)
        rates: Array = problem.scale[:, None] * (sizes * signs)
        return rates

    local = minimize_to_full_accuracy(problem, by_least_squares, np.arange(problem.runs))
    return multistart_search(problem, problem, guesses, local, seed, effort)
