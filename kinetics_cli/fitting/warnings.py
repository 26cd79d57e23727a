"""Warnings about a fit: bounds, wide confidence intervals, other minima, undefined values and an unsure search.

`radius` (runs,) is the confidence radius: the square root of the rise in the sum of squares at the end of an interval.
"""

from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.core.errors import listed
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.linear_fit import joined_residuals
from kinetics_cli.core.problem import LocalMinima, data_variation
from kinetics_cli.core.projection import sum_of_squares, with_linear_parameters
from kinetics_cli.core.results import NOT_CONVERGED, NOTE, OK, UNDETERMINED, WARNING, Message, codes_of
from kinetics_cli.fitting.fit_result import NEGLIGIBLE_RELATIVE_CHANGE, FitResult
from kinetics_cli.uncertainty.linearity import LINEARITY_TOLERANCE

if TYPE_CHECKING:
    from kinetics_cli.optimize.search.evidence import SearchEvidence


MIN_TWIN_DISTANCE = 0.1  # standard errors: a nearer point is the same minimum, less well converged
MAX_TWIN_RISE = 1e-4  # of the squared radius, at one standard error: a thousandth of what a single minimum would have
MIN_SCORE_AGAINST_BOUND = 2.5  # times the squared radius: a true value on its bound gives more in one run of a thousand
WIDE_SHARE = 0.5  # an interval is wide if it spans this share of the size that a nonlinear parameter should have
WIDE_FACTOR_RATIO = 100  # that of an Arrhenius factor is wide if its upper end is so many times its lower
MAX_PARAMETERS_NAMED = 200  # of another minimum


def _is_ok(result: FitResult) -> Array:
    return np.array([status == OK for status in result.status])


def warn_of_bounds(result: FitResult, radius: Array) -> Array:
    """Name the parameters that are held by a bound, and return a mask (runs, P) of them.

    A bound casts doubt on the fit only if the data reject it, by Rao's score test.
    """
    problem = result.problem
    asymptotics = result.asymptotics
    values = result.estimates.value[:, : len(problem.parameters)]
    is_on_bound: Array = (values == problem.low) | (values == problem.high)
    for run in np.flatnonzero(is_on_bound.any(axis=1)).tolist():
        score = dot(asymptotics.axes[run], joined_residuals(asymptotics.fits)[run])
        indices = np.flatnonzero(is_on_bound[run]).tolist()
        held = listed(problem.units.assignment(result.estimates.names[index], values[run, index]) for index in indices)
        if dot(score, score) <= MIN_SCORE_AGAINST_BOUND * radius[run] ** 2:
            message = Message("at_bound", f"held by a bound: {held}; the data would go only a little further", NOTE)
        else:
            message = Message("at_bound", f"held by a bound: {held}; the data would go further")
        result.messages[run].append(message)
    return is_on_bound


