"""Encode compiled formulas as a tape, which is the form that the kernels read, and evaluate it at many points."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.program import NO_OPERAND, FormulaProgram
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.kernels.arguments import INDEX, REAL, SIMD_WIDTH, Operation, Tabulation, Tape
from kinetics_cli.kernels.calling import aligned_zeros, call_kernel, pack_record

_OPERATOR_NAMES = {"*": "multiply", "+": "add", "-": "subtract", "/": "divide", "^": "power"}


def index_array(values: Sequence[object], *width: int) -> Array:
    """Return the values as an array of indices, in rows of this width if one is given."""
    return np.array(values, INDEX).reshape(-1, *width)


def encode_tape(program: FormulaProgram, inputs: Sequence[Symbol]) -> Tape:
    """Encode formulas as a tape that takes these inputs. One that no formula uses goes to a spare last register."""
    steps = []
    stage_starts = [0]
    register_of: dict[Symbol, int] = {}
    outputs = []
    for stage in program.stages:
        for kind, left, right, result in stage.steps:
            opcode = Operation[_OPERATOR_NAMES.get(kind, kind).upper()]
            if right == NO_OPERAND:  # the kernel always loads two operands
                right = left
            steps.append((opcode, left, right, result))
        stage_starts.append(len(steps))
        register_of.update(stage.loads)
        outputs += stage.outputs

    constants = [0.0 if value is None else value for value in program.registers()]
    spare_register = len(constants)
    return Tape(
        steps=index_array(steps, 4),
        stage_starts=index_array(stage_starts),
        constants=np.array([*constants, 0.0]),
        inputs=index_array([register_of.get(symbol, spare_register) for symbol in inputs]),
        outputs=index_array(outputs),
    )


class Tabulator:
    """Evaluates formulas at many points in one call of a kernel."""

    def __init__(self, program: FormulaProgram, inputs: Sequence[Symbol]) -> None:
        self._tape = pack_record(encode_tape(program, inputs))

    def fill(self, stages: int, inputs: Array, table: Array, columns: Array) -> None:
        """Run so many stages on `inputs` (inputs, points), and put their outputs in these `columns` of `table`."""
        registers = aligned_zeros((self._tape.lengths["registers"], SIMD_WIDTH), REAL)
        request = Tabulation(inputs, table, columns.astype(INDEX), stages, registers)
        call_kernel("tabulate", self._tape, pack_record(request))
