"""Tell the user of the columns and rows of a Study that take no part in its fit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.analysis.censored_points import censored_sides
from kinetics_cli.core.data_messages import (
    LostReading,
    censored_points,
    lost_readings,
    missing_values,
    outside_range,
    repeated_headings,
    unused_columns,
    without_value,
)
from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.results import WARNING, Message
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

if TYPE_CHECKING:  # a run with no data starts sooner without it
    from kinetics_cli.compiler.study_problem import StudyProblem

MIN_MISSPELT_LENGTH = 4  # characters: shorter names that differ in one, as ATP and ADP do, are other things
MIN_SIMILARITY = 0.8  # difflib's ratio for one wrong letter in five


def data_messages(study_problem: "StudyProblem") -> Iterator[Message]:
    """Yield the messages on every column and row that a fit leaves out, and on its censored points."""
    study = study_problem.study
    usage = NameUsage(study)
    used: set[str] = set()
    for experiment in study.experiments:
        used |= usage.columns(experiment)
    unused: dict[str, Experiment] = {}
    set_aside = 0
    without_range_value: list[LostReading] = []
    for experiment in study.experiments:
        unused.update((name, experiment) for name in experiment.rows.numeric if name not in used)
        if experiment.left_out:
            set_aside += experiment.left_out.count
            without_range_value += _without_range_value(experiment, experiment.left_out)

    if unused:
        yield from column_messages(study, unused)
    yield from outside_range(set_aside - len(without_range_value))
    yield from missing_values(study_problem.observations.missing)
    yield from lost_readings(
        [*study_problem.observations.losses, *without_range_value, *_lost_inputs(study.experiments)]
    )
    sides = censored_sides(study_problem)
    if sides is not None:
        yield from censored_points(sides[0])


def simulation_messages(study: Study, reason: str = "") -> Iterator[Message]:
    """Yield the messages on what a simulation leaves unused of its table, and refuse a SWEEP that has no effect."""
    usage = NameUsage(study)
    unused: dict[str, Experiment] = {}
    for experiment in study.experiments:
        used = usage.columns(experiment)
        for word in experiment.swept:
            if word.text not in used:
                hint = suggestion(word.text, study.network.solutes)
                raise InputError(word.place, f"{quoted(word.text)} is no species and is in no formula{hint}")
        unused |= {name: experiment for name in experiment.rows.numeric if name not in used}
    yield from column_messages(study, unused, reason)
    yield from outside_range(sum(each.left_out.count for each in study.experiments if each.left_out))


def column_messages(study: Study, unused: Mapping[str, Experiment], reason: str = "") -> Iterator[Message]:
    """Yield the messages on the `unused` columns, each of which is given with an experiment that has it."""
    signals = [name for each in study.experiments for name in each.observables]
    measurable = list(dict.fromkeys([*study.network.species, *signals]))
    named_on_card = []
    repeated = []
    spare = []
    for name, experiment in unused.items():
        rows = experiment.rows
        meant = _name_meant(name, rows, measurable)
        if meant and meant != name:
            hint = f"{reason}; did you mean {quoted(meant)}?"
            yield from unused_columns([name], hint, WARNING, rows.named_at.get(name, rows.place))
        elif name in rows.named_at and not study.is_variant:  # another variant may have a use for it
            named_on_card.append(name)
        elif _repeats_a_heading(name, experiment):
            repeated.append(name)
        else:
            spare.append(name)
    if named_on_card:
        first = named_on_card[0]
        hint = f"{reason}; on a DATA card, '-' in place of a name skips it"
        yield from unused_columns(named_on_card, hint, WARNING, unused[first].rows.named_at[first])
    if repeated:
        yield from repeated_headings(repeated, unused[repeated[0]].rows.place)
    yield from unused_columns(spare, reason)


def _name_meant(column: str, rows: Rows, measurable: Sequence[str]) -> str | None:
    """Return the species or signal that the column seems to misspell, of those that one of its tables lacks."""
    for name in measurable:
        is_unmeasured = name not in rows.columns or np.any(rows.lacking.get(name, False))
        if is_unmeasured and _is_misspelling(column, name):
            return name
    return None


def _normalized(name: str) -> str:
    """Return what is left of a name without its unit, its case, its marks and its doubled letters."""
    without_unit = re.sub(r"(?<=\S) ?[(\[].*[)\]]$", "", name)
    without_marks = re.sub(r"[\W_]", "", without_unit.casefold().replace("0", "o"))
    return re.sub(r"([^\d])\1+", r"\1", without_marks)


def _is_misspelling(column: str, name: str) -> bool:
    import difflib

    written = _normalized(column)
    wanted = _normalized(name)
    has_other_digits = re.findall("[1-9]", written) != re.findall("[1-9]", wanted)
    if not written or has_other_digits:
        return False
    if sorted(written) == sorted(wanted):
        return True
    is_long = max(len(written), len(wanted)) >= MIN_MISSPELT_LENGTH
    return is_long and difflib.SequenceMatcher(None, written, wanted).ratio() >= MIN_SIMILARITY


def _repeats_a_heading(name: str, experiment: Experiment) -> bool:
    headings = experiment.rows.headings
    if name not in headings:
        return False
    observed = [each for each in experiment.observables if each in headings and each not in experiment.rows.named_at]
    return any(headings[each].text == headings[name].text for each in observed)


def _without_range_value(experiment: Experiment, left_out: Rows) -> list[LostReading]:
    """Return the readings that RANGE has left out only because its column has no value in their rows."""
    losses: dict[int, LostReading] = {}  # by row
    for name in sorted(left_out.reserved_columns.intersection(left_out.columns)):
        is_in_table = ~left_out.lacking.get(name, np.zeros(left_out.count, bool))
        has_no_value = np.isnan(left_out[name][0]) & is_in_table
        if not has_no_value.any():
            continue
        has_reading = np.zeros(left_out.count, bool)
        for signal in experiment.observables:
            if signal in left_out.columns:
                has_reading |= np.isfinite(left_out[signal][0])
        marked = left_out.losses_of(name)
        for row in np.flatnonzero(has_no_value & (has_reading | marked.astype(bool))).tolist():
            losses[row] = marked[row] or without_value(left_out.place_of(row), name)
    return list(losses.values())


def _lost_inputs(experiments: Sequence[Experiment]) -> Iterator[LostReading]:
    """An INPUT is filled in across a reading that is lost, so no point shows it."""
    for experiment in experiments:
        for name in experiment.protocol.inputs:
            yield from filter(None, experiment.rows.losses_of(name))
