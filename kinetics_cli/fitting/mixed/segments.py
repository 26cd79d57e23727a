"""Sums and products over the points of each experiment, at a cost in proportion to the points.

The points are dealt into S segments of one width, each within one experiment, and short ones are padded with zeros.
The width is that of the mean experiment, so there are at most twice as many segments as experiments.
"""

import numpy as np

from kinetics_cli.core.lanes import Array


class Segments:
    """The segments for values that belong to these experiments (V,), of so many in all."""

    def __init__(self, experiment_of: Array, experiments: int) -> None:
        values = len(experiment_of)
        counts = np.bincount(experiment_of, minlength=experiments)
        width = -(-values // experiments)
        segment_counts = np.maximum(-(-counts // width), 1)
        self.experiment_of = experiment_of
        self._first = np.cumsum(segment_counts) - segment_counts  # (E,): the first segment of each experiment
        self._owner = np.repeat(np.arange(experiments), segment_counts)  # (S,)
        self._are_experiments = len(self._owner) == experiments

        order = np.argsort(experiment_of, kind="stable")
        rank_in_experiment = np.arange(values) - np.repeat(np.cumsum(counts) - counts, counts)
        self._slot = np.empty(values, int)  # of each value, among the segments end to end
        self._slot[order] = self._first[experiment_of[order]] * width + rank_in_experiment
        self._shape = (len(self._owner), width)
        self._is_plain = np.array_equal(self._slot, np.arange(len(self._owner) * width))
        self._order = None if (np.diff(experiment_of) >= 0).all() else order
        self._has_points = counts > 0
        self._starts = (np.cumsum(counts) - counts)[self._has_points]

    def sums(self, values: Array) -> Array:
        """Sum (..., V) to (..., E)."""
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        sums = np.zeros((*values.shape[:-1], len(self._has_points)))
        sums[..., self._has_points] = np.add.reduceat(values, self._starts, axis=-1)
        return sums

    def dealt(self, rows: Array) -> Array:
        """Rearrange rows (lanes, K, V) as (lanes, S, K, width)."""
        padded = rows
        if not self._is_plain:
            padded = np.zeros((*rows.shape[:2], self._shape[0] * self._shape[1]))
            padded[..., self._slot] = rows
        return np.ascontiguousarray(padded.reshape(*rows.shape[:2], *self._shape).swapaxes(1, 2))

    def gathered(self, dealt: Array) -> Array:
        """Undo `dealt` for a single row: (lanes, S, width) to (lanes, V)."""
        return dealt.reshape(len(dealt), -1).take(self._slot, axis=1)

    def products(self, left: Array, right: Array) -> Array:
        """Return each experiment's scalar products (lanes, E, A, B) of A dealt rows with B others."""
        products: Array = left @ right.swapaxes(2, 3)
        if self._are_experiments:
            return products
        return np.add.reduceat(products, self._first, axis=1)

    def spread(self, by_experiment: Array) -> Array:
        """Give each segment the entry of its experiment: (lanes, E, ...) to (lanes, S, ...)."""
        return by_experiment if self._are_experiments else by_experiment.take(self._owner, axis=1)
