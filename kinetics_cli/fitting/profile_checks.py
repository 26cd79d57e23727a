"""What the profile likelihoods of a fit have met on their way: a lower point, or an optimum at infinity."""

import numpy as np

from kinetics_cli.core.lanes import Array, first_of_each
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.results import NOT_CONVERGED, UNDETERMINED
from kinetics_cli.fitting.fit_result import NEGLIGIBLE_RELATIVE_CHANGE, FitResult
from kinetics_cli.optimize.refinement import minimize_to_full_accuracy
from kinetics_cli.uncertainty.profile_likelihood.endpoint_search import LOWER_MINIMUM_SHARE
from kinetics_cli.uncertainty.profile_likelihood.profiler import ProfileEndpoints


def restart_from_profiles(
    problem: Problem, solution: Solution, profiles: ProfileEndpoints, is_lower: Array
) -> Solution:
    """Return the solution with each run descended from the lowest point that its profiles met, if that is lower."""
    lanes = np.flatnonzero(is_lower)[np.argsort(profiles.lowest_sum_of_squares[is_lower], kind="stable")]
    runs, lowest = first_of_each(profiles.run, lanes)
    better = minimize_to_full_accuracy(problem, profiles.lowest_parameters[lowest], runs)
    restarted = Solution(
        solution.parameters.copy(), solution.sum_of_squares.copy(), solution.converged.copy(), solution.trace
    )
    restarted.parameters[runs] = better.parameters
    restarted.sum_of_squares[runs] = better.sum_of_squares
    restarted.converged[runs] = better.converged
    return restarted


def report_optimum_at_infinity(result: FitResult, profiles: ProfileEndpoints) -> None:
    """Mark as undetermined the runs that fit as well with some quantity at infinity."""
    problem = result.problem
    is_endless = np.zeros(result.estimates.value.shape, bool)
    is_endless[profiles.run[profiles.is_optimum_at_infinity], profiles.entry[profiles.is_optimum_at_infinity]] = True
    is_endless &= np.append(~problem.spectral, np.zeros(len(problem.derived), bool))
    result.estimates.stderr[is_endless] = np.nan
    for run in np.flatnonzero(is_endless.any(axis=1)).tolist():
        text = f"the fit is as good or better with {result.names(is_endless[run])} at infinity"
        result.set_status(run, UNDETERMINED, f"{text}: there is no finite optimum")


def report_lower_points(result: FitResult, profiles: ProfileEndpoints, radius: Array) -> None:
    """Set the status of the runs whose profiles met a clearly lower sum of squares somewhere else."""
    values = result.asymptotics.values[profiles.run, : profiles.lowest_parameters.shape[1]]
    threshold = result.asymptotics.sum_of_squares - LOWER_MINIMUM_SHARE * radius * radius
    is_lower = profiles.lowest_sum_of_squares < threshold[profiles.run]
    is_elsewhere = (np.abs(profiles.lowest_parameters - values) > NEGLIGIBLE_RELATIVE_CHANGE * np.abs(values)).any(
        axis=1
    )
    for run in set(profiles.run[is_lower & is_elsewhere].tolist()):
        result.set_status(run, NOT_CONVERGED, "a profile found a lower sum of squares; this is not the best minimum")
        result.estimates.low[run] = np.nan
        result.estimates.high[run] = np.nan
