"""Compile the events whose times are known before an integration into the changes that interrupt it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.event_effects import AMOUNT, compose_actions, merged_effect
from kinetics_cli.compiler.names import Among, Context, Names
from kinetics_cli.core.errors import MAX_EVENTS, InputError, past_limit
from kinetics_cli.formulas.conditions import all_of, at_least, at_most, less
from kinetics_cli.formulas.symbols import TIME, SymbolKind
from kinetics_cli.formulas.tree import ZERO, Definition, Node, apply, constant, leaf, symbols_in
from kinetics_cli.models.ode.schedule import StateChange
from kinetics_cli.study.events import ConditionalEvent, Event

_EVENT_TIME = Context("the time of an event")
LAST_REPETITION_SLACK = 1e-9  # of a period: a repetition that only rounding puts after UNTIL still happens


class TimedEvent(NamedTuple):
    """One occasion of an event."""

    time: Node
    event: Event

    @property
    def is_fixed(self) -> bool:
        """Whether its time is a number, and not fitted."""
        return self.time.kind == "number"


class _Timing(NamedTuple):
    """The resolved times of an AT card."""

    first: Node
    period: Node | None
    until: Node | None


class ExperimentEvents(NamedTuple):
    """The events of one experiment."""

    timed: list[TimedEvent]  # in order, and then those whose time is fitted, which each trial puts in their order
    conditional: list[ConditionalEvent]


def _timing(event: Event, names: Names, among: Among) -> _Timing:
    first = names.resolve(event.time.node, _EVENT_TIME, among)
    if not (first.value >= 0 or symbols_in(first)):
        raise InputError(event.time.place, "an event cannot come before t = 0")
    period = until = None
    if event.period:
        period = names.resolve(event.period.node, _EVENT_TIME, among)
        if not (period.value > 0 or symbols_in(period)):
            raise InputError(event.period.place, "the time between repeated events must be positive")
    if event.until:
        until = names.resolve(event.until.node, _EVENT_TIME, among)
        if until.value < first.value:
            raise InputError(event.until.place, "UNTIL is before the first of these events")
    return _Timing(first, period, until)


def _occasions(event: Event, timing: _Timing, room: int) -> list[TimedEvent] | None:
    """Return each occasion of an event, or None if their count is not known. There is `room` for so many more."""
    first, period, until = timing
    if not period:
        return [TimedEvent(first, event)]
    if not until or any(node.kind != "number" for node in (first, period, until)):
        return None
    periods = (until.value - first.value) / period.value + LAST_REPETITION_SLACK
    if not periods < room:
        raise past_limit(event.place, MAX_EVENTS, "events", "; each repetition counts, in each of its experiments")
    times = first.value + period.value * np.arange(math.floor(periods) + 1)
    return [TimedEvent(constant(time), event) for time in times.tolist()]


def _has_varying_amount(event: Event, names: Names, among: Among) -> bool:
    amounts = [names.resolve(action.amount.node, AMOUNT, among) for action in event.actions]
    return any(symbol.kind not in (SymbolKind.PARAMETER, SymbolKind.SETTING) for symbol in symbols_in(*amounts))


def _as_conditional(event: Event) -> ConditionalEvent:
    """Restate an event by a condition on the time. That of a repeated one holds for the first half of each period."""
    time = leaf(TIME)
    first = event.time.node
    parts = [at_least(time, first)]
    if event.period:
        periods = (time - first) / event.period.node
        whole_periods = apply("floor", periods)
        parts.append(less(periods - whole_periods, constant(0.5)))
        if event.until:
            parts.append(at_most(whole_periods, (event.until.node - first) / event.period.node + LAST_REPETITION_SLACK))
    return ConditionalEvent(Definition(all_of(*parts), event.place), event.actions, initially=True)


def sort_events(names: Names) -> list[ExperimentEvents]:
    """Sort each experiment's events into those whose effect and times are known beforehand, and the others."""
    by_experiment = []
    room = MAX_EVENTS
    restated: dict[Event, ConditionalEvent] = {}  # so that experiments with one card still share it
    for index, experiment in enumerate(names.experiments):
        timed = []
        conditional = []
        for event in experiment.protocol.events:
            if isinstance(event, ConditionalEvent):
                conditional.append(event)
                continue
            occasions = _occasions(event, _timing(event, names, (index,)), room)
            if occasions is None or _has_varying_amount(event, names, (index,)):
                conditional.append(restated.setdefault(event, _as_conditional(event)))
            else:
                timed += occasions
                room -= len(occasions)
        by_experiment.append(ExperimentEvents(_in_order(timed), conditional))
    return by_experiment


def _in_order(events: Sequence[TimedEvent]) -> list[TimedEvent]:
    taken = {each.time.value for each in events if not each.event.by_default}

    def gives_way(each: TimedEvent) -> bool:
        return each.event.by_default and each.is_fixed and each.time.value in taken

    kept = [each for each in events if not gives_way(each)]
    return sorted(kept, key=lambda each: each.time.value if each.is_fixed else np.inf)


def compile_changes(
    schedules: Sequence[Sequence[TimedEvent]], names: Names, dilution_powers: Mapping[str, float]
) -> list[StateChange]:
    """Return a change for the first event of every experiment, then one for the second, and so on."""
    return [_change(events, names, dilution_powers) for events in zip_longest(*schedules)]


def _change(events: Sequence[TimedEvent | None], names: Names, dilution_powers: Mapping[str, float]) -> StateChange:
    """Merge one event, or none, of each experiment."""
    times = np.full(len(events), np.inf)
    fitted_times: list[tuple[Among, Node]] = []
    with_no_fitted_time = []
    # Experiments with the same event and the same fixed species share one effect.
    sharing: defaultdict[tuple[Event, tuple[str, ...]], list[int]] = defaultdict(list)
    for index, timed in enumerate(events):
        if timed is None:
            with_no_fitted_time.append(index)
            continue
        sharing[timed.event, tuple(names.experiments[index].protocol.fixed)].append(index)
        if timed.is_fixed:
            times[index] = timed.time.value
            with_no_fitted_time.append(index)
        else:
            times[index] = 0.0
            fitted_times.append(((index,), timed.time))

    effects = {}
    for (event, _), experiments in sharing.items():
        among = tuple(experiments)
        effects[among] = compose_actions(event.actions, names, among, dilution_powers)
    effect = merged_effect(effects, names)
    fitted_time = names.merged([*fitted_times, (tuple(with_no_fitted_time), ZERO)])
    return StateChange(times, fitted_time, effect.factors, effect.additions)
