"""KNUT: carry out the instructions of a stream, each on the state that the last one left."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.models.equilibria.settle import Effort
from kinetics_cli.programs.letagrop.groups import Group, Groups
from kinetics_cli.programs.letagrop.least_squares import Varied
from kinetics_cli.programs.letagrop.problem_types import define
from kinetics_cli.reading.rurik import ABSORBANCE, Instruction, Sizes
from kinetics_cli.solvers.pit_mapping.pit import Adjustable, Event, Pit, Settings, is_shown
from kinetics_cli.solvers.pit_mapping.shots import shoot

ROUNDING = 1e-9  # of the data: deviations below it are not told from the error of the arithmetic

Own = dict[int, Adjustable]  # the ks, by the number of their group


class Machine:
    def __init__(self) -> None:
        self.sizes, self.settings, self.effort = Sizes(), Settings(), Effort()
        self.common, self.exponents = Adjustable.of([], True), np.zeros((0, 0))
        self.own: Own = {}
        self.data: dict[int, tuple[dict[str, float], Array]] = {}
        self.formula: Place | None = None
        self.relative, self.skrikut = False, 1
        self.varied: list[int] = []
        self.own_varied: dict[int, list[int]] = {}  # empty unless Koks is true
        self.lower_shots = 0
        self.events: list[Event] = []
        self.history: list[float] = []  # U after each shot
        self._groups: Groups | None = None
        self._pit: Pit | None = None

    def tell(self, caption: str, *values: Any) -> None:
        self.events.append(Event(caption, 0, values))

    def report(self, event: Event) -> None:
        if is_shown(event, self.skrikut, bool(self.own_varied)):
            self.events.append(event)

    def forget(self, groups_too: bool = True) -> None:
        """Orvar := 0: the lowest U met so far is no longer that of the problem."""
        self._pit, self._groups = None, None if groups_too else self._groups

    def groups(self, effort: Effort | None = None) -> Groups:
        if self._groups and not effort:
            return self._groups
        chosen = {}
        for number in range(self.sizes.first, self.sizes.last + 1):
            constants, points = self.data[number]
            chosen[number] = Group(
                constants, points, 1 / np.abs(points[-1]) if self.relative else np.ones(points.shape[1])
            )
        groups = Groups(define(self.sizes, self.exponents, self.formula), chosen, effort or self.effort)
        self._groups = self._groups if effort else groups
        return groups

    def energy(self, groups: Groups) -> float:
        return sum(groups.energy(number, self.common.values, self.own[number].values) for number in groups.groups)

    def problem(self) -> Problem:
        return Varied(self.groups(), self.common, self.own, self.varied, self.own_varied).problem()

    def _level(
        self,
        parameters: Adjustable,
        energy: Callable[[Array], tuple[float, Any]],
        groups: Sequence[Group],
        number: int = 0,
    ) -> Pit:
        size = sum(float(np.sum((group.points[-1] * group.weight) ** 2)) for group in groups)
        spent = 0 if number else sum(map(len, self.own_varied.values()))
        points = sum(len(group.weight) for group in groups)
        return Pit(parameters, energy, points, spent, ROUNDING**2 * size + 1e-300, self.settings, self.report, number)

    def _group_energy(self, number: int, common: Array, own: Array) -> tuple[float, None]:
        return self.groups().energy(number, common, own), None

    def _lower_level(self, common: Array) -> tuple[float, Own]:
        """SÄRK: the least U that each group's own parameters can give with these common ones."""
        groups, total, found = self.groups(), 0.0, {}
        for number, group in groups.groups.items():
            best = (self._pit and self._pit.below) or self.own
            own = found[number] = best[number].resized(self.sizes.nks, False)
            if not self.own_varied.get(number):
                total += groups.energy(number, common, own.values)
                continue
            own.twist = np.eye(self.sizes.nks)
            pit = self._level(own, partial(self._group_energy, number, common), [group], number)
            for _ in range(self.lower_shots):
                shoot(pit, self.own_varied[number])
            total += pit.lowest
        return total, found

    def shot(self, varied: Sequence[int]) -> float:
        if self._pit is None or not varied:
            self._pit = self._level(self.common, self._lower_level, list(self.groups().groups.values()))
        shoot(self._pit, varied)
        self.own |= self._pit.below or {}
        return self._pit.lowest

    def snapshot(self) -> tuple[Any, ...]:
        """What SKRIK prints."""
        own = [
            (number, each.values.copy(), each.deviation.copy()) for number, each in self.own.items() if len(each.values)
        ]
        return self.common.values.copy(), self.common.deviation.copy(), self.exponents.tolist(), own

    def resize(self) -> None:
        """Fit every array to the counts that the stream has declared."""
        sizes, absorbing = self.sizes, self.sizes.typ == ABSORBANCE
        self.common = self.common.resized(max(0, sizes.nk), True)
        exponents, kept = np.zeros((max(0, sizes.nk), sizes.nak)), self.exponents[: max(0, sizes.nk), : sizes.nak]
        exponents[: len(kept), : kept.shape[1]] = kept
        self.exponents = exponents
        self.own = {
            number: self.own.get(number, Adjustable.of([], False)).resized(sizes.nks, False) for number in self.data
        }
        for each in self.own.values():
            each.protected[:] = absorbing  # Poskis
        self.forget()

    def enter_constants(self, constants: Sequence[tuple[int, float, list[float]]]) -> None:
        for number, value, exponents in constants:
            self.common.enter(number - 1, value)
            self.common.protected[number - 1], self.exponents[number - 1] = True, exponents

    def read_data(self, items: dict[str, Any]) -> None:
        common = {f"ag{number}": value for number, value in enumerate(items["ag"], 1)}
        self.data = {
            group: (common | {f"as{number}": value for number, value in enumerate(own, 1)}, np.array(points).T.copy())
            for group, (own, points) in enumerate(items["groups"], 1)
        }
        self.own_varied = {}
        self.resize()

    def read_parameters(self, items: dict[str, Any]) -> None:
        """LÄSK."""
        if "unprotected" in items:
            self.common.protected[[number - 1 for number in items["unprotected"]]] = False
            self.forget()
            return
        if items["new"]:
            self.common = Adjustable.of([], True)
        if items["cleared"]:
            self.own = {}
        self.resize()
        self.enter_constants(items["k"])
        for own, values in zip(self.own.values(), items["ks"], strict=False):
            for number, value in zip(items["which ks"], values, strict=True):
                own.enter(number - 1, value)
        for row, column, term in items["twist"]:
            self.common.twist[row - 1, column - 1] = term if row != column else 1.0
        self.tell("SKRIK", *self.snapshot())

    def read_steps(self, items: dict[str, Any]) -> None:
        """STEG. A step that is not positive leaves the last one, or the deviation, in force."""
        self.varied, self.own_varied, self.lower_shots = (
            [number - 1 for number, _ in items["k steps"]],
            {},
            items.get("Nskott", 0),
        )
        for number, step in items["k steps"]:
            if step > 0:
                self.common.step_basis[number - 1] = -step
        for group, number, step in items.get("ks steps", ()):
            self.own_varied.setdefault(group, []).append(number - 1)
            if step > 0:
                self.own[group].step_basis[number - 1] = -step
        self.own_varied = {
            group: each for group, each in self.own_varied.items() if len(each) < self.data[group][1].shape[1]
        }
        self.forget(groups_too=False)

    def evaluate(self, table: bool) -> None:
        """Rurik 1 and 2. With two levels, the group parameters are adjusted first, as in the paper."""
        if self.own_varied:
            self._pit = None
            self.own |= self._lower_level(self.common.values)[1]
        groups = self.groups()
        for number, group in groups.groups.items() if table else ():
            own = self.own[number].values
            constants = [value for name, value in group.constants.items() if name.startswith("as")]
            self.tell(
                "SATS",
                number,
                constants,
                own.copy(),
                group.points,
                groups.calculated(number, self.common.values, own),
                group.weight,
            )
        self.tell("TOTAL", self.energy(groups))

    def carry_out(self, instruction: Instruction) -> None:
        """All but Rurik 17 and 21, which are built on the others."""
        rurik, items, self.sizes = instruction.rurik, instruction.items, instruction.sizes
        if rurik in (1, 2):
            self.evaluate(table=rurik == 2)
        elif rurik in (3, 19, 20):
            self.read_steps(items)
        elif rurik == 4:
            self.settings.step_factor = items.get("stekfak", self.settings.step_factor)
            self.settings.tolerance = items.get("tolU", self.settings.tolerance)
            self.tell("STEKFAK", self.settings.step_factor, self.settings.tolerance)
        elif rurik == 5:
            self.history.append(self.shot(self.varied))
        elif rurik == 6:
            self.read_data(items)
        elif rurik == 7:
            self.read_parameters(items)
        elif rurik in (8, 10):
            self.effort = Effort(
                max(items.get("tol", ()), default=self.effort.tolerance), items.get("vmax", self.effort.steps)
            )
            self.forget()
        elif rurik in (9, 11, 18):
            self.formula, self.relative = (
                items.get("formula", self.formula),
                items.get("val", 2 if self.relative and rurik == 11 else 1) == 2,
            )
            self.own_varied = self.own_varied if rurik == 18 else {}
            self.resize()
        elif rurik == 12:
            self.skrikut = items["Skrikut"]
        elif rurik in (13, 15):
            self.tell(
                "SKRIK" if rurik == 13 else "LOGK", *self.snapshot(), *[self.common.protected.copy()] * (rurik == 15)
            )
        if rurik in (6, 11):
            self.tell(
                "PUNKTER",
                self.sizes.first,
                self.sizes.last,
                sum(self.data[n][1].shape[1] for n in range(self.sizes.first, self.sizes.last + 1)),
            )

    @property
    def finite(self) -> bool:
        return not self.history or math.isfinite(self.history[-1])
