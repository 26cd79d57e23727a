"""The cards of rate equations: REACTION, ODE, ARRHENIUS and EYRING."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from kinetics_cli.cards.readers.equations import read_equation
from kinetics_cli.cards.readers.equilibria import EQUILIBRIUM_CONSTANT, read_equilibrium_constant
from kinetics_cli.cards.scanner import Measure, Scanner
from kinetics_cli.cards.statements import CardReader, ForWholeRun, Statement
from kinetics_cli.core.errors import InputError, Place, Word
from kinetics_cli.core.physics import MIN_LIKELY_KELVIN
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study.network import ReactionStep

_HAS_ENTHALPY = r'(?:[^;"]|"[^"]*")*;'  # a semicolon lies ahead, outside any quotes


class DifferentialEquation(NamedTuple):
    """ODE: the rate of change of a species that is in no reaction."""

    species: Word
    right_hand_side: Definition

    @property
    def place(self) -> Place:
        return self.species.place


class TemperatureLaw(NamedTuple):
    """ARRHENIUS or EYRING: this rate constant depends on the temperature."""

    constant: Word
    is_eyring: bool
    reference: float | None = None  # the temperature at which its value is to be given too
    scale: float = 1.0  # takes Eyring's constant from seconds and mol/L to the units of the run

    @property
    def keyword(self) -> str:
        return "EYRING" if self.is_eyring else "ARRHENIUS"

    @property
    def place(self) -> Place:
        return self.constant.place


def _read_rate_constants(card: Scanner, reversible: bool) -> tuple[Definition, ...]:
    constants = [card.formula()]
    if reversible:
        card.need(",", "',' and the constant of the back reaction")
        constants.append(card.formula())
    elif card.sees(r",\s*\D"):
        raise InputError(card.need(",", "").place, "a reaction with two constants is written with <=>")
    return tuple(constants)


def _read_enthalpy(card: Scanner) -> Definition | None:
    """Read what may follow the constants or the rate law."""
    if not card.take(";"):
        card.end()
        return None
    card.need(r"(?:dH|\u0394H)\s*=", "'dH =' and the enthalpy of the reaction")
    return card.last_formula()


def read_reaction(card: Scanner) -> Iterator[Statement]:
    """REACTION equation : (constant [, constant] | rate = formula | K = formula) [; dH = formula]"""
    equation = read_equation(card)
    card.need(":", "' + ', or ':' and the rate constant")
    if card.sees(EQUILIBRIUM_CONSTANT):
        if card.sees(_HAS_ENTHALPY):
            cause = "a rapid equilibrium takes no dH; if its heat counts, write it as a fast step with two constants"
            raise InputError(card.place, cause)
        yield ForWholeRun(read_equilibrium_constant(card, equation))
    elif card.take(r"rate\s*="):
        rate_law = card.formula() if card.sees(_HAS_ENTHALPY) else card.last_formula()
        yield ForWholeRun(ReactionStep(equation, (), rate_law, _read_enthalpy(card)))
    else:
        constants = _read_rate_constants(card, equation.reversible)
        yield ForWholeRun(ReactionStep(equation, constants, enthalpy=_read_enthalpy(card)))


def read_ode(card: Scanner) -> Iterator[Statement]:
    """ODE species['] = formula"""
    word = card.species()
    species = word._replace(text=word.text.removesuffix("'"))
    card.need("=", "'=' and the rate of change")
    yield ForWholeRun(DifferentialEquation(species, card.last_formula()))


def _read_reference(card: Scanner) -> float:
    start = card.position
    reference = card.measure("a temperature")
    card.end()
    if not isinstance(reference, Measure) and reference < MIN_LIKELY_KELVIN:
        cause = (
            f"REFERENCE is in kelvin unless it has a unit; write {reference:g}°C, or {reference:g}K if that is meant"
        )
        raise InputError(card.place.at(start, card.position), cause)
    return reference


def read_temperature_laws(card: Scanner, is_eyring: bool) -> Iterator[Statement]:
    """ARRHENIUS constant ... [REFERENCE temperature], and the same for EYRING"""
    constants: list[Word] = []
    reference = None
    while not constants or not card.done():
        if constants and card.take(r"REFERENCE(?=\s*=?\s*[-+.\d])\s*=?"):  # else it is the name of a constant
            reference = _read_reference(card)
            break
        constants.append(card.name("the name of a rate constant"))
        card.take(",")
    for constant in constants:
        yield ForWholeRun(TemperatureLaw(constant, is_eyring, reference))


MECHANISM_CARDS: dict[str, CardReader] = {
    "REACTION": read_reaction,
    "ODE": read_ode,
    "ARRHENIUS": partial(read_temperature_laws, is_eyring=False),
    "EYRING": partial(read_temperature_laws, is_eyring=True),
}
