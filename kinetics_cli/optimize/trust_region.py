"""Gauss-Newton descent within a spherical trust region, on all lanes at once.

The Levenberg-Marquardt method damps each parameter in proportion to its own curvature. That frees a parameter from a
plateau quickly, but it also lets one that hardly matters run off to where it has no effect at all. A sphere in the
coordinates holds such a parameter still while the others follow a long valley (Transtrum and Sethna, arXiv:1201.5885).
So the two methods fail in different places, and a thorough search uses both. This one has no test of convergence: it
stops when it makes no more progress, and the other method finishes what it finds.

The step solves the subproblem exactly, by Newton's method on the secular equation (More and Sorensen, SIAM J. Sci.
Stat. Comput. 4, 553, 1983).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, value_per_coordinate
from kinetics_cli.core.lanes import EPSILON, Array, dot
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.sharing import solve_in_shares
from kinetics_cli.optimize.damped_step import apply_step, step_units, within_bounds
from kinetics_cli.optimize.hessian import DenseHessian
from kinetics_cli.optimize.linearization import quadratic_model

# Radii are in the units of `step_units`, in which 1 changes a rate constant by the factor e.
INITIAL_RADIUS = 1.0
MAX_RADIUS = 10.0
MIN_RADIUS = 1e-5  # steps that fail within this are lost in the error of the model
MIN_SECOND_CHANCE_STEP = 0.02  # a shorter step cannot have failed through the curvature of a valley

# Of the gain that was predicted: the usual thresholds (Nocedal and Wright, Numerical Optimization, algorithm 4.1).
POOR_GAIN_RATIO = 0.25
GOOD_GAIN_RATIO = 0.75

# The factors by which the radius changes.
RADIUS_AFTER_FAILURE = 1 / 3
RADIUS_AFTER_POOR_STEP = 0.5
RADIUS_AFTER_GOOD_STEP = 2.0
RADIUS_AFTER_SECOND_CHANCE = 1.3  # the valley is curved, so a much longer step would leave it
SECOND_CHANCE_RADIUS = 0.5  # the step back into the valley is shorter than the one along it

SLOW_GAIN = 1e-5  # of the sum of squares: a step that gains less has made no progress
MAX_SLOW_STEPS = 8  # in a row: enough for the radius to grow a hundredfold, and so to cross a plateau
SECULAR_ITERATIONS = 5  # they converge from below, and the length of a step need only be near the radius
MIN_EIGENVALUE_SHARE = 100 * EPSILON  # of the largest eigenvalue: a smaller one is rounding


class _Linearization(NamedTuple):
    """A point of each lane and the quadratic model there. It is flat where the model has no value or no Jacobian."""

    parameters: Array  # (lanes, P)
    sum_of_squares: Array  # (lanes,)
    downhill: Array  # (lanes, P)
    hessian: Array  # (lanes, P, P)

    def take(self, lanes: Array) -> "_Linearization":
        return _Linearization._make(array[lanes] for array in self)

    def put(self, lanes: Array, other: "_Linearization") -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[lanes] = theirs

    def predicted_gain(self, step: Array) -> Array:
        return dot(step, 2 * self.downhill - dot(self.hessian, step[:, None]))


class _Proposal(NamedTuple):
    parameters: Array  # (lanes, P)
    predicted_gain: Array  # (lanes,)
    length: Array  # (lanes,): of the step, before any bound cut it
    is_newton_step: Array  # (lanes,): the region did not shorten it


def trust_region_descent(problem: Problem, starts: Array, runs: Array, steps: int) -> Solution:
    """Move each lane of `starts` (lanes, P) downhill by at most so many steps. The problem's Hessian must be dense."""
    return solve_in_shares(partial(_descend, steps=steps), problem, (starts, runs), steps)


def _descend(problem: Problem, starts: Array, runs: Array, *, steps: int) -> Solution:
    """As in `levenberg_marquardt`, a long step that fails gets a second chance: the next starts from its end."""
    count = len(runs)
    asinh_scale = asinh_scales(problem, runs)
    best = _linearize(problem, within_bounds(problem, starts), runs, asinh_scale)
    base = best.take(np.arange(count))  # where the next step starts
    radius = np.full(count, INITIAL_RADIUS)
    owed_gain = np.full(count, np.nan)  # what the failed step should have gained, in a lane that has a second chance
    slow_steps = np.zeros(count, int)
    lanes = np.flatnonzero(np.isfinite(best.sum_of_squares))
    for _ in range(steps):
        if not len(lanes):
            break
        is_second_chance = ~np.isnan(owed_gain[lanes])
        allowed = radius[lanes] * np.where(is_second_chance, SECOND_CHANCE_RADIUS, 1.0)
        proposal = _propose(problem, base.take(lanes), asinh_scale[lanes], allowed)
        trial = _linearize(problem, proposal.parameters, runs[lanes], asinh_scale[lanes])

        negligible = SLOW_GAIN * best.sum_of_squares[lanes] + problem.rounding_norm[runs[lanes]] ** 2
        predicted_gain = np.where(is_second_chance, owed_gain[lanes], proposal.predicted_gain)
        gain = best.sum_of_squares[lanes] - trial.sum_of_squares
        accepted = gain > 0
        is_long = proposal.length > MIN_SECOND_CHANCE_STEP
        gets_second_chance = ~accepted & ~is_second_chance & is_long & np.isfinite(trial.sum_of_squares)

        length = np.where(is_second_chance, radius[lanes], proposal.length)
        updated = _next_radius(radius[lanes], length, gain, predicted_gain, is_second_chance)
        radius[lanes] = np.where(gets_second_chance, length, updated)
        owed_gain[lanes] = np.where(gets_second_chance, predicted_gain, np.nan)
        best.put(lanes[accepted], trial.take(accepted))
        base.put(lanes, best.take(lanes))
        base.put(lanes[gets_second_chance], trial.take(gets_second_chance))

        slow_steps[lanes] = np.where(gain > negligible, 0, slow_steps[lanes] + 1)
        is_at_minimum = proposal.is_newton_step & ~is_second_chance & (np.abs(predicted_gain) < negligible)
        goes_on = (slow_steps[lanes] < MAX_SLOW_STEPS) & (radius[lanes] > MIN_RADIUS) & ~is_at_minimum
        lanes = lanes[goes_on]
    return Solution(best.parameters, best.sum_of_squares, np.zeros(count, bool))


