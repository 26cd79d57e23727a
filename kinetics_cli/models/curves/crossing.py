"""The first position at which a curve reaches a level. Its gradient follows from the implicit function theorem."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.breaks import CurveBreaks, break_gradients, find_breaks, find_curve_start, poles_among
from kinetics_cli.models.curves.chebyshev import NODES
from kinetics_cli.models.curves.curve import Curve, CurveFeature
from kinetics_cli.models.curves.mesh import EVENT_MARGIN, Mesh, MeshRefinement, build_mesh
from kinetics_cli.models.curves.reductions import first_where, lane_maximum, last_where

SEARCH_SPANS = (0.0, 15.0, 4095.0, 1e9)  # beyond the last point or event: how far each attempt goes, in spans
# Of the distance from the level on a piece. A Newton step on the model itself then squares the error.
CROSSING_TOLERANCE = 1e-7

# A curve that only creeps up to the level may seem to cross it by the error of its calculation. So it must pass the
# level by a clear margin. The first two are multiples of the model's accuracy and the curve's size.
CROSSING_MARGIN = 100.0
MIN_CROSSING_MARGIN = 0.01  # near zero a model errs less, so the margin shrinks with a small level, as far as this
SMALL_LEVEL_MARGIN = 0.1  # of such a level
MIN_ARRIVAL_SPEED = 1e4  # in margins: a curve that stops dead at the level, as max(x, 0) does, was moving by so much


class _Approach(NamedTuple):
    """How each lane's curve comes toward its level."""

    margin: Array  # (lanes,): by which it must pass the level
    distances: Array  # (pieces, nodes): how far it has yet to go. They are negative once it has passed


class _CrossingBrackets(NamedTuple):
    """The two neighbouring samples between which some lanes reach their levels. Arrays are (found,)."""

    lane: Array
    piece: Array  # of the earlier sample
    left: Array  # its fraction
    right: Array  # the fraction of the later sample, or the same if that is on the next piece


def _margin(curve: Curve, mesh: Mesh, level: Array) -> Array:
    """Return the margin (lanes,) by which each curve must pass its level, to be known to cross it."""
    is_within_data = mesh.low <= curve.end[mesh.lane]
    size = lane_maximum(mesh.lane, np.abs(mesh.values).max(axis=1) * is_within_data, curve.lanes)
    error = curve.formula.accuracy * np.maximum(size, np.abs(level))
    margin = np.clip(SMALL_LEVEL_MARGIN * np.abs(level), MIN_CROSSING_MARGIN * error, CROSSING_MARGIN * error)
    return np.where(level == 0, CROSSING_MARGIN * error, margin)


def _find_approach(curve: Curve, mesh: Mesh, level: Array) -> _Approach:
    """Find the side from which each curve comes, and measure its distances from the level toward that side."""
    margin = _margin(curve, mesh, level)
    heights = mesh.values - level[mesh.lane, None]
    lane = np.repeat(mesh.lane, len(NODES))
    first = first_where(lane, np.ones(len(lane), bool), curve.lanes)
    first_clear = first_where(lane, np.abs(heights.ravel()) > margin[lane], curve.lanes)
    side = np.sign(np.append(heights, np.nan)[first_clear])  # NaN for a curve that is never clear of the level
    # A curve that starts at the level passes it as it leaves.
    side = side * np.where(first_clear == first, 1.0, -1.0)
    return _Approach(margin, heights * side[mesh.lane, None])


def _comes_near(distances: Array) -> Array:
    """Return on which pieces the curve may reach the level.

    Between the nodes, a curve that hides nothing strays by less than it varies among them.
    """
    is_near: Array = distances.min(axis=1) <= np.ptp(distances, axis=1)
    return is_near


def _criterion(curve: Curve, level: Array, mesh: Mesh) -> MeshRefinement:
    """Refine the pieces that come near the level, up to the first on which the curve passes it or has no value."""
    approach = _find_approach(curve, mesh, level)
    distances = approach.distances
    margin = approach.margin[mesh.lane]
    ends_search = np.isnan(mesh.error) | (distances.min(axis=1) < -margin)
    matters = np.arange(len(mesh.lane)) <= first_where(mesh.lane, ends_search, curve.lanes)[mesh.lane]
    allowed = CROSSING_TOLERANCE * np.abs(distances).max(axis=1) + margin / CROSSING_MARGIN
    return MeshRefinement(_comes_near(distances) & (mesh.error > allowed), matters)


def _arrivals(breaks: CurveBreaks, approach: _Approach) -> CurveBreaks:
    """Return the breaks at which the curve comes to the level itself, by a jump or at full speed.

    It may leave the level at once, as when an event tops it up there.
    """
    distances = approach.distances
    margin = approach.margin[breaks.lane]
    before = distances.ravel()[breaks.node]
    after = distances.ravel()[breaks.node + 1]
    speed = (distances[breaks.piece, -2] - distances[breaks.piece, -1]) / (1 - NODES[-2])  # per width of the piece
    was_moving = (before > MIN_ARRIVAL_SPEED * margin) | (speed > MIN_ARRIVAL_SPEED * margin)
    return breaks.take(was_moving & (np.minimum(before, after) <= margin))


