"""Dimensional analysis of formulas: the equations between units that their operations imply.

Some equations are certain: the terms of a sum have one unit, and the argument of exp has none. Others are only likely,
as that the 1 of `1 + K*x` is a pure number. Those are added last, and each only if the rest leave room for it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from kinetics_cli.core.errors import Place, listed, quoted
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.number_kinds import is_pure_factor, is_zero_celsius
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.temperatures import TemperatureUses
from kinetics_cli.formulas.tree import Definition, Feature, Node, Quantity, symbols_in, walk
from kinetics_cli.units.equations import PURE_NUMBER, Given, Mismatch, Product, UnitEquations, raised, times
from kinetics_cli.units.unit import CELSIUS, KELVIN, Unit

GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2  # its multiples stand in for unknown exponents, since no two ever agree
POWER_STEPS = (1000, 12)  # a power that a person wrote is a whole number of thousandths or of twelfths
POWER_TOLERANCE = 1e-5  # of such a step

_OF_LIKE_OPERANDS = ("+", "-", "min", "max")


class Vocabulary(Protocol):
    """What the names in formulas stand for."""

    def unit_of(self, name: Node) -> Product:
        """Return the unit of a name."""

    def value_of(self, name: Node) -> float:
        """Return the number that a name stands for throughout, or NaN."""

    def is_number(self, name: Node) -> bool:
        """Tell whether a name stands for a bare number, which may differ between experiments."""

    def is_plain(self, name: Node) -> bool:
        """Tell whether a name is a parameter or a number, and not a formula or a column."""

    def curve_variable(self) -> Product:
        """Return the unit of the x of `at(f, x)`."""


class WrittenNumber(NamedTuple):
    """A number in a formula, with or without a unit, and the unit that its position asks for."""

    node: Node
    unit: Product
    is_factor: bool = False


class FormulaUnit(NamedTuple):
    """The unit of a formula, and that of each number in it."""

    unit: Product
    numbers: list[WrittenNumber]


def has_written_powers(unit: Unit) -> bool:
    """Tell whether a unit is free of the stand-ins for exponents that are fitted."""

    def is_written(power: float) -> bool:
        return any(abs(power * steps - round(power * steps)) < POWER_TOLERANCE for steps in POWER_STEPS)

    return all(is_written(power) for _, power in unit.powers)


def _terms(root: Node) -> Iterator[Node]:
    """Yield the terms of a sum, without their signs."""
    stack = [root]
    while stack:
        node = stack.pop()
        if node.kind in ("+", "-", "negate"):
            stack += node.operands
        else:
            yield node


class DimensionalAnalysis:
    """Adds the equations of formulas, and then tells the unit of anything in them."""

    def __init__(self, equations: UnitEquations, vocabulary: Vocabulary) -> None:
        self.equations = equations
        self.temperatures = TemperatureUses()
        self.logarithms: list[tuple[Product, Place]] = []  # their arguments
        self.vocabulary = vocabulary
        self.contradictions: list[tuple[Mismatch, Place]] = []
        self.likely_pure: list[tuple[Product, Place]] = []  # sums with a 1
        self.less_likely_pure: list[Product] = []  # small factors, and ratios under a logarithm
        self.changes_of_scale: list[tuple[Product, Product, Place]] = []  # in °C, in kelvin
        self.node_units: dict[Node, Product] = {}  # of every part of the formulas
        self._stand_ins: dict[Symbol, float] = {}

    def add(self, formula: Definition, has_pure_factors: bool = True) -> FormulaUnit:
        """Add the equations within a formula. Unless it `has_pure_factors`, even a 2 in it may carry a unit."""
        reading = _FormulaReading(self, formula.place, has_pure_factors)
        unit = reading.unit_of(formula.node)
        self.node_units |= reading.units
        self.node_units |= {number.node: number.unit for number in reading.numbers}
        return FormulaUnit(unit, reading.numbers)

    def require(self, left: Product, right: Product, place: Place) -> None:
        """Add an equation that is certain. If it cannot hold, whatever it bears on is left without a unit."""
        if mismatch := self.equations.equate(left, right):
            self.contradict(mismatch, place)

    def contradict(self, mismatch: Mismatch, place: Place) -> None:
        """Note an equation that cannot hold."""
        self.equations.distrust(mismatch.ratio)
        self.contradictions.append((mismatch, place))

    def add_likely_equations(self) -> None:
        """Call this once all the certain equations are in."""
        for celsius, kelvin, place in self.changes_of_scale:
            is_temperature = not self.equations.equate(celsius, {Given(CELSIUS, place): 1.0})
            self.equations.equate(kelvin, {Given(KELVIN, place): 1.0} if is_temperature else celsius)
        for product, place in self.likely_pure:
            mismatch = self.equations.equate(product, PURE_NUMBER)
            if mismatch and mismatch.conversion:  # it is a pure number, but for a ratio such as mM/µM
                self.contradict(mismatch, place)
        for product in self.less_likely_pure:
            self.equations.equate(product, PURE_NUMBER)

    def unit(self, product: Product) -> Unit | None:
        """Return the unit that a product has come to, or None if it is unknown or in doubt."""
        solution = self.equations.solve(product)
        unit = solution.unit()
        if unit is None or not self.equations.is_trusted(solution) or not has_written_powers(unit):
            return None
        return unit.simplified()

    def known_units(self, products: Mapping[str, Product]) -> dict[str, Unit]:
        """Return the units of those that have one."""
        units = {name: self.unit(product) for name, product in products.items()}
        return {name: unit for name, unit in units.items() if unit is not None}

    def warnings(self) -> list[Message]:
        """Return one for each formula that mixes columns of different units, or that needs kelvin and has °C."""
        by_place = {}
        for mismatch, place in self.contradictions:
            columns = [given for given in mismatch.ratio.givens if given.column]
            if len(columns) > 1:
                which = listed(f"{quoted(given.column)} in {given.unit}" for given in columns)
                text = f"this formula combines {which}, with no factor; it works on the numbers as they stand"
                by_place[place] = Message("units_differ", f"line {place.line}: {text}", place=place)
        for name in self.temperatures.absolute().values():
            if isinstance(name, Feature | Quantity):
                continue
            product = self.vocabulary.unit_of(name)
            solution = self.equations.solve(product)
            unit = solution.unit()
            is_column = any(given in product for given in solution.givens)
            is_a_reading = name.spelling == "T" or is_column or not math.isnan(self.vocabulary.value_of(name))
            if unit and unit.zero and is_a_reading and name.place:
                text = f"{quoted(name.spelling)} is in {unit}, and this formula seems to need kelvin"
                text = f"line {name.place.line}: {text}; it works on the numbers as they stand"
                by_place[name.place] = Message("units_differ", text, place=name.place)
        return list(by_place.values())

    def exponent(self, node: Node) -> float:
        """Return the value of an exponent. A name with none gets a stand-in, so that K^n and x^n still agree."""
        values = {}
        for name in walk([node]):
            if name.symbol:
                stand_in = 1 + (len(self._stand_ins) + 1) * GOLDEN_FRACTION % 1
                value = self.vocabulary.value_of(name)
                values[name.symbol] = self._stand_ins.setdefault(name.symbol, stand_in) if math.isnan(value) else value
        with np.errstate(all="ignore"):
            return float(evaluate(node, {symbol: np.array(values[symbol]) for symbol in symbols_in(node)}))


class _FormulaReading:
    """Goes once through one formula, from its leaves to its root."""

    def __init__(self, analysis: DimensionalAnalysis, place: Place, has_pure_factors: bool) -> None:
        self.numbers: list[WrittenNumber] = []
        self._analysis = analysis
        self._vocabulary = analysis.vocabulary
        self._unknown = analysis.equations.unknown
        self._place = place
        self._has_pure_factors = has_pure_factors
        self.units: dict[Node, Product] = {}  # of all nodes but bare numbers

    def unit_of(self, root: Node) -> Product:
        """Return the unit of a whole formula, or of an argument of a feature."""
        if root.kind == "number":
            unit = self._unknown()
            self.numbers.append(WrittenNumber(root, unit))
            return unit
        for node in walk([root]):
            if node.kind != "number":
                self.units[node] = self._of_operation(node) if node.operands else self._of_leaf(node)
        self._analysis.temperatures.add(root, self._value)
        return self.units[root]

    def _value(self, node: Node) -> float:
        if isinstance(node, Quantity):
            return node.magnitude
        return self._vocabulary.value_of(node) if node.symbol else node.value

    def _of_leaf(self, node: Node) -> Product:
        if isinstance(node, Quantity):
            unit = self._unknown()
            self.numbers.append(WrittenNumber(node, unit))
            return unit
        if isinstance(node, Feature):
            return self._of_feature(node)
        return self._vocabulary.unit_of(node)

    def _of_feature(self, feature: Feature) -> Product:
        curve, *others = map(self.unit_of, feature.arguments)
        if feature.function in ("peak", "convolved"):
            return curve
        variable = self._vocabulary.curve_variable()
        for other in others:
            self._analysis.require(other, curve if feature.function == "reaches" else variable, self._place)
        results = {"at": curve, "area": times(curve, variable)}
        return results.get(feature.function, variable)

    def _of_operation(self, node: Node) -> Product:
        first = node.operands[0]
        if node.kind in _OF_LIKE_OPERANDS:
            return self._of_sum(node)
        if node.kind in ("*", "/"):
            left, right = map(self._of_factor, node.operands)
            return times(left, right, 1 if node.kind == "*" else -1)
        if node.kind == "when":
            return self._of_piece(node.operands[1])
        if node.kind == "^":
            return self._of_power(*node.operands)
        if node.kind == "exp":
            return self._of_exponential(first)
        if node.kind in ("negate", "abs", "sqrt"):
            return raised(self.units[first], 0.5 if node.kind == "sqrt" else 1)
        if node.kind in ("log", "log10"):  # chemists take logarithms of numbers with units
            self._analysis.logarithms.append((self.units[first], self._place))
            if first.kind == "/":
                self._analysis.less_likely_pure.append(self.units[first])
        if node.kind in ("log", "log10", "step"):  # any unit will do, and the equation only shows which ones meet
            self._analysis.require(self._unknown(), self.units[first], self._place)
        else:
            self._analysis.require(self.units[first], PURE_NUMBER, self._place)
        return PURE_NUMBER

    def _of_piece(self, value: Node) -> Product:
        """A piece of a formula has the unit of its value."""
        if value.kind != "number":
            return self.units[value]
        unit = self._unknown()
        self.numbers.append(WrittenNumber(value, unit))
        return unit

    def _of_sum(self, node: Node) -> Product:
        result = self._unknown()
        if self._changes_scale(node, result):
            return result
        for operand in node.operands:
            if operand.kind != "number":
                self._analysis.require(result, self.units[operand], self._place)
            else:
                self.numbers.append(WrittenNumber(operand, result))
                if abs(operand.value) == 1:
                    self._analysis.likely_pure.append((result, self._place))
        return result

    def _changes_scale(self, node: Node, result: Product) -> bool:
        """Tell whether a sum takes a temperature between °C and kelvin, and if so note its equations."""
        if node.kind not in ("+", "-"):
            return False
        other, zero = node.operands
        if node.kind == "+" and is_zero_celsius(self._value(other)):
            zero, other = other, zero
        if not is_zero_celsius(self._value(zero)) or other.kind == "number":
            return False
        gives_kelvin = (node.kind == "+") == (self._value(zero) > 0)
        celsius, kelvin = (self.units[other], result) if gives_kelvin else (result, self.units[other])
        self._analysis.changes_of_scale.append((celsius, kelvin, self._place))
        return True

    def _of_factor(self, node: Node) -> Product:
        if node.kind != "number":
            if self._vocabulary.is_number(node):
                self.numbers.append(WrittenNumber(node, self.units[node], is_factor=True))
            return self.units[node]
        unit = self._unknown()
        self.numbers.append(WrittenNumber(node, unit, is_factor=True))
        if abs(node.value) == 1 or (self._has_pure_factors and is_pure_factor(node.value)):
            self._analysis.less_likely_pure.append(unit)
        return unit

    def _of_power(self, base: Node, exponent: Node) -> Product:
        if base.kind == "number":
            return self._of_exponential(exponent)
        if exponent.kind == "number":
            return raised(self.units[base], exponent.value)
        self._analysis.require(self.units[exponent], PURE_NUMBER, self._place)
        names = [name for name in walk([exponent]) if name.symbol]
        if any(isinstance(name, Quantity) or not self._vocabulary.is_plain(name) for name in names):
            self._analysis.less_likely_pure.append(self.units[base])  # its power varies, as that of Q10 does
        power = self._analysis.exponent(exponent)
        return raised(self.units[base], power) if math.isfinite(power) else self._unknown()

    def _of_exponential(self, exponent: Node) -> Product:
        """It is a pure number, unless it undoes a logarithm, as 10^logK and exp(lnA - E/(R*T)) do."""
        self._analysis.require(self.units[exponent], PURE_NUMBER, self._place)
        may_be_logarithm = [
            term.kind in ("number", "log", "log10") or self._vocabulary.is_plain(term) for term in _terms(exponent)
        ]
        return self._unknown() if any(may_be_logarithm) else PURE_NUMBER
