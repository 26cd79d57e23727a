"""Forcing functions and rapid equilibria: what the rates may depend on besides the species, t and the parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import Node, combine_nodes, leaf

# At an accuracy looser than this, only the kinks of a record that stand out by that accuracy are breakpoints.
LOOSE_RECORD_ACCURACY = 1e-6
MIN_RECORD_KINK = 1e-13  # of a record's range: at a tighter accuracy, every kink counts that is more than rounding


def simplify_polyline(times: Array, values: Array, tolerance: float) -> Array:
    """Return the times at which straight lines must meet, to keep within this share of the range (Douglas-Peucker).

    The last time is among them, and the first is not.
    """
    allowed = tolerance * np.ptp(values)
    is_kept = np.zeros(len(times), bool)
    segments = [(0, len(times) - 1)]
    while segments:
        first, last = segments.pop()
        if last - first <= 1:
            continue
        inner = slice(first + 1, last)
        chord = np.interp(times[inner], times[[first, last]], values[[first, last]])
        distances = np.abs(values[inner] - chord)
        if distances.max() > allowed:
            farthest = first + 1 + int(distances.argmax())
            is_kept[farthest] = True
            segments += [(first, farthest), (farthest, last)]
    vertices: Array = np.append(times[is_kept], times[-1])
    return vertices


class InputRecords:
    """Measured functions of time, which are interpolated linearly and held constant after their ends."""

    def __init__(self, records: Sequence[tuple[Array, Array]] = ()) -> None:
        """Each record is its times and its values."""
        self._records = records
        self._breakpoints: dict[float, Array] = {}  # by tolerance
        longest = max((len(times) for times, _ in records), default=0)
        self.knots = np.full((len(records), longest + 1), np.inf)
        self.levels = np.zeros((len(records), longest + 1))
        for row, (times, values) in enumerate(records):
            count = len(times)
            self.knots[row, :count] = times
            self.levels[row, :count] = values
            self.levels[row, count:] = values[-1]

    def breakpoints(self, accuracy: float) -> Array:
        """Return the times (records, K) of the kinks that matter at this accuracy, padded with infinity."""
        tolerance = accuracy if accuracy > LOOSE_RECORD_ACCURACY else MIN_RECORD_KINK
        if tolerance not in self._breakpoints:
            by_record = [simplify_polyline(times, values, tolerance) for times, values in self._records]
            padded = np.full((len(by_record), max(map(len, by_record))), np.inf)
            for row, kinks in zip(padded, by_record, strict=True):
                row[: len(kinks)] = kinks
            self._breakpoints[tolerance] = padded
        return self._breakpoints[tolerance]


def _sum_of_products(left: Sequence[Node], right: Sequence[Node | float]) -> Node:
    return combine_nodes("+", [first * second for first, second in zip(left, right, strict=True)])


class MassActionSystem(NamedTuple):
    """The mass-action laws and mass balances of rapid equilibria.

    Each species is its beta times powers of the free components, and holds so much of each one's total. A kernel finds
    the free components. The formulas then take one more Newton step from there. That changes no value, but gives them
    their exact derivatives by the totals and the constants.
    """

    powers: Array = np.zeros((0, 0))  # (species, components)
    betas: Sequence[Node] = ()
    totals: Sequence[Node] = ()

    @property
    def free(self) -> list[Symbol]:
        """The names under which the kernel gives the free concentration of each component."""
        return [Symbol(SymbolKind.INTERNAL, f"free {index}") for index in range(len(self.totals))]

    @property
    def inverse(self) -> list[list[Symbol]]:
        """The names under which the kernel gives the inverse of the balances' Jacobian, row by row."""
        components = range(len(self.totals))
        rows = []
        for row in components:
            rows.append([Symbol(SymbolKind.INTERNAL, f"inverse {row} {column}") for column in components])
        return rows

    def _mass_action(self, free: Sequence[Node]) -> list[Node]:
        """Return the formula of each species, from those of the free components."""
        species = []
        for beta, powers in zip(self.betas, self.powers.tolist(), strict=True):
            factors = [component**power for component, power in zip(free, powers, strict=True)]
            species.append(combine_nodes("*", [beta, *factors]))
        return species

    def concentrations(self) -> list[Node]:
        """Return the formula of each species, after the last Newton step."""
        free = [leaf(symbol) for symbol in self.free]
        species = self._mass_action(free)
        residuals = []
        for total, contents in zip(self.totals, self.powers.T.tolist(), strict=True):
            residuals.append(total - _sum_of_products(species, contents))
        corrected = []
        for component, row in zip(free, self.inverse, strict=True):
            step = _sum_of_products([leaf(symbol) for symbol in row], residuals)
            corrected.append(component + step)
        return self._mass_action(corrected)


class ForcingFunctions(NamedTuple):
    """What the kernel works out for a system before its right-hand side, and what follows from that."""

    inputs: Mapping[Symbol, Node] = NOTHING  # the number of the record that each one follows
    records: InputRecords = InputRecords()
    equilibria: MassActionSystem = MassActionSystem()
    outputs: Mapping[Symbol, Node] = NOTHING  # the concentrations, if it is their totals that are integrated
    unlike_states: Sequence[Symbol] = ()  # such as a temperature: their sizes are no guide to those of the amounts

    @property
    def symbols(self) -> list[Symbol]:
        """The names whose values the kernel works out."""
        symbols = [*self.inputs, *self.equilibria.free]
        for row in self.equilibria.inverse:
            symbols += row
        return symbols


NO_FORCING = ForcingFunctions()
