"""Symbolic rewriting of a right-hand side, to make it smooth and cheap enough to integrate."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.symbols import TIME, Symbol, SymbolKind
from kinetics_cli.formulas.tree import (
    Node,
    apply,
    constant,
    dependent_nodes,
    leaf,
    rewrite_trees,
    structural_ids,
    substitute_symbols,
    symbols_in,
    walk,
)
from kinetics_cli.kernels.thresholds import LEAST_TRACE

# The square of the concentration below which a fractional order turns to first order.
SOFTNESS = Symbol(SymbolKind.INTERNAL, "softness")


class HoistedConstants(NamedTuple):
    """Formulas whose constant parts have been replaced by slots, so that those are worked out only once."""

    formulas: list[Node]  # in terms of the slots
    slot_names: list[Symbol]
    slot_formulas: list[Node]
    fitted_count: int  # so many of the slots depend on parameters, and they come first


def _fractional_order(node: Node) -> Node | None:
    """Return the exponent of a power or a root, if it may be positive and no whole number."""
    if node.kind == "sqrt":
        return apply("/", 1, 2)
    if node.kind != "^":
        return None
    order = node.operands[1]
    return None if order.value < 0 or float(order.value).is_integer() else order


def potent_traces(species: Sequence[Symbol], rhs: Sequence[Node]) -> set[Symbol]:
    """Return the species that have an order below one in the rates of others, and none in their own.

    The least trace of such a catalyst has an effect, and no reaction of that order uses it up.
    """

    def bases_in(formulas: Sequence[Node]) -> set[Symbol | None]:
        orders = {node: _fractional_order(node) for node in walk(formulas)}
        return {node.operands[0].symbol for node, order in orders.items() if order and not order.value > 1}

    in_any_rate = bases_in(rhs)
    return {name for name, own in zip(species, rhs, strict=True) if name in in_any_rate and name not in bases_in([own])}


def soften_fractional_powers(
    formulas: Sequence[Node], species: Collection[Symbol], traces: Collection[Symbol]
) -> list[Node]:
    """Regularise every fractional power of a concentration near zero. The `traces` are followed far closer to it.

    Such a power has no value just below zero and no derivative at it, and a concentration comes to both.
    """

    def soften(node: Node) -> Node:
        order = _fractional_order(node)
        if order is None or set(symbols_in(node.operands[0])).isdisjoint(species):
            return node
        base = node.operands[0]
        if base.kind == "name":
            softness = constant(LEAST_TRACE**2) if base.symbol in traces else leaf(SOFTNESS)
            return base * (base * base + softness) ** ((order - 1) / 2)
        return apply("max", base, 0) ** order

    return rewrite_trees(formulas, soften)


def freeze_time_when_off(
    formulas: Sequence[Node], switches: Collection[Symbol], species: Collection[Symbol]
) -> list[Node]:
    """Make time stand still in a product or a piece that a switch has turned off, so that nothing is sought there."""

    def is_gate(factor: Node) -> bool:
        names = set(symbols_in(factor))
        return not names.isdisjoint(switches) and TIME not in names and names.isdisjoint(species)

    def freeze(node: Node) -> Node:
        if node.kind not in ("*", "when"):
            return node
        left, right = node.operands
        if node.kind == "*" and not is_gate(left):
            left, right = right, left
        if not is_gate(left):
            return node
        time_when_on = apply("when", apply("abs", left), leaf(TIME))
        return apply(node.kind, left, substitute_symbols(right, {TIME: time_when_on}))

    return rewrite_trees(formulas, freeze)


def hoist_constants(
    formulas: Sequence[Node], varying: Collection[Node], parameters: Collection[Symbol]
) -> HoistedConstants:
    """Replace the largest parts of the formulas that are not among the `varying` nodes by slots."""
    candidates: list[Node] = []
    for node in walk(formulas):
        if node in varying:
            candidates += node.operands
    candidates += formulas
    constants = [node for node in candidates if node not in varying and node.kind != "number"]

    # Parts that are the same formula share a slot.
    shape_of = structural_ids(constants)
    distinct = list({shape_of[node]: node for node in constants}.values())
    fitted = dependent_nodes(distinct, parameters)
    slot_formulas = sorted(distinct, key=lambda node: node not in fitted)
    slot_names = [Symbol(SymbolKind.INTERNAL, f"slot {index}") for index in range(len(slot_formulas))]
    slot_of_shape = {shape_of[node]: leaf(name) for node, name in zip(slot_formulas, slot_names, strict=True)}

    replacement = {node: slot_of_shape[shape_of[node]] for node in constants}
    for node in walk(formulas):
        if node in varying and node.operands:
            operands = [replacement.get(operand, operand) for operand in node.operands]
            replacement[node] = apply(node.kind, *operands)
    return HoistedConstants(
        formulas=[replacement.get(node, node) for node in formulas],
        slot_names=slot_names,
        slot_formulas=slot_formulas,
        fitted_count=sum(node in fitted for node in slot_formulas),
    )
