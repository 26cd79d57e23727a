"""Evaluate trees over arrays, as a list of NumPy calls in which each distinct part is worked out once."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import OPERATIONS, Node, walk

_SMALL_POWERS = (2, 3, 4, -1, -2)  # by multiplication, which is many times faster than pow


class Stage(NamedTuple):
    """The numbers are those of registers."""

    loads: list[tuple[Symbol, int]]
    steps: list[tuple[str, int, int, int]]  # operation, operands (the second may be -1), result
    outputs: list[int]


class Program:
    """A later stage may use what the earlier ones worked out, and inputs that were not known to them."""

    def __init__(self, *stages: Sequence[Node]) -> None:
        self._registers: list[Any] = []
        self.stages: list[Stage] = []
        known: dict[Hashable, int] = {}
        slots: dict[Node, int] = {}
        seen: set[Node] = set()
        for roots in stages:
            self.stages.append(Stage([], [], []))
            for node in walk(roots, seen):
                slots[node] = self._place(node, [slots[operand] for operand in node.operands], known)
            self.stages[-1].outputs.extend(slots[root] for root in roots)
        self._recycle()

    def _recycle(self) -> None:
        """Let a result take the register of a value that is spent, so that its memory is reused while in the cache."""
        kept: set[int] = set()  # what the caller or a later stage needs
        for _, steps, outputs in reversed(self.stages):
            kept.update(outputs)
            last_use = {operand: index for index, step in enumerate(steps) for operand in step[1:3]}
            moved, spare = dict[int, int](), list[int]()
            for index, (kind, left, right, result) in enumerate(steps):
                spare += [moved[each] for each in {left, right} if each in moved and last_use[each] == index]
                if result not in kept:
                    moved[result] = spare.pop() if spare else result
                steps[index] = kind, moved.get(left, left), moved.get(right, right), moved.get(result, result)
            kept.update(last_use)

    def _slot(self, key: tuple[Any, ...], known: dict[Hashable, int]) -> int:
        if key not in known:
            slot = known[key] = len(self._registers)
            self._registers.append(key[1] if key[0] == "number" else None)
            if key[0] == "name":
                self.stages[-1].loads.append((key[1], slot))
            elif key[0] != "number":
                self.stages[-1].steps.append((key[0], key[1], key[2] if len(key) > 2 else -1, slot))
        return known[key]

    def _place(self, node: Node, operands: list[int], known: dict[Hashable, int]) -> int:
        if not operands:
            return self._slot((node.kind, node.symbol or node.value), known)
        if node.kind == "^" and (power := node.operands[1].value) in _SMALL_POWERS:
            slot = operands[0]
            for _ in range(int(abs(power)) - 1):
                slot = self._slot(("*", slot, operands[0]), known)
            return slot if power > 0 else self._slot(("/", self._slot(("number", 1.0), known), slot), known)
        return self._slot((node.kind, *(sorted(operands) if node.kind in ("+", "*") else operands)), known)

    def registers(self) -> list[Any]:
        return self._registers.copy()

    def run(self, inputs: Mapping[Symbol, Any], stage: int = 0, registers: list[Any] | None = None) -> list[Any]:
        """The value of each root of a stage: an array as its inputs broadcast, or a bare number."""
        values = self._registers.copy() if registers is None else registers
        loads, steps, outputs = self.stages[stage]
        for name, slot in loads:
            values[slot] = inputs[name]
        for kind, left, right, result in steps:
            function = OPERATIONS[kind]
            values[result] = function(values[left]) if right < 0 else function(values[left], values[right])
        return [values[slot] for slot in outputs]


def evaluate(root: Node, inputs: Mapping[Symbol, Any]) -> Any:
    return Program([root]).run(inputs)[0]
