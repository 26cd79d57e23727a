"""The global maximum of a curve and its place, from its start to its last point or event."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.chain_rule import chained
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.breaks import Start, breaks_of, gradients_of, poles_among, start_of
from kinetics_cli.models.curves.curve import Curve, Reading
from kinetics_cli.models.curves.mesh import EVENT_MARGIN, Demand, Mesh, first_where, greatest, last_where, resolved

TOLERANCE = 1e-7  # of the curve's size on a piece. The model itself then gives the height, which errs by the square
CURVATURE_STEP = 3e-4  # of the piece: for differences of derivatives, which are themselves good to about 1e-9
MIN_DIP = 10.0  # times the tolerance: a shallower dip may be the interpolant's own, and does not part two summits
SAME_PLACE = 1e-10  # of the place: a peak so near to a break is at it, whichever of the nodes there is the highest


def _may_hold_peak(mesh: Mesh, lanes: int) -> Array:
    """Between the nodes, a curve that hides nothing rises by less than it varies among them."""
    tops = mesh.values.max(axis=1)
    may_hold: Array = tops + np.ptp(mesh.values, axis=1) >= greatest(mesh.lane, tops, lanes, -np.inf)[mesh.lane]
    return may_hold


def _demand(lanes: int, mesh: Mesh) -> Demand:
    sizes = np.abs(mesh.values).max(axis=1)
    # A curve that lies below zero and rises to it has pieces of no size but their error.
    floor = TOLERANCE * greatest(mesh.lane, sizes, lanes)[mesh.lane]
    is_lost = np.bincount(mesh.lane, np.isnan(mesh.error), lanes) > 0
    too_rough = _may_hold_peak(mesh, lanes) & (mesh.error > TOLERANCE * (sizes + floor))
    return Demand(too_rough, ~is_lost[mesh.lane])


class _Summit(NamedTuple):
    """Arrays are (lanes,)."""

    place: Array
    reach: Array  # the curve is smooth from the place to so far beside it
    moves: Array  # (lanes, P): the gradient of the place, if that is a break or an end
    is_level: Array  # it is a smooth maximum instead
    at_start: Array
    excuses: dict[int, str]


def _highest_sample(lane: Array, heights: Array, lanes: int) -> Array:
    """(lanes,): its index. Of separate summits that are equal within the tolerance, it is on the first."""
    top = greatest(lane, heights, lanes, -np.inf)[lane]
    tie = TOLERANCE * np.abs(top)
    index = np.arange(len(lane))
    has_risen = index >= first_where(lane, ~(heights < top - tie), lanes)[lane]
    has_fallen = index >= first_where(lane, has_risen & (heights < top - MIN_DIP * tie), lanes)[lane]
    heights = np.where(has_fallen, -np.inf, heights)
    return first_where(lane, heights >= greatest(lane, heights, lanes, -np.inf)[lane], lanes)


def _summit_from(curve: Curve, start: Start) -> _Summit:
    lanes, end = np.arange(curve.lanes), curve.end
    at_event = (curve.events.place == end[:, None]).any(axis=1)
    end = end + EVENT_MARGIN * np.abs(end) * at_event  # so that what the event brings is seen
    mesh, too_rough = resolved(curve, lanes, start.place, end, partial(_demand, curve.lanes))
    samples = chebyshev.samples_of(mesh.values, _may_hold_peak(mesh, curve.lanes))
    lane, heights = mesh.lane[samples.piece], np.nan_to_num(samples.value, nan=-np.inf)
    top = _highest_sample(lane, heights, curve.lanes)
    piece, share = samples.piece[top], samples.share[top]
    place, reach = mesh.place_of(piece, share), np.copysign(mesh.width[piece], 0.5 - share)

    # A peak at a break, or at the edge of the domain, moves with that. A smooth one is level, and need not.
    at_start = place - start.place <= SAME_PLACE * np.abs(place)
    moves = np.where(at_start[:, None], start.gradient, 0.0)
    breaks = breaks_of(curve, mesh)
    margin = SAME_PLACE * np.abs(breaks.after)
    is_near = (breaks.before - margin <= place[breaks.lane]) & (place[breaks.lane] <= breaks.after + margin)
    nearest = last_where(breaks.lane, is_near, curve.lanes)
    summits = breaks.take(nearest[nearest >= 0])
    moves[summits.lane] = gradients_of(curve, mesh, summits)
    is_before = place[summits.lane] <= summits.before
    reach[summits.lane] = np.copysign(reach[summits.lane], np.where(is_before, -1.0, 1.0))

    is_level = ~at_start & (end - place > SAME_PLACE * np.abs(place))
    is_abrupt = np.array([*curve.formula.landmarks.abrupt, True])  # the last is for an event
    is_level[summits.lane[is_abrupt[summits.switch]]] = False

    excuses = dict.fromkeys(mesh.lane[too_rough].tolist(), "the curve changes too often to be followed")
    excuses |= dict.fromkeys(mesh.lane[np.isnan(mesh.error)].tolist(), "the curve has no value over some of its range")
    excuses |= dict.fromkeys(poles_among(curve, summits).lane.tolist(), "the curve goes to infinity")
    place[list(excuses)] = np.nan
    return _Summit(place, reach, moves, is_level, at_start, excuses)


def _summit(curve: Curve) -> _Summit:
    start = start_of(curve)
    summit = _summit_from(curve, start)
    # A curve that comes down from infinity, as 1/x does, has no greatest value before the first point.
    unbounded = summit.at_start & start.is_pole
    if not unbounded.any():
        return summit
    place = np.where(unbounded, curve.formula.data[0], start.place)
    gradient = np.where(unbounded[:, None], 0.0, start.gradient)
    return _summit_from(curve, Start(place, gradient, start.is_pole))


def peak(curve: Curve) -> Reading:
    summit = _summit(curve)
    value, by_parameters, by_place = curve.derivatives(np.arange(curve.lanes), summit.place, summit.reach)
    value[list(summit.excuses)] = np.nan
    return Reading(value, by_parameters + chained(by_place, summit.moves), (), summit.excuses)


def peak_at(curve: Curve) -> Reading:
    """Where the peak is. A smooth one moves so that the curve stays level there."""
    summit, lanes = _summit(curve), np.arange(curve.lanes)
    step = CURVATURE_STEP * summit.reach
    here, near, far = (curve.derivatives(lanes, summit.place + steps * step, summit.reach) for steps in range(3))
    curvature = (4 * near.by_place - 3 * here.by_place - far.by_place) / (2 * step)
    tilt = (4 * near.by_parameters - 3 * here.by_parameters - far.by_parameters) / (2 * step[:, None])
    is_level = summit.is_level & (curvature < 0)
    correction = np.clip(-here.by_place / curvature, -np.abs(step), np.abs(step))
    place = np.where(is_level, summit.place + correction, summit.place)
    return Reading(place, np.where(is_level[:, None], -tilt / curvature[:, None], summit.moves), (), summit.excuses)
