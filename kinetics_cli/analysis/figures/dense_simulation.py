"""Solve a simulation again between the times of its table, which would show the jumps of its events as ramps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.figures.axes import VariedInputs
from kinetics_cli.analysis.figures.smooth_curves import with_dense_rows
from kinetics_cli.analysis.solution_units import SolutionUnits
from kinetics_cli.compiler.model import ParameterValues, compile_study
from kinetics_cli.core.details import PointTable
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.result_units import UNKNOWN_UNIT
from kinetics_cli.core.study_details import SolutionDetail
from kinetics_cli.study import Plot, Study

ACCURACY = 1e-9  # relative: enough for a trace species that has an axis of its own


class Simulated(NamedTuple):
    """A Study with no data, and what it gives at its rows."""

    study: Study
    table: PointTable
    detail: SolutionDetail
    solution: Array | None  # of the states, in the units of the model


def solved_densely(coarse: Simulated, values: ParameterValues, plot: Plot, options: Options) -> Simulated:
    """Return the simulation at many more times. One that has failed, or has no course in time, is returned as it is."""
    times = coarse.table.inputs.get("t")
    if times is None or not np.ptp(times) or coarse.solution is None or np.isnan(np.asarray(coarse.solution)).any():
        return coarse
    held = [name for name in coarse.table.inputs if name != "t"]
    study = with_dense_rows(coarse.study, values, VariedInputs("t", held), plot.x, from_zero=False)
    model = compile_study(study)
    assert model.states
    solution = model.states.at_accuracy(ACCURACY).solve(model.parameter_matrix(values), ONLY_RUN, False)
    if np.isnan(np.asarray(solution)).any():
        return coarse
    predicted = model.predict_from(solution, values)

    units = SolutionUnits(study, options) if study.units else None
    inputs = {}
    for name in coarse.table.inputs:
        inputs[name] = model.layout.column(name) * (units.of_name(name) if units else UNKNOWN_UNIT).factor
    signals = {}
    for name, each in predicted.signals.items():
        signals[name] = each[0] * (units.of_name(name) if units else UNKNOWN_UNIT).factor
    amounts = {}
    for name, each in predicted.concentrations.items():
        amounts[name] = each[0] * (units.of_species(name) if units else UNKNOWN_UNIT).factor
    experiments = None if coarse.table.experiment is None else model.layout.experiment_names(model.layout.all_rows)
    table = coarse.table._replace(inputs=inputs, experiment=experiments)
    return Simulated(study, table, replace(coarse.detail, concentrations=amounts, signals=signals), solution)
