"""Breakpoints by interval arithmetic: the times at which an integrator must stop, so that it steps over nothing.

An integrator sees the rates only where it samples them, and a short dose can fall between two samples. So the parts of
the formulas that depend on t alone are bounded over pieces of the time, and a piece is cut up for as long as any part
could do much within it. There is a breakpoint wherever one has moved by a fair share of its range, and at every kink.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array
from kinetics_cli.formulas.enclosures import Enclosure, enclose_nodes
from kinetics_cli.formulas.landmarks import distinct_factors
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import TIME, Symbol
from kinetics_cli.formulas.tree import ONE, Node, apply, dependent_nodes, symbols_in, walk
from kinetics_cli.kernels.thresholds import MAX_FOLLOWED_EXPONENT

PIECES_PER_CUT = 16  # a piece is cut into so many at once, since a NumPy call costs more than its arithmetic
MAX_HIDDEN_CHANGE = 0.2  # of its range: a part that cannot move by more within a piece hides nothing there
CHANGE_PER_BREAKPOINT = 0.4  # of its range: under a half, so that a breakpoint falls on every edge, however sharp
MIN_PART_RANGE = 0.05  # of its size: the least range that is credited to a part, or its rounding would be chased
TIME_RESOLUTION = 8 * EPSILON  # of the time: no shorter piece can be cut
TIME_RESOLUTION_AT_ZERO = 1e-30  # of the whole span
MIN_BREAKPOINT_GAP = 1e-12  # of the time: breakpoints that are closer than this serve as one
MAX_TIME_PIECES = 1 << 19  # for one lane
MAX_BREAKPOINTS = 20_000  # some minutes of integration, for every trial
MAX_CACHED_LANES = 1000  # of breakpoints, which trials with a fitted pulse would otherwise pile up


class TimeSpan(NamedTuple):
    """From when to when each lane is integrated."""

    start: Array  # (lanes,)
    end: Array  # (lanes,)


class Breakpoints(NamedTuple):
    """Each lane's breakpoints ascend, and end in infinity. A jump in the rates lies between `before` and `after`."""

    before: Array  # (lanes, K)
    after: Array  # (lanes, K)
    unresolved: Array  # (lanes,): something is too narrow, or too frequent, to be followed

    def with_kinks(self, times: Array, span: TimeSpan) -> "Breakpoints":
        """Add breakpoints (lanes, K) at which there is no jump. One that is all but at another is left out."""
        is_after_start = times > span.start[:, None] * (1 + MIN_BREAKPOINT_GAP)
        is_before_end = times < span.end[:, None] * (1 - MIN_BREAKPOINT_GAP)
        times = np.where(is_after_start & is_before_end, times, np.inf)
        before = np.hstack([self.before, times])
        after = np.hstack([self.after, times])
        order = np.argsort(before, axis=1, kind="stable")
        before = np.take_along_axis(before, order, axis=1)
        after = np.take_along_axis(after, order, axis=1)

        is_close = np.pad(before[:, 1:] <= after[:, :-1] * (1 + MIN_BREAKPOINT_GAP), [(0, 0), (1, 1)])
        is_close_to_previous = is_close[:, :-1]
        is_close_to_next = is_close[:, 1:]
        is_new = order >= self.before.shape[1]
        next_is_old = ~np.roll(is_new, -1, axis=1)
        dropped = is_new & (is_close_to_previous | (is_close_to_next & next_is_old))
        before = np.sort(np.where(dropped, np.inf, before), axis=1)
        after = np.sort(np.where(dropped, np.inf, after), axis=1)
        return Breakpoints(before, after, self.unresolved)


class _LaneBreakpoints(NamedTuple):
    before: Array  # (K,), all finite
    after: Array  # (K,)
    unresolved: bool


