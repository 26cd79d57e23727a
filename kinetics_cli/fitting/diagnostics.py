"""Diagnostics of a solution: is it a minimum, do the data determine it, and how far can each number be trusted?

The status of a run is decided here, so that no solver vouches for itself. The "confidence radius" is the square root of
the rise in the sum of squares at the end of a confidence interval.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.deadline import overtime
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.linear_fit import joined_residuals
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import LocalMinima, Problem, Solution
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, OK, UNDETERMINED, Message
from kinetics_cli.fitting.confidence_intervals import TAIL, IntervalFinder
from kinetics_cli.fitting.fit_result import NEGLIGIBLE_RELATIVE_CHANGE, FitResult
from kinetics_cli.fitting.noise_checks import check_deviations
from kinetics_cli.fitting.residual_checks import PointName, check_residuals, is_noisy
from kinetics_cli.fitting.residual_scale import CommonScale, ResidualScale
from kinetics_cli.fitting.warnings import (
    warn_of_bounds,
    warn_of_local_minima,
    warn_of_undefined,
    warn_of_wide_intervals,
)
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, asymptotic_covariance

MIN_RADIUS_IN_ROUNDINGS = 300.0  # exact data are probed so many rounding errors out, where a rise can be seen
MIN_CONFIDENCE_RADIUS = 1e-150  # its square must not underflow, even for data that are all zero
# Of the variance: a point that one more step would lower by more is half a standard error off.
MAX_GAIN_AT_MINIMUM = 0.25
GRADIENT_TEST_STEPS = 30  # in which the solver must show that such a step can really be had
MIN_GAIN_TO_RESTART = 1e-3  # as a share of the rise at the end of an interval
MAX_PROFILE_RESTARTS = 3  # from lower points that the profiles meet
MAX_NAMED_SPECTRA = 6  # in a message


class _WaldEstimates(NamedTuple):
    estimates: Estimates
    is_unidentifiable: Array  # (runs, N + derived): it moves along a flat direction
    gradients: list[Array]  # (runs, uses) for each derived quantity


def _residual_scale(problem: Problem, asymptotics: AsymptoticCovariance, options: Options) -> ResidualScale:
    groups = problem.noise.scale_groups(asymptotics.fits)
    if groups is None:
        return CommonScale(problem, asymptotics, TAIL)
    if problem.noise.has_nuisances and options.allows_for_noise:
        from kinetics_cli.fitting.nuisance_scales import NuisanceScales

        return NuisanceScales(problem, asymptotics, groups, TAIL)
    from kinetics_cli.fitting.group_scales import GroupScales

    return GroupScales(problem, asymptotics, groups, TAIL)


def _wald_estimates(
    problem: Problem, asymptotics: AsymptoticCovariance, deviation: Array, t_value: Array
) -> _WaldEstimates:
    """Return the estimates with Wald intervals. Derived quantities get their errors by the delta method."""
    runs = np.arange(problem.runs)
    parameter_errors = asymptotics.unit_standard_errors
    values = [asymptotics.values]
    unit_errors = [parameter_errors]
    unidentifiable = [asymptotics.is_unidentifiable]
    gradients = []
    for quantity in problem.derived:
        uses = list(quantity.uses)
        value, gradient = quantity.evaluate(asymptotics.values[:, uses], runs)
        variance = dot(dot(asymptotics.matrix(uses), gradient[:, None]), gradient)
        moves = np.zeros(len(runs), bool)
        for run, directions in asymptotics.flat_directions.items():
            terms = directions[:, uses] * gradient[run]
            moves[run] = (np.abs(terms.sum(axis=1)) > NEGLIGIBLE_RELATIVE_CHANGE * np.abs(terms).sum(axis=1)).any()
        values.append(value)
        gradients.append(gradient)
        unit_errors.append(np.sqrt(np.abs(variance)))
        unidentifiable.append(moves)

    value = np.column_stack(values)
    is_unidentifiable = np.column_stack(unidentifiable)
    stderr = np.where(is_unidentifiable, np.nan, np.column_stack(unit_errors) * deviation[:, None])
    is_held_at_zero = (parameter_errors == 0) & problem.fitted  # by NONNEGATIVE
    stderr[:, : len(problem.fitted)][is_held_at_zero] = np.nan
    names = [parameter.name for parameter in problem.all_parameters] + [quantity.name for quantity in problem.derived]
    half_width = stderr * t_value[:, None]
    estimates = Estimates(names, value, stderr, value - half_width, value + half_width, np.zeros(value.shape, bool))
    return _WaldEstimates(estimates, is_unidentifiable, gradients)


def _is_short_of_minimum(problem: Problem, asymptotics: AsymptoticCovariance, variance: Array) -> Array:
    """Return the runs in which a Gauss-Newton step would still gain much, whatever the solver believes."""
    count = len(problem.parameters)
    values = asymptotics.values[:, :count]
    score = dot(asymptotics.axes, joined_residuals(asymptotics.fits)[:, None])
    step = dot(asymptotics.shared_factor[:, :count], score[:, None])
    would_gain = dot(score, score) > MAX_GAIN_AT_MINIMUM * variance
    would_move = (np.abs(step) > NEGLIGIBLE_RELATIVE_CHANGE * np.abs(values)).any(axis=1)
    is_short: Array = would_gain & would_move
    # That step ignores bounds and plateaus, so let the solver show that it can really be had.
    runs = np.flatnonzero(is_short)
    if len(runs):
        from kinetics_cli.optimize.refinement import REFIT_TOLERANCE

        lower = levenberg_marquardt(problem, values[runs], runs, tolerance=REFIT_TOLERANCE, steps=GRADIENT_TEST_STEPS)
        is_short[runs] = asymptotics.sum_of_squares[runs] - lower.sum_of_squares > MAX_GAIN_AT_MINIMUM * variance[runs]
    return is_short


def _check_minimum(result: FitResult, variance: Array) -> Array:
    """Set the status of the runs that are not at a finite minimum, and return a mask of those that are."""
    asymptotics = result.asymptotics
    is_finite = np.isfinite(asymptotics.sum_of_squares)
    is_short = _is_short_of_minimum(result.problem, asymptotics, variance) & is_finite
    for run in np.flatnonzero(~is_finite).tolist():
        result.set_status(run, FAILED, "the model or its sum of squares is not finite")
        asymptotics.flat_directions.pop(run, None)
    for run in np.flatnonzero(is_short).tolist():
        result.set_status(run, NOT_CONVERGED, "the fit stopped short of a minimum; these values are not estimates")
        asymptotics.flat_directions.pop(run, None)
    is_minimum: Array = is_finite & ~is_short
    return is_minimum


def _report_flat_directions(result: FitResult, deviation: Array) -> None:
    """A flat direction leaves a run undetermined, unless it lies among the spectra alone."""
    from kinetics_cli.fitting.identifiability import describe_flat_directions

    asymptotics = result.asymptotics
    for run, directions in asymptotics.flat_directions.items():
        essential = directions[directions[:, ~result.problem.spectral].any(axis=1)]
        if len(essential):
            units = result.problem.units
            text = describe_flat_directions(essential, result.estimates.names, asymptotics, run, deviation[run], units)
            result.set_status(run, UNDETERMINED, text)
            continue
        is_in_a_sum = directions[np.count_nonzero(directions, axis=1) > 1].any(axis=0)
        if is_in_a_sum.any():
            names = result.names(is_in_a_sum, MAX_NAMED_SPECTRA)
            text = f"the data fix only sums of {names}; the other parameters do not depend on that"
            result.messages[run].append(Message("not_identifiable", text))


def _can_have_interval(result: FitResult, is_minimum: Array, is_unidentifiable: Array) -> Array:
    """Return a mask (runs, N + derived) of the estimates that the data determine and that are free to move."""
    problem = result.problem
    count = len(problem.all_parameters)
    is_possible: Array = is_minimum[:, None] & ~is_unidentifiable & np.isfinite(result.estimates.value)
    is_possible[:, :count] &= problem.fitted & (result.asymptotics.unit_standard_errors > 0)
    is_possible[:, count:] &= np.array([bool(quantity.uses) for quantity in problem.derived], bool)
    return is_possible


def _withhold_errors(result: FitResult, is_minimum: Array, deviation: Array) -> None:
    """Give no errors for a run that is at no minimum, or that has no degrees of freedom."""
    has_no_errors = ~is_minimum | np.isnan(deviation)
    for array in (result.estimates.stderr, result.estimates.low, result.estimates.high):
        array[has_no_errors] = np.nan
    result.band_factors = np.where(is_minimum & np.isfinite(deviation), result.band_factors, np.nan)
    for run in np.flatnonzero(is_minimum & np.isnan(deviation)).tolist():
        text = "there are as many parameters as points, so nothing is left to estimate errors from"
        result.messages[run].append(Message("no_freedom", text))


def _reevaluate(problem: Problem, local_minima: LocalMinima) -> LocalMinima:
    """Return the local minima with their sums of squares in this problem."""
    squares = local_minima.sum_of_squares.copy()
    exists = np.isfinite(squares)
    runs, _ = np.nonzero(exists)
    squares[exists] = sum_of_squares(problem, local_minima.values[exists], runs)
    return local_minima._replace(sum_of_squares=squares)


def evaluate_fit(problem: Problem, parameters: Array) -> FitResult:
    """Return the fit at given values (runs, P), with no errors and no claim that they are the best."""
    problem = problem.anchored_at(parameters)
    asymptotics = asymptotic_covariance(problem, parameters, np.arange(problem.runs))
    unknown = np.full(problem.runs, np.nan)
    estimates = _wald_estimates(problem, asymptotics, unknown, unknown).estimates
    result = FitResult(problem, asymptotics, estimates, [OK] * problem.runs)
    for run in np.flatnonzero(np.isinf(asymptotics.sum_of_squares)).tolist():
        result.set_status(run, FAILED, "the model or its sum of squares is not finite at these values")
    return result


def diagnose(
    problem: Problem,
    solution: Solution,
    options: Options,
    name_point: PointName,
    local_minima: LocalMinima | None = None,
    restarts: int = 0,
) -> FitResult:
    """Find the status, the confidence intervals and the warnings of a solution, which has one lane for each run.

    A lower point that a profile meets is followed to its own minimum, at most `restarts` times.
    """
    searched = problem
    problem = searched.anchored_at(solution.parameters)
    asymptotics = asymptotic_covariance(problem, solution.parameters, np.arange(problem.runs))
    FIT_PROGRESS.begin("finding the confidence intervals")
    FIT_PROGRESS.found(problem.points, asymptotics.sum_of_squares, exact=True)

    scale = _residual_scale(problem, asymptotics, options)
    statistical_radius = scale.t_value * scale.deviation
    radius = np.fmax(
        statistical_radius, np.fmax(MIN_RADIUS_IN_ROUNDINGS * problem.rounding_norm, MIN_CONFIDENCE_RADIUS)
    )
    estimates, is_unidentifiable, gradients = _wald_estimates(problem, asymptotics, scale.deviation, scale.t_value)
    result = FitResult(problem, asymptotics, estimates, [OK] * problem.runs, band_factors=statistical_radius)
    is_minimum = _check_minimum(result, (radius / scale.t_value) ** 2)
    if asymptotics.flat_directions:
        _report_flat_directions(result, scale.deviation)

    is_possible = _can_have_interval(result, is_minimum, is_unidentifiable)
    widening = scale.correct_intervals(result)
    is_noisy_minimum = is_minimum & is_noisy(result)
    if options.allows_for_noise:
        from kinetics_cli.fitting.noise_allowance import allow_for_noise

        allow_for_noise(result, is_noisy_minimum, gradients, widening)
    worth_restarting = asymptotics.sum_of_squares - MIN_GAIN_TO_RESTART * radius * radius
    # Only the first profiles stop at a small gain, so that the restarts cannot all be spent on such gains.
    restarts_at_once = restarts == MAX_PROFILE_RESTARTS and local_minima is not None
    restart_below = worth_restarting if restarts_at_once else np.nan
    profiles = IntervalFinder(result, radius, widening, restart_below).find(is_possible, options)
    if profiles is not None:
        from kinetics_cli.fitting.profile_checks import (
            report_lower_points,
            report_optimum_at_infinity,
            restart_from_profiles,
        )

        is_lower = profiles.lowest_sum_of_squares < worth_restarting[profiles.run]
        if local_minima is None:  # with no search, the answer must not depend on how far the noise sends a profile
            is_lower &= result.interval_factors[profiles.run, profiles.entry] == 1
        if restarts and is_lower.any():
            better = restart_from_profiles(problem, solution, profiles, is_lower)
            return diagnose(problem, better, options, name_point, local_minima, restarts - 1)
        if options.profile:
            result.profiles = profiles
        report_optimum_at_infinity(result, profiles)
        report_lower_points(result, profiles, radius)

    for run in np.flatnonzero(is_minimum & ~solution.converged).tolist():
        if result.status[run] == OK:
            result.set_status(run, NOT_CONVERGED, "the method stopped before its test of convergence was met")
    _withhold_errors(result, is_minimum, scale.deviation)
    is_on_bound = warn_of_bounds(result, radius)
    warn_of_wide_intervals(result, is_on_bound, radius)
    warn_of_undefined(result, is_minimum)
    if local_minima is not None:
        with overtime():
            if problem is not searched:  # the objective had another baseline in the search
                local_minima = _reevaluate(problem, local_minima)
            warn_of_local_minima(result, local_minima, radius)
    for run, message in check_residuals(result, name_point, is_noisy_minimum):
        if is_minimum[run]:
            result.messages[run].append(message)
    check_deviations(result, is_minimum, name_point)
    if options.uncert or options.resample:
        from kinetics_cli.fitting.refits import add_refits

        add_refits(result, scale, options)
    return result
