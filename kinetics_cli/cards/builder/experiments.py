"""Make the experiments of a run, each with its rows of data.

An EXPERIMENT card makes one, and so does a run with no such card. A table with BY or SERIES makes several.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from kinetics_cli.cards.builder.censoring import with_limit_columns, with_settled_columns
from kinetics_cli.cards.builder.inline_tables import inline_rows, split_inline_table, with_given_columns
from kinetics_cli.cards.builder.instrument_response import with_instrument_response
from kinetics_cli.cards.builder.protocol import check_inputs_cover_rows, with_cell_columns, with_measured_inputs
from kinetics_cli.cards.builder.restarts import restart_messages, signal_restart_messages
from kinetics_cli.cards.builder.row_filters import apply_row_filters
from kinetics_cli.cards.builder.scope import Scope, Scopes
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.readers.data import ComputedColumn, RowFilter
from kinetics_cli.cards.readers.data_file import FileData
from kinetics_cli.cards.readers.inline_data import InlineData
from kinetics_cli.cards.readers.left_sides import LeftSide, with_left_side
from kinetics_cli.cards.readers.observations import Observe
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import InputError, Place, listed, quoted, suggestion
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study.columns import FormulaLosses
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.reactors import FlowReactor
from kinetics_cli.study.rows import Rows, concatenate_rows
from kinetics_cli.study.size_limits import check_data_size

if TYPE_CHECKING:
    from kinetics_cli.cards.builder.file_table import FileTable

Loaded = tuple[Experiment, Scope]  # an experiment with all its rows, and the statements that are in scope for it


def _data_cards(statements: Statements) -> list[InlineData | FileData]:
    return [each for each in statements.items if isinstance(each, InlineData | FileData)]


def _new_experiment(scope: Scope, place: Place, rows: Rows) -> Experiment:
    rows = with_given_columns(rows, scope)
    return Experiment(scope.own.name, place, rows, definitions=scope.own.formulas(Let))


class _DataLoader:
    """Reads the DATA cards of a run. `wanted` are the names that the cards use, and messages are added to `notes`."""

    def __init__(self, statements: Statements, files: Files, wanted: set[str], notes: list[Message]) -> None:
        self._statements = statements
        self._common_data = _data_cards(statements)
        self._files = files
        self._wanted = wanted
        self._notes = notes

    def experiments(self) -> Iterator[tuple[Experiment, Scope]]:
        """Yield each experiment with all its rows, and the statements that are in scope for it.

        Where a common table is split, an EXPERIMENT card that is named as one of its groups speaks for that alone.
        """
        common = self._statements
        common_scope = Scope(common, Statements(common.place))
        without_data = {own.name: own for own in common.experiments if not _data_cards(own)}
        groups: dict[str, Experiment] = {}
        if without_data and any(data.splits for data in self._common_data):
            groups = {group.name: group for group in self._load(common_scope)}

        if groups.keys().isdisjoint(without_data):
            scopes = [Scope(common, own) for own in common.experiments] or [common_scope]
            for scope in scopes:
                yield from self._load_with_scope(scope)
            return

        for position, (name, group) in enumerate(groups.items()):
            if name in without_data:
                scope = Scope(common, without_data[name])
                yield self._load(scope)[position]._replace(name=name), scope
            else:
                yield group, common_scope
        for own in common.experiments:
            if own.name not in without_data:
                yield from self._load_with_scope(Scope(common, own))
            elif own.name not in groups:
                hint = suggestion(own.name, groups) or f"; they are {listed(map(quoted, groups))}"
                cause = f"other EXPERIMENT cards name groups of the table, but {quoted(own.name)} is none{hint}"
                raise InputError(own.place, cause)

    def _load_with_scope(self, scope: Scope) -> list[tuple[Experiment, Scope]]:
        return [(experiment, scope) for experiment in self._load(scope)]

    def _open_files(self, cards: Sequence[FileData], scope: Scope) -> Iterator["FileTable"]:
        """Yield the table of each card. A deck with no file asks for none, and starts sooner without their reader."""
        from kinetics_cli.cards.builder.file_clocks import offer_times_if_lacking, with_time_origins
        from kinetics_cli.cards.builder.file_table import open_file_table

        files = [open_file_table(data, self._files, self._wanted, self._notes) for data in cards]
        computes_time = any(card.name.text == "t" for card in scope.of_kind(ComputedColumn))
        if "t" in self._wanted and not computes_time and not scope.of_kind(InlineData):
            offer_times_if_lacking(files)
        yield from with_time_origins(files, scope, self._notes)

    def _load(self, scope: Scope) -> list[Experiment]:
        """Make the experiments of one scope from its own DATA cards, or else from the common ones."""
        check_time()
        data_cards = _data_cards(scope.own) or self._common_data
        for data in data_cards:
            if data.splits and len(data_cards) > 1:
                raise InputError(data.place, "a table with BY or SERIES needs an EXPERIMENT to itself")
        opened = self._open_files([data for data in data_cards if isinstance(data, FileData)], scope)
        tables: list[Rows] = []
        for data in data_cards:
            if isinstance(data, InlineData):
                rows = inline_rows(data)
                if data.splits:
                    return split_inline_table(data, _new_experiment(scope, data.place, rows))
            else:
                from kinetics_cli.cards.builder.file_experiments import split_file_table

                file = next(opened)
                rows = file.rows()
                if data.join:
                    from kinetics_cli.cards.builder.file_joins import join_rows

                    rows = join_rows(tables.pop() if tables else None, rows, data.join)
                if data.splits:
                    whole = _new_experiment(scope, data.place, rows)
                    return split_file_table(file, whole, self._files, self._notes)
            tables.append(rows)

        if not tables:
            rows = Rows.of({}, scope.own.place)
        elif len(tables) == 1:
            rows = tables[0]
        else:
            from kinetics_cli.cards.builder.stated_units import in_units_of_first

            rows = concatenate_rows(in_units_of_first(tables, self._notes))
        return [_new_experiment(scope, scope.own.place, rows)]


def _with_left_side_column(experiment: Experiment, scope: Scope, side: LeftSide) -> Experiment:
    """Add the column that a formula on the left of MODEL makes. The first column in it is corrected for its blank."""
    if side.name.text in experiment.rows.columns:
        return experiment
    names = spellings_in(side.formula.node)
    if not set(names).issubset([*experiment.rows.columns, *scope.definitions(experiment), "pi"]):
        return experiment
    corrected = with_settled_columns(experiment, scope, names).subtract_blanks(names[:1])
    rows = with_left_side(corrected, side, scope.definitions(experiment))
    losses = FormulaLosses(corrected.count, tuple(map(corrected.loss_column, names)))
    return experiment._replace(rows=replace(rows, losses={**rows.losses, side.name.text: losses}))


def _prepare_rows(experiment: Experiment, scope: Scope, files: Files, notes: list[Message]) -> Experiment:
    """Choose the rows, and add the columns and the parts of the protocol that are worked out from the data."""
    # These two come before RANGE and OMIT, since a row that is not fitted has still happened.
    experiment = with_measured_inputs(experiment, scope)
    experiment = with_cell_columns(experiment, scope)
    experiment = apply_row_filters(experiment, scope)
    experiment = with_instrument_response(experiment, scope, files, notes)
    check_inputs_cover_rows(experiment, scope)
    experiment = with_limit_columns(experiment, scope)
    for side in scope.common.of_kind(LeftSide):
        experiment = _with_left_side_column(experiment, scope, side)
    return experiment


def _value_count(rows: Rows) -> int:
    """Return how many values these rows will give at least: a signal and its time in each."""
    return rows.count * min(2, len(rows.columns))


def load_experiments(statements: Statements, wanted: set[str], files: Files, notes: list[Message]) -> list[Loaded]:
    """Make the experiments with all their rows, as the tables have them.

    `wanted` are the names that may stand for columns. Messages about the data are added to `notes`.
    """
    loaded: dict[str, Loaded] = {}
    value_count = 0
    for experiment, scope in _DataLoader(statements, files, wanted, notes).experiments():
        name = experiment.name or "1"
        if name in loaded:
            raise InputError(experiment.place, f"two experiments are called {quoted(name)}")
        loaded[name] = experiment._replace(name=name), scope
        if scope.last(RowFilter) is None:  # so that a run which is too large is refused before all is read
            value_count += _value_count(experiment.rows)
            check_data_size(value_count, experiment.place)
    return list(loaded.values())


def prepare_experiments(
    loaded: Sequence[Loaded], wanted: set[str], implied_columns: Sequence[str], files: Files, notes: list[Message]
) -> tuple[list[Experiment], Scopes]:
    """Choose and complete the rows of each experiment, and return the experiments with the scope of each.

    `implied_columns` are those that the program looks for by itself.
    """
    experiments = []
    scopes: dict[str, Scope] = {}
    value_count = 0
    for whole, scope in loaded:
        if scope.last(ComputedColumn):
            from kinetics_cli.cards.builder.computed_columns import with_computed_columns

            whole = with_computed_columns(whole, scope)
        experiment = _prepare_rows(whole, scope, files, notes)
        experiments.append(experiment)
        scopes[experiment.name] = scope

        value_count += _value_count(experiment.rows)
        check_data_size(value_count, experiment.place)
        if "t" in wanted and not scope.last(FlowReactor):
            observed = {*scope.formulas(Observe), *implied_columns}
            notes.extend(signal_restart_messages(experiment, observed, wanted))
            notes.extend(restart_messages(whole.rows, experiment.protocol.inputs))
    return experiments, scopes
