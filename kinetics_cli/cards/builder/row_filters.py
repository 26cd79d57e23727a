"""Choose the rows of an experiment by its RANGE and OMIT cards."""

import numpy as np

from kinetics_cli.cards.builder.scope import Scope
from kinetics_cli.cards.readers.data import RowFilter
from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Rows


def _filters_in_force(scope: Scope) -> list[RowFilter]:
    """Return the common filters and the experiment's own, whose RANGE of a column replaces the common ones."""
    own = scope.own.of_kind(RowFilter)
    own_ranges = {each.column.text for each in own if each.keeps}
    filters = []
    for common in scope.common.of_kind(RowFilter):
        is_replaced = common.keeps and common.column.text in own_ranges
        if not is_replaced:
            filters.append(common)
    return [*filters, *own]


def _is_inside(rows: Rows, row_filter: RowFilter) -> Array:
    name, place = row_filter.column
    if name not in rows.columns:
        raise InputError(place, f"there is no column {quoted(name)}{suggestion(name, rows.columns)}")
    values = rows[name][0]
    is_inside: Array = (values >= row_filter.low) & (values <= row_filter.high)
    return is_inside


def _no_rows_left(experiment: Experiment, culprit: RowFilter) -> InputError:
    name = culprit.column.text
    values = experiment.rows[name][0]
    effect = "RANGE keeps" if culprit.keeps else "OMIT leaves"
    extent = f"{name} runs from {np.fmin.reduce(values):g} to {np.fmax.reduce(values):g}"
    return InputError(culprit.place, f"this {effect} no row of experiment {quoted(experiment.name)}: {extent}")


def apply_row_filters(experiment: Experiment, scope: Scope) -> Experiment:
    """Set aside the rows that RANGE and OMIT exclude. Several RANGE cards for a column keep the rows in any of them."""
    filters = _filters_in_force(scope)
    if not filters:
        return experiment
    rows = experiment.rows.with_reserved_columns(each.column.text for each in filters)

    is_valid = np.ones(rows.count, bool)  # not omitted
    in_range: dict[str, Array] = {}  # by column
    for row_filter in filters:
        is_inside = _is_inside(rows, row_filter)
        if row_filter.keeps:
            name = row_filter.column.text
            in_range[name] = in_range.get(name, False) | is_inside
        else:
            is_valid &= ~is_inside
    is_kept = is_valid.copy()
    for is_inside in in_range.values():
        is_kept &= is_inside

    if not is_kept.any():
        empty_ranges = [each for each in filters if each.keeps and not in_range[each.column.text].any()]
        raise _no_rows_left(experiment, empty_ranges[0] if empty_ranges else filters[-1])
    # A row outside the range still counts as a neighbour for a slope of the data, and an omitted one does not.
    valid_rows = rows.take(np.flatnonzero(is_valid))
    kept_rows = valid_rows.take_within_series(np.flatnonzero(is_kept[is_valid]))
    return experiment._replace(rows=kept_rows, left_out=rows.take_within_series(np.flatnonzero(~is_kept)))
