"""A `Program` as the data that the kernels read."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.kernels.arguments import EIGHT, INDEX, REAL, Operation, Tabulation, Tape
from kinetics_cli.kernels.calling import aligned, call, packed

_SIGNS = {"*": "multiply", "+": "add", "-": "subtract", "/": "divide", "^": "power"}


def indices(values: Sequence[object], *width: int) -> Array:
    return np.array(values, INDEX).reshape(-1, *width)


def tape_of(program: Program, inputs: Sequence[Symbol]) -> Tape:
    """An input that no formula uses goes to a spare register."""
    steps = [
        (Operation[_SIGNS.get(kind, kind).upper()], left, left if right < 0 else right, result)
        for stage in program.stages
        for kind, left, right, result in stage.steps
    ]
    loads = {name: register for stage in program.stages for name, register in stage.loads}
    constants = [0.0 if value is None else value for value in program.registers()]
    return Tape(
        steps=indices(steps, 4),
        stage_starts=np.cumsum([0, *(len(stage.steps) for stage in program.stages)]).astype(INDEX),
        constants=np.array([*constants, 0.0]),
        inputs=indices([loads.get(name, len(constants)) for name in inputs]),
        outputs=indices([register for stage in program.stages for register in stage.outputs]),
    )


class Tabulator:
    def __init__(self, program: Program, inputs: Sequence[Symbol]) -> None:
        self._tape = packed(tape_of(program, inputs))

    def fill(self, stages: int, given: Array, found: Array, columns: Array) -> None:
        """From `given` (inputs, points), put the outputs of so many stages in these `columns` of `found`."""
        registers = aligned((self._tape.lengths["registers"], EIGHT), REAL)
        table = Tabulation(given, found, columns.astype(INDEX), indices([stages]), registers)
        call("tabulate", self._tape, packed(table))
