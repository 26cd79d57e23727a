"""One Levenberg-Marquardt step within bounds, on all lanes at once.

With few lanes the time goes to calling NumPy. So masks are tested by `count_nonzero`, which is several times as quick
as `any`, and the work for a rare case is skipped unless some lane has it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import (
    LARGEST_VALUE,
    distance,
    step_values,
    value_per_coordinate,
    with_factors_compensated,
)
from kinetics_cli.core.lanes import Array, dot, of_runs, product, solve
from kinetics_cli.core.problem import Problem
from kinetics_cli.optimize.hessian import Hessian
from kinetics_cli.optimize.linearization import QuadraticModel, quadratic_model

MAX_COORDINATE_STEP = 2.0  # a factor of seven, so that no lane jumps onto a plateau
INSENSITIVE_SHARE = 0.01  # of the variance: a parameter whose unit step changes the fit by less may take a long step
MAX_LONG_STEP = 12.0  # in the coordinates: about five decades
SINGULAR_RIDGE = 4e-15  # added to a unit diagonal, it keeps a singular normal matrix solvable
TANGENT_RIDGE = 1e-3  # of a profile's rise: the price of a unit step, so that insensitive parameters do not follow


class Iterate(NamedTuple):
    """The current point of each lane, with all that a step from it needs."""

    parameters: Array  # (lanes, P)
    sum_of_squares: Array  # (lanes,)
    downhill: Array  # (lanes, P): minus half the gradient of the sum of squares
    frozen: Array  # (lanes, P): held, or pressed against a bound
    max_step: Array  # (lanes, P)
    newton_gain: Array  # (lanes,): by how much an undamped Gauss-Newton step should lower the sum of squares
    kink_normals: Array  # (lanes, K, P): every step must be orthogonal to these, and so keep to the kinks
    hessian: Hessian

    def take(self, lanes: Array) -> "Iterate":
        """Return these lanes only."""
        return self._with_arrays([array[lanes] for array in self._arrays])

    def where(self, chosen: Array, other: "Iterate") -> "Iterate":
        """Return this iterate in the lanes that are `chosen` (lanes,), and the other in the rest."""
        if np.count_nonzero(chosen) == len(chosen):
            return self
        arrays = []
        for ours, theirs in zip(self._arrays, other._arrays, strict=True):
            mask_shape = (-1,) + (1,) * (ours.ndim - 1)
            arrays.append(np.where(chosen.reshape(mask_shape), ours, theirs))
        return self._with_arrays(arrays)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return (
            self.parameters,
            self.sum_of_squares,
            self.downhill,
            self.frozen,
            self.max_step,
            self.newton_gain,
            self.kink_normals,
            *self.hessian.arrays,
        )

    def _with_arrays(self, arrays: Sequence[Array]) -> "Iterate":
        parameters, squares, downhill, frozen, max_step, newton_gain, kink_normals, *hessian_arrays = arrays
        hessian = self.hessian.with_arrays(hessian_arrays)
        return Iterate(parameters, squares, downhill, frozen, max_step, newton_gain, kink_normals, hessian)


def evaluate_iterate(
    problem: Problem, parameters: Array, runs: Array, asinh_scale: Array, held: Array, kink_normals: Array
) -> Iterate:
    """Evaluate the model and its Jacobian at `parameters`, and decide which of them may move, and how far."""
    tangent = value_per_coordinate(parameters, asinh_scale)
    model = quadratic_model(problem, parameters, runs, tangent, held)
    return iterate_from_model(problem, parameters, runs, asinh_scale, held, kink_normals, model)


def iterate_from_model(
    problem: Problem,
    parameters: Array,
    runs: Array,
    asinh_scale: Array,
    held: Array,
    kink_normals: Array,
    model: QuadraticModel,
) -> Iterate:
    """Decide from the quadratic model at `parameters` which of them may move, and how far."""
    tangent = value_per_coordinate(parameters, asinh_scale)
    squares, downhill, hessian = model
    diagonal = hessian.diagonal
    frozen = _frozen_parameters(problem, parameters, downhill, held)

    # An infinite derivative, as of sqrt at zero, freezes its parameter and lets the others move.
    has_derivative = np.isfinite(diagonal)
    lacks_derivative = np.count_nonzero(has_derivative) < has_derivative.size
    if lacks_derivative:
        frozen |= ~has_derivative
        downhill = np.where(has_derivative, downhill, 0.0)
        hessian = hessian.with_arrays([_zero_unless_finite(array) for array in hessian.arrays])

    max_step = np.fmin(MAX_COORDINATE_STEP, problem.max_steps / tangent)
    is_insensitive = diagonal < (INSENSITIVE_SHARE / problem.points) * squares[:, None]
    if np.count_nonzero(is_insensitive) and not problem.model.is_nonsmooth:
        long_step = _step_back_to_scale(problem, parameters, runs, asinh_scale, downhill)
        max_step = np.where(is_insensitive, np.fmax(max_step, long_step), max_step)

    ridge = _step_limiting_ridge(downhill, max_step)
    newton_step = _solve_normal_equations(hessian, downhill, frozen, ridge, kink_normals, 0.0)
    newton_gain = np.abs(dot(downhill, newton_step))
    if lacks_derivative:
        is_gain_known = (has_derivative | held).all(axis=1)
        newton_gain[~is_gain_known] = np.inf
    return Iterate(parameters, squares, downhill, frozen, max_step, newton_gain, kink_normals, hessian)


def propose_step(
    problem: Problem, current: Iterate, asinh_scale: Array, held: Array, damping: Array
) -> tuple[Array, Array]:
    """Return the next trial point for this `damping` (lanes,), and the step in the coordinates that leads to it."""
    ridge = _step_limiting_ridge(current.downhill, current.max_step)

    def solve_without(frozen: Array) -> Array:
        return _solve_normal_equations(
            current.hessian, current.downhill, frozen, ridge, current.kink_normals, damping[:, None]
        )

    step = solve_without(current.frozen)
    blocked = blocked_parameters(problem, current, step)
    if np.count_nonzero(blocked):
        step = solve_without(current.frozen | blocked)
    step = _zero_unless_finite(step)
    step /= np.maximum.reduce(np.abs(step) / current.max_step, axis=1, keepdims=True, initial=1.0)
    return take_step(problem, current, step, asinh_scale, held)


def blocked_parameters(problem: Problem, current: Iterate, step: Array) -> Array:
    """Mark the parameters (lanes, P) that this step would take across their bounds, or on a long step uphill."""
    leaves_low_bound = (current.parameters <= problem.low) & (step < 0)
    leaves_high_bound = (current.parameters >= problem.high) & (step > 0)
    is_long_uphill = (current.max_step > MAX_COORDINATE_STEP) & (step * current.downhill < 0)
    blocked: Array = leaves_low_bound | leaves_high_bound | is_long_uphill
    return blocked


def take_step(problem: Problem, current: Iterate, step: Array, asinh_scale: Array, held: Array) -> tuple[Array, Array]:
    """Do what `apply_step` does, for a step that may be a long one in some parameters."""
    is_long = current.max_step > MAX_COORDINATE_STEP
    if not np.count_nonzero(is_long):
        return apply_step(problem, current.parameters, step, asinh_scale, held)

    # A long step of s changes its parameter by the factor 1 + s, and not by exp(s).
    step = np.where(is_long, _apply_to_magnitude(np.log1p, step), step)
    trial, step = apply_step(problem, current.parameters, step, asinh_scale, held)
    return trial, np.where(is_long, _apply_to_magnitude(np.expm1, step), step)


def within_bounds(problem: Problem, parameters: Array) -> Array:
    """Return the parameters (lanes, P), each moved to its bound if it is past it."""
    clipped: Array = np.minimum(np.maximum(parameters, problem.low), problem.high)
    return clipped


def apply_step(problem: Problem, start: Array, step: Array, asinh_scale: Array, held: Array) -> tuple[Array, Array]:
    """Return the point to which a step in the coordinates leads, and the step as the bounds have cut it."""
    unbounded = step_values(start, step, asinh_scale)
    trial = within_bounds(problem, unbounded)
    is_cut = trial != unbounded
    if np.count_nonzero(is_cut):
        step = np.where(is_cut, distance(start, trial, asinh_scale), step)
    if problem.pairs:
        compensated = with_factors_compensated(problem.pairs, start, trial).clip(problem.low, problem.high)
        trial = np.where(held, trial, compensated)
    return trial, step


def step_units(problem: Problem, parameters: Array, asinh_scale: Array) -> Array:
    """Return the step (lanes, P) in each coordinate that is worth a factor of e. It is 1, except for a logarithm."""
    longest = problem.max_steps / value_per_coordinate(parameters, asinh_scale)
    units: Array = np.fmin(1.0, longest / MAX_COORDINATE_STEP)
    return units


def profile_tangent(current: Iterate, held: Array, rise: Array) -> Array:
    """Return the step (lanes, P) that keeps the other parameters at their best while the held coordinates rise by one.

    `rise` (lanes,) is that of the sum of squares, from the minimum to the end of the confidence interval.
    """
    downhill = -current.hessian.times(held.astype(float))
    ridge = TANGENT_RIDGE * rise[:, None]
    step = _solve_normal_equations(current.hessian, downhill, current.frozen, ridge, current.kink_normals, 0.0)
    tangent: Array = _zero_unless_finite(step) + held
    return tangent


def solve_for_several(current: Iterate, frozen: Array, right_sides: Array) -> Array:
    """Solve the undamped normal equations for `right_sides` (lanes, K, P), with the `frozen` parameters left out."""
    ridge = _step_limiting_ridge(current.downhill, current.max_step)
    scaling = _marquardt_scaling(current.hessian, frozen, ridge)
    diagonal = 1 + SINGULAR_RIDGE * scaling.shape[1]
    scaled_sides = (right_sides * scaling[:, None]).swapaxes(1, 2)
    solution: Array = current.hessian.solve_scaled(scaling, diagonal, scaled_sides).swapaxes(1, 2) * scaling[:, None]
    return solution


def _marquardt_scaling(hessian: Hessian, frozen: Array, ridge: Array) -> Array:
    """Return the factors (lanes, P) that give the matrix with its ridge a unit diagonal, or zero where frozen."""
    curvature = hessian.diagonal + ridge
    return np.where(frozen | (curvature == 0), 0.0, 1 / np.sqrt(curvature))


def _solve_normal_equations(
    hessian: Hessian, downhill: Array, frozen: Array, ridge: Array, kink_normals: Array, damping: Array | float
) -> Array:
    """Return the damped Gauss-Newton step (lanes, P), which is zero for the frozen parameters.

    The `ridge` is added to the diagonal. The matrix is then scaled to a unit diagonal, so that the `damping` is in
    proportion to each parameter's curvature (Marquardt's scaling).
    """
    scaling = _marquardt_scaling(hessian, frozen, ridge)
    diagonal = 1 + SINGULAR_RIDGE * scaling.shape[1] + damping
    step = hessian.solve_scaled(scaling, diagonal, (downhill * scaling)[..., None])[..., 0]
    kink_count = kink_normals.shape[1]
    if kink_count:  # each kink is an equality constraint, with a Lagrange multiplier
        normals = kink_normals * scaling[:, None]
        step_per_multiplier = hessian.solve_scaled(scaling, diagonal, normals.swapaxes(1, 2))
        coupling = product(normals, step_per_multiplier)
        identity = np.eye(kink_count)
        coupling += SINGULAR_RIDGE * coupling * identity + 1e-300 * identity
        multipliers = solve(coupling, dot(normals, step[:, None]))
        step = step - dot(step_per_multiplier, multipliers[:, None])
    step *= scaling
    return step


def _step_limiting_ridge(downhill: Array, max_step: Array) -> Array:
    """Return a ridge that keeps a parameter with no effect from taking a long step. It vanishes at a minimum."""
    ridge: Array = np.abs(downhill) / max_step
    return ridge


def _frozen_parameters(problem: Problem, parameters: Array, downhill: Array, held: Array) -> Array:
    """Mark the parameters (lanes, P) that are held, pressed against a bound, or about to overflow."""
    presses_low_bound = (parameters <= problem.low) & (downhill <= 0)
    presses_high_bound = (parameters >= problem.high) & (downhill >= 0)
    frozen: Array = held | presses_low_bound | presses_high_bound
    has_run_off = np.abs(parameters) > LARGEST_VALUE
    if np.count_nonzero(has_run_off):  # every step would overflow, and so the other parameters could not move either
        for pair in problem.pairs:
            has_run_off[:, pair.energy] |= has_run_off[:, pair.factor]
        frozen |= has_run_off
    return frozen


def _step_back_to_scale(problem: Problem, parameters: Array, runs: Array, asinh_scale: Array, downhill: Array) -> Array:
    """Return the length (lanes, P) of the long step that takes each parameter back to its scale, if that is downhill.

    Far below its scale a parameter acts in proportion to its value, and far above, to its reciprocal. So its coordinate
    seems to do nothing, and would stay stuck. A step of s is then taken as a change by the factor 1 + s.
    """
    signed_scale = np.copysign(of_runs(problem.scale, runs), parameters)
    to_scale = distance(parameters, signed_scale, asinh_scale)
    is_eligible = np.isinf(problem.max_steps)
    for pair in problem.pairs:
        is_eligible[pair.factor] = False
        is_eligible[pair.energy] = False
    is_downhill = to_scale * downhill > 0
    length = np.expm1(np.minimum(np.abs(to_scale), MAX_LONG_STEP))
    return np.where(is_eligible & is_downhill, length, 0.0)


def _apply_to_magnitude(function: Callable[[Array], Array], values: Array) -> Array:
    """Apply the function to the absolute values, and give the results the signs of the values."""
    signed: Array = np.copysign(function(np.abs(values)), values)
    return signed


def _zero_unless_finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
