"""A text file or a sheet of a workbook, as rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Place, listed, quoted, suggestion
from kinetics_cli.reading.cells import VALUE, kind_of, tidy

if TYPE_CHECKING:
    from _csv import Reader

BLANKS = " "
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_LINES_IN_ROW = 6  # so that a stray quote cannot swallow the data


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> "Reader":
    if delimiter == BLANKS:
        lines = (line.replace("\t", " ").replace("\u00a0", " ").strip() for line in lines)
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _tidied(cells: Iterable[str]) -> list[str]:
    return [tidy(cell.replace("\n", " ")) for cell in cells]


def split(line: str, delimiter: str) -> list[str]:
    """One line by itself: a quote that is not closed ends with it."""
    check_time()
    try:
        return _tidied(next(_reader([line], delimiter, strict=False)))
    except csv.Error:  # a cell is longer than any that could mean something
        return [line]


def rows_of(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """One for each line. A row with line breaks in a quoted cell is put on its first line; its others are empty."""
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        check_time()
        reader = _reader(lines[len(rows) : len(rows) + MOST_LINES_IN_ROW], delimiter, strict=True)
        try:
            rows += [_tidied(next(reader)), *([] for _ in range(reader.line_num - 1))]
        except csv.Error:
            rows.append(split(lines[len(rows)], delimiter))
    return rows


def delimiter_of(lines: Sequence[str]) -> str:
    """The separator that makes numbers of most lines. A tab or semicolon outranks a comma, which may be decimal."""
    sample = [line[:2000] for line in lines[:: max(1, len(lines) // 100)]]
    kinds = {
        mark: ["".join(map(kind_of, split(line, mark))) for line in sample] for mark in ("\t", ";", "|", ",", BLANKS)
    }
    for least in (2, 1):
        lines_read = {
            mark: sum(len(row) > 1 and row.count(VALUE) >= least for row in rows) for mark, rows in kinds.items()
        }
        if (most := max(lines_read.values())) * 10 > len(sample) or least == 1:
            break
    likely = [mark for mark, count in lines_read.items() if count >= 0.5 * most]
    if likely[0] == "," and BLANKS in likely:
        return min(likely, key=lambda mark: sum(row.count("a") for row in kinds[mark] if VALUE in row))
    return likely[0]


def is_workbook(data: bytes) -> bool:
    return data.startswith(_WORKBOOK_STARTS)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?[0-9]+\.[0-9]{3}", text) else text  # 1.2340 cannot be a thousand
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        return f"{'-' * (cell.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return tidy(" ".join(str(cell).split("\n")))


def sheet_rows(data: bytes, source: str, sheet: str | None) -> tuple[list[list[str]], list[str]]:
    """The rows of a sheet from A1 on, and the other sheets that hold numbers. Unnamed, it is the first that does."""
    from python_calamine import CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = workbook.sheet_names
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
            if sheet in (None, name)
        }
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(Place(source), f"cannot be read as a workbook: {error}") from None
    if sheet is not None and sheet not in names:
        raise InputError(
            Place(source),
            f"there is no sheet {quoted(sheet)}, only {listed(map(quoted, names))}{suggestion(sheet, names)}",
        )
    grids = {name: [[_text(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    filled = [
        name
        for name, rows in grids.items()
        if sum(sum(kind_of(cell) == VALUE for cell in row) > 1 for row in rows[:500]) > 1
    ]
    return grids[filled[0]] if filled else next(iter(grids.values()), []), filled[1:]
