"""The figure of one fit of a Study."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from kinetics_cli.analysis.censored_points import censored_sides
from kinetics_cli.analysis.figures.arrangement import Arrangement, arrange
from kinetics_cli.analysis.figures.axes import VariedInputs, count_distinct, level_labels
from kinetics_cli.analysis.figures.conditions import INITIAL
from kinetics_cli.analysis.figures.labels import axis_label, level_with_units, own_units, unit_of_axis, with_true_units
from kinetics_cli.analysis.figures.plot_options import check_plot, plot_of
from kinetics_cli.analysis.figures.series import FigurePoints, OmittedPoints, SeriesKey, SmoothCurve, series_of
from kinetics_cli.analysis.figures.smooth_curves import ModelCurves, with_dense_rows
from kinetics_cli.analysis.figures.species import names_to_show, species_diagram
from kinetics_cli.compiler.model import ParameterValues
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.figures import Diagram, FigureData, FrogLeaps, Series, conditions, wavelength_label
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.result_units import ResultUnits, common_unit
from kinetics_cli.core.study_details import MethodStage
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.methods import FitOutcome
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import Definition, leaf
from kinetics_cli.published.frog import FrogTrace
from kinetics_cli.study import Study
from kinetics_cli.study.injections import INJECTION
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.wavelengths import wavelength

MIN_WAVELENGTHS_DRAWN = 3  # fewer make no spectrum
MIN_PRESENT_SHARE = 1e-6  # of the most that a species comes to in any experiment: below this, it is absent

_Abscissa = tuple[Definition, str]  # a formula, and its text or the name of what it is


def figure_of_fit(
    study_problem: StudyProblem, outcome: FitOutcome, values: ParameterValues, units: ResultUnits, options: Options
) -> FigureData:
    """Return what the figure of a fit shows. Its data keep their own units, and its parameters are in these `units`."""
    fit = _DrawnFit(study_problem, outcome.fit_result, values, units, options)
    points = fit.points()
    curves = fit.dense_curves()
    xlabel = fit.xlabel
    x_unit = fit.x_unit
    if not np.isfinite(points.x).any():  # a failed fit has data all the same
        points = points._replace(x=np.arange(1.0, len(points.x) + 1), inputs={})
        xlabel = "point"
        x_unit = None
    series = series_of(points, fit.smooth_curves(curves) if curves else {}, fit.omitted_points())

    abscissa = fit.plot.options.x if fit.x else fit.varied.along
    thermograms = {}
    for name, experiment in zip(fit.names, study_problem.study.experiments, strict=True):
        if experiment.rows.thermogram:
            thermograms[name] = experiment.rows.thermogram
    signal_units = {name: unit_of_axis(fit.study, name) for name in study_problem.signals}
    return FigureData(
        with_true_units(fit.plot.options, x_unit, common_unit(signal_units.values())),
        fit.with_labels(series),
        xlabel,
        is_time=abscissa == "t",
        weighted=outcome.fit_result.weighted_residuals() is not None,
        labels={name: fit.label(name) for name in study_problem.signals},
        units={name: unit for name, unit in signal_units.items() if unit},
        x_unit=x_unit,
        spectrum={name: wavelength(name) for group in fit.absorbances for name in group.columns},
        diagrams=fit.diagrams(curves),
        profiles=[units.restated_profile(each) for each in outcome.fit_result.profile_paths().get(0, ())],
        leaps=list(_frog_leaps(outcome.stages[0])) if outcome.stages else [],
        traces=thermograms,
    )


def _frog_leaps(stages: Sequence[MethodStage]) -> Iterator[FrogLeaps]:
    """Yield, for each stage of the frog method, the passes from the point where it ended."""
    for stage in stages:
        if isinstance(stage.trace, FrogTrace):
            passes = stage.trace.passes
            moves = [index for index, each in enumerate(passes) if each.chosen is not None]
            last_passes = passes[max(moves, default=-1) + 1 :]
            percents = [each.percent for each in last_passes]
            yield FrogLeaps(stage.names, percents, [each.sums_of_squares for each in last_passes])


def _molar_ratio(study: Study) -> _Abscissa | None:
    """Return the molar ratio, if every experiment injects one and the same titrant into one substance."""
    pairs = set()
    for experiment in study.experiments:
        vessel = experiment.protocol.vessel
        if not (vessel and vessel.overflows and len(vessel.burette) == len(vessel.contents) == 1):
            return None
        pairs.add((*vessel.burette, *vessel.contents))
    if len(pairs) > 1:
        return None
    titrant, in_cell = pairs.pop()
    ratio = leaf(Symbol(SymbolKind.TOTAL, titrant)) / leaf(Symbol(SymbolKind.TOTAL, in_cell))
    return Definition(ratio, study.place), f"molar ratio, {titrant}/{in_cell}"


class _DrawnFit:
    """A fit, with the choices that all the parts of its figure share."""

    def __init__(
        self,
        study_problem: StudyProblem,
        fit_result: FitResult,
        values: ParameterValues,
        units: ResultUnits,
        options: Options,
    ) -> None:
        study = study_problem.study
        self.study_problem = study_problem
        self.fit_result = fit_result
        self.values = values
        self.units = units
        self.study = study
        self.with_bands = options.bands
        self.plot = plot_of(options.plot_options, study.plot)
        check_plot(study, self.plot, has_data=True)
        self.names = [each.name for each in study.experiments] if len(study.experiments) > 1 else [""]
        self.absorbances = [group for group in study_problem.groups if group.kind == "absorbance"]
        self.has_cell = any(each.protocol.vessel and each.protocol.vessel.overflows for each in study.experiments)
        self.is_finite = bool(np.isfinite(fit_result.asymptotics.sum_of_squares).all())

        self.arrangement = self._arrangement()
        self.varied = self.arrangement.varied
        computed = self._computed_abscissa()
        self.x = computed[0] if computed else None
        x_name = computed[1] if computed else self.varied.along
        self.xlabel = self.label(x_name)
        self.x_unit = self.unit(x_name)

    def _arrangement(self) -> Arrangement:
        if self.has_cell:
            inputs = {name: self.study_problem.layout.column(name)[0] for name in self.study_problem.inputs}
            return Arrangement(inputs, VariedInputs(INJECTION))
        x = ModelCurves(self.study, self.values, "", self.plot.x).x if self.plot.x else None
        return arrange(self.study_problem, self.values, self.plot, x)

    def _computed_abscissa(self) -> _Abscissa | None:
        """Return the formula to draw against, if that is not simply the input that was varied."""
        if self.plot.x:
            return self.plot.x, self.plot.options.x
        return _molar_ratio(self.study) if self.is_finite else None

    def unit(self, name: str) -> str | None:
        """Return the unit of a column or of any other condition."""
        if name.startswith(INITIAL):
            name = f"[{name.removeprefix(INITIAL)}]"
        return unit_of_axis(self.study, name)

    def label(self, name: str) -> str:
        """Return the heading of a column or of any other condition, with its units."""
        return axis_label(self.study, name, self.unit(name))

    def with_units(self, level: str) -> str:
        return level_with_units(level, {name: self.unit(name) for name in self.varied.held})

    def with_labels(self, all_series: Sequence[Series]) -> list[Series]:
        """Give the levels their units. Where the experiments have a signal in units of their own, name those too."""
        units = {name: own_units(self.study, name) for name in self.study_problem.signals}
        labelled = []
        for series in all_series:
            parts = [self.with_units(series.level), units[series.signal].get(series.experiment)]
            labelled.append(series._replace(level=", ".join(filter(None, parts))))
        return labelled

    def _curves_of(self, study: Study) -> ModelCurves:
        return ModelCurves(study, self.values, self.varied.along, self.x)

    def points(self) -> FigurePoints:
        study_problem = self.study_problem
        order = study_problem.order
        rows = study_problem.points.row[order]
        observed = study_problem.points.observed[0, order]
        calculated = self.fit_result.calculated()[0, order]
        inputs = self.arrangement.conditions
        names = [""] * len(self.names) if self.arrangement.is_pooled else self.names
        levels = level_labels(inputs, self.varied.held, len(study_problem.layout.all_rows))
        by_point = zip(
            study_problem.layout.experiment_of[rows].tolist(), study_problem.points.signal[order], rows, strict=True
        )
        keys = [SeriesKey(names[experiment], signal, levels[row]) for experiment, signal, row in by_point]

        along = inputs[self.varied.along][rows] if self.varied.along else None
        x = calculated if along is None else along
        if self.x:
            x = self._curves_of(self.study).x[rows]
        weighted = self.fit_result.weighted_residuals()
        residual = observed - calculated if weighted is None else weighted[0, order]
        half_band = self.fit_result.band_half_widths()[0, order] if self.with_bands else None
        sides = censored_sides(study_problem)
        side = None if sides is None else sides[0, order]
        if not self.arrangement.is_joined:
            along = None
        varied = {}
        if not self.xlabel:
            varied = {self.label(name): each[rows] for name, each in inputs.items() if count_distinct(each[rows]) > 1}
        return FigurePoints(keys, along, x, observed, calculated, residual, half_band, side, varied)

    def dense_curves(self) -> ModelCurves | None:
        """Solve the model between the points, if it has a meaning there."""
        if self.arrangement.is_pooled or not (self.varied.along and self.is_finite):
            return None
        with suppress(InputError):
            if self.has_cell:  # its injections have nothing between them
                return self._curves_of(self.study)
            curves = self._curves_of(with_dense_rows(self.study, self.values, self.varied, self.x))
            if self.study.is_steady:
                curves.break_between_branches(list(self.varied.held))
            return curves
        return None

    def smooth_curves(self, curves: ModelCurves) -> dict[SeriesKey, SmoothCurve]:
        half_bands = curves.half_bands(self.study_problem, self.fit_result) if self.with_bands else {}
        smooth = {}
        for index, experiment in enumerate(self.study.experiments):
            for level, rows in curves.rows_by_level(index, list(self.varied.held)).items():
                for name in experiment.observables:
                    half_band = half_bands[name][rows] if name in half_bands else None
                    key = SeriesKey(self.names[index], name, level)
                    smooth[key] = SmoothCurve(curves.along[rows], curves.x[rows], curves.signals[name][rows], half_band)
        return smooth

    def omitted_points(self) -> OmittedPoints:
        omitted: dict[tuple[str, str], tuple[Array, Array]] = {}
        for index, experiment in enumerate(self.study.experiments):
            rows = experiment.left_out
            if not (rows and rows.count):
                continue
            name = "" if self.arrangement.is_pooled else self.names[index]
            with suppress(InputError):  # they may have been left out because the model has no meaning there
                for signal, x in self._omitted_abscissas(index, rows).items():
                    earlier_x, earlier_y = omitted.get((name, signal), (x[:0], x[:0]))
                    omitted[name, signal] = np.append(earlier_x, x), np.append(earlier_y, rows[signal][0])
        return omitted

    def _omitted_abscissas(self, index: int, rows: Rows) -> dict[str, Array]:
        """Return the x of the rows that one experiment has left out, for each signal."""
        experiment = self.study.experiments[index]
        signals = [name for name in experiment.observables if name in rows.columns]
        alone = self.study._replace(experiments=(experiment._replace(rows=rows),))
        along = self.varied.along
        if self.x:
            return dict.fromkeys(signals, self._curves_of(alone).x)
        if not along:
            calculated = self._curves_of(alone).signals
            return {name: calculated[name] for name in signals if name in calculated}
        if along in rows.columns:
            return dict.fromkeys(signals, rows[along][0])
        if not (self.arrangement.is_pooled and experiment.rows.count):
            return {}
        of_experiment = self.arrangement.conditions[along][self.study_problem.layout.first_row[index]]
        return dict.fromkeys(signals, np.full(rows.count, of_experiment))

    def diagrams(self, curves: ModelCurves | None) -> list[Diagram]:
        """Return the species and their spectra, unless signals are asked for and no other species is."""
        asked_for = set(self.plot.options.show)
        signals = set(self.study_problem.signals)
        other_species = (asked_for - signals) & set(self.study.network.solutes)
        if asked_for & signals and not other_species and not self.plot.options.share:
            return []
        diagrams = list(self._species_diagrams(curves)) if curves and curves.amounts else []
        diagrams += self._spectra_diagram()
        return diagrams

    def _fullest_experiment(self, curves: ModelCurves) -> int:
        """Return the first experiment that has the most species, and so is no blank."""
        peaks = np.zeros((len(self.names), len(curves.amounts)))
        np.fmax.at(peaks, curves.layout.experiment_of, np.column_stack(list(curves.amounts.values())))
        is_present = peaks > MIN_PRESENT_SHARE * peaks.max(axis=0)
        return int(is_present.sum(axis=1).argmax())

    def _species_diagrams(self, curves: ModelCurves) -> Iterator[Diagram]:
        asked_for = [index for index, name in enumerate(self.names) if name in self.plot.options.show]
        measured = set(self.study_problem.signals)
        for index in asked_for or [self._fullest_experiment(curves)]:
            level, rows = next(iter(curves.rows_by_level(index, list(self.varied.held)).items()))
            title = conditions(self.names[index], self.with_units(level))
            xlabel = self.xlabel
            if self.study.experiments[index].protocol.instrument_response:  # the species know nothing of that
                rows = rows[curves.along[rows] >= 0]
                xlabel += ", from the flash"
            if count_distinct(curves.x[rows]) > 1:
                amounts = {name: values[rows] for name, values in curves.amounts.items()}
                units = {name: unit_of_axis(self.study, f"[{name}]") for name in amounts}
                for diagram in species_diagram(self.study, self.plot, title, xlabel, curves.x[rows], amounts, units):
                    is_drawn_already = diagram.kind == "states" and diagram.curves.keys() <= measured
                    if not is_drawn_already:
                        yield diagram

    def _spectra_diagram(self) -> Iterator[Diagram]:
        """Yield the spectra of the species: one diagram, unless their absorptivities differ in their units."""
        columns = sorted((name for group in self.absorbances for name in group.columns), key=wavelength)
        wavelengths = np.array(list(map(wavelength, columns)))
        if len(columns) < MIN_WAVELENGTHS_DRAWN or not np.isfinite(wavelengths).all():
            return
        symbols = [each for group in self.absorbances for name in group.columns for each in group.coefficients(name)]
        for unit, alike in grouped(symbols, lambda symbol: self.units.of(str(symbol)).text).items():
            spectra: dict[str, Array] = {}
            for symbol in alike:
                spectrum = spectra.setdefault(symbol.name, np.full(len(columns), np.nan))
                spectrum[columns.index(symbol.owner)] = self.values[symbol][0] * self.units.of(str(symbol)).factor
            shown = {name: spectra[name] for name in names_to_show(spectra, self.plot)}
            yield Diagram("spectra", "", wavelength_label(columns), "absorptivity", wavelengths, shown, unit)
