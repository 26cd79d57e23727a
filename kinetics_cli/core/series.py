"""How a column of times runs."""

import numpy as np

from kinetics_cli.core.lanes import Array

MOST_FALLS = 1 / 3  # of its steps, in a time that starts again for each run; with more, the rows are in no order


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
