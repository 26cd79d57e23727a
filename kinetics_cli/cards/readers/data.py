"""The cards that give data, and choose among their rows: DATA, COLUMN, RANGE and OMIT."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from kinetics_cli.cards.readers.data_file import read_file_data
from kinetics_cli.cards.readers.inline_data import CELL, SKIPPED_COLUMN, read_cell, read_inline_header
from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import CardReader, Statement
from kinetics_cli.core.censoring import Mark
from kinetics_cli.core.errors import InputError, Place, Word, declared_twice


class GivenColumn(NamedTuple):
    """COLUMN: a further column of the data, or the next values of one."""

    name: Word
    values: tuple[float, ...]
    marks: tuple[Mark, ...]  # of each value

    @property
    def place(self) -> Place:
        return self.name.place


class RowFilter(NamedTuple):
    """RANGE or OMIT: the rows whose value in a column is from `low` to `high` are kept, or are left out."""

    keeps: bool
    column: Word
    low: float
    high: float
    place: Place


def _check_distinct_columns(names: Iterable[Word], place: Place) -> None:
    seen = set()
    for name in names:
        if name.text in seen and name.text != SKIPPED_COLUMN:
            raise declared_twice(name, place)
        seen.add(name.text)


def read_data(card: Scanner) -> Iterator[Statement]:
    """DATA column ... [BY column], with rows after it; or DATA FILE path ..."""
    if card.keyword("FILE"):
        file_data = read_file_data(card)
        _check_distinct_columns((column.name for column in file_data.columns), card.place)
        yield file_data
    else:
        inline_data = read_inline_header(card)
        _check_distinct_columns(inline_data.columns, card.place)
        yield inline_data


def read_column(card: Scanner) -> Iterator[Statement]:
    """COLUMN name = value ..."""
    name = card.label("the name of a column")
    card.need("=", "'='")
    cells: list[tuple[float, Mark]] = []
    while not cells or not card.done():
        cells.append(read_cell(card.need(CELL, "a number"), name))
        card.take(",")
    values, marks = zip(*cells, strict=True)
    yield GivenColumn(name, values, marks)


def read_row_filter(card: Scanner, keeps: bool) -> Iterator[Statement]:
    """RANGE column low high, or OMIT column low [high]"""
    column = card.label("the name of a column")
    low = card.number("the start of the range", infinite=True)
    is_single_value = card.done() and not keeps
    high = low if is_single_value else card.number("the end of the range", infinite=True)
    card.end()
    if high < low:
        raise InputError(card.place, "this range ends before it starts")
    yield RowFilter(keeps, column, low, high, card.place)


DATA_CARDS: dict[str, CardReader] = {
    "DATA": read_data,
    "COLUMN": read_column,
    "RANGE": partial(read_row_filter, keeps=True),
    "OMIT": partial(read_row_filter, keeps=False),
}
