"""The parts of the rates that show a narrow feature in a concentration, such as the exponent of a Gaussian.

A rate can be flat wherever a step samples it, and still hold a peak between two samples. Its parts cannot hide as well,
so the kernel keeps each step short enough to follow them. Features in the time alone have `breakpoints.py`.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.landmarks import ACTIVE_NEAR_ZERO, distinct_factors
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, apply, dependent_nodes, structural_ids, walk
from kinetics_cli.kernels.arguments import Watch

MAX_GENTLE_POWER = 4  # a sum of powers up to this, as in a law of saturation, changes only over decades


class WatchedPart(NamedTuple):
    kind: Watch
    function: Node


def _is_steep(node: Node) -> bool:
    """Tell whether an operation can change by decades while the concentrations in it hardly do."""
    if node.kind == "^":
        return not abs(node.operands[1].value) <= MAX_GENTLE_POWER
    if node.kind == "+":
        return any(operand.value < 0 for operand in node.operands)
    return node.kind in ("-", "negate", "log", "log10")  # the logarithm of a ratio is a difference


def _candidates(formulas: Sequence[Node], unknowns: Collection[Symbol]) -> Iterator[WatchedPart]:
    moving = dependent_nodes(formulas, unknowns)
    steep: set[Node] = set()
    for node in walk(formulas):
        if node not in moving or not node.operands:
            continue
        if _is_steep(node) or not steep.isdisjoint(node.operands):
            steep.add(node)
        first = node.operands[0]
        last = node.operands[-1]
        if node.kind in ("sin", "cos", "tan"):
            yield WatchedPart(Watch.PHASE, first)
        elif node.kind in ACTIVE_NEAR_ZERO or (node.kind == "^" and last in moving):
            yield WatchedPart(Watch.ARGUMENT, last)
        elif node.kind == "/":
            yield from (WatchedPart(Watch.DIVISOR, factor) for factor in distinct_factors(last) if factor in steep)
        elif node.kind == "^" and _is_steep(node) and (first in steep or last.kind == "number"):
            yield WatchedPart(Watch.ARGUMENT, last * apply("log", apply("abs", first)))
        elif node.kind == "^" and first in steep and last.value < 0:
            yield WatchedPart(Watch.DIVISOR, first)


def parts_to_watch(formulas: Sequence[Node], unknowns: Collection[Symbol]) -> list[WatchedPart]:
    """Return each distinct part once. `unknowns` are the names, other than t, that change as the integration goes."""
    parts = list(_candidates(formulas, unknowns))
    shape_of = structural_ids([part.function for part in parts])
    return list({(part.kind, shape_of[part.function]): part for part in parts}.values())
