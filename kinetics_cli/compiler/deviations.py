"""The standard deviation of each observed value, from the SIGMA of its observable."""

import re
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Among, Context, Names
from kinetics_cli.core.distribution_names import NORMAL, ErrorDistribution
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.parse import NAME_PATTERN
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import FITTED, Symbol, SymbolKind, name_symbol
from kinetics_cli.formulas.tree import Definition, Node, leaf, substitute_symbols, symbols_in, walk
from kinetics_cli.study.rows import Rows, missing_column_error

OBSERVED_VALUE = name_symbol("y")  # how a SIGMA formula refers to the value whose deviation it gives


class StandardDeviations(NamedTuple):
    """The standard deviations of some rows of one column."""

    values: Array  # (runs, rows): 1 where it is left to the fit; NaN where a missing value leaves it unknown
    estimated: dict[str, Array]  # the rows of each group whose deviation is to be estimated


def _derivative_of_data(rows: Rows, column: str, by: str) -> Array:
    """Return (runs, rows): the slope of the parabola through each point and its neighbours, even those out of RANGE."""
    series, places = rows.parent_series or (rows, np.arange(rows.count))
    y = series[column]
    x = series[by]
    derivative = np.full(y.shape, np.nan)
    is_known = np.isfinite(y[0] + x[0])
    if is_known.sum() > 1:
        y = y[:, is_known]
        x = x[0, is_known]
        of_parabola = np.gradient(y, x, axis=1)
        of_chord = np.gradient(y, axis=1) / np.gradient(x)  # no parabola joins two points at one place
        derivative[:, is_known] = np.where(np.isfinite(of_parabola), of_parabola, of_chord)
    return derivative[:, places]


def _slope_symbols(node: Node) -> list[Symbol]:
    return [symbol for symbol in symbols_in(node) if symbol.kind is SymbolKind.SLOPE]


def resolve_sigma(names: Names, formula: Definition, column: str, among: Among) -> Node:
    """Resolve the names in the SIGMA formula of a column. What it takes from the column itself stays as written."""
    spellings = [column, *re.findall(NAME_PATTERN, column)]  # the column may be a formula, such as log(y)
    fitted = {Symbol(SymbolKind.FITTED, name): leaf(FITTED) for name in spellings}
    late = [OBSERVED_VALUE, FITTED, *_slope_symbols(formula.node)]
    context = Context("SIGMA", rows=True, late=late, species_last=True, of_data=True)
    return names.resolve(substitute_symbols(formula.node, fitted), context, among)


def _depends_on_fit(node: Node) -> bool:
    return any(
        symbol.kind in (SymbolKind.PARAMETER, SymbolKind.FITTED, SymbolKind.CONCENTRATION)
        for symbol in symbols_in(node)
    )


def observed_inputs(layout: Layout, node: Node, column: str, rows: Array) -> dict[Symbol, Array]:
    """Return what a SIGMA formula takes from its own column at these rows: the observed values, and their slopes."""
    observed = layout.column(column)[:, rows]
    inputs = {OBSERVED_VALUE: observed}
    for symbol in _slope_symbols(node):
        slopes = np.full(observed.shape, np.nan)
        experiment_of_row = layout.experiment_of[rows]
        for experiment in set(experiment_of_row.tolist()):
            table = layout.experiments[experiment].rows
            if symbol.name not in table.columns:
                place = next(each.place for each in walk([node]) if each.symbol == symbol)
                raise missing_column_error(Word(symbol.name, place or table.place), [table])
            is_own = experiment_of_row == experiment
            own_rows = rows[is_own] - layout.first_row[experiment]
            slopes[:, is_own] = _derivative_of_data(table, column, symbol.name)[:, own_rows]
        inputs[symbol] = slopes
    return inputs


def _evaluate_sigma(layout: Layout, formula: Definition, column: str, experiment: int, rows: Array) -> Array:
    """Return the deviations (runs, rows) that a formula gives in one experiment. They must be positive."""
    node = resolve_sigma(layout.names, formula, column, (experiment,))
    is_complete = layout.complete(rows, [column, *layout.columns_in([node])])
    if _depends_on_fit(node):
        return np.where(is_complete, 1.0, np.nan)
    observed = layout.column(column)[:, rows]
    inputs = {**layout.inputs([node], rows).data, **observed_inputs(layout, node, column, rows)}
    deviation = evaluate(node, inputs) + np.zeros(observed.shape)
    is_wrong = is_complete & ~((deviation > 0) & np.isfinite(deviation))
    if is_wrong.any():
        run, point = np.argwhere(is_wrong)[0]
        where = f"row {layout.row_number(rows[point])}"
        if len(layout.experiments) > 1:
            where += f" of experiment {quoted(layout.experiments[experiment].name)}"
        cause = f"SIGMA must be positive, but is {deviation[run, point]:g} in {where}"
        raise InputError(formula.place, f"{cause}, where {column} = {observed[run, point]:g}")
    return np.where(is_complete, deviation, np.nan)


def is_dimensionless(distribution: ErrorDistribution) -> bool:
    """Return whether residuals under this distribution have no units, even with no SIGMA."""
    if distribution == NORMAL:  # a plain fit does not load the distributions
        return False
    from kinetics_cli.noise.distributions import family_of

    return family_of(distribution).is_dimensionless


def deviations_of(layout: Layout, column: str, rows: Array) -> StandardDeviations:
    """Return the standard deviations of a column at these rows, as far as they are known before the fit."""
    values = np.ones((len(layout.column(column)), len(rows)))
    estimated: dict[str, Array] = {}
    experiment_of_row = layout.experiment_of[rows]
    experiments = list(dict.fromkeys(experiment_of_row.tolist())) if len(layout.experiments) > 1 else [0]
    for experiment in experiments:
        noise = layout.experiments[experiment].observables[column].noise
        is_own = experiment_of_row == experiment
        if noise is None:
            continue
        if noise.formula is None:
            estimated[noise.group] = estimated.get(noise.group, False) | is_own
        else:
            values[:, is_own] = _evaluate_sigma(layout, noise.formula, column, experiment, rows[is_own])
    return StandardDeviations(values, estimated)


def variance_functions(names: Names) -> dict[tuple[int, str], Node]:
    """Return by experiment and column the SIGMA formulas that depend on the fit."""
    functions = {}
    for index, experiment in enumerate(names.experiments):
        for column, observable in experiment.observables.items():
            if not (observable.noise and observable.noise.formula):
                continue
            node = resolve_sigma(names, observable.noise.formula, column, (index,))
            if _depends_on_fit(node):
                functions[index, column] = node
    return functions
