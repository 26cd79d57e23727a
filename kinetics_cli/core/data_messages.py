"""Messages on data that are censored or took no part in a fit, which decks and table commands share."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from kinetics_cli.core.censoring import ABOVE, BELOW
from kinetics_cli.core.errors import InputError, Place, counted, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import NOTE, WARNING, Message

MAX_LOSSES_NAMED = 4  # in one message: each takes a clause, and an overflow may last for hundreds of rows


class LostReading(NamedTuple):
    """A reading that was made, and cannot be fitted."""

    place: Place
    cause: str  # it follows "line 5", as in "has 'OVRFLW' for 'A1'"
    level: str = WARNING
    remedy: str = ""  # of an overflow: the card or option by which it would count as a censored value


def without_value(place: Place, column: str) -> LostReading:
    """Return the loss of a reading whose time, or another input, is missing."""
    return LostReading(place, f"has no value of {quoted(column)}")


def censored_input_error(place: Place, column: str) -> InputError:
    """Return the error for a censored value in a column that is not fitted."""
    cause = f"in column {quoted(column)}, this value is censored, and only a signal that is fitted can be"
    return InputError(place, f"{cause}; give the number, or leave the row out")


def censored_points(side: Array) -> Iterator[Message]:
    """Yield a note on the points of which only a limit is known, if there are any. `side` is that of each point."""
    below = int((side == BELOW).sum())
    above = int((side == ABOVE).sum())
    if below or above:
        sides = [f"{count:,} {where} a limit" for count, where in ((below, "below"), (above, "above")) if count]
        text = f"{counted(below + above, 'point')} censored ({listed(sides)}), so the fit is by maximum likelihood"
        yield Message("censored", text, NOTE)


def outside_range(count: int) -> Iterator[Message]:
    """Yield a note on the rows that the user's range leaves out, if there are any."""
    if count:
        yield Message("rows_left_out", f"{counted(count, 'row')} left out by range", NOTE)


def missing_values(count: int) -> Iterator[Message]:
    """Yield a note on the points of which there was no reading, if there are any."""
    if count:
        yield Message("rows_left_out", f"{counted(count, 'point')} left out for a missing value", NOTE)


def lost_readings(losses: Sequence[LostReading]) -> Iterator[Message]:
    """Yield a warning and a note, for the losses of each level."""
    for level in (WARNING, NOTE):
        own = [loss for loss in losses if loss.level == level]
        if own:
            clauses = dict.fromkeys(f"line {loss.place.line} {loss.cause}" for loss in own)
            text = f"{counted(len(own), 'point')} left out: {listed(clauses, MAX_LOSSES_NAMED)}"
            remedy = next((loss.remedy for loss in own if loss.remedy), "")
            if remedy:
                text += f"; with {remedy}, an overflow counts as a censored value"
            yield Message("rows_left_out", text, level, own[0].place)


def short_rows(source: str, lines: Collection[int]) -> Iterator[Message]:
    """Yield a warning on the lines that seem to have lost a cell, if there are any."""
    if lines:
        text = f"line {listed(map(str, sorted(lines)))} has fewer cells than the rows beside it. If a separator or an"
        text += " inner cell is missing, its numbers stand in the wrong columns; mark a gap with NA"
        yield Message("short_row", text, WARNING, Place(source, min(lines)))


def time_restarts(places: Sequence[Place], advice: str) -> Message:
    """Return the warning on several traces that stand in one column."""
    lines = listed(str(place.line) for place in places)
    text = f"time jumps back at line {lines}, and the traces are fitted as one"
    return Message("time_restarts", f"{text}; unless they are replicates, {advice}", WARNING, places[0])


def unused_columns(
    names: Collection[str], reason: str = "", level: str = NOTE, place: Place | None = None
) -> Iterator[Message]:
    """Yield a message on the columns that nothing uses, if there are any."""
    if names:
        noun = "columns" if len(names) > 1 else "column"
        yield Message("unused_column", f"not used: the {noun} {listed(map(quoted, names))}{reason}", level, place)


def repeated_headings(names: Collection[str], place: Place | None) -> Iterator[Message]:
    """Yield a warning on columns that are headed as a fitted one is, and so are likely to be its replicates."""
    return unused_columns(names, ", though a column with the same heading is fitted", WARNING, place)
