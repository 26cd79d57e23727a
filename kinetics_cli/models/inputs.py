"""The values that the names in a formula take, at a set of points."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, has_kink


class Inputs(NamedTuple):
    points: int
    data: Mapping[Symbol, Array]  # each (runs, points)
    parameters: Mapping[Symbol, Array]  # where each stands in the problem: (1,), or (points,) for a LOCAL one

    def values(self, parameters: Array, runs: Array) -> dict[Symbol, Array]:
        """Each broadcasts to (lanes, points)."""
        values = {name: of_runs(column, runs) for name, column in self.data.items()}
        return values | {name: parameters.take(index, axis=1) for name, index in self.parameters.items()}


class Coefficients:
    """Formulas in the parameters and data alone, such as rate constants or totals, with their slopes."""

    def __init__(self, nodes: Sequence[Node], uses: Sequence[Symbol], inputs: Inputs) -> None:
        self.count, self.uses, self.inputs = len(nodes), uses, inputs
        self.kinked = has_kink(nodes, uses)
        slopes = [
            (row, 1 + column, node)
            for column, name in enumerate(uses)
            for row, node in enumerate(derivatives(nodes, name))
        ]
        slopes = [each for each in slopes if each[2].value != 0]
        self.entries = [[(row, 0) for row in range(len(nodes))], [each[:2] for each in slopes]]
        self.program = Program(nodes, [each[2] for each in slopes])

    def __call__(self, parameters: Array, runs: Array, slopes: bool) -> Array:
        """(lanes, points, nodes, 1 + uses): each value, then its slopes if they are asked for."""
        result = np.zeros((len(parameters), self.inputs.points, self.count, 1 + slopes * len(self.uses)))
        inputs: dict[Symbol, Any] = self.inputs.values(parameters, runs)
        registers = self.program.registers()
        for stage in range(1 + slopes):
            for (row, column), value in zip(
                self.entries[stage], self.program.run(inputs, stage, registers), strict=True
            ):
                result[:, :, row, column] = value
        return result
