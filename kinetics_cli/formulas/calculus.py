"""Symbolic differentiation, and the search for parameters that enter linearly."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache

from kinetics_cli.core.deadline import check_time
from kinetics_cli.formulas.operations import JUMP_FUNCTIONS
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, symbols_in, walk

# The derivative of each function, from its argument x and its value y.
_FUNCTION_DERIVATIVES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: ONE / x,
    "log10": lambda x, y: ONE / (x * math.log(10)),
    "abs": lambda x, y: apply("sign", x),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: ONE + y * y,
    "asin": lambda x, y: ONE / apply("sqrt", ONE - x * x),
    "acos": lambda x, y: -(ONE / apply("sqrt", ONE - x * x)),
    "atan": lambda x, y: ONE / (ONE + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: ONE / apply("cosh", x) ** 2,
    "asinh": lambda x, y: ONE / apply("cosh", y),
    "acosh": lambda x, y: ONE / apply("sinh", y),
    "atanh": lambda x, y: ONE / (ONE - x * x),
    "erf": lambda x, y: apply("exp", -(x * x)) * (2 / math.sqrt(math.pi)),
}


def _differentiate_power(node: Node, d_base: Node, d_exponent: Node) -> Node:
    """Differentiate base^exponent. Where a factor may be infinite at a base of zero, the product is a "chain"."""
    base, exponent = node.operands
    by_base = exponent * base ** (exponent - 1)
    by_exponent = apply("chain", node, apply("log", base))
    multiplication = "*" if exponent.value >= 1 else "chain"
    return apply(multiplication, by_base, d_base) + by_exponent * d_exponent


def _differentiate_node(node: Node, d_operands: list[Node]) -> Node:
    """Return the derivative of an operation, given the derivatives of its operands."""
    kind = node.kind
    if kind in ("+", "-", "negate"):
        return apply(kind, *d_operands)
    left = node.operands[0]
    right = node.operands[-1]
    d_left = d_operands[0]
    d_right = d_operands[-1]
    if kind in ("*", "chain"):
        return apply(kind, d_left, right) + apply(kind, left, d_right)
    if kind == "/":
        return (d_left - node * d_right) / right
    if kind == "^":
        return _differentiate_power(node, d_left, d_right)
    if kind == "sqrt":
        return apply("chain", ONE / (node * 2), d_left)
    if kind == "when":
        return apply("when", left, d_right)
    if kind in ("min", "max"):
        left_wins = left - right if kind == "max" else right - left
        right_wins = ONE - apply("when", left_wins, 1)
        return apply("when", left_wins, d_left) + apply("when", right_wins, d_right)
    if kind in ("sign", "factorial", *JUMP_FUNCTIONS):
        return ZERO
    return _FUNCTION_DERIVATIVES[kind](left, node) * d_left


class _DependencyIndex:
    """Finds the nodes of some formulas that depend on a symbol, with no walk over all the others."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._position: dict[Node, int] = {}
        self._leaves: defaultdict[Symbol, list[Node]] = defaultdict(list)
        self._parents: defaultdict[Node, list[Node]] = defaultdict(list)
        for position, node in enumerate(walk(roots)):
            self._position[node] = position
            if node.symbol:
                self._leaves[node.symbol].append(node)
            for operand in node.operands:
                self._parents[operand].append(node)

    def dependents(self, symbol: Symbol) -> list[Node]:
        """Return the nodes that depend on a symbol, each after its operands."""
        reached: set[Node] = set()
        pending = list(self._leaves.get(symbol, ()))
        while pending:
            node = pending.pop()
            if node not in reached:
                reached.add(node)
                pending += self._parents.get(node, ())
        return sorted(reached, key=self._position.__getitem__)


@lru_cache(maxsize=1)
def _dependency_index(roots: tuple[Node, ...]) -> _DependencyIndex:
    """Index these formulas. The last index is kept, since they are differentiated by one symbol after another."""
    return _DependencyIndex(roots)


