"""Refuse the bare temperatures, volumes and heats whose unit cannot be told."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kinetics_cli.cards.builder.stated_units import how_to_state
from kinetics_cli.cards.builder.units.absolute_temperatures import Term
from kinetics_cli.cards.builder.units.columns import ColumnUnit, DerivedUnit, origin_of
from kinetics_cli.cards.builder.units.inference import FilledSlot, Inference
from kinetics_cli.cards.builder.units.slots import ENTHALPY, Role
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.cards.scanner import Measure
from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.core.physics import MIN_LIKELY_KELVIN
from kinetics_cli.formulas.tree import Definition, walk
from kinetics_cli.study.reactors import TEMPERATURE
from kinetics_cli.units.equations import Product
from kinetics_cli.units.preferred import reduced
from kinetics_cli.units.table import AMOUNT, CONCENTRATION
from kinetics_cli.units.unit import KELVIN, MOLAR, Unit


class _BareNumber(NamedTuple):
    """A number with no unit, which is no factor."""

    value: float
    term: Term
    position: Product
    place: Place
    filled: FilledSlot


class Scale(NamedTuple):
    """A scale of temperature other than kelvin, and where the run has it."""

    unit: Unit
    where: str
    is_of_run: bool  # it is that of a temperature that the run has, and not only of the REFERENCE of a law


def _bare_numbers(inference: Inference) -> Iterator[_BareNumber]:
    for filled in inference.filled:
        value = filled.slot.value
        if isinstance(value, Definition):
            for node, position, is_factor in filled.numbers:
                if node.kind == "number" and not is_factor:
                    yield _BareNumber(node.value, node, position, value.place, filled)
        elif filled.slot.name and not isinstance(value, Measure) and math.isfinite(value):
            yield _BareNumber(value, filled.slot.name, filled.slot.unit, filled.place, filled)


def scale_in_use(inference: Inference) -> Scale | None:
    """Return the first scale from which a temperature has been brought to kelvin."""
    for name, column in inference.run.column_units.items():
        for stated in column.stated.values():
            if stated.unit.zero and inference.counts.count(name):
                return Scale(stated.unit, f"{quoted(name)} is in {stated.unit} {stated.where}", True)
    scales = []
    lines_of_laws = {law.place.line for law in inference.run.statements.of_kind(TemperatureLaw)}
    for value in inference.values_with_units:
        if value.unit.zero and inference.solve(value.position).unit() == KELVIN:
            is_reference = value.place.line in lines_of_laws
            scales.append(Scale(value.unit, f"line {value.place.line} has {value.unit}", not is_reference))
    return max(scales, key=lambda scale: scale.is_of_run, default=None)


def _is_in_doubt(number: _BareNumber, scale: Scale, inference: Inference) -> bool:
    solution = inference.solve(number.position)
    if solution.unit() != KELVIN or number.filled.slot.is_on_scale:
        return False
    count = inference.counts.count(number.term)
    if count == 0:  # a column says how large its degrees are
        is_by_column = any(isinstance(given, ColumnUnit) for given in solution.givens)
        return scale.is_of_run and scale.unit.size != 1 and not is_by_column and number.value != 0
    is_bound_at_zero = number.filled.slot.role is Role.GUESS and number.value == 0
    return count == 1 and not is_bound_at_zero and (scale.is_of_run or number.value < MIN_LIKELY_KELVIN)


def _refuse_bare_temperatures(inference: Inference, scale: Scale) -> None:
    """The 25 of a coolant may be in kelvin, as T is, or in the °C that T was given in."""
    for number in _bare_numbers(inference):
        if _is_in_doubt(number, scale, inference):
            value = f"{number.value:g}"
            cause = f"{value} has no unit, and may be in {scale.unit} or in {KELVIN}, since {scale.where}"
            raise InputError(number.place, f"{cause}; write it as {value}{scale.unit} or {value}{KELVIN}")
    for node, terms in inference.counts.compared_with_zero:
        place = next(each.place for each in walk([node]) if each.place)
        if all(map(inference.counts.count, terms)):
            cause = f"this temperature is in {KELVIN}, and is compared with a 0 that has no unit"
            raise InputError(place, f"{cause}; write it as 0{scale.unit}")


def _refuse_bare_temperature_columns(inference: Inference, scale: Scale) -> None:
    run = inference.run
    for experiment, _ in run.loaded if scale.is_of_run else []:
        rows = experiment.rows
        for name in rows.columns:
            is_in_kelvin = name in run.named and inference.solve(run.named[name]).unit() == KELVIN
            if is_in_kelvin and name not in run.column_units and inference.counts.count(name):
                cause = f"{quoted(name)} has no unit, and may be in {scale.unit} or in {KELVIN}, since {scale.where}"
                place = rows.named_at.get(name, rows.place)
                raise InputError(place, f"{cause}; give it {how_to_state(name, scale.unit)}")


def _is_unusual_heat(unit: Unit, is_enthalpy: bool) -> bool:
    """Tell whether nobody would write a bare heat in a unit, as in kJ mM/(mol K) or kJ/mmol."""
    if not is_enthalpy:
        return not unit.is_same_as(reduced(unit))
    of_amounts = [Unit.of(symbol) for symbol, _ in unit.powers if Unit.of(symbol).dimension in (AMOUNT, CONCENTRATION)]
    return any(each not in (Unit.of("mol"), MOLAR) for each in of_amounts) or not unit.is_same_as(reduced(unit))


def _refuse_bare_heats(inference: Inference) -> None:
    """With dH in kJ/mol and the amounts in mM, a bare capacity would be in J/(L K), which nothing shows."""
    heats = [inference.solve(each.slot.unit).product for each in inference.filled if each.slot.is_heat]
    enthalpy = inference.solve(inference.run.of_name(ENTHALPY)).product
    for number in _bare_numbers(inference):
        solution = inference.solve(number.position)
        unit = solution.unit()
        if not (unit and number.value and solution.product in heats):
            continue
        if _is_unusual_heat(unit, solution.product == enthalpy):
            cause = f"{number.value:g} has no unit, and would be in {unit}, since {origin_of(solution)}"
            raise InputError(number.place, f"{cause}; give it its unit")


def _refuse_unconverted_terms(inference: Inference) -> None:
    """A sum is not converted, so its terms must not differ from the unit that the reactor's volume or time is in."""
    for mismatch, place in inference.analysis.contradictions:
        conversion = mismatch.conversion
        if conversion is None or conversion.factor == 1:
            continue
        is_reactor = any(isinstance(given, DerivedUnit) for given in mismatch.ratio.givens)
        if is_reactor or (conversion.offset and TEMPERATURE in inference.run.network.physical_states):
            cause = f"the terms of this formula are in different units, since {origin_of(mismatch.ratio)}"
            raise InputError(place, f"{cause}; bring the column to the other unit with a COLUMN card")


def refuse_doubts_of_reactors(inference: Inference) -> None:
    """Raise InputError for a number or a column of a reactor that has no unit, and may be meant in several."""
    _refuse_unconverted_terms(inference)
    if TEMPERATURE not in inference.run.network.physical_states:
        return
    if scale := scale_in_use(inference):
        _refuse_bare_temperatures(inference, scale)
        _refuse_bare_temperature_columns(inference, scale)
    _refuse_bare_heats(inference)
