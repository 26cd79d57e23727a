"""Split the table of a DATA FILE card into experiments by BY and SERIES, and give each its constants from a MAP."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.cards.builder.file_table import FileTable, TableColumn, TableMarks
from kinetics_cli.cards.builder.inline_tables import sub_experiment
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.readers.data_file import SeriesOption
from kinetics_cli.core.errors import InputError, Place, counted, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import NOTE, Message
from kinetics_cli.formulas.tree import Definition, constant
from kinetics_cli.study.columns import IndexedColumn
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Heading, Rows
from kinetics_cli.tables.clocks import CellError
from kinetics_cli.tables.decimals import detect_notation, parse_column
from kinetics_cli.tables.headings import quantity_in
from kinetics_cli.tables.plate_maps import PlateMap
from kinetics_cli.tables.quantities import common_unit, parse_quantity


class _LabelledExperiment(NamedTuple):
    experiment: Experiment
    labels: tuple[str, ...]  # by which a map may know it: that of its column, and that of its group of rows


def split_file_table(file: FileTable, whole: Experiment, files: Files, notes: list[Message]) -> list[Experiment]:
    """Divide an experiment that has all the rows of a table into one for each group and each signal of a series."""
    groups = file.groups or {"": np.arange(file.table.rows)}
    found = []
    for label, index in groups.items():
        if label in file.blanks.labels:
            continue
        group = whole
        if label:
            group = sub_experiment(whole, label, whole.rows.take(index))
        if file.data.series:
            for experiment, well in _split_series(file, file.data.series, group, index, notes):
                found.append(_LabelledExperiment(experiment, (well, label)))
        else:
            rows = file.with_blanks(group.rows, index, file.columns)
            found.append(_LabelledExperiment(group._replace(rows=rows), (label,)))

    if file.wells:
        return _apply_map(file, file.wells, found, files, notes)
    return [each.experiment for each in found]


def _with_constants(experiment: Experiment, values: Mapping[str, float], place: Place) -> Experiment:
    constants = {name: Definition(constant(value), place) for name, value in values.items()}
    return experiment._replace(definitions={**experiment.definitions, **constants})


def _split_series(
    file: FileTable, series: SeriesOption, group: Experiment, index: Array, notes: list[Message]
) -> Iterator[tuple[Experiment, str]]:
    """Yield an experiment for each signal column, with the label of its well. `index` places the rows in the table."""
    signals = _series_signals(file, series, group.rows)
    constants = _series_constants(file, series, signals, notes)
    shared = _shared_rows(file, series, group.rows, signals)
    for position, name in enumerate(signals):
        rows = _with_signal(shared, series.signal.text, group.rows, name)
        label = name
        column = file.columns.get(name)  # a COLUMN card may have given it instead
        if column is not None:
            rows = _with_table_details(file, rows, series.signal.text, column, index)
            if file.wells:
                label = file.wells.label_of(file.table, column)
        own_constants = {key: values[position] for key, values in constants.items()}
        yield _with_constants(sub_experiment(group, name, rows), own_constants, series.place), label


def _series_signals(file: FileTable, series: SeriesOption, rows: Rows) -> list[str]:
    """Return the columns of numbers that have no other use."""
    in_use = file.wanted | {alias.name.text for alias in file.data.columns}
    signals = [name for name in rows.numeric if name == series.signal.text or name not in in_use]
    if len(signals) == len(rows.numeric) > 1:
        example = quoted(signals[0]).replace("'", '"')
        raise InputError(series.place, f"name the column that the signals share, as in t={example}")

    given_counts = [len(values) for values in series.constants.values() if values is not None]
    if len(signals) in given_counts:  # the card has a value for each, so it means them all
        return signals
    likely_signals = set(file.course.default_signals("t" in file.columns))
    return [name for name in signals if name not in file.columns or file.columns[name] in likely_signals]


def _series_constants(
    file: FileTable, series: SeriesOption, signals: Sequence[str], notes: list[Message]
) -> dict[str, Sequence[float]]:
    """Return the value of each constant for each signal."""
    constants: dict[str, Sequence[float]] = {}
    for name, given in series.constants.items():
        constants[name] = given or _numbers_in_headings(file, signals, series.place, notes)
    for name, values in constants.items():
        if len(values) != len(signals) or np.isnan(values).any():
            given_count = int(np.isfinite(values).sum())
            cause = (
                f"SERIES gives {counted(given_count, 'value')} of {quoted(name)}, "
                f"but there are {counted(len(signals), 'signal column')}: {listed(signals)}"
            )
            raise InputError(series.place, cause)
    return constants


def _numbers_in_headings(file: FileTable, signals: Sequence[str], place: Place, notes: list[Message]) -> list[float]:
    """Read the number in the heading of each signal, such as the 5 of "5 uM", all in one unit."""
    headings = [file.table.titles[file.columns[name]] for name in signals]
    are_bare_numbers = all(re.fullmatch(r"[0-9.,]+", heading) for heading in headings)
    cells = headings
    if not are_bare_numbers:
        cells = ["0" if heading == "0" else quantity_in(heading) for heading in headings]
    with_units = list(filter(None, map(parse_quantity, cells)))
    unit = common_unit(with_units) if with_units else "some unit"
    if "" in cells:
        raise InputError(place, f"the heading {quoted(headings[cells.index('')])} does not hold one number of {unit}")
    if with_units:  # zero needs no unit
        cells = [f"0 {unit}" if cell == "0" else cell for cell in cells]

    # The instrument wrote the readings and a person the headings, so a point in the one says nothing of the other.
    notation = detect_notation([cells], "", file.data.decimal)
    if not notation.mark and file.table.notation.mark != ".":
        notation = file.table.notation
    try:
        values = parse_column(cells, notation)
    except CellError as error:
        raise InputError(place, f"in the headings, {error.cause}") from None
    if len({each.unit for each in with_units}) > 1:
        notes.append(Message("units_converted", f"the numbers in the headings are all read in {unit}", NOTE, place))
    return values


def _shared_rows(file: FileTable, series: SeriesOption, rows: Rows, signals: Sequence[str]) -> Rows:
    """Keep the columns that every experiment of the series has: all but the signals, and the times of each alone."""
    not_shared = set(signals)
    if "t" in file.columns:
        clocks = {name for name, column in file.columns.items() if column in file.course.times}
        not_shared |= clocks - file.wanted - {"t"}
    columns = {name: column for name, column in rows.columns.items() if name not in not_shared}
    return replace(
        rows,
        columns=columns,
        numeric=tuple(name for name in rows.numeric if name in columns),
        place=series.place,
        marks={name: marks for name, marks in rows.marks.items() if name in columns},
        headings={name: heading for name, heading in rows.headings.items() if name in columns},
    )


def _with_signal(shared: Rows, signal: str, source: Rows, name: str) -> Rows:
    """Add the column `name` of `source` to the shared ones, as `signal`."""
    lacking = {signal: source.lacking[name]} if name in source.lacking else {}
    sequence = {signal: source.file_order[name]} if name in source.file_order else {}
    return replace(
        shared,
        columns={**shared.columns, signal: source.columns[name]},
        numeric=(*shared.numeric, signal),
        headings={**shared.headings, signal: Heading(signal, signal, signal)},
        lacking=lacking,
        losses={**shared.losses, signal: source.loss_column(name)},
        marks={**shared.marks, signal: source.mark_column(name)},
        file_order=sequence,
    )


def _with_table_details(file: FileTable, rows: Rows, signal: str, column: int, index: Array) -> Rows:
    """Give a signal of a series what the table has for its column: its own times, its place and its blank."""
    columns = rows.columns
    marks = rows.marks
    if "t" in file.columns:
        own_times = file.course.time_column_of(column)
        columns = {**columns, "t": IndexedColumn(TableColumn(file.table, own_times), index)}
        marks = {**marks, "t": IndexedColumn(TableMarks(file.table, own_times), index)}
    heading = rows.headings[signal]._replace(place=file.heading(column).place)
    rows = replace(rows, columns=columns, marks=marks, headings={**rows.headings, signal: heading})
    return file.with_blanks(rows, index, {signal: column})


def _apply_map(
    file: FileTable, wells: PlateMap, found: Sequence[_LabelledExperiment], files: Files, notes: list[Message]
) -> list[Experiment]:
    """Give each experiment the constants of its well, and drop those for which the map lacks one that is needed."""
    if not any(wells.values_of(*each.labels) for each in found):
        raise wells.no_common_wells_error([each.labels[0] or each.experiment.name for each in found], file.table)
    needed = [name for name in sorted(file.wanted) if wells.name_for(name)]
    contents = {each.experiment.name: wells.values_of(*each.labels) for each in found}

    experiments = []
    for each in found:
        experiment = each.experiment
        numbers = wells.numbers_for(needed, contents[experiment.name])
        if numbers is None:
            continue
        files.mapped[experiment.name] = contents[experiment.name]
        constants = {name: value for name, value in numbers.items() if name not in experiment.rows.columns}
        experiments.append(_with_constants(experiment, constants, file.data.place))
    if not experiments:
        raise InputError(file.data.place, f"the map gives no well a number for each of {listed(map(quoted, needed))}")
    notes += wells.gap_messages(needed, contents)
    return experiments
