"""Expression trees whose branches may be shared. The operators build new trees, and simplify as they go."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.formulas.operations import NONSMOOTH_FUNCTIONS, OPERATIONS
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, name_symbol

if TYPE_CHECKING:
    from kinetics_cli.units.unit import Unit

MAX_CHAIN_LENGTH = 16  # a longer sum or product is taken in halves, so that its tree stays shallow


class Node:
    """A node of a formula. Two nodes are equal only if they are the same object."""

    __slots__ = ("kind", "operands", "place", "symbol", "value")

    def __init__(
        self,
        kind: str,
        operands: tuple["Node", ...] = (),
        value: float = math.nan,
        symbol: Symbol | None = None,
        place: Place | None = None,
    ) -> None:
        self.kind = kind  # "number", "name" or one of OPERATIONS
        self.operands = operands
        self.value = value  # NaN unless it is a number, so `node.value == 0` is a safe test of any node
        self.symbol = symbol  # of a name
        self.place = place  # where a name was typed

    @property
    def spelling(self) -> str:
        """The text of a name, as it was typed. It is empty for any other node."""
        return str(self.symbol) if self.symbol else ""

    def __add__(self, other: "Node | float") -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return apply("-", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("/", self, other)

    def __pow__(self, other: "Node | float") -> "Node":
        return apply("^", self, other)

    def __neg__(self) -> "Node":
        return apply("negate", self)


class Feature(Node):
    """A name for a call such as peak(f), whose arguments are looked up along a curve, and not where it stands."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: str, arguments: Sequence[Node], text: str, place: Place) -> None:
        kind = SymbolKind.CONVOLVED if function == SymbolKind.CONVOLVED else SymbolKind.FEATURE
        super().__init__("name", symbol=Symbol(kind, text), place=place)
        self.function = function
        self.arguments = arguments


class Quantity(Node):
    """A number with a unit, such as 2.5mM. It is a name, so that it is not folded with the numbers beside it."""

    __slots__ = ("magnitude", "unit")

    def __init__(self, magnitude: float, unit: "Unit", place: Place, text: str = "") -> None:
        """`text` is how it was typed, if it was."""
        symbol = Symbol(SymbolKind.QUANTITY, text or f"{magnitude:.12g}{{{unit}}}")
        super().__init__("name", symbol=symbol, place=place)
        self.magnitude = magnitude
        self.unit = unit


class Definition(NamedTuple):
    """A formula, and where it was written."""

    node: Node
    place: Place


def constant(value: float) -> Node:
    """Return the node for a number."""
    return Node("number", value=float(value))


def leaf(symbol: Symbol, place: Place | None = None) -> Node:
    """Return the node for a symbol."""
    return Node("name", symbol=symbol, place=place)


def name_node(name: str, place: Place | None = None) -> Node:
    """Return the node for a name, as if it had been typed in a formula."""
    return leaf(name_symbol(name), place)


ZERO = constant(0)
ONE = constant(1)


def _simplify(kind: str, left: Node, right: Node) -> Node | None:
    """Return a simpler form of a binary operation, or None if there is none."""
    if kind in ("*", "chain", "when"):
        if left.value == 0 or right.value == 0:
            return ZERO
        if kind != "when" and right.value == 1:
            return left
        if left.value == 1:
            return right
        if kind == "*" and left.value == -1:
            return -right
        if kind == "*" and right.value == -1:
            return -left
    elif kind in ("+", "-"):
        if right.value == 0:
            return left
        if left.value == 0:
            return right if kind == "+" else -right
        if right.kind == "negate":
            opposite = "-" if kind == "+" else "+"
            return apply(opposite, left, right.operands[0])
    elif kind in ("/", "^"):
        if right.value == 1:
            return left
        if kind == "/" and left.value == 0:
            return ZERO
        if kind == "^" and right.value == 0:
            return ONE
    return None


def apply(kind: str, *arguments: Node | float) -> Node:
    """Return the node for an operation on these arguments, with constants folded and identities simplified."""
    operands = tuple([each if isinstance(each, Node) else constant(each) for each in arguments])
    values = [operand.value for operand in operands if operand.kind == "number"]
    if len(values) == len(operands):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[kind](*values))
    if kind == "negate" and operands[0].kind == "negate":
        return operands[0].operands[0]
    if len(operands) == 2:
        simpler = _simplify(kind, *operands)
        if simpler is not None:
            return simpler
    return Node(kind, operands)


