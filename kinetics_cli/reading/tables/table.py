"""A table: named columns, whose cells become numbers when they are first wanted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import InputError, Place, counted, listed, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.pictures import Thermogram
from kinetics_cli.core.results import Message, Record
from kinetics_cli.reading.fast_paths import plain_numbers
from kinetics_cli.reading.tables.cells import column_numbers, decimal_mark_shown, units_of
from kinetics_cli.reading.tables.clocks import CellError
from kinetics_cli.reading.tables.grid import Block, padded
from kinetics_cli.reading.tables.headings import aliases, clock_in, column_names, without_unit
from kinetics_cli.reading.tables.quantities import common_unit


class TableOptions(NamedTuple):
    sheet: str | None = None
    transpose: bool = False
    decimal: str = ""  # "," or "."; found from the numbers if empty
    encoding: str | None = None
    clock: str = ""  # what 0:30 means: "m:ss" or "h:mm"
    number: int | None = None  # of one table among those of the file


class Whereabouts(NamedTuple):
    """Of a table in its file."""

    number: int = 1
    sheet: str = ""
    extent: tuple[int, int] = (1, 1)  # lines
    caption: str = ""
    shape: str = "columns"
    above: Sequence[Sequence[str]] = ()  # the rows of text over it
    column_lines: Sequence[int] = ()  # where its columns were rows


@dataclass
class Table:
    """A cell that is not a number is a fault only if its column is used."""

    source: str
    names: list[str]  # with no header: c1, c2, ...
    titles: list[str]  # the same, but replicates keep their common name
    captions: list[str]  # the lowest header row as it stands, in which names may repeat
    has_header: bool
    numeric: list[int]
    cells: list[list[str]]  # by column, for the rows that were read with care
    lines: Sequence[int]  # of those rows
    decimal: str
    messages: list[Message]
    middle: "tuple[int, Array] | None" = None  # the row at which a block (rows, columns) of plain numbers goes in
    held: Mapping[int, Array] = field(default_factory=dict)  # the columns that came as numbers, and so have no cells
    lacking: Mapping[int, Array] = field(default_factory=dict)  # True in the rows that were never meant to have a value
    clock: str = ""
    thermogram: Thermogram | None = None  # that its heats were integrated from
    where: Whereabouts = field(default_factory=Whereabouts)
    fault: InputError | None = None  # why it cannot be read
    doubt: InputError | None = None  # why it is not taken unless it is asked for by number
    _numbers: dict[int, Array] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> int:
        return len(self.lines) + (len(self.middle[1]) if self.middle else 0)

    @property
    def size(self) -> int:
        return self.rows * len(self.numeric)

    def understood(self, time: int | None, signal: str | None) -> Record:
        """The field `input` of a result."""
        heading = None if time is None else self.names[time]
        return {"file": self.source, "table": self.where.number, "time": heading, "signal": signal}

    def place(self, row: int, column: int) -> Place:
        if self.where.column_lines:
            return Place(self.source, self.where.column_lines[column])
        return Place(self.source, self.lines[min(row, len(self.lines) - 1)], column + 1)

    def lines_of(self, column: int) -> Array:
        """Of each of its values."""
        return np.full(self.rows, self.where.column_lines[column]) if self.where.column_lines else self.row_lines

    def label(self, column: int) -> str:
        """For an axis. Clock times have become seconds, and the units in cells one unit."""
        title, cells = self.titles[column], self.cells[column]
        if any(":" in cell for cell in cells[:3]):
            return f"{without_unit(title)} (s)"
        quantities = units_of(cells) if title == without_unit(title) else []
        return f"{title} ({common_unit(quantities)})" if quantities else title

    @cached_property
    def row_lines(self) -> Array:
        """Of every row."""
        lines = np.array(self.lines)
        if not self.middle:
            return lines
        at, block = self.middle
        return np.concatenate([lines[:at], lines[at - 1] + 1 + np.arange(len(block)), lines[at:]])

    @cached_property
    def _spellings(self) -> list[dict[str, list[int]]]:
        ranks: list[dict[str, list[int]]] = [{}, {}, {}]
        for column, name in enumerate(self.names):
            for rank, spellings in zip(ranks, ([name], aliases(name), aliases(name.lower())), strict=True):
                for spelling in dict.fromkeys(spellings):
                    rank.setdefault(spelling, []).append(column)
        return ranks

    def find(self, name: str, any_case: bool = True) -> int | None:
        """By its name in full, then without its unit, then in any case."""
        exact, short, lower = self._spellings
        found = exact.get(name) or short.get(name) or (lower.get(name.lower()) if any_case else None)
        if found and len(found) > 1:
            meanings = listed(quoted(self.names[column]) for column in found)
            raise InputError(Place(self.source, self.where.extent[0]), f"{quoted(name)} may be {meanings}")
        return found[0] if found else None

    def has(self, name: str) -> bool:
        exact, short, lower = self._spellings
        return name in exact or name in short or name.lower() in lower

    def lacks(self, name: str) -> str:
        """The cause of an error."""
        cause = f"{self.source} has no column {quoted(name)}, only {listed(map(quoted, filter(None, self.names)))}"
        return cause + (suggestion(name, map(without_unit, self.names)) if self.has_header else " (it has no header)")

    def column(self, name: str, place: Place) -> int:
        if (found := self.find(name)) is None:
            raise InputError(place, self.lacks(name))
        return found

    def numbers(self, column: int) -> Array:
        if column in self.held:
            if (infinite := np.isinf(self.held[column])).any():
                cause = f"in column {quoted(self.names[column])}, this value is not a finite number"
                raise InputError(self.place(int(infinite.argmax()), column), cause)
            return self.held[column]
        if column not in self._numbers:
            cells = self.cells[column]
            plain = plain_numbers(" ".join(cells)) if self.decimal != "," else None
            is_plain, clock = (
                plain and len(plain) == len(cells) and all(cells),
                self.clock or clock_in(self.titles[column]),
            )
            try:
                values = plain if plain and is_plain else column_numbers(cells, self.decimal, clock)
            except CellError as error:
                place = self.place(error.row, column)
                raise InputError(place, f"in column {quoted(self.names[column])}, {error.cause}") from None
            self._numbers[column] = np.array(values)
            if self.middle:
                at, block = self.middle
                self._numbers[column] = np.concatenate([values[:at], block[:, column], values[at:]])
        return self._numbers[column]

    def labels(self, column: int) -> list[str]:
        if not self._is_numbers(column):
            return self.cells[column]
        values = self.held[column] if column in self.held else self.numbers(column)
        return ["" if np.isnan(value) else f"{value:.15g}" for value in values.tolist()]

    def _is_numbers(self, column: int) -> bool:
        return column in self.held or bool(self.middle)

    def take(self, rows: Array) -> "Table":
        held = {column: self.numbers(column)[rows] for column in range(len(self.names)) if self._is_numbers(column)}
        order = rows.tolist()
        cells = [[] if column in held else [own[row] for row in order] for column, own in enumerate(self.cells)]
        return replace(self, cells=cells, held=held, lines=self.row_lines[rows].tolist(), middle=None)

    def groups(self, column: int) -> dict[str, Array]:
        """The rows of each label, in the order in which the labels first appear."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels(column)):
            rows.setdefault(label, []).append(row)
        if "" in rows:
            place = self.place(rows[""][0], column)
            raise InputError(place, f"this row has no {quoted(self.names[column])}, so it is in no group")
        return {label: np.array(each) for label, each in rows.items()}


