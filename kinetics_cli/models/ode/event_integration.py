"""Integration from event to event, after any pre-equilibration, with the jumps in the sensitivities at each event.

An event is a change in the amounts, such as a dose, or the turning of a switch. A guarded system is left to the kernel
from start to end, since its roots and triggers may come at any time. Shapes are those of `system.py`.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.ode import radau
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.integrators import Integrator
from kinetics_cli.models.ode.system import OdeSystem, OdeTrajectory
from kinetics_cli.models.ode.triggers import EventRecord, KnownChanges

MAX_PREEQUILIBRATION = 1e15  # times the length of the experiment

# A fractional order turns to first order at so many times the integrator's absolute error, where it cannot be seen.
SOFTENING_ERRORS = 300
MAX_SOFTENING_PEAK_SHARE = 0.01  # that error is reckoned with at most this share of a species' peak
MIN_SOFTENING_THRESHOLD = 1e-30  # its square is still a number


class ExperimentBatch(NamedTuple):
    """The numbers that each integration needs. A lane is one experiment of one trial.

    The species stand in the system's order.
    """

    experiment: Array  # (lanes,)
    initial: Array  # (lanes, S, W)
    factors: Array  # (lanes, changes, S, W): at a change, each amount becomes factor * itself + addition
    additions: Array  # (lanes, changes, S, W)
    event_times: Array  # (lanes, changes + switches, W)
    switches_before: Array  # (lanes, switches): their values until they turn
    switches_after: Array
    switches_preequilibrating: Array
    slots: Array  # (lanes, slots, W): only those that have formulas

    def take(self, chosen: slice) -> "ExperimentBatch":
        """Return some of the lanes."""
        return ExperimentBatch._make(array[chosen] for array in self)


class BatchOutcome(NamedTuple):
    """What has come of a batch."""

    trajectory: OdeTrajectory  # NaN from where a lane has failed. Its final state and time are only a failure's
    is_unsteady: Array  # (lanes,): it should have come to a steady state before the start, and has not
    record: EventRecord | None  # of a guarded system


def _in_order(batch: ExperimentBatch) -> KnownChanges:
    """Return the changes of a batch that has no switches, each lane's in the order of their times."""
    order = np.argsort(batch.event_times[..., 0], axis=1, kind="stable")
    chosen = np.arange(len(order))[:, None], order
    return KnownChanges(batch.event_times[chosen], batch.factors[chosen], batch.additions[chosen])


def _apply_changes(batch: ExperimentBatch, event: Array, state: Array) -> tuple[Array, Array]:
    """Return the state after one `event` (lanes,) in each lane, and the factor (lanes, S, 1) on each amount.

    The sensitivities follow by the product rule. An event that only turns a switch changes nothing.
    """
    change_count = batch.factors.shape[1]
    if not change_count:
        return state, np.ones((*state.shape[:2], 1))
    chosen = np.arange(len(event)), np.minimum(event, change_count - 1)
    factor = batch.factors[chosen]
    changed = factor[..., :1] * state + batch.additions[chosen]
    changed[..., 1:] += factor[..., 1:] * state[..., :1]
    is_change = (event < change_count)[:, None, None]
    return np.where(is_change, changed, state), np.where(is_change, factor[..., :1], 1.0)


