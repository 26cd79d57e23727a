"""The places at which a curve is not smooth: its events, kinks, jumps and poles, and the start of its domain."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.curves.chebyshev import NODES
from kinetics_cli.models.curves.curve import Curve
from kinetics_cli.models.curves.mesh import Demand, Mesh, last_where, resolved

NO_SWITCH = -1
POLE_DISTANCE = 1e3  # times the gap that is left at a break: a pole is compared with the curve so far from it
POLE_GROWTH = 1.1  # over that distance. Even a logarithm grows by more
OPEN_START = 1e-9  # of the first point: where to start if there is no value at 0. Nearer, 0/0 is lost in rounding


class Breaks(NamedTuple):
    """Each lies between two neighbouring nodes of a mesh. Arrays are (breaks,)."""

    node: Array  # the earlier of the two, among the nodes of all pieces in turn
    lane: Array
    before: Array  # the place of that node
    after: Array  # and of the next
    event: Array  # which of the curve's events it is, if it is one
    switch: Array  # or else which switch changes sign

    def take(self, chosen: Array) -> "Breaks":
        return Breaks(*(array[chosen] for array in self))


class Start(NamedTuple):
    """From where a curve is read."""

    place: Array  # (lanes,)
    gradient: Array  # (lanes, P)
    is_pole: Array  # (lanes,)


def breaks_of(curve: Curve, mesh: Mesh) -> Breaks:
    lane, places = np.repeat(mesh.lane, len(NODES)), mesh.places.ravel()
    negative = mesh.negative.reshape(len(places), mesh.negative.shape[2])
    changes = (negative[:-1] != negative[1:]) & (lane[:-1] == lane[1:])[:, None]
    # Where several switches change together, the innermost is the cause.
    switch = np.column_stack([changes, np.ones(len(changes), bool)]).argmax(axis=1)
    switch[~changes.any(axis=1)] = NO_SWITCH
    is_break, event = switch != NO_SWITCH, np.zeros(len(switch), int)
    gaps = np.flatnonzero((mesh.lane[:-1] == mesh.lane[1:]) & (mesh.high[:-1] < mesh.low[1:]))
    events = curve.events.place[mesh.lane[gaps]]
    gap, which = np.nonzero((mesh.high[gaps, None] <= events) & (events <= mesh.low[gaps + 1, None]))
    at_events = (gaps[gap] + 1) * len(NODES) - 1
    is_break[at_events], event[at_events], switch[at_events] = True, which, NO_SWITCH
    node = np.flatnonzero(is_break)
    return Breaks(node, lane[node], places[node], places[node + 1], event[node], switch[node])


def gradients_of(curve: Curve, mesh: Mesh, breaks: Breaks) -> Array:
    """(breaks, P): how the place of each moves with the parameters."""
    gradients = np.zeros((len(breaks.node), curve.parameter_count))
    is_event = breaks.switch == NO_SWITCH
    gradients[is_event] = curve.events.gradient[breaks.lane[is_event], breaks.event[is_event]]
    if not is_event.all():
        zeros = breaks.take(~is_event)
        switch = curve.derivatives(zeros.lane, zeros.before, -mesh.width[zeros.node // len(NODES)], zeros.switch)
        moves = -switch.by_parameters / switch.by_place[:, None]
        gradients[~is_event] = np.where(switch.by_parameters == 0, 0.0, moves)
    return gradients


def _grows_toward(curve: Curve, lane: Array, near: Array, far: Array) -> Array:
    sizes = np.abs(curve.sampled(lane, np.column_stack([near, far])).value)
    grows: Array = sizes[:, 0] > POLE_GROWTH * sizes[:, 1]
    return grows


def poles_among(curve: Curve, breaks: Breaks) -> Breaks:
    singular = np.array([*curve.formula.landmarks.singular, False])  # the last is for NO_SWITCH
    breaks = breaks.take(singular[breaks.switch])
    if not len(breaks.node):
        return breaks
    distance = POLE_DISTANCE * (breaks.after - breaks.before)
    from_before = _grows_toward(curve, breaks.lane, breaks.before, breaks.before - distance)
    from_after = _grows_toward(curve, breaks.lane, breaks.after, breaks.after + distance)
    return breaks.take(from_before | from_after)


def _no_demand(mesh: Mesh) -> Demand:
    return Demand(np.zeros(len(mesh.lane), bool))


def start_of(curve: Curve) -> Start:
    """Zero, or the first point if that is negative. But the curve must have a value all the way to the first point."""
    first, lanes = float(curve.formula.data[0]), np.arange(curve.lanes)
    place, is_pole = np.full(curve.lanes, min(first, 0.0)), np.zeros(curve.lanes, bool)
    gradient = np.zeros((curve.lanes, curve.parameter_count))
    if first <= 0 or not curve.formula.may_be_undefined:
        return Start(place, gradient, is_pole)

    near_zero = np.tile([0.0, OPEN_START * first, POLE_DISTANCE * OPEN_START * first], (curve.lanes, 1))
    at_zero, near, far = np.abs(curve.sampled(lanes, near_zero).value.T)
    is_open = ~np.isfinite(at_zero)
    place[is_open] = OPEN_START * first
    is_pole[is_open] = (near > POLE_GROWTH * far)[is_open]

    mesh = resolved(curve, lanes, place, np.full(curve.lanes, first), _no_demand)[0]
    breaks = breaks_of(curve, mesh)
    places, poles = mesh.places.ravel(), poles_among(curve, breaks)
    is_barrier = ~np.isfinite(mesh.values.ravel())
    is_barrier[poles.node] = True
    barrier = last_where(np.repeat(mesh.lane, len(NODES)), is_barrier & (places < first), curve.lanes)
    barred = barrier >= 0
    place[barred] = places[barrier[barred] + 1]
    overflows = np.isinf(mesh.values.ravel()[barrier])
    is_pole[barred] = (np.isin(barrier, poles.node) | overflows)[barred]
    edges = breaks.take(breaks.node == barrier[breaks.lane])
    gradient[edges.lane] = gradients_of(curve, mesh, edges)
    return Start(place, gradient, is_pole)
