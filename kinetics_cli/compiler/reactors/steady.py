"""The balances of a continuous stirred tank (CSTR) and of a plug-flow reactor (PFR), at steady state.

With the space time tau, and the `expansion` of a gas, which is 1 for a liquid:

    plug:  d(expansion [A])/dz = tau (reactions), from z = 0 at the inlet to 1 at the outlet
    tank:  0 = [A] at the inlet - expansion [A] + tau (reactions)
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from kinetics_cli.compiler.events import Limit
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Among, Context
from kinetics_cli.compiler.reactors import gas
from kinetics_cli.compiler.reactors.base import Reactor, signed_product
from kinetics_cli.compiler.reactors.card_values import (
    CardValue,
    CardValues,
    Requirement,
    Sign,
    StreamStage,
    WrittenValues,
)
from kinetics_cli.compiler.reactors.multiplicity import examined_rows, find_other_state
from kinetics_cli.compiler.reactors.steady_messages import SteadyRuns
from kinetics_cli.core.errors import Word
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, combine_nodes, leaf, substitute_symbols
from kinetics_cli.models.flow_reactors import FlowBalances, SteadyOutlets
from kinetics_cli.models.signals import States
from kinetics_cli.study import Study
from kinetics_cli.study.reactors import INLET_SUFFIX, TEMPERATURE, FlowReactor

MIN_SEARCH_RUNS = 40  # each row costs an integration, so a search looks at no more than it needs
SEARCH_RUNS_PER_PARAMETER = 6


class SteadyReactor(Reactor):
    """A flow reactor, of which each row is one run with its own columns as conditions."""

    columns = ()
    rate_context = Context("a rate", rows=True, species=True)
    initial_context = Context("the inlet", rows=True)

    def __init__(self, study: Study) -> None:
        self.reactors: list[FlowReactor] = [
            each.protocol.reactor for each in study.experiments if each.protocol.reactor
        ]
        self.has_gas = any(reactor.is_gas for reactor in self.reactors)
        super().__init__(study)
        self.search_rows = max(MIN_SEARCH_RUNS, SEARCH_RUNS_PER_PARAMETER * len(study.parameters))
        self._runs_of: dict[States, SteadyRuns] = {}  # at which each of its solvers works
        self.balances = self._flow_balances()
        self.nodes = [*self.nodes, *self.values.by_label.values(), *self.balances.right_hand_sides]

    # The balances

    @cached_property
    def _space_time(self) -> CardValue:
        formulas = [reactor.space_time for reactor in self.reactors]
        return CardValue("tau", formulas, self.initial_context._replace(what="the space time"), "nonnegative")

    @cached_property
    def _inlet(self) -> dict[str, CardValue]:
        inlet = {}
        for name in self.species:
            formulas = [
                each.protocol.fixed.get(name) or each.protocol.initial.get(name) for each in self.study.experiments
            ]
            what = "a concentration at the inlet"
            sign: Sign = "nonnegative" if self._is_amount(name) else "any"
            if name in self.network.physical_states and self.has_gas:
                what, sign = "the absolute temperature of the gas", "positive"
            inlet[name] = CardValue(name + INLET_SUFFIX, formulas, self.initial_context._replace(what=what), sign)
        return inlet

    @cached_property
    def _changes_moles(self) -> bool:
        return gas.changes_moles([*self.network.steps, *self.network.equilibria])

    @cached_property
    def _is_gas(self) -> Node:
        return self.values.switch("gas", [reactor.is_gas for reactor in self.reactors])

    def _is_tank(self, values: CardValues) -> Node:
        return values.switch("tank", [reactor.is_tank for reactor in self.reactors])

    def _expansion(self) -> Node:
        """Return its symbol, or 1 where the volumetric flow cannot change."""
        changes = self.has_heat or self._changes_moles
        return leaf(gas.EXPANSION) if self.has_gas and changes else ONE

    def _reactor_balances(self, rates: Sequence[Node], odes: Mapping[str, Node], values: CardValues) -> dict[str, Node]:
        space_time = values.of(self._space_time)
        is_tank = self._is_tank(values)
        expansion = self._expansion()
        inlet = {name: values.of(value) for name, value in self._inlet.items()}
        balances = {}
        for component, formed in self._balances(rates, odes).items():
            flows = [
                (inlet[name] - expansion * values.state(name)) * count for name, count in self.totals[component].items()
            ]
            exchanged = ZERO if component in self.network.controls else is_tank * combine_nodes("+", flows)
            balances[component] = exchanged + signed_product(space_time, formed)
        if not self.has_heat:
            return balances

        # A capacity that is a constant is that of the inlet's volume, since that of a gas falls as it expands.
        capacity = values.of(self._capacity)
        of_flow = capacity * expansion if self._capacity_varies else capacity
        balances[TEMPERATURE] = signed_product(space_time, self._heating(rates, values)) / of_flow
        if is_tank.value != 0:
            warming = is_tank * (inlet[TEMPERATURE] - values.state(TEMPERATURE))
            if self._capacity_varies:
                warming = warming * self._capacity_of_stream("inlet", inlet, values) / of_flow
            balances[TEMPERATURE] = warming + balances[TEMPERATURE]
        return balances

    def _stream_stage(self, contents: Mapping[str, Node], temperature: Node, weight: Node) -> StreamStage:
        """A gas expands as it warms, so a unit volume of the inlet becomes more than one, and each holds less."""
        expansion = apply("when", self._is_gas, temperature / contents[TEMPERATURE]) + (ONE - self._is_gas)
        expanded = {name: node / expansion for name, node in contents.items()}
        stage = super()._stream_stage(expanded, temperature, weight * expansion)
        return stage._replace(states={**stage.states, gas.EXPANSION: expansion})

    def _inlet_total(self, among: Among) -> Node:
        return combine_nodes("+", [self._initial_amount(name, among) for name in self.network.amounts])

    def _warming_ratio(self, among: Among) -> Node:
        """Return the temperature over that at the inlet."""
        return leaf(concentration(TEMPERATURE)) / self._initial_amount(TEMPERATURE, among) if self.has_heat else ONE

    def _total_concentration(self, among: Among) -> Node:
        """Where it follows from the inlet, a rate in mole fractions need not depend on every species."""
        if all(self.reactors[index].is_gas for index in among):
            return self._inlet_total(among) / self._warming_ratio(among)
        is_fixed = any(self.study.experiments[index].protocol.fixed for index in among)
        if self.has_gas or is_fixed or self._changes_moles:
            return super()._total_concentration(among)
        return self._inlet_total(among)

    def _conversion(self, species: str, among: Among) -> Node:
        return ONE - self._expansion() * leaf(concentration(species)) / self._initial_amount(species, among)

    def _mole_ratio_balance(self) -> Node:
        everywhere = self.names.everywhere
        ratio = leaf(gas.MOLE_RATIO)
        if gas.changes_moles(self.network.equilibria):
            at_pressure = self._inlet_total(everywhere) / self._warming_ratio(everywhere)
            excess = super()._total_concentration(everywhere) / at_pressure - ONE
            return self._is_gas * ratio * excess * gas.RELAXATION_RATE
        formed = [rate * gas.change_in_moles(step) for step, rate in zip(self.network.steps, self.rates, strict=True)]
        per_mole_fed = self.values.of(self._space_time) / self._inlet_total(everywhere)
        return self._is_tank(self.values) * (ONE - ratio) + per_mole_fed * combine_nodes("+", formed)

    def _flow_balances(self) -> FlowBalances:
        """Put the balances in the states that are integrated: totals of rapid equilibria, and flows of a gas."""
        fast = self.fast
        symbols = fast.symbols if fast else [concentration(name) for name in self.species]
        initial = fast.totals_of(self.initial) if fast else self.initial
        violations = [each.violation for each in self._open_requirements]
        limits = [each.condition for each in self._limits]
        if fast:
            limits = list(fast.in_totals(limits))
        balances = FlowBalances(symbols, self.right_hand_sides, initial, self._forcing_functions(), violations, limits)

        expansion = self._warming_ratio(self.names.everywhere)
        if self.has_gas and self._changes_moles:
            balances = gas.with_mole_ratio(balances, self._mole_ratio_balance())
            expansion = leaf(gas.MOLE_RATIO) * expansion
        if fast:
            balances = balances._replace(right_hand_sides=fast.in_totals(balances.right_hand_sides))
        if self._expansion() is ONE:
            return balances

        amounts = [symbol for symbol in symbols if symbol.name not in self.network.physical_states]
        outputs = fast.concentrations if fast else {symbol: leaf(symbol) for symbol in symbols}
        return gas.in_molar_flows(balances, amounts, outputs, self._is_gas * expansion + (ONE - self._is_gas))

    @cached_property
    def _requirements(self) -> list[Requirement]:
        """The signs that the values must have. One that follows the states is held to its sign at the inlet."""
        at_inlet = {concentration(name): node for name, node in zip(self.species, self.initial, strict=True)}
        at_inlet[gas.EXPANSION] = ONE
        return [each.with_states(at_inlet) for each in self.values.requirements]

    @cached_property
    def _open_requirements(self) -> list[Requirement]:
        """Those of them that the parameters decide."""
        return [each for each in self._requirements if each.is_open(self.study)]

    @property
    def _limits(self) -> list[Limit]:
        return [self._absolute_zero] if self.has_heat else []

    # Solving

    def states(self, layout: Layout, rows: Array) -> SteadyOutlets:
        for requirement in self._requirements:
            requirement.check(layout, rows)
        if self.fast:
            self.fast.check(layout, dict(zip(self.species, self.initial, strict=True)), rows)
        runs = SteadyRuns(layout, rows)
        outlets = self._outlets(runs, self.balances)
        self._runs_of[outlets] = runs
        return outlets

    def _outlets(self, runs: SteadyRuns, balances: FlowBalances, given: tuple[Symbol, ...] = ()) -> SteadyOutlets:
        """Return the means to solve these balances at some rows. Each call of it must bring the names `given`."""
        layout, rows = runs
        nodes = [*self.nodes, *balances.initial, *balances.forcing.outputs.values()]
        is_tank = np.array([reactor.is_tank for reactor in self.reactors])[layout.experiment_of[rows]]
        describe = partial(runs.describe_failure, self._open_requirements, self._limits, layout.columns_in(nodes))
        return SteadyOutlets(balances, layout.inputs(nodes, rows), layout.uses(nodes), is_tank, describe, given)

    def true_range(self, column: Word, layout: Layout, rows: Array) -> tuple[Array, Array]:
        """A space time cannot be negative, nor can a concentration at the inlet."""
        signed = [each.node for each in self.values.requirements]
        is_signed = any(node.symbol == Symbol(SymbolKind.COLUMN, column.text) for node in signed)
        return np.full(len(rows), 0.0 if is_signed else -np.inf), np.full(len(rows), np.inf)

    def cautions(self, states: States, parameters: Array, run: int) -> Iterator[Message]:
        assert isinstance(states, SteadyOutlets)
        runs = self._runs_of[states]
        autocatalysts = self._autocatalysts()
        if autocatalysts or not self.is_mass_action:
            outlets = states.solve(parameters, np.array([run]), False)[0, ..., 0]
            names = [name for name in self.species if self._is_amount(name)]
            yield from runs.negative_outlets(names, outlets[:, list(map(self.species.index, names))])
            yield from runs.washouts({name: outlets[:, self.species.index(name)] for name in autocatalysts})
        if states.is_tank.any() and not states.is_first_order:
            tanks = runs._replace(rows=examined_rows(runs.rows[states.is_tank]))
            other = find_other_state(self, self.balances, partial(self._outlets, tanks), parameters, run)
            if other:
                yield tanks.several_steady_states(other)

    def _autocatalysts(self) -> list[str]:
        """Return the species that are formed, but by no step that goes on without them, as cells are."""
        formations = [(name, rate) for name, rate in self.odes.items() if name not in self.network.controls]
        for step, rate in zip(self.network.steps, self.rates, strict=True):
            for name, change in step.equation.net_coefficients().items():
                if change > 0 or step.equation.reversible:
                    formations.append((name, rate))
        needs_itself: dict[str, bool] = {}
        for name, rate in formations:
            stops_without_it = substitute_symbols(rate, {concentration(name): ZERO}).value == 0 and rate.value != 0
            needs_itself[name] = needs_itself.get(name, True) and stops_without_it
        return [name for name, is_needed in needs_itself.items() if is_needed]

    # Initial guesses

    def _guess_states(self, guesser: Guesser, layout: Layout) -> dict[str, Array]:
        rows = layout.all_rows[layout.complete(layout.all_rows, layout.columns_in(self.nodes))]
        guesser.data = layout.inputs(self.nodes, rows).data
        guesser.values[gas.EXPANSION] = np.ones((1, 1))
        return self._guess_sizes(guesser, layout, dict(zip(self.species, self.initial, strict=True)))

    def _reaction_times(self, guesser: Guesser, layout: Layout) -> Array:
        space_time = self.values.of(self._space_time)
        guesser.complete(space_time, None)
        times: Array = np.abs(guesser.sample(space_time)[0])
        return times

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        super().guess(guesser, layout)
        if self.has_heat:
            self._guess_heat(guesser, layout, self._reaction_times(guesser, layout)[None])

    # The listing

    def _balance_lines(self, rates: Sequence[Node], odes: Mapping[str, Node]) -> list[str]:
        lines = super()._balance_lines(rates, odes)
        if not all(reactor.is_tank for reactor in self.reactors):
            lines.append("z runs from 0 at the inlet of a plug to 1 at its outlet")
        if len({reactor.is_tank for reactor in self.reactors}) > 1:
            lines.append("in a tank, each right-hand side is zero")
        if self._expansion() is not ONE:
            lines.append("expansion is the flow of the ideal gas, over that at the inlet")
        inlet = {name: WrittenValues(self.names).of(value) for name, value in self._inlet.items()}
        given = [
            f"{name} = {as_text(node)}"
            for name, node in inlet.items()
            if node.value != 0 and node.spelling != name + INLET_SUFFIX
        ]
        return [*lines, f"at the inlet, {', '.join(given)}"] if given else lines

    def _derivative_text(self, component: str) -> str:
        if all(reactor.is_tank for reactor in self.reactors):
            return "0"
        if component in self.network.physical_states:
            return f"d{component}/dz"
        total = super()._derivative_text(component).removeprefix("d").removesuffix("/dt")
        return f"d{total}/dz" if self._expansion() is ONE else f"d(expansion*{total})/dz"
