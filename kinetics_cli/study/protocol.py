"""The protocol of an experiment: its initial amounts, its vessel or reactor, and what is done to it on the way.

Each kind of reactor is a record in `reactors.py`, and a field of `ExperimentProtocol`.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.tree import Definition, Node
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.reactors import FlowReactor, HeatBalance, StirredVessel


class Vessel(NamedTuple):
    """A titration vessel: what it holds at first, and what the burette adds, as much as `v` says in each row."""

    volume: Definition
    contents: Mapping[str, Definition]  # concentrations, by species
    burette: Mapping[str, Definition]
    overflows: bool = False  # it is a full cell, into which each row injects `dv`


class TimeSeries(NamedTuple):
    """A measured function of time."""

    times: Array  # (points,): ascending, and no two alike
    values: Array  # (points,)

    @classmethod
    def from_readings(cls, times: Array, values: Array) -> "TimeSeries":
        """Make one from readings in any order. Missing values are passed over, and those at one time are averaged."""
        is_known = np.isfinite(times + values)
        distinct_times, positions = np.unique(times[is_known], return_inverse=True)
        means = np.bincount(positions, values[is_known]) / np.bincount(positions)
        return cls(distinct_times, means)


class InstrumentResponse(NamedTuple):
    """An instrument response function: a Gaussian, or one that was measured."""

    centre: Definition  # of the Gaussian; or the shift of the measured one
    width: Definition | None = None  # of the Gaussian
    measured: TimeSeries | None = None
    period: float = 0.0  # between flashes, if the earlier ones count
    back_sweep: bool = False


class ExperimentProtocol(NamedTuple):
    """How an experiment was done."""

    initial: Mapping[str, Definition] = NOTHING  # by species
    fixed: Mapping[str, Definition] = NOTHING  # the amounts that a mechanism holds, or the activities of a mixture
    vessel: Vessel | None = None
    events: tuple[Event | ConditionalEvent, ...] = ()
    # Where it is said that the mixture reaches a steady state before the clock starts.
    preequilibration: Place | None = None
    pressure: Definition | None = None  # of a gas
    # What names stand for during the pre-equilibration, where that is different.
    preequilibration_values: Mapping[str, Definition] = NOTHING
    inputs: Mapping[str, TimeSeries] = NOTHING  # forcing functions, by the names that the rates know them by
    instrument_response: InstrumentResponse | None = None
    stirred_vessel: StirredVessel | None = None
    reactor: FlowReactor | None = None  # with one, `initial` is the inlet
    heat: HeatBalance | None = None

    @property
    def has_reactor(self) -> bool:
        """Whether it is anything but a closed vessel at a given temperature."""
        return bool(self.stirred_vessel or self.reactor or self.heat)

    def formulas(self) -> Iterator[Node]:
        """Yield every formula of the protocol, so that the columns which they use are known to be in use."""
        definitions = [
            *self.initial.values(),
            *self.fixed.values(),
            *self.preequilibration_values.values(),
            self.pressure,
        ]
        if self.vessel:
            definitions.append(self.vessel.volume)
            definitions.extend(self.vessel.contents.values())
            definitions.extend(self.vessel.burette.values())
        if self.instrument_response:
            definitions.append(self.instrument_response.centre)
            definitions.append(self.instrument_response.width)
        for event in self.events:
            definitions.extend(event.definitions())
        for part in (self.stirred_vessel, self.reactor, self.heat):
            if part:
                definitions.extend(part.definitions())
        return (definition.node for definition in definitions if definition)
