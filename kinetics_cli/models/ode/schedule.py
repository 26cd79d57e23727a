"""The schedule of the experiments: when each is sampled, and what is done to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.tree import Node
from kinetics_cli.models.ode.triggers import Trigger

SIMULTANEOUS = 1e-14  # times that differ by this share are one, as 0.1 and 0.3/3 are


class StateChange(NamedTuple):
    """An event at which each concentration becomes factor * itself + addition."""

    times: Array  # (experiments,): infinite where there is none, and zero where it is fitted
    fitted_time: Node  # zero where it is not
    factors: list[Node]
    additions: list[Node]


class ExperimentSchedule(NamedTuple):
    """When the experiments are sampled, and what is done to them."""

    experiment_of: Array  # (samples,): the experiment of each
    times: Array  # (samples,)
    changes: list[StateChange]
    preequilibration_lines: Array  # (experiments,): of the card that asks for a steady state before the start, or 0
    labels: list[str]  # by which a message names each experiment
    triggers: Sequence[Trigger] = ()


def _snap_to_events(schedule: ExperimentSchedule) -> Array:
    """Return the times of the samples, with those that only rounding parts from an event put at it."""
    times = schedule.times
    for change in schedule.changes:
        event_time = change.times[schedule.experiment_of]
        times = np.where(np.abs(times - event_time) <= SIMULTANEOUS * times, event_time, times)
    return times


def distinct_times(schedule: ExperimentSchedule, experiments: int) -> tuple[Array, Array]:
    """Return each experiment's times (experiments, T), padded with infinity, and the column of each sample there."""
    sample_times = _snap_to_events(schedule)
    order = np.lexsort((sample_times, schedule.experiment_of))
    times = sample_times[order]
    experiment_of = schedule.experiment_of[order]
    is_new = np.append(True, (times[1:] != times[:-1]) | (experiment_of[1:] != experiment_of[:-1]))[: len(times)]
    number = np.cumsum(is_new) - 1  # among the distinct times of all the experiments
    columns = np.empty(len(times), int)
    columns[order] = number - number[np.searchsorted(experiment_of, experiment_of)]
    padded = np.full((experiments, columns.max(initial=-1) + 1), np.inf)
    padded[schedule.experiment_of, columns] = sample_times
    return padded, columns


def times_of_trials(schedule: ExperimentSchedule, shifts: Array, experiments: int) -> tuple[Array, Array]:
    """Do the same where each trial has times of its own. Return (trials * experiments, T) and (trials, samples)."""
    experiment_of = schedule.experiment_of  # it ascends
    places = np.arange(len(experiment_of)) - np.searchsorted(experiment_of, experiment_of)
    padded = np.full((len(shifts), experiments, places.max() + 1), np.inf)
    padded[:, experiment_of, places] = np.fmax(_snap_to_events(schedule) + shifts, 0.0)
    ranks = np.argsort(np.argsort(padded, axis=2, kind="stable"), axis=2)
    return np.sort(padded).reshape(-1, padded.shape[2]), ranks[:, experiment_of, places]
