"""The cards of events: AT and WHEN."""

from collections.abc import Iterator

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import CardReader, Statement
from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study.events import Action, ConditionalEvent, Event

_VERBS = ("DILUTE", "ADD", "SET")
_EXPECTED_VERB = "DILUTE, ADD or SET"
_OPTIONS_WITH_FORMULAS = ("DELAY", "PRIORITY")
_FLAGS = ("INITIALLY", "CANCELLABLE", "SNAPSHOT")


def _read_actions(card: Scanner) -> tuple[Action, ...]:
    """[DILUTE factor | ADD species=formula ... | SET species=formula ...] ..."""
    actions = []
    while not card.done():
        verb = card.keyword(*_VERBS)
        if not verb:
            raise card.fault(_EXPECTED_VERB)
        if verb == "DILUTE":
            actions.append(Action(verb, None, card.formula()))
            continue
        for species, amount in card.settings(card.species, until="|".join(_VERBS)):
            actions.append(Action(verb, species, amount))
    return tuple(actions)


def read_event(card: Scanner) -> Iterator[Statement]:
    """AT time [EVERY period [UNTIL time]] actions"""
    time = card.formula()
    period = card.formula() if card.keyword("EVERY") else None
    until = card.formula() if period and card.keyword("UNTIL") else None
    actions = _read_actions(card)
    is_bare_number = time.node.kind == "number" and not period
    if not (actions or is_bare_number):  # so that a title such as "At rest" is not taken for a card
        raise card.fault(_EXPECTED_VERB)
    yield Event(time, actions, period=period, until=until)


def read_conditional_event(card: Scanner) -> Iterator[Statement]:
    """WHEN condition [DELAY formula] [PRIORITY formula] [INITIALLY] [CANCELLABLE] [SNAPSHOT] actions"""
    condition = card.condition()
    options: dict[str, Definition | None] = {}
    while option := card.keyword(*_OPTIONS_WITH_FORMULAS, *_FLAGS):
        if option in options:
            raise InputError(card.place.at(card.position - len(option), card.position), f"{option} is given twice")
        options[option] = card.formula() if option in _OPTIONS_WITH_FORMULAS else None
    actions = _read_actions(card)
    if not actions:
        raise card.fault(_EXPECTED_VERB)
    yield ConditionalEvent(
        condition,
        actions,
        delay=options.get("DELAY"),
        priority=options.get("PRIORITY"),
        initially="INITIALLY" in options,
        cancellable="CANCELLABLE" in options,
        snapshot="SNAPSHOT" in options,
    )


EVENT_CARDS: dict[str, CardReader] = {"AT": read_event, "WHEN": read_conditional_event}
