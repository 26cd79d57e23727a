"""Open the table of a DATA FILE card: choose it, reshape it, name its columns, and make rows of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.cards.builder.file_keywords import header_words, refuse_columns_as_keywords, with_advice_on_keywords
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.readers.data_file import ColumnAlias, FileData
from kinetics_cli.cards.readers.inline_data import SKIPPED_COLUMN
from kinetics_cli.core.errors import InputError, counted, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.core.series import PART
from kinetics_cli.formulas.suffixes import StatedUnit
from kinetics_cli.study.columns import LazyColumn, UnreadableColumn
from kinetics_cli.study.rows import Heading, Rows
from kinetics_cli.tables.advice import KEYWORDS, require_trusted_time
from kinetics_cli.tables.blanks import Blanks
from kinetics_cli.tables.choice import choose_one_table
from kinetics_cli.tables.column_units import column_label, column_unit
from kinetics_cli.tables.headings import with_unit
from kinetics_cli.tables.plate_maps import PlateMap
from kinetics_cli.tables.reshaping import (
    mask_rows_with,
    pivot_to_wide,
    select_signals,
    with_part_column,
    with_row_numbers,
)
from kinetics_cli.tables.table import ROW_NUMBER, Table
from kinetics_cli.tables.time_courses import TimeCourse
from kinetics_cli.units.unit import Unit


@dataclass(frozen=True, eq=False)
class TableColumn(LazyColumn):
    """A column of a file, whose cells become numbers when it is first read."""

    table: Table
    column: int

    def read(self) -> Array:
        return self.table.readings(self.column)[None]


@dataclass(frozen=True, eq=False)
class _TableLosses(LazyColumn):
    """The cells of a column that stand for a lost reading, such as OVRFLW."""

    table: Table
    column: int

    def read(self) -> Array:
        return self.table.lost_readings(self.column)


@dataclass(frozen=True, eq=False)
class TableMarks(LazyColumn):
    """The marks of the cells of a column, which tell the censored ones."""

    table: Table
    column: int

    def read(self) -> Array:
        return self.table.marks(self.column)


@dataclass(frozen=True, eq=False)
class _TableBlank(LazyColumn):
    """The mean of the blanks under some rows of a column."""

    blanks: Blanks
    course: TimeCourse
    column: int
    index: Array

    def read(self) -> Array:
        return self.blanks.mean_for(self.column, self.index, self.course)[None]


class FileTable(NamedTuple):
    """A table, as one DATA FILE card understands it."""

    data: FileData
    table: Table
    wanted: set[str]  # the names that the cards use
    columns: Mapping[str, int]  # by the names that they go by
    by_column: int | None
    groups: Mapping[str, Array]  # the rows of each label of BY
    blanks: Blanks
    course: TimeCourse  # which columns are times, and which are signals
    wells: PlateMap | None
    pivoted_unit: Unit | None  # of the values that PIVOT has spread over several columns

    def unit(self, column: int) -> Unit | None:
        """Return the unit that the file gives for a column."""
        if column in self.table.file_order:
            return self.pivoted_unit
        return column_unit(self.table, column)

    def stated_unit(self, name: str, column: int) -> StatedUnit | None:
        """Return the unit that the card gives for a name, unless it stands for a column with a unit of its own."""
        stated = next((alias.unit for alias in self.data.columns if alias.name.text == name), None)
        has_own_unit = stated is not None and self.unit(column) not in (None, self.unit(self.columns[name]))
        return None if has_own_unit else stated

    def heading(self, column: int) -> Heading:
        table = self.table
        place = table.place(0, column) if table.location.column_lines else None
        label = column_label(table, column)
        if column in table.file_order:
            label = with_unit(label, self.pivoted_unit)
        return Heading(table.names[column], table.titles[column], label, place)

    def rows(self) -> Rows:
        """Return all the rows. Those of a table that is to be split get their blanks when it is."""
        table = self.table
        columns = self.columns.items()
        numeric = set(table.numeric) - {self.by_column, *self.blanks.columns}
        rows = Rows(
            count=table.rows,
            columns={name: TableColumn(table, column) for name, column in columns},
            numeric=tuple(name for name, column in columns if column in numeric),
            place=self.data.place,
            headings={name: self.heading(column) for name, column in columns},
            lacking={
                name: table.structural_gaps[column] for name, column in columns if column in table.structural_gaps
            },
            named_at={alias.name.text: alias.name.place for alias in self.data.columns},
            losses={name: _TableLosses(table, column) for name, column in columns},
            marks={name: TableMarks(table, column) for name, column in columns},
            file_order={name: table.file_order[column] for name, column in columns if column in table.file_order},
            thermogram=table.thermogram,
            stated_units={alias.name.text: alias.unit for alias in self.data.columns if alias.unit},
        )
        rows = rows.with_origins(table.source, table.row_lines)
        if self.data.splits:
            return rows
        return self.with_blanks(rows, np.arange(table.rows), self.columns)

    def with_blanks(self, rows: Rows, index: Array, signals: Mapping[str, int]) -> Rows:
        """Give each signal its blank, which is subtracted if it comes to be observed. `index` places the rows."""
        if not self.data.blanks:
            return rows
        return replace(rows, blanks={name: self._blank_under(column, index) for name, column in signals.items()})

    def _blank_under(self, column: int, index: Array) -> LazyColumn:
        if column not in self.blanks.columns:
            return _TableBlank(self.blanks, self.course, column, index)
        cause = f"{quoted(self.table.names[column])} is fitted, so it cannot be a BLANK too"
        error = with_advice_on_keywords(InputError(self.data.place, cause), self.data)
        return UnreadableColumn(error.place, error.cause)


def open_file_table(data: FileData, files: Files, wanted: set[str], notes: list[Message]) -> FileTable:
    """Read the table of a card. `wanted` are the names that the cards use, and messages are added to `notes`."""
    try:
        return _open(data, files, wanted, notes)
    except InputError as error:
        raise with_advice_on_keywords(error, data) from None


def _open(data: FileData, files: Files, wanted: set[str], notes: list[Message]) -> FileTable:
    table = _choose_table(files.tables(data), data, wanted)
    refuse_columns_as_keywords(data, table, wanted)
    conditions = [(condition.column.text, condition.text.text) for condition in data.where]
    table, others = select_signals(table, conditions, data.place)
    data = data._replace(where=tuple(each for each in data.where if (each.column.text, each.text.text) in others))
    if any(map(_asks_for_row_numbers, data.columns)):
        table = with_row_numbers(table)
    pivoted_unit = None
    if data.pivot_alias and data.pivot_alias.unit:
        pivoted_unit = data.pivot_alias.unit.unit
    elif data.pivot and table.has(data.pivot.values.text):
        pivoted_unit = column_unit(table, table.column(*data.pivot.values))
    wells = None
    if data.map:
        wells = files.well_map(data.map, data.decimal).reconcile_with(table)
    table = _reshape(table, data, wells)
    columns = _name_columns(table, data, wanted)

    by_column = None
    groups = {}
    if data.by:
        by_column = columns.get(data.by.text)
        if by_column is None:
            by_column = table.column(data.by.text, data.by.place)
        groups = table.groups(by_column)
    blanks = Blanks(table, [word.text for word in data.blanks], groups, data.place)

    time_column = columns.get("t")
    default_course = TimeCourse(table)
    has_default_time = time_column == default_course.time
    not_signals = [] if by_column is None else [by_column]  # a blank counts as one, since it may have its own times
    named_time = None if has_default_time else time_column
    course = default_course  # which has weighed the columns already
    if named_time is not None or not_signals:
        course = TimeCourse(table, named_time, not_signals)

    notes += table.messages
    if wells:
        notes += wells.messages
    card_names_time = any(alias.name.text == "t" for alias in data.columns)
    if has_default_time and not card_names_time:
        notes += default_course.time_messages()

    file = FileTable(data, table, wanted, columns, by_column, groups, blanks, course, wells, pivoted_unit)
    _record_input(file, files)
    return file


def _choose_table(tables: list[Table], data: FileData, wanted: set[str]) -> Table:
    """Choose among the tables of a file: by number, or as the one that has the columns that are wanted."""
    names = wanted.union(word.text for word in header_words(data))
    if any(table.turned for table in tables):  # WHERE serves in both directions, so it speaks for neither
        names.difference_update(condition.column.text for condition in data.where)
    try:
        return choose_one_table(tables, data.table_number, names)
    except InputError as error:
        if error.place.line:
            raise
        raise InputError(data.place, str(error)) from None  # a fault of the whole file is shown on the card


def _reshape(table: Table, data: FileData, wells: PlateMap | None) -> Table:
    """Apply MAP, WHERE and PIVOT, and add the column `part` where BY or WHERE asks for it."""
    is_by_part = data.by is not None and data.by.text == PART
    is_chosen_by_part = any(condition.column.text == PART for condition in data.where)
    if (is_by_part and not data.pivot) or is_chosen_by_part:
        table = _with_part_column(table, data)
    if wells:
        table = _join_map(table, data, wells)
    if data.where:
        table = _select_rows(table, data)
    if data.pivot:
        names_column, values_column = (table.column(word.text, word.place) for word in data.pivot)
        table = pivot_to_wide(table, names_column, values_column, data.place)
    if is_by_part:
        table = _with_part_column(table, data)
    return table


def _with_part_column(table: Table, data: FileData) -> Table:
    """Add a column that numbers the traces, which are told apart where the time starts again."""
    given = _given_names(table, data)
    if PART in given.values():
        return table
    time_column = next((column for column, name in given.items() if name == "t"), None)
    return with_part_column(table, time_column)


def _join_map(table: Table, data: FileData, wells: PlateMap) -> Table:
    """Add the columns of the map to a table whose rows name their wells. With SERIES it gives constants instead."""
    if data.series and not data.by:
        return table
    key_column = wells.key_column(table)
    if key_column is None and not data.splits:
        raise InputError(data.place, "MAP needs SERIES, or a column of the table that names the wells")
    if key_column is None or data.series:
        return table
    return wells.join_to(table, key_column)


def _select_rows(table: Table, data: FileData) -> Table:
    """Keep the rows that meet every WHERE. The columns that choose them are no signals."""
    is_kept = np.ones(table.rows, bool)
    choosing_columns = set()
    for name, text in data.where:
        column = table.column(name.text, name.place)
        is_kept = mask_rows_with(table, column, text.text, is_kept, text.place)
        choosing_columns.add(column)
    numeric = [column for column in table.numeric if column not in choosing_columns]
    return replace(table.take(np.flatnonzero(is_kept)), numeric=numeric)


def _asks_for_row_numbers(alias: ColumnAlias) -> bool:
    return alias.header.text == ROW_NUMBER and alias.name is not alias.header


def _overrules_header(table: Table, data: FileData) -> bool:
    """Tell whether a card lists names of its own for a table whose header may be a mere comment or setting."""
    are_own_names = all(name is header and not table.has(name.text) for name, header, _ in data.columns)
    return not table.header.is_sure and len(data.columns) > 1 and are_own_names


def _gives_only_a_unit(alias: ColumnAlias, table: Table, data: FileData) -> bool:
    """Tell whether a name with a unit stands for columns that are found otherwise: the time, a SERIES or a PIVOT."""
    if not alias.unit or table.has(alias.name.text):
        return False
    is_time = alias.name is alias.header and alias.name.text == "t" and TimeCourse(table).time_is_certain
    return is_time or data.is_series_unit(alias) or alias is data.pivot_alias


def _given_names(table: Table, data: FileData) -> dict[int, str]:
    """Return the names that the card gives, by column. With no header, a lone name goes by its position."""
    names = {}
    if table.has_header and not _overrules_header(table, data):
        for alias in data.columns:
            name, header, _ = alias
            if name.text != SKIPPED_COLUMN and not _gives_only_a_unit(alias, table, data):
                if name is header and not table.has(name.text):
                    advice = "; to name the columns by their position, write HEADER NONE"
                    raise InputError(header.place, table.describe_missing_column(name.text) + advice)
                names[table.column(header.text, header.place)] = name.text
        return names

    present = [column for column, name in enumerate(table.names) if name]
    if len(data.columns) > len(present):
        cause = f"{table.source} has {counted(len(present), 'column')}, but {len(data.columns)} are named"
        raise InputError(data.place, cause)
    in_order = sorted(data.columns, key=_asks_for_row_numbers)  # the column of those is the last
    for position, (name, header, _) in zip(present, in_order, strict=False):
        column = position if name is header else table.column(header.text, header.place)
        names[column] = name.text
    return names


def _name_columns(table: Table, data: FileData, wanted: set[str]) -> dict[str, int]:
    """Name each column as the card does, or by the spelling that the other cards use, or else as its header does."""
    names = _given_names(table, data)
    headers = set(table.names)
    still_wanted = wanted - set(names.values())
    for name in sorted(still_wanted, key=lambda each: (each not in headers, each)):  # exact spellings first
        found = table.find(name, any_case=False)
        if found is not None:
            names.setdefault(found, name)
    course = TimeCourse(table)
    lacks_time = "t" in wanted and "t" not in names.values()
    if lacks_time and course.time_is_certain and course.time is not None:
        require_trusted_time(course, KEYWORDS)
        names.setdefault(course.time, "t")

    taken = set(names.values())
    columns = {}
    for column, header in enumerate(table.names):
        if column not in names and header in taken:
            continue
        name = names.get(column, header)
        if name and name != SKIPPED_COLUMN:
            columns[name] = column
    return columns


def _record_input(file: FileTable, files: Files) -> None:
    """Note for the result how the table has been understood: its time, and its signal if there is just one."""
    table = file.table
    time_column = file.columns.get("t")
    used = [column for name, column in file.columns.items() if name in file.wanted and column in table.numeric]
    signals = [table.names[column] for column in used if column != time_column]
    is_one_trace = len(signals) == 1 and time_column is not None and not file.data.series
    record = table.input_record(time_column, signals[0] if is_one_trace else None)
    if record not in files.inputs:
        files.inputs.append(record)
