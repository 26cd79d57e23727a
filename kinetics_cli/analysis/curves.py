"""What a picture of a fit needs besides its table: smooth curves, and the species along them."""

from contextlib import suppress
from functools import partial

import numpy as np

from kinetics_cli.compiling.compiled import Compiled
from kinetics_cli.compiling.prediction import Predictor, Values
from kinetics_cli.core.details import Curve, Picture, SpeciesCurves
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array, finite_pairs, of_run
from kinetics_cli.fitting.methods import Outcome
from kinetics_cli.fitting.verdict import Verdict
from kinetics_cli.formulas.symbols import concentration
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import Usage
from kinetics_cli.uncertainty.bands import spreads_of

CURVE_POINTS = 300  # of each of three kinds


def _turns(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).any() and (steps < 0).any())


def _leads(name: str, others: list[str], rows: Rows) -> bool:
    """Whether the other columns rise or fall steadily along this one."""
    if name not in rows.columns:
        return False
    order = np.argsort(rows[name][0], kind="stable")
    return not any(_turns(rows[other][0][order]) for other in others if other in rows.columns)


def _abscissa(compiled: Compiled) -> str:
    for name in sorted(compiled.inputs, key=lambda each: -len(np.unique(compiled.layout.column(each)[0]))):
        if all(_leads(name, compiled.inputs, each.rows) for each in compiled.study.experiments):
            return name
    return ""


def _grid(x: Array) -> Array:
    """Close where the data are close; at the data, to check the curve by; and evenly."""
    known = np.unique(x[np.isfinite(x)])
    places = np.linspace(0, len(known) - 1, CURVE_POINTS)
    between = np.interp(places, np.arange(len(known)), known)
    evenly = np.linspace(known[0], known[-1], CURVE_POINTS)
    return np.sort(np.concatenate([between, known[places.round().astype(int)], evenly]))


def _along(grid: Array, x: Array, y: Array) -> Array:
    known, values = finite_pairs(x, y)
    along: Array = np.interp(grid, known, values) if len(known) else grid * np.nan
    return along


def _filled_in(abscissa: str, usage: Usage, experiment: Experiment) -> Rows:
    """Many rows between those of the data, with every other input interpolated."""
    rows, used = experiment.rows, usage.columns(experiment)
    x = rows[abscissa]
    grids, columns = np.array([_grid(own) for own in x]), {}
    for name in (each for each in rows.columns if each in used):
        runs = range(max(len(x), len(rows[name])))
        columns[name] = np.array([_along(of_run(grids, run), of_run(x, run), of_run(rows[name], run)) for run in runs])
    return Rows.of(columns | {abscissa: grids}, rows.place)


def _half_bands(study: Study, compiled: Compiled, verdict: Verdict) -> dict[str, Array]:
    """Of each signal (runs, rows), at the rows of this study."""
    filled, problem, runs = Compiled(study), verdict.problem, np.arange(verdict.problem.runs)
    if filled.everything != compiled.everything or len(problem.parameters) != len(filled.layout.nonlinear):
        return {}
    predictions = filled.model.predict(verdict.theory.values[:, : len(problem.parameters)], runs, True)
    points = [block.observed.shape[2] for block in filled.blocks]
    halves = verdict.band_widths[:, None] * spreads_of(verdict.theory, predictions, points, len(problem.parameters))
    found = {name: np.full((len(runs), len(filled.layout.experiment_of)), np.nan) for name in filled.signals}
    for name, values in found.items():
        values[:, filled.points.row[filled.points.signal == name]] = halves[:, filled.points.signal == name]
    return found


def _with_curves(picture: Picture, compiled: Compiled, values: Values, banded: Verdict | None) -> Picture:
    study = compiled.study.measured_at(partial(_filled_in, picture.abscissa, Usage(compiled.study)))
    predictor = Predictor(study)
    found = predictor.concentrations(predictor.states(), values)
    signals, x, curves = predictor.signals(values, found), predictor.layout.column(picture.abscissa), {}
    halves = _half_bands(study, compiled, banded) if banded else {}
    for index, experiment in enumerate(study.experiments):
        rows = predictor.layout.rows_of((index,))
        for name in experiment.observables:
            half = halves[name][:, rows] if name in halves else None
            curves[experiment.name, name] = Curve(x[:, rows], signals[name][:, rows], half)
    first, rows = study.experiments[0], predictor.layout.rows_of((0,))
    hidden = {*study.network.absent, *first.protocol.fixed}
    amounts = {name: found[concentration(name)][:, rows] for name in study.network.solutes if name not in hidden}
    return picture._replace(curves=curves, species=SpeciesCurves(first.name, x[0, rows], amounts))


def picture_of_fit(compiled: Compiled, outcome: Outcome, values: Values, bands: bool) -> Picture:
    leaps = [stage for trace in outcome.traces[:1] for stage in trace["stages"] if stage["method"] == "frog"]
    picture = Picture(_abscissa(compiled), profiles=outcome.verdict.profile_paths(), leaps=leaps)
    if picture.abscissa and np.isfinite(outcome.verdict.theory.sum_of_squares).any():
        with suppress(InputError):  # the model may have no meaning between the rows
            return _with_curves(picture, compiled, values, outcome.verdict if bands else None)
    return picture
