"""Prediction: what a Study gives at other times, amounts or conditions, which the caller chooses."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinetics_cli.compiler.model import ParameterValues, compile_study
from kinetics_cli.core.errors import MAX_VALUES, InputError, listed, quoted, suggestion
from kinetics_cli.core.lanes import Array, of_run
from kinetics_cli.formulas.tree import Definition, name_node
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTED, with_injections
from kinetics_cli.study.protocol import ExperimentProtocol, TimeSeries
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

Columns = Mapping[str, Array]  # each (points,)


def predict_at(
    study: Study,
    values: ParameterValues,
    run: int,
    columns: Columns,
    experiment: str | None,
    *,
    simulated_to: float | None = None,
) -> dict[str, Array]:
    """Return each signal of one run at these columns. Raises ValueError if they do not suit the model.

    Of several experiments with none chosen, each signal comes as signal@experiment. A Study that had no data has been
    `simulated_to` some accuracy, and gives its species and reports as well.
    """
    chosen = [each for each in study.experiments if experiment in (None, each.name)]
    if not chosen:
        names = listed(quoted(each.name) for each in study.experiments)
        raise ValueError(f"there is no experiment {quoted(str(experiment))}, only {names}")
    known = _known_names(study)
    if study.units:
        from kinetics_cli.analysis.prediction_units import in_model_units

        columns = in_model_units(study, chosen, columns, known, is_fit=simulated_to is None)
    for name in columns:
        if name not in known:
            raise ValueError(f"{quoted(name)} is not an input of this model{suggestion(name, sorted(known))}")
    _check_size(study, chosen, columns)

    of_this_run = {symbol: each[run : run + 1] for symbol, each in values.items()}
    predicted = {}
    for each in chosen:
        try:
            with np.errstate(all="ignore"):
                signals = _signals(_under_conditions(study, each, run, columns), of_this_run, simulated_to)
        except InputError as error:
            raise ValueError(error.cause) from None
        suffix = f"@{each.name}" if len(chosen) > 1 else ""
        for name, signal in signals.items():
            predicted[name + suffix] = signal[0]
    return predicted


def _signals(study: Study, values: ParameterValues, simulated_to: float | None) -> dict[str, Array]:
    if simulated_to is None:  # the reports of a fit are functions of its parameters, and no signals
        return compile_study(study._replace(reports={})).predict(values).signals
    predictions = compile_study(study).predict(values, accuracy=simulated_to)
    return predictions.concentrations | predictions.signals


def _input_names(usage: NameUsage, experiment: Experiment) -> list[str]:
    """Return the columns that its model needs, as against those of its noise or its choice of rows."""
    observables = {name: each._replace(noise=None) for name, each in experiment.observables.items()}
    used = usage.columns(experiment._replace(observables=observables), with_reserved=False)
    return [name for name in experiment.rows.columns if name in used and name not in observables]


def _known_names(study: Study) -> set[str]:
    """Return all that a prediction may be given."""
    usage = NameUsage(study)
    known = set(study.network.solutes)
    known.update(name for name, _ in study.every_definition())
    for experiment in study.experiments:
        known.update(_input_names(usage, experiment))
    if not study.network.is_kinetic:  # a signal that is named after a species is not its amount
        for experiment in study.experiments:
            known.difference_update(experiment.observables)
    return known


def _point_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _check_size(study: Study, chosen: Sequence[Experiment], columns: Columns) -> None:
    outputs = len(study.network.species) + sum(len(each.observables) for each in chosen)
    if _point_count(columns) * (len(columns) + outputs) > MAX_VALUES:
        raise ValueError(f"this prediction passes the limit of {MAX_VALUES:,} values, with its species and signals")


def _under_conditions(study: Study, experiment: Experiment, run: int, columns: Columns) -> Study:
    """Return a Study of one experiment, where these columns replace any data, constants or amounts of their names."""
    protocol = experiment.protocol
    rows = _with_injection_columns(experiment, columns)
    if protocol.inputs and "t" in rows:
        inputs = _forcing_functions(protocol, rows)
        protocol = protocol._replace(inputs=inputs)
        rows |= {name: np.interp(rows["t"], series.times, series.values) for name, series in inputs.items()}
    if study.network.is_kinetic:
        amounts = {name: Definition(name_node(name), study.place) for name in columns if name in study.network.species}
        fixed = {name: amounts.get(name, each) for name, each in protocol.fixed.items()}
        protocol = protocol._replace(initial={**protocol.initial, **amounts}, fixed=fixed)
    for name in _input_names(NameUsage(study), experiment._replace(protocol=protocol)):
        if name not in rows:
            rows[name] = np.full(_point_count(columns), _only_value(experiment, name, run))
    experiment = experiment._replace(
        rows=Rows.of(rows, experiment.rows.place),
        protocol=protocol,
        definitions=_without(experiment.definitions, columns),
    )
    return study._replace(experiments=(experiment,), definitions=_without(study.definitions, columns))


def _with_injection_columns(experiment: Experiment, columns: Columns) -> dict[str, Array]:
    """Add the columns that say what the earlier injections have done to a cell, if the experiment has one."""
    vessel = experiment.protocol.vessel
    if not (vessel and vessel.overflows):
        return dict(columns)
    if INJECTED not in columns:
        raise ValueError(f"give {quoted(INJECTED)}: the volume of each injection in turn")
    rows = with_injections(Rows.of(columns, experiment.rows.place), vessel.volume.node.value)
    return {name: rows[name][0] for name in rows.columns}


def _forcing_functions(protocol: ExperimentProtocol, columns: Columns) -> dict[str, TimeSeries]:
    """Return each measured input as the columns give it, or else as it was recorded."""
    inputs = dict(protocol.inputs)
    for name in inputs:
        if name in columns:
            inputs[name] = TimeSeries.from_readings(columns["t"], columns[name])
        last_time = inputs[name].times[-1]
        if columns["t"].max() > last_time:
            raise ValueError(f"give {quoted(name)} too: it was recorded only until t = {last_time:g}")
    return inputs


def _only_value(experiment: Experiment, name: str, run: int) -> float:
    """Return the one value that an input had in the data."""
    values = of_run(experiment.rows[name], run)
    lowest = float(np.fmin.reduce(values))
    if lowest != np.fmax.reduce(values):
        raise ValueError(f"give {quoted(name)} too: it takes several values in the data")
    return lowest


def _without(definitions: Mapping[str, Definition], names: Columns) -> dict[str, Definition]:
    return {name: each for name, each in definitions.items() if name not in names}
