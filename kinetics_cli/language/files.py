"""The tables that a run names."""

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from kinetics_cli.core.errors import InputError, Place, Word
from kinetics_cli.language.data_cards import SKIPPED
from kinetics_cli.reading.cards import STANDARD_INPUT
from kinetics_cli.reading.control import KeywordRun
from kinetics_cli.study.rows import Heading, Rows

if TYPE_CHECKING:
    from kinetics_cli.reading.tables import Table


class Files:
    """Each is read once. They travel with the run's task, so a worker needs no disk."""

    def __init__(self, run: KeywordRun) -> None:
        deck = run.head.file
        self.folder = "" if deck in (STANDARD_INPUT, "<text>") else os.path.dirname(deck)
        self._held, self._encoding = run.tables, run.encoding
        self.tables: dict[tuple[str, Any], Table] = {}

    def table(self, path: Word, sheet: str | None = None, transpose: bool = False, decimal: str = "") -> "Table":
        from kinetics_cli.reading.tables import TableOptions, read_table

        if path.text in self._held:
            if sheet or transpose:
                raise InputError(path.place, "this table is held in memory, so it has no SHEET and no TRANSPOSE")
            return self._held[path.text]
        folder = self.folder or ("." if path.text == "-" else "")  # here a dash is a name, and not the standard input
        key = os.path.join(folder, path.text), TableOptions(sheet, transpose, decimal, self._encoding)
        if key not in self.tables:
            try:
                self.tables[key] = read_table(*key)
            except InputError as error:
                raise error if error.place.line else InputError(path.place, str(error)) from None
        return self.tables[key]


def table_names(table: "Table", given: Mapping[int, str], wanted: set[str]) -> dict[str, int]:
    """A column goes by the name given to it, or by the spelling that the cards use, or else as its header has it."""
    names = dict(given)
    headers = set(table.names)
    for name in sorted(wanted - set(given.values()), key=lambda each: (each not in headers, each)):
        if (column := table.find(name, any_case=False)) is not None:
            names.setdefault(column, name)
    if "t" in wanted and "t" not in names.values() and (column := table.find("time")) is not None:
        names.setdefault(column, "t")
    taken = set(names.values())
    names = {column: names.get(column, "" if name in taken else name) for column, name in enumerate(table.names)}
    return {name: column for column, name in names.items() if name and name != SKIPPED}


def table_rows(table: "Table", names: Mapping[str, int], place: Place) -> Rows:
    columns = {name: partial(lambda column: table.numbers(column)[None], column) for name, column in names.items()}
    of_numbers = set(table.numeric)
    numeric = tuple(name for name, column in names.items() if column in of_numbers)
    headings = {name: Heading(table.names[column], table.titles[column]) for name, column in names.items()}
    return Rows(table.rows, dict(columns), numeric, place, headings=headings).read_from(table.source, table.row_lines)
