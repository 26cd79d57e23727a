"""Make the protocol of each experiment from its statements: amounts, vessel or reactor, events and inputs."""

from dataclasses import replace

import numpy as np

from kinetics_cli.cards.builder.scope import Scope, Scopes
from kinetics_cli.cards.builder.species import has_reactor_cards
from kinetics_cli.cards.readers.protocol import (
    BuretteAmount,
    FirstEstimate,
    FixedAmount,
    GasPressure,
    InitialAmount,
    MeasuredInput,
    Preequilibration,
    VesselAmount,
    VesselVolume,
)
from kinetics_cli.core.errors import MAX_EVENTS, MAX_EXPERIMENTS, InputError, Word, past_limit, quoted
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import Definition, substitute_symbols
from kinetics_cli.study import Study
from kinetics_cli.study.columns import StoredColumn
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTED, REMAINING, with_injections
from kinetics_cli.study.protocol import TimeSeries, Vessel
from kinetics_cli.study.rows import Rows, missing_column_error


def with_protocols(study: Study, scopes: Scopes) -> Study:
    """Complete the protocol of every experiment. Its inputs and its instrument response were read with its data."""
    _check_counts(study, scopes)
    experiments = tuple(_with_protocol(each, scopes[each.name]) for each in study.experiments)
    if has_reactor_cards(scopes[experiments[0].name].common):
        from kinetics_cli.cards.builder.reactors import with_reactors

        return with_reactors(study._replace(experiments=experiments), scopes)
    return study._replace(experiments=experiments)


def _check_counts(study: Study, scopes: Scopes) -> None:
    """Refuse too many experiments or events, which a count of the cards cannot find.

    BY and SERIES make experiments that have no card, and an event before the first experiment happens in each.
    """
    if len(study.experiments) > MAX_EXPERIMENTS:
        raise past_limit(study.experiments[MAX_EXPERIMENTS].place, MAX_EXPERIMENTS, "experiments")
    events = 0
    for experiment in study.experiments:
        scope = scopes[experiment.name]
        events += len(scope.of_kind(Event)) + len(scope.of_kind(ConditionalEvent))
        if events > MAX_EVENTS:
            explanation = "; an AT or WHEN card counts once for each of its experiments"
            raise past_limit(experiment.place, MAX_EVENTS, "events", explanation)


def _with_protocol(experiment: Experiment, scope: Scope) -> Experiment:
    common_events = [event._replace(by_default=True) for event in scope.common.of_kind(Event)]
    preequilibrations = scope.of_kind(Preequilibration)
    preequilibration_values: dict[str, Definition] = {}
    for preequilibration in preequilibrations:
        preequilibration_values.update(preequilibration.values)
    pressure = scope.last(GasPressure)

    protocol = experiment.protocol._replace(
        initial=scope.formulas(InitialAmount),
        fixed=scope.formulas(FixedAmount),
        vessel=_build_vessel(experiment, scope),
        events=(*common_events, *scope.own.of_kind(Event), *scope.of_kind(ConditionalEvent)),
        preequilibration=preequilibrations[0].place if preequilibrations else None,
        pressure=pressure.formula if pressure else None,
        preequilibration_values=preequilibration_values,
    )
    return experiment._replace(protocol=protocol, first_estimates=scope.formulas(FirstEstimate))


def _expand_definitions(formula: Definition, experiment: Experiment, scope: Scope) -> Definition:
    """Put the definitions into a formula, so that it is a number if it can be."""
    replacements = {name_symbol(name): each.node for name, each in scope.definitions(experiment).items()}
    node = formula.node
    for _ in replacements:  # no chain of definitions is longer, unless it is a circle
        if node.kind == "number":
            break
        node = substitute_symbols(node, replacements)
    return formula._replace(node=node)


