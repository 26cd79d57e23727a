"""Batch the fits of one mechanism to like data, such as the wells of a plate, as the runs of one problem."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from kinetics_cli.analysis.fit import Fit
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import symbols_in
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

MAX_BATCHED_SIZE = 20_000  # amounts and sensitivities in one trial: past it, a fit keeps NumPy busy enough by itself


def data_key(fit: Fit) -> Hashable | None:
    """Return a key that is the same for the fits of one model that may go together, or None if this one may not."""
    if not _suits_a_batch(fit):
        return None
    study = fit.study_problem.study
    usage = NameUsage(study)
    return _units_key(study), *(_design_key(experiment, usage) for experiment in study.experiments)


def batch_of(fits: Sequence[Fit]) -> Fit:
    """Return one fit whose runs are these fits, which have one model and one `data_key`."""
    studies = [fit.study_problem.study for fit in fits]
    usage = NameUsage(studies[0])
    experiments = []
    for alike in zip(*(study.experiments for study in studies), strict=True):
        first = alike[0]
        used = usage.columns(first, with_reserved=False)
        columns = {name: first.rows[name] for name in first.rows.columns if name in used}
        for name in first.observables:
            columns[name] = np.vstack([each.rows[name] for each in alike])
        limits = {name: np.vstack([each.rows.limits_of(name) for each in alike]) for name in first.rows.censoring}
        rows = Rows.of(columns, first.rows.place).with_limits(limits)
        experiments.append(first._replace(rows=rows, left_out=None, rows_as_read=[each.rows for each in alike]))
    batch = Fit(studies[0]._replace(experiments=tuple(experiments)), fits[0].plan)
    batch.notes = [fit.notes[0] for fit in fits]
    return batch


def _suits_a_batch(fit: Fit) -> bool:
    study_problem = fit.study_problem
    study = study_problem.study
    if not study.network.is_kinetic:  # a mixture starts each solution from the last, so would depend on its neighbours
        return False
    if study_problem.must_stand_alone:
        return False
    size = len(study_problem.rows) * len(study.network.species) * (1 + len(study_problem.layout.nonlinear))
    if size > MAX_BATCHED_SIZE or study_problem.has_many_rows or fit.plan.chosen or study_problem.weight_groups():
        return False
    if any(quantity.expensive for quantity in fit.problem.derived) or _guesses_from_own_readings(fit):
        return False
    for experiment in study.experiments:
        protocol = experiment.protocol
        may_cite_its_own_line = protocol.preequilibration or protocol.has_reactor  # in the message of a failure
        may_have_own_records = protocol.inputs or protocol.instrument_response
        if may_cite_its_own_line or may_have_own_records or _needs_rows_left_out(experiment):
            return False
    return True


def _needs_rows_left_out(experiment: Experiment) -> bool:
    """A SIGMA with the slope of the data may, and a batch does not carry them."""
    noises = [each.noise for each in experiment.observables.values() if each.noise]
    formulas = [noise.formula.node for noise in noises if noise.formula]
    return bool(experiment.rows.parent_series) and any(
        symbol.kind is SymbolKind.SLOPE for symbol in symbols_in(*formulas)
    )


def _guesses_from_own_readings(fit: Fit) -> bool:
    """A batch has one initial guess for all its runs, and no rows but those that are fitted."""
    first_values = [each for each in fit.problem.all_parameters if each.read_from]
    has_rows_left_out = any(each.left_out for each in fit.study_problem.study.experiments)
    return any(has_rows_left_out or np.isfinite(each.initial_guess) for each in first_values)


def _units_key(study: Study) -> Hashable:
    """The same cards mean other numbers beside a table in other units, and give results in other units."""
    if study.units is None:
        return None
    return tuple(frozenset(part.items()) if isinstance(part, Mapping) else part for part in study.units)


def _design_key(experiment: Experiment, usage: NameUsage) -> Hashable:
    """Return all of an experiment's rows but its observed values, of which only the gaps count."""
    rows = experiment.rows
    used = usage.columns(experiment, with_reserved=False)
    columns = []
    for name in rows.columns:
        if name in used:
            values = np.isnan(rows[name]) if name in experiment.observables else rows[name]
            columns.append((name, values.tobytes()))
    return experiment.name, tuple(rows.censoring), *columns
