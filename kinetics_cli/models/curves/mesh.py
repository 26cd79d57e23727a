"""Adaptive subdivision: cut a curve into pieces, until a polynomial follows it on each.

A piece is cut where a switching function changes sign. It is also cut for as long as the curve is too rough on it for
the feature in hand, or anything that the curve is made of is too rough to rule out a feature between the nodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array, spans
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.curve import Curve
from kinetics_cli.models.curves.reductions import lane_maximum

DATA_EDGES = 7  # points of the data at which the first pieces end, so that they are as crowded as the data are
OUTER_EDGES = 4.0 ** np.arange(1, 40) - 1  # spans beyond the data: each of the first pieces is four times the last
MAX_ADDED_PIECES = 20_000  # in one lane: enough for some thousands of oscillations
MAX_MESH_ROUNDS = 60  # a round narrows a piece at least sixfold, so no sound curve needs half as many

EVENT_MARGIN = 8 * EPSILON  # of its position: the pieces stop so far short of an event, whose time has been rounded
ZERO_MARGIN = 1e-13  # of its position and of the piece's width: the same for the interpolated zero of a switch
MIN_PIECE_WIDTH = 64 * EPSILON  # of its position: a narrower piece has no room for distinct nodes
MIN_PIECE_WIDTH_AT_ZERO = 1e-24  # of the span: what 1/sqrt(x) has within this is below the precision of an area
DOMAIN_EDGE_TOLERANCE = 1e-6  # of its position: the edge of a domain that no switch shows is found so closely
NODE_ROUNDING = 30 * EPSILON  # of the position, times the mean slope: the error that the rounding of the nodes makes

# An indicator has only to bring the nodes onto each feature, so it is followed far less closely than the curve.
INDICATOR_TOLERANCE = 1e-4  # of its size on the piece
INDICATOR_FLOOR = 1e-6  # of its size on the whole curve
STATE_FLOOR = 1e-3  # times the model's accuracy, of the largest concentration: a smaller one is only error
SWITCH_FLOOR = 1e-13  # of its size on the whole curve: a smaller switch has no sign to speak of

# Where a rough piece is cut, as fractions of it: evenly, or crowding toward the end at which the trouble lies.
EVENLY, TOWARD_LOW, TOWARD_HIGH = range(3)
_GRADED_CUTS = 4.0 ** np.arange(-5, 0)
_CUTS_BY_GRADING = np.array([np.arange(1, 6) / 6, _GRADED_CUTS, 1 - _GRADED_CUTS[::-1]])
_CUTS_PER_PIECE = _CUTS_BY_GRADING.shape[1]
END_DOMINANCE = 1.5  # the trouble lies at an end if the error there is so many times that at any other node


class Mesh(NamedTuple):
    """The pieces of all lanes, in order of lane and then of position."""

    lane: Array  # (pieces,)
    low: Array  # (pieces,)
    high: Array  # (pieces,)
    values: Array  # (pieces, nodes)
    error: Array  # (pieces,): of the interpolant; NaN if the curve lacks a value at some node
    is_negative: Array  # (pieces, nodes, switches)
    zeros: Array  # (pieces, switches): the fraction at which each switch first changes sign, or NaN
    may_hide_feature: Array  # (pieces,): an indicator is too rough to rule one out
    grading: Array  # (pieces,): how the piece is best cut

    @property
    def width(self) -> Array:
        """The width of each piece."""
        width: Array = self.high - self.low
        return width

    @property
    def positions(self) -> Array:
        """The positions (pieces, nodes) of the nodes."""
        return _node_positions(self.low, self.high)

    def position_of(self, piece: Array, fraction: Array) -> Array:
        """Return the position at a fraction of each of these pieces. It is exact at both ends."""
        return np.where(fraction == 1, self.high[piece], self.low[piece] + self.width[piece] * fraction)

    def reach_from(self, piece: Array, fraction: Array) -> Array:
        """Return the width of each of these pieces, with the sign that points from the fraction toward its middle."""
        reach: Array = np.copysign(self.width[piece], 0.5 - fraction)
        return reach

    def lane_is_defined(self, lanes: int) -> Array:
        """Return, for each piece, whether the curve of its lane has a value at every node of the mesh."""
        undefined_pieces = np.bincount(self.lane, np.isnan(self.error), lanes)
        is_defined: Array = undefined_pieces[self.lane] == 0
        return is_defined

    def take(self, chosen: Array) -> "Mesh":
        """Return some of the pieces."""
        return Mesh._make(array[chosen] for array in self)


class MeshRefinement(NamedTuple):
    """What a feature asks of the pieces. Both are (pieces,)."""

    too_rough: Array  # the curve must be followed more closely here
    matters: Array | bool = True  # something that is hidden here could change the feature


class _LaneIntervals(NamedTuple):
    """Pieces that have yet to be sampled. All are (pieces,)."""

    lane: Array
    low: Array
    high: Array


def _node_positions(low: Array, high: Array) -> Array:
    positions: Array = low[:, None] + (high - low)[:, None] * chebyshev.NODES
    positions[:, -1] = high
    return positions


def _split(intervals: _LaneIntervals, parent: Array, cut: Array, margin: Array) -> _LaneIntervals:
    """Split the intervals. Each `cut` belongs to the interval `parent`, and takes out its `margin` on both sides."""
    lane, low, high = intervals
    is_inside = (cut >= low[parent]) & (cut <= high[parent])
    parent = parent[is_inside]
    cut = cut[is_inside]
    margin = margin[is_inside]

    parents = np.concatenate([np.arange(len(low)), parent])
    lows = np.concatenate([low, np.minimum(cut + margin, high[parent])])
    highs = np.concatenate([high, cut - margin])
    lows = lows[np.lexsort((lows, parents))]
    highs = highs[np.lexsort((highs, parents))]
    parents = np.sort(parents)

    # A piece of no width is kept only at the end of an interval, where it holds the value after a jump.
    is_last = np.diff(parents, append=len(low)) > 0
    is_kept = (lows < highs) | is_last
    return _LaneIntervals(lane[parents[is_kept]], lows[is_kept], highs[is_kept])


def _choose_grading(errors: Array) -> Array:
    """Return how each piece is best cut, from its local errors (pieces, odd nodes)."""
    toward_low = errors[:, 0] > END_DOMINANCE * errors[:, 1:].max(axis=1)
    toward_high = errors[:, -1] > END_DOMINANCE * errors[:, :-1].max(axis=1)
    return np.select([toward_low, toward_high], [TOWARD_LOW, TOWARD_HIGH], EVENLY)


class _PieceSampler:
    """Samples pieces of a curve, and remembers how large each indicator has been."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._sizes = np.zeros((curve.lanes, 1))  # (lanes, indicators), once anything has been sampled

    def sample(self, intervals: _LaneIntervals) -> list[Mesh]:
        """Return the pieces on these intervals, in batches."""
        lane, low, high = intervals
        batch_size = self._curve.batch_size(with_gradient=False) // len(chebyshev.NODES)
        return [self._sample_batch(lane[batch], low[batch], high[batch]) for batch in spans(len(lane), batch_size)]

    def _indicator_tolerance(self, lane: Array, indicators: Array) -> Array:
        """Take note of the indicators' sizes, and return the error (pieces, indicators) that each may have."""
        formula = self._curve.formula
        size_on_piece = np.abs(indicators).max(axis=2)
        self._sizes = np.maximum(self._sizes, lane_maximum(lane, size_on_piece, self._curve.lanes))
        floor = INDICATOR_FLOOR * self._sizes
        states = len(formula.indicator_states)
        if states:
            largest_state = self._sizes[:, -states:].max(axis=1, keepdims=True)
            floor[:, -states:] += STATE_FLOOR * formula.accuracy * largest_state
        tolerance: Array = INDICATOR_TOLERANCE * size_on_piece + floor[lane]
        return tolerance

    def _sample_batch(self, lane: Array, low: Array, high: Array) -> Mesh:
        check_time()
        values, switches, indicators = self._curve.sample(lane, _node_positions(low, high))
        pieces, switch_count, nodes = switches.shape
        functions = np.concatenate([values[:, None], indicators], axis=1)  # the curve first
        rounding = np.fmin(NODE_ROUNDING * np.maximum(-low, high) / (high - low), 1.0)
        errors = chebyshev.truncation_error(functions) - rounding[:, None] * np.ptp(functions, axis=2)
        errors = np.maximum(errors, 0.0)

        # The cuts follow the roughest indicator, or the curve itself if none is too rough.
        excess = errors[:, 1:] / self._indicator_tolerance(lane, indicators)
        roughest = np.column_stack([np.ones(pieces), np.nan_to_num(excess)]).argmax(axis=1)
        local_errors = chebyshev.local_errors(functions[np.arange(pieces), roughest])

        min_sizes = SWITCH_FLOOR * self._sizes[lane, :switch_count]
        zeros = chebyshev.first_zeros(switches.reshape(-1, nodes), min_sizes.ravel())
        return Mesh(
            lane=lane,
            low=low,
            high=high,
            values=values,
            error=np.where(np.isfinite(values).all(axis=1), errors[:, 0], np.nan),
            is_negative=(switches < 0).swapaxes(1, 2),
            zeros=zeros.reshape(pieces, switch_count),
            may_hide_feature=roughest > 0,
            grading=_choose_grading(local_errors),
        )


