"""The equilibria in a calorimeter's cell, both after each injection and before it."""

from copy import copy

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import Shifts
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.signals import States


def before_injection(symbol: Symbol) -> Symbol:
    """Return the symbol for the value that this one had before the injection."""
    return Symbol(SymbolKind.INTERNAL, f"{symbol} before")


class Injections(States):
    """Two equilibrium models as one. The symbols of the first are followed by those from before the injection."""

    independent = False

    def __init__(self, after: Equilibria, earlier: Equilibria) -> None:
        self._after = after
        self._earlier = earlier
        self._joint_solver = after.with_samples_doubled()  # for so few mixtures, the cost is in the number of calls
        self.symbols = [*after.symbols, *map(before_injection, after.symbols)]
        self.uses = after.uses
        self.accuracy = after.accuracy
        self.kinked = after.kinked

    def with_shifts(self, shifts: Shifts) -> "Injections":
        """Return both sets of mixtures at other values of some columns."""
        other = copy(self)
        other._after = self._after.with_shifts(shifts)
        other._earlier = self._earlier.with_shifts(shifts)
        return other

    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        """Solve both sets of mixtures in one call, and put their states side by side."""
        values = [model.coefficients(parameters, runs, with_sensitivities) for model in (self._after, self._earlier)]
        states = self._joint_solver.states_from(np.concatenate(values, axis=1))
        return np.concatenate(np.split(states, 2, axis=1), axis=2)

    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        """Solve both mixtures of one sample, with the column `along` at each of `positions`."""
        after = self._after.solve_at(parameters, runs, with_sensitivities, along, positions)
        earlier = self._earlier.solve_at(parameters, runs, with_sensitivities, along, positions)
        return np.concatenate([after, earlier], axis=2)

    def failure_reason(self, parameters: Array, run: int) -> str:
        """Say where either set of mixtures has no equilibrium, or nothing if all have one."""
        return self._after.failure_reason(parameters, run) or self._earlier.failure_reason(parameters, run)
