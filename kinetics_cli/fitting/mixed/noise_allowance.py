"""Widen the uncertainties of a mixed fit for the structure in the residuals about each experiment's own curve.

The linearised model is a regression in which the distribution of each effect acts as a prior (Henderson's equations).
So an estimate has an influence direction as in any other fit, of which only a part lies in the points. Only that part
is widened, and a median that rests on the scatter of the experiments hardly changes.
"""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.linear_fit import join_blocks
from kinetics_cli.core.noise_findings import NoiseFindings
from kinetics_cli.fitting.confidence_intervals import TAIL
from kinetics_cli.fitting.mixed.checks import is_exact_fit
from kinetics_cli.fitting.mixed.conditional import Points
from kinetics_cli.fitting.mixed.quantities import Entries, Factors
from kinetics_cli.fitting.mixed.result import MixedResult
from kinetics_cli.fitting.mixed.wald import WaldIntervals
from kinetics_cli.fitting.noise_allowance import MIN_RESIDUALS_TO_EXAMINE, has_normal_errors
from kinetics_cli.uncertainty.covariance import is_copy_for_experiment
from kinetics_cli.uncertainty.noise_structure.allowance import NoiseAllowance
from kinetics_cli.uncertainty.noise_structure.directions import Directions
from kinetics_cli.uncertainty.noise_structure.quantities import Quantities
from kinetics_cli.uncertainty.noise_structure.residuals import FitResiduals, residuals_by_experiment

MAX_AXIS_VALUES = 2e7  # population parameters times points: past it, the examination would outweigh the fit


def _shared_axes(result: MixedResult, points: Points, factor: Array, jacobian: Array) -> Array:
    """Return the moves (P, V) of the calculated values, for a `factor` (entries, P) of the covariance."""
    experiment_of = points.model.segments.experiment_of
    axes = np.zeros((factor.shape[1], len(experiment_of)))
    for copies, derivatives in zip(result.copies.T, jacobian, strict=True):
        axes += factor[copies].T[:, experiment_of] * derivatives

    first = len(result.problem.parameters)
    of_spectra = []
    for data, block in zip(result.problem.blocks, points.blocks, strict=True):
        _, columns, rows = data.observed.shape
        coefficients = factor[first : first + data.coefficient_count].reshape(columns, data.linear, len(axes))
        first += data.coefficient_count
        moves = np.zeros((len(axes), columns, rows))
        for index, function in enumerate(block.prediction.basis):
            moves += coefficients[:, index].T[..., None] * function
        of_spectra.append(moves)
    return axes + join_blocks(of_spectra)


def _residuals(result: MixedResult, wald: WaldIntervals, factors: Factors) -> FitResiduals:
    linear = wald.corrections.corrected.linear
    points = linear.points
    population = linear.population
    experiment_of = points.model.segments.experiment_of
    value_per_effect = population.value_per_effect(population.as_values(points.effects[0]))
    jacobian = points.jacobian[0].copy()
    jacobian[population.random_kinds] /= value_per_effect[experiment_of].T  # the factors are those of the values
    own = factors.own[population.copy] * population.has_copy[..., None]  # (E, Q, Q)
    own_axes = np.einsum("qv,vqa->av", jacobian[population.random_kinds], own[experiment_of])
    shared_axes = _shared_axes(result, points, factors.shared, jacobian)

    weight = np.sqrt(linear.value_weight)
    scores = np.nan_to_num(points.value_score / np.sqrt(points.value_weight))
    axes = (shared_axes * weight)[None], (own_axes * weight)[None]
    return residuals_by_experiment(result.problem, result.asymptotics, scores, *axes)


def _quantities(result: MixedResult, entries: Entries, factors: Factors) -> Quantities:
    """The experiments are not tested for differences in the medians, which are known to vary."""
    population = entries.population
    problem = result.problem
    first_median = entries.first_median

    def directions(chosen: Array) -> Iterator[Directions]:
        column = np.maximum(entries.experiment[chosen, None], 0)
        yield Directions(factors.shared[None, chosen], factors.own[None, chosen, None], column)

    is_estimated = factors.variances > 0
    is_estimated[: entries.first_derived] &= ~np.isin(entries.row, [*population.variances, *population.of_noise])
    is_named = is_estimated.copy()
    is_named[:first_median] &= ~problem.spectral
    is_common = is_named.copy()
    is_common[:first_median] &= ~is_copy_for_experiment(problem)
    is_common[first_median:] = False
    return Quantities(is_estimated, is_named, is_common, directions)


def allow_for_noise(result: MixedResult, wald: WaldIntervals) -> None:
    """Widen the Wald intervals and the rises of the profiles, and tell the result what was found."""
    entries = wald.entries
    if len(entries.population.parameters) * result.problem.size > MAX_AXIS_VALUES or is_exact_fit(result):
        return
    factors = entries.factors(wald.corrections.corrected)
    if not (np.isfinite(factors.shared).all() and np.isfinite(factors.own).all()):
        return
    residuals = _residuals(result, wald, factors)
    if not residuals.degrees_of_freedom[0] >= MIN_RESIDUALS_TO_EXAMINE:
        return
    allowance = NoiseAllowance(result.problem, residuals, has_normal_errors(result), TAIL)
    quantities = _quantities(result, entries, factors)
    widening = allowance.of_entries(quantities)
    if not (widening.width > 1).any():
        return

    wald.widen(widening.variance[0], widening.width[0])
    result.interval_factors[:] = np.sqrt(widening.width)
    is_named = quantities.is_named
    parameters = np.flatnonzero(is_named[: entries.first_derived]).tolist()
    variance_factors = {entries.names[entry]: widening.width[:, entry] for entry in parameters}
    result.noise_findings = NoiseFindings.of(
        allowance.found, entries.names, result.interval_factors, is_named, variance_factors, is_modelled=True
    )