class _TimePieces(NamedTuple):
    """Intervals of one lane's time, with what the parts and the switching functions do on each."""

    start: Array  # (pieces,)
    end: Array
    at_start: Array  # (pieces, parts + switching functions)
    at_end: Array
    width: Array  # (pieces, parts): of the enclosure

    def take(self, chosen: Array) -> "_TimePieces":
        return _TimePieces._make(array[chosen] for array in self)

    def concatenate(self, other: "_TimePieces") -> "_TimePieces":
        return _TimePieces._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    @property
    def part_count(self) -> int:
        return int(self.width.shape[1])

    def ranges(self) -> Array:
        """Return the range (parts,) of each part over all the pieces, as far as the samples show it."""
        values = np.concatenate([self.at_start, self.at_end])[:, : self.part_count]
        is_finite = np.isfinite(values)
        low = values.min(axis=0, where=is_finite, initial=np.inf)
        high = values.max(axis=0, where=is_finite, initial=-np.inf)
        ranges: Array = np.fmax(high - low, MIN_PART_RANGE * np.fmax(high, -low))
        return ranges

    def changes(self) -> Array:
        """Return the change (pieces, parts) in each part between the ends of each piece."""
        changes: Array = (self.at_end - self.at_start)[:, : self.part_count]
        return changes

    def has_sign_change(self) -> Array:
        """Return, for each piece, whether any switching function leaves the side of zero that it starts on."""
        first = np.sign(self.at_start[:, self.part_count :])
        last = np.sign(self.at_end[:, self.part_count :])
        changes: Array = ((first != 0) & (first * last <= 0)).any(axis=1)
        return changes

    def has_spike(self, allowed: Array) -> bool:
        """Return whether a part goes there and back too fast to be cut up. Only a plain jump or a pole may be so fast.

        The pieces must be in order. `allowed` (parts,) is the width of an enclosure that hides nothing.
        """
        is_abrupt = np.isfinite(self.width) & (self.width > allowed + MIN_PART_RANGE)
        changes = np.where(is_abrupt, self.changes(), 0.0)
        returns_within_piece = is_abrupt & (self.width > 2 * np.abs(changes))
        return bool(returns_within_piece.any() or (changes[1:] * changes[:-1] < 0).any())


def _parts_to_bound(node: Node, of_time_alone: Collection[Node]) -> list[Node]:
    """Return what must be bounded for this node's sake. Sums and products have no feature that their terms lack."""
    if node.kind in ("+", "-", "*", "negate", "when"):
        return []
    if node.kind == "/":
        divisor = node.operands[-1]
        return [ONE / divisor] if divisor in of_time_alone else []
    if node.kind == "exp":
        bounded_below = apply("max", node.operands[0], -MAX_FOLLOWED_EXPONENT)
        return [node, apply("min", bounded_below, MAX_FOLLOWED_EXPONENT)]
    return [node]


def _switching_functions(node: Node) -> list[Node]:
    """Return what passes through zero where this node has a kink, or is at the centre of a feature."""
    if node.kind in ("min", "max"):
        return [node.operands[0] - node.operands[-1]]
    if node.kind in ("abs", "^", "sqrt", "exp", "step"):
        return distinct_factors(node.operands[0])
    return []


def _mixed_switching_functions(formulas: Sequence[Node], of_time_alone: Collection[Node]) -> list[Node]:
    """Return the factors in t alone of whatever mixes t with a concentration, as exp(-((t - 5)/A)^2) does.

    Their zeros are all that can be known of such a formula before it is integrated.
    """
    functions = []
    for node in walk(formulas):
        if node in of_time_alone or node.kind in ("+", "-", "negate"):
            continue
        for operand in node.operands:
            if operand in of_time_alone:
                functions += distinct_factors(operand)
    return functions


