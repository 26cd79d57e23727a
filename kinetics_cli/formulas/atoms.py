"""A function of time as a sum of steady factors times atoms, so that the factors can stay outside a convolution."""

from collections.abc import Collection
from typing import NamedTuple

from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.symbols import TIME, Symbol
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, depending, substituted, symbols_in, walk

MOST_TERMS = 100  # a product of sums that would have more is left as it is


class Term(NamedTuple):
    """factor * exp(rate t) * rest."""

    factor: Node
    rate: Node = ZERO
    rest: Node = ONE

    def times(self, other: "Term") -> "Term":
        return Term(self.factor * other.factor, self.rate + other.rate, self.rest * other.rest)


def _exponential(exponent: Node, moving: Collection[Symbol]) -> Term | None:
    (rate,) = derivatives([exponent], TIME)
    is_plain = all(node.kind in ("name", "+", "-", "*", "/", "negate") for node in depending([exponent], {TIME}))
    if not is_plain or set(symbols_in(exponent)).intersection(moving) - {TIME} or TIME in symbols_in(rate):
        return None
    return Term(apply("exp", substituted(exponent, {TIME: ZERO})), rate)


def terms_of(root: Node, moving: Collection[Symbol]) -> list[Term]:
    """`moving` are the time and the concentrations."""
    changing, found = depending([root], moving), dict[Node, list[Term]]()
    for node in walk([root]):
        terms = None
        left, right = (found[node.operands[0]], found[node.operands[-1]]) if node.operands else ([], [])
        if node not in changing:
            terms = [Term(node)]
        elif node.kind in ("+", "-", "negate"):
            turned = right if node.kind == "+" else [each._replace(factor=-each.factor) for each in right]
            terms = turned if node.kind == "negate" else left + turned
        elif node.kind == "*" and len(left) * len(right) <= MOST_TERMS:
            terms = [one.times(other) for one in left for other in right]
        elif node.kind == "/" and node.operands[1] not in changing:
            terms = [each._replace(factor=each.factor / node.operands[1]) for each in left]
        elif node.kind == "when" and node.operands[0] not in changing:
            terms = [each._replace(factor=apply("when", node.operands[0], each.factor)) for each in right]
        elif node.kind == "exp" and (term := _exponential(node.operands[0], moving)):
            terms = [term]
        found[node] = terms if terms and len(terms) <= MOST_TERMS else [Term(ONE, rest=node)]
    return found[root]
