"""What pit mapping reports on its way: one record for each thing that the original program prints."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple, TypeAlias


class ShotCaption(StrEnum):
    """The kinds of event. Their values are the original's captions."""

    SHOT = "SKOTT"
    TRIAL = "U"
    BEFORE_CHECK = "PROVIN"  # it marks the moment before a check, and is never printed
    CHECK = "PROVA"  # of the calculated minimum
    STEP_SHORTENED = "MINSKA STEG"
    STEP_LENGTHENED = "STEG UPP"
    CENTRE_LOWERED = "KOM NER"
    SINGULAR = "SING"
    RESIDUAL_DEVIATION = "SIGY"
    NEGATIVE_MINIMUM = "MINUSGROP"
    TOO_FEW_POINTS = "PUNKTBRIST"
    ESTIMATES_FOLLOW = "KBOM"
    ESTIMATE = "DARR"
    TWIST = "SIK"
    NO_IMPROVEMENT = "GAMLA KONSTANTER"
    CHANCE_MINIMUM = "SLUMPSKOTT"
    CONCAVE_TO_ZERO = "KONVEX TILL NOLL"
    NEGATIVE_PARAMETERS = "MIKO"
    HELD_AT_ZERO = "UTE"
    ALL_HELD_AT_ZERO = "ALLES TOT"
    REDUCED_MINIMUM = "UNO"
    REDUCED_ESTIMATE = "KBRED"
    REJECTED_FOLLOWS = "KASSERADE"
    REJECTED = "KASS"


class ParameterNumbers(NamedTuple):
    """The parameters that a caption is about, if any. Every parameter's number in this module counts from 1."""

    numbers: Sequence[int] = ()


class SingleFigure(NamedTuple):
    """The one number that follows a caption."""

    value: float


class TrialFigures(NamedTuple):
    """One value of U, and the varied parameters that gave it."""

    squares: float
    values: Sequence[float]


class EstimateFigures(NamedTuple):
    """A parameter at the calculated minimum. Where there is no standard deviation, minus the step stands for it."""

    number: int
    value: float
    twisted_deviation: float  # darr1: along the twisted axis
    deviation: float  # darr2


class ReducedFigures(NamedTuple):
    """A parameter at a minimum where others are held at zero."""

    number: int
    value: float
    deviation: float


class TwistTerm(NamedTuple):
    """An element of the twist matrix, by the numbers of its two parameters."""

    row: int
    column: int
    value: float


class TwistFigures(NamedTuple):
    """The elements above the diagonal of the twist matrix."""

    terms: Sequence[TwistTerm]


class ChanceFigures(NamedTuple):
    """A point of the survey that was lower than the calculated minimum."""

    numbers: Sequence[int]  # of the parameters that were being moved
    squares: float
    values: Sequence[float]  # of all the varied parameters


ShotFigures: TypeAlias = (
    ParameterNumbers | SingleFigure | TrialFigures | EstimateFigures | ReducedFigures | TwistFigures | ChanceFigures
)


class ShotEvent(NamedTuple):
    """A caption and the figures that go with it."""

    caption: ShotCaption
    group: int  # the group whose own parameters are being adjusted, from 1; 0 on the upper level
    figures: ShotFigures


_ALWAYS_SHOWN = {ShotCaption.NEGATIVE_MINIMUM, ShotCaption.TOO_FEW_POINTS, ShotCaption.SINGULAR}
_MIN_VERBOSITY_IN_A_GROUP = {ShotCaption.TRIAL: 1, ShotCaption.CHANCE_MINIMUM: -1}  # 0 for the other captions
_DETAILS = {
    ShotCaption.TRIAL,
    ShotCaption.STEP_SHORTENED,
    ShotCaption.STEP_LENGTHENED,
    ShotCaption.CENTRE_LOWERED,
    ShotCaption.TWIST,
}


def _is_shown(caption: ShotCaption, verbosity: int, two_levels: bool, in_group: bool) -> bool:
    if caption in _ALWAYS_SHOWN:
        return True
    if caption is ShotCaption.BEFORE_CHECK:
        return False
    if in_group:
        return verbosity >= _MIN_VERBOSITY_IN_A_GROUP.get(caption, 0)
    if caption not in _DETAILS:
        return True
    min_verbosity = -1 if two_levels else 0
    return verbosity >= min_verbosity


@cache
def shown_captions(verbosity: int, two_levels: bool, in_group: bool) -> frozenset[ShotCaption]:
    """Return the events that are printed, by the paper's table under Rurik 12. `verbosity` is Skrikut, from -2 to 1."""
    return frozenset(caption for caption in ShotCaption if _is_shown(caption, verbosity, two_levels, in_group))


def event_to_row(event: ShotEvent) -> tuple[str, int, Sequence[Any]]:
    """Return an event as the field `paper.stages[].events` holds it: the caption, the group and a list of figures."""
    figures: Sequence[Any] = event.figures
    if isinstance(event.figures, ParameterNumbers):
        figures = event.figures.numbers
    elif isinstance(event.figures, TwistFigures):
        figures = event.figures.terms
    return event.caption.value, event.group, figures
