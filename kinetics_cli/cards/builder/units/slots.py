"""What unit each formula or number of a statement must have."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from kinetics_cli.cards.builder.column_patterns import matching_columns
from kinetics_cli.cards.builder.units.names import RunUnits
from kinetics_cli.cards.builder.units.standard_state import change_in_solutes, is_gas
from kinetics_cli.cards.readers.censoring import CensoringLimit
from kinetics_cli.cards.readers.data import ComputedColumn, GivenColumn, RowFilter
from kinetics_cli.cards.readers.data_file import FileData
from kinetics_cli.cards.readers.grids import Sweep, TimeGrid
from kinetics_cli.cards.readers.inline_data import InlineData
from kinetics_cli.cards.readers.left_sides import LeftSide
from kinetics_cli.cards.readers.mechanism import DifferentialEquation, TemperatureLaw
from kinetics_cli.cards.readers.observations import DistributionChoice, Observe, Sigma
from kinetics_cli.cards.readers.protocol import (
    BuretteAmount,
    FirstEstimate,
    FixedAmount,
    InitialAmount,
    Preequilibration,
    ResponseChoice,
    VesselAmount,
    VesselVolume,
)
from kinetics_cli.cards.readers.reactors import InitialVolume, Outflow
from kinetics_cli.cards.readers.spectra import KnownSpectrum, SpectralColumns
from kinetics_cli.cards.statements import Let, ParameterDeclaration, Statement
from kinetics_cli.core.errors import Word
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study import Prior
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.network import Equilibrium, ReactionStep, Side
from kinetics_cli.study.reactors import TEMPERATURE, VOLUME, Feed, FlowReactor, HeatBalance
from kinetics_cli.units.equations import PURE_NUMBER, Product, raised, times

LIGHT_PATH = "PATH="  # the name under which its unit is kept, which no card can use
ENTHALPY = "dH="  # the same for the enthalpies of reaction


class Role(Enum):
    """How a value is held to the unit of its slot. The equations are added in this order."""

    DEFINITION = auto()  # of a name or a column
    SIGNAL = auto()  # the formula of a column: if it is an amount, the column is converted
    GRID = auto()  # an end of a SWEEP, which stands in for a table
    SETTING = auto()  # an amount, a time or a volume: it is converted, and one of another dimension is an error
    RATE = auto()  # or any other value that is converted if it can be
    GUESS = auto()  # or a bound or a prior of a parameter, whose number the data will decide
    DEVIATION = auto()  # a SIGMA, which need only be in proportion to its column
    FREE = auto()  # it may have any unit


class ReactorValue(Enum):
    """The kinds of value on a reactor's cards whose bare numbers may be in doubt."""

    SIZE = auto()  # a volume or a space time
    FLOW = auto()
    HEAT = auto()  # an enthalpy, a heat capacity or a coefficient of exchange


class Slot(NamedTuple):
    """One value of a statement."""

    value: Definition | float
    unit: Product
    role: Role
    name: str = ""  # what it gives a value to: a constant, a species or a column
    is_difference: bool = False  # so a temperature takes no offset
    is_on_scale: bool = False  # it is plainly a reading on the scale of a column, so even a bare number takes one
    other_units: Sequence[Product] = ()  # of further columns that it serves
    of_reactor: ReactorValue | None = None


def _definitions_in(part: object) -> Iterator[Definition]:
    if isinstance(part, Definition):
        yield part
    elif isinstance(part, Mapping):
        yield from _definitions_in(tuple(part.values()))
    elif isinstance(part, tuple):
        for item in part:
            yield from _definitions_in(item)


def columns_named(words: Sequence[Word], run: RunUnits) -> list[str]:
    """Return the columns that the words of a card stand for. `*` is taken for those that have no other meaning."""
    columns = {**run.columns, **dict.fromkeys(run.computed), **dict.fromkeys(run.observed)}
    signals = [name for name in columns if name in run.observed or name in run.network.species or name not in run.named]
    return [name for word in words for name in matching_columns(word, columns, signals)]


