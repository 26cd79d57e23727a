"""What must be settled before a compiled Study can be fitted: that it has data, and what its noise is."""

from collections.abc import Iterator

from kinetics_cli.compiler.deviations import variance_functions
from kinetics_cli.compiler.first_readings import with_first_values
from kinetics_cli.compiler.model import CompiledStudy, compile_study
from kinetics_cli.compiler.signal_scales import with_scales_by_kind
from kinetics_cli.core.distribution_names import NORMAL
from kinetics_cli.core.errors import InputError, listed, quoted
from kinetics_cli.formulas.symbols import column
from kinetics_cli.formulas.tree import Node, symbols_in
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment, Observable


def prepare_for_fit(compiled: CompiledStudy) -> tuple[CompiledStudy, dict[tuple[int, str], Node]]:
    """Return the model as it will be fitted, and its variance functions by experiment and column.

    A first reading of a fitted column becomes a parameter, and a deviation that is only squared becomes its variance.
    Signals of different kinds get a scale each, and correlated errors get their parameters.
    """
    _check_observed_columns(compiled)
    study = compiled.study
    names = compiled.resolved.names
    if names.first_values:
        return prepare_for_fit(compile_study(with_first_values(study, names.first_values.items())))
    with_scales = with_scales_by_kind(study, compiled.resolved)
    if with_scales is not study:
        return prepare_for_fit(compile_study(with_scales))
    if any(each.correlation and not each.correlation.along for each in _observables(study)):
        from kinetics_cli.compiler.correlation_parameters import with_correlation_parameters

        return prepare_for_fit(compile_study(with_correlation_parameters(compiled)))
    functions = variance_functions(names)
    if functions:
        from kinetics_cli.compiler.variances import with_variances

        changed = with_variances(study, functions.values(), set(symbols_in(*compiled.resolved.nodes)))
        if changed:
            return prepare_for_fit(compile_study(changed))
    return compiled, functions


def _observables(study: Study) -> Iterator[Observable]:
    for experiment in study.experiments:
        yield from experiment.observables.values()


def has_correlation(study: Study) -> bool:
    """Return whether the errors of any column are correlated."""
    return any(each.correlation for each in _observables(study))


def needs_likelihood(study: Study) -> bool:
    """Return whether priors, distributions, absolute deviations or censored values take it beyond least squares."""
    if study.priors:
        return True
    for experiment in study.experiments:
        if not experiment.rows.censoring.keys().isdisjoint(experiment.observables):
            return True
        for observable in experiment.observables.values():
            if observable.distribution != NORMAL or (observable.noise and observable.noise.absolute):
                return True
    return False


def _check_observed_columns(compiled: CompiledStudy) -> None:
    study = compiled.study
    for channel in compiled.resolved.channels:
        name = channel.column
        declared = study.parameters.get(name) or study.definition(name, study.experiments[channel.among[0]])
        if declared:
            raise InputError(declared.place, f"{quoted(name)} is declared twice: it is also a column of the data")
        if study.is_steady and column(name) in symbols_in(*compiled.chemistry.nodes):
            cause = f"the column {quoted(name)} is fitted as the outlet, so it cannot give the inlet or a condition too"
            raise InputError(channel.place, f"{cause}; give those a column of another name, such as {name}0")
        if column(name) in symbols_in(channel.node):
            cause = f"{quoted(name)} is on both sides: a formula cannot use the column that it predicts"
            raise InputError(channel.place, cause)
    for experiment in study.experiments:
        if not experiment.rows.columns:
            whose = f"experiment {quoted(experiment.name)}" if study.named_experiments else "this run"
            raise InputError(experiment.place, f"{whose} has no DATA to fit")
        if not experiment.observables:
            raise _nothing_observed(study, experiment)


def _nothing_observed(study: Study, experiment: Experiment) -> InputError:
    rows = experiment.rows
    cause = f"nothing predicts any of the columns {listed(map(quoted, rows.columns))}"
    species = f"a species ({listed(study.network.species)}), or " if study.network.is_kinetic else ""
    remedy = f"one must be {species}on a MODEL, OBSERVE or ABSORBANCE card"
    text_columns = [name for name in rows.columns if name not in rows.numeric]
    if text_columns and rows.numeric:
        labels = text_columns[0]
        remedy += f"; if {quoted(labels)} names each row's signal, add PIVOT {labels} {rows.numeric[-1]}"
    return InputError(rows.place, f"{cause}: {remedy}")
