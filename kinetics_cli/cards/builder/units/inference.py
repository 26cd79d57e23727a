"""Work out the units of a run, from its slots and the formulas in them."""

from collections.abc import Iterator
from functools import cached_property

from kinetics_cli.cards.builder.units.absolute_temperatures import (
    DIFFERENCE,
    LARGEST_LIKELY_DIFFERENCE,
    Sum,
    TemperatureCounts,
    Term,
)
from kinetics_cli.cards.builder.units.card_units import BareFactor, ValueWithUnit, adopt_units_of_cards
from kinetics_cli.cards.builder.units.columns import COMMON, ColumnUnit, ConventionalUnit, origin_of
from kinetics_cli.cards.builder.units.names import SPACE_TIME, RunUnits
from kinetics_cli.cards.builder.units.slots import ENTHALPY, LIGHT_PATH, Role, Slot, columns_named, slots_of
from kinetics_cli.cards.readers.grids import Sweep
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.cards.readers.spectra import SpectralColumns
from kinetics_cli.cards.scanner import Measure
from kinetics_cli.cards.statements import Let, Statement
from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.formulas.dimensions import DimensionalAnalysis, WrittenNumber
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, name_symbol
from kinetics_cli.formulas.tree import ONE, Definition, Node, Quantity, spellings_in, walk
from kinetics_cli.study.reactors import VOLUME
from kinetics_cli.study.units import StudyUnits
from kinetics_cli.units.equations import PURE_NUMBER, Mismatch, Product, Solution, times
from kinetics_cli.units.table import TEMPERATURE, Dimension
from kinetics_cli.units.unit import JOULE_PER_MOLE, KELVIN, Conversion

_UNSPOKEN_NAMES = (LIGHT_PATH, ENTHALPY, SPACE_TIME)
_PARTS = {"%": "100", "ppm": "1e6", "ppb": "1e9"}  # in a whole


class FilledSlot:
    """A slot, with what has been worked out about the value in it."""

    def __init__(self, slot: Slot, place: Place, experiment: str, unit: Product, numbers: list[WrittenNumber]) -> None:
        self.slot = slot
        self.place = place  # of its card
        self.experiment = experiment  # in whose units its bare numbers are; COMMON for the first table's
        self.unit = unit  # of the formula as it stands
        self.numbers = numbers
        self.conversion = Conversion()  # that the whole formula needs to fit the slot
        self.mismatch: Mismatch | None = None  # which that conversion mends

    @property
    def formula(self) -> Definition:
        """The value, where that is known to be a formula."""
        assert isinstance(self.slot.value, Definition)
        return self.slot.value

    @property
    def is_lone_value(self) -> bool:
        """Whether it holds one number, with or without a unit, which simply takes the unit of the slot."""
        return self.unit is self.slot.unit

    def symbols_for(self, quantity: Quantity) -> list[Symbol]:
        """Return the symbols by which formulas know a value: its own, or the name that it is given to."""
        assert quantity.symbol
        if not self.is_lone_value:
            return [quantity.symbol]
        return [name_symbol(self.slot.name)] if self.slot.role is Role.DEFINITION else []


def _refuse_share_in_parts(formula: Definition, column: str, run: RunUnits) -> None:
    """Refuse a column in per cent, or the like, for a conversion or a mole fraction as it stands."""
    symbol = formula.node.symbol
    unit = run.column_units.get(column)
    if symbol and symbol.kind in (SymbolKind.CONVERSION, SymbolKind.FRACTION) and unit and str(unit.unit) in _PARTS:
        cause = f"{quoted(column)} is in {unit.unit}, and {symbol} runs from 0 to 1"
        raise InputError(formula.place, f"{cause}; write {_PARTS[str(unit.unit)]}*{symbol}")


