"""Solve a simulation again between the rows of its table, which would cut off a peak and show a jump as a ramp."""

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


def solved_densely(
    coarse: Simulated, varied: VariedInputs, values: ParameterValues, plot: Plot, options: Options
) -> Simulated:
    """Return the simulation at many more rows. One that has failed, or has no curve to follow, is returned as it is."""
    is_time_course = coarse.study.follows_time and varied.along == "t"
    is_swept = coarse.study.is_steady and varied.along and all(each.swept for each in coarse.study.experiments)
    if not (is_time_course or is_swept) or not np.ptp(coarse.table.inputs[varied.along]):
        return coarse
    if coarse.solution is None or np.isnan(np.asarray(coarse.solution)).any():
        return coarse
    study = with_dense_rows(coarse.study, values, varied, plot.x, is_fit=False)
    model = compile_study(study)
    assert model.states
    solution = model.states.at_accuracy(ACCURACY).solve(model.parameter_matrix(values), ONLY_RUN, False)
    if is_time_course and np.isnan(np.asarray(solution)).any():  # a run of a flow reactor that fails is a gap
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
