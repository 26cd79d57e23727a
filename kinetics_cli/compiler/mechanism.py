"""The mass balances of a batch reactor: from reaction steps and protocols to rate equations."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kinetics_cli.compiler.chemistry import Chemistry
from kinetics_cli.compiler.composition import check_composition, is_tracer, tracer_of, with_tracers
from kinetics_cli.compiler.events import ProtocolEvents
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.mechanism_guesses import guess_amounts, guess_rates, guess_triggers
from kinetics_cli.compiler.names import Among, Context, Names, input_called
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.symbols import PREEQUILIBRATING, TIME, SymbolKind, concentration
from kinetics_cli.formulas.tree import (
    ONE,
    Node,
    apply,
    combine_nodes,
    constant,
    leaf,
    name_node,
    substitute_symbols,
    symbols_in,
)
from kinetics_cli.models.ode.forcing import ForcingFunctions, InputRecords
from kinetics_cli.models.ode.rate_equations import RateEquations
from kinetics_cli.models.ode.schedule import SIMULTANEOUS, ExperimentSchedule
from kinetics_cli.models.signals import States
from kinetics_cli.study import Study
from kinetics_cli.study.protocol import TimeSeries

CHANGING_KINDS = (
    SymbolKind.TIME,
    SymbolKind.CONCENTRATION,
    SymbolKind.INTERNAL,
)  # of symbols whose values change during a run


class Mechanism(Chemistry):
    """Reaction steps, and any rate equations that were written as such, in a vessel that is well stirred."""

    columns: Sequence[str] = ("t",)
    rate_context = Context("a rate", species=True, time=True, preequilibration=True)
    initial_context = Context("an initial amount", preequilibration=True, at_start=True)

    def __init__(self, study: Study) -> None:
        super().__init__(Names(with_tracers(study), self._resolve_total))
        self.names.of_composition = self._resolve_composition
        self.species = self.network.species
        self.fast = None
        self.totals = {name: {name: 1.0} for name in self.species}  # what is integrated, and how much each species adds
        if self.network.equilibria:
            from kinetics_cli.compiler.fast_equilibria import FastEquilibria

            self.fast = FastEquilibria(self.names, self.rate_context)
            self.totals = self.fast.totals

        self.rates = [self.names.resolve(step.rate(), self.rate_context) for step in self.network.steps]
        self.odes = {name: self.names.resolve(each.node, self.rate_context) for name, each in self.network.odes.items()}
        self.is_mass_action = self._has_only_mass_action()
        self.initial = [self._initial_amount(name) for name in self.species]
        self.right_hand_sides = self._right_hand_sides()
        self._check_event_targets()
        self.events = self._events()
        self.inputs = list(dict.fromkeys(name for each in study.experiments for name in each.protocol.inputs))

        nodes = [*self.right_hand_sides, *self.initial, *self.events.nodes]
        if self.fast:
            nodes += self.fast.constants
        self.nodes = nodes
        self.event_times = self.events.times

    def _resolve_total(self, node: Node) -> Node:
        """Rewrite `total(A)` as a sum of concentrations."""
        assert node.symbol
        place = node.place or self.study.place
        if node.symbol.kind is not SymbolKind.TOTAL or not self.fast:
            raise InputError(place, f"{quoted(node.spelling)} has no meaning among these rate equations")
        component = self.network.require_solute(Word(node.symbol.name, place))
        return combine_nodes(
            "+", [leaf(concentration(name)) * count for name, count in self._contents(component).items()]
        )

    def _resolve_composition(self, node: Node, context: Context, among: Among) -> Node:
        """Rewrite `conversion(A)` or `fraction(A)` in concentrations."""
        species = check_composition(node, self.study, among)
        assert node.symbol
        if node.symbol.kind is SymbolKind.FRACTION:
            return leaf(concentration(species)) / self._total_concentration(among)
        return self._conversion(species, among)

    def _total_concentration(self, among: Among) -> Node:
        real_species = [name for name in self.network.amounts if not is_tracer(name)]
        return combine_nodes("+", [leaf(concentration(name)) for name in real_species])

    def _conversion(self, species: str, among: Among) -> Node:
        """Compare a concentration with what it would be if nothing had reacted. While that is zero, so is this."""
        if tracer_of(species) not in self.species:
            return ONE - leaf(concentration(species)) / self._initial_amount(species, among)
        supplied = leaf(concentration(tracer_of(species)))
        return apply("when", supplied, ONE - leaf(concentration(species)) / supplied)

    def _check_event_targets(self) -> None:
        """Refuse an event that changes a constant or a parameter, and say how to make a variable of it."""
        for experiment in self.study.experiments:
            words = [action.species for event in experiment.protocol.events for action in event.actions]
            for word in filter(None, words):
                name = word.text
                is_declared = name in self.study.parameters or self.study.definition(name, experiment)
                if is_declared and name not in self.species:
                    cause = f"{quoted(name)} is not a species, so no event can change it"
                    remedy = f"declare it with ODE {name} = 0 instead, and give its first value on INITIAL"
                    raise InputError(word.place, f"{cause}; {remedy}")

    def _events(self) -> ProtocolEvents:
        return ProtocolEvents(self.names)

    def _contents(self, component: str) -> dict[str, float]:
        assert self.fast
        return self.fast.stoichiometry.contents(component)

    def _balance_terms(self, rates: Sequence[Node], odes: Mapping[str, Node]) -> dict[str, list[Node]]:
        """Return the terms of each total's rate of change, from the rate of each step and the written equations."""
        sources = [
            (step.equation.net_coefficients(), rate) for step, rate in zip(self.network.steps, rates, strict=True)
        ]
        sources += [({name: 1.0}, node) for name, node in odes.items()]
        totals_of_species: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for component, row in self.totals.items():
            for name, count in row.items():
                totals_of_species[name][component] = count

        terms: dict[str, list[Node]] = {name: [] for name in self.totals}
        for net_change, rate in sources:
            change_of_total: defaultdict[str, float] = defaultdict(float)
            for name, change in net_change.items():
                for component, count in totals_of_species[name].items():
                    change_of_total[component] += count * change
            for component, change in change_of_total.items():
                terms[component].append(_signed_multiple(change, rate))
        return terms

    def _has_only_mass_action(self) -> bool:
        """Whether every step follows mass action, with constants that hold steady and are not given as negative."""
        steps = self.network.steps
        constants = [self.names.resolve(each.node, self.rate_context) for step in steps for each in step.constants]
        has_rate_law = any(step.rate_law for step in steps)
        has_changing_constant = any(symbol.kind in CHANGING_KINDS for symbol in symbols_in(*constants))
        has_negative_constant = any(node.value < 0 for node in constants)
        return not (has_rate_law or has_changing_constant or has_negative_constant)

    def _balances(self, rates: Sequence[Node], odes: Mapping[str, Node]) -> dict[str, Node]:
        """Return the rate of change of each total that the reactions alone bring about."""
        return {name: combine_nodes("+", terms) for name, terms in self._balance_terms(rates, odes).items()}

    def _resolved_balances(self) -> dict[str, Node]:
        return self._balances(self.rates, self.odes)

    def _right_hand_sides(self) -> list[Node]:
        sides = []
        for name, balance in self._resolved_balances().items():
            is_free = [float(name not in each.protocol.fixed) for each in self.study.experiments]
            sides.append(balance * self.names.varying(is_free, self.names.everywhere))
        return sides

    def _is_amount(self, name: str) -> bool:
        """Whether a state is a concentration, and so cannot be negative."""
        return name not in self.network.odes and name not in self.network.physical_states

    def _initial_amount(self, name: str, among: Among | None = None) -> Node:
        definitions = []
        for index in among or self.names.everywhere:
            protocol = self.study.experiments[index].protocol
            definition = protocol.fixed.get(name) or protocol.initial.get(name)
            if definition and definition.node.value < 0 and self._is_amount(name) and not is_tracer(name):
                raise InputError(definition.place, f"the amount of {quoted(name)} cannot be negative")
            definitions.append(definition)
        return substitute_symbols(self.names.each(definitions, self.initial_context, among), {PREEQUILIBRATING: ONE})

    def _schedule(self, layout: Layout, rows: Array) -> ExperimentSchedule:
        experiments = self.study.experiments
        for experiment in experiments:
            if "t" not in experiment.rows.columns:
                advice = f'in a file, rename one with t="{next(iter(experiment.rows.columns))}"'
                raise InputError(experiment.rows.place, f"rate equations need a column t, the time; {advice}")
        times = layout.column("t")[0, rows]
        experiment_of = layout.experiment_of[rows]
        is_convolved = np.array([bool(each.protocol.instrument_response) for each in experiments])
        is_too_early = (times < 0) & ~is_convolved[experiment_of]
        if is_too_early.any():
            cause = f"t = {times[is_too_early].min():g} is before the start; RANGE t 0 inf leaves such rows out"
            raise InputError(experiments[experiment_of[is_too_early.argmax()]].rows.place, cause)

        preequilibration_lines = np.zeros(len(experiments), int)
        for index, experiment in enumerate(experiments):
            if experiment.protocol.preequilibration:
                preequilibration_lines[index] = experiment.protocol.preequilibration.line
        labels = [""]
        if len(experiments) > 1 or self.study.named_experiments:
            labels = [f"experiment {each.name}" for each in experiments]
        changes, triggers = self.events.in_totals(self.fast) if self.fast else self.events.in_species()
        times = np.maximum(times, 0.0)
        return ExperimentSchedule(experiment_of, times, changes, preequilibration_lines, labels, triggers)

    def _forcing_functions(self) -> ForcingFunctions:
        """An experiment that lacks an input follows another's record of it, to no effect."""
        records: list[TimeSeries] = []
        record_numbers = {}
        for name in self.inputs:
            by_experiment = [each.protocol.inputs.get(name) for each in self.study.experiments]
            recorded_so_far = np.cumsum([each is not None for each in by_experiment])
            numbers = len(records) + np.maximum(recorded_so_far - 1, 0)
            record_numbers[input_called(name)] = self.names.varying(numbers * 1.0, self.names.everywhere)
            records += filter(None, by_experiment)
        unlike_states = [concentration(name) for name in self.network.physical_states]
        forcing = ForcingFunctions(record_numbers, InputRecords(records), unlike_states=unlike_states)
        if self.fast:
            forcing = forcing._replace(equilibria=self.fast.fast, outputs=self.fast.concentrations)
        return forcing

    def states(self, layout: Layout, rows: Array) -> States:
        schedule = self._schedule(layout, rows)
        forcing = self._forcing_functions()
        inputs = layout.inputs([*self.nodes, *forcing.inputs.values()])
        uses = layout.uses(self.nodes)
        fast = self.fast
        if not fast:
            symbols = [concentration(name) for name in self.species]
            return RateEquations(symbols, self.right_hand_sides, self.initial, schedule, inputs, uses, forcing)

        fast.check(layout, dict(zip(self.species, self.initial, strict=True)))
        sides = fast.in_totals(self.right_hand_sides)
        initial = fast.totals_of(self.initial)
        return RateEquations(fast.symbols, sides, initial, schedule, inputs, uses, forcing)

    def true_range(self, column: Word, layout: Layout, rows: Array) -> tuple[Array, Array]:
        """A sample was taken after the start, and on its own side of every event whose time is given."""
        low, high = super().true_range(column, layout, rows)
        if column.text != "t":
            return low, high
        times = layout.column("t")[0, rows]
        low = np.zeros(len(rows))
        for change in self.events.changes:
            event = change.times[layout.experiment_of[rows]]
            is_at_event = np.abs(times - event) <= SIMULTANEOUS * times
            low = np.where(is_at_event, times, np.where(event < times, np.maximum(low, event), low))
            high = np.where((event > times) & ~is_at_event, np.minimum(high, event), high)
        return low * (1 + SIMULTANEOUS), high * (1 - SIMULTANEOUS)

    def cautions(self, states: States, parameters: Array, run: int) -> Iterator[Message]:
        assert isinstance(states, RateEquations)
        yield from self.events.cautions(states, parameters, run)
        amounts = [index for index, name in enumerate(self.species) if self._is_amount(name) and not is_tracer(name)]
        # Mass action cannot overdraw, while its constants and amounts are not negative.
        is_safe = self.is_mass_action and not (states.coefficients(parameters, np.array([run]), False) < 0).any()
        if (is_safe and not self.events.can_overdraw) or not amounts:
            return
        shortfall = states.first_negative_amount(parameters, run, amounts)
        if shortfall:
            label = states.schedule.labels[shortfall.experiment]
            where = f" in {label}" if label else ""
            text = f"{self.species[shortfall.species]} falls below zero{where} at about t = {shortfall.time:.4g}"
            yield Message("negative_amount", f"{text}: a rate law or an event takes more than there is")

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        sizes = self._guess_states(guesser, layout)
        for name in self.inputs:
            recorded = [
                each.protocol.inputs[name].values for each in layout.experiments if name in each.protocol.inputs
            ]
            guesser.values[input_called(name)] = guesser.random.choice(np.concatenate(recorded), (1, guesser.count))
        guesser.values[PREEQUILIBRATING] = np.zeros((1, 1))
        times = self._reaction_times(guesser, layout)
        if self.fast:
            from kinetics_cli.compiler.mixture_guesses import guess_constants

            guesser.values[TIME] = np.full((1, 1), np.nanmedian(times))
            sizes = guess_constants(guesser, self.fast.stoichiometry, self.fast.constants, sizes, self.fast.fixed)
        guess_triggers(guesser, times, sizes, self.events)
        of_bystanders = {name: sizes.pop(name) for name in self.species if self._is_bystander(name)}
        guesser.values |= {concentration(name): size for name, size in of_bystanders.items()}
        if sizes:
            guess_rates(guesser, times, sizes, list(zip(self.network.steps, self.rates, strict=True)), self.odes)

    def _is_bystander(self, name: str) -> bool:
        """Whether the size of a state says nothing of how fast the reactions are."""
        return name in self.network.physical_states or name in self.network.inert or is_tracer(name)

    def _guess_states(self, guesser: Guesser, layout: Layout) -> dict[str, Array]:
        """Guess the parameters of the initial amounts, and return a likely size of each state."""
        guesser.data = layout.inputs(self.nodes).data
        return guess_amounts(guesser, layout, dict(zip(self.species, self.initial, strict=True)), self.events)

    def _reaction_times(self, guesser: Guesser, layout: Layout) -> Array:
        """Return for how long each row has reacted."""
        times: Array = layout.column("t")[0] - self.onset
        return times

    def equations(self) -> list[str]:
        lines = []
        rate_names = []
        for number, step in enumerate(self.network.steps, 1):
            rate_names.append(name_node(f"r{number}"))
            lines.append(f"r{number} = {as_text(step.rate()):<30}    {step.equation}")
        for each in self.network.equilibria:
            assignment = f"{each.form} = {as_text(each.constant.node)}"
            lines.append(f"{assignment:<35}    {each.equation}, a rapid equilibrium")
        lines += self._balance_lines(rate_names, {name: each.node for name, each in self.network.odes.items()})
        lines += [f"{name} is measured, and joined by straight lines" for name in self.inputs]
        return lines

    def _balance_lines(self, rates: Sequence[Node], odes: Mapping[str, Node]) -> list[str]:
        """Return the balances for the listing, in the names of the rates and the ODEs as they were written."""
        return [self._balance_line(name, balance) for name, balance in self._balances(rates, odes).items()]

    def _derivative_text(self, component: str) -> str:
        row = self.totals[component]
        total = combine_nodes("+", [_signed_multiple(count, leaf(concentration(name))) for name, count in row.items()])
        return f"d{as_text(total)}/dt" if len(row) == 1 else f"d({as_text(total)})/dt"

    def _balance_line(self, component: str, balance: Node) -> str:
        right = as_text(balance)
        is_fixed = [component in each.protocol.fixed for each in self.study.experiments]
        if all(is_fixed):
            right = "0    (fixed)"
        elif any(is_fixed):
            right += "    (where not fixed)"
        return f"{self._derivative_text(component)} = {right}"


def _signed_multiple(count: float, node: Node) -> Node:
    """Multiply with the sign outside, so that a sum of these reads as a difference."""
    return constant(count) * node if count >= 0 else -(constant(-count) * node)
