"""The formulas that the kernel needs for the events of a system, laid out in the rows that `EventFormulas` has."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node
from kinetics_cli.kernels.arguments import TriggerRecord, Watch
from kinetics_cli.models.ode.guards import Guard, GuardMaker
from kinetics_cli.models.ode.narrow_features import parts_to_watch
from kinetics_cli.models.ode.rewriting import freeze_time_when_off
from kinetics_cli.models.ode.triggers import Trigger


class EventRows(NamedTuple):
    """The rows hold the guards, the other watched functions, the conditions and priorities, and last the amounts."""

    formulas: list[Node]
    guards: Sequence[Guard]
    kinds: list[Watch]  # of the watched functions
    first_amount: int  # from this row on come each trigger's delay, and its factors and additions
    triggers: list[TriggerRecord]
    changed_species: list[int]  # by their places among the species as they were given

    @property
    def switches(self) -> list[Symbol]:
        """The names of the level and the gain of each guard, in turn."""
        return [name for guard in self.guards for name in (guard.level, guard.gain)]

    @property
    def differentiated(self) -> list[int]:
        """The rows whose derivatives the kernel needs."""
        return [*range(len(self.guards)), *range(self.first_amount, len(self.formulas))]


def lay_out_events(
    rates: Sequence[Node], triggers: Sequence[Trigger], states: Collection[Symbol], with_guards: bool
) -> tuple[list[Node], EventRows]:
    """Return the rates in terms of the guards' levels, and the rows. `states` are the species and what follows them."""
    maker = GuardMaker(states)
    conditions = maker.in_levels([trigger.condition for trigger in triggers], Watch.CONDITION_STEP)
    rates = maker.in_levels(rates, Watch.RATE_STEP) if with_guards else list(rates)
    guard_functions = [guard.function for guard in maker.guards]
    levels = [guard.level for guard in maker.guards]
    searched = [*rates, *guard_functions]
    if levels:
        searched = freeze_time_when_off(searched, levels, states)
    parts = parts_to_watch(searched, {*states, *levels})

    formulas = [*guard_functions, *(part.function for part in parts)]
    first_condition = len(formulas)
    formulas += conditions
    first_priority = len(formulas)
    formulas += [trigger.priority for trigger in triggers]
    first_amount = len(formulas)

    records = []
    changed_species: list[int] = []
    for number, trigger in enumerate(triggers):
        changed = trigger.changed_species()
        records.append(
            TriggerRecord(
                condition=first_condition + number,
                priority=first_priority + number,
                delay=len(formulas),
                first_change=len(changed_species),
                change_count=len(changed),
                has_priority=trigger.has_priority,
                initially=trigger.initially,
                cancellable=trigger.cancellable,
                snapshot=trigger.snapshot,
                is_limit=bool(trigger.failure),
            )
        )
        changed_species += changed
        formulas.append(trigger.delay)
        for species in changed:
            formulas += [trigger.factors[species], trigger.additions[species]]
    kinds = [guard.kind for guard in maker.guards] + [part.kind for part in parts]
    return rates, EventRows(formulas, maker.guards, kinds, first_amount, records, changed_species)
