"""Parsing and conversion of a number with its unit, as in `20s`, `2.5 uM` or `1 h 5 min`."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from kinetics_cli.reading.marks import split_sign

SECONDS_PER_UNIT = {
    "fs": 1e-15,
    "ps": 1e-12,
    "ns": 1e-9,
    "us": 1e-6,
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
MICRO_AS_U = str.maketrans("\u00b5\u03bc", "uu")  # the micro sign and the Greek letter
_SI_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}

_NUMERAL = r"[+-]?[0-9]{1,20}(?:[.,][0-9]{1,20})?(?:[eE][+-]?[0-9]{1,2})?"
_TIME_UNIT = "|".join([*SECONDS_PER_UNIT, "[\u00b5\u03bc]s"])
_PREFIXED_UNIT = r"[fpnu\u00b5\u03bcmk]?(?:M|mol|g|[lL]|m|U|V|Pa)(?:/[mu\u00b5\u03bcd]?[lL])?"
_DEGREES = r"[^\x00-\x7f]{1,2} ?[CF]"  # the sign may have been through the wrong encoding
_QUANTITY = re.compile(rf"(?P<numeral>{_NUMERAL}) ?(?P<unit>{_TIME_UNIT}|{_PREFIXED_UNIT}|%|K|{_DEGREES})")
_QUANTITY_WITHIN_TEXT = re.compile(rf"(?<![\w.,]){_QUANTITY.pattern}(?![^\W_])")
_TIME_SPAN_TERM = re.compile(rf"({_NUMERAL}) ?({_TIME_UNIT})(?![^\W\d])")
TIME_SPAN = re.compile(rf"(?:{_NUMERAL} ?(?:{_TIME_UNIT})(?![^\W\d]) ?){{1,4}}")  # '20s', or '1 h 5 min'


class Quantity(NamedTuple):
    """A number with its unit, in which micro is spelt u."""

    value: float
    unit: str


def _make_quantity(numeral: str, unit: str) -> Quantity:
    return Quantity(float(numeral.replace(",", ".")), unit.translate(MICRO_AS_U))


def parse_quantity(cell: str) -> Quantity | None:
    """Parse a cell as a number with a unit, if it is one. A time of several terms is given in seconds."""
    if match := _QUANTITY.fullmatch(cell):
        return _make_quantity(match["numeral"], match["unit"])
    if TIME_SPAN.fullmatch(cell):
        terms = [_make_quantity(numeral, unit) for numeral, unit in _TIME_SPAN_TERM.findall(cell)]
        seconds = sum(term.value * SECONDS_PER_UNIT[term.unit] for term in terms)
        return Quantity(seconds, "s")
    return None


def numeral_of(cell: str) -> str:
    """Return a cell without its unit or sign of inequality: '2.5' of '<2.5 uM'. Any other is returned as it is."""
    _, cell = split_sign(cell)
    match = _QUANTITY.fullmatch(cell)
    return match["numeral"] if match else cell


def find_quantities(text: str) -> list[str]:
    """Find the numbers with units that stand within a text, as they are written."""
    return [match[0] for match in _QUANTITY_WITHIN_TEXT.finditer(text)]


def _base_unit(unit: str) -> tuple[str, float]:
    """Return the unit without its prefix, and how many of that this one is."""
    if unit in SECONDS_PER_UNIT:
        return "s", SECONDS_PER_UNIT[unit]
    has_prefix = len(unit) > 1 and unit[0] in _SI_PREFIXES and not unit.startswith(("mol", "m/"))
    if has_prefix:
        return unit[1:], _SI_PREFIXES[unit[0]]
    return unit, 1.0


def common_unit(quantities: Sequence[Quantity]) -> str:
    """Choose the unit for a column: seconds for times in several units, and else the unit that most cells have."""
    counts = Counter(each.unit for each in quantities)
    ((commonest, _),) = counts.most_common(1)
    if len(counts) > 1 and commonest in SECONDS_PER_UNIT:
        return "s"
    return commonest


def convert_to_unit(given: Quantity, unit: str) -> float | None:
    """Return the value of a quantity in another unit, or None if that unit measures something else."""
    base, factor = _base_unit(unit)
    given_base, given_factor = _base_unit(given.unit)
    if base != given_base:
        return None
    value = given.value * given_factor / factor
    return float(f"{value:.15g}")  # without the rounding error of the factors, so that 2.5 mM is exactly 2500 uM
