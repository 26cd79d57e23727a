"""The wavelength of a column."""

import math
import re

_WAVELENGTH = re.compile(r"[A-Za-z_ ]*(-?[0-9]+(?:[.,][0-9]+)?) ?(?:nm)?(?: ?\(.*\))?")


def wavelength(column: str) -> float:
    """The number in a name such as 400, A400 or '400 nm'; NaN if there is none."""
    match = _WAVELENGTH.fullmatch(column)
    return float(match[1].replace(",", ".")) if match else math.nan
