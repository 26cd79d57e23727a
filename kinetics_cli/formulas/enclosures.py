"""Bounds that a formula cannot leave while its inputs keep within theirs (Moore, Interval Analysis, 1966).

They may be wider than the true range, by an amount that shrinks with the inputs' own widths. Rounding is ignored.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import OPERATIONS, Node

_RISING = ("exp", "atan", "sinh", "tanh", "erf", "sign", "step", "min", "max", "+")
_RISING_FROM_ZERO = ("log", "log10", "sqrt")


class Enclosure(NamedTuple):
    low: Any
    high: Any


def _hull(*values: Any) -> Enclosure:
    """NaN, which is zero times infinity here, is passed over."""
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return Enclosure(low, high)


def _unbounded_where(condition: Any, bounds: Enclosure) -> Enclosure:
    return Enclosure(np.where(condition, -np.inf, bounds.low), np.where(condition, np.inf, bounds.high))


def _size(x: Enclosure) -> Enclosure:
    return Enclosure(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def _at_corners(kind: str, left: Enclosure, right: Enclosure) -> Enclosure:
    return _hull(*(OPERATIONS[kind](one, other) for one in left for other in right))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    odd = whole & (exponent.low % 2 == 1)
    size = _size(base)
    low = np.where(odd, base.low, np.where(whole, size.low, np.maximum(base.low, 0.0)))
    high = np.where(odd, base.high, np.where(whole, size.high, np.maximum(base.high, 0.0)))
    has_pole = (low < 0) & (high >= 0) & (exponent.low < 0)
    return _unbounded_where(has_pole, _at_corners("^", Enclosure(low, high), exponent))


def _passes(x: Enclosure, phase: float, period: float) -> Any:
    return np.floor((x.high - phase) / period) >= np.ceil((x.low - phase) / period)


def _wave(kind: str, x: Enclosure) -> Enclosure:
    crest = np.pi / 2 if kind == "sin" else 0.0
    ends = _hull(*map(OPERATIONS[kind], x))
    return Enclosure(
        np.where(_passes(x, crest + np.pi, 2 * np.pi), -1.0, ends.low),
        np.where(_passes(x, crest, 2 * np.pi), 1.0, ends.high),
    )


def _of_operation(kind: str, operands: Sequence[Enclosure]) -> Enclosure:
    first, last, function = operands[0], operands[-1], OPERATIONS[kind]
    if kind in _RISING:
        return Enclosure(function(*(each.low for each in operands)), function(*(each.high for each in operands)))
    if kind in _RISING_FROM_ZERO:
        return Enclosure(function(np.maximum(first.low, 0.0)), function(first.high))
    if kind == "negate":
        return Enclosure(-first.high, -first.low)
    if kind == "-":
        return Enclosure(first.low - last.high, first.high - last.low)
    if kind in ("abs", "cosh"):
        return Enclosure(*map(function, _size(first)))
    if kind in ("sin", "cos"):
        return _wave(kind, first)
    if kind == "tan":
        return _unbounded_where(_passes(first, np.pi / 2, np.pi), Enclosure(*map(function, first)))
    if kind == "^":
        return _power(first, last)
    corners = _at_corners(kind, first, last)
    return _unbounded_where((last.low <= 0) & (last.high >= 0), corners) if kind == "/" else corners


def enclosures(nodes: Sequence[Node], inputs: Mapping[Symbol, Enclosure]) -> dict[Node, Enclosure]:
    """Of every node. They must come after their operands, as `walk` gives them."""
    found: dict[Node, Enclosure] = {}
    for node in nodes:
        if node.kind == "number":
            found[node] = Enclosure(np.float64(node.value), np.float64(node.value))
        elif node.symbol:
            found[node] = inputs[node.symbol]
        elif node.kind == "*" and node.operands[0] is node.operands[1]:
            size = _size(found[node.operands[0]])
            found[node] = Enclosure(size.low * size.low, size.high * size.high)
        else:
            found[node] = _of_operation(node.kind, [found[operand] for operand in node.operands])
    return found
