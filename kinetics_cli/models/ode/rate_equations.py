"""Concentrations from rate equations, with forward sensitivities. Every experiment of every trial is one lane."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, spans
from kinetics_cli.core.model import Shifts
from kinetics_cli.formulas.operations import JUMP_FUNCTIONS
from kinetics_cli.formulas.symbols import PREEQUILIBRATING, Symbol
from kinetics_cli.formulas.tree import Node, dependent_nodes, has_kink, symbols_in
from kinetics_cli.models.inputs import Coefficients, CompiledCoefficients, FormulaInputs
from kinetics_cli.models.ode import matrix_exponential
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.event_integration import EventIntegration, ExperimentBatch
from kinetics_cli.models.ode.forcing import NO_FORCING, ForcingFunctions
from kinetics_cli.models.ode.guards import hold_jumps_before_start, needs_guards
from kinetics_cli.models.ode.integrators import DEFAULT_ODE_ACCURACY, AutomaticIntegrator, Integrator, MersonIntegrator
from kinetics_cli.models.ode.negative_amounts import NegativeAmount, find_negative_amount, search_grid
from kinetics_cli.models.ode.schedule import ExperimentSchedule, distinct_times, times_of_trials
from kinetics_cli.models.ode.switches import TimeSwitch, extract_switches
from kinetics_cli.models.ode.system import OdeSystem
from kinetics_cli.models.ode.triggers import EventRecord, Trigger
from kinetics_cli.models.signals import MAX_FOUND_EVENTS, States

ODE_BATCH_VALUES = 1 << 22  # of amounts and their sensitivities, integrated at once
BLOW_UP_FACTOR = 1e4  # times the largest amount at the start: a failure that ends there is taken for a blow-up
FOUND_EVENT_VALUES = 1 << 18  # room is made for so many times and sensitivities; a batch that finds more is repeated
WORK_PER_SENSITIVITY_TERM = 0.25  # of one term of the sensitivity equations, over the steps of a usual integration


class DenseSolution(NamedTuple):
    """The concentrations of one experiment as a function of time, with their closed form if they have one."""

    at: Callable[[Array], Array]  # from any times (m,) to the values (m, S, W)
    rates: Array | None = None  # (N,)
    terms: Array | None = None  # (N, S, W): of each exp(rate t); with sensitivities, N more of each t exp(rate t)


def _has_moving_jump(rates: Sequence[Node], triggers: Sequence[Trigger], moving: Collection[Symbol]) -> bool:
    """Tell whether the time of a jump depends on any of these names. The fit then has a kink at each sample.

    A kink within the rates makes none, since the integration smooths it.
    """
    conditions = [trigger.condition for trigger in triggers if not trigger.failure]
    if any(node.kind in JUMP_FUNCTIONS for node in dependent_nodes([*rates, *conditions], moving)):
        return True
    return bool(dependent_nodes([trigger.delay for trigger in triggers], moving))


class RateEquations(States):
    """The states of a kinetic mechanism.

    `symbols` are what is integrated, `right_hand_sides` their derivatives, and `initial` their initial amounts.
    `inputs` has one point for each experiment.
    """

    accuracy = DEFAULT_ODE_ACCURACY
    starts_at_zero = True
    integrator: Integrator = AutomaticIntegrator()
    _time_shifts: Array | None = None  # (trials, samples): what each trial adds to the times of the samples

    def __init__(
        self,
        symbols: Sequence[Symbol],
        right_hand_sides: Sequence[Node],
        initial: Sequence[Node],
        schedule: ExperimentSchedule,
        inputs: FormulaInputs,
        uses: Sequence[Symbol],
        forcing: ForcingFunctions = NO_FORCING,
    ) -> None:
        self.symbols = list(forcing.outputs) or symbols
        self.uses = uses
        self.schedule = schedule
        self._integrated = symbols

        self._preequilibrates = schedule.preequilibration_lines > 0
        states = {*symbols, *forcing.symbols}
        is_guarded = bool(schedule.triggers) or needs_guards(right_hand_sides, states, uses)
        rhs = list(right_hand_sides)
        triggers = schedule.triggers
        switches: list[TimeSwitch] = []
        if not is_guarded:
            rhs, switches = extract_switches(rhs, states)
        elif self._preequilibrates.any():
            rhs = hold_jumps_before_start(rhs)
            conditions = hold_jumps_before_start([trigger.condition for trigger in triggers])
            triggers = [each._replace(condition=held) for each, held in zip(triggers, conditions, strict=True)]
        self._switch_count = len(switches)
        switch_names = [switch.symbol for switch in switches]
        of_triggers = [formula for trigger in triggers for formula in trigger.formulas()]
        self._has_preequilibration_slot = PREEQUILIBRATING in symbols_in(*rhs, *forcing.outputs.values(), *of_triggers)
        if self._has_preequilibration_slot:
            switch_names.append(PREEQUILIBRATING)
        self.system = OdeSystem(symbols, rhs, uses, switch_names, forcing, triggers, is_guarded)
        self._original_order = np.argsort(self.system.order)

        # One program evaluates all that is constant during an integration. `_prepare_batch` takes it apart again.
        factors = [change.factors for change in schedule.changes]
        additions = [change.additions for change in schedule.changes]
        amounts: list[Node] = []
        for by_species in (initial, *factors, *additions):
            amounts += [by_species[index] for index in self.system.order]
        event_times = [change.fitted_time for change in schedule.changes]
        event_times += [switch.time for switch in switches]
        switch_values = [switch.before for switch in switches]
        switch_values += [switch.after for switch in switches]
        switch_values += [switch.preequilibrating for switch in switches]
        formulas = [*amounts, *event_times, *switch_values, *self.system.slot_formulas]
        evaluator = Coefficients if matrix_exponential.applies(self.system) else CompiledCoefficients
        self.coefficients = evaluator(formulas, uses, inputs)

        self._has_fitted_times = not set(symbols_in(*event_times)).isdisjoint(uses)
        has_moving_jump = _has_moving_jump(rhs, schedule.triggers, {*states, *uses})
        has_kinked_constant = has_kink([*amounts, *event_times, *self.system.slot_formulas], uses)
        self.kinked = has_kinked_constant or has_moving_jump or self._has_fitted_times

        self._fixed_event_times = np.zeros((inputs.points, len(event_times)))
        for index, change in enumerate(schedule.changes):
            self._fixed_event_times[:, index] = change.times
        self._times, self._sample_columns = distinct_times(schedule, inputs.points)
        self._durations = np.where(np.isfinite(self._times), self._times, 0.0).max(axis=1)

        integrations = inputs.points + np.count_nonzero(self._preequilibrates)
        terms = len(symbols) + self.system.jacobian_entries
        self.integration_work = WORK_PER_SENSITIVITY_TERM * integrations * terms * (1 + len(uses))

    def at_accuracy(self, accuracy: float) -> "RateEquations":
        other = copy(self)
        other.accuracy = accuracy
        return other

    def with_shifts(self, shifts: Shifts) -> "RateEquations":
        other = copy(self)
        other._time_shifts = shifts.get("t")
        return other

    def with_published_method(self) -> "RateEquations":
        if self.system.is_guarded:  # Merson's method, as it was published, locates no roots
            return self
        other = copy(self)
        other.integrator = MersonIntegrator()
        return other

    def _integration(self) -> EventIntegration:
        return EventIntegration(
            system=self.system,
            integrator=self.integrator,
            accuracy=self.accuracy,
            preequilibrates=self._preequilibrates,
            durations=self._durations,
            has_preequilibration_slot=self._has_preequilibration_slot,
            has_fitted_times=self._has_fitted_times,
        )

    def _prepare_batch(self, parameters: Array, runs: Array, with_sensitivities: bool) -> ExperimentBatch:
        """Work out the constants of each experiment of each trial, from the parameters (trials, P)."""
        values = self.coefficients(parameters, runs, with_sensitivities)
        trials, experiments, _, width = values.shape
        lanes = trials * experiments
        species = len(self._integrated)
        changes = len(self.schedule.changes)
        counts = [species, species * changes, species * changes, changes + self._switch_count, 3 * self._switch_count]
        parts = np.split(values.reshape(lanes, -1, width), np.cumsum(counts), axis=1)
        initial, factors, additions, event_times, switch_values, slots = parts

        experiment = np.tile(np.arange(experiments), trials)
        event_times[..., 0] += self._fixed_event_times[experiment]
        switch_values = switch_values[..., 0].reshape(lanes, 3, self._switch_count)
        return ExperimentBatch(
            experiment=experiment,
            initial=initial,
            factors=factors.reshape(lanes, changes, species, width),
            additions=additions.reshape(lanes, changes, species, width),
            event_times=event_times,
            switches_before=switch_values[:, 0],
            switches_after=switch_values[:, 1],
            switches_preequilibrating=switch_values[:, 2],
            slots=slots,
        )

    def _concentrations(self, batch: ExperimentBatch, times: Array) -> Array:
        """Return the concentrations (lanes, T, symbols, W) at times (lanes, T) that ascend."""
        integration = self._integration()
        trajectory = integration.integrate(batch, times).trajectory
        if not self.system.forcing.outputs:
            return trajectory.values.take(self._original_order, axis=2)
        slots = integration.with_switches(integration.constant_slots(batch), batch.switches_before)
        return self.system.evaluate_outputs(slots, np.where(np.isfinite(times), times, 0.0), trajectory.values)

    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        batch = self._prepare_batch(parameters, runs, with_sensitivities)
        if self._time_shifts is None:
            times = self._times[batch.experiment]
            columns = None
        else:
            times, columns = times_of_trials(self.schedule, self._time_shifts, len(self._times))
        values_per_lane = batch.initial[0].size * (1 + times.shape[1])
        parts = spans(len(times), ODE_BATCH_VALUES // values_per_lane)
        values = np.concatenate([self._concentrations(batch.take(part), times[part]) for part in parts])
        by_experiment = values.reshape(len(parameters), len(self._times), *values.shape[1:])
        if columns is None:
            at_samples: Array = by_experiment[:, self.schedule.experiment_of, self._sample_columns]
        else:
            at_samples = by_experiment[np.arange(len(parameters))[:, None], self.schedule.experiment_of, columns]
        return at_samples

    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        values = self._concentrations(self._prepare_batch(parameters, runs, with_sensitivities), positions)
        has_begun = positions >= 0
        return np.where(has_begun[..., None, None], values, np.nan)

    def event_times(self, parameters: Array, runs: Array) -> Array:
        times = self._prepare_batch(parameters, runs, with_sensitivities=self._has_fitted_times).event_times
        return np.where(times[..., :1] > 0, times, 0.0)  # what comes earlier takes effect at the start

    def found_events(self, parameters: Array, runs: Array, ends: Array, with_sensitivities: bool) -> Array:
        if not self.system.is_guarded:
            return super().found_events(parameters, runs, ends, with_sensitivities)
        return self._found_times(self._prepare_batch(parameters, runs, with_sensitivities), ends)

    def _found_times(self, batch: ExperimentBatch, ends: Array) -> Array:
        """Return the times (lanes, events, W) of the roots and delayed events up to these ends, and then infinity."""
        lanes, _, width = batch.initial.shape
        logged = min(FOUND_EVENT_VALUES // (lanes * width), MAX_FOUND_EVENTS)
        while True:
            record = self._record(batch, ends[:, None], logged)
            count = min(int(record.found_count.max(initial=0)), MAX_FOUND_EVENTS)
            if count <= logged:
                times: Array = record.found_times[:, :count]
                return times
            logged = count

    def breakpoints(self, parameters: Array, runs: Array, ends: Array) -> Array:
        if not self.system.is_time_dependent:
            return super().breakpoints(parameters, runs, ends)
        batch = self._prepare_batch(parameters, runs, with_sensitivities=False)
        integration = self._integration()
        constant_slots = integration.constant_slots(batch)
        span = TimeSpan(np.zeros(len(ends)), np.maximum(ends, 0.0))
        settings = [batch.switches_before]
        if self._switch_count:
            settings.append(batch.switches_after)
        times = []
        for switches in settings:
            slots = integration.with_switches(constant_slots, switches)
            times.append(self.system.breakpoints(slots, span, self.accuracy).before)
        return np.hstack(times)

    @property
    def has_closed_form(self) -> bool:
        """Whether the concentrations are sums of exponentials that are worth finding."""
        is_small = len(self._integrated) <= matrix_exponential.MAX_MODAL_SPECIES
        return self.system.is_first_order and is_small and not self.system.forcing.outputs

    def dense_solutions(
        self, parameters: Array, runs: Array, with_sensitivities: bool, durations: Array
    ) -> list[DenseSolution]:
        """Return a solution for each experiment of each trial, for use over its duration. There must be no events."""
        batch = self._prepare_batch(parameters, runs, with_sensitivities)
        solutions = []
        for lane in range(len(batch.experiment)):
            one_lane = batch.take(slice(lane, lane + 1))
            solutions.append(DenseSolution(partial(self._at_any_times, one_lane)))
        if not self.has_closed_form:
            return solutions

        integration = self._integration()
        state, is_unsteady = integration.preequilibrate(batch, batch.slots)
        slots = integration.with_switches(batch.slots, batch.switches_before)
        closed_form = matrix_exponential.closed_form(self.system, slots, state, durations)
        for lane in np.flatnonzero(closed_form.trusted & ~is_unsteady).tolist():
            terms = closed_form.terms[lane].take(self._original_order, axis=1)
            solutions[lane] = solutions[lane]._replace(rates=closed_form.rates[lane], terms=terms)
        return solutions

    def _at_any_times(self, one_lane: ExperimentBatch, times: Array) -> Array:
        distinct, columns = np.unique(times, return_inverse=True)
        values: Array = self._concentrations(one_lane, distinct[None])[0, columns]
        return values

    def first_negative_amount(self, parameters: Array, run: int, species: Sequence[int]) -> NegativeAmount | None:
        """Return where any of these species first falls below zero in one trial (1, P), if one does."""
        batch = self._prepare_batch(parameters, np.array([run]), with_sensitivities=False)
        starts = np.zeros(len(self._durations))
        event_times = np.column_stack([starts, np.maximum(batch.event_times[..., 0], 0.0)])
        times = search_grid(self._times, event_times, self._durations)
        if self.system.is_guarded:  # an amount may be at its least just before an event, or just after it
            found = self._found_times(batch, self._durations)[..., 0]
            event_times = np.hstack([event_times, found])
            times = np.sort(np.hstack([times, found, found * (1 - self.accuracy)]), axis=1)
        amounts = self._concentrations(batch, times)[..., 0]
        return find_negative_amount(times, amounts, event_times, species)

    def event_record(self, parameters: Array, run: int) -> EventRecord:
        """Return what happens in each experiment of one trial (1, P) of a guarded system."""
        batch = self._prepare_batch(parameters, np.array([run]), with_sensitivities=False)
        return self._record(batch, self._times[batch.experiment])

    def always_true_conditions(self, parameters: Array, run: int) -> Array:
        """Return whether each trigger's condition (experiments, triggers) holds throughout one trial (1, P)."""
        batch = self._prepare_batch(parameters, np.array([run]), with_sensitivities=False)
        at_start = self._record(batch, np.zeros((len(batch.experiment), 1))).has_always_held
        if not at_start.any():  # the usual case, which needs no integration
            return at_start
        return self._record(batch, self._times[batch.experiment]).has_always_held

    def _record(self, batch: ExperimentBatch, times: Array, logged: int = 0) -> EventRecord:
        """Integrate a guarded system, with room for the times of so many found events."""
        record = self._integration().integrate(batch, times, logged).record
        assert record
        return record

    def failure_reason(self, parameters: Array, run: int) -> str:
        batch = self._prepare_batch(parameters, np.array([run]), with_sensitivities=False)
        trajectory, is_unsteady, record = self._integration().integrate(batch, self._times[batch.experiment])
        if not trajectory.failed.any():
            return ""
        lane = int(trajectory.failed.argmax())
        label = self.schedule.labels[lane]
        where = f" in {label}" if label else ""
        constants = (batch.initial, batch.factors, batch.additions, batch.slots)
        if not all(np.isfinite(array[lane]).all() for array in constants):
            return f"a constant or an amount is not finite{where}"
        if is_unsteady[lane]:
            return (
                f"the mixture{where} never reaches a steady state under the EQUILIBRATE card of line "
                f"{self.schedule.preequilibration_lines[lane]}, or its rates span too many decades to tell"
            )
        when = f"{where} at t = {trajectory.reached[lane]:.6g}"
        if record and (reason := record.failure_reason(lane, self.schedule.triggers, when)):
            return reason
        final = np.abs(trajectory.final[lane, :, 0])
        largest_at_start = np.abs(batch.initial[lane, :, 0]).max() or 1.0
        if final.max() > BLOW_UP_FACTOR * largest_at_start:
            largest = self.system.order[int(final.argmax())]
            return f"{self._integrated[largest]} goes to infinity{when}"
        return self.integrator.failure_message(when)
