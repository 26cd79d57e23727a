"""Refuse the bare temperatures whose scale cannot be told."""

import math
from typing import NamedTuple

from kinetics_cli.cards.builder.stated_units import how_to_state
from kinetics_cli.cards.builder.units.bare_numbers import BareNumber, bare_numbers
from kinetics_cli.cards.builder.units.card_units import ValueWithUnit
from kinetics_cli.cards.builder.units.columns import ColumnUnit
from kinetics_cli.cards.builder.units.inference import Inference
from kinetics_cli.cards.builder.units.slots import Role
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.physics import MIN_LIKELY_KELVIN
from kinetics_cli.formulas.tree import walk
from kinetics_cli.study.reactors import TEMPERATURE
from kinetics_cli.units.unit import KELVIN, Unit


class Scale(NamedTuple):
    """A scale of temperature other than kelvin, and where the run has it."""

    unit: Unit
    where: str
    is_of_run: bool  # it is that of a temperature that the run has, and not only of the REFERENCE of a law
    doubtful_below: float = math.inf  # a bare temperature that is no lower is plainly in kelvin


def _nearer_on_scale(value: ValueWithUnit) -> float:
    """Return the bare number below which reading it on the scale of this value brings it nearer than kelvin does."""
    conversion = value.unit.conversion_to(KELVIN)
    assert conversion
    halfway = (2 * conversion.number(value.magnitude) - conversion.offset) / (1 + conversion.factor)
    return max(halfway, MIN_LIKELY_KELVIN)


def scale_in_use(inference: Inference) -> Scale | None:
    """Return the first scale from which a temperature has been brought to kelvin."""
    has_heat = TEMPERATURE in inference.run.network.physical_states
    for name, column in inference.run.column_units.items():
        for stated in column.stated.values():
            if stated.unit.zero and (has_heat or column.unit == KELVIN) and inference.counts.count(name):
                return Scale(stated.unit, f"{quoted(name)} is in {stated.unit} {stated.where}", True)
    scales = []
    lines_of_laws = {law.place.line for law in inference.run.statements.of_kind(TemperatureLaw)}
    for value in inference.values_with_units:
        if value.unit.zero and inference.solve(value.position).unit() == KELVIN:
            is_reference = value.place.line in lines_of_laws
            where = f"line {value.place.line} has {value.unit}"
            if is_reference:
                scales.append(Scale(value.unit, where, False, MIN_LIKELY_KELVIN))
            elif "T" in inference.run.network.species:
                scales.append(Scale(value.unit, where, True))
            else:
                scales.append(Scale(value.unit, where, True, _nearer_on_scale(value)))
    return max(scales, key=lambda scale: (scale.is_of_run, scale.doubtful_below), default=None)


def _is_in_doubt(number: BareNumber, scale: Scale, inference: Inference) -> bool:
    solution = inference.solve(number.position)
    if solution.unit() != KELVIN or number.filled.slot.is_on_scale:
        return False
    count = inference.counts.count(number.term)
    if count == 0:  # a column says how large its degrees are
        is_by_column = any(isinstance(given, ColumnUnit) for given in solution.givens)
        return scale.is_of_run and scale.unit.size != 1 and not is_by_column and number.value != 0
    is_bound_at_zero = number.filled.slot.role is Role.GUESS and number.value == 0
    return count == 1 and not is_bound_at_zero and abs(number.value) < scale.doubtful_below


def _refuse_bare_values(inference: Inference, scale: Scale) -> None:
    """The 25 of a coolant may be in kelvin, as T is, or in the °C that T was given in."""
    for number in bare_numbers(inference):
        if _is_in_doubt(number, scale, inference):
            value = f"{number.value if number.filled.is_lone_value else abs(number.value):g}"
            cause = f"{value} has no unit, and may be in {scale.unit} or in {KELVIN}, since {scale.where}"
            raise InputError(number.place, f"{cause}; write it as {value}{scale.unit} or {value}{KELVIN}")
    for node, terms in inference.counts.compared_with_zero:
        place = next(each.place for each in walk([node]) if each.place)
        if all(map(inference.counts.count, terms)):
            cause = f"this temperature is in {KELVIN}, and is compared with a 0 that has no unit"
            raise InputError(place, f"{cause}; write it as 0{scale.unit}")


def _refuse_bare_columns(inference: Inference, scale: Scale) -> None:
    run = inference.run
    for experiment, _ in run.loaded if scale.is_of_run else []:
        rows = experiment.rows
        for name in rows.columns:
            is_in_kelvin = name in run.named and inference.solve(run.named[name]).unit() == KELVIN
            if is_in_kelvin and name not in run.column_units and inference.counts.count(name):
                cause = f"{quoted(name)} has no unit, and may be in {scale.unit} or in {KELVIN}, since {scale.where}"
                place = rows.named_at.get(name, rows.place)
                raise InputError(place, f"{cause}; give it {how_to_state(name, scale.unit)}")


def refuse_bare_temperatures(inference: Inference) -> None:
    """Raise InputError for a number or a column that would be taken for kelvin, where others were on another scale."""
    if inference.run.kelvin and (scale := scale_in_use(inference)):
        _refuse_bare_values(inference, scale)
        _refuse_bare_columns(inference, scale)