def _unique(names: list[str], numeric: Sequence[int]) -> list[str]:
    of_numbers = set(numeric)
    names = [name or (f"c{column + 1}" if column in of_numbers else "") for column, name in enumerate(names)]
    seen: Counter[str] = Counter()
    for column, name in enumerate(names):
        seen[name] += 1
        if name and seen[name] > 1:
            names[column] = f"{name}_{seen[name]}"
    return names


def _mixed_units(names: Sequence[str], cells: Sequence[Sequence[str]]) -> list[Message]:
    messages = []
    for name, own in zip(names, cells, strict=True):
        if len(units := dict.fromkeys(each.unit for each in units_of(own))) > 1:
            text = f"column {quoted(name)} has {listed(units)}; all are read in {common_unit(units_of(own))}"
            messages.append(Message("units_converted", text))
    return messages


def table_of(block: Block, source: str, options: TableOptions) -> Table:
    width = max(block.numeric[-1] + 1, *map(len, block.rows))
    cells = [list(column) for column in zip(*(padded(row, width) for row in block.rows), strict=True)]
    used = {column: order for order, column in enumerate(column for column in range(width) if any(cells[column]))}
    if block.headers:
        names, captions = column_names(block.headers, width)
    else:
        names = captions = [f"c{used[column] + 1}" if column in used else "" for column in range(width)]
    marks = set()
    if any("," in "".join(cells[column]) for column in block.numeric):
        marks = {decimal_mark_shown(cell) for column in block.numeric for cell in cells[column]} - {""}
    decimal = options.decimal or (marks.pop() if len(marks) == 1 else "")
    unique = _unique(names, block.numeric)
    messages = _mixed_units(unique, cells)
    if block.passed_over:
        where = listed(map(str, sorted(block.passed_over)))
        text = f"{counted(len(block.passed_over), 'row')} of {source} left out as notes, though with numbers"
        messages.append(Message("rows_left_out", f"{text}: line {where}"))
    if empty := [quoted(name) for name, own in zip(names, cells, strict=True) if name and not any(own)]:
        messages.append(Message("unused_column", f"empty, and so not used: {listed(empty)}"))
    named = len(block.headers[-1]) if block.headers else width
    if unnamed := [quoted(unique[column]) for column in block.numeric if column >= named]:
        messages.append(
            Message("unused_column", f"past the end of the header, and used only by name: {listed(unnamed)}")
        )
    numeric = [column for column in block.numeric if column < named] or block.numeric
    titles = [name or other for name, other in zip(names, unique, strict=True)]
    table = Table(source, unique, titles, captions, bool(block.headers), numeric, cells, block.lines, decimal, messages)
    table.where = Whereabouts(1, "", block.extent, block.caption, block.shape, block.above, block.column_lines)
    table.clock, table.fault, table.doubt = options.clock, block.fault, block.doubt
    return table