def _first_pieces(curve: Curve, whole: _LaneIntervals) -> _LaneIntervals:
    """Cut each lane's range at zero, at some of the data, at growing distances from them, and at every known break."""
    lanes, low, high = whole
    data = curve.formula.data
    span = curve.formula.span
    among_data = data[np.linspace(0, len(data) - 1, DATA_EDGES).round().astype(int)]
    common = np.concatenate([[0.0], among_data, data[0] - span * OUTER_EDGES, data[-1] + span * OUTER_EDGES])
    edges = np.hstack([np.tile(common, (len(lanes), 1)), curve.breakpoints(lanes, high)])
    edges[(edges <= low[:, None]) | (edges >= high[:, None])] = np.nan

    errors = curve.find_events(lanes, high)
    events = curve.events.position[lanes]
    cuts = np.hstack([edges, events])
    margins = np.hstack([np.zeros(edges.shape), (EVENT_MARGIN + errors) * np.abs(events)])
    parent = np.repeat(np.arange(len(lanes)), cuts.shape[1])
    return _split(whole, parent, cuts.ravel(), margins.ravel())


def _subdivide(mesh: Mesh, is_rough: Array, span: float) -> _LaneIntervals:
    """Cut every piece at the zeros of its switches, and those that are rough by their grading.

    Where only the curve is rough, and a switch changes sign, that is the likely cause and the only cut.
    """
    piece, switch = np.nonzero(np.isfinite(mesh.zeros))
    zeros = mesh.position_of(piece, mesh.zeros[piece, switch])
    margins = np.maximum(ZERO_MARGIN * (np.abs(zeros) + mesh.width[piece]), MIN_PIECE_WIDTH_AT_ZERO * span)

    has_no_zero = np.isnan(mesh.zeros).all(axis=1)
    graded = np.flatnonzero(is_rough & (mesh.may_hide_feature | has_no_zero))
    graded_cuts = mesh.position_of(graded[:, None], _CUTS_BY_GRADING[mesh.grading[graded]]).ravel()
    return _split(
        _LaneIntervals(mesh.lane, mesh.low, mesh.high),
        parent=np.concatenate([piece, np.repeat(graded, _CUTS_PER_PIECE)]),
        cut=np.concatenate([zeros, graded_cuts]),
        margin=np.concatenate([margins, np.zeros(len(graded_cuts))]),
    )


