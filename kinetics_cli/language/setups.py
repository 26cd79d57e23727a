"""From the scopes of a draft to the setup of each experiment: all its cards, and its rows of data."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kinetics_cli.core.data_messages import time_restarts
from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Word, counted, listed, quoted, suggestion, twice
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.core.series import restarts, steps_of
from kinetics_cli.formulas.symbols import Kind
from kinetics_cli.formulas.tree import Definition, spellings_in, symbols_in
from kinetics_cli.language.data_cards import SKIPPED, FileData, GivenColumn, InlineData, Window
from kinetics_cli.language.draft import Draft, Scope, of_kind
from kinetics_cli.language.files import Files
from kinetics_cli.language.histories import check_inputs, with_cell, with_inputs
from kinetics_cli.language.left_sides import LeftSide, with_left_side
from kinetics_cli.language.responses import with_response
from kinetics_cli.language.setup import Setup
from kinetics_cli.study.rows import Rows, stacked


def _inline_rows(data: InlineData) -> Rows:
    if not data.values:
        raise InputError(data.place, "no rows follow this DATA card")
    values = np.array(data.values).reshape(-1, len(data.columns)).T.copy()
    return Rows.of(
        {name.text: column for name, column in zip(data.columns, values, strict=True) if name.text != SKIPPED},
        data.place,
    ).read_from(data.place.source, data.lines)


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
        from kinetics_cli.language.file_data import FileRows  # a deck with no file starts sooner without the reader

        file = FileRows(data, files, wanted, notes)
        rows = file.rows()
        if file.splits:
            if len(cards) > 1:
                raise InputError(data.place, "a table with BY or SERIES needs an EXPERIMENT to itself")
            return file.experiments(Setup(own.name, data.place, common, own, _with_given_columns(rows, common, own)))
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


def _restarts(rows: Rows, wanted: set[str]) -> Iterator[Message]:
    """Unless another column that the cards use tells the traces apart."""
    if "t" not in wanted or "t" not in rows.columns or not rows.origins or not len(jumps := restarts(rows["t"][0])):
        return
    used = [name for name in rows.numeric if name != "t" and name in wanted] or list(rows.numeric)
    for name in used:
        parts = np.split(rows[name][0], jumps)
        if not any(steps_of(part).any() for part in parts) and steps_of(rows[name][0]).any():
            return
    own = {int(row) for name in used for row in restarts(np.where(np.isnan(rows[name][0]), np.nan, rows["t"][0]))}
    if own:
        yield time_restarts([rows.place_of(row).line for row in sorted(own)], "BY or EXPERIMENT tells them apart")


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, Word):
        yield value.text
    elif isinstance(value, Definition):
        yield from spellings_in(value.node)
        yield from (symbol.name for symbol in symbols_in(value.node) if symbol.kind is Kind.FIRST)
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
        setup = with_response(_windowed(with_cell(with_inputs(setup._replace(name=name)))), files, notes)
        check_inputs(setup)
        for side in left_sides:
            rows = (
                setup.rows
                if side.name.text in setup.rows.columns
                else setup.rows.less_blanks(spellings_in(side.formula.node)[:1])
            )
            setup = setup._replace(rows=with_left_side(rows, side, setup.table("LET")))
        found[name] = setup
        notes.extend(_restarts(setup.rows, wanted))
    return list(found.values()), notes
