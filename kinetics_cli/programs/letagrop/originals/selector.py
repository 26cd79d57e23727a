"""STYRE, the species selector of part 7: add new species one by one, and reject those that the data do not call for.

The k are kept in the paper's order: those not varied, those accepted, those still to be tried, and those rejected.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.core.results import Message
from kinetics_cli.reading.rurik.grammar import Items
from kinetics_cli.reading.rurik.originals import FIRST_CYCLE
from kinetics_cli.solvers.pit_mapping.shots import shoot, sift
from kinetics_cli.solvers.pit_mapping.single import adjust_alone

if TYPE_CHECKING:
    from kinetics_cli.programs.letagrop.originals.machine import OriginalMachine

MOST_ROUNDS = 10  # at one model, each with half the steps of the last. The original would go on for ever


class Selector:
    def __init__(self, machine: "OriginalMachine") -> None:
        self.machine = machine
        self.fixed = self.last = 0  # Notvar and Ntot

    def _reorder(self, order: Sequence[int]) -> None:
        """Byta: the first k take these places."""
        machine, common = self.machine, self.machine.common
        whole = [*order, *range(len(order), len(common.values))]
        for name in ("values", "protected", "step_basis", "deviation"):
            setattr(common, name, getattr(common, name)[whole])
        common.twist, machine.exponents = common.twist[np.ix_(whole, whole)], machine.exponents[whole]
        machine.remodel()

    def _enter(self, items: Items) -> None:
        machine, varied = self.machine, {number - 1 for number in items["varied"]}
        machine.tell("NVAR", [index in varied for index in range(machine.nk)])
        order, self.fixed = list(range(machine.nk)), 0
        for index in (index for index in range(machine.nk) if index not in varied):
            order[self.fixed], order[index] = order[index], order[self.fixed]
            self.fixed += 1
        self._reorder(order)
        self.last = machine.nk + len(items["k"])
        machine.resize_common(max(self.last, len(machine.common.values)))
        if machine.pit:
            machine.pit.parameters = machine.common
        machine.tell("NIN", len(items["k"]))
        for number, (_, value, exponents), step in zip(
            range(machine.nk + 1, self.last + 1), items["k"], items["dark"], strict=True
        ):
            machine.enter_constants([(number, value, exponents)])
            machine.common.step_basis[number - 1] = -abs(step)
            machine.tell("NEW", number, value, -abs(step), exponents)

    def _admit(self) -> None:
        """Adjust the next species alone. U without it stays the one to beat."""
        machine, index = self.machine, self.machine.nk
        machine.nk += 1
        machine.remodel()
        machine.tell("TRYING", machine.exponents[index].tolist())
        pit, guess = machine.upper_level([index]), float(machine.common.values[index])
        if math.isfinite(pit.lowest):
            machine.common.values[index] = 0.0
        adjust_alone(pit, guess)

    def _verdict(self, rejection: float, shots: int) -> list[int]:
        """The species that are rejected, after shots at all."""
        machine = self.machine
        varied = range(self.fixed, machine.nk)
        for _ in range(MOST_ROUNDS):
            for shot in range(shots):
                pit = machine.upper_level(varied)
                pit.twists_by_place = True
                pit.tell("SKOTT", *(index + 1 for index in varied))
                if shot < shots - 1:
                    shoot(pit)
                elif (rejected := sift(pit, rejection)) is not None:
                    return rejected
            machine.settings.step_factor /= 2
        composition = " ".join(f"{each:g}" for each in machine.exponents[machine.nk - 1])
        text = f"no shot found a true pit with the species whose ak are {composition}, so it is left out untested"
        machine.notes.append(Message("selector_undecided", text))
        machine.settings.step_factor *= 2**MOST_ROUNDS
        return [machine.nk - 1]

    def _reject(self, rejected: Sequence[int], out: int) -> None:
        """Stuva: they go behind those still to be tried, and before the `out` that were rejected earlier."""
        machine, untried = self.machine, self.last - out
        self._reorder([*(index for index in range(untried) if index not in rejected), *rejected])
        machine.nk -= len(rejected)
        machine.forget()
        machine.settle()

    def cycle(self, items: Items) -> None:
        machine, out = self.machine, 0
        if items["Styr"] == FIRST_CYCLE:
            self._enter(items)
        else:
            self._reorder([*range(machine.nk), *reversed(range(machine.nk, self.last))])
        while machine.nk < self.last - out:
            self._admit()
            if rejected := self._verdict(items["sigfak"], items["Nskytt"]):
                self._reject(rejected, out)
                out += len(rejected)
        machine.varied, machine.steps_cancelled = list(range(self.fixed, machine.nk)), False
        machine.history += [machine.pit.lowest] if machine.pit else []
        machine.tell("RULE")
        for index in range(machine.nk, self.last):
            common = machine.common
            machine.tell("REJECTED", common.values[index], common.deviation[index], machine.exponents[index].tolist())
        machine.tell("SKRIK", machine.parameters())