def derivatives(roots: Sequence[Node], by: Symbol) -> list[Node]:
    """Return the derivative of each formula by one symbol."""
    check_time()
    derivative_of: dict[Node, Node] = {}
    for node in _dependency_index(tuple(roots)).dependents(by):
        if not node.operands:
            derivative_of[node] = ONE
            continue
        d_operands = [derivative_of.get(operand, ZERO) for operand in node.operands]
        if any(derivative.value != 0 for derivative in d_operands):
            derivative_of[node] = _differentiate_node(node, d_operands)
    return [derivative_of.get(root, ZERO) for root in roots]


def _node_gradient(node: Node, operand_gradients: list[dict[Symbol, Node]]) -> dict[Symbol, Node]:
    """Return the derivatives of an operation that are not zero, given those of its operands."""
    gradient: dict[Symbol, Node] = {}
    symbols: Iterable[Symbol]
    if node.kind in ("+", "-") and operand_gradients[0]:
        # A long sum hands on the derivatives of its earlier terms as they are.
        gradient.update(operand_gradients[0])
        symbols = operand_gradients[1]
    else:
        symbols = operand_gradients[0] | operand_gradients[-1]
    for symbol in symbols:
        d_operands = [operand_gradient.get(symbol, ZERO) for operand_gradient in operand_gradients]
        gradient[symbol] = _differentiate_node(node, d_operands)
        if gradient[symbol].value == 0:
            del gradient[symbol]
    return gradient


def gradients(roots: Sequence[Node], by: Collection[Symbol]) -> list[dict[Symbol, Node]]:
    """Return each formula's derivatives by all of these symbols, but for those that are zero.

    The work goes with the number of derivatives that are returned.
    """
    gradient_of: dict[Node, dict[Symbol, Node]] = {}
    for node in walk(roots):
        check_time()
        if node.operands:
            gradient_of[node] = _node_gradient(node, [gradient_of[operand] for operand in node.operands])
        elif node.symbol and node.symbol in by:
            gradient_of[node] = {node.symbol: ONE}
        else:
            gradient_of[node] = {}
    return [gradient_of[root] for root in roots]


def _symbols_in_derivatives(roots: Sequence[Node], bit_of: dict[Symbol, int]) -> dict[Symbol, int]:
    """For each of these symbols that the formulas hold, return the set of those that the derivatives by it hold.

    A set is a mask of bits. The derivatives share most of their nodes, and each node is visited once.
    """
    mask_of: dict[Node, int] = {}
    seen: set[Node] = set()

    def symbols_mask(formulas: Sequence[Node]) -> int:
        for node in walk(formulas, seen):
            mask = bit_of.get(node.symbol, 0) if node.symbol else 0
            for operand in node.operands:
                mask |= mask_of[operand]
            mask_of[node] = mask
        union = 0
        for formula in formulas:
            union |= mask_of[formula]
        return union

    present = symbols_mask(roots)
    masks = {}
    for symbol, bit in bit_of.items():
        if bit & present:
            masks[symbol] = symbols_mask(derivatives(roots, symbol))
    return masks


def linear_symbols(roots: Sequence[Node], candidates: Sequence[Symbol]) -> list[Symbol]:
    """Return as many of the candidates as can be found, in which all the formulas are linear together.

    Two symbols conflict if the derivative by one holds the other, as in a*b. The choice is greedy: those with the
    fewest conflicts go first. A symbol within a `step` or a `floor` is not linear, although no derivative shows it.
    """
    within_steps = set(symbols_in(*(node for node in walk(roots) if node.kind in JUMP_FUNCTIONS)))
    candidates = [symbol for symbol in candidates if symbol not in within_steps]
    bit_of = {symbol: 1 << position for position, symbol in enumerate(candidates)}
    conflicts = _symbols_in_derivatives(roots, bit_of)
    linear_alone = [symbol for symbol, mask in conflicts.items() if not mask & bit_of[symbol]]
    linear_mask = sum(bit_of[symbol] for symbol in linear_alone)
    linear_alone.sort(key=lambda symbol: (conflicts[symbol] & linear_mask).bit_count())

    chosen = 0
    ruled_out = 0
    for symbol in linear_alone:
        if not conflicts[symbol] & chosen and not bit_of[symbol] & ruled_out:
            chosen |= bit_of[symbol]
            ruled_out |= conflicts[symbol]
    return [symbol for symbol in candidates if bit_of[symbol] & chosen]
