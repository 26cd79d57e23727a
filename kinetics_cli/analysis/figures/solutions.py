"""The figure of a run with no data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from kinetics_cli.analysis.figures.axes import (
    VariedInputs,
    count_distinct,
    independent_inputs,
    indices_by_key,
    level_labels,
    varied_inputs,
)
from kinetics_cli.analysis.figures.conditions import clocks_of
from kinetics_cli.analysis.figures.dense_simulation import Simulated, solved_densely
from kinetics_cli.analysis.figures.jumps import rows_after_breaks
from kinetics_cli.analysis.figures.labels import axis_label, level_with_units, unit_of_axis, with_true_units
from kinetics_cli.analysis.figures.plot_options import X_SIGNAL, check_plot, compile_with_x, plot_of
from kinetics_cli.analysis.figures.species import names_to_show, species_diagram
from kinetics_cli.compiler.model import ParameterValues
from kinetics_cli.core.details import PointTable
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.figures import Diagram, FigureData, conditions
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.result_units import common_unit
from kinetics_cli.core.study_details import SolutionDetail
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study import Plot, Study

MAX_REFINED_CURVES = 100  # each costs about a thousand rows, and more than this are too small or crowded to gain


def figure_of_solution(
    study: Study,
    table: PointTable,
    detail: SolutionDetail,
    values: ParameterValues,
    solution: Array | None,
    options: Options,
) -> FigureData:
    """Return the diagrams of the species and signals. `solution` is that of the states, for an x that needs them."""
    plot = plot_of(options.plot_options, study.plot)
    check_plot(study, plot, has_data=False)
    experiments = _experiment_names(table, detail)
    if not experiments:
        return FigureData(plot.options)
    inputs = {name: column[0] for name, column in table.inputs.items()}
    varied = _swept_inputs(study, inputs, list(indices_by_key(experiments).values()), plot)
    coarse = Simulated(study, table, detail, solution)
    figure = _figure_of_rows(coarse, varied, values, plot)

    curve_count = len(set(zip(experiments, level_labels(inputs, varied.held, len(experiments)), strict=True)))
    dense = solved_densely(coarse, varied, values, plot, options) if curve_count <= MAX_REFINED_CURVES else coarse
    if dense is coarse or not figure.diagrams:
        return figure
    tabulated_x = np.concatenate([each.x for each in figure.diagrams])
    figure = _figure_of_rows(dense, varied, values, plot, is_refined=True)
    return figure._replace(diagrams=[each._replace(tabulated_x=tabulated_x) for each in figure.diagrams])


def _experiment_names(table: PointTable, detail: SolutionDetail) -> list[str]:
    """Return that of each row, or no rows if there is nothing to draw."""
    outputs = [*detail.concentrations.values(), *_signals(detail).values()]
    if not outputs:
        return []
    return [""] * len(outputs[0]) if table.experiment is None else list(table.experiment[0].tolist())


def _signals(detail: SolutionDetail) -> dict[str, Array]:
    return dict(detail.signals) if detail.acidity is None else {"pH": detail.acidity, **detail.signals}


def _figure_of_rows(
    simulated: Simulated, varied: VariedInputs, values: ParameterValues, plot: Plot, is_refined: bool = False
) -> FigureData:
    study, table, detail, solution = simulated
    along, held = varied
    inputs = {name: column[0] for name, column in table.inputs.items()}
    signals = _signals(detail)
    experiments = _experiment_names(table, detail)
    count = len(experiments)
    order = inputs.get(along, np.arange(1.0, count + 1))
    x_name = plot.options.x or along
    columns = {f"[{name}]": each for name, each in detail.concentrations.items()} | signals | inputs
    units: dict[str, str | None] = {f"[{name}]": unit for name, unit in detail.concentration_units.items()}
    units |= table.signal_units
    units |= {name: table.units.get(name) for name in inputs}
    if not plot.options.x:
        x = order
    elif x_name in columns:
        x = columns[x_name]
    else:
        x = _formula_values(study, plot, values, solution)
        units[x_name] = unit_of_axis(study, x_name)
    xlabel = axis_label(study, x_name, units.get(x_name)) or "point"
    levels = [level_with_units(level, table.units) for level in level_labels(inputs, held, count)]
    curves = _rows_by_curve(experiments, levels, order, plot)
    if is_refined and study.is_steady:
        by_name = {each.name: each for each in study.experiments}
        gaps: list[int] = []
        for rows in curves.values():
            experiment = by_name.get(experiments[rows[0]], study.experiments[0])  # a lone one may go unnamed
            gaps += rows_after_breaks(experiment, order, detail.concentrations.values(), rows).tolist()
        detail = replace(detail, concentrations=_blanked(detail.concentrations, gaps))
        signals = _blanked(signals, gaps)

    diagrams: list[Diagram] = []
    shown = set(plot.options.show)
    signals_asked_for = [name for name in signals if name in shown]
    if not signals_asked_for or shown & set(detail.concentrations):
        for label, rows in curves.items():
            amounts = {name: each[rows] for name, each in detail.concentrations.items()}
            diagrams += species_diagram(study, plot, label, xlabel, x[rows], amounts, detail.concentration_units)
        if len(curves) > 1:
            diagrams = _with_lone_states_as_families(diagrams, detail, xlabel, x, curves)
    species_suffice = bool(diagrams) and (count == 1 or plot.options.share or shown - set(experiments))
    if signals_asked_for or not species_suffice:
        names = signals_asked_for or [name for name in signals if name not in (along, plot.options.x)]
        diagrams += _signal_diagrams({name: signals[name] for name in names}, table.signal_units, xlabel, x, curves)
    is_joined = bool(along) or not inputs
    diagrams = [each._replace(is_joined=is_joined, is_kinetic=study.network.is_kinetic) for each in diagrams]
    y_unit = common_unit(each.unit for each in diagrams)
    return FigureData(
        with_true_units(plot.options, units.get(x_name), y_unit),
        xlabel=xlabel,
        is_time=x_name == "t",
        diagrams=diagrams,
    )


def _blanked(columns: Mapping[str, Array], rows: Sequence[int]) -> dict[str, Array]:
    """Return the columns with no value in these rows, where a line through them is then broken."""
    blanked = {name: column.copy() for name, column in columns.items()}
    for column in blanked.values():
        column[rows] = np.nan
    return blanked


def _formula_values(study: Study, plot: Plot, values: ParameterValues, solution: Array | None) -> Array:
    """Return the x that the plot gives as a formula. Like any other, that works on the numbers of the model."""
    if plot.options.x == "pH" and not study.definition("pH", study.experiments[0]):
        raise InputError(plot.place, "this run has no pH: write x as a formula, such as -log10([H])")
    x: Array = compile_with_x(study, plot.x).predict_from(solution, values).signals[X_SIGNAL][0]
    return x


def _swept_inputs(study: Study, inputs: Mapping[str, Array], experiments: list[Array], plot: Plot) -> VariedInputs:
    """A grid of sweeps may have more levels than a family of curves can, and is drawn along its finest.

    Rows that make no such grid are unrelated runs, and have no abscissa.
    """
    varied = varied_inputs(inputs, experiments, spellings_in(plot.x.node) if plot.x else (), clocks_of(study))
    if varied.along or not inputs:
        return varied
    counts = {name: count_distinct(values) for name, values in inputs.items()}
    along = max(counts, key=counts.__getitem__)
    curves = len(inputs[along]) / max(1, counts[along])
    held = [name for name in inputs if name != along and 1 < counts[name] <= curves]
    levels = np.array(level_labels(inputs, held, len(inputs[along])), object)
    family = [rows[indices] for rows in experiments for indices in indices_by_key(levels[rows]).values()]
    has_lone_points = any(len(rows) == 1 for rows in family)
    if has_lone_points or independent_inputs(inputs, along, family, is_clock=False):
        return VariedInputs()
    return VariedInputs(along, held)


def _rows_by_curve(experiments: Sequence[str], levels: Sequence[str], order: Array, plot: Plot) -> dict[str, Array]:
    """Return the rows of each curve that is to be shown, by its label and in their order."""
    wanted = names_to_show(dict.fromkeys(experiments), plot)
    labels = list(map(conditions, experiments, levels))
    curves = {}
    for rows in indices_by_key(labels).values():
        if experiments[rows[0]] in wanted:
            curves[labels[rows[0]]] = rows[np.argsort(order[rows], kind="stable")]
    return curves


def _with_lone_states_as_families(
    diagrams: Sequence[Diagram], detail: SolutionDetail, xlabel: str, x: Array, curves: Mapping[str, Array]
) -> list[Diagram]:
    """Draw a state that has a diagram to itself, as a temperature has, once for all the curves, like a signal."""
    kept = []
    lone = {}
    for diagram in diagrams:
        if diagram.kind == "states" and len(diagram.curves) == 1:
            (name,) = diagram.curves
            lone[name] = detail.concentrations[name]
        else:
            kept.append(diagram)
    return [*kept, *_signal_diagrams(lone, detail.concentration_units, xlabel, x, curves)]


def _signal_diagrams(
    signals: Mapping[str, Array], units: Mapping[str, str | None], xlabel: str, x: Array, curves: Mapping[str, Array]
) -> Iterator[Diagram]:
    """`curves` are the rows of each. They share a diagram if they share their x."""
    first = next(iter(curves.values()))
    share_their_x = all(np.array_equal(x[rows], x[first]) for rows in curves.values())
    for name, values in signals.items():
        if share_their_x:
            by_label = {label: values[rows] for label, rows in curves.items()}
            yield Diagram("values", "", xlabel, name, x[first], by_label, units.get(name))
            continue
        for label, rows in curves.items():
            if np.isfinite(values[rows]).any():
                yield Diagram("values", label, xlabel, name, x[rows], {label: values[rows]}, units.get(name))
