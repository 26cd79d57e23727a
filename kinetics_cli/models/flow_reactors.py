"""The outlet of a flow reactor at steady state. Each row of each trial is one lane of a batch of rate equations.

A plug is integrated from its inlet, at 0, to its outlet, at 1. A tank is filled with its feed, and is integrated in
units of its space time until it is at rest. So it comes to the steady state that is reached from its inlet.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import Shifts
from kinetics_cli.formulas.symbols import Symbol, column
from kinetics_cli.formulas.tree import ONE, ZERO, Node
from kinetics_cli.kernels.arguments import EventFault
from kinetics_cli.models.inputs import Coefficients, FormulaInputs
from kinetics_cli.models.ode.forcing import ForcingFunctions
from kinetics_cli.models.ode.rate_equations import RateEquations
from kinetics_cli.models.ode.schedule import ExperimentSchedule
from kinetics_cli.models.ode.triggers import Trigger
from kinetics_cli.models.signals import States


class FlowBalances(NamedTuple):
    """The balances of a flow reactor, as `RateEquations` takes them."""

    symbols: Sequence[Symbol]
    right_hand_sides: Sequence[Node]
    initial: Sequence[Node]
    forcing: ForcingFunctions
    violations: Sequence[Node] = ()  # conditions on the parameters, under any of which a row has no outlet
    limits: Sequence[Node] = ()  # the same on the states, anywhere along a plug or in a tank at rest


class _Solver(NamedTuple):
    equations: RateEquations
    violations: Coefficients


class OutletFailure(NamedTuple):
    """Why a row has no outlet."""

    sample: int
    violation: int | None  # which of the `violations` holds there, if one does
    limit: int | None = None  # the same for the `limits`


class SteadyOutlets(States):
    """The states at the outlet, for one sample in each row. `inputs` has one point for each.

    `is_tank` (samples,) tells the tanks from the plugs, and `describe` puts a failure into words. Any names that are
    `given` have no value but that which `solve_with` is passed.
    """

    def __init__(
        self,
        balances: FlowBalances,
        inputs: FormulaInputs,
        uses: Sequence[Symbol],
        is_tank: Array,
        describe: Callable[[OutletFailure], str],
        given: tuple[Symbol, ...] = (),
    ) -> None:
        self.balances = balances
        self.inputs = inputs
        self.uses = uses
        self.is_tank = is_tank
        self._describe = describe
        self._is_published = False
        self._shifts: Mapping[Symbol, Array] = NOTHING
        self._solvers: dict[tuple[Symbol, ...], _Solver] = {}  # by the names that each lane gives values of its own

        equations = self._solver(given).equations
        self.symbols = equations.symbols
        self.accuracy = equations.accuracy
        self.kinked = equations.kinked
        self.integration_work = equations.integration_work
        self.is_first_order = equations.system.is_first_order

    def _solver(self, given: tuple[Symbol, ...]) -> _Solver:
        """The names that are `given` are read as further parameters, one for each sample, after the true ones."""
        if given not in self._solvers:
            samples = self.inputs.points
            indices = np.arange(-len(given) * samples, 0).reshape(len(given), samples)
            data = {name: values for name, values in self.inputs.data.items() if name not in given}
            inputs = FormulaInputs(samples, data, {**self.inputs.parameters, **dict(zip(given, indices, strict=True))})
            ends = np.where(self.is_tank, 0.0, 1.0)
            symbols, right_hand_sides, initial, forcing, violations, limits = self.balances
            unchanged = ([ONE] * len(symbols), [ZERO] * len(symbols))
            triggers = [Trigger(each, *unchanged, [0] * samples, initially=True, failure="a limit") for each in limits]
            settles = self.is_tank.astype(int)
            schedule = ExperimentSchedule(np.arange(samples), ends, [], settles, [""] * samples, triggers)
            equations = RateEquations(symbols, right_hand_sides, initial, schedule, inputs, self.uses, forcing)
            self._solvers[given] = _Solver(equations, Coefficients(violations, (), inputs))
        return self._solvers[given]

    def solve_with(
        self, given: Mapping[Symbol, Array], parameters: Array, runs: Array, with_sensitivities: bool
    ) -> Array:
        """Solve as `solve` does, where each lane has values (lanes, samples) of its own for some names."""
        equations, violations = self._solver(tuple(given))
        if self._is_published:
            equations = equations.with_published_method()
        extended = np.hstack([parameters, *given.values()]) if given else parameters
        solution = equations.at_accuracy(self.accuracy).solve(extended, runs, with_sensitivities)
        if violations.count:
            solution[violations(extended, runs, False).any(axis=(2, 3))] = np.nan
        return solution

    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        values = self.inputs._replace(shifts=self._shifts).values(parameters, runs) if self._shifts else {}
        return self.solve_with({name: values[name] for name in self._shifts}, parameters, runs, with_sensitivities)

    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        """Make each of the `positions` a lane of its own."""
        per_lane = positions.shape[1]
        given = {along: positions.reshape(-1, 1)}
        solution = self.solve_with(
            given, parameters.repeat(per_lane, axis=0), runs.repeat(per_lane), with_sensitivities
        )
        return solution.reshape(*positions.shape, *solution.shape[2:])

    def failure_reason(self, parameters: Array, run: int) -> str:
        runs = np.array([run])
        has_failed = np.isnan(self.solve(parameters, runs, False)[0]).any(axis=(1, 2))
        if not has_failed.any():
            return ""
        sample = int(has_failed.argmax())
        equations, violations = self._solver(())
        is_violated = violations(parameters, runs, False)[0, sample, :, 0] > 0
        if is_violated.any():
            return self._describe(OutletFailure(sample, int(is_violated.argmax())))
        record = equations.event_record(parameters, run) if self.balances.limits else None
        if record and record.faults[sample, 0] == EventFault.LIMIT:
            return self._describe(OutletFailure(sample, None, int(record.faults[sample, 1])))
        return self._describe(OutletFailure(sample, None))

    def at_accuracy(self, accuracy: float) -> "SteadyOutlets":
        other = copy(self)
        other.accuracy = accuracy
        return other

    def with_shifts(self, shifts: Shifts) -> "SteadyOutlets":
        other = copy(self)
        other._shifts = {column(name): shift for name, shift in shifts.items() if column(name) in self.inputs.data}
        return other

    def with_published_method(self) -> "SteadyOutlets":
        other = copy(self)
        other._is_published = True
        return other
