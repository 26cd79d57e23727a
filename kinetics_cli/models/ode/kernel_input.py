"""Translation of rate equations into the records that the compiled kernels read."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import TIME, Symbol
from kinetics_cli.kernels.arguments import (
    INDEX,
    SIMD_WIDTH,
    EventFormulas,
    IntegratorWorkspace,
    RateRegisters,
    Tabulation,
    TapeStage,
    TriggerRecord,
)
from kinetics_cli.kernels.calling import PackedRecord, allocate_record, call_kernel, numpy_dtype, pack_record
from kinetics_cli.kernels.tapes import encode_tape, index_array
from kinetics_cli.models.ode.event_formulas import EventRows
from kinetics_cli.models.ode.forcing import ForcingFunctions


class KernelInput(NamedTuple):
    """A system's formulas as a tape of operations, with the registers in which each quantity is found."""

    tape: PackedRecord
    rates: PackedRecord
    names: Sequence[Symbol]  # of the tape's inputs
    events: PackedRecord | None = None  # if it has anything to watch

    def new_workspace(self, blocks: int = 0, width: int = 1) -> PackedRecord:
        """Allocate a kernel's workspace, for so many blocks of the Newton matrix and a last axis of W = `width`."""
        return allocate_record(
            IntegratorWorkspace, self.tape.lengths | self.rates.lengths | {"blocks": blocks, "W": width}
        )


def _registers_of(program: FormulaProgram, symbols: Sequence[Symbol]) -> Array:
    """Return the register of each name. What the kernel works out and no formula reads goes to the spare last one."""
    register_of: dict[Symbol, int] = {}
    for stage in program.stages:
        register_of.update(stage.loads)
    spare_register = len(program.registers())
    return index_array([register_of.get(symbol, spare_register) for symbol in symbols])


def build_kernel_input(
    program: FormulaProgram,
    cells: Sequence[Sequence[tuple[int, int]]],
    species: Sequence[Symbol],
    slots: Sequence[Symbol],
    forcing: ForcingFunctions,
    is_amount: Array,
    least_sizes: Array,
) -> KernelInput:
    """Put a system's program on a tape.

    `cells` are the row and the column of each output of each stage. `species` are those on which some rate depends.
    """
    names = [*species, *slots, TIME]
    tape = encode_tape(program, names)
    driving_count = len(species)
    equilibria = forcing.equilibria
    components = len(equilibria.totals)

    registers_of = partial(_registers_of, program)

    def sparse_partials(stage: TapeStage, first_column: int) -> Array:
        outputs = zip(cells[stage], program.stages[stage].outputs, strict=True)
        return index_array([(row, column - first_column, register) for (row, column), register in outputs], 3)

    prelude = index_array(program.stages[TapeStage.PRELUDE].outputs)
    prelude_ends = np.cumsum([len(equilibria.betas), components, len(forcing.inputs)])
    betas, totals, record_numbers, input_values = np.split(prelude, prelude_ends)
    inverse = registers_of([symbol for row in equilibria.inverse for symbol in row])
    rates = RateRegisters(
        species=tape.inputs[:driving_count],
        slots=tape.inputs[driving_count:-1],
        time=int(tape.inputs[-1]),
        right_hand_side=index_array(program.stages[TapeStage.RIGHT_HAND_SIDE].outputs),
        is_amount=is_amount,
        least_sizes=least_sizes,
        jacobian=sparse_partials(TapeStage.JACOBIAN, first_column=1),
        slot_jacobian=sparse_partials(TapeStage.SLOT_JACOBIAN, first_column=1 + driving_count),
        forcing=np.column_stack([input_values, record_numbers]),
        knots=forcing.records.knots,
        levels=forcing.records.levels,
        powers=equilibria.powers,
        betas=betas,
        totals=totals,
        free=registers_of(equilibria.free),
        free_jacobian=inverse.reshape(components, components),
    )
    return KernelInput(pack_record(tape), pack_record(rates), names)


def pack_event_formulas(
    program: FormulaProgram, cells: Sequence[Sequence[tuple[int, int]]], rows: EventRows, order: Sequence[int]
) -> PackedRecord:
    """Say where the rows of a system's events are on its tape. `order` is that in which it integrates the species."""
    partial_rows = []
    partials = []
    for stage in (TapeStage.GUARD_JACOBIAN, TapeStage.EVENT_JACOBIAN):
        for (row, column), register in zip(cells[stage], program.stages[stage].outputs, strict=True):
            partial_rows.append(row)
            partials.append((column, register))
    values = [*program.stages[TapeStage.WATCHED].outputs, *program.stages[TapeStage.EVENTS].outputs]
    formulas = EventFormulas(
        values=index_array(values),
        partials=index_array(partials, 2),
        partial_starts=np.searchsorted(partial_rows, range(len(values) + 1)).astype(INDEX),
        kinds=index_array(rows.kinds),
        switches=_registers_of(program, rows.switches).reshape(-1, 2),
        triggers=np.array([tuple(record) for record in rows.triggers], numpy_dtype(TriggerRecord)),
        changed_species=np.argsort(order)[rows.changed_species].astype(INDEX),
    )
    return pack_record(formulas)


def evaluate_by_kernel(
    kernel_input: KernelInput, program: FormulaProgram, inputs: Mapping[Symbol, Any], last: TapeStage
) -> list[Sequence[Array]]:
    """Return the outputs, each (points,), of every stage up to the `last`. The kernel solves any rapid equilibria."""
    stacked = np.array([inputs[name] for name in kernel_input.names], float)
    stage_count = last + 1
    stage_ends = np.cumsum([len(stage.outputs) for stage in program.stages[:stage_count]])
    output_count = stage_ends[-1]
    outputs = np.empty((stacked.shape[1], output_count))
    registers = np.empty((kernel_input.tape.lengths["registers"], SIMD_WIDTH))
    table = Tabulation(stacked, outputs, index_array(range(output_count)), stage_count, registers)
    call_kernel(
        "tabulate_rates", kernel_input.tape, kernel_input.rates, pack_record(table), kernel_input.new_workspace()
    )
    return [list(of_stage) for of_stage in np.split(outputs.T, stage_ends[:-1])]
