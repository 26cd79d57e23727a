"""The standard deviation of each observed value, from the noise of its observable."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.compiling.layout import Layout
from kinetics_cli.compiling.names import Context
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Kind, named
from kinetics_cli.formulas.tree import Definition, symbols_in
from kinetics_cli.study.rows import Rows, no_column

OBSERVED = named("y")


class Deviations(NamedTuple):
    values: Array  # (runs, rows): NaN where one cannot be worked out for a missing value
    estimated: dict[str, Array]  # the rows of each group whose deviation is to be estimated
    given: bool  # for every row, one way or the other


def _slope(rows: Rows, column: str, by: str) -> Array:
    """(runs, rows): of the parabola through each point and its neighbours, whether or not RANGE keeps those."""
    series, places = rows.cut_from or (rows, np.arange(rows.count))
    y, x = series[column], series[by]
    slope, seen = np.full(y.shape, np.nan), np.isfinite(y[0] + x[0])
    if seen.sum() > 1:
        y, x = y[:, seen], x[0, seen]
        curved, straight = np.gradient(y, x, axis=1), np.gradient(y, axis=1) / np.gradient(x)
        slope[:, seen] = np.where(np.isfinite(curved), curved, straight)  # no parabola joins two points at one place
    return slope[:, places]


def _evaluated(layout: Layout, formula: Definition, column: str, index: int, rows: Array) -> Array:
    experiment, observed = layout.experiments[index], layout.column(column)[:, rows]
    slopes = [symbol for symbol in symbols_in(formula.node) if symbol.kind is Kind.SLOPE]
    context = Context("SIGMA", rows=True, parameters=False, late=[OBSERVED, *slopes])
    node = layout.names.resolve(formula.node, context, (index,))
    inputs = {OBSERVED: observed, **layout.inputs([node], rows).data}
    for symbol in set(slopes).intersection(symbols_in(node)):
        if symbol.name not in experiment.rows.columns:
            raise no_column(Word(symbol.name, formula.place), [experiment.rows])
        inputs[symbol] = _slope(experiment.rows, column, symbol.name)[:, rows - layout.first_row[index]]
    deviation = evaluate(node, inputs) + np.zeros(observed.shape)
    complete = layout.complete(rows, [column, *layout.columns_in([node])])
    wrong = complete & ~((deviation > 0) & np.isfinite(deviation))
    if wrong.any():
        run, at = np.argwhere(wrong)[0]
        where = f"row {layout.row_number(rows[at])}"
        if len(layout.experiments) > 1:
            where += f" of experiment {quoted(experiment.name)}"
        cause = f"SIGMA must be positive, but is {deviation[run, at]:g} in {where}"
        raise InputError(formula.place, f"{cause}, where {column} = {observed[run, at]:g}")
    return np.where(complete, deviation, np.nan)


def deviations(layout: Layout, column: str, rows: Array) -> Deviations:
    values, estimated, given = np.ones((len(layout.column(column)), len(rows))), dict[str, Array](), True
    owners = layout.experiment_of[rows]
    for index in dict.fromkeys(owners.tolist()) if len(layout.experiments) > 1 else [0]:
        noise, own = layout.experiments[index].observables[column].noise, owners == index
        if noise is None:
            given = False
        elif noise.formula is None:
            estimated[noise.group] = estimated.get(noise.group, False) | own
        else:
            values[:, own] = _evaluated(layout, noise.formula, column, index, rows[own])
    return Deviations(values, estimated, given)
