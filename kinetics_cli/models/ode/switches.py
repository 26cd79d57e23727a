"""Conversion of a step in time within a rate, such as step(t - lag), into a switch that an event turns.

The integration then never meets the jump, and the time of it may be fitted.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.operations import JUMP_FUNCTIONS
from kinetics_cli.formulas.symbols import PREEQUILIBRATING, TIME, Symbol, SymbolKind
from kinetics_cli.formulas.tree import (
    ONE,
    ZERO,
    Node,
    apply,
    dependent_nodes,
    leaf,
    rewrite_trees,
    structural_ids,
    substitute_symbols,
    symbols_in,
    walk,
)

SWITCH_PREFIX = "switch "  # of the name that stands for a step in the rates


class TimeSwitch(NamedTuple):
    """A name that stands for a step, with the formulas for its values, each of which is 0 or 1."""

    symbol: Symbol
    time: Node  # at which it turns
    before: Node
    after: Node
    preequilibrating: Node  # while the mixture comes to steady state, before the start


class _LinearStep(NamedTuple):
    time: Node
    before: Node
    after: Node


def _linear_step(intercept: Node, slope: Node, preequilibrating: Node) -> _LinearStep:
    """Return what step(intercept + slope*t) does, under the conditions before the start (1) or after it (0)."""
    intercept = substitute_symbols(intercept, {PREEQUILIBRATING: preequilibrating})
    slope = substitute_symbols(slope, {PREEQUILIBRATING: preequilibrating})
    rising = apply("when", slope, ONE)
    falling = apply("when", -slope, ONE)
    # Where the slope is zero the step never turns, and the time is only kept finite.
    if_flat = (ONE - rising - falling) * apply("step", intercept)
    time = -intercept / (slope + ONE - rising - falling)
    return _LinearStep(time, before=falling + if_flat, after=rising + if_flat)


def _build_switch(argument: Node, number: int) -> TimeSwitch:
    """Return the switch for a step whose argument is a straight line in t."""
    (slope,) = derivatives([argument], TIME)
    intercept = substitute_symbols(argument, {TIME: ZERO})
    running = _linear_step(intercept, slope, preequilibrating=ZERO)
    earlier = _linear_step(intercept, slope, preequilibrating=ONE)
    has_turned = apply("when", -earlier.time, ONE)  # the steady state is that just before t = 0
    return TimeSwitch(
        symbol=Symbol(SymbolKind.INTERNAL, f"{SWITCH_PREFIX}{number}"),
        time=running.time,
        before=running.before,
        after=running.after,
        preequilibrating=has_turned * earlier.after + (ONE - has_turned) * earlier.before,
    )


def is_time_switch(step: Node, species: Collection[Symbol]) -> bool:
    """Return whether the argument of a step is a straight line in t, so that it can be made a switch."""
    argument = step.operands[0]
    if any(node.kind == "step" for node in dependent_nodes([argument], {TIME})):  # the derivative would hide that step
        return False
    used = symbols_in(argument)
    if TIME not in used:
        return False
    if any(symbol in species or symbol.name.startswith(SWITCH_PREFIX) for symbol in used):
        return False
    return TIME not in symbols_in(*derivatives([argument], TIME))


def extract_switches(formulas: Sequence[Node], species: Collection[Symbol]) -> tuple[list[Node], list[TimeSwitch]]:
    """Return the formulas with each step in time replaced by a name, and the switches. Equal steps share one."""
    if not any(node.kind == "step" for node in dependent_nodes(formulas, {TIME})):
        return list(formulas), []
    steps: list[Node] = []
    switches: list[TimeSwitch] = []

    def replace_step(node: Node) -> Node:
        if node.kind != "step" or not is_time_switch(node, species):
            return node
        shape_of = structural_ids([node, *steps])
        for step, switch in zip(steps, switches, strict=True):
            if shape_of[step] == shape_of[node]:
                return leaf(switch.symbol)
        steps.append(node)
        switches.append(_build_switch(node.operands[0], len(switches)))
        return leaf(switches[-1].symbol)

    return rewrite_trees(formulas, replace_step), switches


def steps_in(formulas: Sequence[Node]) -> list[Node]:
    """Return every call of `step` or `floor` in these formulas."""
    return [node for node in walk(formulas) if node.kind in JUMP_FUNCTIONS]
