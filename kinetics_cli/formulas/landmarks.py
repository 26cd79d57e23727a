"""The parts of a formula that give away where it has a kink, a jump, a pole or a narrow feature.

A formula can be flat at every point where it is sampled, and still hold a peak between two of them. Its parts cannot
hide as well. The argument of exp(-((x - c)/w)^2), for one, is large everywhere but at the peak.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, depending, shapes, walk

_ACTIVE_NEAR_ZERO = ("exp", "tanh", "erf", "atan", "sinh", "cosh")  # far from zero they are flat, or overflow
_WITH_OWN_SHAPE = ("/", "sin", "cos", "tan")


class Landmarks(NamedTuple):
    switches: list[Node]  # switching functions: where one changes sign, the formula is not smooth. Inner ones are first
    singular: list[bool]  # for each switch, whether the formula may have no value at its zero, or beyond it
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


def _switches_of(node: Node) -> Iterator[tuple[Node, bool]]:
    """Each with whether it is singular."""
    first, last = node.operands[0], node.operands[-1]
    if node.kind in ("step", "abs"):
        yield first, False
    elif node.kind in ("min", "max"):
        yield first - last, False
    elif node.kind in ("sqrt", "log", "log10"):
        yield first, True
    elif node.kind == "^":
        is_polynomial = last.value >= 0 and last.value % 1 == 0
        yield first, not is_polynomial
    elif node.kind == "/":
        yield last, True


def landmarks(root: Node, moving: Collection[Symbol]) -> Landmarks:
    """`moving` are the names that change along the curve."""
    changing = depending([root], moving)
    operations = [node for node in walk([root]) if node in changing and node.operands]
    candidates = []
    for node in operations:
        for switch, is_singular in _switches_of(node):
            candidates += [(factor, is_singular) for factor in factors(switch)]
    roots = [switch for switch, _ in candidates]
    shape_of, changing_switches = shapes(roots), depending(roots, moving)
    switches: dict[int, Node] = {}
    singular: set[int] = set()
    for switch, is_singular in candidates:
        if switch in changing_switches:
            switches.setdefault(shape_of[switch], switch)
            if is_singular:
                singular.add(shape_of[switch])
    return Landmarks(
        switches=list(switches.values()),
        singular=[shape in singular for shape in switches],
        arguments=[node.operands[0] for node in operations if node.kind in _ACTIVE_NEAR_ZERO],
        parts=[node for node in operations if node.kind in _WITH_OWN_SHAPE and node.operands[-1] in changing],
    )
