"""The asinh transformation, which gives the coordinates in which parameters are moved: u = asinh(value / scale).

The coordinates have no units. They are linear below the scale and logarithmic above it, so one step can cross decades,
and yet zero can be reached. The factor of an Arrhenius pair moves by its logarithm, and follows its energy so as to
keep the rate constant at the data's mean 1/T.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.core.problem import Problem

if TYPE_CHECKING:
    from kinetics_cli.core.parameter_groups import ArrheniusPair


# The asinh scale, as a share of the size that the data suggest for a parameter.
POSITIVE_SCALE_SHARE = 1e-6  # a parameter that cannot be negative is logarithmic over all its likely sizes
MIN_SCALE_SHARE = 1e-150  # an Arrhenius factor has no likely size, so it is logarithmic over all that can be computed

LARGEST_VALUE = 1e300  # a parameter that has run off this far can go no farther, since the floating-point numbers end


def asinh_scales(problem: Problem, runs: Array) -> Array:
    """Return the size (lanes, P) at which each parameter's coordinate turns from linear to logarithmic."""
    is_positive = (problem.low >= 0) & np.isinf(problem.high)
    share = np.where(is_positive, POSITIVE_SCALE_SHARE, 1.0)
    for pair in problem.pairs:
        share[pair.factor] = MIN_SCALE_SHARE
    scale = of_runs(problem.scale, runs) * share
    # A parameter whose bound keeps it from zero needs no linear range, and is logarithmic from that bound up.
    is_kept_from_zero = problem.low > 0
    if np.count_nonzero(is_kept_from_zero):
        at_lower_bound = np.clip(problem.low, MIN_SCALE_SHARE * scale, scale)
        scale = np.where(is_kept_from_zero, at_lower_bound, scale)
    return scale if len(scale) == len(runs) else scale.repeat(len(runs), axis=0)


def value_per_coordinate(values: Array, scale: Array) -> Array:
    """Return the derivative of each value by its coordinate."""
    derivative: Array = np.hypot(values, scale)
    return derivative


def step_values(values: Array, step: Array, scale: Array) -> Array:
    """Return the values at u + step. The addition theorem of sinh is used, so that a small step costs no digits."""
    sign = np.where(values < 0, -1.0, 1.0)
    size = np.abs(values)
    outward = sign * step
    excess = scale * (scale / (value_per_coordinate(values, scale) + size))  # hypot(values, scale) - size
    moved: Array = sign * (size * np.exp(outward) + excess * np.sinh(outward))
    return moved


def distance(start: Array, end: Array, scale: Array) -> Array:
    """Return the step in u that leads from `start` to `end`."""
    step: Array = np.arcsinh(end / scale) - np.arcsinh(start / scale)
    return step


def with_factors_compensated(pairs: "Sequence[ArrheniusPair]", before: Array, after: Array) -> Array:
    """Return `after` (lanes, P), with each Arrhenius factor making up for the change in its energy since `before`."""
    values = after.copy()
    for pair in pairs:
        change = after[:, pair.energy] - before[:, pair.energy]
        values[:, pair.factor] *= np.exp(pair.reciprocal_rt * change)
    return values


def steps_between(pairs: "Sequence[ArrheniusPair]", start: Array, end: Array, scale: Array) -> Array:
    """Return the `distance` in all the parameters (..., P), less what the factors do to follow their energies."""
    step = distance(start, end, scale)
    for pair in pairs:
        change = end[..., pair.energy] - start[..., pair.energy]
        step[..., pair.factor] -= pair.reciprocal_rt * change
    return step
