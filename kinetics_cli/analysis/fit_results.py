"""Make the `RunResults` of a fit: its estimates under the user's names, its messages, its table and its detail."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.captions import caption_text
from kinetics_cli.analysis.censored_points import censored_column, observed_for_ranking
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.details import Measured, PointTable, band_columns
from kinetics_cli.core.errors import listed
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import Array, of_run
from kinetics_cli.core.options import Options
from kinetics_cli.core.result_units import RESTATED_REMARK, ResultUnits, with_unit
from kinetics_cli.core.results import FAILED, UNDETERMINED, Message, RunHeader, RunResults, SearchCounts
from kinetics_cli.core.study_details import Correlations, FitDetail, Spectra
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.methods import FitOutcome
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.study import SD_SUFFIX, Study

MAX_CORRELATED = 50  # named parameters: past it, the matrix of correlations is left out
FITTED_INPUT_SUFFIX = "_fitted"  # after the name of a column with errors, in the table of points
MAX_EQUATION_LENGTH = 400  # characters in the listing


class FinishedFit(NamedTuple):
    """A fit whose methods have run."""

    study_problem: StudyProblem
    outcome: FitOutcome
    method: str  # its name in the results
    searched: bool
    notes: Sequence[Sequence[Message]]  # for each run, or once for all
    units: ResultUnits  # in which the results are given

    @property
    def indices(self) -> dict[Symbol, int]:
        """Where each parameter stands among the estimates. A published method reorders them, but keeps their names."""
        problem = self.outcome.fit_result.problem
        by_name = {each.name: index for index, each in enumerate(problem.all_parameters) if problem.fitted[index]}
        return {symbol: by_name[str(symbol)] for symbol in self.study_problem.all_parameters}

    @property
    def values(self) -> dict[Symbol, Array]:
        """The value (runs,) of each parameter."""
        values = self.outcome.fit_result.asymptotics.values
        return {symbol: values[:, index] for symbol, index in self.indices.items()}

    @property
    def nonlinear(self) -> Array:
        """The nonlinear parameters (runs, P)."""
        return self.outcome.fit_result.asymptotics.values[:, : len(self.study_problem.layout.nonlinear)]

    @property
    def is_finite(self) -> Array:
        """Whether the model has a value, for each run."""
        is_finite: Array = ~np.isinf(self.outcome.fit_result.asymptotics.sum_of_squares)
        return is_finite


def results_of_fit(fit: FinishedFit, headers: Sequence[RunHeader], options: Options, has_time: bool) -> RunResults:
    """Return the results of every run. Unless it `has_time`, nothing is done that would solve the model again."""
    study_problem = fit.study_problem
    fit_result = fit.outcome.fit_result
    if study_problem.model.variance_pieces:
        from kinetics_cli.compiler.variances import as_standard_deviations

        fit_result.estimates = as_standard_deviations(fit_result.estimates, study_problem.study)
    fit_result.estimates = study_problem.as_reported(fit_result.estimates)
    named = _named_entries(fit)
    has_failed = ~fit.is_finite & (np.array(fit_result.status) == FAILED)
    parameters, derived = _reported_estimates(fit, named, has_failed)
    evidence = fit.outcome.evidence
    if fit.method == "best" and options.method != "paper" and has_time:
        _warn_of_biased_weights(study_problem, fit_result)
    messages = {run: _messages(fit, run, failed, has_time) for run, failed in enumerate(has_failed.tolist())}
    results = RunResults(
        headers,
        fit.method,
        fit_result.status,
        messages,
        parameters,
        derived,
        points=fit_result.problem.points,
        statistics=fit_result.statistics(),
        search=SearchCounts(evidence.starts, evidence.reached) if evidence else None,
    )
    detail = _basic_detail(fit, named, options, has_time)
    if options.estimates_only:
        results.detail = detail
        return results
    results.detail = replace(
        detail,
        equations=_equations(study_problem, fit.units),
        initial_sum_of_squares=fit.outcome.initial,
        estimated_sigmas=_estimated_sigmas(fit.outcome),
        correlations=_correlations(fit, named),
        stages=fit.outcome.stages,
    )
    results.table = _point_table(study_problem, fit_result, options)
    if study_problem.study.units:
        from kinetics_cli.analysis.result_units import sigma_units

        of_sigmas = sigma_units(study_problem.study, results.detail.estimated_sigmas)
        results.detail = replace(results.detail, sigma_units=of_sigmas)
    return results


def _warn_of_biased_weights(study_problem: StudyProblem, fit_result: FitResult) -> None:
    """Examine a least-squares fit that has standard errors, if any SIGMA is a formula."""
    if not (study_problem.noise.objective_is_sum_of_squares and np.isfinite(fit_result.estimates.stderr).any()):
        return
    noises = (each.noise for experiment in study_problem.study.experiments for each in experiment.observables.values())
    if any(noise and noise.formula for noise in noises):
        from kinetics_cli.analysis.observed_weights import biased_weights

        for run, message in biased_weights(study_problem, fit_result):
            fit_result.messages[run].append(message)


def _named_entries(fit: FinishedFit) -> list[int]:
    """Return the places of the parameters other than spectra. A median and its deviation go before their copies."""
    indices = fit.indices
    random = fit.study_problem.study.random_parameters
    fit_result = fit.outcome.fit_result
    named = []
    for symbol in fit.study_problem.layout.named:
        if random.pop(symbol.name, None):
            first = len(fit_result.problem.all_parameters)
            named += [fit_result.estimates.names.index(symbol.name + suffix, first) for suffix in ("", SD_SUFFIX)]
        if symbol in indices:
            named.append(indices[symbol])
    return named


def _reported_estimates(fit: FinishedFit, named: Sequence[int], has_failed: Array) -> tuple[Estimates, Estimates]:
    """Return the parameters, with the spectra last, and the derived quantities. What has no meaning is NaN."""
    fit_result = fit.outcome.fit_result
    estimates = fit_result.estimates
    spectral = {symbol: index for symbol, index in fit.indices.items() if symbol.kind is SymbolKind.RESPONSE}
    parameters = estimates.select([*named, *spectral.values()])
    derived = estimates.select(range(len(estimates.names) - len(fit_result.problem.derived), len(estimates.names)))
    without_spectrum = fit.study_problem.study.network.without_spectrum
    unknown = [str(symbol) for symbol in spectral if symbol.name in without_spectrum]
    parameters.value[:, np.isin(parameters.names, unknown)] = np.nan
    parameters.value[has_failed] = np.nan
    derived.value[has_failed] = np.nan
    return fit.units.restated(parameters), fit.units.restated(derived)


def _messages(fit: FinishedFit, run: int, has_failed: bool, has_time: bool) -> list[Message]:
    study_problem = fit.study_problem
    fit_result = fit.outcome.fit_result
    messages = [_failure(fit, run)] if has_failed else list(fit_result.messages.get(run, ()))
    if (
        fit_result.status[run] == UNDETERMINED
        and fit_result.problem.pairs
        and "T" not in study_problem.study.network.species
    ):
        temperatures = study_problem.layout.condition("T", study_problem.rows)
        if not np.ptp(temperatures):
            text = "the data are at one temperature, where no factor can be separated from its energy"
            messages.insert(0, Message(UNDETERMINED, text))
    messages += of_run(fit.notes, run)
    if study_problem.states and has_time and fit.is_finite[run]:
        messages += study_problem.chemistry.cautions(study_problem.states, fit.nonlinear[run : run + 1], run)
    return messages


def _failure(fit: FinishedFit, run: int) -> Message:
    """Say that the model has no value, and why or where if that can be found."""
    study_problem = fit.study_problem
    guesses = np.array([[each.initial_guess for each in study_problem.problem.parameters]])
    reason = ""
    if study_problem.states:
        reason = study_problem.states.failure_reason(np.where(np.isnan(guesses), fit.nonlinear[run], guesses), run)
    has_no_value = ~np.isfinite(fit.outcome.fit_result.calculated()[run])
    if not reason and has_no_value.any() and not has_no_value.all():
        reason = f"it has no value at {study_problem.name_point(run, int(has_no_value.argmax()))}"
    where = "for any values that the search tried" if fit.searched and guesses.size else "at the initial guesses"
    text = f"the model is not finite {where}"
    return Message(FAILED, f"{text}: {reason}" if reason else text)


def _without_many_copies(fit: FinishedFit, indices: Sequence[int]) -> list[int]:
    """Leave out the copies of a LOCAL parameter that has many, and those of a RANDOM one however few they are."""
    problem = fit.outcome.fit_result.problem
    random = fit.study_problem.study.random_parameters
    left_out = set(np.flatnonzero(problem.has_many_copies).tolist())
    if random:
        left_out.update(index for index, each in enumerate(problem.all_parameters) if each.copy_of in random)
    return [index for index in indices if index not in left_out]


def _basic_detail(fit: FinishedFit, named: Sequence[int], options: Options, has_time: bool) -> FitDetail:
    """Return what every format may need."""
    study_problem = fit.study_problem
    fit_result = fit.outcome.fit_result
    figures = []
    if options.with_figures and has_time:
        from kinetics_cli.analysis.figures.fits import figure_of_fit
        from kinetics_cli.analysis.figures.plot_options import figure_or_fault

        figures.append(
            figure_or_fault(partial(figure_of_fit, study_problem, fit.outcome, fit.values, fit.units, options))
        )
    predict = None
    if options.predicts:
        from kinetics_cli.analysis.prediction import predict_at

        predict = partial(predict_at, study_problem.study, fit.values)
    names = fit_result.estimates.names
    return FitDetail(
        equations=[],
        named=[names[index] for index in named],
        correlated=[names[index] for index in _without_many_copies(fit, named)],
        spectra=list(_spectra(study_problem)),
        observed=observed_for_ranking(study_problem),
        shows_log_likelihood=not study_problem.noise.objective_is_sum_of_squares,
        experiment=[study_problem.study.lone_experiment_name],
        signal=study_problem.signals[:1],
        figures=figures,
        predict=predict,
    )


def _spectra(study_problem: StudyProblem) -> Iterator[Spectra]:
    for group in study_problem.groups:
        if group.fitted:
            names = {column: list(map(str, group.coefficients(column))) for column in group.columns}
            yield Spectra(group.kind, list(group.fitted), names)


def _estimated_sigmas(outcome: FitOutcome) -> dict[str, Array]:
    """Return those that the noise model has estimated, or else those that reweighting has."""
    fit_result = outcome.fit_result
    of_noise_model = fit_result.problem.noise.estimated_scales(fit_result.asymptotics.fits)
    return of_noise_model or {name: np.array([value]) for name, value in outcome.deviations.items()}


def _correlations(fit: FinishedFit, named: list[int]) -> Correlations | None:
    """Return those of the named parameters, less the copies of LOCAL ones if they would be too many."""
    fit_result = fit.outcome.fit_result
    indices = named if len(named) <= MAX_CORRELATED else _without_many_copies(fit, named)
    if not 1 < len(indices) <= MAX_CORRELATED:
        return None
    covariance = fit_result.asymptotics.matrix(indices)
    unknown_as_nan = 0 * fit_result.estimates.stderr[:, indices]
    deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)) + unknown_as_nan
    matrix = np.clip(covariance / deviations[:, :, None] / deviations[:, None], -1, 1)
    return Correlations([fit_result.estimates.names[index] for index in indices], matrix)


def _point_table(study_problem: StudyProblem, fit_result: FitResult, options: Options) -> PointTable:
    layout = study_problem.layout
    order = study_problem.order
    points = study_problem.points
    rows = points.row[order]
    observed = points.observed[:, order]
    calculated = fit_result.calculated()[:, order]
    bands = band_columns(calculated, fit_result.band_half_widths()[:, order]) if options.bands else {}
    inputs = {name: layout.column(name).take(rows, axis=1) for name in study_problem.inputs}
    fitted_inputs = list(_fitted_inputs(fit_result, inputs, order))
    table = PointTable(
        inputs=inputs,
        measured=Measured(observed, calculated, observed - calculated),
        experiment=layout.experiment_names(rows) if len(layout.experiments) > 1 else None,
        signal=points.signal[None, order] if len(study_problem.signals) > 1 else None,
        further=bands | censored_column(study_problem) | {name: values for _, name, values in fitted_inputs},
    )
    if study_problem.study.units is None:
        return table
    from kinetics_cli.analysis.result_units import column_units

    units = column_units(study_problem.study, inputs)
    units |= {name: units[column] for column, name, _ in fitted_inputs if column in units}
    of_signals = column_units(study_problem.study, study_problem.signals)
    return table._replace(units=units, signal_units={name: of_signals.get(name) for name in study_problem.signals})


def _fitted_inputs(fit_result: FitResult, inputs: dict[str, Array], order: Array) -> Iterator[tuple[str, str, Array]]:
    """Yield each input that has errors, a name that no input has, and its fitted true values."""
    for column, correction, _ in fit_result.problem.noise.input_corrections(fit_result.asymptotics.fits):
        name = column + FITTED_INPUT_SUFFIX
        while name in inputs:
            name += "_"
        yield column, name, inputs[column] + correction[order]


def _equations(study_problem: StudyProblem, units: ResultUnits) -> list[str]:
    """Return the model as it was understood, for the listing."""
    lines = study_problem.chemistry.equations()
    for caption in study_problem.study.captions:
        text = caption_text(study_problem.study, caption)
        lines.append(f"{text}    (experiment {caption.experiment})" if caption.experiment else text)
    for group in study_problem.groups:
        lines.append(f"{group.kind} at {listed(group.columns, 4)} from {listed([*group.fitted, *group.known], 30)}")
    if not study_problem.noise.objective_is_sum_of_squares:
        lines += _noise_lines(study_problem.study, units)
    if units.changes_numbers:
        lines.append(RESTATED_REMARK)
    return [line if len(line) < MAX_EQUATION_LENGTH else f"{line[:MAX_EQUATION_LENGTH]} ..." for line in lines]


def _noise_lines(study: Study, units: ResultUnits) -> Iterator[str]:
    """Yield a line for each set of columns that have the same noise, and one for each prior."""
    columns_by_noise: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for experiment in study.experiments:
        for name, observable in experiment.observables.items():
            text = str(observable.distribution)
            noise = observable.noise
            if noise and noise.formula:
                text += f", sigma = {as_text(noise.formula.node)}"
            if noise and noise.absolute:
                text += ", absolute"
            columns_by_noise[text][name] = None
    for text, names in columns_by_noise.items():
        yield f"errors of {listed(names, 4)}: {text}"
    for name, declared in study.random_parameters.items():
        yield f"{name} is {declared.random} over the experiments, with median {name}"
    for prior in study.priors:
        unit = units.of(prior.name.text)
        mean = with_unit(f"{prior.mean * unit.factor:g}", unit.text)
        deviation = with_unit(f"{prior.deviation * unit.factor:g}", unit.text)
        if prior.distribution.logarithmic:
            deviation = f"{prior.deviation:g}"
        yield f"prior of {prior.name.text}: {prior.distribution} about {mean}, sigma = {deviation}"