def warn_of_wide_intervals(result: FitResult, is_on_bound: Array, radius: Array) -> None:
    """Name the estimates whose confidence intervals are open or very wide, in the runs that are otherwise ok."""
    problem = result.problem
    estimates = result.estimates
    nonlinear = len(problem.parameters)
    count = len(problem.all_parameters)
    is_ok = _is_ok(result)
    value = estimates.value[:, :count]
    low = estimates.low[:, :count]
    high = estimates.high[:, :count]
    width = high - low
    is_wide = (width > 2 * np.abs(value)) & ~problem.spectral & is_ok[:, None]

    # An interval that takes in zero is no fault in an offset near zero, so the width must also matter to the curve.
    matters = width * result.asymptotics.lengths > data_variation(problem, np.arange(problem.runs))[:, None]
    # The derivative may understate what a nonlinear parameter can do, unless its profile has been found straight.
    wald_half_width = result.asymptotics.unit_standard_errors * radius[:, None] * result.interval_factors[:, :count]
    is_straight = np.abs(high - value - wald_half_width) < LINEARITY_TOLERANCE * wald_half_width
    is_straight_from_zero = (is_straight & (low == 0))[:, :nonlinear]
    matters[:, :nonlinear] |= (width[:, :nonlinear] > WIDE_SHARE * problem.scale) & ~is_straight_from_zero
    matters[:, :nonlinear] &= ~is_on_bound
    is_doubtful = is_wide & (np.isinf(width) | matters)

    # A constant that cannot be negative, and is too small to matter, is known only to be small.
    is_small = np.zeros(is_wide.shape, bool)
    is_small[:, :nonlinear] = is_wide[:, :nonlinear] & (problem.low >= 0) & ~is_on_bound
    # A correlation that may be zero says only that the errors may be independent.
    is_small[:, :nonlinear] &= np.array([not each.is_correlation for each in problem.parameters], bool)

    # An Arrhenius factor is an extrapolation to infinite temperature, and is always wide. So its energy must be too.
    for pair in problem.pairs:
        is_factor_wide = high[:, pair.factor] > WIDE_FACTOR_RATIO * low[:, pair.factor]
        is_energy_wide = width[:, pair.energy] > WIDE_SHARE * np.abs(value[:, pair.energy])
        is_doubtful[:, pair.factor] = is_factor_wide & is_energy_wide & is_ok
        is_doubtful[:, pair.energy] |= is_doubtful[:, pair.factor]
        is_small[:, pair.factor] = False

    # A derived quantity has no scale to go by, but an open side needs none.
    is_derived_open = np.isinf(estimates.high - estimates.low)[:, count:] & is_ok[:, None]
    is_named = np.hstack([is_doubtful | is_small, is_derived_open])
    for run in np.flatnonzero(is_named.any(axis=1)).tolist():
        level = WARNING if is_doubtful[run].any() or is_derived_open[run].any() else NOTE
        text = f"{result.names(is_named[run])}: the limits are open, or very wide"
        result.messages[run].append(Message("poorly_determined", text, level))


def _is_distinct(result: FitResult, local_minima: LocalMinima, radius: Array) -> Array:
    """Return which of the local minima (runs, K) are another answer than the one whose intervals are reported."""
    count = local_minima.values.shape[2]
    value = result.estimates.value[:, None, :count]
    low = result.estimates.low[:, None, :count]
    high = result.estimates.high[:, None, :count]
    stderr = result.estimates.stderr[:, None, :count]
    distance = np.abs(local_minima.values - value)
    differs = distance > NEGLIGIBLE_RELATIVE_CHANGE * 10 * np.abs(value)
    is_outside = differs & ~((local_minima.values >= low) & (local_minima.values <= high))
    # A profile interval can span two minima, as of two steps exchanged. The value printed is then only one of two.
    errors_away = np.nan_to_num(distance / stderr, posinf=0).max(axis=2, initial=0)
    rise = (local_minima.sum_of_squares - result.asymptotics.sum_of_squares[:, None]) / (radius * radius)[:, None]
    is_as_low = rise < MAX_TWIN_RISE * np.minimum(errors_away, 1.0) ** 2
    is_twin = differs.any(axis=2) & (errors_away > MIN_TWIN_DISTANCE) & is_as_low
    is_distinct: Array = is_outside.any(axis=2) | is_twin
    return is_distinct


def _other_minimum_message(result: FitResult, run: int, values: Array, offsets: Array, squares: float) -> Message:
    """Describe the minimum at `values` (N,), to which the `offsets` are added for the user."""
    problem = result.problem
    estimates = result.estimates
    named = np.flatnonzero(problem.fitted & ~problem.spectral)
    shown = values + offsets
    assignments = (problem.units.assignment(estimates.names[index], shown[index]) for index in named.tolist())
    place = listed(assignments, MAX_PARAMETERS_NAMED)
    height = problem.noise.describe_objective(squares, result.asymptotics.sum_of_squares[run])
    text = f"another local minimum fits as well ({height}), at {place}"
    if problem.spectral.any():
        text += ", with spectra of its own"
    from kinetics_cli.fitting.label_switching import is_relabelling

    is_linear = named >= len(problem.parameters)
    if is_relabelling(estimates.value[run, named], values[named], estimates.stderr[run, named], is_linear):
        return Message("other_minimum", f"{text}; it is the same answer, in another order or with other signs", NOTE)
    return Message("other_minimum", text)


