"""From AT cards to the changes that interrupt an integration."""

from collections import defaultdict

import numpy as np

from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.tree import ONE, ZERO, Node
from kinetics_cli.language.draft import of_kind
from kinetics_cli.language.layout import Chemistry
from kinetics_cli.language.names import Among, Context, Names
from kinetics_cli.models.rate_equations import Change
from kinetics_cli.programs.nonlinest.cards import Event

AMOUNT = Context("an amount")
CONDITION = Context("a time or temperature", parameters=False)


def _effect(event: Event, chemistry: Chemistry, names: Names, among: Among) -> tuple[list[Node], list[Node]]:
    """The event as y -> factor * y + addition, for each species."""
    factors, additions = dict.fromkeys(chemistry.species, ONE), dict.fromkeys(chemistry.species, ZERO)
    for verb, word, definition in event.actions:
        amount = names.resolve(definition.node, AMOUNT, among)
        if word is None:
            if amount.value <= 0:
                cause = "DILUTE takes the factor by which the volume grows, which is positive"
                raise InputError(definition.place, cause)
            for name in chemistry.species:
                if name not in names.experiments[among[0]].table("FIX"):
                    factors[name], additions[name] = factors[name] / amount, additions[name] / amount
        elif verb == "SET":
            factors[chemistry.known_species(word)], additions[word.text] = ZERO, amount
        else:
            additions[word.text] = additions[chemistry.known_species(word)] + amount
    return list(factors.values()), list(additions.values())


def _timetable(names: Names, experiment: int) -> list[tuple[float, Event]]:
    """An experiment's own event takes the place of a common one at the same time."""
    timed = [
        (names.resolve(event.time.node, CONDITION, (experiment,)).value, event)
        for event in of_kind(names.experiments[experiment].statements, Event)
    ]
    for time, event in timed:
        if not time >= 0:
            raise InputError(event.time.place, "an event cannot come before t = 0")
    common = {id(event) for event in names.draft.common.statements}
    own = {time for time, event in timed if id(event) not in common}
    kept = [(time, event) for time, event in timed if id(event) not in common or time not in own]
    return sorted(kept, key=lambda each: each[0])


def changes(chemistry: Chemistry, names: Names) -> list[Change]:
    """The first event of every experiment, then the second, and so on."""
    timetables = [_timetable(names, experiment) for experiment in names.everywhere]
    count, found = len(chemistry.species), []
    idle = [ONE] * count, [ZERO] * count
    for turn in range(max(map(len, timetables))):
        alike: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
        for index, table in enumerate(timetables):
            key = (id(table[turn][1]), *names.experiments[index].table("FIX")) if turn < len(table) else ()
            alike[key].append(index)
        effects = {
            tuple(among): _effect(timetables[among[0]][turn][1], chemistry, names, tuple(among)) if key else idle
            for key, among in alike.items()
        }
        factors, additions = (
            [names.merged([(among, each[part][index]) for among, each in effects.items()]) for index in range(count)]
            for part in (0, 1)
        )
        times = np.array([table[turn][0] if turn < len(table) else np.inf for table in timetables])
        found.append(Change(times, factors, additions))
    return found