def _rate_slots(step: ReactionStep, run: RunUnits) -> Iterator[Slot]:
    rate = times(run.species[step.equation.species_words()[0].text], run.time, -1)
    if step.rate_law:
        yield Slot(step.rate_law, rate, Role.RATE)
    if step.enthalpy:
        yield Slot(step.enthalpy, run.of_name(ENTHALPY), Role.RATE, of_reactor=ReactorValue.HEAT)
    sides: tuple[Side, Side] = (step.equation.left, step.equation.right)
    for constant, reactants in zip(step.constants, sides, strict=False):
        unit = rate
        for order, species in reactants:
            unit = times(unit, run.species[species.text], -order)
        yield Slot(constant, unit, Role.RATE)


def _amount_slot(species: Word, amount: Definition, run: RunUnits) -> Slot:
    return Slot(amount, run.species.get(species.text, run.amount), Role.SETTING, species.text)


def _event_slots(event: Event | ConditionalEvent, run: RunUnits) -> Iterator[Slot]:
    times = [event.time, event.period, event.until] if isinstance(event, Event) else [event.delay]
    for time in filter(None, times):
        yield Slot(time, run.time, Role.SETTING)
    for action in event.actions:
        if action.species:
            yield _amount_slot(action.species, action.amount, run)._replace(is_difference=action.verb == "ADD")
        else:
            yield Slot(action.amount, PURE_NUMBER, Role.RATE)


def _flow_slot(flow: Definition, run: RunUnits) -> Slot:
    return Slot(flow, times(run.species[VOLUME], run.time, -1), Role.SETTING, of_reactor=ReactorValue.FLOW)


def _feed_slots(feed: Feed, run: RunUnits) -> Iterator[Slot]:
    yield _flow_slot(feed.flow, run)
    for species, amount in feed.contents:
        yield _amount_slot(species, amount, run)
    for time in filter(None, [feed.start, feed.end]):
        yield Slot(time, run.time, Role.SETTING)


def _heat_slots(heat: HeatBalance, run: RunUnits) -> Iterator[Slot]:
    """The capacity times a temperature is an enthalpy times a concentration."""
    temperature = run.species[TEMPERATURE]
    capacity = times(times(run.of_name(ENTHALPY), run.amount), temperature, -1)
    yield Slot(heat.capacity, capacity, Role.SETTING, of_reactor=ReactorValue.HEAT)
    if heat.exchange and heat.coolant:
        yield Slot(heat.exchange, times(capacity, run.time, -1), Role.SETTING, of_reactor=ReactorValue.HEAT)
        yield Slot(heat.coolant, temperature, Role.SETTING, TEMPERATURE)


def _column_slots(words: Sequence[Word], slot: Slot, run: RunUnits) -> Iterator[Slot]:
    """Yield the slot with the unit of the first of the columns that a card names."""
    units = [run.of_name(name) for name in columns_named(words, run)]
    if units:
        yield slot._replace(unit=units[0], other_units=units[1:])


def _is_on_log_scale(card: Sigma, run: RunUnits) -> bool:
    """Tell whether a SIGMA is that of a logarithm."""
    choices = [each for each in run.statements.anywhere(DistributionChoice) if each.distribution.logarithmic]
    logarithmic = {name for choice in choices for name in columns_named(choice.columns, run)}
    return bool(choices) and not logarithmic.isdisjoint(columns_named(card.columns, run))


def _numbers(values: Sequence[float], unit: Product, is_on_scale: bool = False) -> list[Slot]:
    return [Slot(value, unit, Role.RATE, is_on_scale=is_on_scale) for value in values]


