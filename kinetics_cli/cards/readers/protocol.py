"""The cards that say how an experiment was done: its amounts, its vessel or reactor, and its instrument."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from kinetics_cli.cards.readers.events import EVENT_CARDS
from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import Assignment, CardReader, Statement
from kinetics_cli.core.errors import InputError, Place, Word
from kinetics_cli.formulas.tree import ZERO, Definition
from kinetics_cli.study.protocol import InstrumentResponse


class InitialAmount(Assignment):
    """INITIAL: the amount of a species at the start."""


class FixedAmount(Assignment):
    """FIX: the amount, or the activity, at which a species is held."""


class VesselAmount(Assignment):
    """VESSEL or CELL: the concentration of a species before anything is added."""


class BuretteAmount(Assignment):
    """BURETTE: the concentration of a species in the titrant."""


class FirstEstimate(Assignment):
    """START: the amount of a species from which Avery's iteration sets out."""


class VesselVolume(NamedTuple):
    """VESSEL or CELL: the volume before anything is added."""

    formula: Definition
    overflows: bool  # as a CELL does

    @property
    def place(self) -> Place:
        return self.formula.place


class GasPressure(NamedTuple):
    """GAS: the mixture is an ideal gas at this pressure."""

    formula: Definition

    @property
    def place(self) -> Place:
        return self.formula.place


class Preequilibration(NamedTuple):
    """EQUILIBRATE: the mixture reaches a steady state before the clock starts."""

    values: Mapping[str, Definition]  # what names stand for until then
    place: Place


class MeasuredInput(NamedTuple):
    """INPUT: this column is a forcing function of the rate equations."""

    column: Word

    @property
    def place(self) -> Place:
        return self.column.place


class ResponseChoice(NamedTuple):
    """RESPONSE: the signals are convolved with an instrument response function."""

    response: InstrumentResponse
    file: Word | None  # that holds it, if it was measured
    place: Place


def read_amounts(card: Scanner, kind: type[Assignment]) -> Iterator[Statement]:
    """Read species=formula ... to the end of the card, as assignments of one kind."""
    for species, amount in card.settings(card.species):
        start = species.place.column - 1
        end = amount.place.column - 1 + amount.place.width
        yield kind(species, amount._replace(place=card.place.at(start, end)))


def read_first_estimates(card: Scanner) -> Iterator[Statement]:
    """START species=formula ..."""
    return read_amounts(card, FirstEstimate)


def read_vessel(card: Scanner, overflows: bool) -> Iterator[Statement]:
    """VESSEL volume [species=formula ...], and the same for CELL"""
    yield VesselVolume(card.formula(), overflows)
    if not card.done():
        yield from read_amounts(card, VesselAmount)


def read_gas(card: Scanner) -> Iterator[Statement]:
    """GAS pressure"""
    yield GasPressure(card.last_formula())


def read_equilibrate(card: Scanner) -> Iterator[Statement]:
    """EQUILIBRATE [name=formula ...]"""
    values = {}
    if not card.done():
        values = {name.text: formula for name, formula in card.settings(card.name)}
    yield Preequilibration(values, card.place)


def read_input(card: Scanner) -> Iterator[Statement]:
    """INPUT column ..."""
    yield MeasuredInput(card.label("the name of a column"))
    while not card.done():
        yield MeasuredInput(card.label("the name of a column"))


def _read_gaussian(card: Scanner) -> InstrumentResponse:
    centre = card.formula()
    card.take(",")
    if card.done():
        raise card.fault("the width, after the centre")
    width = card.formula()
    if width.node.value <= 0:
        raise InputError(width.place, "the width of a RESPONSE must be positive")
    return InstrumentResponse(centre, width)


def read_response(card: Scanner) -> Iterator[Statement]:
    """RESPONSE (GAUSSIAN centre width | FILE path [SHIFT formula]) [PERIOD time | BACKSWEEP time]"""
    shape = card.keyword("GAUSSIAN", "FILE")
    if not shape:
        raise card.fault("GAUSSIAN or FILE")
    if shape == "FILE":
        path = card.path()
        shift = card.formula() if card.keyword("SHIFT") else Definition(ZERO, card.place)
        response = InstrumentResponse(shift)
    else:
        path = None
        response = _read_gaussian(card)

    repetition = card.keyword("PERIOD", "BACKSWEEP")
    if repetition:
        period = card.measure("the time between flashes")
        if period <= 0:
            raise InputError(card.place, "the time between flashes must be positive")
        response = response._replace(period=period, back_sweep=repetition == "BACKSWEEP")
    card.end()
    yield ResponseChoice(response, path, card.place)


AMOUNT_CARDS: dict[str, CardReader] = {
    "INITIAL": partial(read_amounts, kind=InitialAmount),
    "FIX": partial(read_amounts, kind=FixedAmount),
}
TIME_COURSE_CARDS: dict[str, CardReader] = {
    **AMOUNT_CARDS,
    **EVENT_CARDS,
    "EQUILIBRATE": read_equilibrate,
    "INPUT": read_input,
    "RESPONSE": read_response,
}
VESSEL_CARDS: dict[str, CardReader] = {
    "VESSEL": partial(read_vessel, overflows=False),
    "CELL": partial(read_vessel, overflows=True),
    "BURETTE": partial(read_amounts, kind=BuretteAmount),
}
