"""Switching functions, and other parts of a formula that show where it has a kink, a jump, a pole or a narrow feature.

A formula can be flat at every point where it is sampled, and still hold a peak between two of them. Its parts cannot
hide as well. The argument of exp(-((x - c)/w)^2), for one, is large everywhere but at the peak.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from kinetics_cli.formulas.operations import NONSMOOTH_FUNCTIONS
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, apply, dependent_nodes, structural_ids, walk

ACTIVE_NEAR_ZERO = ("exp", "tanh", "erf", "atan", "sinh", "cosh")  # far from zero they are flat, or overflow
_WITH_OWN_SHAPE = ("/", "sin", "cos", "tan")  # these can have peaks or poles where their operands have none


class Landmarks(NamedTuple):
    """The parts of a formula to watch along a curve."""

    switches: list[Node]  # switching functions: where one changes sign, the formula is not smooth. Inner ones are first
    singular: list[bool]  # for each switch, whether the formula may have no value at its zero, or beyond it
    abrupt: list[bool]  # for each switch, whether it is that of a step, abs, min or max
    arguments: list[Node]  # of functions that do all that they do while these are of the order of 1
    parts: list[Node]  # whose own features may cancel in the formula, as two steps do to make a window


def distinct_factors(node: Node) -> list[Node]:
    """Return the distinct factors and divisors of a product. A square only touches zero, but its factors cross it."""
    result = []
    seen = set()
    pending = [node]
    while pending:
        part = pending.pop()
        if part in seen:
            continue
        seen.add(part)
        if part.kind in ("*", "/", "negate"):
            pending += part.operands
        else:
            result.append(part)
    return result


def switching_function(node: Node) -> Node | None:
    """Return the formula at whose zero this operation may not be smooth, or None if it is smooth everywhere."""
    left = node.operands[0]
    right = node.operands[-1]
    if node.kind in ("min", "max"):
        return left - right
    if node.kind in ("step", "abs", "sqrt", "log", "log10", "^"):
        return left
    if node.kind == "floor":
        return apply("sin", left * math.pi)
    if node.kind == "/":
        return right
    return None


def _is_singular(node: Node) -> bool:
    """Return whether an operation may have no value at the zero of its switching function, or beyond it."""
    exponent = node.operands[-1].value
    is_polynomial = node.kind == "^" and exponent >= 0 and exponent % 1 == 0
    return not (node.kind in NONSMOOTH_FUNCTIONS or is_polynomial)


def find_landmarks(root: Node, moving: Collection[Symbol]) -> Landmarks:
    """Find the landmarks of a formula. The `moving` symbols are those that change along the curve."""
    varying = dependent_nodes([root], moving)
    switches = []
    owners = []  # the operation that each switch belongs to
    arguments = []
    parts = []
    for node in walk([root]):
        if node not in varying or not node.operands:
            continue
        switch = switching_function(node)
        if switch is not None:
            for factor in distinct_factors(switch):
                if dependent_nodes([factor], moving):
                    switches.append(factor)
                    owners.append(node)
        if node.kind in ACTIVE_NEAR_ZERO:
            arguments.append(node.operands[0])
        if node.kind in _WITH_OWN_SHAPE and node.operands[-1] in varying:
            parts.append(node)

    # Switches that are the same formula count as one.
    identity_of = structural_ids(switches)
    distinct: dict[int, Node] = {}
    singular = set()
    abrupt = set()
    for switch, owner in zip(switches, owners, strict=True):
        identity = identity_of[switch]
        distinct.setdefault(identity, switch)
        if _is_singular(owner):
            singular.add(identity)
        if owner.kind in NONSMOOTH_FUNCTIONS:
            abrupt.add(identity)
    return Landmarks(
        switches=list(distinct.values()),
        singular=[identity in singular for identity in distinct],
        abrupt=[identity in abrupt for identity in distinct],
        arguments=arguments,
        parts=parts,
    )
