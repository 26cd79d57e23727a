"""Numbers in the Fortran formats of the originals' pages. One too long for its field takes more room."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

MAX_FIXED_POINT = 1e11  # a larger number is given an exponent, even in an F field
_DESCRIPTOR = re.compile(r"([0-9]*)([FEN])([0-9]+)\.([0-9]+)")

_Item = TypeVar("_Item")


class _FortranField(NamedTuple):
    kind: str
    width: int
    decimals: int


class _FortranFormat(NamedTuple):
    fields: list[_FortranField]
    width: int  # of them all
    template: str  # for Python's % operator, with a blank before each field but the first; "" if it has no equivalent


def _template_of(fields: Sequence[_FortranField]) -> str:
    parts = []
    for index, (kind, width, decimals) in enumerate(fields):
        could_hold_huge_number = kind == "F" and width > len(f"{MAX_FIXED_POINT - 1:.{decimals}f}")
        if kind == "N" or could_hold_huge_number:
            return ""
        parts.append(f" %{width - 1}.{decimals}{kind}" if index else f"%{width}.{decimals}{kind}")
    return "".join(parts)


@cache
def _parse_formats(formats: str, repeats_of_all: int = 1) -> _FortranFormat:
    fields = []
    for repeats, kind, width, decimals in _DESCRIPTOR.findall(formats):
        fields += [_FortranField(kind, int(width), int(decimals))] * int(repeats or 1)
    fields *= repeats_of_all
    return _FortranFormat(fields, sum(field.width for field in fields), _template_of(fields))


def _format_number(value: float, kind: str, decimals: int) -> str:
    if not math.isfinite(value):
        return "*" * (decimals + 2)
    if kind == "F" and abs(value) < MAX_FIXED_POINT:
        return f"{value:.{decimals}f}"
    if kind in ("F", "E"):
        return f"{value + 0.0:.{decimals}E}"
    digits, exponent = f"{abs(value):.{decimals - 1}E}".replace(".", "").split("E")
    sign = "-" if value < 0 else ""
    power = int(exponent) + 1 if value else 0
    return f"{sign}0.{digits}E{power:+03d}"


def _format_one_by_one(fields: Sequence[_FortranField], values: Sequence[float]) -> str:
    texts: list[str] = []
    for value, (kind, width, decimals) in zip(values, fields, strict=False):
        text = _format_number(float(value), kind, decimals)
        would_touch = len(text) > width or (len(text) == width and text[0] != "-")
        if would_touch and texts:
            texts.append(f" {text}")
        else:
            texts.append(text.rjust(width))
    return "".join(texts)


def _format_line(layout: _FortranFormat, values: tuple[float, ...]) -> str:
    """Format all the numbers at once, unless one needs care: it fills its field, is not finite, or is minus zero."""
    fields, width, template = layout
    if template and len(values) == len(fields):
        line = template % values
        is_finite = "N" not in line  # which is in both NAN and INF
        has_minus_zero = "-0.0" in line and 0 in values
        if len(line) == width and is_finite and not has_minus_zero:
            return line
    return _format_one_by_one(fields, values)


def format_fields(formats: str, *values: float) -> str:
    """Format numbers side by side. F8.3 is fixed, E11.3 is 1.234E+00, and N11.4 is 0.1234E+01; a count repeats one."""
    return _format_line(_parse_formats(formats), values)


def format_row(one_format: str, values: Iterable[float]) -> str:
    """Format numbers side by side, all alike."""
    row = tuple(values)
    return _format_line(_parse_formats(one_format, len(row)), row)


def format_exponents(exponents: Sequence[float], margin: int) -> str:
    """Format the ak of a k after `margin` blanks, or give "" if it has none."""
    if not exponents:
        return ""
    return f"{' ' * margin}AK={format_row('F6.2', exponents)}"


def split_into_lines(items: Sequence[_Item], per_line: int) -> Iterator[Sequence[_Item]]:
    """Yield the items of each line."""
    for first in range(0, len(items), per_line):
        yield items[first : first + per_line]
