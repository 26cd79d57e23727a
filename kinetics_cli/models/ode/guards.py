"""Guards: the functions at whose roots a rate or a condition changes its form.

Each step, floor, abs, min and max that moves during an integration is rewritten in terms of a level, which the kernel
holds through every step and changes at the root of its guard. `kernels/source/events.h` describes how.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.conditions import piecewise
from kinetics_cli.formulas.operations import JUMP_FUNCTIONS, NONSMOOTH_FUNCTIONS
from kinetics_cli.formulas.symbols import PREEQUILIBRATING, TIME, Symbol, SymbolKind
from kinetics_cli.formulas.tree import (
    ONE,
    Node,
    apply,
    dependent_nodes,
    leaf,
    rewrite_trees,
    structural_ids,
    substitute_symbols,
    walk,
)
from kinetics_cli.kernels.arguments import Watch
from kinetics_cli.models.ode.switches import is_time_switch

JUST_BEFORE_START = -1e-300  # the time that a jump sees while the mixture comes to its steady state


class Guard(NamedTuple):
    """A function of the state or the time, with the names by which the formulas know where it stands."""

    kind: Watch
    function: Node
    level: Symbol  # 1 where it is not negative, and else 0; or its whole part
    gain: Symbol  # zero, unless the solution slides along its root


def needs_guards(rates: Sequence[Node], states: Collection[Symbol], parameters: Collection[Symbol]) -> bool:
    """Tell whether rates have a kink or a jump that cannot be placed before the integration, with its sensitivities."""
    if any(node.kind in NONSMOOTH_FUNCTIONS for node in dependent_nodes(rates, states)):
        return True
    fitted = dependent_nodes(rates, parameters)
    for node in dependent_nodes(rates, {TIME}):
        if node.kind == "floor" or (node.kind == "step" and node in fitted and not is_time_switch(node, states)):
            return True
    return False


def hold_jumps_before_start(formulas: Sequence[Node]) -> list[Node]:
    """Make the time stand still for every jump during a pre-equilibration, as it does for a switch."""
    is_early = leaf(PREEQUILIBRATING)
    held_time = apply("when", ONE - is_early, leaf(TIME)) + is_early * JUST_BEFORE_START

    def hold(node: Node) -> Node:
        if node.kind not in JUMP_FUNCTIONS:
            return node
        return apply(node.kind, substitute_symbols(node.operands[0], {TIME: held_time}))

    return rewrite_trees(formulas, hold)


class GuardMaker:
    """Rewrites formulas in terms of levels, and collects their guards. Each comes after those that are within it."""

    def __init__(self, states: Collection[Symbol]) -> None:
        self.guards: list[Guard] = []
        self._states = states

    def in_levels(self, formulas: Sequence[Node], step_kind: Watch) -> list[Node]:
        """Rewrite rates, or else conditions. Operations that are the same formula share one guard."""
        of_states = dependent_nodes(formulas, self._states)
        moving = of_states | dependent_nodes(formulas, {TIME})
        shape_of = structural_ids(formulas)
        sliding: set[Node] = set()  # what may lie between its two levels
        by_shape: dict[int, Node] = {}
        for node in walk(formulas):
            is_sliding_step = step_kind is Watch.RATE_STEP and node.kind == "step" and node in of_states
            if is_sliding_step or not sliding.isdisjoint(node.operands):
                sliding.add(node)
            if shape_of[node] in by_shape:
                continue
            operands = [by_shape[shape_of[operand]] for operand in node.operands]
            if node not in moving or not operands:
                rewritten = node
            elif node.kind == "step":
                rewritten = self._step(operands[0], step_kind, is_sliding_step)
            elif node.kind == "when" and node.operands[0] in sliding:  # the piece counts by the share of its condition
                share, value = operands
                rewritten = apply("when", apply("abs", share), share * value)
            else:
                rewritten = self._operation(node.kind, operands)
            by_shape[shape_of[node]] = rewritten
        return [by_shape[shape_of[root]] for root in formulas]

    def _add_guard(self, kind: Watch, function: Node) -> Guard:
        number = len(self.guards)
        level = Symbol(SymbolKind.INTERNAL, f"level {number}")
        gain = Symbol(SymbolKind.INTERNAL, f"gain {number}")
        self.guards.append(Guard(kind, function, level, gain))
        return self.guards[-1]

    def _step(self, argument: Node, kind: Watch, may_slide: bool) -> Node:
        guard = self._add_guard(kind, argument)
        if may_slide:
            return leaf(guard.level) + apply("chain", leaf(guard.gain), argument)
        return leaf(guard.level)

    def _operation(self, kind: str, operands: Sequence[Node]) -> Node:
        left = operands[0]
        right = operands[-1]
        if kind == "floor":
            return leaf(self._add_guard(Watch.FLOOR, left).level)
        if kind == "abs":
            is_positive = leaf(self._add_guard(Watch.KINK, left).level)
            return piecewise(left, is_positive, -left)
        if kind in ("min", "max"):
            lead = left - right if kind == "max" else right - left
            left_wins = leaf(self._add_guard(Watch.KINK, lead).level)
            return piecewise(left, left_wins, right)
        return apply(kind, *operands)
