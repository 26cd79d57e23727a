"""Widen the standard errors and intervals of a fit for the structure in its residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinetics_cli.core.lanes import Array, total
from kinetics_cli.core.noise_findings import NoiseFindings
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.quantiles import MAX_DEGREES_OF_FREEDOM, t_quantile
from kinetics_cli.fitting.confidence_intervals import TAIL
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.residual_checks import is_noisy
from kinetics_cli.fitting.residual_scale import IntervalWidening
from kinetics_cli.uncertainty.noise_structure.allowance import NoiseAllowance

MIN_RESIDUALS_TO_EXAMINE = 2  # degrees of freedom: one residual has no structure


def _find_allowance(result: FitResult, is_noisy_minimum: Array) -> NoiseAllowance | None:
    """Examine the residuals of these runs; or return None if there is nothing to examine."""
    problem = result.problem
    is_examined = is_noisy_minimum & (result.degrees_of_freedom >= MIN_RESIDUALS_TO_EXAMINE)
    if not (problem.noise.has_whitened_points and is_examined.any()):
        return None
    probabilities = problem.noise.outlier_probabilities(result.asymptotics.fits)
    is_normal = probabilities is None or not np.isfinite(probabilities).any()
    return NoiseAllowance(problem, result.asymptotics, is_examined, is_normal, TAIL)


def _by_name(problem: Problem, factors: Array) -> dict[str, Array]:
    """Return the columns of `factors` (runs, N + derived) for the parameters other than the spectra."""
    named = np.flatnonzero(~problem.spectral).tolist()
    parameters = problem.all_parameters
    return {parameters[index].name: factors[:, index] for index in named}


def _findings(result: FitResult, allowance: NoiseAllowance) -> NoiseFindings:
    """An absorptivity is named only if nothing else has been widened."""
    problem = result.problem
    factors = result.interval_factors
    of_named = np.where(np.append(problem.spectral, np.zeros(len(problem.derived), bool)), 1.0, factors)
    widest = np.where(of_named.max(axis=1) > 1, of_named.argmax(axis=1), factors.argmax(axis=1))
    factor = factors[np.arange(problem.runs), widest]
    found = {kind: runs & (factor > 1) for kind, runs in allowance.found.items()}
    return NoiseFindings(
        found, result.estimates.names, widest, factor, _by_name(problem, factors**2), not problem.noise.has_nuisances
    )


def _widened_radii(result: FitResult, radii: Array, of_intervals: Array) -> Array:
    """Return the factors (runs, entries, 2) on the confidence radius that make the intervals so much wider.

    It is the rise in the sum of squares that must grow as the square of that. Where a likelihood has estimated its
    scales, the objective rises only as the logarithm of that sum.
    """
    widening = of_intervals[..., None]
    groups = result.problem.noise.scale_groups(result.asymptotics.fits)
    if groups is None or groups.are_held or not len(groups.shape_parameters):
        return radii * widening
    rise_per_point = t_quantile(TAIL, MAX_DEGREES_OF_FREEDOM) ** 2 / total(groups.counts)[:, None, None]
    relative_rise = np.expm1(rise_per_point * radii**2)  # of the sum of squares
    widened: Array = np.sqrt(np.log1p(widening**2 * relative_rise) / rise_per_point)
    return widened


def allow_for_noise(
    result: FitResult, is_noisy_minimum: Array, gradients: Sequence[Array], profiles: IntervalWidening
) -> None:
    """Widen the standard errors and Wald intervals in place, and the radii of the `profiles` with them.

    `gradients` are those of the derived quantities.
    """
    allowance = _find_allowance(result, is_noisy_minimum)
    if allowance is None:
        return
    estimates = result.estimates
    of_errors, of_intervals = np.sqrt(allowance.of_entries(gradients).only(np.isfinite(estimates.stderr)))
    is_widened = of_intervals > 1
    if not is_widened.any():
        return

    estimates.stderr[:] *= of_errors
    for ends in (estimates.low, estimates.high):
        np.copyto(ends, estimates.value + (ends - estimates.value) * of_intervals, where=is_widened)
    profiles.factor[is_widened] = _widened_radii(result, profiles.factor, of_intervals)[is_widened]
    earlier_factor = 1.0 if estimates.noise_factor is None else estimates.noise_factor
    result.estimates = estimates._replace(noise_factor=earlier_factor * of_errors)
    result.interval_factors[:] = of_intervals
    result.allowance = allowance
    result.noise_findings = _findings(result, allowance)


def variance_factors_of(evaluated: FitResult) -> dict[str, float]:
    """Return those that `NoiseFindings` would have, for a single run at its minimum that has had no diagnostics."""
    result = replace(evaluated, problem=replace(evaluated.problem, derived=()))
    allowance = _find_allowance(result, is_noisy(result) & np.isfinite(result.asymptotics.sum_of_squares))
    if allowance is None:
        return {}
    return {name: float(factor[0]) for name, factor in _by_name(result.problem, allowance.of_entries([]).width).items()}
