"""The first place at which a curve reaches a level. Its gradient follows from the implicit function theorem."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.breaks import Breaks, breaks_of, gradients_of, poles_among, start_of
from kinetics_cli.models.curves.chebyshev import NODES
from kinetics_cli.models.curves.curve import Curve, Reading
from kinetics_cli.models.curves.mesh import EVENT_MARGIN, Demand, Mesh, first_where, greatest, last_where, resolved

SEARCH_SPANS = (0.0, 15.0, 4095.0, 1e9)  # beyond the last point or event: how far each attempt goes, in spans
TOLERANCE = 1e-7  # of the distance from the level on a piece. A Newton step on the model itself then squares the error

# A curve that only creeps up to the level may seem to cross it by the error of its calculation. So it must pass the
# level by a clear margin. These are multiples of the model's accuracy and the curve's size.
MARGIN = 100.0
MIN_MARGIN = 0.01  # near zero a model errs less, so the margin shrinks with a small level, as far as this
SMALL_LEVEL_MARGIN = 0.1  # of such a level
ARRIVAL = 1e4  # times the margin: a curve that stops dead at the level, as max(x, 0) does, was moving by so much


class _Approach(NamedTuple):
    """How each lane's curve stands to its level. Arrays are (lanes,)."""

    margin: Array
    side: Array  # 1 if it comes from above, and -1 if from below


class _Brackets(NamedTuple):
    """The two neighbouring samples between which some lanes reach their levels. Arrays are (found,)."""

    lane: Array
    piece: Array  # of the earlier sample
    left: Array  # its share
    right: Array  # the share of the later sample, or the same if that is on the next piece


def _approach(curve: Curve, mesh: Mesh, level: Array) -> _Approach:
    within_data = mesh.low <= curve.end[mesh.lane]
    size = greatest(mesh.lane, np.abs(mesh.values).max(axis=1) * within_data, curve.lanes)
    error = curve.formula.accuracy * np.maximum(size, np.abs(level))
    margin = np.clip(SMALL_LEVEL_MARGIN * np.abs(level), MIN_MARGIN * error, MARGIN * error)
    margin = np.where(level == 0, MARGIN * error, margin)
    lane = np.repeat(mesh.lane, len(NODES))
    gaps = np.append(mesh.values.ravel() - level[lane], np.nan)
    first = first_where(lane, np.ones(len(lane), bool), curve.lanes)
    first_clear = first_where(lane, np.abs(gaps[:-1]) > margin[lane], curve.lanes)
    # A curve that starts at the level passes it as it leaves.
    return _Approach(margin, np.sign(gaps[first_clear]) * np.where(first_clear == first, 1.0, -1.0))


def _distances(mesh: Mesh, level: Array, approach: _Approach) -> Array:
    """(pieces, nodes): how far the curve has yet to go."""
    distances: Array = (mesh.values - level[mesh.lane, None]) * approach.side[mesh.lane, None]
    return distances


def _comes_near(distances: Array) -> Array:
    """Between the nodes, a curve that hides nothing strays by less than it varies among them."""
    near: Array = distances.min(axis=1) <= np.ptp(distances, axis=1)
    return near


def _demand(curve: Curve, level: Array, mesh: Mesh) -> Demand:
    approach = _approach(curve, mesh, level)
    distances, margin = _distances(mesh, level, approach), approach.margin[mesh.lane]
    ends_search = np.isnan(mesh.error) | (distances.min(axis=1) < -margin)
    matters = np.arange(len(mesh.lane)) <= first_where(mesh.lane, ends_search, curve.lanes)[mesh.lane]
    allowed = TOLERANCE * np.abs(distances).max(axis=1) + margin / MARGIN
    return Demand(_comes_near(distances) & (mesh.error > allowed), matters)


def _arrivals(mesh: Mesh, breaks: Breaks, distances: Array, margin: Array) -> Breaks:
    """The breaks at which the curve comes to the level itself, by a jump or at full speed."""
    piece, flat, margin = breaks.node // len(NODES), distances.ravel(), margin[breaks.lane]
    speed = (distances[piece, -2] - distances[piece, -1]) / (1 - NODES[-2])  # for the width of the piece
    was_moving = (flat[breaks.node] > ARRIVAL * margin) | (speed > ARRIVAL * margin)
    return breaks.take(was_moving & (flat[breaks.node + 1] <= margin))


