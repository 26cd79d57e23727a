"""Interval arithmetic (Moore, Interval Analysis, 1966): bounds on a formula, given bounds on its inputs.

They may be wider than the true range, by an amount that shrinks with the inputs' own widths. Rounding is ignored.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.formulas.operations import OPERATIONS
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node

# These rise with every argument.
_INCREASING = ("exp", "atan", "sinh", "tanh", "asinh", "erf", "sign", "step", "floor", "min", "max", "+")
# These are monotonic between two bounds, and have no value beyond them.
_DOMAINS = {
    "log": (0.0, np.inf),
    "log10": (0.0, np.inf),
    "sqrt": (0.0, np.inf),
    "factorial": (0.0, np.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
    "atanh": (-1.0, 1.0),
    "acosh": (1.0, np.inf),
}


class Enclosure(NamedTuple):
    """An interval, or an array of them."""

    low: Any
    high: Any


def _hull(*values: Any) -> Enclosure:
    """Return the least interval that holds these values. NaN, which is zero times infinity here, is passed over."""
    low = values[0]
    high = values[0]
    for value in values[1:]:
        low = np.fmin(low, value)
        high = np.fmax(high, value)
    return Enclosure(low, high)


def _unbounded_where(condition: Any, bounds: Enclosure) -> Enclosure:
    return Enclosure(np.where(condition, -np.inf, bounds.low), np.where(condition, np.inf, bounds.high))


def _absolute(x: Enclosure) -> Enclosure:
    """Enclose |x|."""
    low = np.maximum(np.maximum(x.low, -x.high), 0.0)
    high = np.maximum(-x.low, x.high)
    return Enclosure(low, high)


def _hull_of_corners(kind: str, left: Enclosure, right: Enclosure) -> Enclosure:
    """Enclose a binary operation that is monotonic in each operand."""
    function = OPERATIONS[kind]
    return _hull(
        function(left.low, right.low),
        function(left.low, right.high),
        function(left.high, right.low),
        function(left.high, right.high),
    )


def _enclose_power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """Enclose a power. An odd one sees the base itself, an even one its size, and any other its positive part."""
    is_whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    is_odd = is_whole & (exponent.low % 2 == 1)
    size = _absolute(base)
    low = np.where(is_whole, size.low, np.maximum(base.low, 0.0))
    high = np.where(is_whole, size.high, np.maximum(base.high, 0.0))
    low = np.where(is_odd, base.low, low)
    high = np.where(is_odd, base.high, high)
    has_pole = (low < 0) & (high >= 0) & (exponent.low < 0)
    return _unbounded_where(has_pole, _hull_of_corners("^", Enclosure(low, high), exponent))


def _contains_phase(x: Enclosure, phase: float, period: float) -> Any:
    """Return whether an interval holds the phase plus some whole number of periods."""
    return np.floor((x.high - phase) / period) >= np.ceil((x.low - phase) / period)


def _enclose_sinusoid(kind: str, x: Enclosure) -> Enclosure:
    """Enclose a sine or a cosine."""
    function = OPERATIONS[kind]
    ends = _hull(function(x.low), function(x.high))
    crest = np.pi / 2 if kind == "sin" else 0.0
    has_trough = _contains_phase(x, crest + np.pi, 2 * np.pi)
    has_crest = _contains_phase(x, crest, 2 * np.pi)
    return Enclosure(np.where(has_trough, -1.0, ends.low), np.where(has_crest, 1.0, ends.high))


def _enclose_operation(kind: str, operands: Sequence[Enclosure]) -> Enclosure:
    """Enclose any operation, given the enclosures of its operands."""
    function = OPERATIONS[kind]
    left = operands[0]
    right = operands[-1]
    if kind in _INCREASING:
        lows, highs = zip(*operands, strict=True)
        return Enclosure(function(*lows), function(*highs))
    if kind in _DOMAINS:
        least, most = _DOMAINS[kind]
        at_low = function(np.maximum(left.low, least))
        at_high = function(np.minimum(left.high, most))
        return Enclosure(at_high, at_low) if kind == "acos" else Enclosure(at_low, at_high)
    if kind == "negate":
        return Enclosure(-left.high, -left.low)
    if kind == "-":
        return Enclosure(left.low - right.high, left.high - right.low)
    if kind in ("abs", "cosh"):
        size = _absolute(left)
        return Enclosure(function(size.low), function(size.high))
    if kind in ("sin", "cos"):
        return _enclose_sinusoid(kind, left)
    if kind == "tan":
        has_pole = _contains_phase(left, np.pi / 2, np.pi)
        return _unbounded_where(has_pole, Enclosure(function(left.low), function(left.high)))
    if kind == "^":
        return _enclose_power(left, right)
    corners = _hull_of_corners(kind, left, right)
    if kind == "/":
        has_pole = (right.low <= 0) & (right.high >= 0)
        return _unbounded_where(has_pole, corners)
    return corners


def enclose_nodes(nodes: Sequence[Node], inputs: Mapping[Symbol, Enclosure]) -> dict[Node, Enclosure]:
    """Return an enclosure of every node. The nodes must come after their operands, as `walk` gives them."""
    bounds: dict[Node, Enclosure] = {}
    for node in nodes:
        if node.kind == "number":
            value = np.float64(node.value)
            bounds[node] = Enclosure(value, value)
        elif node.symbol:
            bounds[node] = inputs[node.symbol]
        elif node.kind == "*" and node.operands[0] is node.operands[1]:  # a square is never negative
            size = _absolute(bounds[node.operands[0]])
            bounds[node] = Enclosure(size.low * size.low, size.high * size.high)
        else:
            bounds[node] = _enclose_operation(node.kind, [bounds[operand] for operand in node.operands])
    return bounds
