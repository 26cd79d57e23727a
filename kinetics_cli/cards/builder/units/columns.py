"""The unit of a column throughout a run, where each experiment may have read it in a unit of its own."""

from collections.abc import Mapping

from kinetics_cli.core.errors import Place
from kinetics_cli.formulas.suffixes import StatedUnit
from kinetics_cli.units.equations import Given, Solution
from kinetics_cli.units.table import ABSORBANCE, TEMPERATURE, TIME, meaning_of
from kinetics_cli.units.unit import MOLAR, Unit

COMMON = ""  # in place of the name of an experiment, for the cards that hold for all


class ColumnUnit(Given):
    """Its `unit` is the one that is kept: that of the first table, unless the model has a reason for another."""

    def __init__(self, column: str, stated: Mapping[str, StatedUnit]) -> None:
        self.stated = stated  # by experiment, of those that give a unit
        self.first = next(iter(stated.values()))
        super().__init__(self.first.unit, self.first.place, column)

    def unit_in(self, experiment: str) -> Unit:
        """Return the unit in which an experiment has read it. The common cards go by the first table."""
        return self.stated.get(experiment, self.first).unit


class DerivedUnit(ColumnUnit):
    """The unit of a reactor's volume or time, which each experiment has from its other columns."""


class CardUnit(Given):
    """A unit that no table gives, and that the first value with a unit has therefore set."""

    def __init__(self, unit: Unit, place: Place, is_of_guess: bool = False) -> None:
        super().__init__(unit, place)
        self.is_of_guess = is_of_guess  # so the fit can make up for a bare number that was meant in another unit

    @property
    def is_arbitrary(self) -> bool:
        """Whether a bare constant is unlikely to have been written for it, as it may be for M, K or a unit of time."""
        symbols = [Unit.of(symbol) for symbol, _ in self.unit.powers]
        return any(symbol != MOLAR and symbol.dimension not in (TIME, TEMPERATURE) for symbol in symbols)


class ConventionalUnit(Given):
    """A unit that a law demands, such as kelvin."""

    def __init__(self, unit: Unit, place: Place, reason: str) -> None:
        super().__init__(unit, place)
        self.reason = reason  # what needs it, for messages


def without_absorbance(unit: Unit) -> tuple[Unit, float]:
    """Take the units of absorbance out of a unit, since Beer's law makes it a pure number. Return their size too."""
    absorbances = Unit(each for each in unit.powers if meaning_of(each[0]).dimension == ABSORBANCE)
    return unit / absorbances, absorbances.size


def as_read(solution: Solution, experiment: str) -> Unit | None:
    """Return the unit that a solution has in the terms of one experiment's own table."""
    return solution.unit(lambda given: given.unit_in(experiment) if isinstance(given, ColumnUnit) else given.unit)


def origin_of(solution: Solution) -> str:
    """Say where the units of a solution come from, for a message."""
    origins = []
    for given in solution.givens:
        if isinstance(given, DerivedUnit):
            origins.append(f"{given.column} is in {given.unit}")
        elif isinstance(given, ColumnUnit):
            origins.append(f"'{given.column}' is in {given.first.unit} {given.first.where}")
        elif isinstance(given, ConventionalUnit):
            origins.append(f"{given.reason} on line {given.place.line} needs {given.unit}")
        else:
            origins.append(f"line {given.place.line} has {given.unit}")
    return " and ".join(origins)
