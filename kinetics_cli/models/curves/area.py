"""The area under a curve, by adaptive Clenshaw-Curtis quadrature. Its gradient follows Leibniz's rule."""

from functools import partial

import numpy as np

from kinetics_cli.core.lanes import Array, dot, spans
from kinetics_cli.formulas.chain_rule import chained
from kinetics_cli.models.curves.breaks import breaks_of, gradients_of
from kinetics_cli.models.curves.chebyshev import NODES, WEIGHTS
from kinetics_cli.models.curves.curve import Curve, Reading
from kinetics_cli.models.curves.mesh import MIN_WIDTH, MIN_WIDTH_AT_ZERO, Demand, Mesh, resolved

# Both are shares of the area under the curve's absolute value. The estimate of the error is a cautious one.
PIECE_TOLERANCE = 1e-8  # of the error on one piece
MAX_ERROR = 1e-4  # of all pieces together: past it, no area is given


def _integral(mesh: Mesh, values: Array, lanes: int) -> Array:
    return np.bincount(mesh.lane, dot(values, WEIGHTS) * mesh.width, lanes)


def _demand(lanes: int, mesh: Mesh) -> Demand:
    size = _integral(mesh, np.abs(np.nan_to_num(mesh.values, posinf=0.0, neginf=0.0)), lanes)
    is_lost = np.bincount(mesh.lane, np.isnan(mesh.error), lanes) > 0
    return Demand(mesh.error * mesh.width > PIECE_TOLERANCE * size[mesh.lane], ~is_lost[mesh.lane])


def _across_gaps(mesh: Mesh, lanes: int) -> tuple[Array, Array]:
    """The area over the margins that the pieces leave about each break, and a bound on it. Both are (lanes,)."""
    gap = np.where(mesh.lane[:-1] == mesh.lane[1:], mesh.low[1:] - mesh.high[:-1], 0.0)
    sides = np.where(gap > 0, [mesh.values[:-1, -1], mesh.values[1:, 0]], 0.0)
    area = np.bincount(mesh.lane[1:], gap * sides.mean(axis=0), lanes)
    return area, np.bincount(mesh.lane[1:], gap * np.abs(sides).max(axis=0, initial=0.0), lanes)


def _gradient(curve: Curve, mesh: Mesh) -> Array:
    """(lanes, P)."""
    gradient, places = np.zeros((curve.lanes, curve.parameter_count)), mesh.places
    if not curve.parameter_count:
        return gradient
    for span in spans(len(places), curve.places_at_once(with_gradient=True) // len(NODES)):
        at_nodes = curve.gradient(mesh.lane[span], places[span]).swapaxes(1, 2)
        np.add.at(gradient, mesh.lane[span], dot(at_nodes, WEIGHTS) * mesh.width[span, None])
    breaks, values = breaks_of(curve, mesh), mesh.values.ravel()
    fall = values[breaks.node] - values[breaks.node + 1]  # were the jump later, the earlier height would last longer
    np.add.at(gradient, breaks.lane, chained(fall, gradients_of(curve, mesh, breaks)))
    return gradient


def area(curve: Curve, start: Array, end: Array) -> Reading:
    every = np.arange(curve.lanes)
    ends = np.column_stack([np.minimum(start, end), np.maximum(start, end)])
    at_ends = curve.sampled(every, ends).value
    # An end at which the formula has no value, as 1/sqrt(x) has none at 0, is approached from within.
    inset = np.maximum(MIN_WIDTH * np.abs(ends), MIN_WIDTH_AT_ZERO * curve.formula.span) * ~np.isfinite(at_ends)
    low, high = ends[:, 0] + inset[:, 0], ends[:, 1] - inset[:, 1]
    lanes = np.flatnonzero(np.isfinite(low + high) & (low <= high))
    if not len(lanes):
        return Reading(np.full(curve.lanes, np.nan), np.zeros((curve.lanes, curve.parameter_count)), [*at_ends.T])
    mesh = resolved(curve, lanes, low[lanes], high[lanes], partial(_demand, curve.lanes))[0]

    of_gaps, error = _across_gaps(mesh, curve.lanes)
    error = error + np.bincount(mesh.lane, mesh.error * mesh.width, curve.lanes)
    is_first, is_last = np.diff(mesh.lane, prepend=-1) > 0, np.diff(mesh.lane, append=curve.lanes) > 0
    error[lanes] += inset[lanes, 0] * np.abs(mesh.values[is_first, 0])
    error[lanes] += inset[lanes, 1] * np.abs(mesh.values[is_last, -1])
    is_known = np.isin(every, lanes) & (error <= MAX_ERROR * _integral(mesh, np.abs(mesh.values), curve.lanes))

    direction = np.sign(end - start)
    value = np.where(is_known, direction * (_integral(mesh, mesh.values, curve.lanes) + of_gaps), np.nan)
    at_start, at_end = np.where(start <= end, at_ends.T, at_ends.T[::-1])
    excuses = {lane: _excuse(error[lane]) for lane in lanes[~is_known[lanes]].tolist()}
    return Reading(value, direction[:, None] * _gradient(curve, mesh), [-at_start, at_end], excuses)


def _excuse(error: float) -> str:
    if np.isnan(error):
        return "the curve has no value over some of that range"
    return "the area is infinite, or the curve changes too often to be followed over that range"
