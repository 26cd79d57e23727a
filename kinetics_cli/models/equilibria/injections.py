"""The mixtures of a cell, after each injection and before it."""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.symbols import Kind, Symbol
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.signals import States


def before(symbol: Symbol) -> Symbol:
    return Symbol(Kind.INTERNAL, f"{symbol} before")


class Injections(States):
    independent = False

    def __init__(self, after: Equilibria, earlier: Equilibria) -> None:
        self._both = after, earlier
        self._together = after.twice_over()  # for so few mixtures, the cost is in the number of calls
        self.symbols, self.uses = [*after.symbols, *map(before, after.symbols)], after.uses
        self.accuracy, self.kinked = after.accuracy, after.kinked

    def solve(self, parameters: Array, runs: Array, slopes: bool) -> Array:
        values = np.concatenate([each.coefficients(parameters, runs, slopes) for each in self._both], axis=1)
        return np.concatenate(np.split(self._together.states_from(values), 2, axis=1), axis=2)

    def solve_at(self, parameters: Array, runs: Array, slopes: bool, along: Symbol, places: Array) -> Array:
        return np.concatenate([each.solve_at(parameters, runs, slopes, along, places) for each in self._both], axis=2)

    def failure(self, parameters: Array, run: int) -> str:
        after, earlier = self._both
        return after.failure(parameters, run) or earlier.failure(parameters, run)
