"""Events whose times are found as the integration goes, and the record of what has happened."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.tree import ZERO, Node
from kinetics_cli.kernels.arguments import EventFault
from kinetics_cli.kernels.thresholds import MAX_INSTANTS, MAX_PENDING_EVENTS

_CAUSES = {
    EventFault.ENDLESS_FIRING: "fires without end",
    EventFault.TOO_MANY_FIRINGS: f"fires without end, or so often that it passes the limit of {MAX_INSTANTS:,} events",
    EventFault.TOO_MANY_PENDING: f"passes the limit of {MAX_PENDING_EVENTS:,} events that wait for their delays",
    EventFault.BAD_DELAY: "has a delay that is negative or has no value",
    EventFault.BAD_AMOUNT: "gives an amount that is not finite",
    EventFault.BAD_CONDITION: "has a condition with no value",
}


class Trigger(NamedTuple):
    """Whenever its condition turns true, each concentration becomes factor * itself + addition.

    The options are those of `ConditionalEvent` in `study/events.py`.
    """

    condition: Node
    factors: Sequence[Node]
    additions: Sequence[Node]
    lines: Sequence[int]  # of its card, in each experiment
    delay: Node = ZERO
    priority: Node = ZERO
    has_priority: bool = False
    initially: bool = False
    cancellable: bool = False
    snapshot: bool = False
    failure: str = ""  # if there is one, the integration ends with this cause

    def formulas(self) -> list[Node]:
        return [self.condition, self.delay, self.priority, *self.factors, *self.additions]

    def changed_species(self) -> list[int]:
        """Return the places of the species that it does not leave as they are."""
        effects = enumerate(zip(self.factors, self.additions, strict=True))
        return [index for index, (factor, addition) in effects if factor.value != 1 or addition.value != 0]

    def rewritten(self, rewrite: Callable[[Sequence[Node]], Sequence[Node]]) -> "Trigger":
        """Return the same trigger, with all its formulas put through one function."""
        condition, delay, priority, *amounts = rewrite(self.formulas())
        factors = amounts[: len(self.factors)]
        additions = amounts[len(self.factors) :]
        return self._replace(condition=condition, delay=delay, priority=priority, factors=factors, additions=additions)


class KnownChanges(NamedTuple):
    """The changes whose times are known before the integration, in their order in each lane."""

    times: Array  # (lanes, changes, W)
    factors: Array  # (lanes, changes, S, W)
    additions: Array


class EventRecord(NamedTuple):
    """What has happened in each lane."""

    found_times: Array  # (lanes, logged, W): of the first roots and delayed events; infinite after the last
    found_count: Array  # (lanes,): of all of them
    firings: Array  # (lanes, triggers)
    has_always_held: Array  # (lanes, triggers): its condition has been true from the start
    faults: Array  # (lanes, 2): an `EventFault`, and the trigger that is to blame

    def failure_reason(self, experiment: int, triggers: Sequence[Trigger], when: str) -> str:
        """Say how the events have ended an experiment of one trial, if they have. `when` says at what time."""
        fault, number = self.faults[experiment].tolist()
        if fault == EventFault.NONE:
            return ""
        if fault == EventFault.ENDLESS_SWITCHING:
            return f"a step, floor or piecewise switches without end{when}"
        trigger = triggers[number]
        line = trigger.lines[experiment]
        if fault == EventFault.LIMIT:
            return f"line {line}: {trigger.failure}{when}"
        return f"line {line}: this event {_CAUSES[fault]}{when}"
