"""The conditions of a fit's runs, whether they stand in columns or on each experiment's cards.

They decide which runs one curve may join, and the residuals of a parity plot are drawn against them.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinetics_cli.analysis.figures.axes import count_distinct, relative_change
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.model import ParameterValues, compile_study
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.tree import Definition, constant
from kinetics_cli.study import Study
from kinetics_cli.study.columns import StoredColumn
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTION
from kinetics_cli.study.usage import NameUsage

INITIAL = "initial "  # before a species, this names the condition that is its starting amount; no user's name is so
MAX_JITTER = 0.05  # of its size: a condition that changes by more was varied on purpose
MAX_JITTER_EFFECT = 0.02  # of the range of a signal: about the size of a point in the figure


def experiment_conditions(layout: Layout, also_used: Collection[str]) -> dict[str, Array]:
    """Return (rows,) for each constant or starting amount that is a number and differs between the experiments.

    A constant counts only if the model uses it or it is among those `also_used`, so a run's serial number does not.
    """
    study = layout.study
    used = _names_in_model(study).union(also_used)
    candidates: dict[str, Sequence[Definition | None]] = {}
    for name in dict.fromkeys(name for each in study.experiments for name in each.definitions):
        if name in used:
            candidates[name] = [study.definition(name, each) for each in study.experiments]
    nothing = Definition(constant(0.0), study.place)
    for name in study.network.solutes:
        candidates[INITIAL + name] = [_starting_amounts(each).get(name, nothing) for each in study.experiments]

    found = {}
    for name in study.experiments[0].rows.columns:  # BY leaves the constants of a group in their columns
        if name in used and all(_is_constant_column(each, name) for each in study.experiments):
            found[name] = layout.column(name)[0]
    for name, definitions in candidates.items():
        numbers = [each.node.value for each in definitions if each and each.node.kind == "number"]
        if len(numbers) == len(definitions):
            found[name] = np.array(numbers)[layout.experiment_of]
    return {name: each for name, each in found.items() if count_distinct(each) > 1}


def _is_constant_column(experiment: Experiment, name: str) -> bool:
    return experiment.is_input_column(name) and count_distinct(experiment.rows[name]) <= 1


def _starting_amounts(experiment: Experiment) -> dict[str, Definition]:
    return {**experiment.protocol.initial, **experiment.protocol.fixed}


def _without_noise(experiment: Experiment) -> Experiment:
    observables = {name: each._replace(noise=None) for name, each in experiment.observables.items()}
    return experiment._replace(observables=observables)


def _names_in_model(study: Study) -> set[str]:
    usage = NameUsage(study)
    return {name for each in study.experiments for name in usage.names(_without_noise(each))}


def clocks_of(study: Study) -> list[str]:
    """Return the columns along which the rows of an experiment are stages of one run, whatever else changes."""
    clocks = []
    if study.follows_time or any(each.protocol.instrument_response for each in study.experiments):
        clocks.append("t")
    if any(each.protocol.vessel for each in study.experiments):
        clocks += ["v", INJECTION]
    return clocks


def differ_only_in(study: Study, conditions: Collection[str]) -> bool:
    """Whether the experiments are alike but for these conditions, so that one curve can stand for several of them."""
    if any(each.local for each in study.parameters.values()):
        return False
    if any(each.protocol.inputs for each in study.experiments):
        return False
    constants = _names_in_model(study).difference(conditions)
    descriptions = set()
    signal_formulas = set()
    for experiment in study.experiments:
        protocol = experiment.protocol
        named = {name: study.definition(name, experiment) for name in constants}
        for name, amount in _starting_amounts(experiment).items():
            if INITIAL + name not in conditions and amount.node.value != 0:
                named[INITIAL + name] = amount
        texts = frozenset((name, as_text(each.node)) for name, each in named.items() if each)
        others = tuple(map(as_text, protocol._replace(initial={}, fixed={}).formulas()))
        reactor = protocol.reactor and (protocol.reactor.is_tank, protocol.reactor.is_gas)
        descriptions.add((texts, others, reactor, bool(protocol.preequilibration)))
        for name, observable in experiment.observables.items():
            if isinstance(observable.signal, Definition):
                signal_formulas.add((name, as_text(observable.signal.node)))
    return len(descriptions) == 1 and len(signal_formulas) == len(dict(signal_formulas))


def without_jitter(
    study_problem: StudyProblem, values: ParameterValues, conditions: Mapping[str, Array]
) -> dict[str, Array]:
    """Leave out the conditions that were meant to be steady, such as a measured feed, if no curve would show them."""
    varied = [name for name, each in conditions.items() if count_distinct(each) > 1]
    slight = [name for name in varied if relative_change(conditions[name]) < MAX_JITTER]
    if len(slight) == len(varied):
        return dict(conditions)
    kept = dict(conditions)
    for name in slight:
        if name not in study_problem.chemistry.columns:
            with suppress(InputError):
                if not _has_visible_effect(study_problem, values, name, float(np.nanmedian(conditions[name]))):
                    del kept[name]
    return kept


def _has_visible_effect(study_problem: StudyProblem, values: ParameterValues, name: str, typical: float) -> bool:
    """Compare the fitted signals with those that the model gives when this condition is held at a typical value."""
    study = study_problem.study._replace(reports={})
    held = tuple(_held_at(each, name, typical) for each in study.experiments)
    as_fitted = compile_study(study).predict(values).signals
    as_held = compile_study(study._replace(experiments=held)).predict(values).signals
    points = study_problem.points
    for signal in study_problem.signals:
        is_own = points.signal == signal
        change = np.abs(as_held[signal] - as_fitted[signal])[0, points.row[is_own]]
        if not (change <= MAX_JITTER_EFFECT * np.ptp(points.observed[0, is_own])).all():
            return True
    return False


def _held_at(experiment: Experiment, name: str, value: float) -> Experiment:
    number = Definition(constant(value), experiment.place)
    rows = experiment.rows
    protocol = experiment.protocol
    if name.startswith(INITIAL):
        amount = {name.removeprefix(INITIAL): number}
        if amount.keys() <= protocol.fixed.keys():
            return experiment._replace(protocol=protocol._replace(fixed={**protocol.fixed, **amount}))
        return experiment._replace(protocol=protocol._replace(initial={**protocol.initial, **amount}))
    if name in rows.columns:
        columns = {**rows.columns, name: StoredColumn(np.full((1, rows.count), value))}
        return experiment._replace(rows=replace(rows, columns=columns))
    return experiment._replace(definitions={**experiment.definitions, name: number})