def _bracket_crossings(
    curve: Curve, mesh: Mesh, too_rough: Array, breaks: CurveBreaks, approach: _Approach
) -> tuple[_CrossingBrackets, Array]:
    """Bracket the first crossing of each lane that has one on the mesh.

    Also return the position (lanes,) beyond which the curve could not be followed, or NaN if there is none.
    """
    is_searched = _comes_near(approach.distances) & ~too_rough
    piece, fraction, distance, is_node = chebyshev.monotone_samples(approach.distances, is_searched)
    lane = mesh.lane[piece]
    sample_of_node = np.flatnonzero(is_node)

    is_barrier = np.isnan(distance) | too_rough[piece]
    is_barrier[sample_of_node[~np.isfinite(mesh.values.ravel())]] = True
    is_barrier[sample_of_node[poles_among(curve, breaks).node + 1]] = True
    barrier = first_where(lane, is_barrier, curve.lanes)

    has_passed = distance < -approach.margin[lane]
    is_short = distance >= 0
    arrived = sample_of_node[_arrivals(breaks, approach).node + 1]
    has_passed[arrived] = True
    is_short[arrived - 1] = True
    is_short[np.diff(lane, prepend=-1) > 0] = True  # a curve that starts at the level may be a rounding past it

    first_passed = first_where(lane, has_passed, curve.lanes)
    crossing_lanes = np.flatnonzero(first_passed < barrier)
    is_before_passing = np.arange(len(piece)) < first_passed[lane]
    earlier = last_where(lane, is_short & is_before_passing, curve.lanes)[crossing_lanes]
    later = np.where(piece[earlier + 1] == piece[earlier], earlier + 1, earlier)
    brackets = _CrossingBrackets(crossing_lanes, piece[earlier], fraction[earlier], fraction[later])
    barrier_position = np.append(mesh.position_of(piece, fraction), np.nan)[barrier]
    return brackets, barrier_position


def _record_crossings(
    curve: Curve, mesh: Mesh, level: Array, brackets: _CrossingBrackets, feature: CurveFeature
) -> None:
    """Enter in the `feature` the zero of each interpolant, polished by one Newton step on the model itself."""
    lane, piece, left, right = brackets
    coefficients = chebyshev.coefficients_of(mesh.values[piece] - level[lane, None])
    fraction = chebyshev.zero_between(coefficients, left, right)
    position = mesh.position_of(piece, fraction)
    value, by_parameters, by_position = curve.derivatives(lane, position, mesh.reach_from(piece, fraction))
    position -= np.nan_to_num((value - level[lane]) / by_position)

    (by_level,) = feature.by_arguments
    feature.value[lane] = np.clip(position, mesh.position_of(piece, left), mesh.position_of(piece, right))
    feature.by_parameters[lane] = np.where(by_parameters == 0, 0.0, -by_parameters / by_position[:, None])
    by_level[lane] = 1 / by_position


def _record_jumps(
    curve: Curve, mesh: Mesh, breaks: CurveBreaks, brackets: _CrossingBrackets, feature: CurveFeature
) -> None:
    """Correct the `feature` where the curve jumps across the level. Such a crossing does not move with the level."""
    is_between_pieces = brackets.left == brackets.right
    last_nodes = (brackets.piece[is_between_pieces] + 1) * len(NODES) - 1
    candidates = breaks.take(np.isin(breaks.node, last_nodes))
    values = mesh.values.ravel()
    height = np.abs(values[candidates.node] - values[candidates.node + 1])
    jumps = candidates.take(height > CROSSING_TOLERANCE * np.ptp(mesh.values[candidates.piece], axis=1))

    (by_level,) = feature.by_arguments
    feature.value[jumps.lane] = (jumps.before + jumps.after) / 2
    feature.by_parameters[jumps.lane] = break_gradients(curve, mesh, jumps)
    by_level[jumps.lane] = 0.0


def reaches(curve: Curve, level: Array) -> CurveFeature:
    """Read the first position at which the curve reaches the level (lanes,). It is infinite if the curve never does."""
    reasons: dict[int, str] = {}
    gradient = np.zeros((curve.lanes, curve.parameter_count))
    feature = CurveFeature(np.full(curve.lanes, np.nan), gradient, [np.zeros(curve.lanes)], reasons)
    start = find_curve_start(curve).position
    followed_to = np.full(curve.lanes, -np.inf)
    lanes = np.flatnonzero(np.isfinite(level))  # those that are still searched
    for spans_beyond in SEARCH_SPANS:
        if not len(lanes):
            break
        end = curve.end[lanes] + spans_beyond * curve.formula.span
        end += EVENT_MARGIN * np.abs(end)
        mesh, too_rough = build_mesh(curve, lanes, start[lanes], end, partial(_criterion, curve, level))
        breaks = find_breaks(curve, mesh)
        approach = _find_approach(curve, mesh, level)
        brackets, barrier = _bracket_crossings(curve, mesh, too_rough, breaks, approach)
        if len(brackets.lane):
            _record_crossings(curve, mesh, level, brackets, feature)
            _record_jumps(curve, mesh, breaks, brackets, feature)

        followed_to[lanes] = np.maximum(followed_to[lanes], np.fmin(barrier[lanes], end))
        lanes = lanes[np.isnan(feature.value[lanes])]
        for lane in lanes[np.isfinite(barrier[lanes])].tolist():
            reasons[lane] = (
                f"the curve has not reached that level at {curve.formula.along} = {followed_to[lane]:.4g}, "
                "and cannot be followed farther"
            )
        is_too_small = (level != 0) & (np.abs(level) <= approach.margin)
        reasons |= dict.fromkeys(lanes[is_too_small[lanes]].tolist(), "that level is below the error of the curve")
        lanes = lanes[np.isnan(barrier[lanes]) & ~is_too_small[lanes]]

    feature.value[lanes] = np.inf
    reasons |= dict.fromkeys(lanes.tolist(), "the curve never reaches that level")
    return feature
