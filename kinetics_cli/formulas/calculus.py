"""Exact derivatives, and what they tell of which parameters enter linearly."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, reduce
from operator import or_

from kinetics_cli.core.deadline import check_time
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, walk

# The slope of each function, from its argument and its value.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: ONE / x,
    "log10": lambda x, y: ONE / (x * math.log(10)),
    "abs": lambda x, y: apply("sign", x),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: ONE + y * y,
    "atan": lambda x, y: ONE / (ONE + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: ONE / apply("cosh", x) ** 2,
    "erf": lambda x, y: apply("exp", -(x * x)) * (2 / math.sqrt(math.pi)),
}


def _of_power(node: Node, base_slope: Node, exponent_slope: Node) -> Node:
    base, exponent = node.operands
    outer = exponent * base ** (exponent - 1)
    by_base = apply("*" if exponent.value >= 1 else "chain", outer, base_slope)
    return by_base + apply("chain", node, apply("log", base)) * exponent_slope


def _slope(node: Node, slopes: list[Node]) -> Node:
    kind, first, second = node.kind, node.operands[0], node.operands[-1]
    if kind in ("+", "-", "negate"):
        return apply(kind, *slopes)
    if kind in ("*", "chain"):
        return apply(kind, slopes[0], second) + apply(kind, first, slopes[1])
    if kind == "/":
        return (slopes[0] - node * slopes[1]) / second
    if kind == "^":
        return _of_power(node, *slopes)
    if kind == "sqrt":
        return apply("chain", ONE / (node * 2), slopes[0])
    if kind == "when":
        return apply("when", first, slopes[1])
    if kind in ("min", "max"):
        first_wins = first - second if kind == "max" else second - first
        return apply("when", first_wins, slopes[0]) + apply("when", ONE - apply("when", first_wins, 1), slopes[1])
    return ZERO if kind in ("sign", "step") else _SLOPES[kind](first, node) * slopes[0]


class _Dependents:
    """Finds the nodes of some formulas that depend on a symbol, with no walk over all the others."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._position: dict[Node, int] = {}
        self._leaves: defaultdict[Symbol, list[Node]] = defaultdict(list)
        self._users: defaultdict[Node, list[Node]] = defaultdict(list)
        for position, node in enumerate(walk(roots)):
            self._position[node] = position
            if node.symbol:
                self._leaves[node.symbol].append(node)
            for operand in node.operands:
                self._users[operand].append(node)

    def of(self, symbol: Symbol) -> list[Node]:
        """Each comes after its operands."""
        found: set[Node] = set()
        waiting = list(self._leaves.get(symbol, ()))
        while waiting:
            node = waiting.pop()
            if node not in found:
                found.add(node)
                waiting += self._users.get(node, ())
        return sorted(found, key=self._position.__getitem__)


@lru_cache(maxsize=1)
def _dependents(roots: tuple[Node, ...]) -> _Dependents:
    """The last is kept, since the same formulas are differentiated by one symbol after another."""
    return _Dependents(roots)


def derivatives(roots: Sequence[Node], by: Symbol) -> list[Node]:
    check_time()
    slopes: dict[Node, Node] = {}
    for node in _dependents(tuple(roots)).of(by):
        of_operands = [slopes.get(operand, ZERO) for operand in node.operands]
        if not of_operands:
            slopes[node] = ONE
        elif any(slope.value != 0 for slope in of_operands):
            slopes[node] = _slope(node, of_operands)
    return [slopes.get(root, ZERO) for root in roots]


def gradients(roots: Sequence[Node], by: Collection[Symbol]) -> list[dict[Symbol, Node]]:
    """Each root's derivatives by all of these, but for those that are zero. The work goes with their number."""
    found: dict[Node, dict[Symbol, Node]] = {}
    for node in walk(roots):
        check_time()
        of_operands = [found[operand] for operand in node.operands]
        if not of_operands:
            found[node] = {node.symbol: ONE} if node.symbol and node.symbol in by else {}
            continue
        # A long sum hands on the slopes of its earlier terms as they are.
        own = dict(of_operands[0]) if node.kind in ("+", "-") else {}
        for name in of_operands[1] if own else {name: None for each in of_operands for name in each}:
            own[name] = _slope(node, [each.get(name, ZERO) for each in of_operands])
            if own[name].value == 0:
                del own[name]
        found[node] = own
    return [found[root] for root in roots]


def _symbols_in_derivatives(roots: Sequence[Node], bit_of: dict[Symbol, int]) -> dict[Symbol, int]:
    """For each of these symbols that the formulas hold, the set of those that the derivatives by it hold.

    A set is a mask of bits. The derivatives share most of their nodes, and each node is visited once.
    """
    masks: dict[Node, int] = {}
    seen: set[Node] = set()

    def mask_of(formulas: Sequence[Node]) -> int:
        for node in walk(formulas, seen):
            masks[node] = bit_of.get(node.symbol, 0) if node.symbol else 0
            for operand in node.operands:
                masks[node] |= masks[operand]
        return reduce(or_, (masks[formula] for formula in formulas), 0)

    present = mask_of(roots)
    return {name: mask_of(derivatives(roots, name)) for name, bit in bit_of.items() if bit & present}


def linear_symbols(roots: Sequence[Node], candidates: Sequence[Symbol]) -> list[Symbol]:
    """As many of the candidates as can be, in which all the formulas are linear together."""
    bit_of = {name: 1 << position for position, name in enumerate(candidates)}
    partners = _symbols_in_derivatives(roots, bit_of)
    linear_alone = [name for name, mask in partners.items() if not mask & bit_of[name]]
    any_linear = sum(bit_of[name] for name in linear_alone)
    chosen = partners_of_chosen = 0
    for name in sorted(linear_alone, key=lambda each: (partners[each] & any_linear).bit_count()):
        if not partners[name] & chosen and not bit_of[name] & partners_of_chosen:
            chosen |= bit_of[name]
            partners_of_chosen |= partners[name]
    return [name for name in candidates if bit_of[name] & chosen]
