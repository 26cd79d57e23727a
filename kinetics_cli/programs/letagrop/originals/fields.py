"""Numbers in the widths of the originals' pages. One too long for its field takes more room, and is never starred."""

import math
import re
from collections.abc import Iterable
from functools import cache

LARGEST_FIXED = 1e11
_FIELD = re.compile(r"([0-9]*)([FEN])([0-9]+)\.([0-9]+)")


@cache
def _expanded(formats: str) -> list[tuple[str, int, int]]:
    matches = _FIELD.findall(formats)
    return [
        (kind, int(width), int(decimals)) for times, kind, width, decimals in matches for _ in range(int(times or 1))
    ]


def _text(value: float, kind: str, decimals: int) -> str:
    if not math.isfinite(value):
        return "*" * (decimals + 2)
    if kind == "F":
        return f"{value:.{decimals}f}" if abs(value) < LARGEST_FIXED else f"{value:.{decimals}E}"
    if kind == "E":
        return f"{value + 0.0:.{decimals}E}"
    digits, exponent = f"{abs(value):.{decimals - 1}E}".replace(".", "").split("E")
    return f"{'-' * (value < 0)}0.{digits}E{int(exponent) + (value != 0):+03d}"


def fields(formats: str, *values: float) -> str:
    """F8.3 is fixed, E11.3 is 1.234E+00, and N11.4 is 0.1234E+01. A count before one repeats it."""
    texts: list[str] = []
    for value, (kind, width, decimals) in zip(values, _expanded(formats), strict=False):
        text = _text(float(value), kind, decimals)
        is_crowded = len(text) > width or (len(text) == width and text[0] != "-")
        texts.append(f" {text}" if is_crowded and texts else text.rjust(width))
    return "".join(texts)


def row(one_format: str, values: Iterable[float]) -> str:
    """All in the same format."""
    listed = list(values)
    return fields(f"{len(listed)}{one_format}", *listed)