def warn_of_local_minima(result: FitResult, local_minima: LocalMinima, radius: Array) -> None:
    """Name for each run one other minimum that fits as well, if there is any. A real doubt goes before a note."""
    radius = radius * result.interval_factors[:, : len(result.problem.parameters)].max(axis=1, initial=1.0)
    threshold = result.asymptotics.sum_of_squares + radius * radius
    fits_as_well = local_minima.sum_of_squares <= threshold[:, None]
    is_candidate = _is_distinct(result, local_minima, radius) & fits_as_well
    runs, which = np.nonzero(is_candidate & _is_ok(result)[:, None])
    if not len(runs):
        return
    points = local_minima.values[runs, which]
    all_values = with_linear_parameters(result.problem, points, runs)
    all_squares = sum_of_squares(result.problem, points, runs)  # the search may have used a rougher model
    offsets = np.broadcast_to(local_minima.offsets, result.asymptotics.values.shape)
    chosen: dict[int, Message] = {}
    for run, values, squares in zip(runs.tolist(), all_values, all_squares.tolist(), strict=True):
        has_warning = run in chosen and chosen[run].level == WARNING
        if squares > threshold[run] or has_warning:
            continue
        message = _other_minimum_message(result, run, values, offsets[run], squares)
        if run not in chosen or message.level == WARNING:
            chosen[run] = message
    for run, message in chosen.items():
        result.messages[run].append(message)


def warn_of_undefined(result: FitResult, is_minimum: Array) -> None:
    """Blank the derived quantities that have no finite value, and say why they have none."""
    estimates = result.estimates
    first_derived = len(result.problem.all_parameters)
    is_undefined = ~np.isfinite(estimates.value) & is_minimum[:, None]
    is_undefined[:, :first_derived] = False
    for array in (estimates.value, estimates.stderr, estimates.low, estimates.high):
        array[is_undefined] = np.nan
    for run in np.flatnonzero(is_undefined.any(axis=1)).tolist():
        from kinetics_cli.core.undefined import undefined_values

        indices = np.flatnonzero(is_undefined[run, first_derived:]).tolist()
        quantities = [result.problem.derived[index] for index in indices]
        result.messages[run] += undefined_values(quantities, result.asymptotics.values[run], run)


def _fits_poorly(result: FitResult, run: int) -> bool:
    if {"residual_trend", "excess_scatter"}.intersection(codes_of(result.messages[run])):
        return True
    problem = result.problem
    if not problem.has_ordered_points:
        return False
    from kinetics_cli.optimize.search.periodicity import has_periodic_residuals

    return bool(has_periodic_residuals(problem, result.asymptotics.fits, np.arange(problem.runs))[run])


def warn_of_search(result: FitResult, evidence: "SearchEvidence") -> None:
    """Warn of the runs in which too few starts reached the minimum.

    There, a flat place is no evidence against the data, nor a poor fit against the model: the run has not converged.
    """
    for run in np.flatnonzero(~evidence.is_sure & np.isfinite(result.asymptotics.sum_of_squares)).tolist():
        text = f"only {evidence.reached[run]} of {evidence.starts[run]} starts of the search ended at this minimum"
        text += ", so there may be a lower one; give initial guesses or bounds"
        text += ", or see whether another --seed ends here too"
        messages = result.messages[run]
        messages.append(Message("search_unsure", text))
        if result.status[run] == UNDETERMINED:
            flat = "; ".join(each.text for each in messages if each.code == UNDETERMINED)
            others = [each for each in messages if each.code != UNDETERMINED]
            cause = Message(NOT_CONVERGED, f"the search may have fallen short, and where it stopped, {flat}")
            result.messages[run] = [cause, *others]
            result.status[run] = NOT_CONVERGED
        elif result.status[run] == OK and _fits_poorly(result, run):
            text = "the search is unsure of this minimum, and the residuals show a poor fit, so a better one may exist"
            messages.insert(0, Message(NOT_CONVERGED, text))
            result.status[run] = NOT_CONVERGED
