"""Add to a fit result what comes of refitting to other data: UNCERT's errors, and bootstrap confidence intervals."""

from functools import partial

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.deadline import OutOfTimeError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import OK, UNDETERMINED, Message
from kinetics_cli.fitting.confidence_intervals import TAIL
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.residual_scale import ResidualScale
from kinetics_cli.optimize.nonsmooth import minimize_over_kinks
from kinetics_cli.optimize.refinement import REFIT_TOLERANCE

_REFIT_SOLVER = partial(minimize_over_kinks, tolerance=REFIT_TOLERANCE)


def _warn_of_undefined_refits(result: FitResult, runs: Array, is_missing: Array, code: str, refits: str) -> None:
    """Name the derived quantities for which the refits gave no figure. `is_missing` is (runs, N + derived)."""
    is_missing = is_missing & np.isfinite(result.estimates.stderr)
    is_missing[:, : len(result.problem.all_parameters)] = False
    for run in runs[is_missing[runs].any(axis=1)].tolist():
        text = f"{result.names(is_missing[run])}: there is no finite value in some of the {refits}"
        result.messages[run].append(Message(code, f"{text}, as when a level is not reached"))


def _run_uncert(result: FitResult, runs: Array, scale: ResidualScale, options: Options, errors: Array) -> None:
    """Fill in the `errors` (runs, N + derived) of these runs."""
    FIT_PROGRESS.begin("refitting for UNCERT")
    errors[runs], converged_trials = scale.monte_carlo_errors(result, runs, _REFIT_SOLVER, options)
    failures = options.uncert - converged_trials
    for index in np.flatnonzero(failures).tolist():
        text = f"{failures[index]} of {options.uncert} UNCERT trials did not converge, and are left out"
        result.messages[int(runs[index])].append(Message("uncert_incomplete", text))
    _warn_of_undefined_refits(result, runs, ~np.isfinite(errors), "uncert_incomplete", "UNCERT trials")


def _run_bootstrap(result: FitResult, runs: Array, options: Options, ends: Array) -> None:
    """Fill in the `ends` (runs, N + derived, 2) of the intervals of these runs."""
    from kinetics_cli.uncertainty.bootstrap import bootstrap_intervals

    FIT_PROGRESS.begin("bootstrapping")
    for run in runs.tolist():
        intervals = bootstrap_intervals(
            result.problem, result.asymptotics, run, _REFIT_SOLVER, options.resample, options.seed, TAIL
        )
        ends[run] = intervals.ends
        if intervals.failures:
            text = f"{intervals.failures} of {options.resample} bootstrap samples did not converge, and are left out"
            result.messages[run].append(Message("resample_incomplete", text))
    _warn_of_undefined_refits(
        result, runs, ~np.isfinite(np.ptp(ends, axis=2)), "resample_incomplete", "bootstrap samples"
    )


def add_refits(result: FitResult, scale: ResidualScale, options: Options) -> None:
    """Run UNCERT and the bootstrap as the options ask, for the runs that have standard errors."""
    estimates = result.estimates
    errors = np.full(estimates.value.shape, np.nan)
    ends = np.full((*estimates.value.shape, 2), np.nan)
    runs = np.flatnonzero(np.isin(result.status, [OK, UNDETERMINED]) & np.isfinite(scale.deviation))
    under_way = "UNCERT"
    try:
        if options.uncert and len(runs):
            _run_uncert(result, runs, scale, options, errors)
        under_way = "the bootstrap"
        if options.resample:
            _run_bootstrap(result, runs, options, ends)
    except OutOfTimeError:
        if result.problem.runs > 1:  # a batch is tried again in parts, since the time limit is for each run
            raise
        result.messages[0].append(Message("limits_unfinished", f"the time limit came before {under_way} was done"))
    has_no_stderr = np.isnan(estimates.stderr)
    errors[has_no_stderr] = np.nan
    ends[has_no_stderr] = np.nan
    # Where the profile is open, the refits have only stopped somewhere, and that is no bound.
    profile_ends = np.stack([estimates.low, estimates.high], axis=-1)
    np.copyto(ends, profile_ends, where=np.isinf(profile_ends) & np.isfinite(ends))
    result.estimates = estimates._replace(
        uncert=errors if options.uncert else None, resampled=ends if options.resample else None
    )
