"""An active-set method for minima that lie on a kink, as when the break of a broken line falls on a data point.

Steps that trust the gradient stall at a kink, before the other parameters have converged. The kink is then located by
bisection, and the jump in the gradient across it gives its normal. The descent goes on with the kink as a constraint.
A cliff, where the sum of squares itself jumps, is followed in the same way.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.optimize.cliffs import CLIFF_MARGIN, MIN_CLIFF_HEIGHT, cliff_normal
from kinetics_cli.optimize.damped_step import apply_step, evaluate_iterate, propose_step
from kinetics_cli.optimize.levenberg_marquardt import (
    MAX_DESCENT_STEPS,
    OFFSET_TOLERANCE,
    STALL_TOLERANCE,
    levenberg_marquardt,
)

if TYPE_CHECKING:
    from kinetics_cli.core.solver import ProfileTarget


KINK_BISECTIONS = 34  # to a ten-billionth of a step
MIN_GRADIENT_JUMP = 1e-4  # of the gradient along the step: a smooth minimum shows far less across the last bracket
MAX_ACTIVE_KINKS = 12  # that meet in one point
MAX_KINK_PASSES = 30  # a curved kink is followed by its tangents, each of which leaves it a little
NEGLIGIBLE_KINK_GAIN = 1e-8  # of the sum of squares: a smaller change counts as none
NEGLIGIBLE_CLIFF_GAIN = 1e-2  # of the variance: the same at a cliff, from which a descent keeps a little back


def minimize_over_kinks(
    problem: Problem,
    starts: Array,
    runs: Array,
    held: Array | None = None,
    *,
    tolerance: float = OFFSET_TOLERANCE,
    steps: int = MAX_DESCENT_STEPS,
    extrapolation_tolerance: float = 0.0,
    stall_tolerance: float = STALL_TOLERANCE,
    target: "ProfileTarget | None" = None,
) -> Solution:
    """Take each lane to the nearest minimum, even if that lies on a kink.

    The arguments are those of `levenberg_marquardt`, which is all that a smooth model needs.
    """
    descend = partial(
        levenberg_marquardt,
        problem,
        tolerance=tolerance,
        steps=steps,
        extrapolation_tolerance=extrapolation_tolerance,
        stall_tolerance=stall_tolerance,
        stops_at_kinks=problem.model.is_nonsmooth,
    )
    solution = descend(starts, runs, held, target=target)
    if not problem.model.is_nonsmooth:
        return solution
    if held is None:
        held = np.zeros(starts.shape, bool)
    min_relative_gain = max(NEGLIGIBLE_KINK_GAIN, tolerance**2)
    active = np.flatnonzero(~solution.converged & np.isfinite(solution.sum_of_squares))
    for _ in range(MAX_KINK_PASSES):
        if not len(active):
            break
        before = solution.take(active)
        active_target = target[active] if target else None
        constrained, is_at_cliff = _descend_along_kinks(
            problem, before, runs[active], held[active], active_target, descend
        )
        free = descend(constrained.parameters, runs[active], held[active], target=active_target)
        min_gain = min_relative_gain * free.sum_of_squares + problem.rounding_norm[runs[active]] ** 2
        min_gain += is_at_cliff * NEGLIGIBLE_CLIFF_GAIN * free.sum_of_squares / problem.points
        has_gained = before.sum_of_squares - free.sum_of_squares > min_gain
        stays_on_kink = constrained.converged & (constrained.sum_of_squares - free.sum_of_squares <= min_gain)
        solution.parameters[active] = free.parameters
        solution.sum_of_squares[active] = free.sum_of_squares
        solution.converged[active] = free.converged | stays_on_kink
        active = active[has_gained & ~solution.converged[active]]
    return solution


def _descend_along_kinks(
    problem: Problem,
    start: Solution,
    runs: Array,
    held: Array,
    target: "ProfileTarget | None",
    descend: Callable[..., Solution],
) -> tuple[Solution, Array]:
    """Descend with each kink that is met as one more constraint. A lane has converged when they leave no way down.

    Return the solution, and which lanes have met a cliff.
    """
    parameter_count = held.shape[1]
    solution = Solution(start.parameters.copy(), start.sum_of_squares.copy(), np.zeros(len(runs), bool))
    is_at_cliff = np.zeros(len(runs), bool)
    active = np.arange(len(runs))
    normals = np.zeros((len(runs), 0, parameter_count))
    for _ in range(min(MAX_ACTIVE_KINKS, parameter_count)):
        kink = _locate_kink(problem, solution.parameters[active], runs[active], held[active], normals)
        on_kink, normal, is_cliff = kink
        is_at_cliff[active] |= is_cliff
        has_kink = normal.any(axis=1)
        active = active[has_kink]
        normals = np.concatenate([normals, normal[:, None]], axis=1)[has_kink]
        if not len(active):
            break
        active_target = target[active] if target else None
        found = descend(on_kink[has_kink], runs[active], held[active], target=active_target, kink_normals=normals)
        solution.parameters[active] = found.parameters
        solution.sum_of_squares[active] = found.sum_of_squares
        solution.converged[active] = found.converged
        active = active[~found.converged]
        normals = normals[~found.converged]
        if not len(active):
            break
    return solution, is_at_cliff


class _Kink(NamedTuple):
    """Where each lane's step has stopped."""

    parameters: Array  # (lanes, P)
    normal: Array  # (lanes, P): of unit length, or zeros if there is no kink
    is_cliff: Array  # (lanes,)


