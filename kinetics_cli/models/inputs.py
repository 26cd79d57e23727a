"""The values that the names in a formula take, at a set of points."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.formulas.calculus import gradients
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, has_kink, symbols_in


class Inputs(NamedTuple):
    points: int
    data: Mapping[Symbol, Array]  # each (runs, points)
    parameters: Mapping[Symbol, Array]  # where each stands in the problem: (1,), or (points,) for a LOCAL one

    def values(self, parameters: Array, runs: Array) -> dict[Symbol, Array]:
        """Each broadcasts to (lanes, points)."""
        values = {name: of_runs(column, runs) for name, column in self.data.items()}
        return values | {name: parameters.take(index, axis=1) for name, index in self.parameters.items()}

    def of(self, nodes: Sequence[Node]) -> "Inputs":
        """With no parameter but those in these formulas."""
        used = set(symbols_in(*nodes))
        return self._replace(parameters={name: index for name, index in self.parameters.items() if name in used})

    def places(self, names: Sequence[Symbol]) -> Array:
        """(points or 1, names): where these parameters stand in the problem."""
        found = np.empty((max((len(self.parameters[name]) for name in names), default=1), len(names)), int)
        for place, name in zip(found.T, names, strict=True):
            place[:] = self.parameters[name]
        return found


class Coefficients:
    """Formulas in the parameters and data alone, such as rate constants or totals, with their slopes."""

    def __init__(self, nodes: Sequence[Node], uses: Sequence[Symbol], inputs: Inputs) -> None:
        self.count, self.uses, self.inputs = len(nodes), uses, inputs
        self.kinked = has_kink(nodes, uses)
        columns = {name: column for column, name in enumerate(uses, 1)}
        by_row = enumerate(gradients(nodes, columns))
        slopes = [(row, columns[name], node) for row, partials in by_row for name, node in partials.items()]
        self.entries = [[(row, 0) for row in range(len(nodes))], [each[:2] for each in slopes]]
        self.program = Program(nodes, [each[2] for each in slopes])

    def __call__(self, parameters: Array, runs: Array, slopes: bool) -> Array:
        """(lanes, points, nodes, 1 + uses): each value, then its slopes if they are asked for."""
        return self.tabulated(self.inputs.values(parameters, runs), len(parameters), slopes)

    def tabulated(self, inputs: Mapping[Symbol, Any], lanes: int, slopes: bool) -> Array:
        result = np.zeros((lanes, self.inputs.points, self.count, 1 + slopes * len(self.uses)))
        registers = self.program.registers()
        for stage in range(1 + slopes):
            for (row, column), value in zip(
                self.entries[stage], self.program.run(inputs, stage, registers), strict=True
            ):
                result[:, :, row, column] = value
        return result


class CompiledCoefficients(Coefficients):
    """For a model that has the kernels loaded anyway. Each NumPy call would cost more than all their arithmetic."""

    def __init__(self, nodes: Sequence[Node], uses: Sequence[Symbol], inputs: Inputs) -> None:
        from kinetics_cli.kernels.tapes import Tabulator

        super().__init__(nodes, uses, inputs)
        self._tabulator = Tabulator(self.program, [*inputs.data, *inputs.parameters])
        by_slopes = [row * (1 + len(uses)) + column for stage in self.entries for row, column in stage]
        self._columns = {False: np.arange(len(nodes)), True: np.array(by_slopes)}

    def __call__(self, parameters: Array, runs: Array, slopes: bool) -> Array:
        lanes, points, values = len(parameters), self.inputs.points, self.inputs.values(parameters, runs)
        given = np.empty((len(values), lanes, points))
        for row, value in zip(given, values.values(), strict=True):
            row[...] = value
        result = np.zeros((lanes, points, self.count, 1 + slopes * len(self.uses)))
        flat = given.reshape(len(values), lanes * points), result.reshape(lanes * points, -1)
        self._tabulator.fill(1 + slopes, *flat, self._columns[slopes])
        return result
