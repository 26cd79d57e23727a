"""How a column of times runs."""

import numpy as np

from kinetics_cli.core.lanes import Array

MOST_FALLS = 1 / 3  # of its steps, in a time that starts again for each run; with more, the rows are in no order
FEWEST_POINTS = 3  # of a run that is split off unasked
EARLY = 1 / 4  # of the whole span of time: a trace starts within it, and a later fall is only a row out of order
PART = "part"  # stands for a column that tells traces apart, in a table that has no column of this name


def steps_of(values: Array) -> Array:
    return np.diff(values[np.isfinite(values)])


def rises(values: Array) -> bool:
    """On the whole: it may stand still, or start again."""
    steps = steps_of(values)
    return bool((steps > 0).any() and (steps < 0).sum() <= MOST_FALLS * np.count_nonzero(steps))


def restarts(times: Array) -> Array:
    """The rows at which a time that rises on the whole jumps back."""
    known = np.flatnonzero(np.isfinite(times))
    return known[1:][np.diff(times[known]) < 0] if rises(times) else known[:0]


def traces(times: Array) -> list[Array]:
    """The rows of each trace, where several stand one after another. Otherwise all the rows are one trace."""
    rows = np.arange(len(times))
    parts = np.split(rows, restarts(times))
    first, last = np.fmin.reduce(times), np.fmax.reduce(times)
    latest_start = first + EARLY * (last - first)
    are_whole = all(len(part) >= FEWEST_POINTS and times[part[0]] < latest_start for part in parts)
    return parts if are_whole else [rows]


def part_names(count: int) -> list[str]:
    return [f"{PART} {number}" for number in range(1, count + 1)]
