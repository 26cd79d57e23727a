"""What the user should know of a fit, beside its numbers."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.errors import listed
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.problem import Quantity
from kinetics_cli.core.projection import joined, sum_of_squares, with_linear
from kinetics_cli.core.results import NOT_CONVERGED, NOTE, OK, UNDETERMINED, Message, codes_of
from kinetics_cli.fitting.residual_checks import has_wave, variation
from kinetics_cli.fitting.verdict import FIGURES, Rivals, Tally, Verdict

TWIN_DISTANCE = 0.1  # standard errors: a nearer point is the same minimum, less well polished
TWIN_RISE = 1e-4  # of the rise at a limit, for a standard error away: a thousandth of what one minimum would have
MOST_NAMED = 200  # of a rival's parameters


def _warn_of_bounds(verdict: Verdict, bound: Array, reach: Array) -> None:
    """A bound casts doubt on the fit if the data reject it: if a step past it would gain more than a limit's rise."""
    theory, names = verdict.theory, verdict.estimates.names
    for run in np.flatnonzero(bound.any(axis=1)).tolist():
        score = dot(theory.axes[run], joined([fit.residual for fit in theory.fits])[run])
        held = listed(
            f"{names[index]} = {theory.values[run, index]:g}" for index in np.flatnonzero(bound[run]).tolist()
        )
        if dot(score, score) <= reach[run] ** 2:
            message = Message("at_bound", f"held by a bound: {held}; the data would go only a little further", NOTE)
        else:
            message = Message("at_bound", f"held by a bound: {held}; the data would go further")
        verdict.messages[run].append(message)


def warn_of_limits(verdict: Verdict, sound: Array, reach: Array) -> None:
    problem, theory = verdict.problem, verdict.theory
    count, everything = len(problem.parameters), len(problem.everything)
    names = verdict.estimates.names
    value, low, high = (array[:, :everything] for array in (verdict.estimates.value, *verdict.estimates[3:5]))
    bound = (value[:, :count] == problem.low) | (value[:, :count] == problem.high)
    _warn_of_bounds(verdict, bound, reach)
    # Limits that take in zero are no fault in an offset near zero, so the width must also matter to the curve.
    runs, width = np.arange(problem.runs), high - low
    matters = width * theory.lengths > variation(problem, runs)[:, None]
    is_constant = (problem.low >= 0) & np.array([not each.read_from for each in problem.parameters], bool)
    matters[:, :count] |= (width[:, :count] > 0.5 * of_runs(problem.scale, runs)) | is_constant
    matters[:, :count] &= ~bound
    wide = np.isinf(width) | (matters & (width > 2 * np.abs(value)))
    for factor, energy, _ in problem.pairs:  # a factor is an extrapolation to infinite temperature, and is always wide
        wide[:, factor] = (high[:, factor] > 100 * low[:, factor]) & (width[:, energy] > 0.5 * np.abs(value[:, energy]))
        wide[:, energy] |= wide[:, factor]
    wide &= ~problem.spectral & sound[:, None]
    for run in np.flatnonzero(wide.any(axis=1)).tolist():
        text = (
            f"{listed(names[index] for index in np.flatnonzero(wide[run]).tolist())}: the limits are open, or very wide"
        )
        verdict.messages[run].append(Message("poorly_determined", text))


