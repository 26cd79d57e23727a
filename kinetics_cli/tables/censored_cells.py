"""The censored cells of a column: their marks, and the cells as plain numbers without them."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.errors import quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.reading.marks import has_signs, mark_of_word, split_sign
from kinetics_cli.tables.clocks import CellError
from kinetics_cli.tables.headings import without_unit
from kinetics_cli.tables.quantities import MICRO_AS_U, numeral_of, parse_quantity


def without_signs(cells: Sequence[str], heading: str) -> Sequence[str]:
    """Return the cells with each limit as a number. Among bare numbers, a limit loses a unit that tells nothing new.

    That is the unit of the heading or, if the heading has none, the one unit that all the limits have.
    """
    if not has_signs("".join(cells)):
        return cells
    marks, bare = zip(*map(split_sign, cells), strict=True)
    if any(parse_quantity(cell) for cell, mark in zip(bare, marks, strict=True) if not mark):
        return bare
    units = {quantity.unit for quantity in map(parse_quantity, bare) if quantity}
    heading_unit = heading.removeprefix(without_unit(heading)).strip(" ()[]/,").translate(MICRO_AS_U)
    if len(units | ({heading_unit} - {""})) == 1:
        return list(map(numeral_of, bare))
    if units:
        row = next(row for row, cell in enumerate(bare) if _is_in_other_unit(cell, heading_unit))
        raise CellError(row, f"{quoted(cells[row])} is not in the unit of the other numbers of its column")
    return bare


def _is_in_other_unit(cell: str, unit: str) -> bool:
    quantity = parse_quantity(cell)
    return quantity is not None and quantity.unit != unit


def marks_of_cells(cells: Sequence[str], is_missing: Array) -> Array:
    """Return the `Mark` of each cell. Only those whose value `is_missing` can be words."""
    marks = np.zeros(len(cells), np.int8)
    if has_signs("".join(cells)):
        marks[:] = [split_sign(cell)[0] for cell in cells]
    gaps = np.flatnonzero(is_missing).tolist()
    by_word = {word: mark_of_word(word) for word in {cells[row] for row in gaps}}
    marks[gaps] = [by_word[cells[row]] for row in gaps]
    return marks
