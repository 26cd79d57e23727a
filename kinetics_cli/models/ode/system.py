"""A system of ordinary differential equations: its right-hand side and Jacobian, in the form that integrators take.

Shapes: S counts the species, and T the times at which values are wanted. The last axis of a state holds the value, and
then its sensitivities if they are wanted, so its length W is 1, or 1 + the parameters.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, product
from kinetics_cli.formulas.calculus import gradients
from kinetics_cli.formulas.program import FormulaProgram, evaluate
from kinetics_cli.formulas.symbols import TIME, Symbol
from kinetics_cli.formulas.tree import Node, dependent_nodes, leaf, symbols_in
from kinetics_cli.kernels.arguments import TapeStage
from kinetics_cli.kernels.thresholds import ERROR_FLOOR_SHARE, LEAST_TRACE, LEFTOVER_SHARE
from kinetics_cli.models.ode.breakpoints import BreakpointFinder, Breakpoints, TimeSpan
from kinetics_cli.models.ode.decaying_terms import DecayingTerms
from kinetics_cli.models.ode.event_formulas import lay_out_events
from kinetics_cli.models.ode.forcing import NO_FORCING, ForcingFunctions
from kinetics_cli.models.ode.rewriting import (
    SOFTNESS,
    freeze_time_when_off,
    hoist_constants,
    potent_traces,
    soften_fractional_powers,
)
from kinetics_cli.models.ode.triggers import Trigger

if TYPE_CHECKING:
    from kinetics_cli.models.ode.kernel_input import KernelInput

SUPPLY_SAMPLES = 33  # evenly over the span, beside the breakpoints; only an order of magnitude is wanted

# The scale of the integrators' errors, which `OdeErrorScale` describes.
PEAK_SHARE_PER_ACCURACY = 1e5  # the looser the accuracy, the less closely a species is followed once it has decayed
MIN_SOFT_PEAK_SHARE = 0.01  # with a fractional order, since its kink at zero cannot be followed closely


class OdeTrajectory(NamedTuple):
    """The outcome of an integration."""

    values: Array  # (lanes, T, S, W)
    final: Array  # (lanes, S, W)
    reached: Array  # (lanes,): the time at which it ended
    failed: Array  # (lanes,)

    @classmethod
    def constant(cls, state: Array, start: Array, times: Array) -> "OdeTrajectory":
        """Return a trajectory that stays at the initial state, for an integrator to fill in."""
        values = np.repeat(state[:, None], times.shape[1], axis=1)
        return cls(values, state.copy(), start.copy(), np.zeros(len(state), bool))


class OdeErrorScale(NamedTuple):
    """A species' error is relative to its value, or to a share of its peak, or to a floor."""

    peak_share: float
    floor: Array  # (lanes, 1); zero where the vessel is empty


class _StageOutput(NamedTuple):
    """A formula, and its cell in a table of values and partial derivatives."""

    row: int
    column: int  # 0 for a value; then come the driving species, and then the fitted slots
    formula: Node


