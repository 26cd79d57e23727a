"""The cards that give data, and choose among them."""

import math
from collections.abc import Collection, Iterator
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
KEYWORDS = ("SHEET", "TRANSPOSE", "BY", "SERIES", "DECIMAL")
LATER_KEYWORDS = ("TABLE", "CLOCK", "WHERE", "PIVOT", "BLANK", "MAP")  # older decks may have columns of these names
MOST_TABLES = 100_000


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
    constants: dict[str, list[float] | None]  # None for the number in each heading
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
    number: int | None = None
    clock: str = ""
    where: list[tuple[Word, Word]] = field(default_factory=list)
    pivot: tuple[Word, Word] | None = None
    blanks: list[Word] = field(default_factory=list)
    map: Word | None = None
    later_words: list[Word] = field(default_factory=list)  # those that have been taken for keywords
    fault_as_keywords: InputError | None = None  # why they have been taken for columns instead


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
    signal, constants = card.label("the name that every signal column goes by"), dict[str, list[float] | None]()
    if card.take(":"):
        while not constants or card.sees(r"[^\s=]+\s*="):
            name = card.name("the name of a constant")
            card.need("=", "'='")
            if name.text in constants:
                raise twice(name, card.place)
            constants[name.text] = None if card.keyword("HEADING") else _numbers(card)
    return Series(signal, constants, card.place)


def _sees_keyword(card: Scanner, keywords: Collection[str]) -> bool:
    return card.sees(rf"(?:{'|'.join(keywords)})(?!\S)")


def _option(card: Scanner, data: FileData, option: str, keywords: Collection[str]) -> None:
    match option:
        case "SHEET":
            data.sheet = card.label("the name of a sheet").text
        case "TRANSPOSE":
            data.transpose = True
        case "BY":
            data.by = card.label("the name of a column")
        case "SERIES":
            data.series = _series(card)
        case "DECIMAL":
            data.decimal = DECIMAL_MARKS[card.need("comma|point", "comma or point").text.lower()]
        case "TABLE":
            data.number = card.count("the number of a table", MOST_TABLES)
        case "CLOCK":
            data.clock = card.need("m:ss|h:mm", "m:ss or h:mm").text.lower()
        case "WHERE":
            column = card.label("the name of a column")
            card.need("=", "'='")
            data.where.append((column, card.path("the text that the rows must have")))
        case "PIVOT":
            data.pivot = card.label("the column that names the signals"), card.label("the column that holds them")
        case "MAP":
            data.map = card.path()
        case "BLANK":
            data.blanks.append(card.label("the name of a column"))
            while not (card.done() or _sees_keyword(card, keywords) or card.sees(r"[^\s=]+\s*=")):
                data.blanks.append(card.label("the name of a column"))


def _file(card: Scanner, keywords: Collection[str]) -> FileData:
    data = FileData(card.path(), card.place)
    while not card.done():
        if _sees_keyword(card, keywords) and not card.sees(rf"(?:{'|'.join(LATER_KEYWORDS)})\s*="):
            word = card.need(r"\S+", "a keyword")
            data.later_words += [word] if word.text.upper() in LATER_KEYWORDS else []
            _option(card, data, word.text.upper(), keywords)
        else:
            name = card.label("the name of a column")
            data.columns.append((name, card.label("a name in the file's header") if card.take("=") else name))
    return data


def file_card_with(place: Place, columns: Collection[str]) -> FileData:
    """The card again, with these of the later keywords as the names of columns."""
    card = Scanner(place)
    card.need(r"\S+\s+\S+", "DATA FILE")
    return _file(card, [word for word in (*KEYWORDS, *LATER_KEYWORDS) if word not in columns])


def _file_either_way(card: Scanner) -> FileData:
    """Only the table can tell whether a later keyword is one."""
    try:
        data = _file(card, (*KEYWORDS, *LATER_KEYWORDS))
    except InputError as error:
        try:
            data = file_card_with(card.place, LATER_KEYWORDS)
        except InputError:
            raise error from None
        data.fault_as_keywords = error
    return data


def _data(card: Scanner) -> Iterator[object]:
    data: FileData | InlineData
    if card.keyword("FILE"):
        data = _file_either_way(card)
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
