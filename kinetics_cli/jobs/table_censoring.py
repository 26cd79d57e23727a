"""The censored values of a signal in `kinetics fit` and `kinetics kore`, whose limits are `--below` and `--above`."""

import math

import numpy as np

from kinetics_cli.core.censoring import Limits, Mark
from kinetics_cli.core.data_messages import LostReading
from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.study.censoring import MarkedColumn, StatedLimits, all_censored_error, settle_censoring
from kinetics_cli.tables.table import Table

# How a message tells the user to give the lower limit, and the upper one.
LIMIT_OPTIONS = ("--below LIMIT (on cards, CENSORED)", "--above LIMIT")
LIMIT_ARGUMENTS = ("the argument below=", "the argument above=")


def stated_limits(below: float | None, above: float | None) -> StatedLimits:
    """Return the limits that the options give. Raises ValueError if they are wrong."""
    for side, limit in (("below", below), ("above", above)):
        try:
            is_usable = limit is None or math.isfinite(limit)
        except TypeError:
            is_usable = False
        if not is_usable:
            raise ValueError(f"the limit {side} must be a finite number; a column of limits needs a CENSORED card")
    if below is not None and above is not None and below >= above:
        raise ValueError("the limit below must be less than the limit above")
    return StatedLimits(math.nan if below is None else below, math.nan if above is None else above)


def censored_signal(
    table: Table, signal: int, rows: Array, is_in_range: Array, stated: StatedLimits, remedies: tuple[str, str]
) -> tuple[Array, Limits | None]:
    """Return the values of a signal in these rows, and their limits if any is censored. One out of range needs none."""
    values = table.readings(signal)[rows]
    if not table.has_marks(signal) and math.isnan(stated.lower) and math.isnan(stated.upper):
        return values, None
    marks = table.marks(signal)[rows]
    column = MarkedColumn(table.names[signal], values, marks * is_in_range, lambda row: table.place(rows[row], signal))
    return settle_censoring(column, stated, remedies) or (values, None)


def limits_of_fitted(limits: Limits | None, is_fitted: Array, name: str, place: Place) -> "Array | None":
    """Return the stacked limits of the rows that are fitted, if any of those is censored. Not all may be."""
    if limits is None or not limits.side[0, is_fitted].any():
        return None
    if limits.side[0, is_fitted].all():
        raise all_censored_error(name, place)
    return limits.stacked()[..., is_fitted]


def has_stated_limit(marks: Array, stated: StatedLimits) -> Array:
    """Return which cells have no number, and get one from the options."""
    has_lower = (marks == Mark.NOT_DETECTED) & np.isfinite(stated.lower)
    has_upper = (marks >= Mark.OVER_LIMIT) & np.isfinite(stated.upper)
    has_limit: Array = has_lower | has_upper
    return has_limit


def with_remedy(loss: LostReading | None, mark: int, remedy: str) -> LostReading | None:
    """Let the loss of a reading that overflowed name the option that would keep it."""
    return loss._replace(remedy=remedy) if loss and mark == Mark.OVERFLOW else loss
