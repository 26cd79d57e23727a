"""Censored values, of which only a limit is known: how cells mark them, and the limits of a column as one array."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array

CENSORED_COLUMN = "censored"  # of a table of points
BELOW = -1  # the side of its limit on which a censored value lies
ABOVE = 1


class Mark(IntEnum):
    """What a cell says besides its number. The sign is the side."""

    NOT_DETECTED = -3  # ND or <LOQ, which leave the limit to a card
    LESS = -2
    AT_MOST = -1
    NONE = 0
    AT_LEAST = 1
    MORE = 2
    OVER_LIMIT = 3  # >ULOQ, which leaves the limit to a card
    OVERFLOW = 4  # OVRFLW: the same, but with no card it is a lost reading


class Limits(NamedTuple):
    """The range within which each value of a column could be measured. All the arrays are (runs, rows).

    The observed value of a censored row is its limit. The other rows have limits too, by which simulated data are
    censored. A value that equals a limit is censored, so `<5` has the limit just under 5; that matters for counts.
    """

    side: Array  # BELOW, ABOVE, or 0 for a value that was measured
    lower: Array  # minus infinity where there is none
    upper: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Limits":
        """Return the limits of values that cannot be censored."""
        return cls(np.zeros(shape), np.full(shape, -np.inf), np.full(shape, np.inf))

    @classmethod
    def of(cls, stacked: Array) -> "Limits":
        """Undo `stacked`."""
        return cls(*stacked.swapaxes(0, 1))

    def less(self, blank: Array) -> "Limits":
        """Return the limits of the values from which a blank has been taken."""
        return Limits(self.side, self.lower - blank, self.upper - blank)

    def stacked(self) -> Array:
        """Return them as (runs, 3, rows), which is cut and joined as a column of values is."""
        return np.stack(np.broadcast_arrays(*self), axis=1)


def side_labels(side: Array) -> Array:
    """Return the sides as the table of points shows them."""
    labels: Array = np.array(["below", "", "above"], object)[side.astype(int) - BELOW]
    return labels
