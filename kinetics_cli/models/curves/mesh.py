"""Adaptive subdivision: cut a curve into pieces, until a polynomial follows it on each.

A piece is cut where a switching function changes sign. It is also cut for as long as the curve is too rough on it for
the reading in hand, or anything that the curve is made of is too rough to rule out a feature between the nodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array, spans
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.curve import Curve

DATA_EDGES = 7  # points of the data at which the first pieces end, so that they are as crowded as the data are
OUTER_EDGES = 4.0 ** np.arange(1, 40) - 1  # spans beyond the data: each of the first pieces is four times the last
MAX_PIECES = 20_000  # added in one lane: enough for some thousands of oscillations
MAX_ROUNDS = 60  # a round narrows a piece at least sixfold, so no sound curve needs half as many

EVENT_MARGIN = 8 * EPSILON  # of its place: the pieces stop so far short of an event, whose time has been rounded
ZERO_MARGIN = 1e-13  # of its place and of the piece's width: the same for the zero of a switch, which is interpolated
MIN_WIDTH = 64 * EPSILON  # of its place: a narrower piece has no room for distinct nodes
MIN_WIDTH_AT_ZERO = 1e-24  # of the span: what 1/sqrt(x) has within this is below the precision of an area
MIN_WIDTH_UNDEFINED = 1e-6  # of its place: the edge of a domain that no switch shows is found so closely
PLACE_ROUNDING = 30 * EPSILON  # of the place, times the mean slope: the error that the rounding of the nodes makes

# An indicator has only to bring the nodes onto each feature, so it is followed far less closely than the curve.
INDICATOR_TOLERANCE = 1e-4  # of its size on the piece
INDICATOR_FLOOR = 1e-6  # of its size on the whole curve
STATE_FLOOR = 1e-3  # times the model's accuracy, of the largest concentration: a smaller one is only error
SWITCH_FLOOR = 1e-13  # of its size on the whole curve: a smaller switch has no sign to speak of

# Where a rough piece is cut, as shares of it: evenly, or crowding toward the end at which the trouble lies.
EVENLY, TOWARD_LOW, TOWARD_HIGH = range(3)
_GRADED = 4.0 ** np.arange(-5, 0)
_CUTS = np.array([np.arange(1, 6) / 6, _GRADED, 1 - _GRADED[::-1]])
END_DOMINANCE = 1.5  # the trouble lies at an end if the error there is so many times that at any other node


class Mesh(NamedTuple):
    """The pieces of all lanes, by lane and then by place."""

    lane: Array  # (pieces,)
    low: Array
    high: Array
    values: Array  # (pieces, nodes)
    error: Array  # (pieces,): of the interpolant; NaN if the curve lacks a value at some node
    negative: Array  # (pieces, nodes, switches): whether each switch is
    zeros: Array  # (pieces, switches): the share at which each first changes sign, or NaN
    may_hide: Array  # (pieces,): an indicator is too rough to rule out a feature
    grading: Array  # (pieces,): how the piece is best cut

    @property
    def width(self) -> Array:
        width: Array = self.high - self.low
        return width

    @property
    def places(self) -> Array:
        """(pieces, nodes)."""
        return _nodes(self.low, self.high)

    def place_of(self, piece: Array, share: Array) -> Array:
        return np.where(share == 1, self.high[piece], self.low[piece] + self.width[piece] * share)

    def take(self, chosen: Array) -> "Mesh":
        return Mesh(*(array[chosen] for array in self))


class Demand(NamedTuple):
    """What a reading asks of the pieces. Both are (pieces,)."""

    too_rough: Array  # the curve must be followed more closely here
    matters: "Array | bool" = True  # a feature that is hidden here could change the reading


def greatest(lane: Array, values: Array, lanes: int, initial: float = 0.0) -> Array:
    """(lanes, ...): of the finite values (n, ...) in each lane."""
    found = np.full((lanes, *values.shape[1:]), initial)
    np.maximum.at(found, lane, np.where(np.isfinite(values), values, initial))
    return found


def first_where(lane: Array, condition: Array, lanes: int) -> Array:
    """(lanes,): the index of each lane's first entry that meets the condition, or else the number of entries."""
    found = np.full(lanes, len(lane))
    index = np.flatnonzero(condition)
    np.minimum.at(found, lane[index], index)
    return found


