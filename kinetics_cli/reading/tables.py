"""The one table reader, for `kinetics kore`, `kinetics fit` and DATA FILE."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import MAX_VALUES, InputError, Place, counted, listed, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.reading.cards import opened, source_name, unreadable
from kinetics_cli.reading.cells import CellError, column_numbers, decimal_mark_shown
from kinetics_cli.reading.decoding import Transcoder, text_lines
from kinetics_cli.reading.fast_paths import middle_of, plain_block, plain_numbers
from kinetics_cli.reading.grids import BLANKS, delimiter_of, is_workbook, rows_of, sheet_rows, split
from kinetics_cli.reading.table_layout import aliases, column_names, find_layout, without_unit

FIRST_BYTES, CHUNK = 1 << 16, 1 << 24
MOST_BYTES = 64 * MAX_VALUES


class TableOptions(NamedTuple):
    sheet: str | None = None
    transpose: bool = False
    decimal: str = ""  # "," or "."; found from the numbers if empty
    encoding: str | None = None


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
    _numbers: dict[int, Array] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.lines) + (len(self.middle[1]) if self.middle else 0)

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
            raise InputError(
                Place(self.source, 1), f"{quoted(name)} may be {listed(quoted(self.names[i]) for i in found)}"
            )
        return found[0] if found else None

    def column(self, name: str, place: Place) -> int:
        if (found := self.find(name)) is not None:
            return found
        known = listed(quoted(each) for each in self.names if each)
        cause = f"{self.source} has no column {quoted(name)}, only {known}"
        raise InputError(
            place,
            cause + (suggestion(name, map(without_unit, self.names)) if self.has_header else " (it has no header)"),
        )

    def numbers(self, column: int) -> Array:
        if column not in self._numbers:
            cells = self.cells[column]
            plain = plain_numbers(" ".join(cells)) if self.decimal != "," else None
            try:
                values = (
                    plain if plain and len(plain) == len(cells) and all(cells) else column_numbers(cells, self.decimal)
                )
            except CellError as error:
                place = Place(self.source, self.lines[error.row], column + 1)
                raise InputError(place, f"in column {quoted(self.names[column])}, {error.cause}") from None
            self._numbers[column] = np.array(values)
            if self.middle:
                at, block = self.middle
                self._numbers[column] = np.concatenate([values[:at], block[:, column], values[at:]])
        return self._numbers[column]

    def labels(self, column: int) -> list[str]:
        if self.middle and column in self.numeric:
            return [f"{value:.15g}" for value in self.numbers(column).tolist()]
        return self.cells[column]

    def groups(self, column: int) -> dict[str, Array]:
        """The rows of each label, in the order in which the labels first appear."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels(column)):
            rows.setdefault(label, []).append(row)
        if "" in rows:
            place = Place(self.source, self.lines[min(rows[""][0], len(self.lines) - 1)], column + 1)
            raise InputError(place, f"this row has no {quoted(self.names[column])}, so it is in no group")
        return {label: np.array(each) for label, each in rows.items()}


def _unique(names: list[str], numeric: Sequence[int]) -> list[str]:
    names = [name or (f"c{column + 1}" if column in numeric else "") for column, name in enumerate(names)]
    seen: Counter[str] = Counter()
    for column, name in enumerate(names):
        seen[name] += 1
        if name and seen[name] > 1:
            names[column] = f"{name}_{seen[name]}"
    return names


def _with_units_joined(line: str, cells: list[str], width: int) -> list[str]:
    """A header among blank-separated data, whose names may hold blanks themselves."""
    wide = re.split(r"\s{2,}|\t", line.strip().lstrip("# "))
    if len(cells) <= width or len(wide) == width:
        return cells if len(cells) <= width else wide
    joined = re.findall(r"[^\s(\[]+(?: ?\([^()]*\)| ?\[[^\[\]]*\]| / \S+)?", line.lstrip("# "))
    return joined if len(joined) == width else [line.strip()]


