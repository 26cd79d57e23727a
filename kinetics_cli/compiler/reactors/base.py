"""What a stirred vessel and a flow reactor share: the energy balance, and the guesses at its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from kinetics_cli.compiler.activations import ROOM_TEMPERATURE
from kinetics_cli.compiler.composition import is_tracer
from kinetics_cli.compiler.events import Limit
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.mechanism import Mechanism
from kinetics_cli.compiler.mechanism_guesses import AMOUNT_FACTORS, RATE_TIMES_TIME, guess_amounts
from kinetics_cli.compiler.reactors.card_values import (
    CardValue,
    CardValues,
    ResolvedValues,
    Sign,
    StreamStage,
    WrittenValues,
)
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import ZERO_CELSIUS
from kinetics_cli.formulas.conditions import at_most
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import Symbol, concentration
from kinetics_cli.formulas.tree import ONE, Definition, Node, combine_nodes, constant, has_kink, leaf, symbols_in
from kinetics_cli.study.reactors import TEMPERATURE
from kinetics_cli.units.unit import KELVIN

# Exact for a polynomial of degree 23. The 1/T^2 of Shomate's equation comes out to 1e-8 from 300 to 1500 K.
QUADRATURE_POINTS = 12
TEMPERATURE_SPREAD = 0.03  # of a likely temperature: how far the guesses at a fitted one lie from it
RISE_FACTORS = (0.3, 5.0)  # between the adiabatic rise and the range of the readings, which cooling has narrowed
RISE_SHARES = (0.003, 0.3)  # of the temperature: the adiabatic rise, where nothing was read
EXOTHERMIC_SHARE = 0.7  # of the guesses at an enthalpy


class Reactor(Mechanism, ABC):
    """A mechanism whose balances have further terms, which the cards of a reactor give."""

    @cached_property
    def values(self) -> ResolvedValues:
        return ResolvedValues(self.names)

    @property
    def has_heat(self) -> bool:
        return TEMPERATURE in self.network.physical_states

    @abstractmethod
    def _reactor_balances(self, rates: Sequence[Node], odes: Mapping[str, Node], values: CardValues) -> dict[str, Node]:
        """Return the rate of change of each total, and of the temperature and the volume if they are states."""

    def _resolved_balances(self) -> dict[str, Node]:
        return self._reactor_balances(self.rates, self.odes, self.values)

    def _balance_lines(self, rates: Sequence[Node], odes: Mapping[str, Node]) -> list[str]:
        values = WrittenValues(self.names)
        balances = self._reactor_balances(rates, odes, values)
        lines = [self._balance_line(name, balance) for name, balance in balances.items() if not is_tracer(name)]
        legend = [line for label, of_label in values.legend.items() if not is_tracer(label) for line in of_label]
        return [*legend, *lines]

    def _changing_value(
        self, label: str, what: str, formulas: Sequence[Definition | None], sign: Sign = "any"
    ) -> CardValue:
        """Describe a value that may depend on whatever a rate may."""
        return CardValue(label, formulas, self.rate_context._replace(what=what), sign)

    # The energy balance

    @cached_property
    def _capacity(self) -> CardValue:
        formulas = [each.protocol.heat and each.protocol.heat.capacity for each in self.study.experiments]
        return self._changing_value("capacity", "the heat capacity", formulas, "positive")._replace(default=ONE)

    @cached_property
    def _exchange(self) -> CardValue:
        formulas = [each.protocol.heat and each.protocol.heat.exchange for each in self.study.experiments]
        return self._changing_value("exchange", "the coefficient of heat exchange", formulas, "nonnegative")

    @cached_property
    def _coolant(self) -> CardValue:
        formulas = [each.protocol.heat and each.protocol.heat.coolant for each in self.study.experiments]
        return self._changing_value("coolant", "the temperature of the coolant", formulas)

    @cached_property
    def _enthalpies(self) -> list[CardValue]:
        count = len(self.study.experiments)
        steps = enumerate(self.network.steps, 1)
        return [self._changing_value(f"dH{number}", "an enthalpy", [step.enthalpy] * count) for number, step in steps]

    @cached_property
    def _capacity_varies(self) -> bool:
        """Whether the heat capacity depends on the composition or the temperature."""
        states = map(concentration, [*self.network.amounts, TEMPERATURE])
        return not set(symbols_in(self.values.of(self._capacity))).isdisjoint(states)

    @cached_property
    def _absolute_zero(self) -> Limit:
        """The least temperature. Where nothing says that T is in kelvin, it may be in degrees Celsius."""
        protocols = [each.protocol for each in self.study.experiments]
        has_gas = any(each.reactor and each.reactor.is_gas for each in protocols)
        has_unit = self.study.units and self.study.units.species.get(TEMPERATURE) == KELVIN
        least = 0.0 if has_gas or has_unit or self.study.activations else -ZERO_CELSIUS
        places = [(each.heat or each.fixed[TEMPERATURE]).place for each in protocols]
        is_too_cold = at_most(leaf(concentration(TEMPERATURE)), constant(least))
        return Limit(is_too_cold, "the temperature is at or below absolute zero", places)

    def _capacity_of_stream(self, label: str, contents: Mapping[str, Node], values: CardValues) -> Node:
        """Return the mean heat capacity of a unit volume of a stream, from its own temperature to the vessel's.

        Times the difference of the two, that is the heat which it brings. The mean is a Gauss-Legendre quadrature.
        """
        capacity = self.values.of(self._capacity)
        follows_temperature = concentration(TEMPERATURE) in symbols_in(capacity)
        if has_kink([capacity], [concentration(TEMPERATURE)]):
            cause = "the heat of a stream is the integral of this capacity, which has a step or a kink in T"
            place = next(filter(None, self._capacity.formulas)).place
            raise InputError(place, f"{cause}; write one smooth formula for all its temperatures")

        points, weights = np.polynomial.legendre.leggauss(QUADRATURE_POINTS if follows_temperature else 1)
        difference = values.state(TEMPERATURE) - contents[TEMPERATURE]
        stages = []
        for share, weight in zip((points + 1) / 2, weights / 2, strict=True):
            temperature = contents[TEMPERATURE] + difference * share
            stages.append(self._stream_stage(contents, temperature, constant(weight)))
        return values.in_stream(f"capacity.{label}", self._capacity, stages)

    def _stream_stage(self, contents: Mapping[str, Node], temperature: Node, weight: Node) -> StreamStage:
        """Describe a stream that has come to another temperature."""
        carried = [name for name in self.network.amounts if name not in self.network.controls]
        states: dict[Symbol, Node] = {concentration(name): contents[name] for name in carried}
        states[concentration(TEMPERATURE)] = temperature
        return StreamStage(weight, states)

    def _heating(self, rates: Sequence[Node], values: CardValues) -> Node:
        """Return the heat that the reactions and the coolant give to a unit volume in unit time."""
        terms = []
        for enthalpy, rate in zip(self._enthalpies, rates, strict=True):
            absorbed = values.of(enthalpy)
            terms.append(-absorbed * rate if absorbed.value < 0 else -(absorbed * rate))
        terms.append(values.of(self._exchange) * (values.of(self._coolant) - values.state(TEMPERATURE)))
        return combine_nodes("+", terms)

    # Initial guesses

    def _guess_sizes(self, guesser: Guesser, layout: Layout, supplied: Mapping[str, Node]) -> dict[str, Array]:
        """Return a likely size of each state, given what is put in of each. The amounts are the first states."""
        amounts = {name: node for name, node in supplied.items() if not self._is_bystander(name)}
        sizes = guess_amounts(guesser, layout, amounts, self.events) if amounts else {}
        largest = reduce(np.maximum, sizes.values()) if sizes else np.ones((1, guesser.count))
        for name, node in supplied.items():
            if name == TEMPERATURE:
                self._guess_temperature(guesser, node, _readings(guesser, layout, name, ROOM_TEMPERATURE))
            elif name not in sizes:
                fallback = 1.0 if name in self.network.physical_states else largest
                guesser.complete(
                    node, _readings(guesser, layout, name, fallback) * guesser.log_uniform(*AMOUNT_FACTORS)
                )
            if name not in sizes:
                sizes[name] = guesser.sample(node)
        return sizes

    def _guess_temperature(self, guesser: Guesser, node: Node, likely: Array) -> None:
        if guesser.has_unguessed(node):
            spread = TEMPERATURE_SPREAD * guesser.random.standard_normal((1, guesser.count))
            guesser.match(node, likely * (1 + spread), exact=True)
            guesser.complete(node, likely)

    def _guess_heat(self, guesser: Guesser, layout: Layout, duration: Array) -> None:
        """Let each reaction change the temperature about as the readings do, and the coolant act within the run."""
        temperature = guesser.values[concentration(TEMPERATURE)]
        readings = layout.column(TEMPERATURE)[0]
        observed_range = np.fmax.reduce(readings) - np.fmin.reduce(readings)
        if observed_range > 0:
            rise = observed_range * guesser.log_uniform(*RISE_FACTORS)
        else:
            rise = np.abs(temperature) * guesser.log_uniform(*RISE_SHARES)

        capacity = self.values.of(self._capacity)
        exchange = self.values.of(self._exchange)
        enthalpies = [self.values.of(each) for each in self._enthalpies]
        extents = []
        for step in self.network.steps:
            reactants = step.equation.left or step.equation.right
            extents.append(reduce(np.minimum, [guesser.values[concentration(word.text)] for _, word in reactants]))
        for enthalpy, extent in zip(enthalpies, extents, strict=True):
            if enthalpy.value != 0 and not guesser.has_unguessed(enthalpy):
                guesser.match(capacity, np.abs(guesser.sample(enthalpy)) * extent / rise, exact=True)
        if exchange.value != 0 and not guesser.has_unguessed(exchange):
            guesser.match(capacity, guesser.sample(exchange) * duration, exact=True)
        guesser.complete(capacity, None)

        heat_per_degree = np.abs(guesser.sample(capacity))
        for enthalpy, extent in zip(enthalpies, extents, strict=True):
            sign = np.where(guesser.random_mask(EXOTHERMIC_SHARE), -1.0, 1.0)
            guesser.match(enthalpy, sign * heat_per_degree * rise / extent, exact=True)
            guesser.complete(enthalpy, heat_per_degree * rise / extent)
        guesser.complete(exchange, heat_per_degree * guesser.log_uniform(*RATE_TIMES_TIME) / duration)
        self._guess_temperature(guesser, self.values.of(self._coolant), temperature)


def signed_product(factor: Node, term: Node) -> Node:
    """Multiply with any sign outside, so that a sum reads as a difference."""
    return -(factor * term.operands[0]) if term.kind == "negate" else factor * term


def _readings(guesser: Guesser, layout: Layout, column: str, fallback: Array | float) -> Array:
    """Draw one value of a column for each guess, or give the fallback if the column has none."""
    values = layout.column(column)[0]
    known = values[np.isfinite(values)]
    if not len(known):
        return fallback + np.zeros((1, guesser.count))
    return guesser.random.choice(known, (1, guesser.count))
