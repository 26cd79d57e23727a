"""Restates a unit in others of the same dimensions, as a UNITS card asks."""

from collections.abc import Sequence
from itertools import combinations, permutations

from kinetics_cli.core.result_units import ResultUnit
from kinetics_cli.units.spelling import known_unit
from kinetics_cli.units.table import AMOUNT, CONCENTRATION, LENGTH, TEMPERATURE, TIME, VOLUME, Dimension
from kinetics_cli.units.unit import NUMBER, Unit

MAX_REDUCED_SYMBOLS = 12  # every three are tried, and no unit in real use has more


def _with_compound(unit: Unit, wanted: Unit) -> Unit:
    """Put in a unit such as kJ/mol, if the unit has a symbol like each of its symbols, in powers that are in step."""
    replaced = unit
    multiples = set()
    for new_symbol, new_power in wanted.powers:
        new = Unit.of(new_symbol)
        alike = [(symbol, power) for symbol, power in unit.powers if Unit.of(symbol).dimension == new.dimension]
        if not alike:
            return unit
        total = sum(power for _, power in alike)
        multiples.add(total / new_power)
        replaced = replaced / Unit(alike) * new**total
    return replaced if len(multiples) == 1 else unit


def _with_concentration(unit: Unit, wanted: Unit) -> Unit:
    """Put in a unit such as M for an amount over a volume, as in cm^3/(mol s), if their powers are in step."""
    amounts = Unit(each for each in unit.powers if Unit.of(each[0]).dimension == AMOUNT)
    volumes = Unit(each for each in unit.powers if Unit.of(each[0]).dimension in (VOLUME, LENGTH))
    replacement = wanted ** sum(power for _, power in amounts.powers)
    if amounts.dimension and (amounts * volumes).dimension == replacement.dimension:
        return unit / (amounts * volumes) * replacement
    return unit


def in_preferred_units(unit: Unit, preferred: Sequence[Unit]) -> Unit:
    """Return the unit with each of its parts replaced by a preferred unit of that dimension, where there is one.

    A temperature keeps its scale, since its unit does not tell whether it is a difference, which takes no offset.
    """
    if unit.dimension == TEMPERATURE:
        return unit
    for wanted in preferred:
        if unit.dimension == wanted.dimension:
            return wanted
    for wanted in sorted(preferred, key=lambda each: -len(each.powers)):  # so that a lone symbol has the last word
        unit = _with_compound(unit, wanted)
        if wanted.dimension == CONCENTRATION:
            unit = _with_concentration(unit, wanted)
    return unit


def _cancelling_part(unit: Unit) -> Unit | None:
    """Find two or three symbols that are together a pure number, as L/cm^3 and bar mL/J are."""
    parts = []
    for symbol, power in unit.powers:
        sign = 1 if power > 0 else -1
        parts += [(symbol, sign * size) for size in (1, 2, 3) if size <= abs(power)]
    for count in (2, 3):
        for chosen in combinations(parts, count):
            part = Unit(chosen)
            if len(part.powers) == count and not part.dimension and not _has_share(part):
                return part
    return None


def _has_share(unit: Unit) -> bool:
    """Tell whether it has a ratio such as mg/kg or mmol/mol, which says what a share is of."""
    dimensions = [Unit.of(symbol).dimension for symbol, _ in unit.powers]
    return any(dimensions.count(each) > 1 for each in dimensions if each not in (VOLUME, TIME, CONCENTRATION))


def reduced(unit: Unit) -> Unit:
    """Return the unit without the symbols that cancel but for a factor, as min for L min/mL."""
    while len(unit.powers) <= MAX_REDUCED_SYMBOLS and (part := _cancelling_part(unit)) and part != unit:
        unit = unit / part
    for amount, concentration in permutations(unit.powers, 2):
        dimensions = Unit.of(amount[0]).dimension, Unit.of(concentration[0]).dimension
        if dimensions == (AMOUNT, CONCENTRATION) and amount[1] == -concentration[1]:
            return reduced(unit / Unit([amount, concentration]) * Unit.of("L") ** amount[1])
    return unit


def _cancelled(unit: Unit) -> Unit:
    """Return the unit with one symbol for each dimension, as 1/s for µM/(nM s). A share such as mg/kg stays."""
    by_dimension: dict[Dimension, list[tuple[str, float]]] = {}
    for symbol, power in unit.powers:
        by_dimension.setdefault(Unit.of(symbol).dimension, []).append((symbol, power))
    if not unit.dimension and (len(by_dimension) > 1 or TEMPERATURE in by_dimension):
        return NUMBER
    for dimension, alike in by_dimension.items():
        total = sum(power for _, power in alike)
        if dimension == TEMPERATURE or (total == 0 and dimension not in (CONCENTRATION, TIME)):
            continue
        kept = max((Unit.of(symbol) for symbol, power in alike if power * total >= 0), key=lambda each: each.size)
        unit = unit / Unit(alike) * kept**total
    return reduced(unit)


def result_unit(
    unit: Unit, of_cards: Sequence[Unit] = (), of_option: Sequence[str] = (), may_cancel: bool = False
) -> ResultUnit:
    """Return how a quantity in this unit is to be given. The units of cards overrule those of `--units`.

    Like symbols are cancelled if units are asked for, or if it `may_cancel`. Else the number stays as it was fitted.
    """
    asked_for = [known for text in of_option if (known := known_unit(text))]
    wanted = _cancelled(unit) if may_cancel or asked_for or of_cards else unit
    wanted = in_preferred_units(in_preferred_units(wanted, asked_for), of_cards)
    conversion = unit.conversion_to(wanted)
    assert conversion is not None and not conversion.offset
    return ResultUnit(str(wanted), conversion.factor)
