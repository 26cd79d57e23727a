"""The cards that give data, and choose among them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kinetics_cli.core.errors import InputError, Place, Word, counted, quoted, twice
from kinetics_cli.language.draft import Card
from kinetics_cli.language.scanner import Scanner
from kinetics_cli.reading.fast_paths import plain_numbers
from kinetics_cli.reading.numbers import not_a_number, number

SKIPPED = "-"
MISSING = ("?", "NA")
DECIMAL_MARKS = {"comma": ",", "point": "."}


@dataclass
class InlineData:
    columns: list[Word]
    place: Place
    values: list[float] = field(default_factory=list)  # row after row
    lines: list[int] = field(default_factory=list)  # of each row

    def add_row(self, card: Scanner) -> None:
        row: list[float] = []
        for column in self.columns:
            word = card.take(r'"[^"]*"|[^\s,]+')
            if word is None:
                cause = f"this row has {counted(len(row), 'value')}, but DATA names {len(self.columns)}"
                raise InputError(card.place, f"{cause}; '?' marks a missing one")
            value = math.nan if column.text == SKIPPED or word.text.upper() in MISSING else number(word.text)
            if value is None:
                raise InputError(word.place, f"in column {quoted(column.text)}, {not_a_number(word.text)}")
            row.append(value)
            card.take(",")
        if extra := card.take(r"\S+"):
            raise InputError(extra.place, f"this row has more values than the {len(self.columns)} that DATA names")
        self.values += row
        self.lines.append(card.place.line)

    def add_plain_row(self, text: str, line: int) -> bool:
        row = plain_numbers(text)
        if row and len(row) == len(self.columns):
            self.values += row
            self.lines.append(line)
            return True
        return False


class Series(NamedTuple):
    signal: Word
    constants: dict[str, list[float]]
    place: Place


@dataclass
class FileData:
    path: Word
    place: Place
    columns: list[tuple[Word, Word]] = field(default_factory=list)  # our name, and the header's
    sheet: str | None = None
    transpose: bool = False
    decimal: str = ""
    by: Word | None = None
    series: Series | None = None


class GivenColumn(NamedTuple):
    name: Word
    values: list[float]


class Window(NamedTuple):
    keep: bool
    column: Word
    low: float
    high: float
    place: Place


def _numbers(card: Scanner) -> list[float]:
    values: list[float] = []
    while not values or card.sees(r"[-+.\d?]|NA(?!\S)"):
        values.append(math.nan if card.take(r"(\?|NA)(?![^\s,]),?") else card.number("a number"))
    return values


def _series(card: Scanner) -> Series:
    signal, constants = card.label("the name that every signal column goes by"), dict[str, list[float]]()
    if card.take(":"):
        while not constants or card.sees(r"[^\s=]+\s*="):
            name = card.name("the name of a constant")
            card.need("=", "'='")
            if name.text in constants:
                raise twice(name, card.place)
            constants[name.text] = _numbers(card)
    return Series(signal, constants, card.place)


def _file(card: Scanner) -> FileData:
    data = FileData(card.path(), card.place)
    while not card.done():
        option = card.keyword("SHEET", "TRANSPOSE", "BY", "SERIES", "DECIMAL")
        if option == "SHEET":
            data.sheet = card.label("the name of a sheet").text
        elif option == "TRANSPOSE":
            data.transpose = True
        elif option == "BY":
            data.by = card.label("the name of a column")
        elif option == "SERIES":
            data.series = _series(card)
        elif option == "DECIMAL":
            data.decimal = DECIMAL_MARKS[card.need("comma|point", "comma or point").text.lower()]
        else:
            name = card.label("the name of a column")
            data.columns.append((name, card.label("a name in the file's header") if card.take("=") else name))
    return data


def _data(card: Scanner) -> Iterator[object]:
    data: FileData | InlineData
    if card.keyword("FILE"):
        data = _file(card)
        names = [name for name, _ in data.columns]
    else:
        names = [card.label("the name of a column")]
        while not card.done():
            names.append(card.label("the name of a column"))
        data = InlineData(names, card.place)
    seen = set()
    for name in names:
        if name.text in seen and name.text != SKIPPED:
            raise twice(name, card.place)
        seen.add(name.text)
    yield data


def _column(card: Scanner) -> Iterator[object]:
    name = card.label("the name of a column")
    card.need("=", "'='")
    values = _numbers(card)
    card.end()
    yield GivenColumn(name, values)


def _window(keep: bool) -> Card:
    def read(card: Scanner) -> Iterator[object]:
        column, low = card.label("the name of a column"), card.number("the start of the range", infinite=True)
        high = low if card.done() and not keep else card.number("the end of the range", infinite=True)
        card.end()
        if high < low:
            raise InputError(card.place, "this range ends before it starts")
        yield Window(keep, column, low, high, card.place)

    return read


DATA_CARDS: dict[str, Card] = {"DATA": _data, "COLUMN": _column, "RANGE": _window(True), "OMIT": _window(False)}