def _merge(meshes: list[Mesh]) -> Mesh:
    """Put the pieces of several meshes into one, in order."""
    mesh = Mesh._make(np.concatenate(arrays) for arrays in zip(*meshes, strict=True))
    return mesh.take(np.lexsort((mesh.high, mesh.low, mesh.lane)))


def build_mesh(
    curve: Curve, lanes: Array, low: Array, high: Array, criterion: Callable[[Mesh], MeshRefinement]
) -> tuple[Mesh, Array]:
    """Subdivide these lanes, each from its `low` to its `high`, until the criterion is met or the budget is spent.

    Return the mesh, and which of its pieces (pieces,) are still too rough.
    """
    span = curve.formula.span
    sampler = _PieceSampler(curve)
    mesh = _merge(sampler.sample(_first_pieces(curve, _LaneIntervals(lanes, low, high))))
    budget = MAX_ADDED_PIECES + np.bincount(mesh.lane, minlength=curve.lanes)
    for rounds_left in reversed(range(MAX_MESH_ROUNDS)):
        too_rough, matters = criterion(mesh)
        magnitude = np.maximum(-mesh.low, mesh.high)
        min_width = np.maximum(MIN_PIECE_WIDTH * magnitude, MIN_PIECE_WIDTH_AT_ZERO * span)
        is_divisible = matters & (mesh.width > min_width)
        has_any_value = np.isfinite(mesh.values).any(axis=1)
        holds_domain_edge = np.isnan(mesh.error) & (mesh.width > DOMAIN_EDGE_TOLERANCE * magnitude)
        is_rough = has_any_value & (too_rough | mesh.may_hide_feature | holds_domain_edge)
        holds_zero = np.isfinite(mesh.zeros).any(axis=1)
        is_cut = is_divisible & (is_rough | holds_zero)

        pieces_afterwards = np.bincount(mesh.lane, 1 + _CUTS_PER_PIECE * is_cut, minlength=curve.lanes)
        is_cut &= (pieces_afterwards <= budget)[mesh.lane]
        if not (rounds_left and is_cut.any()):
            break
        children = sampler.sample(_subdivide(mesh.take(is_cut), is_rough[is_cut], span))
        mesh = _merge([mesh.take(~is_cut), *children])
    return mesh, too_rough & is_divisible
