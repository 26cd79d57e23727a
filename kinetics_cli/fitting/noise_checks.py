"""A chi-squared test of the standard deviations that are given as known, and a check of those that are fitted."""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.quantiles import chi_squared_quantile
from kinetics_cli.core.results import UNDETERMINED, Message
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.residual_checks import FALSE_ALARM_RATE, PointName
from kinetics_cli.uncertainty.covariance import leverages

MIN_EXCESS_SCATTER = 1.2  # times the known deviation: less than this changes no conclusion, however sure it is


def _warn_of_excess_scatter(result: FitResult, is_minimum: Array) -> None:
    """Intervals from known deviations do not widen when the fit is poor, so a poor fit must be named."""
    terms = result.problem.noise.chi_squared_terms(result.asymptotics.fits)
    if terms is None:
        return
    degrees_of_points = 1 - leverages(result.asymptotics)[:, : result.problem.size]
    for run in np.flatnonzero(is_minimum).tolist():
        degrees = float(degrees_of_points[run, terms.is_tested[run]].sum())
        chi_squared = float(terms.value[run, terms.is_tested[run]].sum())
        if not degrees >= 1:
            continue
        critical = chi_squared_quantile(FALSE_ALARM_RATE, round(degrees))
        if chi_squared > max(MIN_EXCESS_SCATTER**2 * degrees, critical):
            ratio = np.sqrt(chi_squared / degrees)
            text = f"the points scatter {ratio:.3g} times as much as their known standard deviations allow"
            result.messages[run].append(
                Message("excess_scatter", f"{text}, so the confidence intervals are too narrow")
            )


def _warn_of_large_corrections(result: FitResult) -> None:
    """The true x of each row can absorb a misfit of the model, and carry the estimates far away with no other sign."""
    by_column = result.problem.noise.input_corrections(result.asymptotics.fits)
    for column, _, standardized in by_column:
        rows = len(standardized)
        if not rows:
            continue
        chi_squared = float(standardized @ standardized)
        critical = chi_squared_quantile(FALSE_ALARM_RATE / len(by_column), rows)
        if chi_squared > max(MIN_EXCESS_SCATTER**2 * rows, critical):
            text = f"the fit corrects {column} by {np.sqrt(chi_squared / rows):.3g} times as much as its SIGMA allows"
            text += f" (chi squared {chi_squared:.3g} on {rows} rows): either that SIGMA is too small, or the"
            text += " corrections hide a fault of the model and bias the estimates; compare the fit without the card"
            result.messages[0].append(Message("excess_scatter", text))


def _withhold_errors_of_vanished(result: FitResult) -> None:
    """The likelihood is flat in a deviation that is zero, so only a profile can say how large it may be."""
    problem = result.problem
    vanished = problem.noise.vanished_parameters(result.asymptotics.fits)
    if not vanished:
        return
    first_derived = len(problem.all_parameters)
    derived = [entry for entry, each in enumerate(problem.derived, first_derived) if set(each.uses) & set(vanished)]
    estimates = result.estimates
    for entry in vanished + derived:
        estimates.stderr[0, entry] = np.nan
        if not estimates.profiled[0, entry]:
            estimates.low[0, entry] = estimates.high[0, entry] = np.nan


def check_deviations(result: FitResult, is_minimum: Array, name_point: PointName) -> None:
    """Tell the user where the data do not bear out what the cards say of their standard deviations."""
    _warn_of_excess_scatter(result, is_minimum)
    if is_minimum[0]:  # a fit with errors in x has a single run
        _warn_of_large_corrections(result)
        _withhold_errors_of_vanished(result)
    for run, point in result.problem.noise.collapsed_points(result.asymptotics.fits).items():
        text = f"SIGMA falls to zero at {name_point(run, point)}, where the likelihood then has no maximum"
        result.set_status(run, UNDETERMINED, f"{text}; give it a floor, or OMIT that point")
