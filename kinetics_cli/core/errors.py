"""Faults in the input, each with the place where the user can mend it."""

from collections.abc import Iterable
from typing import NamedTuple

# The limits of one run, which docs/limits.md states. Those of the options are in `options.py`.
MAX_CARD_BYTES = 1 << 20  # a longer line is no text that a person or an instrument wrote
MAX_VALUES = 10_000_000  # that are read or worked out: their listing takes about half of 4 GB
MAX_JACOBIAN = 50_000_000  # derivatives of the calculated values: a fit needs up to 70 bytes for each
MAX_TABLE_CELLS = 20_000_000  # of a fit's table of points, which 5 million pairs fill: their listing takes 3 GB
MAX_NESTING = 100  # the parser recurses, and Python's stack is short
MAX_PARAMETERS = 2_000  # nonlinear ones: a plate of 384 wells may have five in each
MAX_LINEAR_PARAMETERS = 2_000  # without copies and absorptivities, which are solved for apart; the work is cubic
MAX_SPECIES = 2_000  # the matrices over them are dense
MAX_REACTIONS = 20_000  # ten for each species
MAX_EXPERIMENTS = 20_000  # a dozen plates of 1,536 wells
MAX_EVENTS = 20_000  # the integrator starts afresh at each, and allows no more stops than this
MAX_CONDITIONAL_EVENTS = 2_000  # every condition is looked at in every step
MAX_REPORTS = 10_000  # several for each parameter
MAX_VARIANTS = 1_000  # all are compiled and held before the first is fitted
MAX_TRY_SPECIES = 200  # every pair may be exchanged, at the cost of a fit
MAX_CARDS = 200_000  # besides rows of data: ten for each experiment
MAX_INSTRUCTIONS = 10_000  # of a Rurik stream, where a repeat such as 9999999*5 could ask for millions of pages
MAX_PRINTED_VALUES = 4_000_000  # by all the Rurik 2 of a stream, whose lines take 400 bytes for each value
MAX_ITERATIONS = 100_000  # `its`, `shots` and `leaps` of a METHOD card: each is kept for the listing
MAX_TRIALS = 10_000_000  # of Rosenbrock's search, which keeps none: some minutes for the simplest model
MAX_FROG_RANGES = 100  # one for each percent; every leap may try and list them all
MAX_COEFFICIENT = 1e30  # of a reaction or a composition; and its inverse
MAX_FAULTS = 20  # reported of one run

QUOTATION_LENGTH = 60  # characters of the user's text in a message
COMPARED_LENGTH = 100  # characters of an unknown name, since difflib's time grows with the square
SUGGESTION_CUTOFF = 0.5  # difflib's ratio for one wrong letter in two, as in k3 for k2


class Place(NamedTuple):
    """A stretch of one card. Lines and columns count from 1; line 0 stands for the whole source."""

    source: str
    line: int = 0
    column: int = 1
    width: int = 1
    card: str = ""

    def at(self, start: int, end: int) -> "Place":
        """Return the place of the characters card[start:end]."""
        return Place(self.source, self.line, start + 1, max(1, end - start), self.card)

    def __str__(self) -> str:
        return f"{self.source}:{self.line}:{self.column}" if self.line else self.source


class Word(NamedTuple):
    """A name as the user wrote it."""

    text: str
    place: Place


class InputError(Exception):
    """The input is wrong. `others` are further faults of the same run."""

    def __init__(self, place: Place, cause: str, others: tuple["InputError", ...] = ()) -> None:
        super().__init__(place, cause, others)
        self.place = place
        self.cause = cause
        self.others = others

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class InstallationError(Exception):
    """A part of the program is missing or out of date. The text tells the user how to mend that."""


class UnlikeRunsError(Exception):
    """The runs of a batch need different treatment, so they are to be tried again in parts."""


def past_limit(place: Place, limit: int, what: str, explanation: str = "") -> InputError:
    """Return the fault of a run that is larger than one of the limits above."""
    return InputError(place, f"this run passes the limit of {limit:,} {what}{explanation}")


def declared_twice(name: Word, earlier: Place) -> InputError:
    """Return the fault of a name that has been declared before."""
    return InputError(name.place, f"{quoted(name.text)} is declared twice; it is also on line {earlier.line}")


def check_distinct(names: Iterable[Word]) -> None:
    """Raise InputError if a name comes twice."""
    places: dict[str, Place] = {}
    for name in names:
        if name.text in places:
            raise declared_twice(name, places[name.text])
        places[name.text] = name.place


def quoted(text: str) -> str:
    """Quote the user's text for a message, cut to a length that can be read."""
    if len(text) > QUOTATION_LENGTH:
        text = text[: QUOTATION_LENGTH - len("...")] + "..."
    return f"'{text}'"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in '1 row' and '1,200 rows'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[str], most: int = 8) -> str:
    """Write 'a, b and c', with a long list cut short."""
    items = list(names)
    if len(items) > most:
        shown = items[: most - 1]
        items = [*shown, f"{len(items) - len(shown):,} more"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return '; did you mean ...?' for the nearest known name, or nothing when none is near."""
    import difflib

    by_lower_case = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(name.lower()[:COMPARED_LENGTH], by_lower_case, n=1, cutoff=SUGGESTION_CUTOFF)
    return f"; did you mean {quoted(by_lower_case[nearest[0]])}?" if nearest else ""
