"""A fitted model between its points: the smooth curves, their confidence bands, and the species along them."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from kinetics_cli.analysis.figures.axes import VariedInputs, indices_by_key, level_labels
from kinetics_cli.analysis.figures.jumps import (
    SHARPENING_ROUNDS,
    has_events,
    rows_after_breaks,
    search_times,
    times_within_jumps,
)
from kinetics_cli.analysis.figures.plot_options import X_SIGNAL, compile_with_x
from kinetics_cli.analysis.figures.series import curve_grid
from kinetics_cli.compiler.model import ParameterValues, compile_study
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.lanes import ONLY_RUN, Array, finite_pairs
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

EARLY_START_SHARE = 0.25  # of the last time: if the first is earlier, a mechanism is drawn from t = 0


def with_dense_rows(
    study: Study, values: ParameterValues, varied: VariedInputs, x: Definition | None, is_fit: bool = True
) -> Study:
    """Return the Study with many rows between those of each curve, and every other input interpolated.

    The rows of a mechanism crowd about every jump and sharp turn, as of an event, a runaway or a tank that ignites.
    A fit has data to show where its curves turn, so it is searched only if it has such a cause. If its rows begin
    early, it starts at t = 0.
    """
    rows_of = partial(_dense_rows, varied, NameUsage(study), x, is_fit and study.follows_time)
    further = {each.name: np.empty(0) for each in study.experiments}
    is_time_course = study.follows_time and varied.along == "t"
    may_jump = any(has_events(each) or each.protocol.heat or each.protocol.reactor for each in study.experiments)
    if not (is_time_course or study.is_steady) or (is_fit and not may_jump):
        return study.with_rows(partial(rows_of, further))

    if is_time_course:
        further |= search_times(compile_study(study), values)
    for _ in range(SHARPENING_ROUNDS):
        curves = ModelCurves(study.with_rows(partial(rows_of, further)), values, varied.along, None)
        is_smooth = True
        for index, experiment in enumerate(study.experiments):
            for rows in curves.rows_by_level(index, list(varied.held)).values():
                states = [each[rows] for each in curves.amounts.values()]
                within = times_within_jumps(curves.along[rows], states)
                further[experiment.name] = np.append(further[experiment.name], within)
                is_smooth = is_smooth and not len(within)
        if is_smooth:
            break
    return study.with_rows(partial(rows_of, further))


def _dense_rows(
    varied: VariedInputs,
    usage: NameUsage,
    x: Definition | None,
    from_zero: bool,
    further: Mapping[str, Array],
    experiment: Experiment,
) -> Rows:
    """`further` has, by experiment, more places along the curves to include where they reach."""
    rows = experiment.rows
    if varied.along not in rows.columns:
        return rows
    used = usage.columns(experiment, [x.node] if x else ())
    columns = {name: rows[name][0] for name in rows.columns if name in used}
    held = [name for name in varied.held if name in columns]
    curves = []
    for of_curve in indices_by_key(level_labels(columns, held, rows.count)).values():
        along = columns[varied.along][of_curve]
        follows_time = from_zero and varied.along == "t"
        starts_early = follows_time and 0 < np.nanmin(along) < EARLY_START_SHARE * np.nanmax(along)
        grid = curve_grid(np.append(along, 0.0) if starts_early else along)
        more = further[experiment.name]
        grid = np.union1d(grid, more[(more > grid.min(initial=np.inf)) & (more < grid.max(initial=-np.inf))])
        curve = {name: _interpolated(grid, along, values[of_curve]) for name, values in columns.items()}
        curve[varied.along] = grid
        curves.append(curve)
    joined = {}
    for name in columns:
        joined[name] = np.concatenate([curve[name] for curve in curves])
    return Rows.of(joined, rows.place)


def _interpolated(grid: Array, x: Array, y: Array) -> Array:
    known_x, known_y = finite_pairs(x, y)
    values: Array = np.interp(grid, known_x, known_y) if len(known_x) else grid * np.nan
    return values


class ModelCurves:
    """All that the model gives at the rows of a Study. Each array is (rows,)."""

    def __init__(self, study: Study, values: ParameterValues, along: str, x: Definition | None) -> None:
        self.model = compile_with_x(study, x)
        self.study = study
        self.layout = self.model.layout
        predictions = self.model.predict(values)
        self.signals = {name: each[0].copy() for name, each in predictions.signals.items()}
        self.amounts = {name: each[0].copy() for name, each in predictions.concentrations.items()}
        self.along = self.layout.column(along)[0]  # the input in whose order the points are joined
        self.x = self.signals.pop(X_SIGNAL, self.along)

    def rows_by_level(self, experiment: int, held: list[str]) -> dict[str, Array]:
        """Return the rows of each curve of one experiment, in their order along it."""
        rows = self.layout.rows_of((experiment,))
        columns = {name: self.layout.column(name)[0, rows] for name in held}
        levels = level_labels(columns, held, len(rows))
        by_level = {}
        for indices in indices_by_key(levels).values():
            of_curve = rows[indices]
            by_level[levels[indices[0]]] = of_curve[np.argsort(self.along[of_curve], kind="stable")]
        return by_level

    def break_between_branches(self, held: list[str]) -> None:
        """Take the values from the row after each jump of a tank's steady state, so that no line crosses it."""
        for index, experiment in enumerate(self.study.experiments):
            for rows in self.rows_by_level(index, held).values():
                gaps = rows_after_breaks(experiment, self.along, self.amounts.values(), rows)
                for column in (*self.signals.values(), *self.amounts.values()):
                    column[gaps] = np.nan

    def half_bands(self, study_problem: StudyProblem, fit_result: FitResult) -> dict[str, Array]:
        """Return the half-width of each signal's confidence band, or none if these rows have other parameters."""
        if self.study.random_parameters:
            return self._mixed_half_bands(study_problem, fit_result)
        dense = StudyProblem(compile_study(self.study))
        count = len(fit_result.problem.parameters)
        if dense.all_parameters != study_problem.all_parameters or count != len(dense.layout.nonlinear):
            return {}
        predictions = dense.model.predict(fit_result.asymptotics.values[:, :count], ONLY_RUN, True)
        points = [block.observed.shape[2] for block in dense.blocks]
        return self._by_signal(dense, fit_result.band_half_widths_of(predictions, points)[0])

    def _mixed_half_bands(self, study_problem: StudyProblem, fit_result: FitResult) -> dict[str, Array]:
        from kinetics_cli.compiler.random_effects import MixedProblem
        from kinetics_cli.fitting.mixed.result import MixedResult

        assert isinstance(fit_result, MixedResult)
        dense = MixedProblem(self.study)
        if dense.all_parameters != study_problem.all_parameters:
            return {}
        return self._by_signal(dense, fit_result.bands_of(dense.model_by_kind(), dense.blocks)[0])

    def _by_signal(self, dense: StudyProblem, half_widths: Array) -> dict[str, Array]:
        by_signal = {}
        for name in dense.signals:
            is_of_signal = dense.points.signal == name
            by_signal[name] = np.full(len(self.along), np.nan)
            by_signal[name][dense.points.row[is_of_signal]] = half_widths[is_of_signal]
        return by_signal
