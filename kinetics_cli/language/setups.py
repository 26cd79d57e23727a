"""From the scopes of a draft to the setup of each experiment: all its cards, and its rows of data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Place, Word, counted, listed, quoted, suggestion, twice
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.tree import Definition, constant, spellings_in
from kinetics_cli.language.data_cards import SKIPPED, FileData, GivenColumn, InlineData, Series, Window
from kinetics_cli.language.draft import Draft, Scope, of_kind
from kinetics_cli.language.files import Files, table_names, table_rows
from kinetics_cli.language.left_sides import LeftSide, with_left_side
from kinetics_cli.study.rows import Rows, stacked

if TYPE_CHECKING:
    from kinetics_cli.reading.tables import Table

_Statement = TypeVar("_Statement")


class Setup(NamedTuple):
    name: str
    place: Place
    common: Scope
    own: Scope  # empty if no EXPERIMENT card speaks for it
    rows: Rows
    left_out: Rows | None = None  # by RANGE and OMIT

    def table(self, name: str) -> Mapping[str, Definition]:
        own = self.own.table(name)
        return {**self.common.table(name), **own} if own else self.common.table(name)

    def statements(self, kind: type[_Statement]) -> list[_Statement]:
        """The common ones, then its own."""
        return of_kind([*self.common.statements, *self.own.statements], kind)

    def knows(self, name: str) -> bool:
        """As a column or by a definition."""
        return name in self.rows.columns or name in self.own.table("LET") or name in self.common.table("LET")

    def part(self, label: str) -> "Setup":
        return self._replace(name=f"{self.name}/{label}" if self.name else label)


def _inline_rows(data: InlineData) -> Rows:
    if not data.values:
        raise InputError(data.place, "no rows follow this DATA card")
    values = np.array(data.values).reshape(-1, len(data.columns)).T.copy()
    return Rows.of(
        {name.text: column for name, column in zip(data.columns, values, strict=True) if name.text != SKIPPED},
        data.place,
    ).read_from(data.place.source, data.lines)


def _file_rows(data: FileData, table: "Table", wanted: set[str]) -> tuple[Rows, dict[str, int]]:
    if table.has_header:
        given = {
            table.column(header.text, header.place): name.text for name, header in data.columns if name.text != SKIPPED
        }
    else:
        present = [column for column, name in enumerate(table.names) if name]
        if len(data.columns) > len(present):
            raise InputError(
                data.place, f"{table.source} has {counted(len(present), 'column')}, but {len(data.columns)} are named"
            )
        given = {
            column if name is header else table.column(header.text, header.place): name.text
            for column, (name, header) in zip(present, data.columns, strict=False)
        }
    names = table_names(table, given, wanted)
    return table_rows(table, names, data.place), names


def _with_given_columns(rows: Rows, common: Scope, own: Scope) -> Rows:
    """COLUMN cards with one name in one scope run on, so that a long column can take several."""
    cards: dict[str, list[GivenColumn]] = {}
    for scope in (common, own):
        given = of_kind(scope.statements, GivenColumn)
        cards |= {card.name.text: [each for each in given if each.name.text == card.name.text] for card in given}
    for name, given in cards.items():
        values = np.array([[value for each in given for value in each.values]])
        if name in rows.columns:
            raise twice(given[0].name, rows.place)
        if rows.columns and values.size != rows.count:
            cause = f"this column has {counted(values.size, 'value')}, but the data have {counted(rows.count, 'row')}"
            raise InputError(given[0].name.place, cause)
        rows = rows.with_column(name, values)
    return rows


def _by_series(base: Setup, series: Series, named: set[str]) -> Iterator[Setup]:
    """One for each column of numbers that is not `named`."""
    signal, constants, place = series
    signals = [name for name in base.rows.numeric if name == signal.text or name not in named]
    if len(signals) == len(base.rows.numeric) > 1:
        example = quoted(signals[0]).replace("'", '"')
        raise InputError(place, f"name the column that the signals share, as in t={example}")
    for name, values in constants.items():
        if len(values) != len(signals) or np.isnan(values).any():
            cause = (
                f"SERIES gives {counted(int(np.isfinite(values).sum()), 'value')} of {quoted(name)}, "
                f"but there are {counted(len(signals), 'signal column')}: {listed(signals)}"
            )
            raise InputError(place, cause)
    shared = {name: read for name, read in base.rows.columns.items() if name not in signals}
    numeric = (*(name for name in base.rows.numeric if name in shared), signal.text)
    for index, column in enumerate(signals):
        columns = shared | {signal.text: base.rows.columns[column]}
        rows = Rows(base.rows.count, columns, numeric, place, headings=base.rows.headings, origins=base.rows.origins)
        own = {name: Definition(constant(values[index]), place) for name, values in constants.items()}
        tables = {**base.own.tables, "LET": {**base.own.table("LET"), **own}}
        yield base.part(column)._replace(own=base.own._replace(tables=tables), rows=rows)


def _split(base: Setup, data: FileData, table: "Table", names: Mapping[str, int], wanted: set[str]) -> list[Setup]:
    found = [base]
    if data.by:
        by = names[data.by.text] if data.by.text in names else table.column(data.by.text, data.by.place)
        rows = replace(base.rows, numeric=tuple(name for name in base.rows.numeric if names.get(name) != by))
        found = [base.part(label)._replace(rows=rows.take(index)) for label, index in table.groups(by).items()]
    if data.series:
        named = wanted | {name.text for name, _ in data.columns}
        found = [each for group in found for each in _by_series(group, data.series, named)]
    return found


def _data_of(scope: Scope) -> list[InlineData | FileData]:
    return [each for each in scope.statements if isinstance(each, InlineData | FileData)]


def _expanded(common: Scope, own: Scope, files: Files, wanted: set[str], notes: list[Message]) -> list[Setup]:
    """Before RANGE and OMIT."""
    check_time()
    cards, parts = _data_of(own) or _data_of(common), []
    for data in cards:
        if isinstance(data, InlineData):
            parts.append(_inline_rows(data))
            continue
        table = files.table(data.path, data.sheet, data.transpose, data.decimal)
        notes += table.messages
        rows, names = _file_rows(data, table, wanted)
        if data.by or data.series:
            if len(cards) > 1:
                raise InputError(data.place, "a table with BY or SERIES needs an EXPERIMENT to itself")
            base = Setup(own.name, data.place, common, own, _with_given_columns(rows, common, own))
            return _split(base, data, table, names, wanted)
        parts.append(rows)
    rows = stacked(parts) if len(parts) > 1 else parts[0] if parts else Rows(0, {}, (), own.place)
    return [Setup(own.name, own.place, common, own, _with_given_columns(rows, common, own))]


def _by_scope(draft: Draft, expand: Callable[[Scope], list[Setup]]) -> Iterator[Setup]:
    """Where a common table is split, an EXPERIMENT card that is named as one of its groups speaks for that alone."""
    nobody = Scope("", draft.common.place)
    sharing = [scope for scope in draft.experiments if not _data_of(scope)]
    split = any(each.by or each.series for each in of_kind(draft.common.statements, FileData))
    groups = {each.name: each for each in expand(nobody)} if split and sharing else {}
    named = {scope.name: scope for scope in sharing if scope.name in groups}
    for position, (name, group) in enumerate(groups.items() if named else ()):
        yield expand(named[name])[position]._replace(name=name) if name in named else group
    for scope in draft.experiments or [nobody]:
        if not named or _data_of(scope):
            yield from expand(scope)
        elif scope.name not in named:
            hint = suggestion(scope.name, groups) or f"; they are {listed(map(quoted, groups))}"
            cause = f"other EXPERIMENT cards name groups of the table, but {quoted(scope.name)} is none{hint}"
            raise InputError(scope.place, cause)


def _windows(setup: Setup) -> list[Window]:
    """An experiment's own RANGE of a column replaces the common ones."""
    own = of_kind(setup.own.statements, Window)
    ranged = {each.column.text for each in own if each.keep}
    common = of_kind(setup.common.statements, Window)
    return [*(each for each in common if not (each.keep and each.column.text in ranged)), *own]