class EventIntegration(NamedTuple):
    """A system with a method and an accuracy, by which batches of its experiments are integrated."""

    system: OdeSystem
    integrator: Integrator
    accuracy: float
    preequilibrates: Array  # (experiments,): whether each comes to steady state before its start
    durations: Array  # (experiments,)
    has_preequilibration_slot: bool  # the rates differ before the start, so the last slot tells them when that is
    has_fitted_times: bool  # the time of some event depends on a parameter

    def constant_slots(self, batch: ExperimentBatch) -> Array:
        """Return the slots that no event changes: the batch's own, and the softness that a fractional order needs."""
        if not self.system.has_fractional_order:
            return batch.slots
        lanes, _, width = batch.initial.shape
        put_in = np.hstack([batch.initial[..., 0], batch.additions[..., 0].reshape(lanes, -1)])
        peak_share, floor = self.system.error_scale(put_in, self.accuracy)
        threshold = SOFTENING_ERRORS * min(peak_share, MAX_SOFTENING_PEAK_SHARE) / peak_share * self.accuracy * floor
        softness = np.zeros((lanes, 1, width))
        softness[..., 0] = np.maximum(threshold, MIN_SOFTENING_THRESHOLD) ** 2
        return np.concatenate([batch.slots, softness], axis=1)

    def with_switches(self, slots: Array, switches: Array, preequilibrating: bool = False) -> Array:
        """Complete the constant slots with these values (lanes, switches) of the switches."""
        switch_count = switches.shape[1]
        count = switch_count + 1 if self.has_preequilibration_slot else switch_count
        if not count:
            return slots
        further = np.zeros((len(slots), count, slots.shape[2]))
        further[:, :switch_count, 0] = switches
        further[:, switch_count:, 0] = preequilibrating
        return np.concatenate([slots, further], axis=1)

    def preequilibrate(self, batch: ExperimentBatch, slots: Array) -> tuple[Array, Array]:
        """Return the state at t = 0, and which lanes should have come to steady state before it and have not."""
        is_wanted = self.preequilibrates[batch.experiment]
        lanes = len(is_wanted)
        if not is_wanted.any():
            return batch.initial, np.zeros(lanes, bool)
        duration = self.durations[batch.experiment]
        time_scale = np.where(duration > 0, duration, 1.0)
        span = TimeSpan(np.zeros(lanes), is_wanted * MAX_PREEQUILIBRATION * time_scale)
        no_times = np.zeros((lanes, 0))
        slots = self.with_switches(slots, batch.switches_preequilibrating, preequilibrating=True)
        steady = radau.integrate(self.system, slots, batch.initial, span, no_times, self.accuracy, time_scale)
        return steady.final, steady.failed

    def integrate(self, batch: ExperimentBatch, times: Array, logged: int = 0) -> BatchOutcome:
        """Integrate to these times (lanes, T), which ascend. A guarded system records its first `logged` events."""
        slots = self.constant_slots(batch)
        state, is_unsteady = self.preequilibrate(batch, slots)
        is_hopeless = is_unsteady | np.isnan(batch.event_times[..., 0]).any(axis=1)
        last_time = np.where(is_hopeless, 0.0, times.max(axis=1, where=np.isfinite(times), initial=0.0))
        record = None
        if self.system.is_guarded:
            all_slots = self.with_switches(slots, batch.switches_before)
            span = TimeSpan(np.zeros(len(times)), last_time)
            trajectory, record = radau.integrate_with_events(
                self.system, all_slots, state, span, times, self.accuracy, changes=_in_order(batch), logged=logged
            )
        else:
            trajectory = self._from_event_to_event(batch, slots, state, times, last_time)

        trajectory.failed[is_hopeless] = True
        is_unreached = (times >= trajectory.reached[:, None]) | is_hopeless[:, None]
        trajectory.values[trajectory.failed[:, None] & is_unreached] = np.nan
        return BatchOutcome(trajectory, is_unsteady, record)

    def _from_event_to_event(
        self, batch: ExperimentBatch, slots: Array, state: Array, times: Array, last_time: Array
    ) -> OdeTrajectory:
        lanes = len(times)
        start = np.zeros(lanes)
        trajectory = OdeTrajectory.constant(batch.initial, start, times)
        switches = batch.switches_before
        state_at_zero = state

        event_times = batch.event_times[..., 0]
        order = np.argsort(event_times, axis=1, kind="stable")
        sorted_times = np.take_along_axis(np.fmax(event_times, 0.0), order, axis=1)
        for turn, next_event in enumerate([*sorted_times.T, np.full(lanes, np.inf)]):
            # A point at an event is measured after it.
            is_wanted = (times >= start[:, None]) & (times < next_event[:, None])
            end = np.where(trajectory.failed, start, np.minimum(next_event, last_time))
            all_slots = self.with_switches(slots, switches)
            own_times = np.where(is_wanted, times, np.inf)
            part = self.integrator.integrate(
                self.system, all_slots, state, TimeSpan(start, end), own_times, self.accuracy
            )
            trajectory.values[is_wanted] = part.values[is_wanted]
            trajectory.final[part.failed] = part.final[part.failed]
            trajectory.reached[part.failed] = part.reached[part.failed]
            trajectory.failed[part.failed] = True
            if turn < order.shape[1]:
                switches, state = self._apply_event(batch, slots, order[:, turn], switches, part.final)
                start = next_event
                if self.has_fitted_times and (start == 0).any():
                    changed, _ = _apply_changes(batch, order[:, turn], state_at_zero)
                    state_at_zero = np.where((start == 0)[:, None, None], changed, state_at_zero)

        if self.has_fitted_times:  # an event at zero can only come later, which has had no effect by then
            lanes_at_zero, columns_at_zero = np.nonzero(times == 0)
            trajectory.values[lanes_at_zero, columns_at_zero, :, 1:] = state_at_zero[lanes_at_zero, :, 1:]
        return trajectory

    def _apply_event(
        self, batch: ExperimentBatch, slots: Array, event: Array, switches: Array, state: Array
    ) -> tuple[Array, Array]:
        """Return the switches and the state after one `event` (lanes,) in each lane."""
        lanes, _, width = state.shape
        lane = np.arange(lanes)
        change_count = batch.factors.shape[1]
        turns_now = np.arange(change_count, change_count + switches.shape[1]) == event[:, None]
        new_switches = np.where(turns_now, batch.switches_after, switches)

        new_state, factor = _apply_changes(batch, event, state)
        if self.has_fitted_times and width > 1:
            # Were the event later, the old rates would run on in place of the new.
            time = batch.event_times[lane, event, 0]
            time_gradient = batch.event_times[lane, event, None, 1:]
            old_rates = self.system.right_hand_side(self.with_switches(slots, switches), time, state[..., 0])
            new_rates = self.system.right_hand_side(self.with_switches(slots, new_switches), time, new_state[..., 0])
            jump = (factor * old_rates[..., None] - new_rates[..., None]) * time_gradient
            can_move = (time_gradient != 0) & (time >= 0)[:, None, None]
            new_state = new_state + np.pad(np.where(can_move, jump, 0.0), [(0, 0), (0, 0), (1, 0)])
        return new_switches, new_state