def combine_nodes(kind: str, nodes: Sequence[Node]) -> Node:
    """Return the sum ("+") or the product ("*") of any number of nodes."""
    if len(nodes) > MAX_CHAIN_LENGTH:
        half = len(nodes) // 2
        return apply(kind, combine_nodes(kind, nodes[:half]), combine_nodes(kind, nodes[half:]))
    result = ZERO if kind == "+" else ONE
    for node in nodes:
        result = apply(kind, result, node)
    return result


def walk(roots: Iterable[Node], seen: set[Node] | None = None) -> Iterator[Node]:
    """Yield every node once, operands first and from left to right (in post-order), with no recursion.

    Nodes in `seen` are passed over with all that is below them, and the others are added to it.
    """
    if seen is None:
        seen = set()
    stack = list[Node | None](roots)[::-1]  # None lies on top of a node whose operands have been pushed
    while stack:
        node = stack.pop()
        if node is None:
            yield cast(Node, stack.pop())
        elif node not in seen:
            seen.add(node)
            if node.operands:
                stack += (node, None, *node.operands[::-1])
            else:
                yield node


def symbols_in(*roots: Node) -> list[Symbol]:
    """Return the distinct symbols of these formulas, in the order in which they appear."""
    return list(dict.fromkeys([node.symbol for node in walk(roots) if node.symbol]))


def spellings_in(*roots: Node) -> list[str]:
    """Return the distinct names in written formulas, as a table of definitions or a header would have them.

    Those in the arguments of features come last.
    """
    spellings = []
    within_features = []
    for node in walk(roots):
        if node.symbol:
            spellings.append(node.spelling)
        if isinstance(node, Feature):
            within_features += spellings_in(*node.arguments)
    return list(dict.fromkeys(spellings + within_features))


def dependent_nodes(roots: Sequence[Node], symbols: Collection[Symbol]) -> set[Node]:
    """Return the nodes whose value depends on any of these symbols."""
    dependent: set[Node] = set()
    for node in walk(roots):
        if node.symbol in symbols or not dependent.isdisjoint(node.operands):
            dependent.add(node)
    return dependent


def has_feature(root: Node) -> bool:
    """Return whether a formula holds a feature of a curve, such as peak(f)."""
    return any(symbol.kind is SymbolKind.FEATURE for symbol in symbols_in(root))


def has_kink(roots: Sequence[Node], symbols: Collection[Symbol]) -> bool:
    """Return whether a derivative by one of these symbols can jump."""
    return any(node.kind in NONSMOOTH_FUNCTIONS for node in dependent_nodes(roots, symbols))


def structural_ids(roots: Sequence[Node]) -> dict[Node, int]:
    """Number every node, so that nodes have the same number if they are the same formula to the last bit."""
    number_of_key: dict[Hashable, int] = {}
    number_of: dict[Node, int] = {}
    for node in walk(roots):
        operand_numbers = [number_of[operand] for operand in node.operands]
        key = (node.kind, node.symbol, node.value.hex(), *operand_numbers)
        number_of[node] = number_of_key.setdefault(key, len(number_of_key))
    return number_of


def form_key(root: Node) -> Hashable:
    """Return a key that is the same for formulas that differ only in their numbers. Exponents must agree too."""
    position_of: dict[Node, int] = {}
    exponents = []
    entries = []
    for position, node in enumerate(walk([root])):
        position_of[node] = position
        if node.kind == "^":
            exponents.append(node.operands[1].value.hex())
        entries.append((node.kind, node.symbol, *map(position_of.get, node.operands)))
    return (tuple(exponents), *entries)


def rewrite_trees(roots: Sequence[Node], rewrite: Callable[[Node], Node]) -> list[Node]:
    """Return new trees, with `rewrite` applied to every node after its operands. What does not change is shared."""
    new_of: dict[Node, Node] = {}
    for node in walk(roots):
        operands = tuple([new_of[operand] for operand in node.operands])
        if operands == node.operands:
            new_of[node] = rewrite(node)
        else:
            new_of[node] = rewrite(apply(node.kind, *operands))
    return [new_of[root] for root in roots]


def substitute_symbols(root: Node, replacements: Mapping[Symbol, Node]) -> Node:
    """Return the formula with these symbols replaced."""

    def replace(node: Node) -> Node:
        if node.symbol:
            return replacements.get(node.symbol, node)
        return node

    return rewrite_trees([root], replace)[0]
