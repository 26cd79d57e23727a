"""Numbers as they are typed, and as Fortran's list-directed input reads them."""

import math
import re
from typing import NamedTuple

from kinetics_cli.core.errors import MAX_VALUES, quoted

# One character for one, so that columns stay true.
TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011\u00a0\u202f\u2009\u201c\u201d\u00d7\u00b7", '----   ""**')

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_ITEM = re.compile(r"(?:([0-9]{1,18})\*)?([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdD]([+-]?[0-9]+)|([+-][0-9]+))?")
_TOKEN = re.compile(r",|[^\s,]+")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


class Item(NamedTuple):
    """One entry of a list-directed card."""

    value: float
    repeats: int
    start: int
    end: int
    fault: str = ""


def number(text: str) -> float | None:
    """A finite number without repeats or a bare exponent, or None."""
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace("d", "e").replace("D", "e"))
    return value if math.isfinite(value) else None


def not_a_number(text: str) -> str:
    if _NOT_FINITE.fullmatch(text):
        return f"{quoted(text)} is not a finite number"
    if _NUMBER.fullmatch(text):
        return f"{quoted(text)} is too large for a finite number"
    return f"{quoted(text)} is not a number"


def looks_numeric(text: str) -> bool:
    """Whether a faulty item is more likely a mistyped number than a word."""
    return bool(_NOT_FINITE.fullmatch(text)) or any(character.isdigit() for character in text) or len(text) <= 2


def _item(text: str, start: int, end: int) -> Item:
    match = _ITEM.fullmatch(text)
    if not match:
        slash = "'/' would end the data early, and is not allowed" if text == "/" else ""
        return Item(math.nan, 1, start, end, slash or not_a_number(text))
    repeats, value = int(match[1] or 1), float(f"{match[2]}e{match[3] or match[4] or 0}")
    if not math.isfinite(value):
        return Item(math.nan, 1, start, end, f"{quoted(text)} is too large for a finite number")
    if repeats > MAX_VALUES:
        return Item(math.nan, 1, start, end, f"this repeat passes the limit of {MAX_VALUES:,} values in a run")
    return (
        Item(value, repeats, start, end) if repeats else Item(math.nan, 1, start, end, "a repeat count cannot be zero")
    )


def list_items(text: str, after_comma: bool) -> tuple[list[Item], bool]:
    """The entries of a card with no comment, and whether a comma is still open at its end."""
    items = []
    for match in _TOKEN.finditer(text.translate(TYPOGRAPHY)):
        if match[0] != ",":
            items.append(_item(match[0], *match.span()))
        elif after_comma:
            items.append(Item(math.nan, 1, *match.span(), "a value is missing before this comma"))
        after_comma = match[0] == ","
    return items, after_comma
