"""The wells of a plate."""

import re
from collections.abc import Sequence
from typing import NamedTuple

ROW_LETTERS = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *(f"A{letter}" for letter in "ABCDEF")]  # as far as 1536 wells go
FEWEST_WELLS = 6  # the smallest plate
_WELL = re.compile(r"(?:.*\()?([A-P]|A[A-F]|[Q-Z]) ?0?([1-9]|[1-3][0-9]|4[0-8])\)?")


class Well(NamedTuple):
    """Both count from zero."""

    row: int
    column: int


def well_in(label: str) -> str:
    """'A1' of 'A01', 'A 1' and 'Sample 3 (A01)'; nothing if it names no well."""
    match = _WELL.fullmatch(label)
    return match[1] + match[2] if match else ""


def plate_of(labels: Sequence[str]) -> list[Well]:
    """Nothing, unless there are enough labels and each names a well of its own."""
    matches = [match for label in labels if (match := _WELL.fullmatch(label))]
    wells = [Well(ROW_LETTERS.index(match[1]), int(match[2]) - 1) for match in matches]
    return wells if FEWEST_WELLS <= len(set(wells)) == len(labels) else []