def _linearize(problem: Problem, parameters: Array, runs: Array, asinh_scale: Array) -> _Linearization:
    tangent = value_per_coordinate(parameters, asinh_scale)
    squares, downhill, hessian = quadratic_model(problem, parameters, runs, tangent, np.zeros(parameters.shape, bool))
    assert isinstance(hessian, DenseHessian)
    is_usable = np.isfinite(downhill) & np.isfinite(hessian.diagonal) & np.isfinite(squares)[:, None]
    matrix = np.where(is_usable[:, :, None] & is_usable[:, None], hessian.matrix, 0.0)
    return _Linearization(parameters, squares, np.where(is_usable, downhill, 0.0), matrix)


def _next_radius(radius: Array, length: Array, gain: Array, predicted_gain: Array, is_second_chance: Array) -> Array:
    """Shrink the region after a step of this `length` that gained little, and widen it after one that gained much."""
    growth = np.where(is_second_chance, RADIUS_AFTER_SECOND_CHANCE, RADIUS_AFTER_GOOD_STEP)
    widened = np.clip(growth * length, radius, MAX_RADIUS)
    outcomes = [~(gain > 0), gain < POOR_GAIN_RATIO * predicted_gain, gain > GOOD_GAIN_RATIO * predicted_gain]
    radii = [RADIUS_AFTER_FAILURE * length, RADIUS_AFTER_POOR_STEP * length, widened]
    next_radius: Array = np.select(outcomes, radii, radius)
    return next_radius


def _propose(problem: Problem, start: _Linearization, asinh_scale: Array, radius: Array) -> _Proposal:
    """Return the best point within the radius. A parameter stays on a bound that the step would take it through."""
    units = step_units(problem, start.parameters, asinh_scale)
    is_at_low = start.parameters <= problem.low
    is_at_high = start.parameters >= problem.high
    frozen = (is_at_low & (start.downhill <= 0)) | (is_at_high & (start.downhill >= 0))
    step, is_newton_step = _solve_subproblem(start, units * ~frozen, radius)
    blocked = (is_at_low & (step < 0)) | (is_at_high & (step > 0))
    again = np.flatnonzero(blocked.any(axis=1))
    if len(again):
        free_units = (units * ~(frozen | blocked))[again]
        step[again], is_newton_step[again] = _solve_subproblem(start.take(again), free_units, radius[again])
    length = np.sqrt(dot(step / units, step / units))

    # A step through a bound is either projected onto the bounds or ended at the first of them, whichever is better.
    none_held = np.zeros(step.shape, bool)
    projected, projected_step = apply_step(problem, start.parameters, step, asinh_scale, none_held)
    is_cut = projected_step != step
    share = np.where(is_cut & (projected_step != 0), projected_step / step, 1.0).min(axis=1, keepdims=True)
    is_first_bound = is_cut & (projected_step / step == share)  # its step stays whole, so that it lands exactly
    shortened, short_step = apply_step(
        problem, start.parameters, np.where(is_first_bound, step, share * step), asinh_scale, none_held
    )
    projected_gain = start.predicted_gain(projected_step)
    short_gain = start.predicted_gain(short_step)
    parameters = np.where((short_gain > projected_gain)[:, None], shortened, projected)
    return _Proposal(parameters, np.fmax(projected_gain, short_gain), length, is_newton_step & ~is_cut.any(axis=1))


def _solve_subproblem(model: _Linearization, units: Array, radius: Array) -> tuple[Array, Array]:
    """Return the step (lanes, P) that gains most within the radius, and whether that is the Gauss-Newton step.

    The radius is measured in the `units` (lanes, P), which are zero for a parameter that may not move.
    """
    eigenvalues, axes = np.linalg.eigh(model.hessian * units[:, :, None] * units[:, None])
    eigenvalues = np.maximum(eigenvalues, 0.0)
    downhill = dot(axes.swapaxes(1, 2), (model.downhill * units)[:, None])  # along each axis

    least_damping = MIN_EIGENVALUE_SHARE * eigenvalues[:, -1] + np.finfo(float).tiny
    damping = np.maximum(least_damping, (np.abs(downhill) / radius[:, None] - eigenvalues).max(axis=1))
    for _ in range(SECULAR_ITERATIONS):
        curvatures = eigenvalues + damping[:, None]
        along_axes = downhill / curvatures
        square = dot(along_axes, along_axes)
        excess = np.sqrt(square) / radius - 1
        damping = damping + np.where(excess > 0, excess * square / dot(along_axes, along_axes / curvatures), 0.0)
    along_axes = downhill / (eigenvalues + damping[:, None])
    return dot(axes, along_axes[:, None]) * units, damping == least_damping