class BreakpointFinder:
    """Finds the breakpoints of any formulas, by subdividing the time.

    `unknowns` are the names, other than t, that change as the integration goes.
    """

    min_steps = 32  # over a span, for what t does together with a concentration, which no bound here can see

    def __init__(self, formulas: Sequence[Node], unknowns: Collection[Symbol]) -> None:
        of_time_alone = dependent_nodes(formulas, {TIME}) - dependent_nodes(formulas, unknowns)
        self.parts: list[Node] = []
        switching: list[Node] = []
        for node in walk(formulas):
            if node in of_time_alone and node.operands:
                self.parts += _parts_to_bound(node, of_time_alone)
                switching += _switching_functions(node)
        switching += _mixed_switching_functions(formulas, of_time_alone)

        functions = self.parts + switching
        self.names = [name for name in symbols_in(*functions) if name != TIME]  # of the constants that it needs
        self._function_count = len(functions)
        self._program = FormulaProgram(functions)
        self._nodes_of_parts = list(walk(self.parts))
        self._cache: dict[bytes, _LaneBreakpoints] = {}

    def find(self, constants: Array, span: TimeSpan) -> Breakpoints:
        """Return the breakpoints within the span, for the `constants` (lanes, names).

        Unless one of those is fitted, the lanes are alike and share the work.
        """
        lanes = len(constants)
        if len(self._cache) > lanes + MAX_CACHED_LANES:
            self._cache.clear()
        by_lane = []
        for row in np.column_stack([constants, span.start, span.end]):
            key = row.tobytes()
            if key not in self._cache:
                *values, start, end = row
                self._cache[key] = self._find_in_lane(dict(zip(self.names, values, strict=True)), start, end)
            by_lane.append(self._cache[key])

        longest = max((len(each.before) for each in by_lane), default=0)
        before, after = np.full((2, lanes, longest + 1), np.inf)
        for lane, each in enumerate(by_lane):
            count = len(each.before)
            before[lane, :count] = each.before
            after[lane, :count] = each.after
        return Breakpoints(before, after, np.array([each.unresolved for each in by_lane], bool))

    def _find_in_lane(self, constants: Mapping[Symbol, Array], start: float, end: float) -> _LaneBreakpoints:
        pieces, is_resolved = self._partition(constants, start, end)
        relative_changes = np.abs(pieces.changes()) / pieces.ranges()
        largest_change = np.nan_to_num(relative_changes, posinf=0.0).max(axis=1, initial=0.0)
        count_so_far = np.cumsum(largest_change) // CHANGE_PER_BREAKPOINT
        ends_in_breakpoint = (np.diff(count_so_far, prepend=0) > 0) | pieces.has_sign_change()

        # A kink or jump is located to within rounding, so its breakpoint is set clear of it on both sides.
        first = pieces.start[ends_in_breakpoint]
        last = pieces.end[ends_in_breakpoint]
        margin = np.maximum(TIME_RESOLUTION * last, TIME_RESOLUTION_AT_ZERO * end)
        is_sharp = last - first <= margin
        before = np.where(is_sharp, first - margin, last)
        after = np.where(is_sharp, last + margin, last)

        is_inside = (before > start + margin) & (after < end - margin)
        before = before[is_inside]
        after = after[is_inside]
        margin = margin[is_inside]

        # Breakpoints that touch are merged.
        is_separate = before > np.append(-np.inf, after[:-1]) + margin
        before = before[is_separate]
        after = after[np.roll(is_separate, -1)]
        return _LaneBreakpoints(before, after, unresolved=not is_resolved or len(before) > MAX_BREAKPOINTS)

    def _partition(self, constants: Mapping[Symbol, Array], start: float, end: float) -> tuple[_TimePieces, bool]:
        """Cut the span into pieces that hide nothing. Return them in order, and whether that could be done."""
        pieces = self._cut(constants, np.array([start]), np.array([end]))
        is_bounded = np.ones(len(self.parts), bool)
        while True:
            check_time()
            allowed = np.where(is_bounded, MAX_HIDDEN_CHANGE * pieces.ranges(), np.inf)
            shortest = np.maximum(TIME_RESOLUTION * pieces.end, TIME_RESOLUTION_AT_ZERO * end)
            is_divisible = pieces.end - pieces.start > shortest
            is_wide = (pieces.width > allowed) & is_divisible[:, None]
            needs_cut = is_wide.any(axis=1) | (pieces.has_sign_change() & is_divisible)
            if len(needs_cut) + PIECES_PER_CUT * needs_cut.sum() > MAX_TIME_PIECES:
                # The bounds on a small difference of large terms never close, so its samples must speak for it.
                is_loose = is_wide & (MAX_HIDDEN_CHANGE * pieces.width > np.abs(pieces.changes()))
                if not is_loose.any():
                    break
                is_bounded[is_loose.sum(axis=0).argmax()] = False
                continue
            if not needs_cut.any():
                break
            children = self._cut(constants, pieces.start[needs_cut], pieces.end[needs_cut])
            pieces = pieces.take(~needs_cut).concatenate(children)
        pieces = pieces.take(np.argsort(pieces.start))
        return pieces, not (needs_cut.any() or pieces.has_spike(allowed))

    def _cut(self, constants: Mapping[Symbol, Array], start: Array, end: Array) -> _TimePieces:
        """Cut each of these intervals evenly. Sample every function at the cuts, and bound every part between them."""
        edges = start[:, None] + (end - start)[:, None] * (np.arange(PIECES_PER_CUT + 1) / PIECES_PER_CUT)
        edges[:, -1] = end
        values = np.empty((*edges.shape, self._function_count))
        for index, value in enumerate(self._program.run({**constants, TIME: edges})):
            values[..., index] = value

        start = edges[:, :-1].ravel()
        end = edges[:, 1:].ravel()
        inputs = {name: Enclosure(value, value) for name, value in constants.items()}
        inputs[TIME] = Enclosure(start, end)
        bounds = enclose_nodes(self._nodes_of_parts, inputs)
        width = np.empty((len(start), len(self.parts)))
        for index, part in enumerate(self.parts):
            width[:, index] = bounds[part].high - bounds[part].low

        at_start = values[:, :-1].reshape(len(start), self._function_count)
        at_end = values[:, 1:].reshape(len(start), self._function_count)
        return _TimePieces(start, end, at_start, at_end, width).take(end > start)
