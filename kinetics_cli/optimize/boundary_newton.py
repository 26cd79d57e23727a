"""The extreme of a quantity on the boundary of a confidence region, by sequential quadratic programming.

An endpoint of a profile-likelihood interval is a point at which the sum of squares is at the threshold, and its
gradient is parallel to that of the quantity. Venzon and Moolgavkar (Applied Statistics 37, 87, 1988) solve those
equations by Newton's method, which costs one evaluation of the model for each step, where following the profile costs
a whole refit. Here each step goes to the extreme of the ellipsoid that the Gauss-Newton model gives. What that model
lacks, the curvature of the residuals and of the quantity, is learnt from the last steps by limited-memory BFGS
(Nocedal, Mathematics of Computation 35, 773, 1980). Its matrix stays positive definite, so a saddle repels the steps.

A boundary with lobes has several such points, and Newton's method may settle on any of them. So a lane is given up
unless its steps keep close to the profile and contract quickly, as they do where the region is nearly an ellipsoid.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, value_per_coordinate
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.sharing import in_shares, merge_shares
from kinetics_cli.core.solver import BoundaryGoal, BoundaryPoints
from kinetics_cli.optimize.damped_step import (
    Iterate,
    blocked_parameters,
    iterate_from_model,
    solve_for_several,
    take_step,
)
from kinetics_cli.optimize.linearization import QuadraticModel, quadratic_model

MAX_BOUNDARY_STEPS = 8  # most lanes need two to four
FIRST_STEP_SHARE = 0.5  # of the longest step in each coordinate: the first changes no parameter by more than a factor e

# A lane is given up at a point that breaks any of these, which are multiples of the rise. The gain is that of a refit
# with the quantity held.
MIN_TRIAL_RISE = -1e-3  # a point below the optimum is a matter for the full profile
MAX_FIRST_TRIAL_RISE = 16.0  # the first step is straight, and may end far up the side of a curved valley
MAX_TRIAL_RISE = 4.0  # a later point that is higher has left the region behind
MAX_SECOND_GAIN = 1 / 3  # after the second step
GAIN_CONTRACTION = 1 / 3  # the factor on that limit for each later step

MAX_GAIN_TO_ADVANCE = 1.0  # times the rise: from a point that is farther off the profile, the next step only returns

# A lane has converged when all three hold. The last step is then taken on trust, and leaves about a tenth of the first
# error and the squares of the others.
MAX_GAIN_ALONG_BOUNDARY = 1e-4  # of the rise
MAX_GAP_TO_THRESHOLD = 1e-2  # of the rise
MAX_LAST_ADVANCE = 1e-2  # of the way that the quantity has come. Where a profile levels off, a small gap is a long way

REMEMBERED_STEPS = 3  # the older ones were taken too far from the boundary to tell of its curvature
MIN_CURVATURE_RATIO = 0.02  # of the measured curvature along a step to the Gauss-Newton one: outside these it is not
MAX_CURVATURE_RATIO = 50.0  # believed


class _Point(NamedTuple):
    """The linearised model and quantity at one point in each lane. Gradients are by the coordinates."""

    parameters: Array  # (lanes, P)
    model: QuadraticModel
    value: Array  # (lanes,): of the quantity
    gradient: Array  # (lanes, P)

    def take(self, lanes: Array) -> "_Point":
        return _Point(self.parameters[lanes], self.model.take(lanes), self.value[lanes], self.gradient[lanes])


class _Memory(NamedTuple):
    """The last steps of each lane, the newest first. Both are (lanes, steps, P)."""

    steps: Array
    corrections: Array  # how much more the gradient of the Lagrangian changed than the Gauss-Newton model said

    def take(self, lanes: Array) -> "_Memory":
        return _Memory(self.steps[lanes], self.corrections[lanes])

    def with_newest(self, step: Array, correction: Array) -> "_Memory":
        kept = REMEMBERED_STEPS - 1
        steps = np.concatenate([step[:, None], self.steps[:, :kept]], axis=1)
        return _Memory(steps, np.concatenate([correction[:, None], self.corrections[:, :kept]], axis=1))


class _Proposal(NamedTuple):
    """The step to the extreme of the local ellipsoid, with what it says of how far the lane is from converging."""

    iterate: Iterate  # of the Lagrangian
    step: Array  # (lanes, P)
    outward: Array  # (lanes, P): the tangent of the profile, of any length
    multiplier: Array  # (lanes,): half the slope of the profile where the step ends
    slope: Array  # (lanes,): that of the profile at the present value of the quantity
    gain: Array  # (lanes,): of a refit with the quantity held at that value
    is_blocked: Array  # (lanes,): the step leaves out a parameter that the gradient would move


def maximize_on_boundary(problem: Problem, starts: Array, runs: Array, goal: BoundaryGoal) -> BoundaryPoints:
    """Take each lane from its start (lanes, P), which is inside the region, to where the quantity is greatest."""
    count = len(runs)
    asinh_scale = asinh_scales(problem, runs)
    here = _evaluate(problem, starts, runs, goal, goal.shares_start_with)
    first_value = here.value
    found = BoundaryPoints(starts.copy(), *np.full((3, count), np.nan))
    memory = _Memory(*np.zeros((2, count, 0, starts.shape[1])))
    multiplier = goal.rise / goal.half_width  # as it is at the end of the asymptotic interval

    lanes = np.arange(count)
    for steps_taken in range(MAX_BOUNDARY_STEPS + 1):
        threshold = goal.threshold[lanes]
        rise = goal.rise[lanes]
        squares = here.model.sum_of_squares
        proposal = _propose(problem, here, runs[lanes], multiplier, memory, threshold, rise)

        is_on_course = _is_on_course(steps_taken, 1 + (squares - threshold) / rise, proposal.gain / rise)
        is_on_course &= np.isfinite(here.value) & np.isfinite(proposal.step).all(axis=1)
        has_converged = is_on_course & _has_converged(
            proposal, threshold - squares, rise, here.value - first_value[lanes]
        )
        extreme = here.value + dot(here.gradient, proposal.step)
        for of_all, of_these in zip(found, (here.parameters, squares, here.value, extreme), strict=True):
            of_all[lanes[has_converged]] = of_these[has_converged]

        going = np.flatnonzero(is_on_course & ~has_converged)
        if steps_taken == MAX_BOUNDARY_STEPS or not len(going):
            break
        lanes = lanes[going]
        iterate = proposal.iterate.take(going)
        max_step = iterate.max_step if steps_taken else FIRST_STEP_SHARE * iterate.max_step
        step = proposal.step[going]
        step /= np.maximum(1.0, (np.abs(step) / max_step).max(axis=1, keepdims=True))
        parameters, step = take_step(problem, iterate, step, asinh_scale[lanes], np.zeros(step.shape, bool))
        before = here.take(going)
        here = _evaluate(problem, parameters, runs[lanes], goal, np.arange(len(lanes)))
        multiplier = proposal.multiplier[going]
        correction = _correction(before, here, step, multiplier, proposal.outward[going])
        memory = memory.take(going).with_newest(step, correction)
    return found


def _is_on_course(steps_taken: int, height: Array, gain: Array) -> Array:
    """Mark the points that are near enough to the profile. Their `height` and `gain` are multiples of the rise."""
    if steps_taken <= 1:
        is_near = height < MAX_FIRST_TRIAL_RISE
    else:
        is_near = (height < MAX_TRIAL_RISE) & (gain < MAX_SECOND_GAIN * GAIN_CONTRACTION ** (steps_taken - 2))
    is_on_course: Array = is_near & (height > MIN_TRIAL_RISE)
    return is_on_course


def _has_converged(proposal: _Proposal, below_threshold: Array, rise: Array, way_come: Array) -> Array:
    """Mark the lanes whose proposed step may be taken on trust. `way_come` is what the quantity has gained so far."""
    gap = np.abs(below_threshold + proposal.gain)
    is_near = (proposal.gain < MAX_GAIN_ALONG_BOUNDARY * rise) & (gap < MAX_GAP_TO_THRESHOLD * rise)
    is_last_advance_short = (proposal.slope > 0) & (gap < MAX_LAST_ADVANCE * proposal.slope * way_come)
    has_converged: Array = is_near & is_last_advance_short & ~proposal.is_blocked
    return has_converged


def _quadratic_model(problem: Problem, parameters: Array, runs: Array, tangent: Array) -> QuadraticModel:
    return quadratic_model(problem, parameters, runs, tangent, np.zeros(parameters.shape, bool))


def _evaluate(problem: Problem, parameters: Array, runs: Array, goal: BoundaryGoal, alike: Array) -> _Point:
    """Linearise the model and the quantity. Each lane takes the model of the lane that `alike` (lanes,) names."""
    tangent = value_per_coordinate(parameters, asinh_scales(problem, runs))
    distinct = np.flatnonzero(alike == np.arange(len(runs)))
    shares = in_shares(_quadratic_model, problem, (parameters[distinct], runs[distinct], tangent[distinct]), 1)
    arrays = []
    for index in range(len(shares[0][1].arrays)):
        arrays.append(merge_shares([(lanes, share.arrays[index]) for lanes, share in shares]))
    model = shares[0][1].with_arrays(arrays).take(np.searchsorted(distinct, alike))

    value, by_parameters = goal.quantity(parameters, runs)
    gradient = by_parameters * tangent
    for pair in problem.pairs:  # the factor follows the energy
        gradient[:, pair.energy] += pair.reciprocal_rt * tangent[:, pair.energy] * gradient[:, pair.factor]
    return _Point(parameters, model, value, gradient)


def _propose(
    problem: Problem, here: _Point, runs: Array, last_multiplier: Array, memory: _Memory, threshold: Array, rise: Array
) -> _Proposal:
    """Find the step to the extreme of the ellipsoid that the quadratic model gives.

    The Lagrangian with the last multiplier says which parameters are pressed against bounds, and how far each may move.
    """
    squares, downhill, hessian = here.model
    lagrangian = QuadraticModel(squares, downhill + last_multiplier[:, None] * here.gradient, hessian)
    nothing_held = np.zeros(downhill.shape, bool)
    no_kinks = np.zeros((len(runs), 0, downhill.shape[1]))
    asinh_scale = asinh_scales(problem, runs)
    iterate = iterate_from_model(problem, here.parameters, runs, asinh_scale, nothing_held, no_kinks, lagrangian)

    def propose_without(frozen: Array) -> _Proposal:
        right_sides = np.stack([downhill, here.gradient], axis=1)
        inward, outward = _solve_with_memory(iterate, frozen, right_sides, memory).swapaxes(0, 1)
        full_gain = dot(downhill, inward)
        variance = dot(here.gradient, outward)
        advance = dot(here.gradient, inward)  # of the quantity, on the way to the centre of the ellipsoid
        gain = full_gain - advance * advance / variance
        to_boundary = np.sqrt(np.maximum(threshold - squares + full_gain, 0.0) / variance)
        multiplier = np.where(gain > MAX_GAIN_TO_ADVANCE * rise, -advance / variance, to_boundary)
        return _Proposal(
            iterate=iterate,
            step=inward + multiplier[:, None] * outward,
            outward=outward,
            multiplier=multiplier,
            slope=-2 * advance / variance,
            gain=gain,
            is_blocked=(frozen != iterate.frozen).any(axis=1) | ~np.isfinite(iterate.newton_gain),
        )

    proposal = propose_without(iterate.frozen)
    blocked = blocked_parameters(problem, iterate, proposal.step)
    if blocked.any():
        return propose_without(iterate.frozen | blocked)
    return proposal


def _solve_with_memory(iterate: Iterate, frozen: Array, right_sides: Array, memory: _Memory) -> Array:
    """Solve for `right_sides` (lanes, K, P) with the Gauss-Newton matrix as BFGS updates it: the two-loop recursion."""
    updates = []
    for whole_step, correction in zip(memory.steps.swapaxes(0, 1), memory.corrections.swapaxes(0, 1), strict=True):
        step = np.where(frozen, 0.0, whole_step)
        modelled_change = iterate.hessian.times(step)
        change = np.where(frozen, 0.0, modelled_change + correction)
        modelled = dot(modelled_change, step)
        measured = dot(change, step)
        is_plausible = (measured > MIN_CURVATURE_RATIO * modelled) & (measured < MAX_CURVATURE_RATIO * modelled)
        scaled_step = np.where(is_plausible[:, None], step / measured[:, None], 0.0)
        change = np.where(is_plausible[:, None], change, 0.0)
        weights = dot(right_sides, scaled_step[:, None])
        right_sides = right_sides - weights[..., None] * change[:, None]
        updates.append((step, scaled_step, change, weights))

    solution = solve_for_several(iterate, frozen, right_sides)
    for step, scaled_step, change, weights in reversed(updates):
        solution = solution - dot(solution, change[:, None])[..., None] * scaled_step[:, None]
        solution = solution + weights[..., None] * step[:, None]
    return solution


def _correction(before: _Point, after: _Point, step: Array, multiplier: Array, outward: Array) -> Array:
    """Return the change in the Lagrangian's gradient over a step, less what the Gauss-Newton matrices account for.

    Any rising function of the quantity has the same extreme, so its gradient is scaled to keep its slope `outward`.
    """
    modelled = (before.model.hessian.times(step) + after.model.hessian.times(step)) / 2
    of_squares = before.model.downhill - after.model.downhill - modelled
    rescaling = dot(before.gradient, outward) / dot(after.gradient, outward)
    of_quantity = rescaling[:, None] * after.gradient - before.gradient
    correction: Array = of_squares - multiplier[:, None] * of_quantity
    return correction
