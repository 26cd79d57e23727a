"""Compile the events that wait for a condition into triggers, which the integrator watches."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import zip_longest

from kinetics_cli.compiler.event_effects import compose_actions, merged_effect
from kinetics_cli.compiler.names import Among, Context, Names
from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.tree import ZERO, Node
from kinetics_cli.models.ode.triggers import Trigger
from kinetics_cli.study.events import ConditionalEvent

_CONDITION = Context("a condition", species=True, time=True)
_DELAY = Context("a delay", species=True, time=True)
_PRIORITY = Context("a priority", species=True, time=True)

_Groups = Mapping[Among, ConditionalEvent]  # experiments that share an event, and have the same fixed species


def compile_triggers(
    by_experiment: Sequence[Sequence[ConditionalEvent]], names: Names, dilution_powers: Mapping[str, float]
) -> list[Trigger]:
    """Return a trigger for the first event of all the experiments whose options agree, then the second, and so on."""
    sharing: defaultdict[Hashable, defaultdict[tuple[ConditionalEvent, tuple[str, ...]], list[int]]]
    sharing = defaultdict(lambda: defaultdict(list))
    for turn, events in enumerate(zip_longest(*by_experiment)):
        for index, event in enumerate(events):
            if event is not None:
                options = (turn, bool(event.priority), event.initially, event.cancellable, event.snapshot)
                sharing[options][event, tuple(names.experiments[index].protocol.fixed)].append(index)
    triggers = []
    for experiments in sharing.values():
        groups = {tuple(among): event for (event, _), among in experiments.items()}
        triggers.append(_trigger(groups, names, dilution_powers))
    return triggers


def _delay(event: ConditionalEvent, names: Names, among: Among) -> Node:
    if not event.delay:
        return ZERO
    delay = names.resolve(event.delay.node, _DELAY, among)
    if delay.value < 0:
        raise InputError(event.delay.place, "a delay cannot be negative")
    return delay


def _trigger(groups: _Groups, names: Names, dilution_powers: Mapping[str, float]) -> Trigger:
    lines = [0] * len(names.experiments)
    conditions = []
    delays = []
    priorities = []
    effects = {}
    for among, event in groups.items():
        conditions.append((among, names.resolve(event.condition.node, _CONDITION, among)))
        delays.append((among, _delay(event, names, among)))
        priorities.append((among, names.resolve(event.priority.node, _PRIORITY, among) if event.priority else ZERO))
        effects[among] = compose_actions(event.actions, names, among, dilution_powers)
        for index in among:
            lines[index] = event.place.line
    others = tuple(index for index, line in enumerate(lines) if not line)
    if others:
        conditions.append((others, ZERO))

    first = next(iter(groups.values()))
    return Trigger(
        names.merged(conditions),
        *merged_effect(effects, names),
        lines=lines,
        delay=names.merged(delays),
        priority=names.merged(priorities),
        has_priority=bool(first.priority),
        initially=first.initially,
        cancellable=first.cancellable,
        snapshot=first.snapshot,
    )