def _brackets(curve: Curve, mesh: Mesh, too_rough: Array, breaks: Breaks, level: Array) -> tuple[_Brackets, Array]:
    """Also the place (lanes,) beyond which the curve could not be followed, or NaN if there is none."""
    approach = _approach(curve, mesh, level)
    distances = _distances(mesh, level, approach)
    piece, share, distance, is_node = chebyshev.samples_of(distances, _comes_near(distances) & ~too_rough)
    lane, index = mesh.lane[piece], np.arange(len(piece))
    of_nodes = np.flatnonzero(is_node)

    is_barrier = np.isnan(distance) | too_rough[piece]
    is_barrier[of_nodes[~np.isfinite(mesh.values.ravel())]] = True
    is_barrier[of_nodes[poles_among(curve, breaks).node + 1]] = True
    barrier = first_where(lane, is_barrier, curve.lanes)

    has_passed, is_short = distance < -approach.margin[lane], distance >= 0
    arrived = of_nodes[_arrivals(mesh, breaks, distances, approach.margin).node + 1]
    has_passed[arrived], is_short[arrived - 1] = True, True
    passed = first_where(lane, has_passed, curve.lanes)
    is_short[np.diff(lane, prepend=-1) > 0] = True  # a curve that starts at the level may be a rounding past it
    found = np.flatnonzero(passed < barrier)
    earlier = last_where(lane, is_short & (index < passed[lane]), curve.lanes)[found]
    later = np.where(piece[earlier + 1] == piece[earlier], earlier + 1, earlier)
    stop = np.append(mesh.place_of(piece, share), np.nan)[barrier]
    return _Brackets(found, piece[earlier], share[earlier], share[later]), stop


def _read(curve: Curve, mesh: Mesh, breaks: Breaks, level: Array, brackets: _Brackets, reading: Reading) -> None:
    """Enter the crossings in the `reading`."""
    lane, piece, left, right = brackets
    coefficients = chebyshev.coefficients_of(mesh.values[piece] - level[lane, None])
    share = chebyshev.zero_between(coefficients, left, right)
    place = mesh.place_of(piece, share)
    value, by_parameters, by_place = curve.derivatives(lane, place, np.copysign(mesh.width[piece], 0.5 - share))
    place -= np.nan_to_num((value - level[lane]) / by_place)
    reading.value[lane] = np.clip(place, mesh.place_of(piece, left), mesh.place_of(piece, right))
    reading.by_parameters[lane] = np.where(by_parameters == 0, 0.0, -by_parameters / by_place[:, None])
    reading.by_arguments[0][lane] = 1 / by_place

    # A jump across the level is where it is, whatever the level.
    ends_of_pieces = (piece[left == right] + 1) * len(NODES) - 1
    jumps = breaks.take(np.isin(breaks.node, ends_of_pieces))
    values = mesh.values.ravel()
    fall = np.abs(values[jumps.node] - values[jumps.node + 1])
    jumps = jumps.take(fall > TOLERANCE * np.ptp(mesh.values[jumps.node // len(NODES)], axis=1))
    reading.value[jumps.lane] = (jumps.before + jumps.after) / 2
    reading.by_parameters[jumps.lane] = gradients_of(curve, mesh, jumps)
    reading.by_arguments[0][jumps.lane] = 0.0


def reaches(curve: Curve, level: Array) -> Reading:
    """It is infinite where the curve never does."""
    excuses: dict[int, str] = {}
    gradient = np.zeros((curve.lanes, curve.parameter_count))
    reading = Reading(np.full(curve.lanes, np.nan), gradient, [np.zeros(curve.lanes)], excuses)
    start, followed = start_of(curve).place, np.full(curve.lanes, -np.inf)
    lanes = np.flatnonzero(np.isfinite(level))
    for distance in SEARCH_SPANS:
        if not len(lanes):
            break
        end = curve.end[lanes] + distance * curve.formula.span
        end += EVENT_MARGIN * np.abs(end)
        mesh, too_rough = resolved(curve, lanes, start[lanes], end, partial(_demand, curve, level))
        breaks = breaks_of(curve, mesh)
        brackets, stop = _brackets(curve, mesh, too_rough, breaks, level)
        if len(brackets.lane):
            _read(curve, mesh, breaks, level, brackets, reading)
        followed[lanes] = np.maximum(followed[lanes], np.fmin(stop[lanes], end))
        lanes = lanes[np.isnan(reading.value[lanes])]
        for lane in lanes[np.isfinite(stop[lanes])].tolist():
            excuses[lane] = (
                f"the curve has not reached that level at {curve.formula.along} = {followed[lane]:.4g}, "
                "and cannot be followed farther"
            )
        is_too_small = (level != 0) & (np.abs(level) <= _approach(curve, mesh, level).margin)
        excuses |= dict.fromkeys(lanes[is_too_small[lanes]].tolist(), "that level is below the error of the curve")
        lanes = lanes[np.isnan(stop[lanes]) & ~is_too_small[lanes]]
    reading.value[lanes] = np.inf
    excuses |= dict.fromkeys(lanes.tolist(), "the curve never reaches that level")
    return reading
