"""The parts of a formula that give away where it has a kink, a jump, a pole or a narrow feature.

A formula can be flat at every point where it is sampled, and still hold a peak between two of them. Its parts cannot
hide as well. The argument of exp(-((x - c)/w)^2), for one, is large everywhere but at the peak.
"""

from collections.abc import Collection
from typing import NamedTuple

from kinetics_cli.core.groups import grouped
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, depending, shapes, walk

_ACTIVE_NEAR_ZERO = ("exp", "tanh", "erf", "atan", "sinh", "cosh")  # far from zero they are flat, or overflow
_ABRUPT = ("step", "abs", "min", "max")
_WITH_OWN_SHAPE = ("/", "sin", "cos", "tan")


class Landmarks(NamedTuple):
    switches: list[Node]  # switching functions: where one changes sign, the formula is not smooth. Inner ones are first
    singular: list[bool]  # for each switch, whether the formula may have no value at its zero, or beyond it
    abrupt: list[bool]  # for each switch, whether it is that of a step, abs, min or max
    arguments: list[Node]  # of functions that do all that they do while these are of the order of 1
    parts: list[Node]  # whose own features may cancel in the formula, as two steps do to make a window


def factors(node: Node) -> list[Node]:
    """A square touches zero and does not cross it, but its factors do."""
    found, waiting, seen = [], [node], set()
    while waiting:
        node = waiting.pop()
        if node in seen:
            continue
        seen.add(node)
        if node.kind in ("*", "/", "negate"):
            waiting += node.operands
        else:
            found.append(node)
    return found


def _switch_of(node: Node) -> Node | None:
    first, last = node.operands[0], node.operands[-1]
    if node.kind in ("min", "max"):
        return first - last
    if node.kind in ("step", "abs", "sqrt", "log", "log10", "^"):
        return first
    return last if node.kind == "/" else None


def _is_singular(node: Node) -> bool:
    """Of a node that has a switch."""
    exponent = node.operands[-1].value
    is_polynomial = node.kind == "^" and exponent >= 0 and exponent % 1 == 0
    return not (node.kind in _ABRUPT or is_polynomial)


def landmarks(root: Node, moving: Collection[Symbol]) -> Landmarks:
    """`moving` are the names that change along the curve."""
    changing = depending([root], moving)
    operations = [node for node in walk([root]) if node in changing and node.operands]
    owned = []  # each switch, with the node that has it
    for node in operations:
        if switch := _switch_of(node):
            owned += [(factor, node) for factor in factors(switch) if depending([factor], moving)]
    shape_of = shapes([switch for switch, _ in owned])
    alike = grouped(owned, lambda each: shape_of[each[0]]).values()
    return Landmarks(
        switches=[group[0][0] for group in alike],
        singular=[any(_is_singular(owner) for _, owner in group) for group in alike],
        abrupt=[any(owner.kind in _ABRUPT for _, owner in group) for group in alike],
        arguments=[node.operands[0] for node in operations if node.kind in _ACTIVE_NEAR_ZERO],
        parts=[node for node in operations if node.kind in _WITH_OWN_SHAPE and node.operands[-1] in changing],
    )
