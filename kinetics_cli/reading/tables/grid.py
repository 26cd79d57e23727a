"""Rows of cells, and the blocks that are found among them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.reading.tables.cells import QUANTITY, TEXT, VALUE, kinds_of
from kinetics_cli.reading.tables.quantities import SPAN

COLUMNS, ROWS, PLATES = "columns", "rows", "plates"  # how the signals of a block lay in the file

Row = list[str]


def filled(row: Sequence[str]) -> Row:
    return [cell for cell in row if cell]


def padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))


def cell_at(row: Sequence[str], column: int) -> str:
    return row[column] if 0 <= column < len(row) else ""


class Grid:
    """`kinds` has a letter for each cell of a row, and none for a comment."""

    def __init__(self, source: str, rows: list[Row], lines: Sequence[int]) -> None:
        self.source, self.rows, self.lines, self.kinds = source, rows, lines, list[str]()
        for row in rows:
            check_time()
            kinds = kinds_of(row)
            self.kinds.append("" if kinds.startswith(TEXT) and row[0].startswith("#") else kinds.rstrip())
        for index, kinds in enumerate(self.kinds):
            if QUANTITY in kinds:
                self.kinds[index] = "".join(
                    kind if kind != QUANTITY else VALUE if self._runs_down(index, column) else TEXT
                    for column, kind in enumerate(kinds)
                )

    def _runs_down(self, index: int, column: int) -> bool:
        """Times such as '20s' are values in a column of them, and names in a row of them."""
        near = self.rows[max(0, index - 1) : index + 2]
        spans = sum(bool(SPAN.fullmatch(cell_at(row, column))) for row in near)
        return spans > 1 and bool(SPAN.fullmatch(self.rows[index][column]))

    def place(self, index: int) -> Place:
        return Place(self.source, self.lines[index] if self.rows else 1)


@dataclass
class Block:
    """A table still in cells, with its signals in columns however they lay."""

    headers: list[Row]  # the rows that name the columns, top down
    rows: list[Row]
    lines: list[int]  # of each row
    numeric: list[int]  # columns
    extent: tuple[int, int]  # its first line and its last
    above: list[Row] = field(default_factory=list)  # what stands between it and the block before
    caption: str = ""
    shape: str = COLUMNS
    column_lines: Sequence[int] = ()  # where each column was a row of the file
    passed_over: list[int] = field(default_factory=list)  # lines with numbers, in or next to it, that are not data
    fault: InputError | None = None  # why it cannot be read
    doubt: InputError | None = None  # why it is not taken unless it is asked for by number