def _build_vessel(experiment: Experiment, scope: Scope) -> Vessel | None:
    volume = scope.last(VesselVolume)
    burette = scope.formulas(BuretteAmount)
    if volume is None:
        if burette:
            first_amount = next(iter(burette.values()))
            raise InputError(first_amount.place, "a BURETTE needs a VESSEL or CELL card, which gives the first volume")
        return None

    contents = scope.formulas(VesselAmount)
    if volume.overflows:
        return Vessel(_expand_definitions(volume.formula, experiment, scope), contents, burette, overflows=True)
    if burette and experiment.rows.columns and not scope.has_value("v", experiment):
        raise InputError(experiment.rows.place, "a BURETTE needs a column v, the volume added")
    return Vessel(volume.formula, contents, burette)


def with_cell_columns(experiment: Experiment, scope: Scope) -> Experiment:
    """If the rows are injections into a CELL, add the columns that say what each leaves of its first contents."""
    cell = scope.last(VesselVolume)
    rows = experiment.rows
    if not (cell and cell.overflows and rows.columns):
        return experiment
    volume = _expand_definitions(cell.formula, experiment, scope)
    if not volume.node.value > 0:
        raise InputError(volume.place, "the volume of a CELL must be a positive number, and cannot be fitted")
    if INJECTED not in rows.columns:
        raise InputError(rows.place, "a CELL needs a column dv, the volume of each injection")
    if REMAINING in rows.columns:
        raise InputError(rows.place, f"a CELL makes the column {quoted(REMAINING)} by itself; rename this one")
    return experiment._replace(rows=with_injections(rows, volume.node.value))


def _input_series(rows: Rows, column: Word) -> TimeSeries:
    for name in (column.text, "t"):
        if name not in rows.columns:
            raise missing_column_error(Word(name, column.place), [rows])
    values = rows[column.text][0]
    times = rows["t"][0]
    if not np.isfinite(values + times).any():
        raise InputError(column.place, f"the INPUT {quoted(column.text)} has no value in any row")
    return TimeSeries.from_readings(times, values)


def with_measured_inputs(experiment: Experiment, scope: Scope) -> Experiment:
    """Make each INPUT column a forcing function, and fill it in between its readings for the signals that use it."""
    rows = experiment.rows
    inputs = {}
    for card in scope.of_kind(MeasuredInput):
        name = card.column.text
        is_constant_here = name not in rows.columns and name in scope.definitions(experiment)
        if is_constant_here:
            continue
        series = inputs[name] = _input_series(rows, card.column)
        filled = np.interp(rows["t"], series.times, series.values, left=np.nan, right=np.nan)
        rows = replace(rows, columns={**rows.columns, name: StoredColumn(filled)})
    if not inputs:
        return experiment
    return experiment._replace(rows=rows, protocol=experiment.protocol._replace(inputs=inputs))


def _last_measured_time(experiment: Experiment) -> float:
    """Return the time of the last row that has anything besides inputs, or 0 if there is none."""
    rows = experiment.rows
    is_measured = np.zeros(rows.count, bool)
    for name in rows.numeric:
        if name != "t" and name not in experiment.protocol.inputs:
            is_measured |= np.isfinite(rows[name][0])
    return float(np.nanmax(rows["t"][0, is_measured], initial=0.0))


def check_inputs_cover_rows(experiment: Experiment, scope: Scope) -> None:
    """Refuse an INPUT that is not known from the start to the last of the rows that are to be fitted."""
    inputs = experiment.protocol.inputs
    if not inputs:
        return
    last_time = _last_measured_time(experiment)
    for card in scope.of_kind(MeasuredInput):
        series = inputs.get(card.column.text)
        if series is None or (series.times[0] <= 0 and series.times[-1] >= last_time):
            continue
        subject = f"the INPUT {quoted(card.column.text)}"
        if scope.own.name or experiment.name != "1":
            subject += f" of experiment {quoted(experiment.name)}"
        cause = f"{subject} is known from t = {series.times[0]:g} to {series.times[-1]:g}"
        raise InputError(card.place, f"{cause}, but is needed from 0 to {last_time:g}; give it a value at each end")
