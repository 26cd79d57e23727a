"""The events of an SBML model: how they are read, and how they become WHEN cards."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.formulas import conditions
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import (
    ONE,
    ZERO,
    Definition,
    Node,
    constant,
    name_node,
    spellings_in,
    substitute_symbols,
)
from kinetics_cli.importers.card_text import format_assignment, format_condition, format_formula, with_comment
from kinetics_cli.importers.sbml_ids import AMOUNT_SUFFIX, SbmlIds, label_of

TOP_PRIORITY = 1e300  # of the second half of an event, which no other event may come before


class SbmlEvent(NamedTuple):
    """An event, in the terms of a WHEN card."""

    label: str
    trigger: Definition
    assignments: Mapping[str, Definition]
    delay: Definition | None = None
    priority: Definition | None = None
    initially: bool = False  # SBML's initialValue is false
    cancellable: bool = False  # it is not persistent
    snapshot: bool = False  # SBML's useValuesFromTriggerTime

    def formulas(self) -> list[Definition]:
        """Return its trigger and all its other formulas."""
        return list(filter(None, [self.trigger, self.delay, self.priority, *self.assignments.values()]))

    def __str__(self) -> str:
        words = ["WHEN", format_condition(self.trigger)]
        for keyword, formula in (("DELAY", self.delay), ("PRIORITY", self.priority)):
            if formula:
                words += [keyword, format_formula(formula)]
        flags = {"INITIALLY": self.initially, "CANCELLABLE": self.cancellable, "SNAPSHOT": self.snapshot}
        words += [keyword for keyword, is_set in flags.items() if is_set]
        words += ["SET", *(format_assignment(name, value) for name, value in self.assignments.items())]
        return with_comment(" ".join(words), self.label)


def read_events(model: Any, ids: SbmlIds) -> Iterator[SbmlEvent]:
    """Yield the events of one of libSBML's models, without those that lack a trigger or set nothing."""
    for event in model.getListOfEvents():
        assignments = {}
        for assignment in event.getListOfEventAssignments():
            place = ids.place_of(assignment)
            name = ids.declared_name(assignment.getVariable(), place)
            if name in assignments:
                raise InputError(place, f"this event sets {quoted(name)} twice")
            if value := ids.read_formula(assignment):
                assignments[name] = value
        trigger = ids.read_condition(event.getTrigger())
        if not (trigger and assignments):
            continue
        yield SbmlEvent(
            label_of(event),
            trigger,
            assignments,
            delay=ids.read_formula(event.getDelay()),
            priority=ids.read_formula(event.getPriority()),
            initially=not event.getTrigger().getInitialValue(),
            cancellable=not event.getTrigger().getPersistent(),
            snapshot=event.getUseValuesFromTriggerTime(),
        )


class ChangingVolumes(NamedTuple):
    """The species whose name stands for a concentration in a compartment that changes, each with that compartment.

    In SBML it is their amounts that an event leaves alone, or sets to the new concentration times the old size.
    """

    by_amount: Mapping[str, Node]  # the amount is integrated
    by_concentration: Mapping[str, Node]  # the concentration is, since it has a rate rule
    rules: Mapping[str, Definition]  # all the assignment rules, through which an event may change a compartment

    def in_states(self, assignments: Mapping[str, Definition]) -> dict[str, Definition]:
        """Return the assignments to state variables that have the effect of an event's own."""
        converted = {}
        for name, value in assignments.items():
            if name in self.by_amount:
                converted[name + AMOUNT_SUFFIX] = value._replace(node=value.node * self.by_amount[name])
            else:
                converted[name] = value
        afterwards = {name: value.node for name, value in converted.items()}
        place = next(iter(assignments.values())).place
        for name, volume in self.by_concentration.items():
            new_volume = self._after_event(volume, afterwards)
            if new_volume is not volume:
                concentration = converted[name].node if name in converted else name_node(name)
                converted[name] = Definition(concentration * volume / new_volume, place)
        return converted

    def _after_event(self, node: Node, afterwards: dict[str, Node]) -> Node:
        """Return a formula for the value of a node after an event, which is the node itself if that is unchanged.

        `afterwards` has such a formula for each name that the event sets, and gains one for each rule that is met.
        """
        replacements = {}
        for name in spellings_in(node):
            if name not in afterwards and name in self.rules:
                rule = self.rules[name].node
                new_value = self._after_event(rule, afterwards)
                afterwards[name] = name_node(name) if new_value is rule else new_value
            if name in afterwards and afterwards[name].spelling != name:
                replacements[name_symbol(name)] = afterwards[name]
        return substitute_symbols(node, replacements)

    def is_disturbed_by(self, event: SbmlEvent) -> bool:
        """Tell whether an event changes a compartment, or a concentration that another event might rescale."""
        afterwards = {name: value.node for name, value in self.in_states(event.assignments).items()}
        if not afterwards.keys().isdisjoint(self.by_concentration):
            return True
        return any(self._after_event(volume, afterwards) is not volume for volume in self.by_amount.values())


def _in_two_halves(event: SbmlEvent, number: int, volumes: ChangingVolumes) -> Iterator[SbmlEvent]:
    """Yield an event that only stores the values from the time of the trigger, and one that then assigns them.

    That is for an event which also needs the size of a compartment at the later time when it happens.
    """
    place = event.trigger.place
    is_due = f"event.{number}"
    stores = {f"event.{number}.{name}": value for name, value in event.assignments.items()}
    yield event._replace(assignments={**stores, is_due: Definition(ONE, place)})

    stored = {name: Definition(name_node(store), place) for name, store in zip(event.assignments, stores, strict=True)}
    yield SbmlEvent(
        f"{event.label}, continued with the sizes of the compartments at that moment".removeprefix(", "),
        Definition(conditions.greater(name_node(is_due), constant(0.5)), place),
        {**volumes.in_states(stored), is_due: Definition(ZERO, place)},
        priority=Definition(constant(TOP_PRIORITY), place),
    )


def events_on_states(
    events: Sequence[SbmlEvent], volumes: ChangingVolumes, varying: Collection[str]
) -> Iterator[SbmlEvent]:
    """Yield the events as cards can have them: they set only state variables, and say SNAPSHOT only if it matters."""
    disturbing = {number for number, event in enumerate(events, 1) if volumes.is_disturbed_by(event)}
    for number, event in enumerate(events, 1):
        names = spellings_in(*(value.node for value in event.assignments.values()))
        may_wait = bool(event.delay) or len(events) > 1
        snapshot = event.snapshot and may_wait and any(name in varying for name in names)

        assignments = volumes.in_states(event.assignments)
        uses_volumes = assignments != event.assignments
        volumes_may_change = bool(event.delay or disturbing - {number})
        if snapshot and uses_volumes and volumes_may_change:
            yield from _in_two_halves(event, number, volumes)
        else:
            yield event._replace(assignments=assignments, snapshot=snapshot)