def last_where(lane: Array, condition: Array, lanes: int) -> Array:
    """(lanes,): the index of each lane's last entry that meets the condition, or -1 if none does."""
    found = np.full(lanes, -1)
    index = np.flatnonzero(condition)
    np.maximum.at(found, lane[index], index)
    return found


def _nodes(low: Array, high: Array) -> Array:
    places: Array = low[:, None] + (high - low)[:, None] * chebyshev.NODES
    places[:, -1] = high
    return places


def _between_cuts(low: Array, high: Array, owner: Array, cut: Array, margin: Array) -> tuple[Array, Array, Array]:
    """What is left of the spans (n,) when each is cut at its own places: the span that each came from, and its ends."""
    count = len(low)
    inside = (cut >= low[owner]) & (cut <= high[owner])
    owner, cut, margin = owner[inside], cut[inside], margin[inside]
    owners = np.concatenate([np.arange(count), owner])
    lows = np.concatenate([low, np.minimum(cut + margin, high[owner])])
    highs = np.concatenate([high, cut - margin])
    lows, highs = lows[np.lexsort((lows, owners))], highs[np.lexsort((highs, owners))]
    owners = np.sort(owners)
    # A piece of no width is kept only at the end of a span, where it holds the value after a jump.
    is_last = np.diff(owners, append=count) > 0
    kept = (lows < highs) | is_last
    return owners[kept], lows[kept], highs[kept]


def _grading(errors: Array) -> Array:
    """From the local errors (pieces, odd nodes)."""
    toward_low = errors[:, 0] > END_DOMINANCE * errors[:, 1:].max(axis=1)
    toward_high = errors[:, -1] > END_DOMINANCE * errors[:, :-1].max(axis=1)
    return np.select([toward_low, toward_high], [TOWARD_LOW, TOWARD_HIGH], EVENLY)


class _Subdivision:
    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._sizes = np.zeros((curve.lanes, 1))  # (lanes, indicators): the greatest that each has been so far

    def _indicator_tolerance(self, lane: Array, indicators: Array) -> Array:
        """(pieces, indicators)."""
        formula = self._curve.formula
        own_size = np.abs(indicators).max(axis=2)
        self._sizes = np.maximum(self._sizes, greatest(lane, own_size, self._curve.lanes))
        floor = INDICATOR_FLOOR * self._sizes
        if states := len(formula.watched_states):
            floor[:, -states:] += STATE_FLOOR * formula.accuracy * self._sizes[:, -states:].max(axis=1, keepdims=True)
        tolerance: Array = INDICATOR_TOLERANCE * own_size + floor[lane]
        return tolerance

    def _sampled(self, lane: Array, low: Array, high: Array) -> Mesh:
        check_time()
        values, switches, indicators = self._curve.sampled(lane, _nodes(low, high))
        together = np.concatenate([values[:, None], indicators], axis=1)
        rounding = np.fmin(PLACE_ROUNDING * np.maximum(-low, high) / (high - low), 1.0)
        errors = chebyshev.truncation_error(together) - rounding[:, None] * np.ptp(together, axis=2)
        errors = np.maximum(errors, 0.0)
        excess = errors[:, 1:] / self._indicator_tolerance(lane, indicators)
        # The cuts follow the roughest indicator, or the curve itself if none is too rough.
        roughest = np.column_stack([np.ones(len(lane)), np.nan_to_num(excess)]).argmax(axis=1)
        local_errors = chebyshev.local_errors(together[np.arange(len(lane)), roughest])
        least_sizes = SWITCH_FLOOR * self._sizes[lane, : switches.shape[1]]
        zeros = chebyshev.first_zeros(switches.reshape(-1, switches.shape[2]), least_sizes.ravel())
        return Mesh(
            lane=lane,
            low=low,
            high=high,
            values=values,
            error=np.where(np.isfinite(values).all(axis=1), errors[:, 0], np.nan),
            negative=(switches < 0).swapaxes(1, 2),
            zeros=zeros.reshape(switches.shape[:2]),
            may_hide=roughest > 0,
            grading=_grading(local_errors),
        )

    def pieces(self, lane: Array, low: Array, high: Array) -> list[Mesh]:
        at_once = self._curve.places_at_once(with_gradient=False) // len(chebyshev.NODES)
        return [self._sampled(lane[span], low[span], high[span]) for span in spans(len(lane), at_once)]