class Inference:
    """The solved equations of a run. Making it raises InputError where units cannot be reconciled."""

    def __init__(self, run: RunUnits) -> None:
        self.run = run
        self.equations = run.equations
        self.analysis = DimensionalAnalysis(run.equations, run)
        self.by_statement: dict[int, list[FilledSlot]] = {}  # by its id, since equal statements may differ in scope
        self.table_constants: dict[str, list[FilledSlot]] = {}  # by experiment: those of SERIES and MAP
        self.coefficients: dict[str, Product] = {}  # of the species in a spectral signal, by column
        self.in_model: set[str] = set()  # the names in all formulas but those of SIGMA cards

        self._add_temperature_laws()
        self.filled = list(self._read_slots())
        self._add_certain_equations()
        self._add_spectra()
        certain = self.equations.equations_so_far()
        self.analysis.add_likely_equations()
        self.likely = self.equations.equations_so_far() ^ certain
        self.values_with_units = list(self._values_with_units())
        self.warnings = adopt_units_of_cards(run, self.values_with_units, list(self._bare_factors()))

    def solve(self, unit: Product) -> Solution:
        return self.equations.solve(unit)

    @cached_property
    def counts(self) -> TemperatureCounts:
        """Which of the temperatures are absolute, and which are differences."""
        counts = TemperatureCounts(self._dimension_of)
        for each in self.filled:
            slot = each.slot
            if isinstance(slot.value, Definition):
                check_time()
                whole: Sum | None = None
                if slot.name and self._dimension_of(slot.value.node) == TEMPERATURE:
                    whole = DIFFERENCE if slot.is_difference else {slot.name: 1.0}
                counts.add(slot.value.node, whole)
        counts.solve(self._likely_counts(), self.run.statements.parameters())
        return counts

    def _dimension_of(self, node: Node) -> Dimension | None:
        product = self.analysis.node_units.get(node)
        unit = None if product is None else self.solve(product).unit()
        return unit.dimension if unit else None

    def _likely_counts(self) -> Iterator[tuple[Term, int]]:
        """A few kelvin are likely to be a difference. Many are an absolute temperature, and so is a divisor."""
        for each in self.filled:
            for node, _, _ in each.numbers:
                if isinstance(node, Quantity) and node.unit == KELVIN:
                    yield node, int(node.magnitude >= LARGEST_LIKELY_DIFFERENCE)
        for symbol in self.analysis.temperatures.absolute():
            yield symbol.name, 1

    def _add_temperature_laws(self) -> None:
        for law in self.run.statements.of_kind(TemperatureLaw):
            name = law.constant.text
            energy: Product = {ConventionalUnit(JOULE_PER_MOLE, law.place, law.keyword): 1.0}
            entropy: Product = {ConventionalUnit(JOULE_PER_MOLE / KELVIN, law.place, law.keyword): 1.0}
            rate_constant = self.run.of_name(name)
            parts = {"dH": energy, "dS": entropy} if law.is_eyring else {"A": rate_constant, "E": energy}
            if law.reference is not None:
                parts["ref"] = rate_constant
            for part, unit in parts.items():
                self.analysis.require(self.run.of_name(f"{name}.{part}"), unit, law.place)

    def _fill(self, slot: Slot, place: Place, experiment: str) -> FilledSlot:
        if not isinstance(slot.value, Definition):
            return FilledSlot(slot, place, experiment, slot.unit, [])
        node = slot.value.node
        if node.kind == "number" or isinstance(node, Quantity):
            self.analysis.node_units[node] = slot.unit
            return FilledSlot(slot, place, experiment, slot.unit, [WrittenNumber(node, slot.unit)])
        # The 2 of INITIAL A=2*f may well be an amount.
        unit, numbers = self.analysis.add(slot.value, has_pure_factors=slot.role is not Role.SETTING)
        return FilledSlot(slot, place, experiment, unit, numbers)

    def _read_statement(self, statement: Statement, experiment: str) -> list[FilledSlot]:
        check_time()
        filled = [self._fill(slot, statement.place, experiment) for slot in slots_of(statement, self.run)]
        self.by_statement[id(statement)] = filled
        return filled

    def _read_slots(self) -> Iterator[FilledSlot]:
        """Add the equations within every formula."""
        statements = self.run.statements
        for statement in statements.items:
            yield from self._read_statement(statement, COMMON)
        first_experiments = {scope.own.name: experiment.name for experiment, scope in reversed(self.run.loaded)}
        for own in statements.experiments:
            for statement in own.items:
                yield from self._read_statement(statement, first_experiments.get(own.name, COMMON))
        for experiment, scope in self.run.loaded:
            on_cards = scope.own.formulas(Let)
            constants = self.table_constants[experiment.name] = []
            for name, formula in experiment.definitions.items():
                if formula is not on_cards.get(name):
                    slot = Slot(formula, self.run.of_name(name), Role.DEFINITION, name)
                    constants.append(self._fill(slot, formula.place, experiment.name))
            yield from constants

    def _add_certain_equations(self) -> None:
        formulas = [each for each in self.filled if not each.is_lone_value]
        for each in formulas:
            if each.slot.role is not Role.DEVIATION:
                self.in_model.update(spellings_in(each.formula.node))
        defined = set()
        for each in sorted(formulas, key=lambda each: (each.slot.role.value, each.slot.name != VOLUME)):
            if each.slot.role is Role.DEVIATION and self._may_mislead(each):
                continue
            mismatch = self.equations.equate(each.unit, each.slot.unit)
            is_first_definition = each.slot.role is Role.DEFINITION and each.slot.name not in defined
            if each.slot.role is Role.DEFINITION:
                defined.add(each.slot.name)
            if mismatch:
                self._mend(each, mismatch, is_first_definition)

    def _may_mislead(self, sigma: FilledSlot) -> bool:
        """SIGMA y = x says only that the noise grows with x. So it must not be what gives x its unit."""
        names = [node for node in walk([sigma.formula.node]) if node.spelling in self.in_model]
        return any(self.solve(self.run.unit_of(name)).unknowns for name in names if not isinstance(name, Quantity))

    def _mend(self, filled: FilledSlot, mismatch: Mismatch, is_first_definition: bool) -> None:
        """Convert a formula or a column, where the model equates the two. Elsewhere numbers stay as they stand."""
        slot = filled.slot
        place = filled.formula.place
        conversion = mismatch.conversion
        has_unit_of_its_own = any(isinstance(term, ColumnUnit | ConventionalUnit) for term in slot.unit)
        if conversion is None:
            if slot.role is Role.SIGNAL:
                _refuse_share_in_parts(filled.formula, slot.name, self.run)
            if slot.role is Role.SETTING and mismatch.left.givens and mismatch.right.givens:
                cause = f"this is in {mismatch.left.unit()}, since {origin_of(mismatch.left)}"
                raise InputError(place, f"{cause}; that cannot be converted, where {origin_of(mismatch.right)}")
            if slot.role is not Role.DEVIATION:
                self.analysis.contradict(mismatch, place)
        elif slot.role is Role.SIGNAL:
            column_unit = self.run.column_units.get(slot.name)
            amounts = mismatch.left.unit()
            if column_unit and amounts and self._is_amount(mismatch.left):
                column_unit.unit = amounts
            else:
                self.analysis.contradict(mismatch, place)
        elif is_first_definition and not has_unit_of_its_own and slot.name not in self.run.computed:
            self.analysis.contradict(mismatch, place)
        else:
            filled.conversion = conversion.of_differences() if slot.is_difference else conversion
            filled.mismatch = mismatch

    def _is_amount(self, solution: Solution) -> bool:
        return bool(self.run.in_network) and solution.product == self.solve(self.run.amount).product

    def _add_spectra(self) -> None:
        """An absorptivity is a signal over an amount and a path. A shift has the unit of its column."""
        for card in self.run.statements.anywhere(SpectralColumns):
            for name in columns_named(card.columns, self.run):
                unit = self.run.of_name(name)
                if card.signal.kind == "absorbance":
                    signal = unit if name in self.run.column_units else PURE_NUMBER
                    path = PURE_NUMBER if card.signal.path.node is ONE else self.run.of_name(LIGHT_PATH)
                    unit = times(times(signal, self.run.amount, -1), path, -1)
                self.coefficients[name] = unit

    def _values_with_units(self) -> Iterator[ValueWithUnit]:
        """Yield every number that a card gives with a unit."""
        absolute = self.analysis.temperatures.absolute()
        for each in self.filled:
            value = each.slot.value
            if isinstance(value, Measure):
                yield ValueWithUnit(value, value.unit, value.place, each.slot.unit, each.slot.role)
            for node, position, _ in each.numbers:
                if isinstance(node, Quantity):
                    needs_kelvin = not absolute.keys().isdisjoint(each.symbols_for(node))
                    place = node.place or each.formula.place
                    yield ValueWithUnit(node.magnitude, node.unit, place, position, each.slot.role, needs_kelvin)

    def _bare_factors(self) -> Iterator[BareFactor]:
        for each in self.filled:
            for node, position, is_factor in each.numbers:
                if is_factor:
                    value = self.run.value_of(node) if node.symbol else node.value
                    yield BareFactor(value, each.formula.place, position)

    def study_units(self) -> StudyUnits:
        """Return the units that have been worked out, for the results."""
        run = self.run
        swept = {sweep.name.text for sweep in run.statements.anywhere(Sweep)}
        column_names = {*run.columns, *run.computed, *run.observed, *swept, "t"}
        named = self.analysis.known_units(run.named)
        species = self.analysis.known_units(run.species)
        columns = {name: unit for name, unit in species.items() if name in swept}
        columns |= {name: unit for name, unit in named.items() if name in column_names}
        names = {name: unit for name, unit in named.items() if name not in run.columns and name not in _UNSPOKEN_NAMES}
        coefficients = self.analysis.known_units(self.coefficients)
        return StudyUnits(names, columns, species, coefficients, on_cards=bool(self.values_with_units))