def _windowed(setup: Setup) -> Setup:
    """Several RANGE cards for one column keep the rows in any of them."""
    if not (windows := _windows(setup)):
        return setup
    rows, within = setup.rows.speaking_for(each.column.text for each in windows), dict[str, Array]()
    kept = np.ones(rows.count, bool)
    for window in windows:
        name = window.column.text
        if name not in rows.columns:
            raise InputError(window.column.place, f"there is no column {quoted(name)}{suggestion(name, rows.columns)}")
        values = rows[name][0]
        inside = (values >= window.low) & (values <= window.high)
        if window.keep:
            within[name] = within.get(name, False) | inside
        else:
            kept &= ~inside
    sound = kept.copy()
    for inside in within.values():
        kept &= inside
    if not kept.any():
        window = next((each for each in windows if each.keep and not within[each.column.text].any()), windows[-1])
        values, of = rows[window.column.text], f" of experiment {quoted(setup.name)}" if setup.name else ""
        extent = f"{window.column.text} runs from {np.fmin.reduce(values[0]):g} to {np.fmax.reduce(values[0]):g}"
        raise InputError(window.place, f"this {'RANGE keeps' if window.keep else 'OMIT leaves'} no row{of}: {extent}")
    in_range = rows.take(np.flatnonzero(sound)).part(np.flatnonzero(kept[sound]))
    return setup._replace(rows=in_range, left_out=rows.take(np.flatnonzero(~kept)))


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, Word):
        yield value.text
    elif isinstance(value, Definition):
        yield from spellings_in(value.node)
    elif isinstance(value, dict):
        yield from (
            name
            for pair in value.items()
            for item in pair
            for name in ([item] if isinstance(item, str) else _words(item))
        )
    elif isinstance(value, list | tuple) and not (value and isinstance(value[0], float)):
        yield from (name for item in value for name in _words(item))


def setups_of(draft: Draft, files: Files, implied: Sequence[str]) -> tuple[list[Setup], list[Message]]:
    """With what the tables' reader has to say. `implied` are the columns that the program looks for by itself."""
    scopes, notes = draft.scopes, list[Message]()
    said = [draft.statements, *([list(scope.tables.values()), scope.statements] for scope in scopes)]
    # What the cards declare is not looked for in a header, unless it stands there as it is.
    wanted = {*implied, *_words(said)} - {*draft.parameters, *(name for name, _ in draft.entries("LET"))}
    found, left_sides = dict[str, Setup](), of_kind(draft.statements, LeftSide)
    for setup in _by_scope(draft, lambda scope: _expanded(draft.common, scope, files, wanted, notes)):
        name = setup.name or "1"
        if name in found:
            raise InputError(setup.place, f"two experiments are called {quoted(name)}")
        setup = _windowed(setup)._replace(name=name)
        for side in left_sides:
            setup = setup._replace(rows=with_left_side(setup.rows, side, setup.table("LET")))
        found[name] = setup
    return list(found.values()), notes
