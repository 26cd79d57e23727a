"""Exact derivatives, and what they tell of which parameters enter linearly."""

import math
from collections.abc import Callable, Collection, Sequence

from kinetics_cli.core.deadline import check_time
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, symbols_in, walk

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


def derivatives(roots: Sequence[Node], by: Symbol) -> list[Node]:
    check_time()
    slopes: dict[Node, Node] = {}
    for node in walk(roots):
        of_operands = [slopes[operand] for operand in node.operands]
        if all(slope.value == 0 for slope in of_operands):
            slopes[node] = ONE if node.symbol == by else ZERO
        else:
            slopes[node] = _slope(node, of_operands)
    return [slopes[root] for root in roots]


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


def linear_symbols(roots: Sequence[Node], candidates: Sequence[Symbol]) -> list[Symbol]:
    """As many of the candidates as can be, in which all the formulas are linear together."""
    present = set(symbols_in(*roots))
    depends = {name: set(symbols_in(*derivatives(roots, name))) for name in candidates if name in present}
    alone = [name for name, others in depends.items() if name not in others]
    chosen: set[Symbol] = set()
    for name in sorted(alone, key=lambda each: len(depends[each].intersection(alone))):
        if not depends[name] & chosen and not any(name in depends[other] for other in chosen):
            chosen.add(name)
    return [name for name in candidates if name in chosen]
