"""Convert the numbers on the cards: those that have a unit, and those that are in the unit of one experiment."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kinetics_cli.cards.builder.units.absolute_temperatures import LARGEST_LIKELY_DIFFERENCE
from kinetics_cli.cards.builder.units.columns import COMMON, ConventionalUnit, as_read, origin_of, without_absorbance
from kinetics_cli.cards.builder.units.doubts import check_suffix_is_no_name
from kinetics_cli.cards.builder.units.inference import FilledSlot, Inference
from kinetics_cli.cards.builder.units.notes import UnitNotes
from kinetics_cli.cards.scanner import Measure
from kinetics_cli.cards.statements import Statements
from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.formulas.dimensions import WrittenNumber, has_written_powers
from kinetics_cli.formulas.symbols import Symbol, name_symbol
from kinetics_cli.formulas.tree import Definition, Feature, Node, Quantity, constant, rewrite_trees
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.units.equations import Product
from kinetics_cli.units.unit import Conversion, Unit


def _conversion(own: Unit, wanted: Unit) -> Conversion | None:
    if conversion := own.conversion_to(wanted):
        return conversion
    own, own_size = without_absorbance(own)
    wanted, wanted_size = without_absorbance(wanted)
    conversion = own.conversion_to(wanted)
    return Conversion(conversion.factor * own_size / wanted_size) if conversion else None


def _with_numbers(root: Node, numbers: Mapping[Node, float]) -> Node:
    """Return a formula with these nodes replaced by numbers, within the arguments of features too."""

    def rewrite(node: Node) -> Node:
        if node in numbers:
            return constant(numbers[node])
        if isinstance(node, Feature):
            arguments = [_with_numbers(argument, numbers) for argument in node.arguments]
            assert node.place
            return Feature(node.function, arguments, node.spelling, node.place)
        return node

    return rewrite_trees([root], rewrite)[0]


def _with_replaced(part: Any, replacements: Mapping[int, Definition | float]) -> Any:
    """Return a statement, or a part of one, with the formulas and numbers that have these ids replaced."""
    if id(part) in replacements:
        return replacements[id(part)]
    if isinstance(part, Definition | Place):
        return part
    if isinstance(part, Mapping):
        return {key: _with_replaced(value, replacements) for key, value in part.items()}
    if isinstance(part, tuple):
        items = [_with_replaced(item, replacements) for item in part]
        return tuple(items) if type(part) is tuple else type(part)(*items)
    return part


class ValueConverter:
    """Makes statements whose numbers are plain, and in the units that are kept."""

    def __init__(self, inference: Inference, notes: UnitNotes) -> None:
        self._inference = inference
        self._notes = notes

    def converted(self, section: Statements) -> Statements:
        """Convert the common statements, or those of one experiment."""
        items = []
        for statement in section.items:
            replacements = {}
            for filled in self._inference.by_statement[id(statement)]:
                value = self._value(filled)
                if value is not filled.slot.value:
                    replacements[id(filled.slot.value)] = value
            items.append(_with_replaced(statement, replacements) if replacements else statement)
        return replace(section, items=tuple(items))

    def table_constants(self, experiment: Experiment) -> dict[str, Definition]:
        """Convert the constants that SERIES or MAP has given to an experiment."""
        constants = {}
        for filled in self._inference.table_constants[experiment.name]:
            constants[filled.slot.name] = self._formula(filled.formula, filled)
        return constants

    def _value(self, filled: FilledSlot) -> Definition | float:
        value = filled.slot.value
        if isinstance(value, Definition):
            return self._formula(value, filled)
        if isinstance(value, Measure):
            return self._measure(value, filled)
        return self._bare_number(value, filled.slot.unit, filled, filled.place)

    def _formula(self, formula: Definition, filled: FilledSlot) -> Definition:
        numbers: dict[Node, float] = {}
        for number in filled.numbers:
            node = number.node
            if isinstance(node, Quantity):
                check_suffix_is_no_name(node, formula, self._inference.run)
                numbers[node] = self._quantity(node, number, filled)
            elif node.kind == "number":
                value = self._bare_number(node.value, number.unit, filled, formula.place, node)
                if value is not node.value:
                    numbers[node] = value
        if numbers:
            self._check_serves_every_column(formula, filled)
        elif not filled.mismatch:
            return formula

        node = _with_numbers(formula.node, numbers)
        if filled.mismatch:
            node = node * filled.conversion.factor + filled.conversion.offset
            self._notes.add_formula(formula, filled.mismatch)
        if node.kind == "number" and not math.isfinite(node.value):
            raise InputError(formula.place, "this formula has no finite value")
        return formula._replace(node=node)

    def _check_serves_every_column(self, formula: Definition, filled: FilledSlot) -> None:
        """One number cannot be in the units of several columns, as on a SIGMA card, unless they are the same."""
        first = self._inference.solve(filled.slot.unit)
        for other in map(self._inference.solve, filled.slot.other_units):
            units = first.unit(), other.unit()
            if units[0] and units[1] and not units[0].is_same_as(units[1]):
                cause = f"this card is for columns of different units: {origin_of(first)}, and {origin_of(other)}"
                raise InputError(formula.place, f"{cause}; give each a card of its own")

    def _conversion_of(self, text: str, unit: Unit, position: Product, place: Place) -> Conversion:
        """Return what takes a value with a unit to the unit of its position."""
        solution = self._inference.solve(position)
        wanted = solution.unit()
        assert wanted is not None
        conversion = _conversion(unit, wanted)
        if conversion:
            return conversion
        is_in_doubt = solution.rests_on & self._inference.likely or not self._inference.equations.is_trusted(solution)
        if is_in_doubt and not self._has_conversions():
            self._inference.equations.distrust(solution)
            return Conversion()
        needed = f"a value in {wanted.simplified()}" if wanted.powers else "a pure number"
        reason = f", since {origin_of(solution)}" if solution.givens else ""
        raise InputError(place, f"{quoted(text)} cannot be converted to {needed}, which is needed here{reason}")

    def _has_conversions(self) -> bool:
        """Tell whether the run has two units for one dimension, so that a number cannot safely be left as it is."""
        units = [given.unit for given in self._inference.run.column_units.values()]
        units += [value.unit for value in self._inference.values_with_units]
        symbols = {Unit.of(symbol) for unit in units for symbol, _ in unit.powers}
        return len({symbol.dimension for symbol in symbols}) < len(symbols)

    def _quantity(self, quantity: Quantity, number: WrittenNumber, filled: FilledSlot) -> float:
        assert quantity.place
        conversion = self._conversion_of(quantity.spelling, quantity.unit, number.unit, quantity.place)
        if conversion.offset and self._is_difference(quantity, filled.symbols_for(quantity), filled, number.unit):
            conversion = conversion.of_differences()
        value = conversion.number(quantity.magnitude)
        if conversion.changes_numbers:
            self._notes.add_value(quantity.spelling, quantity.unit, value, number.unit, quantity.place)
        return value

    def _is_difference(
        self, value: Quantity | Measure, symbols: list[Symbol], filled: FilledSlot, position: Product
    ) -> bool:
        """Tell whether a temperature that changes its scale is a difference, which takes no offset. Refuse a doubt."""
        uses = self._inference.analysis.temperatures
        counts = self._inference.counts
        term = value if isinstance(value, Quantity) else filled.slot.name
        count = counts.count(term)
        if name_symbol("T") in symbols:
            return False
        is_in_conflict = not counts.in_conflict.isdisjoint([term, *(symbol.name for symbol in symbols)])
        if count is None and (filled.slot.is_difference or any(map(uses.is_difference, symbols))):
            return True
        magnitude = value.magnitude if isinstance(value, Quantity) else value
        is_added = not uses.added.isdisjoint(symbols)
        is_small = not value.unit.zero and magnitude != 0 and magnitude < LARGEST_LIKELY_DIFFERENCE
        is_in_doubt = is_added != is_small if count is None else count == 1 and is_small
        if count is None and "T" in self._inference.run.network.physical_states:  # as in a capacity times a rise
            is_in_doubt |= not uses.multiplied.isdisjoint(symbols) and uses.absolute().keys().isdisjoint(symbols)
        if is_in_doubt or is_in_conflict:
            solution = self._inference.solve(position)
            assert value.place
            cause = f"{magnitude:g} {value.unit} may be a temperature or a difference, and {origin_of(solution)}"
            raise InputError(value.place, f"{cause}; write it in {solution.unit()}")
        return is_added if count is None else count == 0

    def _measure(self, measure: Measure, filled: FilledSlot) -> float:
        text = measure.place.card[measure.place.column - 1 :][: measure.place.width]
        conversion = self._conversion_of(text, measure.unit, filled.slot.unit, measure.place)
        if conversion.offset and self._is_difference(
            measure, [name_symbol(filled.slot.name)], filled, filled.slot.unit
        ):
            conversion = conversion.of_differences()
        value = conversion.number(float(measure))
        if value == measure:
            return value
        if measure.is_implied:
            origin = origin_of(self._inference.solve(filled.slot.unit))
            cause = f"{measure:g} has no unit, where another number of this card is in {measure.unit} and {origin}"
            raise InputError(measure.place, f"{cause}; give each number its unit")
        self._notes.add_value(text, measure.unit, value, filled.slot.unit, measure.place)
        return value

    def _bare_number(
        self, value: float, position: Product, filled: FilledSlot, place: Place, node: Node | None = None
    ) -> float:
        """A number with no unit is in that of its experiment's table. It is returned itself if that is the one kept."""
        solution = self._inference.solve(position)
        own = as_read(solution, filled.experiment)
        kept = solution.unit()
        if own is None or kept is None or own == kept or not has_written_powers(kept) or not math.isfinite(value):
            return value
        conversion = own.conversion_to(kept) or Conversion()
        slot = filled.slot
        is_whole = node is None or node is filled.formula.node
        if conversion.offset and not (is_whole and slot.is_on_scale):
            is_difference = slot.is_difference or self._inference.counts.count(node or slot.name) == 0
            is_own_scale = filled.experiment != COMMON and own != as_read(solution, COMMON)
            is_kelvin_by_law = any(isinstance(given, ConventionalUnit) for given in solution.givens)
            if not is_difference and (is_own_scale or (slot.name == "T" and not is_kelvin_by_law)):
                cause = f"{value:g} has no unit, and may be in {own} or in {kept}, since {origin_of(solution)}"
                raise InputError(place, f"{cause}; write it as {value:g}{own} or {value:g}{kept}")
            conversion = conversion.of_differences()
        converted = conversion.number(value)
        if converted == value:
            return value
        self._notes.add_value(f"{value:g}", own, converted, position, place)
        return converted
