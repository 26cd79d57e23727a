"""Formulas as trees whose branches may be shared. The operators build new trees, and simplify as they go."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.formulas.symbols import Kind, Symbol, named


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


def _power(base: Any, exponent: Any) -> Any:
    # NumPy takes short cuts for some exponents when they are broadcast, which would make a lane depend on its batch.
    return np.power(base, exponent if np.ndim(exponent) == 0 else exponent + np.zeros(np.shape(base)))


def _chain(outer: Any, inner: Any) -> Any:
    """A product in which zero beats infinity, as it does in the slope of x^p at x = 0."""
    value = outer * inner
    return np.where(np.isnan(value), 0.0, value)


def _when(condition: Any, value: Any) -> Any:
    return np.where(condition > 0, value, 0.0)


def _step(value: Any) -> Any:
    return np.heaviside(value, 1.0)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": _erf,
    "step": _step,
    "min": np.minimum,
    "max": np.maximum,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "negate": np.negative,
    "sign": np.sign,
    "chain": _chain,
    "when": _when,
}


class Node:
    """`kind` is "number", "name" or one of OPERATIONS. A name remembers where it was typed."""

    __slots__ = ("kind", "operands", "place", "symbol", "value")

    def __init__(
        self,
        kind: str,
        operands: tuple["Node", ...] = (),
        value: float = math.nan,
        symbol: Symbol | None = None,
        place: Place | None = None,
    ) -> None:
        self.kind, self.operands, self.value, self.symbol, self.place = kind, operands, value, symbol, place

    @property
    def spelling(self) -> str:
        """Of a name, as it was typed; nothing for any other node."""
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
        kind = Kind.CONVOLVED if function == Kind.CONVOLVED else Kind.FEATURE
        super().__init__("name", symbol=Symbol(kind, text), place=place)
        self.function, self.arguments = function, arguments


class Definition(NamedTuple):
    """A formula, and where it was written."""

    node: Node
    place: Place


def constant(value: float) -> Node:
    return Node("number", value=float(value))


def leaf(symbol: Symbol, place: Place | None = None) -> Node:
    return Node("name", symbol=symbol, place=place)


def written(name: str, place: Place | None = None) -> Node:
    """A name as if it had been typed in a formula."""
    return leaf(named(name), place)


ZERO, ONE = constant(0), constant(1)


def _simpler(kind: str, left: Node, right: Node) -> Node | None:
    if kind in ("*", "chain", "when") and 0 in (left.value, right.value):
        return ZERO
    if (kind in ("+", "-") and right.value == 0) or (kind in ("*", "chain", "/", "^") and right.value == 1):
        return left
    if (kind == "+" and left.value == 0) or (kind in ("*", "chain") and left.value == 1):
        return right
    if (kind == "-" and left.value == 0) or (kind == "*" and left.value == -1):
        return -right
    if kind == "*" and right.value == -1:
        return -left
    if kind in ("+", "-") and right.kind == "negate":
        return apply("-" if kind == "+" else "+", left, right.operands[0])
    if kind == "/" and left.value == 0:
        return ZERO
    return ONE if kind == "^" and right.value == 0 else None


def apply(kind: str, *arguments: Node | float) -> Node:
    operands = tuple(each if isinstance(each, Node) else constant(each) for each in arguments)
    if all(operand.kind == "number" for operand in operands):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[kind](*(operand.value for operand in operands)))
    if kind == "negate" and operands[0].kind == "negate":
        return operands[0].operands[0]
    return (len(operands) == 2 and _simpler(kind, *operands)) or Node(kind, operands)


def combined(kind: str, nodes: Sequence[Node]) -> Node:
    """A sum or product. A long one is taken in halves, so that the tree stays shallow."""
    if len(nodes) > 16:
        return apply(kind, combined(kind, nodes[: len(nodes) // 2]), combined(kind, nodes[len(nodes) // 2 :]))
    result = ZERO if kind == "+" else ONE
    for node in nodes:
        result = apply(kind, result, node)
    return result


def walk(roots: Iterable[Node], seen: set[Node] | None = None) -> Iterator[Node]:
    """Every node once, operands first and from left to right."""
    seen = set() if seen is None else seen
    stack = list[Node | None](roots)[::-1]  # None lies on a node whose operands have been taken up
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
    return list(dict.fromkeys(node.symbol for node in walk(roots) if node.symbol))


def spellings_in(*roots: Node) -> list[str]:
    """The names in written formulas, as a table of definitions or a header would have them."""
    nodes = [node for node in walk(roots) if node.symbol]
    within = [name for node in nodes if isinstance(node, Feature) for name in spellings_in(*node.arguments)]
    return list(dict.fromkeys([*(node.spelling for node in nodes), *within]))


def depending(roots: Sequence[Node], symbols: Collection[Symbol]) -> set[Node]:
    """The nodes whose value depends on any of these symbols."""
    found: set[Node] = set()
    for node in walk(roots):
        if node.symbol in symbols or any(operand in found for operand in node.operands):
            found.add(node)
    return found


def has_feature(root: Node) -> bool:
    return any(symbol.kind is Kind.FEATURE for symbol in symbols_in(root))


def has_kink(roots: Sequence[Node], symbols: Collection[Symbol]) -> bool:
    """Whether a slope by one of these symbols can jump."""
    return any(node.kind in ("abs", "min", "max", "step") for node in depending(roots, symbols))


def shapes(roots: Sequence[Node]) -> dict[Node, int]:
    """A number for every node, which is the same for those that are the same formula to the last bit."""
    numbers: dict[Hashable, int] = {}
    found: dict[Node, int] = {}
    for node in walk(roots):
        shape = (node.kind, node.symbol, node.value.hex(), *(found[operand] for operand in node.operands))
        found[node] = numbers.setdefault(shape, len(numbers))
    return found


def form_of(root: Node) -> Hashable:
    """It is the same for formulas that differ only in their numbers, exponents apart."""
    order = {node: position for position, node in enumerate(walk([root]))}
    exponents = tuple(node.operands[1].value.hex() for node in order if node.kind == "^")
    return exponents, *((node.kind, node.symbol, *map(order.get, node.operands)) for node in order)


def rewritten(roots: Sequence[Node], rewrite: Callable[[Node], Node]) -> list[Node]:
    """New trees, with `rewrite` applied to every node after its operands."""
    done: dict[Node, Node] = {}
    for node in walk(roots):
        operands = [done[operand] for operand in node.operands]
        same = all(new is old for new, old in zip(operands, node.operands, strict=True))
        done[node] = rewrite(node if same else apply(node.kind, *operands))
    return [done[root] for root in roots]


def substituted(root: Node, replacements: Mapping[Symbol, Node]) -> Node:
    return rewritten([root], lambda node: replacements.get(node.symbol, node) if node.symbol else node)[0]


_RANK = {"+": 1, "-": 1, "negate": 1, "*": 2, "/": 2, "^": 3}


def as_text(root: Node, number: Callable[[float], str] = "{:.12g}".format) -> str:
    """The formula as it was understood, with no more brackets than it needs."""
    texts: dict[Node, str] = {}

    def bracketed(node: Node, least: int) -> str:
        return f"({texts[node]})" if _RANK.get(node.kind, 1 if node.value < 0 else 4) < least else texts[node]

    for node in walk([root]):
        rank = _RANK.get(node.kind, 0)
        if not node.operands:
            texts[node] = node.spelling or number(node.value)
        elif node.kind == "negate":
            texts[node] = "-" + bracketed(node.operands[0], 2)
        elif rank:
            left, right = node.operands
            if node.kind == "+" and right.value < 0:
                texts[node] = f"{bracketed(left, rank)} - {number(-right.value)}"
                continue
            sign = f" {node.kind} " if rank == 1 else node.kind
            first = texts[left] if rank == 2 and left.kind == "negate" else bracketed(left, rank + (rank == 3))
            texts[node] = first + sign + bracketed(right, rank + (node.kind != "*"))
        else:
            texts[node] = f"{node.kind}({', '.join(texts[operand] for operand in node.operands)})"
    return texts[root]