def _known_slots(statement: Statement, run: RunUnits) -> Iterator[Slot]:
    match statement:
        case Let(name, formula) | ComputedColumn(name, formula):
            yield Slot(formula, run.of_name(name.text), Role.DEFINITION, name.text)
        case LeftSide(name, formula) if name.text not in run.columns:
            yield Slot(formula, run.of_name(name.text), Role.DEFINITION, name.text)
        case Preequilibration(values):
            yield from (Slot(formula, run.of_name(name), Role.RATE, name) for name, formula in values.items())
        case Observe(name, formula):
            yield Slot(formula, run.of_name(name.text), Role.SIGNAL, name.text)
        case FixedAmount(name, formula) if not run.network.is_kinetic:  # an activity
            yield Slot(formula, run.amount_in_constants, Role.RATE)
        case InitialAmount() | FixedAmount() | VesselAmount() | BuretteAmount() | FirstEstimate():
            yield _amount_slot(statement.name, statement.formula, run)
        case VesselVolume(formula):
            yield Slot(formula, run.volume, Role.SETTING)
        case InitialVolume(formula):
            yield Slot(formula, run.species[VOLUME], Role.SETTING, VOLUME, of_reactor=ReactorValue.SIZE)
        case Feed():
            yield from _feed_slots(statement, run)
        case Outflow(formula):
            yield _flow_slot(formula, run)
        case FlowReactor(space_time=formula):
            yield Slot(formula, run.time, Role.SETTING, of_reactor=ReactorValue.SIZE)
        case HeatBalance():
            yield from _heat_slots(statement, run)
        case Event() | ConditionalEvent():
            yield from _event_slots(statement, run)
        case ResponseChoice(response):
            yield from (Slot(value, run.time, Role.SETTING) for value in (response.centre, response.width) if value)
            yield Slot(response.period, run.time, Role.SETTING)
        case ReactionStep():
            yield from _rate_slots(statement, run)
        case DifferentialEquation(species, formula):
            yield Slot(formula, times(run.species[species.text], run.time, -1), Role.RATE)
        case Equilibrium(form="K") if not is_gas(run.statements):
            unit = raised(run.amount_in_constants, change_in_solutes(statement, run.network))
            yield Slot(statement.constant, unit, Role.RATE)
        case Equilibrium() if statement.form != "K":
            yield Slot(statement.constant, PURE_NUMBER, Role.RATE)
        case Sigma(columns, formula) if formula and not _is_on_log_scale(statement, run):
            yield from _column_slots(columns, Slot(formula, PURE_NUMBER, Role.DEVIATION, is_difference=True), run)
        case CensoringLimit(columns, _, formula):
            yield from _column_slots(columns, Slot(formula, PURE_NUMBER, Role.RATE, is_on_scale=True), run)
        case RowFilter(column=column, low=low, high=high):
            yield from _numbers([low, high], run.of_name(column.text), is_on_scale=True)
        case TimeGrid(start, end):
            yield from _numbers([start, end], run.of_name("t"))
        case Sweep(name, start, end):
            unit = run.species.get(name.text) or run.of_name(name.text)
            yield from (Slot(value, unit, Role.GRID, name.text) for value in (start, end))
        case TemperatureLaw(reference=reference) if reference is not None and run.kelvin:
            yield from _numbers([reference], {run.kelvin: 1.0})
        case ParameterDeclaration(name, declared):
            parameter = declared.parameter
            for value in (parameter.initial_guess, parameter.low, parameter.high):
                yield Slot(value, run.of_name(name.text), Role.GUESS, name.text)
        case Prior(name, mean, deviation, distribution):
            unit = run.of_name(name.text.partition("@")[0])
            yield Slot(mean, unit, Role.GUESS, name.text)
            yield Slot(deviation, PURE_NUMBER if distribution.logarithmic else unit, Role.RATE, is_difference=True)
        case SpectralColumns(signal=signal) if signal.kind == "absorbance":
            yield Slot(signal.path, run.of_name(LIGHT_PATH), Role.RATE)


def slots_of(statement: Statement, run: RunUnits) -> list[Slot]:
    """Return a slot for every formula of a statement, and for every other number of it that may have a unit."""
    if isinstance(statement, InlineData | FileData | GivenColumn | KnownSpectrum):
        return []
    slots = list(_known_slots(statement, run))
    for definition in _definitions_in(statement):
        if not any(slot.value is definition for slot in slots):
            slots.append(Slot(definition, run.equations.unknown(), Role.FREE))
    return slots
