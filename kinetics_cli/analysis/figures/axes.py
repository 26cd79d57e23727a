"""Find what an experiment varied: the input to draw against, and any others that make a family of curves."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array

PROGRESS_COLUMNS = ("t", "v", "injection")  # they say how far an experiment has got, so they come before any other
MAX_CURVES_IN_FAMILY = 16  # more could not be told apart
MIN_POINTS_ON_CURVE = 3  # different values of x
NEARLY_AS_MANY = 0.8  # an input with this share of the most values has been varied as finely
MIN_DELIBERATE_CHANGE = 0.5  # of its largest value: an input that changes by less may only have been diluted
MAX_POINTS_FOR_EACH_LEVEL = 3  # on average: an input that stays put for longer was stepped, and does not follow x
# An input that rises and falls in time was recorded during one run if it is smooth. By von Neumann's test, its mean
# square successive difference is then a small part of its variance; for unrelated runs it is twice the variance.
MAX_VON_NEUMANN_RATIO = 0.7
MIN_POINTS_TO_BE_SMOOTH = 8


class VariedInputs(NamedTuple):
    """The roles of the inputs in a figure."""

    along: str = ""  # the abscissa; nothing if no one input will do
    held: Sequence[str] = ()  # these take a few levels, and each level has its own curve


def indices_by_key(keys: Iterable[Hashable]) -> dict[Hashable, Array]:
    """Return the indices at which each key stands, in the order in which the keys first come."""
    every = list(keys)
    return {key: np.array(indices) for key, indices in grouped(range(len(every)), every.__getitem__).items()}


def level_labels(columns: Mapping[str, Array], held: Sequence[str], count: int) -> list[str]:
    """Return a label such as "I = 5" for each of `count` rows."""
    if not held:
        return [""] * count
    labels = []
    for row in zip(*(columns[name].tolist() for name in held), strict=True):
        parts = [f"{name} = {value:.10g}" for name, value in zip(held, row, strict=True) if np.isfinite(value)]
        labels.append(", ".join(parts))
    return labels


def values_in_label(level: str) -> list[float]:
    """Return the numbers in a level's label, by which levels are sorted."""
    return [float(value) for value in re.findall(r"= (-?[0-9][0-9.e+-]*)(?:, |$)", level)]


def count_distinct(values: Array) -> int:
    """Count the different values that are finite."""
    return len(np.unique(values[np.isfinite(values)]))


def relative_change(values: Array) -> float:
    """Return the range of the finite values, over the size of the largest."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite) / np.abs(finite).max()) if finite.any() else 0.0


def varied_inputs(
    columns: Mapping[str, Array],
    experiments: Sequence[Array],
    first: Sequence[str] = (),
    clocks: Collection[str] = PROGRESS_COLUMNS,
) -> VariedInputs:
    """Choose the roles. `experiments` are the rows of each, and the inputs in `first` are tried before the rest.

    Along one of the `clocks`, the rows of an experiment are known to be stages of one run.
    """
    names = _abscissas_by_merit(columns, experiments)
    for name in sorted(names, key=lambda each: each not in first):
        family = _family_along(columns, name, experiments, name in clocks)
        if family:
            return family
    return VariedInputs()


def _abscissas_by_merit(columns: Mapping[str, Array], experiments: Sequence[Array]) -> list[str]:
    counts = {}
    for name, values in columns.items():
        counts[name] = max(count_distinct(values[rows]) for rows in experiments)
    most = max(counts.values(), default=0)

    def merit(name: str) -> tuple[bool, float, bool, int, float]:
        change = min(1.0, relative_change(columns[name]))
        shows_progress = name in PROGRESS_COLUMNS and counts[name] > 1
        fineness = min(counts[name], NEARLY_AS_MANY * most)
        return shows_progress, fineness, change > MIN_DELIBERATE_CHANGE, counts[name], change

    varied = [name for name in columns if counts[name] > 1 or most == 1]
    return sorted(varied, key=merit, reverse=True)


def _follows(values: Array, x: Array, is_progress: bool, is_clock: bool) -> bool:
    """Whether an input is a function of x, as a host that is diluted is of its guest, or a temperature of the time."""
    is_known = np.isfinite(values + x)
    order = np.argsort(x[is_known], kind="stable")
    values = values[is_known][order]
    steps = np.diff(values)
    if not steps.any():
        return True
    turns = (steps > 0).any() and (steps < 0).any()
    differs_at_one_x = steps[np.diff(x[is_known][order]) == 0].any()
    if is_clock:
        return not (turns and differs_at_one_x)
    if differs_at_one_x:
        return False
    if is_progress and len(values) >= MIN_POINTS_TO_BE_SMOOTH:
        return not turns or bool(np.mean(steps**2) < MAX_VON_NEUMANN_RATIO * np.var(values))
    return not turns and count_distinct(x) < MAX_POINTS_FOR_EACH_LEVEL * count_distinct(values)


def independent_inputs(columns: Mapping[str, Array], along: str, curves: Sequence[Array], is_clock: bool) -> list[str]:
    """Return the other inputs that do not follow the abscissa on every curve."""
    x = columns[along]
    is_progress = along in PROGRESS_COLUMNS
    independent = []
    for name, values in columns.items():
        if name != along and not all(_follows(values[rows], x[rows], is_progress, is_clock) for rows in curves):
            independent.append(name)
    return independent


def _family_along(
    columns: Mapping[str, Array], along: str, experiments: Sequence[Array], is_clock: bool
) -> VariedInputs | None:
    """Return the roles with this abscissa, if the other inputs then make a few full curves."""
    independent = independent_inputs(columns, along, experiments, is_clock)
    if not independent:
        return VariedInputs(along)
    held = []
    for name in independent:
        if all(count_distinct(columns[name][rows]) <= MAX_CURVES_IN_FAMILY for rows in experiments):
            held.append(name)

    x = columns[along]
    levels = np.array(level_labels(columns, held, len(x)), object)
    curves: list[Array] = []
    for rows in experiments:
        family = [rows[indices] for indices in indices_by_key(levels[rows]).values()]
        if len(family) > MAX_CURVES_IN_FAMILY:
            return None
        curves += family
    are_full = np.median([count_distinct(x[rows]) for rows in curves]) >= MIN_POINTS_ON_CURVE
    if not are_full or independent_inputs(columns, along, curves, is_clock):
        return None
    return VariedInputs(along, held)
