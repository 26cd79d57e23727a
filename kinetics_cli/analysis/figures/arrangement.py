"""Decide which points of a fit belong on one curve: those of one experiment, or of several that are single runs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.figures.axes import (
    MAX_CURVES_IN_FAMILY,
    MIN_POINTS_ON_CURVE,
    VariedInputs,
    indices_by_key,
    varied_inputs,
)
from kinetics_cli.analysis.figures.conditions import clocks_of, differ_only_in, experiment_conditions, without_jitter
from kinetics_cli.analysis.figures.labels import own_units
from kinetics_cli.compiler.model import ParameterValues
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study import Plot


class Arrangement(NamedTuple):
    """How the points of a fit are sorted into curves."""

    conditions: Mapping[str, Array]  # each (rows,)
    varied: VariedInputs  # the roles of those conditions
    is_pooled: bool = False  # the experiments are too short for curves of their own, and count as one table of runs
    is_joined: bool = True  # the points of a series differ only along the abscissa, so a line may join them


def arrange(study_problem: StudyProblem, values: ParameterValues, plot: Plot, x: Array | None) -> Arrangement:
    """Choose the abscissa and the curves. `x` (rows,) is the abscissa that the user has asked for, if any."""
    study = study_problem.study
    layout = study_problem.layout
    rows = study_problem.rows
    preferred = spellings_in(plot.x.node) if plot.x else ()
    experiments = [rows[indices] for indices in indices_by_key(layout.experiment_of[rows].tolist()).values()]
    columns = {name: layout.column(name)[0] for name in study_problem.inputs}
    constants = experiment_conditions(layout, preferred)
    conditions = columns | constants

    has_one_x_each = x is not None and all(np.ptp(x[each]) == 0 for each in experiments)
    is_pooled = len(experiments) > 1 and (has_one_x_each or _are_short(columns, experiments, plot))
    if is_pooled and not (_have_own_units(study_problem) or _are_two_groups(columns, conditions, rows)):
        varied = varied_inputs(without_jitter(study_problem, values, conditions), [rows], preferred, clocks=())
        return Arrangement(conditions, varied, is_pooled=True, is_joined=differ_only_in(study, constants))

    clocks = clocks_of(study)
    varied = varied_inputs(columns, experiments, preferred, clocks)
    if varied.held or not varied.along:
        varied = varied_inputs(without_jitter(study_problem, values, columns), experiments, preferred, clocks)
    return Arrangement(conditions, varied)


def _have_own_units(study_problem: StudyProblem) -> bool:
    return any(own_units(study_problem.study, name) for name in study_problem.signals)


def _are_two_groups(columns: Mapping[str, Array], conditions: Mapping[str, Array], rows: Array) -> bool:
    """Whether the runs were measured alike and make no curve, as a wild type and a mutant, which are shown by name."""
    return _count_settings(columns, rows) == 1 and _count_settings(conditions, rows) < MIN_POINTS_ON_CURVE


def _count_settings(conditions: Mapping[str, Array], rows: Array) -> int:
    """Count the different combinations of the conditions in these rows."""
    if not conditions:
        return 1
    table = np.column_stack([each[rows] for each in conditions.values()])
    return len(np.unique(np.nan_to_num(table), axis=0))


def _are_short(columns: Mapping[str, Array], experiments: Sequence[Array], plot: Plot) -> bool:
    """Whether every experiment is one point, or they are too many for one panel and most are too short for a curve."""
    counts = np.array([_count_settings(columns, rows) for rows in experiments])
    if (counts == 1).all():
        return True
    if plot.options.layout or plot.options.show or len(experiments) <= MAX_CURVES_IN_FAMILY:
        return False
    is_short = counts < MIN_POINTS_ON_CURVE
    return bool(counts[is_short].sum() > counts[~is_short].sum())
