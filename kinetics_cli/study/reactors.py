"""Reactors: a stirred vessel with its streams, a flow reactor at steady state, and the energy balance of either."""

from typing import NamedTuple

from kinetics_cli.core.errors import Place, Word
from kinetics_cli.formulas.tree import Definition

# The names of the two states that are no concentrations.
TEMPERATURE = "T"
VOLUME = "volume"

INLET_SUFFIX = ".inlet"  # after the name of a species, which by itself is the outlet of a flow reactor


class Feed(NamedTuple):
    """A stream into a stirred vessel."""

    flow: Definition  # a volume per time
    contents: tuple[tuple[Word, Definition], ...] = ()  # the concentration of each species, and the temperature
    start: Definition | None = None
    end: Definition | None = None

    @property
    def place(self) -> Place:
        return self.flow.place

    def content(self, name: str) -> Definition | None:
        """Return the concentration of a species in the stream, or its temperature, if that is given."""
        return next((formula for word, formula in self.contents if word.text == name), None)

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        times = filter(None, [self.start, self.end])
        return [self.flow, *(formula for _, formula in self.contents), *times]


class StirredVessel(NamedTuple):
    """A vessel whose volume is followed in time. Liquids mix with no change of volume."""

    volume: Definition  # at t = 0
    feeds: tuple[Feed, ...] = ()
    outflows: tuple[Definition, ...] = ()

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        of_feeds = [formula for feed in self.feeds for formula in feed.definitions()]
        return [self.volume, *of_feeds, *self.outflows]


class FlowReactor(NamedTuple):
    """A continuous stirred tank or a plug-flow reactor. Each row of its table is one run at steady state."""

    is_tank: bool
    space_time: Definition  # the volume, or the mass of catalyst, over the volumetric flow at the inlet
    is_gas: bool = False  # the volumetric flow follows the moles and the temperature, at constant pressure
    retained: tuple[Word, ...] = ()  # variables of ODEs that the flow does not carry

    @property
    def place(self) -> Place:
        return self.space_time.place

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        return [self.space_time]


class HeatBalance(NamedTuple):
    """An energy balance per unit volume. With no exchange it is adiabatic."""

    capacity: Definition
    exchange: Definition | None = None  # the heat that passes per time, volume and degree: UA/V
    coolant: Definition | None = None  # its temperature

    @property
    def place(self) -> Place:
        return self.capacity.place

    def definitions(self) -> list[Definition]:
        """Return all its formulas."""
        return list(filter(None, self))