def _first_pieces(curve: Curve, lanes: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    data, span = curve.formula.data, curve.formula.span
    of_data = data[np.linspace(0, len(data) - 1, DATA_EDGES).round().astype(int)]
    common = np.concatenate([[0.0], of_data, data[0] - span * OUTER_EDGES, data[-1] + span * OUTER_EDGES])
    edges = np.hstack([np.tile(common, (len(lanes), 1)), curve.corners(lanes, high)])
    edges[(edges <= low[:, None]) | (edges >= high[:, None])] = np.nan
    events = curve.events.place[lanes]
    cuts = np.hstack([edges, events])
    margins = np.hstack([np.zeros(edges.shape), EVENT_MARGIN * np.abs(events)])
    owner = np.repeat(np.arange(len(lanes)), cuts.shape[1])
    owner, low, high = _between_cuts(low, high, owner, cuts.ravel(), margins.ravel())
    return lanes[owner], low, high


def _children(mesh: Mesh, is_rough: Array, span: float) -> tuple[Array, Array, Array]:
    """Where only the curve is rough, and a switch changes sign, that is the likely cause and the only cut."""
    piece, switch = np.nonzero(np.isfinite(mesh.zeros))
    zeros = mesh.place_of(piece, mesh.zeros[piece, switch])
    margins = np.maximum(ZERO_MARGIN * (np.abs(zeros) + mesh.width[piece]), MIN_WIDTH_AT_ZERO * span)
    rough = np.flatnonzero(is_rough & (mesh.may_hide | np.isnan(mesh.zeros).all(axis=1)))
    cuts = mesh.place_of(rough[:, None], _CUTS[mesh.grading[rough]]).ravel()
    owner, low, high = _between_cuts(
        mesh.low,
        mesh.high,
        np.concatenate([piece, np.repeat(rough, _CUTS.shape[1])]),
        np.concatenate([zeros, cuts]),
        np.concatenate([margins, np.zeros(len(cuts))]),
    )
    return mesh.lane[owner], low, high


def _joined(meshes: list[Mesh]) -> Mesh:
    mesh = Mesh(*(np.concatenate(arrays) for arrays in zip(*meshes, strict=True)))
    return mesh.take(np.lexsort((mesh.high, mesh.low, mesh.lane)))


def resolved(
    curve: Curve, lanes: Array, low: Array, high: Array, demand: Callable[[Mesh], Demand]
) -> tuple[Mesh, Array]:
    """The mesh of these lanes, each from its `low` to its `high`; and which pieces (pieces,) are still too rough."""
    subdivision, span = _Subdivision(curve), curve.formula.span
    mesh = _joined(subdivision.pieces(*_first_pieces(curve, lanes, low, high)))
    budget = MAX_PIECES + np.bincount(mesh.lane, minlength=curve.lanes)
    for rounds_left in reversed(range(MAX_ROUNDS)):
        too_rough, matters = demand(mesh)
        size = np.maximum(-mesh.low, mesh.high)
        is_divisible = matters & (mesh.width > np.maximum(MIN_WIDTH * size, MIN_WIDTH_AT_ZERO * span))
        is_defined = np.isfinite(mesh.values).any(axis=1)
        holds_edge = np.isnan(mesh.error) & (mesh.width > MIN_WIDTH_UNDEFINED * size)
        is_rough = is_defined & (too_rough | mesh.may_hide | holds_edge)
        chosen = is_divisible & (is_rough | np.isfinite(mesh.zeros).any(axis=1))
        counts = np.bincount(mesh.lane, 1 + _CUTS.shape[1] * chosen, minlength=curve.lanes)
        chosen &= (counts <= budget)[mesh.lane]
        if not (rounds_left and chosen.any()):
            break
        children = subdivision.pieces(*_children(mesh.take(chosen), is_rough[chosen], span))
        mesh = _joined([mesh.take(~chosen), *children])
    return mesh, too_rough & is_divisible