class OdeSystem:
    """The right-hand side of rate equations, compiled with its partial derivatives.

    What does not change with time is worked out once by the caller, and passed in as `slots` (lanes, slots, W). These
    are the values of the `slot_formulas`; then the softness, if the system `has_fractional_order`; and then the
    `switches`, which keep their values over each span. The first `fitted_count` depend on the `parameters`.

    A system that `is_guarded` has no switches. The kernel finds the roots of all its kinks and jumps, and lets its
    `triggers` fire.

    The species are put in `order`: first the `driving_count` ones on which some rate depends.
    """

    def __init__(
        self,
        species: Sequence[Symbol],
        rhs: Sequence[Node],
        parameters: Collection[Symbol],
        switches: Sequence[Symbol] = (),
        forcing: ForcingFunctions = NO_FORCING,
        triggers: Sequence[Trigger] = (),
        is_guarded: bool = False,
    ) -> None:
        self.forcing = forcing
        self.is_guarded = is_guarded
        rhs, self.events = lay_out_events(rhs, triggers, {*species, *forcing.symbols}, is_guarded)
        traces = potent_traces(species, rhs)
        softened = soften_fractional_powers([*rhs, *self.events.formulas], set(species), traces)
        rhs, event_rows = softened[: len(rhs)], softened[len(rhs) :]
        # The prelude is what the kernel needs first, to solve the rapid equilibria and to look up the inputs.
        prelude = [*forcing.equilibria.betas, *forcing.equilibria.totals, *forcing.inputs.values()]
        outputs = list(forcing.outputs.values())

        used = set(symbols_in(*rhs, *prelude, *outputs, *event_rows))
        holds_time = TIME in used
        self.has_fractional_order = SOFTNESS in used
        self.order = sorted(range(len(species)), key=lambda index: species[index] not in used)
        self._is_amount = np.array([species[index] not in forcing.unlike_states for index in self.order], bool)
        self._least_sizes = np.array([LEAST_TRACE if species[index] in traces else np.inf for index in self.order])
        self._driving = [name for name in species if name in used]
        self.driving_count = len(self._driving)

        formulas = [rhs[index] for index in self.order] + prelude + event_rows + outputs
        changing = {*species, TIME, SOFTNESS, *switches, *self.events.switches, *forcing.symbols}
        varying = dependent_nodes(formulas, changing)
        hoisted = hoist_constants(formulas, varying, parameters)
        self.slot_formulas = hoisted.slot_formulas
        self.fitted_count = hoisted.fitted_count
        self._slot_names = list(hoisted.slot_names)
        if self.has_fractional_order:
            self._slot_names.append(SOFTNESS)
        self._slot_names += switches

        prelude_end = len(rhs) + len(prelude)
        events_end = prelude_end + len(event_rows)
        rhs = hoisted.formulas[: len(rhs)]
        prelude = hoisted.formulas[len(rhs) : prelude_end]
        event_rows = hoisted.formulas[prelude_end:events_end]
        outputs = hoisted.formulas[events_end:]
        self._record_numbers = prelude[len(prelude) - len(forcing.inputs) :]

        stages = self._build_stages([*prelude, *map(leaf, forcing.inputs)], rhs, outputs)
        self._add_event_stages(stages, event_rows)
        self._cells: list[list[tuple[int, int]]] = []
        stage_formulas = []
        for stage in stages:
            self._cells.append([(each.row, each.column) for each in stage])
            stage_formulas.append([each.formula for each in stage])
        self._program = FormulaProgram(*stage_formulas)
        self.jacobian_entries = len(stages[TapeStage.JACOBIAN])

        jacobian_is_constant = set(symbols_in(*stage_formulas[TapeStage.JACOBIAN])).isdisjoint(species)
        self.is_linear = jacobian_is_constant and not forcing.equilibria.totals
        self.is_first_order = self.is_linear and not (holds_time or is_guarded or forcing.inputs)

        searched = [*rhs, *prelude, *event_rows[: len(self.events.guards)]]
        if switches or is_guarded:
            gates = [*switches, *self.events.switches]
            searched = freeze_time_when_off(searched, gates, [*self._driving, *forcing.symbols])
        self._breakpoint_finder = self._choose_breakpoint_finder(searched) if holds_time else None
        self.is_time_dependent = self._breakpoint_finder is not None or bool(forcing.inputs)
        self.min_steps = self._breakpoint_finder.min_steps if self._breakpoint_finder else 1

    def _build_stages(self, prelude: list[Node], rhs: list[Node], outputs: list[Node]) -> list[list[_StageOutput]]:
        """Differentiate the formulas, and sort them and their partial derivatives into the stages of a program."""
        stages: list[list[_StageOutput]] = [[] for _ in TapeStage]
        for stage, formulas in (
            (TapeStage.PRELUDE, prelude),
            (TapeStage.RIGHT_HAND_SIDE, rhs),
            (TapeStage.CONCENTRATIONS, outputs),
        ):
            stages[stage] = [_StageOutput(row, 0, formula) for row, formula in enumerate(formulas)]

        variables = [*self._driving, *self._slot_names[: self.fitted_count]]
        column_of = {name: column for column, name in enumerate(variables, 1)}
        for row, gradient in enumerate(gradients([*rhs, *outputs], column_of)):
            for name, partial in gradient.items():
                column = column_of[name]
                if row >= len(rhs):
                    stages[TapeStage.CONCENTRATION_JACOBIAN].append(_StageOutput(row - len(rhs), column, partial))
                elif column > self.driving_count:
                    stages[TapeStage.SLOT_JACOBIAN].append(_StageOutput(row, column, partial))
                else:
                    stages[TapeStage.JACOBIAN].append(_StageOutput(row, column, partial))
        return stages

    def _add_event_stages(self, stages: list[list[_StageOutput]], rows: Sequence[Node]) -> None:
        """Put in the rows of the events, and their derivatives by the columns that `EventFormulas` has."""
        for row, formula in enumerate(rows):
            stage = TapeStage.WATCHED if row < len(self.events.kinds) else TapeStage.EVENTS
            stages[stage].append(_StageOutput(row, 0, formula))
        variables = [*self._driving, TIME, *self.forcing.inputs, *self._slot_names[: self.fitted_count]]
        column_of = {name: column for column, name in enumerate(variables)}
        differentiated = self.events.differentiated
        by_row = gradients([rows[row] for row in differentiated], column_of)
        for row, gradient in zip(differentiated, by_row, strict=True):
            stage = TapeStage.GUARD_JACOBIAN if row < len(self.events.guards) else TapeStage.EVENT_JACOBIAN
            for name in sorted(gradient, key=column_of.__getitem__):
                stages[stage].append(_StageOutput(row, column_of[name], gradient[name]))

    def _choose_breakpoint_finder(self, formulas: Sequence[Node]) -> BreakpointFinder | DecayingTerms:
        """Return what finds the breakpoints of these formulas in t."""
        unknowns = [*self._driving, *self.forcing.symbols, *self.events.switches]
        return DecayingTerms.recognise(formulas, unknowns) or BreakpointFinder(formulas, unknowns)

    @cached_property
    def kernel_input(self) -> "KernelInput":
        """The system as the kernels read it."""
        from kinetics_cli.models.ode.kernel_input import build_kernel_input, pack_event_formulas

        kernel_input = build_kernel_input(
            self._program,
            self._cells,
            self._driving,
            self._slot_names,
            self.forcing,
            self._is_amount,
            self._least_sizes,
        )
        if not self.events.formulas:
            return kernel_input
        return kernel_input._replace(events=pack_event_formulas(self._program, self._cells, self.events, self.order))

    def error_scale(self, amounts: Array, accuracy: float) -> OdeErrorScale:
        """Return what the errors of an integration from these amounts (lanes, S) are measured against."""
        peak_share = min(1.0, PEAK_SHARE_PER_ACCURACY * accuracy)
        if self.has_fractional_order:
            peak_share = max(peak_share, MIN_SOFT_PEAK_SHARE)
        sizes = np.abs(amounts)
        if self.forcing.unlike_states:  # the amounts may be several sets of S, end to end
            sizes *= np.resize(self._is_amount, amounts.shape[1])
        is_present = sizes > LEFTOVER_SHARE * sizes.max(axis=1, keepdims=True)
        least = np.where(is_present, sizes, np.inf).min(axis=1, keepdims=True)
        floor = np.where(np.isfinite(least), ERROR_FLOOR_SHARE * peak_share * least, 0.0)
        return OdeErrorScale(peak_share, floor)

    def breakpoints(self, slots: Array, span: TimeSpan, accuracy: float) -> Breakpoints:
        """Return the times that a step must not pass over."""
        breakpoints = self._formula_breakpoints(slots, span)
        if not self.forcing.inputs:
            return breakpoints
        slot_values = dict(zip(self._slot_names, slots[:, :, 0].T, strict=True))
        by_record = self.forcing.records.breakpoints(accuracy)
        kinks = []
        for formula in self._record_numbers:
            record_of_lane = (evaluate(formula, slot_values) + np.zeros(len(slots))).astype(int)
            kinks.append(by_record[record_of_lane])
        return breakpoints.with_kinks(np.hstack(kinks), span)

    def _formula_breakpoints(self, slots: Array, span: TimeSpan) -> Breakpoints:
        lanes = len(slots)
        finder = self._breakpoint_finder
        if finder is None:
            never = np.full((lanes, 1), np.inf)
            return Breakpoints(never, never, np.zeros(lanes, bool))
        columns = [self._slot_names.index(name) for name in finder.names]
        return finder.find(slots[:, columns, 0], span)

    def estimate_supply(self, slots: Array, amounts: Array, span: TimeSpan, breakpoints: Breakpoints) -> Array:
        """Return roughly the most (lanes, 1) that any species would change, if the rates saw only these amounts."""
        evenly = span.start[:, None] + (span.end - span.start)[:, None] * np.linspace(0, 1, SUPPLY_SAMPLES)
        within_span = np.minimum(breakpoints.before, span.end[:, None])
        times = np.sort(np.hstack([evenly, within_span]), axis=1)
        midpoints = (times[:, 1:] + times[:, :-1]) / 2
        frozen = np.broadcast_to(amounts[:, None], (*midpoints.shape, amounts.shape[1]))
        fastest = np.zeros(midpoints.size)
        results = self._run(self._inputs(slots, midpoints, frozen), TapeStage.RIGHT_HAND_SIDE)
        for rate in compress(results[TapeStage.RIGHT_HAND_SIDE], self._is_amount):
            fastest = np.fmax(fastest, np.abs(rate))
        changes = np.nan_to_num(fastest.reshape(midpoints.shape) * np.diff(times), posinf=0.0)
        largest: Array = changes.max(axis=1, keepdims=True)
        return largest

    def _inputs(self, slots: Array, time: Array, amounts: Array) -> dict[Symbol, Any]:
        """Return the value of each name as one flat array (lanes * T,), from amounts (lanes, T, S)."""
        driving = amounts[..., : self.driving_count].transpose(2, 0, 1).reshape(self.driving_count, time.size)
        slot_values = slots[:, :, 0].T.repeat(amounts.shape[1], axis=1)
        inputs = dict(zip(self._slot_names, slot_values, strict=True))
        inputs.update(zip(self._driving, np.ascontiguousarray(driving), strict=True))
        inputs[TIME] = time.ravel()
        inputs.update(dict.fromkeys(self.events.switches, 0.0))  # only the kernel knows the levels
        return inputs

    def _run(self, inputs: dict[Symbol, Any], last: TapeStage) -> Sequence[Sequence[Any]]:
        """Return the results of every stage of the program, up to the `last`."""
        if self.forcing.symbols:
            from kinetics_cli.models.ode.kernel_input import evaluate_by_kernel

            return evaluate_by_kernel(self.kernel_input, self._program, inputs, last)
        registers = self._program.registers()
        return [self._program.run(inputs, stage, registers) for stage in range(last + 1)]

    def right_hand_side(self, slots: Array, time: Array, amounts: Array) -> Array:
        """Return the rates of change (lanes, S) at these amounts (lanes, S)."""
        results = self._run(self._inputs(slots, time, amounts[:, None]), TapeStage.RIGHT_HAND_SIDE)
        rates = np.empty(amounts.shape)
        for row, rate in enumerate(results[TapeStage.RIGHT_HAND_SIDE]):
            rates[:, row] = rate
        return rates

    def _tabulate(self, slots: Array, time: Array, amounts: Array, stages: Sequence[TapeStage], columns: int) -> Array:
        """Put the results of these stages in their cells (lanes, T, rows, columns), for amounts (lanes, T, S)."""
        rows = len(self._cells[stages[0]])
        table = np.zeros((time.size, rows, columns))
        results = self._run(self._inputs(slots, time, amounts), stages[-1])
        for stage in stages:
            for (row, column), value in zip(self._cells[stage], results[stage], strict=True):
                table[:, row, column] = value
        return table.reshape(*amounts.shape[:2], rows, columns)

    def linearise(self, slots: Array, time: Array, amounts: Array, by_slots: bool) -> Array:
        """Return the right-hand side with its Jacobian (lanes, T, S, columns), at amounts (lanes, T, S).

        The columns hold the value, the derivatives by the driving species, and if asked those by the fitted slots.
        """
        stages = [TapeStage.RIGHT_HAND_SIDE, TapeStage.JACOBIAN]
        columns = 1 + self.driving_count
        if by_slots:
            stages.append(TapeStage.SLOT_JACOBIAN)
            columns += self.fitted_count
        return self._tabulate(slots, time, amounts, stages, columns)

    def evaluate_outputs(self, slots: Array, time: Array, states: Array) -> Array:
        """Return the concentrations (lanes, T, outputs, W), from the totals (lanes, T, S, W) that were integrated."""
        amounts = states[..., 0]
        if states.shape[3] == 1:
            return self._tabulate(slots, time, amounts, [TapeStage.CONCENTRATIONS], 1)
        first_slot = 1 + self.driving_count
        stages = [TapeStage.CONCENTRATIONS, TapeStage.CONCENTRATION_JACOBIAN]
        table = self._tabulate(slots, time, amounts, stages, first_slot + self.fitted_count)
        sensitivities = product(table[..., 1:first_slot], states[:, :, : self.driving_count, 1:])
        sensitivities += product(table[..., first_slot:], slots[:, None, : self.fitted_count, 1:])
        return np.concatenate([table[..., :1], sensitivities], axis=3)
