"""Refuse the bare flows, heats and factors of a reactor whose unit cannot be told."""

from collections import defaultdict

from kinetics_cli.cards.builder.units.bare_numbers import bare_numbers
from kinetics_cli.cards.builder.units.columns import DerivedUnit, as_read, origin_of
from kinetics_cli.cards.builder.units.inference import FilledSlot, Inference
from kinetics_cli.cards.builder.units.slots import ENTHALPY, ReactorValue, Role
from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.number_kinds import is_about
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study.reactors import TEMPERATURE, VOLUME
from kinetics_cli.units.equations import Given, Solution
from kinetics_cli.units.preferred import reduced
from kinetics_cli.units.table import AMOUNT, CONCENTRATION
from kinetics_cli.units.unit import MOLAR, Unit


def _is_unusual_heat(unit: Unit, is_enthalpy: bool) -> bool:
    """Tell whether nobody would write a bare heat in a unit, as in kJ mM/(mol K) or kJ/mmol."""
    if not is_enthalpy:
        return not unit.is_same_as(reduced(unit))
    of_amounts = [Unit.of(symbol) for symbol, _ in unit.powers if Unit.of(symbol).dimension in (AMOUNT, CONCENTRATION)]
    return any(each not in (Unit.of("mol"), MOLAR) for each in of_amounts) or not unit.is_same_as(reduced(unit))


def _refuse_bare_heats(inference: Inference) -> None:
    """With dH in kJ/mol and the amounts in mM, a bare capacity would be in J/(L K), which nothing shows."""
    heats = [
        inference.solve(each.slot.unit).product
        for each in inference.filled
        if each.slot.of_reactor is ReactorValue.HEAT
    ]
    enthalpy = inference.solve(inference.run.of_name(ENTHALPY)).product
    for number in bare_numbers(inference):
        solution = inference.solve(number.position)
        unit = solution.unit()
        if not (unit and number.value and solution.product in heats):
            continue
        if _is_unusual_heat(unit, solution.product == enthalpy):
            cause = f"{number.value:g} has no unit, and would be in {unit}, since {origin_of(solution)}"
            raise InputError(number.place, f"{cause}; give it its unit")


def _refuse_bare_flows(inference: Inference) -> None:
    """Beside a flow in L/h, a bare one could be in that, or in the volume over the time of the table."""
    flows = [each for each in inference.filled if each.slot.of_reactor is ReactorValue.FLOW]
    if not flows:
        return
    flow = inference.solve(flows[0].slot.unit)
    on_cards = {
        each.unit for each in inference.values_with_units if inference.solve(each.position).product == flow.product
    }
    converted = [each.mismatch.left for each in flows if each.mismatch]
    for number in bare_numbers(inference):
        taken = as_read(flow, number.filled.experiment)
        if not (taken and number.value and inference.solve(number.position).product == flow.product):
            continue
        others = [*sorted(on_cards, key=str), *(as_read(each, number.filled.experiment) for each in converted)]
        for other in others:
            if other and not other.is_same_as(taken):
                cause = f"{number.value:g} has no unit, and may be in {taken}, or in {other} as another flow is"
                raise InputError(number.place, f"{cause}; give it its unit")


def _size_of_cancelling_units(solution: Solution, experiment: str) -> float:
    """Return the factor that is left when the known units of a solution cancel, such as 60 for h/min."""
    known = Solution({term: power for term, power in solution.product.items() if isinstance(term, Given)}, 0)
    unit = as_read(known, experiment)
    assert unit is not None
    return unit.size / reduced(unit).size if unit.dimension else unit.size


def _formulas_of_reactor(inference: Inference) -> list[FilledSlot]:
    """Return the values of a reactor's cards, and the definitions behind them."""
    formulas = [each for each in inference.filled if each.slot.of_reactor]
    definitions = defaultdict(list)
    for each in inference.filled:
        if each.slot.role is Role.DEFINITION:
            definitions[each.slot.name].append(each)
    for each in formulas:  # it grows
        for name in spellings_in(each.formula.node):
            formulas += definitions.pop(name, [])
    return formulas


def _refuse_factors_between_units(inference: Inference) -> None:
    """In FEED 0.5*q, with q per hour and the time in minutes, the factor may or may not include the 60."""
    for filled in _formulas_of_reactor(inference):
        factors = [each for each in filled.numbers if each.is_factor]
        values = [abs(inference.run.value_of(node) if node.symbol else node.value) for node, _, _ in factors]
        for (node, position, _), value in zip(factors, values, strict=True):
            solution = inference.solve(position)
            size = _size_of_cancelling_units(solution, filled.experiment)
            if not any(is_about(each, size) or is_about(each, 1 / size) for each in [1.0, *values]):
                cause = f"{node.spelling or format(value, 'g')} has no unit, and may or may not convert those beside it"
                remedy = "give it its unit, which is {1} for a pure number"
                raise InputError(filled.formula.place, f"{cause}, since {origin_of(solution)}; {remedy}")


def _rests_on_reactor(solution: Solution, inference: Inference) -> bool:
    """Tell whether a solution holds the unit of a vessel's volume, or one that has been chosen for a reactor."""
    return any(isinstance(given, DerivedUnit) for given in solution.givens) or (
        VOLUME in inference.run.network.physical_states and inference.run.column_units.get(VOLUME) in solution.givens
    )


def _refuse_bare_numbers_in_mixed_units(inference: Inference) -> None:
    """The 90 of volume/q > 90 would be in L h/mL, if the volume is in L and q in mL/h."""
    for number in bare_numbers(inference):
        solution = inference.solve(number.position)
        unit = as_read(solution, number.filled.experiment)
        if not (unit and number.value and _rests_on_reactor(solution, inference)):
            continue
        if not is_about(_size_of_cancelling_units(solution, number.filled.experiment), 1):
            cause = f"{number.value:g} has no unit, and would be in {unit}, since {origin_of(solution)}"
            raise InputError(number.place, f"{cause}; give it its unit, which is {{1}} for a pure number")


def _refuse_unconverted_terms(inference: Inference) -> None:
    """A sum is not converted, so its terms must not differ from the unit that the reactor's volume or time is in."""
    for mismatch, place in inference.analysis.contradictions:
        conversion = mismatch.conversion
        if conversion is None or conversion.factor == 1:
            continue
        is_reactor = _rests_on_reactor(mismatch.ratio, inference)
        if is_reactor or (conversion.offset and TEMPERATURE in inference.run.network.physical_states):
            cause = f"the terms of this formula are in different units, since {origin_of(mismatch.ratio)}"
            raise InputError(place, f"{cause}; bring the column to the other unit with a COLUMN card")


def refuse_doubts_of_reactors(inference: Inference) -> None:
    """Raise InputError for a number or a column of a reactor that has no unit, and may be meant in several."""
    run = inference.run
    if run.is_steady or run.network.physical_states:
        _refuse_unconverted_terms(inference)
        _refuse_factors_between_units(inference)
        _refuse_bare_flows(inference)
        _refuse_bare_heats(inference)
        _refuse_bare_numbers_in_mixed_units(inference)
