"""Barnes's test of linearity (FEBS Letters 2, S63, 1969), which says where an asymptotic interval can be trusted.

It evaluates the sum of squares at the ends of each asymptotic confidence interval, and compares that with what a linear
model would give there. The radius (runs,) is the square root of the rise in the sum of squares at such an end, and a
parameter's trace is the line along which the others follow it there. Standard errors are those for unit variance.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, step_values, value_per_coordinate
from kinetics_cli.core.lanes import Array, dot, product
from kinetics_cli.core.linear_fit import BlockFit, join_blocks, objective_of
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import project_in_chunks
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, linear_covariance_factor

if TYPE_CHECKING:
    from kinetics_cli.core.derived_quantity import DerivedQuantity, TippingPoint


# An asymptotic endpoint may be off by this share of its distance, which moves coverage by under 1%.
LINEARITY_TOLERANCE = 0.05

LINEARITY_TEST_BUDGET = 4e7  # copies, times the work of an evaluation: within it, all are tested, in a second or two
TESTED_COPIES = 3  # past it, so many are tested for their standard error, and as many for its share of their value

TIPPING_HALF_WIDTHS = 2.0  # so many asymptotic half widths away, a curved region may yet hold a tipping point
MAX_TIPPING_POINTS = 4  # each costs a profile; under repeated doses, the others lie the same way
NEGLIGIBLE_PEAK_SHARE = 0.01  # of a peak's interval: another maximum that can pass it by no more does not move that


def fails_linearity_test(problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array) -> Array:
    """Mark the entries (runs, N + derived) whose asymptotic confidence intervals, of this radius, cannot be trusted."""
    if problem.parameters:
        fails = _test_parameters(problem, asymptotics, runs, radius)
    else:
        fails = np.zeros(asymptotics.values.shape, bool)
    columns = [fails]
    for quantity in problem.derived:
        if quantity.uses:
            is_failed = np.asarray(fails[:, list(quantity.uses)].any(axis=1))  # it inherits their failures
            if not is_failed.all():
                is_failed |= _test_quantity(quantity, asymptotics, runs, radius)
            columns.append(is_failed)
        else:
            columns.append(np.zeros(len(runs), bool))
    return np.column_stack(columns)


def nearby_tipping_points(
    quantity: "DerivedQuantity", asymptotics: AsymptoticCovariance, run: int, radius: float
) -> "list[TippingPoint]":
    """Return the tipping points of a quantity that a confidence region of this radius may hold, the nearest first."""
    if not (quantity.tipping_points and quantity.uses):
        return []
    uses = list(quantity.uses)
    covariance = asymptotics.matrix(uses)[run]
    nearby = []  # each with its distance in half widths
    for point in quantity.tipping_points(asymptotics.values[run, uses], run):
        half_width = radius * np.sqrt(point.gradient @ covariance @ point.gradient)
        if half_width < point.resolution:
            continue
        if point.peak_gradient is not None:  # under repeated doses at steady state, all the maxima are alike
            peak_half_width = radius * np.sqrt(point.peak_gradient @ covariance @ point.peak_gradient)
            if half_width < NEGLIGIBLE_PEAK_SHARE * peak_half_width:
                continue
        if abs(point.value) < TIPPING_HALF_WIDTHS * half_width:
            nearby.append((abs(point.value) / half_width, point))
    nearby.sort(key=lambda pair: pair[0])
    return [point for _, point in nearby[:MAX_TIPPING_POINTS]]


def _test_parameters(problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array) -> Array:
    """Mark the parameters (runs, N) that fail the test, in a problem that has nonlinear ones."""
    count = len(problem.parameters)
    is_tested = _choose_tested(problem, asymptotics)
    fails = _test_nonlinear_traces(problem, asymptotics, runs, radius, is_tested)

    # With several nonlinear parameters, the trace of a linear one may lead where none of theirs does.
    any_nonlinear_fails = fails[:, :count].any(axis=1, keepdims=True)
    needs_own_test = (
        any_nonlinear_fails & ~fails & is_tested & ~problem.spectral & (asymptotics.unit_standard_errors > 0)
    )
    needs_own_test[:, :count] = False
    if count > 1 and needs_own_test.any():
        rows, entries = np.nonzero(needs_own_test)
        fails[needs_own_test] = _test_linear_traces(problem, asymptotics, runs, radius, rows, entries)

    # The copies that were tested speak for the rest.
    for copies in _groups_of_many_copies(problem):
        any_copy_fails = fails[:, copies].any(axis=1, keepdims=True)
        fails[:, copies] |= ~is_tested[:, copies] & any_copy_fails
    return fails


def _groups_of_many_copies(problem: Problem) -> list[Array]:
    """Return the entries of each LOCAL parameter that has many copies."""
    names = np.array([parameter.copy_of for parameter in problem.all_parameters], object)
    distinct_names = dict.fromkeys(names[problem.has_many_copies])
    return [np.flatnonzero(names == name) for name in distinct_names]


def _choose_tested(problem: Problem, asymptotics: AsymptoticCovariance) -> Array:
    """Mark the parameters (runs, N) that are to be tested.

    Of very many copies, only those with the largest errors are, since each test costs as much as all the experiments.
    """
    if problem.has_many_copies.sum() * problem.work <= LINEARITY_TEST_BUDGET:
        return np.ones(asymptotics.values.shape, bool)
    run_count = len(asymptotics.values)
    rows = np.arange(run_count)[:, None]
    is_tested = np.tile(~problem.has_many_copies, (run_count, 1))
    for copies in _groups_of_many_copies(problem):
        standard_error = asymptotics.unit_standard_errors[:, copies]
        relative_error = standard_error / np.abs(asymptotics.values[:, copies])
        for error in (standard_error, relative_error):
            untested_error = np.where(is_tested[:, copies], -np.inf, np.nan_to_num(error))
            largest = np.argsort(-untested_error, axis=1, kind="stable")[:, :TESTED_COPIES]
            is_tested[rows, copies[largest]] = True
    return is_tested


class _TraceEnds(NamedTuple):
    """Both ends of the traces of M nonlinear parameters. Each run has 2M lanes: the upper ends, then the lower."""

    row: Array  # (lanes,): which of the runs each belongs to
    move: Array  # (lanes, N): of all the parameters from the estimate, if the model were linear
    points: Array  # (lanes, P): the nonlinear parameters at which the model is to be evaluated
    is_out_of_bounds: Array  # (lanes,): the end is not finite or lies beyond a bound, and its point has been moved


def _trace_ends(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array, moved: Array
) -> _TraceEnds:
    """Return the ends of the traces of the parameters whose indices are `moved` (runs, M)."""
    count = len(problem.parameters)
    factor_rows = np.take_along_axis(asymptotics.shared_factor, moved[..., None], axis=1)
    standard_error = np.fmax(np.sqrt(dot(factor_rows, factor_rows)), 1e-300)
    directions = factor_rows * (radius[:, None] / standard_error)[..., None]
    move = product(directions, asymptotics.shared_factor.swapaxes(1, 2))
    move = np.concatenate([move, -move], axis=1).reshape(-1, move.shape[2])
    row = np.repeat(np.arange(len(runs)), 2 * moved.shape[1])

    # The other parameters, if positive, follow by their logarithms, in which their valleys are straighter.
    start = asymptotics.values[row, :count]
    asinh_scale = asinh_scales(problem, runs[row])
    logarithmic_ends = step_values(start, move[:, :count] / value_per_coordinate(start, asinh_scale), asinh_scale)
    is_moved = np.tile(moved, 2).reshape(-1, 1) == np.arange(count)
    ends = np.where(is_moved | (problem.low < 0), start + move[:, :count], logarithmic_ends)
    points = np.clip(np.where(np.isfinite(ends), ends, start), problem.low, problem.high)
    return _TraceEnds(row, move, points, (points != ends).any(axis=1))


def _test_nonlinear_traces(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array, is_tested: Array
) -> Array:
    """Mark the parameters (runs, N) that fail at the ends of the traces of the tested nonlinear ones.

    A nonlinear parameter fails if the sum of squares at an end of its own trace is not at the threshold. A linear one
    fails if it strays from where the asymptotic covariance puts it, at any of those ends.
    """
    count = len(problem.parameters)
    _, tested_indices = np.nonzero(is_tested[:, :count])
    moved = tested_indices.reshape(len(runs), -1)
    ends = _trace_ends(problem, asymptotics, runs, radius, moved)
    standard_error = asymptotics.unit_standard_errors[:, count:]
    conditional_error = np.sqrt(dot(asymptotics.column_factor, asymptotics.column_factor))[
        :, count:
    ]  # at fixed nonlinear parameters

    misses_threshold = ends.is_out_of_bounds.copy()
    strays = np.zeros((len(ends.row), len(problem.linear)), bool)
    for span, fits in project_in_chunks(problem, ends.points, runs[ends.row], False):
        row = ends.row[span]
        height = np.sqrt(objective_of(fits) - asymptotics.sum_of_squares[row]) / radius[row]
        misses_threshold[span] |= ~(np.abs(height - 1) <= LINEARITY_TOLERANCE)
        error = _linear_endpoint_error(
            fits,
            estimate=asymptotics.values[row, count:],
            move=ends.move[span, count:],
            standard_error=standard_error[row],
            conditional_error=conditional_error[row],
            height=height[:, None],
            radius=radius[row, None],
        )
        strays[span] = ~(error <= LINEARITY_TOLERANCE * standard_error[row])

    fails = np.zeros(asymptotics.values.shape, bool)
    either_end_misses = misses_threshold.reshape(len(runs), 2, -1).any(axis=1)
    np.put_along_axis(fails, moved, either_end_misses, axis=1)
    fails[:, count:] = strays.reshape(len(runs), 2 * moved.shape[1], -1).any(axis=1)
    return fails


def _linear_endpoint_error(
    fits: Sequence[BlockFit],
    *,
    estimate: Array,
    move: Array,
    standard_error: Array,
    conditional_error: Array,
    height: Array,
    radius: Array,
) -> Array:
    """Estimate how far off the linear parameters' asymptotic endpoints are, over the radius, from the ends of traces.

    The arrays are (lanes, linear), or (lanes, 1). The `height` is 1 where the sum of squares is at the threshold.
    """
    drift = join_blocks([fit.coefficients for fit in fits]) - (estimate + move)
    factor_at_end = linear_covariance_factor(fits)
    conditional_error_at_end = np.sqrt(dot(factor_at_end, factor_at_end))
    widening = (conditional_error_at_end - conditional_error) * conditional_error / np.fmax(standard_error, 1e-300)
    # An endpoint feels the widening only as far as the parameter is correlated with the one that was moved.
    correlation = np.abs(move) / np.fmax(standard_error * radius, 1e-300)
    # And where that one's own endpoint lies farther or nearer, it takes this one along.
    shortfall = (1 - height) * move * correlation
    shift = np.maximum(np.abs(drift), np.abs(drift + shortfall))
    error: Array = shift / radius + np.abs(widening) * correlation
    return error


def _test_linear_traces(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array, rows: Array, entries: Array
) -> Array:
    """Say, for each of these linear parameters, whether it misses the threshold at an end of its own trace.

    The parameters are given by their `entries`, and by their `rows` among the runs.
    """
    count = len(problem.parameters)
    sign = np.tile([-1.0, 1.0], len(rows))
    row = np.repeat(rows, 2)
    entry = np.repeat(entries, 2)
    standard_error = asymptotics.unit_standard_errors[row, entry]
    covariance_with_nonlinear = dot(asymptotics.shared_factor[row, :count], asymptotics.shared_factor[row, entry, None])
    move = covariance_with_nonlinear * (sign * radius[row] / standard_error)[:, None]
    points = (asymptotics.values[row, :count] + move).clip(problem.low, problem.high)
    endpoint = asymptotics.values[row, entry] + sign * radius[row] * standard_error

    height = np.empty(len(row))
    for span, fits in project_in_chunks(problem, points, runs[row], False):
        # Holding a linear parameter away from its best value adds exactly a square to the sum of squares.
        lanes = np.arange(len(row[span]))
        linear_index = entry[span] - count
        gap = endpoint[span] - join_blocks([fit.coefficients for fit in fits])[lanes, linear_index]
        conditional_factor = linear_covariance_factor(fits)[lanes, linear_index]
        cost_of_holding = gap * gap / dot(conditional_factor, conditional_factor)
        rise = objective_of(fits) - asymptotics.sum_of_squares[row[span]] + cost_of_holding
        height[span] = np.sqrt(rise) / radius[row[span]]
    is_at_threshold = np.abs(height - 1) <= LINEARITY_TOLERANCE
    misses: Array = ~(is_at_threshold[sign < 0] & is_at_threshold[sign > 0])
    return misses


def _test_quantity(quantity: "DerivedQuantity", asymptotics: AsymptoticCovariance, runs: Array, radius: Array) -> Array:
    """Mark the runs in which a quantity is not linear in its parameters, along its own trace or any of theirs."""
    uses = list(quantity.uses)
    estimates = asymptotics.values[:, uses]
    covariance = asymptotics.matrix(uses)
    value, gradient = quantity.evaluate(estimates, runs)
    covariance_with_quantity = dot(covariance, gradient[:, None])
    standard_error = np.sqrt(dot(covariance_with_quantity, gradient))
    traces = [covariance_with_quantity / standard_error[:, None]]
    for index in range(len(uses)):
        traces.append(covariance[:, index] / np.sqrt(covariance[:, index, index, None]))

    to_upper_ends = np.stack(traces, axis=1) * radius[:, None, None]
    moves = np.concatenate([to_upper_ends, -to_upper_ends], axis=1)  # (runs, ends, uses)
    ends = (estimates[:, None] + moves).reshape(-1, len(uses))
    at_ends, _ = quantity.evaluate(ends, np.repeat(runs, moves.shape[1]))
    error = at_ends.reshape(moves.shape[:2]) - value[:, None] - dot(gradient[:, None], moves)
    max_error = LINEARITY_TOLERANCE * standard_error * radius
    fails: Array = ~(np.abs(error) <= max_error[:, None]).all(axis=1)
    return fails