def _table(source: str, rows: list[list[str]], lines: Sequence[int], options: TableOptions) -> Table:
    if sum(map(len, rows)) > MAX_VALUES * 1.1:
        raise _too_large(source)
    if options.transpose:
        filled = [sum(map(bool, row)) for row in rows]
        rows = [row for row, count in zip(rows, filled, strict=True) if count > max(1, min(3, max(filled) // 2))]
        width = max(map(len, rows), default=0)
        rows = [list(column) for column in zip(*([*row, *[""] * (width - len(row))] for row in rows), strict=True)]
        lines = range(1, len(rows) + 1)
    layout = find_layout(rows, lambda row: Place(source, lines[row] if rows else 1))
    width = max(layout.numeric[-1] + 1, *(len(rows[row]) for row in layout.body))
    cells = [
        list(column)
        for column in zip(*(rows[row] + [""] * (width - len(rows[row])) for row in layout.body), strict=True)
    ]
    used = [column for column in range(width) if any(cells[column])]
    if layout.headers:
        names, captions = column_names(layout.headers, width)
    else:
        names = captions = [f"c{used.index(column) + 1}" if column in used else "" for column in range(width)]
    marks = set()
    if any("," in "".join(cells[column]) for column in layout.numeric):
        marks = {decimal_mark_shown(cell) for column in layout.numeric for cell in cells[column]} - {""}
    decimal = options.decimal or (marks.pop() if len(marks) == 1 else "")
    messages = []
    if layout.passed_over:
        where = listed(str(lines[row]) for row in layout.passed_over)
        text = (
            f"{counted(len(layout.passed_over), 'row')} of {source} left "
            f"out as notes, though with numbers: line {where}"
        )
        messages.append(Message("rows_left_out", text))
    if empty := [quoted(name) for name, own in zip(names, cells, strict=True) if name and not any(own)]:
        messages.append(Message("unused_column", f"empty, and so not used: {listed(empty)}"))
    body = [lines[row] for row in layout.body]
    unique = _unique(names, layout.numeric)
    titles = [name or other for name, other in zip(names, unique, strict=True)]
    return Table(source, unique, titles, captions, bool(layout.headers), layout.numeric, cells, body, decimal, messages)


def _too_large(source: str) -> InputError:
    return InputError(Place(source), f"this table passes the limit of {MAX_VALUES:,} values in a run")


def _split_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    rows = rows_of(lines, delimiter)
    if delimiter == BLANKS and rows:
        width = Counter(len(row) for row in rows if row and row[-1][-1:].isdigit()).most_common(1)
        for index, row in enumerate(rows[:100]):
            if width and len(row) > width[0][0] and not all(cell[-1:].isdigit() for cell in row[1:]):
                rows[index] = _with_units_joined(lines[index], row, width[0][0])
    return rows


def _with_plain_middle(source: str, data: bytes, options: TableOptions) -> Table | None:
    """Only the ends of a large file are read with care, if all between them is numbers."""
    if options.transpose or not (middle := middle_of(data)):
        return None
    head, tail = text_lines(data[: middle.start]), text_lines(data[middle.stop :])
    delimiter, count = delimiter_of(head + tail), data.count(b"\n", middle.start, middle.stop)
    if count * len(split(head[-1], delimiter)) > MAX_VALUES * 1.01:
        raise _too_large(source)
    numbers = [*range(1, len(head) + 1), *range(len(head) + count + 1, len(head) + count + len(tail) + 1)]
    try:
        table = _table(source, _split_lines(head + tail, delimiter), numbers, options)
    except InputError:
        return None
    block = plain_block(data, middle, count, None if delimiter == BLANKS else delimiter, table.decimal)
    at = sum(line <= len(head) for line in table.lines)
    if block is None or block.shape[1] != len(table.cells) or not 0 < at < len(table.lines):
        return None
    table.middle = (at, block)
    return table


def _contents(path: str, source: str, encoding: str | None) -> bytes:
    """A workbook as it is, and text with the line ends of ASCII. What is neither is refused from its first bytes."""
    with opened(path) as stream:
        try:
            start = stream.read(FIRST_BYTES)
            transcode = Transcoder(start, source, encoding) if not is_workbook(start) else None
            chunks = [transcode(start, False) if transcode else start]
            for _ in range(MOST_BYTES // CHUNK):
                data = stream.read(CHUNK)
                chunks.append(transcode(data, not data) if transcode else data)
                if not data:
                    return b"".join(chunks)
        except OSError as error:
            raise unreadable(source, error) from None
    raise _too_large(source)


def read_table(path: str, options: TableOptions) -> Table:
    source = source_name(path)
    data = _contents(path, source, options.encoding)
    if is_workbook(data):
        rows, others = sheet_rows(data, source, options.sheet)
        table = _table(source, rows, range(1, len(rows) + 1), options)
        if others:
            text = f"only the first sheet of {source} with numbers was read, and not {listed(map(quoted, others))}"
            table.messages.append(Message("unused_sheet", text))
        return table
    if options.sheet is not None:
        raise InputError(Place(source), f"this is a text file, so it has no sheet {quoted(options.sheet)}")
    if not data or data.isspace():
        raise InputError(Place(source, 1), "the file is empty")
    if large := _with_plain_middle(source, data, options):
        return large
    lines = text_lines(data) or [""]
    delimiter = delimiter_of(lines)
    if len(lines) * len(split(lines[len(lines) // 2], delimiter)) > MAX_VALUES * 1.1:
        raise _too_large(source)
    return _table(source, _split_lines(lines, delimiter), range(1, len(lines) + 1), options)
