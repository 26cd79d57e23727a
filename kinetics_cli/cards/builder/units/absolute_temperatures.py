"""Tell the absolute temperatures of a run from its differences, by affine arithmetic.

An absolute temperature counts 1 and a difference 0, and a sum has the sum of the counts of its terms. The coolant of a
HEAT card must count 1, and what ADD adds or a comparison subtracts must count 0. Those equations settle most values.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.conditions import negated_part
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.temperatures import factors_of
from kinetics_cli.formulas.tree import Feature, Node, Quantity, symbols_in, walk
from kinetics_cli.units.table import TEMPERATURE, Dimension
from kinetics_cli.units.unit import KELVIN, SECOND

LARGEST_LIKELY_DIFFERENCE = 100.0  # in kelvin: a smaller value that meets a temperature in °C may well be one
MAX_OPEN_TERMS = 8  # in one equation, since every choice of their counts is tried
SAMPLE_COUNT = 32  # of the values at which a weight such as f or 1 - f is looked at
SAMPLE_DECADES = (-2, 5)  # wide, so that a step in a weight is seen from both sides
COUNT_TOLERANCE = 1e-6  # for the rounding of weights that add up to 1

_HEATING_RATE = (KELVIN / SECOND).dimension

Term = Node | str  # a number or a part of a formula, or a name
Sum = Mapping[Term, Array | float]  # the weight of each term, which may differ between the samples

ABSOLUTE: Sum = {"T": 1.0}
DIFFERENCE: Sum = {}


def _plus(one: Sum, other: Sum, weight: Array | float = 1.0) -> Sum:
    result = dict(one)
    for term, own_weight in other.items():
        result[term] = result.get(term, 0.0) + own_weight * weight
    return result


def _are_alternatives(left: Node, right: Node) -> bool:
    """Tell whether the terms of a sum are the two pieces of a `piecewise`."""
    if left.kind != "when" or right.kind != "when":
        return False
    one, other = left.operands[0], right.operands[0]
    return negated_part(one) is other or negated_part(other) is one


def _is_subtraction(node: Node) -> bool:
    """The tree of T - 25 is the sum of T and -25."""
    return node.kind == "-" or (node.kind == "+" and node.operands[1].value < 0)


class _Likely(NamedTuple):
    """Sums that are likely to count 0, by their kind. The earlier kinds are the surer."""

    rates: list[Sum]  # of heating
    products: list[Sum]  # that have no temperature as a factor, such as a rate times a time
    subtractions: list[Sum]


class TemperatureCounts:
    """Collects the equations of formulas, and then tells whether a term counts 1 or 0."""

    def __init__(self, dimension_of: Callable[[Node], Dimension | None]) -> None:
        self.in_conflict: set[Term] = set()  # those in an equation that no counts satisfy
        self.compared_with_zero: list[tuple[Node, Sum]] = []
        self._dimension_of = dimension_of
        self._counts: dict[Term, int] = {"T": 1}
        self._equations: list[Sum] = []  # each counts 0
        self._equations_of: dict[Term, list[Sum]] = defaultdict(list)
        self._likely = _Likely([], [], [])
        self._random = np.random.default_rng(0)
        self._samples: dict[Symbol, Array] = {}

    def count(self, term: Term) -> int | None:
        """Return 1 for an absolute temperature, 0 for a difference, and None if nothing shows which it is."""
        return self._counts.get(term)

    def is_term(self, term: Term) -> bool:
        """Tell whether it stands in a sum of temperatures, or is compared with one."""
        return term in self._equations_of

    def add(self, root: Node, whole: Sum | None) -> None:
        """Add the equations within a formula, and say what its whole counts, if that is known."""
        found = self._read(root)
        if whole is not None:
            self._require(_plus(found, whole, -1))

    def solve(self, likely: Iterable[tuple[Term, int]], fitted: Collection[str]) -> None:
        """Settle the counts. Those that are `likely` are taken wherever the equations leave room for them."""
        for equation in self._equations:
            if not self._adopt(equation) and all(np.all(np.abs(weight) == 1) for weight in equation.values()):
                self.in_conflict.update(equation)
        for term, count in likely:
            if self.is_term(term):
                self._adopt(_plus({term: 1.0}, ABSOLUTE, -count))
        for kind in self._likely:
            for equation in kind:
                self._adopt(equation)
        for equation in self._equations + self._likely.subtractions:
            # A fit would make up for a wrong choice beside a parameter, by a value that is 273.15 out.
            open_terms = [term for term in equation if term not in self._counts]
            has_number = any(isinstance(term, Quantity) for term in open_terms)
            if not (has_number and any(term in fitted for term in open_terms)):
                self._take_first_term_for_absolute(equation)

    # Reading formulas

    def _require(self, equation: Sum) -> None:
        self._equations.append(equation)
        for term in equation:
            self._equations_of.setdefault(term, [])

    def _is_temperature(self, node: Node) -> bool:
        return self._dimension_of(node) == TEMPERATURE

    def _holds_temperature(self, node: Node) -> bool:
        return self._dimension_of(node) in (TEMPERATURE, _HEATING_RATE)

    def _read(self, root: Node) -> Sum:
        """Return the sum of a formula, which is empty unless it is a temperature or a rate of heating."""
        sums: dict[Node, Sum] = {}
        subtractions = []
        for node in walk([root]):
            if isinstance(node, Feature):
                sums[node] = self._of_feature(node)
            elif self._holds_temperature(node):
                sums[node] = self._of_operation(node, sums) if node.operands else self._of_leaf(node)
            else:
                sums[node] = DIFFERENCE
            if node.kind == "step" and self._is_temperature(node.operands[0]):
                self._compare(node.operands[0], sums[node.operands[0]])
            if _is_subtraction(node) and self._is_temperature(node):
                subtractions.append(sums[node])
        self._likely.subtractions.extend(reversed(subtractions))  # a whole sum before its parts
        if self._dimension_of(root) == _HEATING_RATE:
            self._likely.rates.append(sums[root])
        return sums[root]

    def _compare(self, difference: Node, found: Sum) -> None:
        if len(found) == 1:
            self.compared_with_zero.append((difference, found))
        else:
            self._require(found)

    def _of_feature(self, feature: Feature) -> Sum:
        curve, *others = map(self._read, feature.arguments)
        if feature.function == "reaches" and curve:
            self._require(_plus(curve, others[0], -1))
        return curve if feature.function in ("peak", "at", "convolved") else DIFFERENCE

    def _of_leaf(self, node: Node) -> Sum:
        if not self._is_temperature(node):
            return DIFFERENCE
        if node.symbol is None or node.symbol.kind is SymbolKind.QUANTITY:
            return {node: 1.0}
        return {node.symbol.name: 1.0}

    def _of_operation(self, node: Node, sums: Mapping[Node, Sum]) -> Sum:
        first, last = node.operands[0], node.operands[-1]
        if node.kind in ("min", "max") or (node.kind == "+" and _are_alternatives(first, last)):
            pieces = [each.operands[1] if node.kind == "+" else each for each in node.operands]
            self._require(_plus(sums[pieces[0]], sums[pieces[-1]], -1))
            return sums[pieces[0]]
        if node.kind in ("+", "-"):
            for term in (*sums[first], *sums[last]):
                self._equations_of.setdefault(term, [])
            return _plus(sums[first], sums[last], -1 if _is_subtraction(node) else 1)
        if node.kind == "when":
            return _plus(DIFFERENCE, sums[last], self._weight([(first, False)]))
        if node.kind in ("*", "/", "negate"):
            return self._of_product(node, sums)
        if node.kind == "abs":
            self._likely.rates.append(sums[first])
            return sums[first]
        return {node: 1.0}

    def _of_product(self, node: Node, sums: Mapping[Node, Sum]) -> Sum:
        if node.kind == "negate":
            return _plus(DIFFERENCE, sums[node.operands[0]], -1)
        factors = list(factors_of(node, ("*", "/")))
        holding = [each for each in factors if each[0].kind != "number" and self._holds_temperature(each[0])]
        if len(holding) == 1 and not holding[0][1]:
            factors.remove(holding[0])
            return _plus(DIFFERENCE, sums[holding[0][0]], self._weight(factors))
        self._likely.products.append({node: 1.0})
        return {node: 1.0}

    def _weight(self, factors: Iterable[tuple[Node, bool]]) -> Array:
        """Return a product at random values of its names, so that f and 1 - f are seen to add up to 1."""
        weight = np.ones(SAMPLE_COUNT)
        for factor, is_below in factors:
            for leaf in walk([factor]):
                if isinstance(leaf, Quantity) and leaf.symbol:
                    self._samples[leaf.symbol] = np.full(SAMPLE_COUNT, leaf.magnitude)
                elif leaf.symbol and leaf.symbol not in self._samples:
                    self._samples[leaf.symbol] = 10 ** self._random.uniform(*SAMPLE_DECADES, SAMPLE_COUNT)
            with np.errstate(all="ignore"):
                value = evaluate(factor, {symbol: self._samples[symbol] for symbol in symbols_in(factor)})
                weight = weight / value if is_below else weight * value
        return weight

    # Solving

    def _choices(self, equation: Sum, counts: Mapping[Term, int]) -> list[dict[Term, int]]:
        """Return each choice of counts for the open terms of an equation that satisfies it."""
        open_terms = [term for term in equation if term not in counts]
        if len(open_terms) > MAX_OPEN_TERMS:
            return [{}]
        choices = []
        with np.errstate(all="ignore"):
            settled = sum(weight * counts[term] for term, weight in equation.items() if counts.get(term))
            for choice in product((0, 1), repeat=len(open_terms)):
                total = settled + sum(equation[term] for term, count in zip(open_terms, choice, strict=True) if count)
                if not np.any(np.abs(total) > COUNT_TOLERANCE):
                    choices.append(dict(zip(open_terms, choice, strict=True)))
        return choices

    def _adopt(self, equation: Sum) -> bool:
        """Add an equation and all the counts that follow from it, unless it contradicts the earlier ones."""
        added: list[Term] = []
        waiting = [equation]
        while waiting:
            choices = self._choices(waiting.pop(), self._counts)
            if not choices:
                for term in added:
                    del self._counts[term]
                return False
            for term, count in choices[0].items():
                if all(choice[term] == count for choice in choices):
                    self._counts[term] = count
                    added.append(term)
                    waiting += [equation, *self._equations_of.get(term, ())]
        for term in equation:
            if term not in self._counts:
                self._equations_of[term].append(equation)
        return True

    def _take_first_term_for_absolute(self, equation: Sum) -> None:
        """Where one of several terms must be the absolute temperature, as in T0 + 5°C, it is the first."""
        for term in equation:
            choices = self._choices(equation, self._counts)
            if all(any(choice.values()) for choice in choices) and any(choice.get(term) for choice in choices):
                self._adopt(_plus({term: 1.0}, ABSOLUTE, -1))
