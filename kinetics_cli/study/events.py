"""Events: sudden changes to the contents of a vessel, at given times or when a condition becomes true."""

from typing import NamedTuple

from kinetics_cli.core.errors import Place, Word
from kinetics_cli.formulas.tree import Definition


class Action(NamedTuple):
    """One sudden change to the contents of the vessel."""

    verb: str  # DILUTE, ADD or SET
    species: Word | None  # a dilution has none
    amount: Definition


class Event(NamedTuple):
    """The actions that are taken at one time, and perhaps again and again after it."""

    time: Definition
    actions: tuple[Action, ...]
    by_default: bool = False  # it gives way to any other event at the same time
    period: Definition | None = None
    until: Definition | None = None  # the latest time of a repetition

    @property
    def place(self) -> Place:
        return self.time.place

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        times = filter(None, [self.time, self.period, self.until])
        return [*times, *(action.amount for action in self.actions)]


class ConditionalEvent(NamedTuple):
    """The actions that are taken whenever a condition turns from false to true. The options are those of SBML."""

    condition: Definition
    actions: tuple[Action, ...]
    delay: Definition | None = None
    priority: Definition | None = None  # of events that are due together, the highest goes first
    initially: bool = False  # it fires at the start too, if the condition holds then
    cancellable: bool = False  # it is dropped if the condition turns false before it happens
    snapshot: bool = False  # its amounts are worked out when the condition turns true, and not when it happens

    @property
    def place(self) -> Place:
        return self.condition.place

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        timing = filter(None, [self.condition, self.delay, self.priority])
        return [*timing, *(action.amount for action in self.actions)]
