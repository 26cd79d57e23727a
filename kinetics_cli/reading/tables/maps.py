"""What was put in each well: from a table keyed by well, or from grids laid out as the plate."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.results import Message
from kinetics_cli.core.wells import ROW_LETTERS, well_in
from kinetics_cli.reading.tables.cells import QUANTITY, TEXT, VALUE, column_numbers, is_present, kind_of, units_of
from kinetics_cli.reading.tables.clocks import CellError
from kinetics_cli.reading.tables.files import read_grids
from kinetics_cli.reading.tables.grid import Grid, cell_at, filled
from kinetics_cli.reading.tables.headings import aliases, without_unit
from kinetics_cli.reading.tables.plates import lettered_grids
from kinetics_cli.reading.tables.quantities import common_unit
from kinetics_cli.reading.tables.table import Table, TableOptions

_NAMELESS = re.compile(r"|<>|\W+|rows?|wells?|plate|(?:sheet|tabelle|feuil) ?\d*", re.IGNORECASE)

Value = float | str
Cells = dict[str, tuple[str, Place]]  # by key


def _key(label: str) -> str:
    return well_in(label) or label


class WellMap(NamedTuple):
    source: str
    values: Mapping[str, Mapping[str, Value]]  # by name, and then by well
    messages: Sequence[Message]

    def of(self, *labels: str) -> dict[str, Value]:
        """For the first of these labels that the map knows."""
        for key in map(_key, labels):
            if found := {name: own[key] for name, own in self.values.items() if key in own}:
                return found
        return {}

    def name_for(self, spelling: str) -> str | None:
        return next((name for name in self.values if spelling in aliases(name)), None)

    def knows_none(self, labels: Sequence[str], table: Table) -> InputError:
        keys = dict.fromkeys(key for own in self.values.values() for key in own)
        ours, theirs = listed(map(quoted, keys)), listed(map(quoted, labels))
        cause = f"this map has {ours}, and none is among those of {table.source}: {theirs}"
        if all(key in ROW_LETTERS for key in keys):
            cause += "; laid out as the plate, it needs the numbers 1, 2, 3 ... above its columns"
        return InputError(Place(self.source, 1), cause)

    def key_column(self, table: Table) -> int | None:
        """Of a long table: the column of words in which the map knows most."""
        words = [column for column, name in enumerate(table.names) if name and column not in table.numeric]
        known = {column: sum(bool(self.of(label)) for label in set(table.labels(column))) for column in words}
        return max(known, key=known.__getitem__) if any(known.values()) else None

    def joined_to(self, table: Table, key: int) -> Table:
        """With a column for each name of the map that the table has not, which serves only where it is named."""
        rows = [self.of(label) for label in table.labels(key)]
        names, cells, held = [name for name in self.values if name not in table.names], [], dict(table.held)
        for column, name in enumerate(names, len(table.names)):
            values = [row.get(name, "") for row in rows]
            cells.append(list(map(str, values)))
            if any(isinstance(each, float) for each in self.values[name].values()):
                held[column] = np.array([each if isinstance(each, float) else math.nan for each in values])
        return replace(
            table,
            names=[*table.names, *names],
            titles=[*table.titles, *names],
            captions=[*table.captions, *names],
            cells=[*table.cells, *cells],
            held=held,
        )


def _laid_out(grid: Grid, sheet: str) -> Iterator[tuple[str, Cells]]:
    """A grid is named by its corner, its title, its sheet or its file: the first that says anything."""
    for frame in lettered_grids(grid):
        top = frame.span.start
        above = next((cells for row in grid.rows[max(0, top - 2) : top][::-1] if (cells := filled(row))), [])
        stem = os.path.splitext(os.path.basename(grid.source))[0]
        names = [frame.corner, above[0] if len(above) == 1 else "", sheet]
        name = next((each for each in names if not _NAMELESS.fullmatch(each)), stem)
        yield name, {well: (cell, grid.place(top)) for well, cell in frame.wells.items()}


def _keyed(grid: Grid) -> Iterator[tuple[str, Cells]]:
    """The keys are the column of wells, or else the first column."""
    present = [index for index, kinds in enumerate(grid.kinds) if kinds]
    top = next((index for index in present if len(filled(grid.rows[index])) > 1), None)
    if top is None:
        return
    header, body = grid.rows[top], [index for index in present if index > top]
    columns = [column for column in range(len(header)) if any(cell_at(grid.rows[index], column) for index in body)]
    if not columns:
        return
    key = max(
        columns,
        key=lambda column: 2 * sum(bool(well_in(cell_at(grid.rows[each], column))) for each in body) > len(body),
    )
    if well_in(header[key]):
        raise InputError(grid.place(top), "a map needs a header that names its columns, such as well,S")
    rows: dict[str, int] = {}
    for index in body:
        if (label := _key(cell_at(grid.rows[index], key))) and rows.setdefault(label, index) != index:
            raise InputError(
                grid.place(index), f"{quoted(label)} is already in this map, on line {grid.lines[rows[label]]}"
            )
    for column in (each for each in columns if each != key and header[each]):
        yield header[column], {label: (cell_at(grid.rows[at], column), grid.place(at)) for label, at in rows.items()}


def _values(name: str, cells: Cells, decimal: str) -> dict[str, Value]:
    """Words such as 'blank' may stand among the numbers."""
    kinds = {key: kind_of(cell) for key, (cell, _) in cells.items() if is_present(cell)}
    numeric = [key for key, kind in kinds.items() if kind in (VALUE, QUANTITY)]
    try:
        numbers = dict(zip(numeric, column_numbers([cells[key][0] for key in numeric], decimal), strict=True))
    except CellError as error:
        raise InputError(cells[numeric[error.row]][1], f"in {quoted(name)}, {error.cause}") from None
    return {key: cells[key][0] if kind == TEXT else numbers[key] for key, kind in kinds.items()}


def read_map(path: str, options: TableOptions) -> WellMap:
    """Names go without their units. Every sheet that is laid out as the plate is read, or else the first."""
    grids = list(read_grids(path, TableOptions(decimal=options.decimal, encoding=options.encoding)))
    found = [each for sheet, grid in grids for each in _laid_out(grid, sheet)]
    found = found or next(filter(None, (list(_keyed(grid)) for _, grid in grids)), [])
    values, messages = dict[str, dict[str, Value]](), []
    for heading, cells in found:
        own = _values(name := without_unit(heading), cells, options.decimal)
        if name in values and cells and own != values[name]:  # a workbook may hold one grid twice
            place = next(iter(cells.values()))[1]
            raise InputError(place, f"two parts of this map are called {quoted(name)}; name each in its corner")
        if own:
            values[name] = own
        with_units = units_of([cell for cell, _ in cells.values() if kind_of(cell) == QUANTITY])
        if len({each.unit for each in with_units}) > 1:
            messages.append(
                Message("units_converted", f"all of {quoted(name)} in the map is read in {common_unit(with_units)}")
            )
    source = grids[0][1].source if grids else path
    if not values:
        raise InputError(
            Place(source, 1), "this is no map: it needs a column of wells, or letters and numbers as on the plate"
        )
    return WellMap(source, values, messages)
