"""The tasks of `kinetics kore` and `kinetics fit`: a run for each signal column and each group of a table."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import OutOfTimeError, time_limit
from kinetics_cli.core.details import SetAside
from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Head, left_out, unused_columns
from kinetics_cli.jobs.stream import Entry
from kinetics_cli.programs import Task
from kinetics_cli.reading.cards import source_name
from kinetics_cli.reading.control import InvalidRun, KoreRun, OverdueRun, TableOrigin
from kinetics_cli.reading.table_layout import aliases
from kinetics_cli.reading.tables import Table, TableOptions, read_table

_BOOKKEEPING = re.compile(r"T°|Temp(\.|erature|\b)|Cycle Nr", re.IGNORECASE)


class Selection(NamedTuple):
    """The options that choose from a table."""

    signals: Sequence[str] = ()
    by: str | None = None
    ranges: Sequence[tuple[str, float, float]] = ()
    where: Sequence[tuple[str, str]] = ()
    reading: TableOptions = TableOptions()
    seconds: float | None = None  # the time limit, which holds for reading a table as for each run


class _Series(NamedTuple):
    head: Head
    columns: dict[str, Array]
    origin: TableOrigin


class _Chosen:
    def __init__(self, table: Table, selection: Selection) -> None:
        self.table = table
        self.selection, self.by = selection, table.column(selection.by, Place("--by")) if selection.by else None
        self.used = set() if self.by is None else {self.by}
        self.wanted, self.kept = np.ones((2, table.rows), bool)
        for name, label in selection.where:
            self.used.add(column := table.column(name, Place("--where")))
            self.wanted &= np.array(table.labels(column)) == label
            if not self.wanted.any():
                raise InputError(Place("--where"), f"no row of {table.source} has {quoted(name)} = {quoted(label)}")
        within: dict[int, Array] = {}
        for name, low, high in selection.ranges:
            values = table.numbers(column := table.column(name, Place("--range")))
            within[column] = within.get(column, False) | ((values >= low) & (values <= high))
        for column, inside in within.items():
            self.kept &= inside
            if not (self.kept & self.wanted).any():
                extent = f"{np.fmin.reduce(table.numbers(column)):g} to {np.fmax.reduce(table.numbers(column)):g}"
                raise InputError(
                    Place("--range"),
                    f"this range keeps no row of {table.source}: {table.names[column]} runs from {extent}",
                )
        self.used.update(within)

    def signals(self, asked: Sequence[str], inputs: Sequence[int]) -> list[int]:
        self.used.update(inputs)
        spare = [
            column
            for column in self.table.numeric
            if column not in self.used and not _is_bookkeeping(self.table, column)
        ]
        found = [
            column
            for name in asked
            for column in (spare if name == "*" else [self.table.column(name, Place("--signal"))])
        ]
        if not found:
            raise InputError(Place(self.table.source, 1), "this table has no column of numbers left to fit")
        self.used.update(found)
        return list(dict.fromkeys(found))

    def series(
        self, kind: str, numbers: Iterator[int], signals: Mapping[int, Mapping[str, int]]
    ) -> Iterator[_Series | InvalidRun]:
        """`signals` gives, for each signal, the columns of its run by name."""
        table, notes = self.table, list(self.table.messages)
        notes += unused_columns([table.names[column] for column in table.numeric if column not in self.used])
        groups = {"": np.arange(table.rows)} if self.by is None else table.groups(self.by)
        for label, rows in groups.items():
            if not len(rows := rows[self.wanted[rows]]):
                continue
            inside, outside = rows[self.kept[rows]], rows[~self.kept[rows]]
            for signal, columns in signals.items():
                name = table.titles[signal]
                titles = [label] if label and len(signals) == 1 else [name, label] if label else [name]
                head = Head(next(numbers), table.source, table.lines[min(rows[0], len(table.lines) - 1)], kind, titles)
                try:
                    values = {key: table.numbers(column) for key, column in columns.items()}
                except InputError as error:
                    yield InvalidRun(head, error)
                    continue
                whole = inside[np.isfinite([column[inside] for column in values.values()]).all(axis=0)]
                messages = [*notes, *left_out(len(outside), len(inside) - len(whole))]
                others = {key: column[outside] for key, column in values.items()}
                origin = TableOrigin(
                    SetAside(None, others, table.numbers(signal)[outside]),
                    name,
                    label,
                    messages,
                    table.row_lines[whole],
                )
                yield _Series(head, {key: column[whole] for key, column in values.items()}, origin)


def _tasks(
    kind: str,
    paths: Sequence[str | Table],
    selection: Selection,
    of_table: Callable[[_Chosen, Iterator[int]], Iterator[Task]],
) -> Iterator[Entry]:
    numbers = count(1)
    for path in paths:
        try:
            with time_limit(selection.seconds):
                chosen = _Chosen(read_table(path, selection.reading) if isinstance(path, str) else path, selection)
            yield from of_table(chosen, numbers)
        except OutOfTimeError:
            yield OverdueRun(
                Head(next(numbers), source_name(path) if isinstance(path, str) else path.source, 1, kind, [])
            )
        except InputError as error:
            yield error


def kore_tasks(paths: Sequence[str], time: str | None, selection: Selection) -> Iterator[Entry]:
    def of_table(chosen: _Chosen, numbers: Iterator[int]) -> Iterator[Task]:
        table = chosen.table
        first = table.column(time, Place("--time")) if time else _time_column(table, chosen.by)
        # A Cary export gives every sample a time column of its own, under one caption.
        clocks = [
            column
            for column in table.numeric
            if column > first and table.has_header and table.captions[column] == table.captions[first] != ""
        ]
        signals = chosen.signals(selection.signals or ["*"], [first, *clocks])
        columns = {
            signal: {"t": max([first, *(each for each in clocks if each < signal)]), "y": signal} for signal in signals
        }
        for series in chosen.series("kore", numbers, columns):
            if isinstance(series, InvalidRun):
                yield series
            else:
                yield KoreRun(series.head, np.column_stack(list(series.columns.values())).ravel(), series.origin)

    return _tasks("kore", paths, selection, of_table)


def _time_column(table: Table, by: int | None) -> int:
    """The first column of numbers, unless it is another that is headed Time."""
    columns = [column for column in table.numeric if column != by and not _is_bookkeeping(table, column)]
    if not columns:
        raise InputError(Place(table.source, 1), "this table has no column of times")
    headed = [
        column for column in columns if {"t", "time", "Time", "TIME"}.intersection(aliases(table.captions[column]))
    ]
    return (headed or columns)[0]


def _is_bookkeeping(table: Table, column: int) -> bool:
    """What plate readers and data frames put beside the signals: the temperature, and the number of the row."""
    if not table.has_header or len(table.numeric) <= 2:
        return False
    if caption := table.captions[column]:
        return bool(_BOOKKEEPING.match(caption))
    following = table.captions[table.numeric[1]].lower()
    return column == table.numeric[0] and bool({"t", "time"}.intersection(aliases(following)))


def fit_tasks(
    formula: str, path: str | Table, starts: Sequence[tuple[str, float]], search: bool, selection: Selection
) -> Iterator[Entry]:
    from kinetics_cli.formulas.tree import spellings_in
    from kinetics_cli.programs.nonlinest.table_fit import TableFit, parameter_names, read_formula

    def of_table(chosen: _Chosen, numbers: Iterator[int]) -> Iterator[Task]:
        table, names = chosen.table, spellings_in(definition.node)
        # Of a formula on the left, the first column is the signal.
        observed, *others = spellings_in(side.formula.node) if side and table.find(left.text) is None else [left.text]
        found = {name: table.find(name, any_case=False) for name in names if name != observed}
        found |= {name: table.column(name, left.place) for name in others if name != "pi"}
        inputs = {name: column for name, column in found.items() if column is not None}
        asked = selection.signals
        if not inputs and (abscissas := [name for name in ("x", "t") if name in names]):
            # With no header, x or t is the first column and the left side the second. With one, t finds Time.
            column = table.find("time" if abscissas[0] == "t" else "x") if table.has_header else table.numeric[0]
            inputs = {} if column is None or len(abscissas) > 1 else {abscissas[0]: column}
            asked = asked or (["*"] if not table.has_header and len(table.numeric) == 2 else [])
        parameters = parameter_names(definition, [*inputs, observed], [name for name, _ in starts])
        if not inputs and len(parameters) > 1:
            cause = (
                f"none of {listed(map(quoted, parameters))} is a column of {table.source}, "
                f"which has {listed(quoted(name) for name in table.names if name)}"
            )
            raise InputError(definition.place, cause)
        signals = chosen.signals(asked or [table.names[table.column(observed, left.place)]], list(inputs.values()))
        inputs = dict(sorted(inputs.items(), key=lambda each: each[1]))
        for series in chosen.series("nonlinest", numbers, {signal: inputs | {observed: signal} for signal in signals}):
            yield (
                series
                if isinstance(series, InvalidRun)
                else TableFit(series.head, formula, tuple(starts), search, *series[1:])
            )

    left, definition, side = read_formula(formula)
    yield from _tasks("nonlinest", [path], selection, of_table)
