"""Let the values with units on the cards settle what the tables have left open."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kinetics_cli.cards.builder.units.columns import CardUnit, without_absorbance
from kinetics_cli.cards.builder.units.names import RunUnits
from kinetics_cli.cards.builder.units.slots import LIGHT_PATH, Role
from kinetics_cli.cards.builder.units.standard_state import usual_units
from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import Place
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.number_kinds import is_about
from kinetics_cli.units.equations import PURE_NUMBER, Given, Product, Solution, Term, UnitEquations, times
from kinetics_cli.units.preferred import in_preferred_units
from kinetics_cli.units.table import ABSORBANCE, LENGTH, Dimension, meaning_of
from kinetics_cli.units.unit import KELVIN, MOLAR, Unit

_ABSORPTIVITY = (MOLAR * Unit.of("cm")) ** -1


class ValueWithUnit(NamedTuple):
    """A number that a card gives with its unit."""

    magnitude: float
    unit: Unit
    place: Place
    position: Product  # the unit that its position asks for
    role: Role
    needs_kelvin: bool = False  # if it is a temperature, its formula takes it for an absolute one


class BareFactor(NamedTuple):
    """A factor with no unit, as a number or a constant."""

    value: float  # NaN if it differs between experiments
    place: Place
    position: Product


def _order(value: ValueWithUnit) -> tuple[bool, bool, bool, bool, int]:
    """Sweeps come first, then plain amounts and times, and then the rest."""
    is_plain = len(value.unit.powers) == 1 and value.unit.powers[0][1] == 1
    is_setting = value.role is Role.SETTING
    return value.role is not Role.GRID, not is_plain, not value.needs_kelvin, not is_setting, value.place.line


def _as_written(equations: UnitEquations, values: Sequence[ValueWithUnit]) -> UnitEquations:
    """Return a copy of the equations in which every open value has just the unit that it was written with."""
    copy = equations.copy()
    for value in values:
        if copy.solve(value.position).unknowns:
            copy.equate(value.position, {Given(value.unit, value.place): 1.0})
    return copy


def _settle_bare_factors(
    equations: UnitEquations, values: Sequence[ValueWithUnit], factors: Sequence[BareFactor]
) -> list[Message]:
    """Take a bare factor for a pure number, where the units beside it leave it no dimension, as in 10*c/180{g/mol}.

    If it is just the ratio of those units, it is taken to convert them, with a warning.
    """
    open_factors = [factor for factor in factors if equations.solve(factor.position).unknowns]
    if not (open_factors and values):
        return []
    as_written = _as_written(equations, values)
    value_of: dict[Term, float] = {term: factor.value for factor in open_factors for term in factor.position}
    warnings = []
    for factor in open_factors:
        solution = as_written.solve(factor.position)
        partners: Product = {term: solution.product[term] for term in solution.unknowns}
        ratio = Solution(times(solution.product, partners, -1), 0).unit()
        if ratio is None or not solution.givens:
            continue
        pure_ratio, absorbance_size = without_absorbance(ratio)
        if pure_ratio.dimension:
            continue
        size = pure_ratio.size * absorbance_size
        value = factor.value * math.prod(abs(value_of.get(term, 1.0)) ** -power for term, power in partners.items())
        together = times(factor.position, partners, -1)
        if not is_about(size, 1) and is_about(abs(value) * size, 1):
            equations.equate(together, {CardUnit(ratio, factor.place): 1.0})
            text = f"line {factor.place.line}: the factor {value:g} is taken to convert the units beside it"
            advice = f"they are converted without it, and a pure number is written {value:g}{{1}}"
            warnings.append(Message("units_differ", f"{text}; {advice}", place=factor.place))
        elif value_of.keys() >= partners.keys():  # they are all bare factors
            equations.equate(together, PURE_NUMBER)
    return warnings


def _symbols_in_use(equations: UnitEquations, solution: Solution, needed: set[Dimension]) -> dict[Dimension, Unit]:
    """Return the first symbol of each dimension near a solution, looking no further than is needed."""
    symbols: dict[Dimension, Unit] = {}
    for given in equations.givens_near(solution):
        for symbol, _ in given.unit.powers:
            if not meaning_of(symbol).zero:  # a degree within a compound unit is written K
                symbols.setdefault(meaning_of(symbol).dimension, Unit.of(symbol))
        if needed.issubset(symbols):
            break
    return symbols


def _in_symbols_in_use(unit: Unit, run: RunUnits, solution: Solution, usual: Sequence[Unit]) -> Unit:
    """Put a new unit in the symbols that are in use beside it, so that no result comes out in mM/µM."""
    dimensions = [meaning_of(symbol).dimension for symbol, _ in unit.powers]
    needed = {each for each in dimensions if dimensions.count(each) == 1}  # a ratio such as mg/kg stays as it is
    is_absorptivity = unit.dimension == _ABSORPTIVITY.dimension and LENGTH in needed
    if is_absorptivity:
        needed.add(ABSORBANCE)
    symbols = _symbols_in_use(run.equations, solution, needed)
    conventional = times(run.amount, run.of_name(LIGHT_PATH))
    if not set(solution.unknowns).isdisjoint(run.equations.solve(conventional).unknowns):
        symbols |= {each.dimension: each for each in usual}
    if is_absorptivity and ABSORBANCE in symbols:
        unit *= symbols[ABSORBANCE]
    return in_preferred_units(unit, [symbol for each, symbol in symbols.items() if dimensions.count(each) < 2])


def adopt_units_of_cards(
    run: RunUnits, values: Sequence[ValueWithUnit], factors: Sequence[BareFactor]
) -> list[Message]:
    """Add an equation for each value whose unit is still open. Return warnings about bare factors beside them."""
    values = sorted(values, key=_order)
    warnings = _settle_bare_factors(run.equations, values, factors)
    usual = usual_units(run.network, run.statements)
    for value in values:
        solution = run.equations.solve(value.position)
        if solution.unknowns:
            check_time()
            is_absolute = value.needs_kelvin and value.unit.zero
            unit = KELVIN if is_absolute else _in_symbols_in_use(value.unit, run, solution, usual)
            run.equations.equate(
                value.position, {CardUnit(unit, value.place, is_of_guess=value.role is Role.GUESS): 1.0}
            )
    return warnings