def warn_of_rivals(verdict: Verdict, rivals: Rivals, reach: Array) -> None:
    problem, estimates, count = verdict.problem, verdict.estimates, rivals.values.shape[2]
    if problem.likelihood:  # the search had another baseline
        known = np.isfinite(rivals.sum_of_squares)
        rivals = rivals._replace(sum_of_squares=rivals.sum_of_squares.copy())
        rivals.sum_of_squares[known] = sum_of_squares(problem, rivals.values[known], np.nonzero(known)[0])
    value, low, high = (array[:, None, :count] for array in (estimates.value, estimates.low, estimates.high))
    apart = np.abs(rivals.values - value) > FIGURES * 10 * np.abs(value)
    outside = apart & ~((rivals.values >= low) & (rivals.values <= high))
    threshold = verdict.theory.sum_of_squares + reach * reach
    # Profile limits can span two minima, as of two steps exchanged. The value printed is then only one of two.
    errors = np.nan_to_num(np.abs(rivals.values - value) / estimates.stderr[:, None, :count], posinf=0).max(
        axis=2, initial=0
    )
    rise = (rivals.sum_of_squares - verdict.theory.sum_of_squares[:, None]) / (reach * reach)[:, None]
    twin = apart.any(axis=2) & (errors > TWIN_DISTANCE) & (rise < TWIN_RISE * np.minimum(errors, 1.0) ** 2)
    rivalling = (outside.any(axis=2) | twin) & (rivals.sum_of_squares <= threshold[:, None])
    runs = np.flatnonzero(rivalling.any(axis=1) & (np.array(verdict.status) == OK))
    if not len(runs):
        return
    points = rivals.values[runs, rivalling[runs].argmax(axis=1)]
    named = np.flatnonzero(problem.fitted & ~problem.spectral).tolist()
    wholes, squares = with_linear(problem, points, runs), sum_of_squares(problem, points, runs)
    wholes += np.broadcast_to(rivals.offsets, verdict.theory.values.shape)[runs]
    for run, whole, value in zip(runs.tolist(), wholes, squares, strict=True):
        if value <= threshold[run]:
            place = listed((f"{estimates.names[index]} = {whole[index]:.6g}" for index in named), MOST_NAMED)
            rise = value - verdict.theory.sum_of_squares[run]
            height = f"ln L lower by {max(rise, 0) / 2:.3f}" if problem.likelihood else f"sum of squares {value:.6g}"
            text = f"another minimum fits as well ({height}), at {place}"
            text += ", with spectra of its own" * bool(problem.spectral.any())
            verdict.messages[run].append(Message("other_minimum", text))


def warn_of_undefined(verdict: Verdict, sound: Array) -> None:
    estimates = verdict.estimates
    undefined = ~np.isfinite(estimates.value) & sound[:, None]
    undefined[:, : len(verdict.problem.everything)] = False
    for array in (estimates.stderr, estimates.low, estimates.high):
        array[undefined] = np.nan
    for run in np.flatnonzero(undefined.any(axis=1)).tolist():
        of_derived = undefined[run, len(verdict.problem.everything) :]
        quantities = [verdict.problem.derived[index] for index in np.flatnonzero(of_derived).tolist()]
        verdict.messages[run] += undefined_values(quantities, verdict.theory.values[run], run)


def undefined_values(quantities: Sequence[Quantity], values: Array, run: int) -> list[Message]:
    """A message for each reason why these have no value at the parameters (N,)."""
    by_reason = grouped(quantities, lambda quantity: quantity.why_undefined(values, run))
    return [
        Message("undefined_value", f"{listed(quantity.name for quantity in alike)}: {reason}")
        for reason, alike in by_reason.items()
    ]


def _fits_poorly(verdict: Verdict, run: int) -> bool:
    if {"residual_trend", "excess_scatter"}.intersection(codes_of(verdict.messages[run])):
        return True
    problem = verdict.problem
    if any(block.position is None for block in problem.blocks):
        return False
    return bool(has_wave(problem, verdict.theory.fits, np.arange(problem.runs))[run])


def warn_of_search(verdict: Verdict, tally: Tally) -> None:
    """A flat place that the search cannot vouch for is no evidence against the data, nor a poor fit against the model."""
    for run in np.flatnonzero(~tally.sure & np.isfinite(verdict.theory.sum_of_squares)).tolist():
        text = f"only {tally.reached[run]} of {tally.starts[run]} descents ended at this minimum, so there may be a"
        text += " lower one; give starts or bounds, or see whether another --seed ends here too"
        verdict.messages[run].append(Message("search_unsure", text))
        if verdict.status[run] == UNDETERMINED:
            flat = "; ".join(each.text for each in verdict.messages[run] if each.code == UNDETERMINED)
            cause = Message(NOT_CONVERGED, f"the search may have fallen short, and where it stopped, {flat}")
            verdict.messages[run] = [cause, *(each for each in verdict.messages[run] if each.code != UNDETERMINED)]
            verdict.status[run] = NOT_CONVERGED
        elif verdict.status[run] == OK and _fits_poorly(verdict, run):
            text = "the search is unsure of this minimum, and the residuals show a poor fit, so a better one may exist"
            verdict.messages[run].insert(0, Message(NOT_CONVERGED, text))
            verdict.status[run] = NOT_CONVERGED
