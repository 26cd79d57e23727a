"""The cards of rate equations."""

from typing import NamedTuple

from kinetics_cli.core.errors import MAX_VALUES, InputError, Place
from kinetics_cli.language.draft import Card, Draft
from kinetics_cli.language.reactions import Equation, amounts_card, read_equation
from kinetics_cli.language.scanner import Definition, Scanner, Word

ACTIONS = ("DILUTE", "ADD", "SET")


class Step(NamedTuple):
    equation: Equation
    constants: list[Definition]  # forward, and back if it is reversible
    law: Definition | None  # in their place


class Differential(NamedTuple):
    species: Word
    slope: Definition


class TemperatureLaw(NamedTuple):
    constant: Word
    eyring: bool


class Action(NamedTuple):
    verb: str
    species: Word | None
    amount: Definition


class Event(NamedTuple):
    time: Definition
    actions: list[Action]


class Equilibrate(NamedTuple):
    place: Place


class Simulate(NamedTuple):
    start: float
    end: float
    points: int
    place: Place


def _reaction(card: Scanner, draft: Draft) -> None:
    equation = read_equation(card)
    card.need(":", "' + ', or ':' and the rate constant")
    if card.take(r"rate\s*="):
        draft.statements.append(Step(equation, [], card.last_formula()))
        return
    constants = []
    if equation.reversible:
        constants.append(card.formula())
        card.need(",", "',' and the constant of the back reaction")
    constants.append(card.formula())
    if card.sees(r",\s*\D") and not equation.reversible:
        raise InputError(card.need(",", "").place, "a reaction with two constants is written with <=>")
    card.end()
    draft.statements.append(Step(equation, constants, None))


def _ode(card: Scanner, draft: Draft) -> None:
    species = card.species()
    card.need("=", "'=' and the rate of change")
    draft.statements.append(Differential(species._replace(text=species.text.removesuffix("'")), card.last_formula()))


def _temperature_law(eyring: bool) -> Card:
    def read(card: Scanner, draft: Draft) -> None:
        while True:
            draft.statements.append(TemperatureLaw(card.name("the name of a rate constant"), eyring))
            card.take(",")
            if card.done():
                return

    return read


def _event(card: Scanner, draft: Draft) -> None:
    time, actions = card.formula(), []
    while not card.done():
        verb = card.keyword(*ACTIONS)
        if not verb:
            raise card.fault("DILUTE, ADD or SET")
        if verb == "DILUTE":
            actions.append(Action(verb, None, card.formula()))
        else:
            actions += [Action(verb, *setting) for setting in card.settings(card.species, until="|".join(ACTIONS))]
    if time.node.kind != "number" and not actions:  # so that a title such as "At rest" is not taken for a card
        raise card.fault("DILUTE, ADD or SET")
    draft.scope.statements.append(Event(time, actions))


def _equilibrate(card: Scanner, draft: Draft) -> None:
    card.end()
    draft.scope.statements.append(Equilibrate(card.place))


def _simulate(card: Scanner, draft: Draft) -> None:
    start, end = card.number("the first time"), card.number("the last time")
    count = card.count("the number of points", MAX_VALUES)
    card.end()
    if not 0 <= start <= end:
        raise InputError(card.place, "the times of SIMULATE must ascend from zero or later")
    draft.scope.statements.append(Simulate(start, end, count, card.place))


MECHANISM_CARDS: dict[str, Card] = {
    "REACTION": _reaction,
    "ODE": _ode,
    "INITIAL": amounts_card("INITIAL"),
    "FIX": amounts_card("FIX"),
    "ARRHENIUS": _temperature_law(False),
    "EYRING": _temperature_law(True),
    "AT": _event,
    "EQUILIBRATE": _equilibrate,
    "SIMULATE": _simulate,
}


def has_mechanism(draft: Draft) -> bool:
    """Whether any card calls for rate equations or a temperature law."""
    steps = any(isinstance(each, Step | Differential | TemperatureLaw) for each in draft.statements)
    return steps or any([*draft.entries("INITIAL", "FIX"), *draft.scoped(Event), *draft.scoped(Equilibrate)])


def simulates(draft: Draft, variant: bool) -> bool:
    cards = draft.scoped(Simulate)
    if cards and variant:
        raise InputError(cards[0].place, "variants are ranked by their fits, and SIMULATE makes no fit")
    return bool(cards)
