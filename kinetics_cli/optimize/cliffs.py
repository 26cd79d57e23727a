"""Cliffs: where the sum of squares jumps, as when a dose that moves with the parameters passes a point.

A minimum may lie against a cliff as it may lie on a kink. But no gradient shows which way a cliff runs, so that is
found by walking up to it from several places.
"""

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.optimize.damped_step import Iterate, apply_step

MIN_CLIFF_HEIGHT = 1e-3  # of the sum of squares, across a bracket in which a smooth model changes by next to nothing

# As shares of the step that has met the cliff:
SIDESTEP = 1e-3  # of each walk from the first, measured by what it does to the fit
LONGEST_WALK = 0.1  # toward the cliff or away from it
CLIFF_MARGIN = 3e-3  # a descent along the cliff keeps so far back from it, since it may curve
CLIFF_BISECTIONS = 20  # of a walk: to a five-thousandth of the sidestep


def cliff_normal(problem: Problem, foot: Iterate, height: Array, step: Array, runs: Array, held: Array) -> Array:
    """Return the normal (lanes, P) of the cliff of this `height` (lanes,), which the `step` has met at the `foot`."""
    lanes, count = step.shape
    is_free = ~foot.frozen & (foot.hessian.diagonal > 0)
    squared_length = dot(step, foot.hessian.times(step))[:, None]
    sidesteps = SIDESTEP * np.sqrt(squared_length / np.where(is_free, foot.hessian.diagonal, np.inf))

    # One walk for each parameter of each lane.
    lane = np.repeat(np.arange(lanes), count)
    walks = foot.take(lane)
    offsets = (sidesteps[:, :, None] * np.eye(count)).reshape(-1, count)
    asinh_scale = asinh_scales(problem, runs[lane])
    low = np.full(len(lane), -LONGEST_WALK)
    high = -low
    for _ in range(CLIFF_BISECTIONS):
        middle = (low + high) / 2
        move = offsets + middle[:, None] * step[lane]
        parameters, move = apply_step(problem, walks.parameters, move, asinh_scale, held[lane])
        if_smooth = walks.sum_of_squares - dot(move, 2 * walks.downhill - walks.hessian.times(move))
        is_on_top = sum_of_squares(problem, parameters, runs[lane]) > if_smooth + height[lane] / 2
        low = np.where(is_on_top, low, middle)
        high = np.where(is_on_top, middle, high)
    distances = ((low + high) / 2).reshape(lanes, count)
    return np.where(is_free, -distances / sidesteps, 0.0)
