"""The units of a Study. Its numbers have been converted already, so these serve only to label and restate results."""

from collections.abc import Mapping
from typing import NamedTuple

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.units.unit import Unit


class StudyUnits(NamedTuple):
    """The unit of everything whose unit is known. It is the same in all experiments."""

    names: Mapping[str, Unit] = NOTHING  # of parameters, constants, definitions and reports
    columns: Mapping[str, Unit] = NOTHING  # of the data, of the signals of a simulation, of a SWEEP, and the time t
    species: Mapping[str, Unit] = NOTHING
    coefficients: Mapping[str, Unit] = NOTHING  # by column: of the absorptivities or shifts `species@column`
    preferred: tuple[Unit, ...] = ()  # those of the UNITS cards, in which results are to be given
    on_cards: bool = False  # some value on a card has a unit, so the deck does not count on bare numbers
    as_given: Mapping[str, Unit] = NOTHING  # of constants and temperatures, before they were converted
    is_absolute: Mapping[str, bool] = NOTHING  # of the temperatures that are known to be that, or to be differences
