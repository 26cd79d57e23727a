"""How formulas use what may be temperatures, which tells an absolute one from a difference."""

from collections.abc import Callable, Iterator

from kinetics_cli.formulas.number_kinds import is_gas_constant
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, walk

_PRODUCTS = ("*", "/", "negate")


def factors_of(root: Node, kinds: tuple[str, ...] = _PRODUCTS) -> Iterator[tuple[Node, bool]]:
    """Yield the factors of a product or a quotient, each with whether it is below the line."""
    stack = [(root, False)]
    while stack:
        node, is_below = stack.pop()
        if node.kind in kinds:
            stack.append((node.operands[0], is_below))
            stack += [(right, is_below != (node.kind == "/")) for right in node.operands[1:]]
        else:
            yield node, is_below


class TemperatureUses:
    """Collects the positions of names, and of numbers with units. Whether each is a temperature is found later."""

    def __init__(self) -> None:
        self.added: set[Symbol] = set()  # beside a plus sign, where either a temperature or a difference may stand
        self.multiplied: set[Symbol] = set()  # above the line, in a product that has neither R nor T
        self._subtracted: set[Symbol] = set()
        self._under_differences: set[Symbol] = set()
        self._divisors: dict[Symbol, Node] = {}
        self._beside_gas_constant: dict[Symbol, Node] = {}

    def add(self, root: Node, value_of: Callable[[Node], float]) -> None:
        """Note the uses in one formula."""
        inner_products: set[Node] = set()
        for node in reversed(list(walk([root]))):  # each before its operands
            symbols = [operand.symbol for operand in node.operands if operand.symbol]
            if node.kind in ("+", "-"):
                (self.added if node.kind == "+" else self._subtracted).update(symbols)
            elif node.kind in _PRODUCTS:
                inner_products.update(node.operands)
                if node not in inner_products:
                    self._add_product(node, value_of)

    def _add_product(self, product: Node, value_of: Callable[[Node], float]) -> None:
        factors = list(factors_of(product))
        has_gas_constant = any(is_gas_constant(value_of(factor)) for factor, _ in factors)
        has_difference = any(factor.kind == "-" and not is_below for factor, is_below in factors)
        has_temperature = any(factor.spelling == "T" for factor, _ in factors)
        for factor, is_below in factors:
            if factor.symbol and has_gas_constant:
                self._beside_gas_constant[factor.symbol] = factor
            elif factor.symbol and is_below:
                self._divisors[factor.symbol] = factor
                if has_difference:
                    self._under_differences.add(factor.symbol)
            elif factor.symbol and not has_temperature:
                self.multiplied.add(factor.symbol)

    def is_difference(self, symbol: Symbol) -> bool:
        """Tell whether it scales a difference and is in none itself, as the width w of (T - Tm)/w."""
        is_term = symbol in self.added or symbol in self._subtracted or symbol.name == "T"
        return symbol in self._under_differences and not is_term and symbol not in self._beside_gas_constant

    def absolute(self) -> dict[Symbol, Node]:
        """Return those that would have to be in kelvin, as divisors and factors of R do, each with one of its uses."""
        candidates = self._divisors | self._beside_gas_constant
        return {symbol: node for symbol, node in candidates.items() if not self.is_difference(symbol)}
