"""Conditions, and formulas in pieces. A condition is a formula whose value is 1 where it holds, and 0 elsewhere.

Each comparison is made of `step`, so whatever follows a step follows a condition too. What need not be evaluated, such
as a piece that is not chosen or the second part of an `and` whose first is false, may have no value without harm.
"""

from collections.abc import Callable
from functools import reduce

from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply


def negated_part(condition: Node) -> Node | None:
    """Return the c of 1 - c, or None if the condition has another form."""
    if condition.kind == "-" and condition.operands[0].value == 1:
        return condition.operands[1]
    return None


def negation(condition: Node) -> Node:
    """Return the condition that holds where this one does not."""
    return negated_part(condition) or ONE - condition


def _both(first: Node, second: Node) -> Node:
    return first if second.value == 1 else apply("when", first, second)


def all_of(*conditions: Node) -> Node:
    """Return the condition that every one of these holds."""
    return reduce(_both, conditions, ONE)


def any_of(*conditions: Node) -> Node:
    """Return the condition that at least one of these holds."""
    return negation(all_of(*map(negation, conditions)))


def at_least(left: Node, right: Node) -> Node:
    return apply("step", left - right)


def at_most(left: Node, right: Node) -> Node:
    return at_least(right, left)


def less(left: Node, right: Node) -> Node:
    return negation(at_least(left, right))


def greater(left: Node, right: Node) -> Node:
    return negation(at_most(left, right))


def equal(left: Node, right: Node) -> Node:
    return all_of(at_least(left, right), at_most(left, right))


def unequal(left: Node, right: Node) -> Node:
    return negation(equal(left, right))


COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": less,
    "<=": at_most,
    "≤": at_most,
    ">": greater,
    ">=": at_least,
    "≥": at_least,
    "==": equal,
    "!=": unequal,
}


def piecewise(*arguments: Node) -> Node:
    """Take a value and its condition for each piece, and then the value that holds otherwise, which is else zero."""
    has_otherwise = len(arguments) % 2 == 1
    result = arguments[-1] if has_otherwise else ZERO
    pieces = list(zip(arguments[::2], arguments[1::2], strict=False))
    for value, condition in reversed(pieces):
        result = apply("when", condition, value) + apply("when", negation(condition), result)
    return result