def _locate_kink(problem: Problem, start: Array, runs: Array, held: Array, normals: Array) -> _Kink:
    """Bisect for the lowest point along the next step, which keeps to the kinks whose `normals` are known."""
    asinh_scale = asinh_scales(problem, runs)
    first = evaluate_iterate(problem, start, runs, asinh_scale, held, normals)
    _, step = propose_step(problem, first, asinh_scale, held, np.zeros(len(runs)))

    # The bracket: the points before and after the lowest, and the shares of the step at which they lie.
    before = after = first
    low = np.zeros(len(runs))
    high = np.ones(len(runs))
    for _ in range(KINK_BISECTIONS):
        middle = (low + high) / 2
        parameters, _ = apply_step(problem, start, step * middle[:, None], asinh_scale, held)
        trial = evaluate_iterate(problem, parameters, runs, asinh_scale, held, normals)
        is_no_higher = trial.sum_of_squares <= before.sum_of_squares * (1 + NEGLIGIBLE_KINK_GAIN)
        is_falling = (dot(trial.downhill, step) > 0) & is_no_higher
        before = trial.where(is_falling, before)
        after = after.where(is_falling, trial)
        low = np.where(is_falling, middle, low)
        high = np.where(is_falling, high, middle)

    jump = np.where(first.frozen, 0.0, before.downhill - after.downhill)
    turns_uphill = (high < 1) & np.isfinite(after.sum_of_squares) & (dot(after.downhill, step) <= 0)
    is_sharp = dot(jump, step) > MIN_GRADIENT_JUMP * dot(first.downhill, step)
    is_kink = turns_uphill & is_sharp
    parameters = before.parameters

    height = after.sum_of_squares - before.sum_of_squares
    is_cliff = (high < 1) & np.isfinite(height) & (height > MIN_CLIFF_HEIGHT * before.sum_of_squares)
    if is_cliff.any():
        at = np.flatnonzero(is_cliff)
        jump[at] = cliff_normal(problem, before.take(at), height[at], step[at], runs[at], held[at])
        kept_back, _ = apply_step(problem, parameters, -CLIFF_MARGIN * step, asinh_scale, held)
        parameters = np.where(is_cliff[:, None], kept_back, parameters)
    unit_normal = jump / np.sqrt(dot(jump, jump))[:, None]
    return _Kink(parameters, np.where((is_kink | is_cliff)[:, None], unit_normal, 0.0), is_cliff)
