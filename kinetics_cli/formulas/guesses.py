"""Random values for a formula's parameters, of the sizes that its shape and the data suggest.

It is dimensional analysis by lot. The terms of a sum are of a size, the argument of a function is of order one, and
the whole is of the size of what was observed; each rule is applied at a row drawn afresh, with a random factor. So
the guesses change with the units of the data exactly as the parameters do.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cache

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import UnlikeRunsError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, constant, symbols_in

KEEP_SIGN = 0.35  # the share of guesses that may be negative: people write formulas so that constants are not
WAVES = ("sin", "cos", "tan")
_MINUS_ONE = constant(-1)


_Parts = list[tuple[float, Node]]


def _of_sum(node: Node) -> _Parts:
    """Its operands with their signs. Nothing if it is no sum."""
    signs = {"+": (1.0, 1.0), "-": (1.0, -1.0), "negate": (-1.0,)}.get(node.kind, ())
    return list(zip(signs, node.operands, strict=False))


def _of_product(node: Node) -> _Parts:
    """Its operands with their powers. Nothing if it is no product."""
    if node.kind == "negate":
        return [(1.0, _MINUS_ONE), (1.0, node.operands[0])]
    if node.kind == "^" and node.operands[1].kind == "number":
        return [(node.operands[1].value, node.operands[0])]
    powers = {"*": (1.0, 1.0), "/": (1.0, -1.0), "sqrt": (0.5,)}.get(node.kind, ())
    return list(zip(powers, node.operands, strict=False))


def _gathered(root: Node, parts_of: Callable[[Node], _Parts]) -> _Parts:
    """The terms of a sum or the factors of a product. One that many paths reach is counted, and not repeated."""
    found: dict[Node, dict[Node, float]] = {}

    def gather(node: Node) -> dict[Node, float]:
        if node not in found:
            found[node] = {} if parts_of(node) else {node: 1.0}
            for weight, operand in parts_of(node):
                for part, count in gather(operand).items():
                    found[node][part] = found[node].get(part, 0.0) + weight * count
        return found[node]

    return [(count, part) for part, count in gather(root).items() if count]


def _says_anything(size: Array) -> bool:
    """A term that is zero in every row, as G - H is in equimolar mixtures, suggests no size for a parameter."""
    by_run = (np.isfinite(size) & (size != 0)).any(axis=-1)
    if by_run.any() and not by_run.all():
        raise UnlikeRunsError
    return bool(by_run.all())


class Guesser:
    """All arrays are (runs, guesses). The runs share the random numbers, so none depends on its neighbours."""

    def __init__(
        self,
        parameters: Mapping[Symbol, Parameter],
        linear: Collection[Symbol],
        count: int,
        random: "np.random.Generator",
    ) -> None:
        self.parameters, self.linear, self.count, self.random = parameters, linear, count, random
        self.values: dict[Symbol, Array] = {}
        self.data: Mapping[Symbol, Array] = {}  # each (runs, rows)
        self._names: Callable[[Node], frozenset[Symbol]] = cache(lambda node: frozenset(symbols_in(node)))
        self._program: Callable[[Node], Program] = cache(lambda node: Program([node]))
        self._visited: set[Node] = set()

    def chance(self, share: float) -> Array:
        return self.random.random((1, self.count)) < share

    def spread(self, low: "Array | float", high: "Array | float") -> Array:
        """Uniform in the logarithm."""
        drawn: Array = low * np.exp(np.log(high / low) * self.random.random((1, self.count)))
        return drawn

    def rows(self) -> Array:
        rows = max((column.shape[1] for column in self.data.values()), default=1)
        return self.random.integers(rows, size=self.count)

    def at(self, node: Node, rows: Array) -> Array:
        inputs = {name: self.data[name][:, rows] for name in self._names(node) if name in self.data}
        value: Array = self._program(node).run(self.values | inputs)[0] + np.zeros((1, self.count))
        return value

    def usable(self, draw: Callable[[], Array]) -> Array:
        """Draw again where a row gave zero or infinity, as x = 0 does."""
        value = draw()
        for _ in range(3):
            value = np.where(np.isfinite(value) & (value != 0), value, draw())
        return value

    def sample(self, node: Node) -> Array:
        return self.usable(lambda: self.at(node, self.rows()))

    def unknown(self, node: Node) -> bool:
        return any(name in self.parameters and name not in self.values for name in self._names(node))

    def _varies(self, node: Node) -> bool:
        return any(name in self.data for name in self._names(node))

    def assign(self, name: Symbol, value: Array, exact: bool = False) -> None:
        start, low, high = self.parameters[name][1:4]
        value = np.where(np.isfinite(value), value, 1.0)
        if not exact:
            value = np.where(self.chance(KEEP_SIGN), value, np.abs(value))
        value = np.where((value < low) | (value > high), -value, value)
        outside = (value < low) | (value > high)
        if np.isfinite(high - low):
            even = low + (high - low) * self.random.random((1, self.count))
            anywhere = np.where(self.chance(0.5), self.spread(low, high), even) if low > 0 else even
            value = np.where(outside | self.chance(0.25), anywhere, value)
        elif outside.any():
            edge, way = (low, 1) if np.isfinite(low) else (high, -1)
            value = np.where(outside, edge + way * np.maximum(np.abs(value), abs(edge) * self.spread(0.01, 10)), value)
        if np.isfinite(start):
            value = np.where(self.chance(0.25), start, value)
        self.values[name] = value

    def match(self, node: Node, size: "Array | None", exact: bool = False) -> None:
        """Guess whatever in the formula can be guessed, so that it comes out about `size`, if that is known."""
        check_time()
        while self.unknown(node):
            before, self._visited = len(self.values), set()
            self._match(node, size, exact)
            if len(self.values) == before:
                return

    def complete(self, node: Node, size: "Array | None") -> None:
        """`match`, and then a guess of order one for whatever nothing constrains."""
        self.match(node, size)
        for name in sorted(symbols_in(node), key=lambda each: each in self.linear):
            if name in self.parameters and name not in self.values:
                self.assign(name, self._argument())
                self.match(node, size)

    def _argument(self) -> Array:
        size: Array = np.exp(0.5 + 1.8 * self.random.standard_normal((1, self.count)))
        return np.where(self.chance(0.5), size, -size)

    def _match(self, node: Node, size: "Array | None", exact: bool = False, by_range: bool = False) -> None:
        if not self.unknown(node) or (size is None and node in self._visited):
            return
        self._visited.add(node)
        first = node.operands[0] if node.operands else node
        if node.symbol:
            if size is not None and (exact or _says_anything(size)):
                self.assign(node.symbol, size, exact)
        elif node.kind in ("+", "-"):
            self._match_sum(node, size, by_range)
        elif node.kind in ("min", "max"):
            self._match_sum(first - node.operands[1], size, by_range)
        elif _of_product(node):
            self._match_product(_gathered(node, _of_product), size, exact, by_range)
        elif node.kind in ("when", "abs"):
            self._match(node.operands[-1], size, exact, by_range)
        elif node.kind == "^" or node.kind == "exp":
            self._match_power(node, size)
        elif node.kind == "step":
            self._match(first, None, by_range=True)
        elif node.kind in WAVES:
            rows = max((column.shape[1] for column in self.data.values()), default=1)
            self._match(first, self.spread(0.3, 2.0 * rows), by_range=True)
        else:
            self._match(first, self._argument(), by_range=True)

    def _match_power(self, node: Node, size: "Array | None") -> None:
        base, exponent = node.operands[0], node.operands[-1]
        if node.kind == "exp" or base.kind == "number":
            logarithm = 1.0 if node.kind == "exp" else np.log(base.value)
            if size is not None and not self._varies(exponent):  # a constant written as its logarithm
                self._match(exponent, np.log(np.abs(size)) / logarithm, exact=True)
            elif self._varies(exponent):
                self._match(exponent, self._argument() / logarithm, by_range=True)
            return
        self._match(exponent, self.spread(0.3, 4.0) * np.where(self.chance(0.7), 1, -1))
        if not self.unknown(exponent):
            self._match(base, None if size is None else np.abs(size) ** (1 / self.sample(exponent)))

    def _match_sum(self, node: Node, size: "Array | None", by_range: bool) -> None:
        terms = sorted(_gathered(node, _of_sum), key=lambda term: not self._varies(term[1]))
        for _, term in terms:
            self._match(term, None)
        for sign, term in terms:
            if not self.unknown(term):
                continue
            known = [(each, other) for each, other in terms if not self.unknown(other)]
            if not known:
                self._match(term, None if size is None else size / sign, by_range=by_range)
                continue
            known_sign, other = known[self.random.integers(len(known))]
            # Often a term is there to cancel another at some row, as in x - x0.
            factor = np.where(self.chance(0.5 if not self._varies(term) else 0.1), -1.0, self._argument() / 2)
            if not self._varies(term) and not self._varies(other):  # or to correct it a little, as in 1 + error
                factor = np.where(self.chance(0.55), 0.01 * self._argument(), factor)
            self._match(term, known_sign / sign * self.sample(other) * factor)

    def _match_product(
        self, factors: list[tuple[float, Node]], size: "Array | None", exact: bool, by_range: bool
    ) -> None:
        negative = any(factor is _MINUS_ONE and power % 2 == 1 for power, factor in factors)
        factors = [(power, factor) for power, factor in factors if factor is not _MINUS_ONE]
        for _, factor in factors:
            self._match(factor, None)
        unknown = [(power, factor) for power, factor in factors if self.unknown(factor)]
        if size is None or len(unknown) != 1:
            return
        power, last = unknown[0]

        def others(rows: Array) -> Array:
            value = np.full((1, self.count), -1.0 if negative else 1.0)
            for each, factor in factors:
                if factor is not last:
                    value = value * self.at(factor, rows) ** each
            return value

        cofactor = self.usable(lambda: others(self.rows()))
        if by_range:  # within a function, the change over the data may matter more than the value
            change = self.usable(lambda: np.abs(others(self.rows()) - others(self.rows())))
            cofactor = np.where(self.chance(0.5) & (change > 0), np.sign(cofactor) * change, cofactor)
        share = size / cofactor
        self._match(last, np.sign(share) * np.abs(share) ** (1 / power), exact, by_range)
