"""The values that the names in a formula take at a set of points, and formulas that need no other values."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.core.model import Shifts
from kinetics_cli.formulas.calculus import gradients
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.symbols import column as column_symbol
from kinetics_cli.formulas.tree import Node, has_kink, symbols_in


class FormulaInputs(NamedTuple):
    """Where each name of some formulas gets its value: from the data, or from a parameter of the problem."""

    points: int
    data: Mapping[Symbol, Array]  # each (runs, points)
    parameters: Mapping[Symbol, Array]  # the index of each in the problem: (1,), or (points,) for a LOCAL one
    shifts: Mapping[Symbol, Array] = NOTHING  # each (lanes, points): to be added to some of the data

    def values(self, parameters: Array, runs: Array) -> dict[Symbol, Array]:
        """Return the value of every name for the parameters (lanes, P). Each broadcasts to (lanes, points)."""
        values = {name: of_runs(data, runs) for name, data in self.data.items()}
        for name, shift in self.shifts.items():
            values[name] = values[name] + shift
        for name, index in self.parameters.items():
            values[name] = parameters.take(index, axis=1)
        return values

    def with_shifts(self, shifts: Shifts, samples: Array | slice = slice(None)) -> "FormulaInputs":
        """Return a copy with some columns shifted. `samples` are those of its points."""
        by_symbol = {column_symbol(name): shift for name, shift in shifts.items()}
        return self._replace(shifts={name: each[:, samples] for name, each in by_symbol.items() if name in self.data})

    def restricted_to(self, nodes: Sequence[Node]) -> "FormulaInputs":
        """Return a copy that has only the parameters that these formulas use."""
        used = set(symbols_in(*nodes))
        kept = {name: index for name, index in self.parameters.items() if name in used}
        return self._replace(parameters=kept)

    def parameter_indices(self, names: Sequence[Symbol]) -> Array:
        """Return the indices (points or 1, names) of these parameters in the problem."""
        rows = max((len(self.parameters[name]) for name in names), default=1)
        indices = np.empty((rows, len(names)), int)
        for column, name in enumerate(names):
            indices[:, column] = self.parameters[name]
        return indices


class Coefficients:
    """Formulas in the parameters and data alone, such as rate constants or totals, with their gradients.

    `uses` are the parameters by which the gradients are taken. The last axis of a result holds the value, and then
    the gradient if that is asked for. Its length W is therefore 1, or 1 + len(uses).
    """

    def __init__(self, nodes: Sequence[Node], uses: Sequence[Symbol], inputs: FormulaInputs) -> None:
        self.count = len(nodes)
        self.uses = uses
        self.inputs = inputs
        self.kinked = has_kink(nodes, uses)

        column_of = {name: column for column, name in enumerate(uses, 1)}
        value_cells = [(row, 0) for row in range(len(nodes))]
        partial_cells = []
        partials = []
        for row, gradient in enumerate(gradients(nodes, column_of)):
            for name, partial in gradient.items():
                partial_cells.append((row, column_of[name]))
                partials.append(partial)
        self._program = FormulaProgram(nodes, partials)
        self._cells = [value_cells, partial_cells]  # the row and column of each output, by the program's stage

    def __call__(self, parameters: Array, runs: Array, with_gradients: bool) -> Array:
        """Evaluate the formulas (lanes, points, nodes, W) for the parameters (lanes, P)."""
        return self.tabulate(self.inputs.values(parameters, runs), len(parameters), with_gradients)

    def with_shifts(self, shifts: Shifts) -> Self:
        """Return the same formulas at other values of some columns."""
        other = copy(self)
        other.inputs = self.inputs.with_shifts(shifts)
        return other

    def _zeros(self, lanes: int, with_gradients: bool) -> Array:
        width = 1 + len(self.uses) if with_gradients else 1
        return np.zeros((lanes, self.inputs.points, self.count, width))

    def tabulate(self, inputs: Mapping[Symbol, Any], lanes: int, with_gradients: bool) -> Array:
        """Evaluate the formulas (lanes, points, nodes, W) for a given value of every name."""
        table = self._zeros(lanes, with_gradients)
        registers = self._program.registers()
        stages = 2 if with_gradients else 1
        for stage in range(stages):
            outputs = self._program.run(inputs, stage, registers)
            for (row, column), value in zip(self._cells[stage], outputs, strict=True):
                table[:, :, row, column] = value
        return table


class CompiledCoefficients(Coefficients):
    """Coefficients that a kernel evaluates. Each NumPy call would cost more than all their arithmetic."""

    def __init__(self, nodes: Sequence[Node], uses: Sequence[Symbol], inputs: FormulaInputs) -> None:
        from kinetics_cli.kernels.tapes import Tabulator

        super().__init__(nodes, uses, inputs)
        self._tabulator = Tabulator(self._program, [*inputs.data, *inputs.parameters])
        # Where each output goes once the axes (nodes, W) are flattened: without gradients, and with them.
        value_cells, partial_cells = self._cells
        width = 1 + len(uses)
        flat_cells = [row * width + column for row, column in value_cells + partial_cells]
        self._flat_cells = {False: np.arange(len(nodes)), True: np.array(flat_cells)}

    def __call__(self, parameters: Array, runs: Array, with_gradients: bool) -> Array:
        """Evaluate the formulas (lanes, points, nodes, W) for the parameters (lanes, P)."""
        lanes = len(parameters)
        points = self.inputs.points
        values = self.inputs.values(parameters, runs)
        stacked = np.empty((len(values), lanes, points))
        for row, value in zip(stacked, values.values(), strict=True):
            row[...] = value

        table = self._zeros(lanes, with_gradients)
        stages = 2 if with_gradients else 1
        flat_inputs = stacked.reshape(len(values), lanes * points)
        flat_table = table.reshape(lanes * points, -1)
        self._tabulator.fill(stages, flat_inputs, flat_table, self._flat_cells[with_gradients])
        return table
