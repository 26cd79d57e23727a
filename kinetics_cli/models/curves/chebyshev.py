"""Chebyshev interpolation on one piece of a curve, with its zeros, its extremes and Clenshaw-Curtis quadrature.

A place on a piece is a share of its width, from 0 to 1. Arrays have a leading axis of pieces.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from kinetics_cli.core.lanes import Array, dot, product

DEGREE = 16
TAIL_TERMS = 3  # of the last coefficients: an even or an odd function has every other one zero
MAX_NEWTON_STEPS = 50  # bisection alone would reach rounding in so many
LAST_STEP = 1e-10  # of the width: after a Newton step so short, only rounding is left

_ORDERS = np.arange(DEGREE + 1)
_POINTS = -np.cos(np.pi * _ORDERS / DEGREE)  # from -1 to 1
NODES = (1 + _POINTS) / 2

_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE)).T
_TO_DERIVATIVE = np.pad(2 * chebyshev.chebder(np.eye(DEGREE + 1)).T, ((0, 0), (0, 1)))
_TO_VALUES = chebyshev.chebvander(_POINTS, DEGREE).T
WEIGHTS = _TO_COEFFICIENTS @ chebyshev.chebval(1.0, chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1)) / 2

# From the values at the even nodes to those that their own interpolant has at the odd ones.
_TO_ODD_NODES = np.linalg.solve(
    chebyshev.chebvander(_POINTS[::2], DEGREE // 2).T, chebyshev.chebvander(_POINTS[1::2], DEGREE // 2).T
)


class Samples(NamedTuple):
    """Places on pieces, in order. The interpolant only rises or only falls from each to the next."""

    piece: Array
    share: Array
    value: Array
    is_node: Array


def _mapped(values: Array, matrix: Array) -> Array:
    """A stacked product, so that no piece's bits depend on the others."""
    return product(values[..., None, :], matrix)[..., 0, :]


def coefficients_of(values: Array) -> Array:
    return _mapped(values, _TO_COEFFICIENTS)


def truncation_error(values: Array) -> Array:
    """An estimate of the interpolant's error: the size of its last coefficients."""
    error: Array = np.abs(_mapped(values, _TO_COEFFICIENTS[:, -TAIL_TERMS:])).max(axis=-1)
    return error


def local_errors(values: Array) -> Array:
    """(..., DEGREE/2): how far the interpolant of half the degree misses each odd node."""
    errors: Array = np.abs(values[..., 1::2] - _mapped(values[..., ::2], _TO_ODD_NODES))
    return errors


def zero_between(coefficients: Array, left: Array, right: Array) -> Array:
    """Of each series, which changes sign between these shares: by Newton's method, kept within the bracket."""
    both = np.stack([coefficients, _mapped(coefficients, _TO_DERIVATIVE)])

    def value_and_derivative(share: Array) -> Array:
        return dot(both, np.cos(np.arccos(2 * share - 1)[:, None] * _ORDERS))

    at_left, at_right = value_and_derivative(left)[0], value_and_derivative(right)[0]
    rises = at_right > at_left
    share: Array = left + (right - left) * np.clip(np.nan_to_num(at_left / (at_left - at_right)), 0.0, 1.0)
    is_moving = np.ones(len(share), bool)
    for _ in range(MAX_NEWTON_STEPS):
        value, derivative = value_and_derivative(share)
        is_past = (value > 0) == rises
        left, right = np.where(is_past, left, share), np.where(is_past, share, right)
        trial = np.where(value == 0, share, share - value / derivative)
        trial = np.where((left <= trial) & (trial <= right), trial, (left + right) / 2)
        step = np.abs(trial - share)
        share = np.where(is_moving, trial, share)
        is_moving &= step > LAST_STEP
        if not is_moving.any():
            break
    return share


def samples_of(values: Array, searched: Array) -> Samples:
    """The nodes of all pieces, and on those that are `searched` (pieces,), the maxima and minima between the nodes."""
    piece = np.repeat(np.arange(len(values)), len(NODES))
    nodes = Samples(piece, np.tile(NODES, len(values)), values.ravel(), np.ones(values.size, bool))
    chosen = np.flatnonzero(searched)
    coefficients = coefficients_of(values[chosen])
    derivative = _mapped(coefficients, _TO_DERIVATIVE)
    signs = np.sign(_mapped(derivative, _TO_VALUES))
    row, node = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    if not len(row):
        return nodes
    share = zero_between(derivative[row], NODES[node], NODES[node + 1])
    value = dot(coefficients[row], np.cos(np.arccos(2 * share - 1)[:, None] * _ORDERS))
    position = chosen[row] * len(NODES) + node + 1
    extremes = Samples(chosen[row], share, value, np.zeros(len(row), bool))
    return Samples(*(np.insert(known, position, new) for known, new in zip(nodes, extremes, strict=True)))


def first_zeros(values: Array, least_size: Array) -> Array:
    """(pieces,): the share at which each interpolant first changes sign, or NaN. Zero counts as positive.

    One that stays within `least_size` (pieces,) of zero has only the signs of its rounding, and is passed over.
    """
    zeros = np.full(len(values), np.nan)
    sizes = np.abs(values)
    may_vanish = (sizes.min(axis=1) <= np.ptp(values, axis=1)) & (sizes.max(axis=1) > least_size)
    chosen = np.flatnonzero(may_vanish & np.isfinite(sizes).all(axis=1))
    if not len(chosen):
        return zeros
    values = values[chosen]
    piece, share, value, is_node = samples_of(values, np.ones(len(values), bool))
    # An extreme between the nodes is known only as well as the interpolant is.
    is_known = is_node | (np.abs(value) > truncation_error(values)[piece] + least_size[chosen][piece])
    piece, share, is_negative = piece[is_known], share[is_known], value[is_known] < 0
    changes = np.flatnonzero((piece[:-1] == piece[1:]) & (is_negative[:-1] != is_negative[1:]))
    first = changes[np.diff(piece[changes], prepend=-1) > 0]
    if len(first):
        zeros[chosen[piece[first]]] = zero_between(
            coefficients_of(values[piece[first]]), share[first], share[first + 1]
        )
    return zeros
