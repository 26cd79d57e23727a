"""From steps and protocols to rate equations."""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.compiling.chemistry import Chemistry
from kinetics_cli.compiling.events import changes
from kinetics_cli.compiling.layout import Layout
from kinetics_cli.compiling.mechanism_guesses import guess_amounts, guess_rates
from kinetics_cli.compiling.names import Context, Names
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import RESTING, TIME, Kind, concentration
from kinetics_cli.formulas.tree import ONE, Node, as_text, combined, constant, substituted, symbols_in, written
from kinetics_cli.models.rate_equations import RateEquations, Schedule
from kinetics_cli.models.signals import States
from kinetics_cli.models.switches import is_in_time, steps_in
from kinetics_cli.study import Study

RATE = Context("a rate", species=True, time=True, resting=True)
_FIRST_AMOUNT = Context("an initial amount", resting=True, at_start=True)


def _times(count: float, rate: Node) -> Node:
    """With the sign outside, so that a sum of these reads as a difference."""
    return rate * count if count > 0 else -(rate * -count)


class Mechanism(Chemistry):
    columns = ("t",)

    def __init__(self, study: Study) -> None:
        super().__init__(Names(study))
        self.species = self.network.species
        self.rates = [self.names.resolve(step.rate(), RATE) for step in self.network.steps]
        self.mass_action = self._is_mass_action()
        self.slopes = self._slopes()
        self.initial = [self._amount(name) for name in self.species]
        self.changes = changes(self.names)
        of_changes = [
            node for change in self.changes for node in (change.fitted_time, *change.factors, *change.additions)
        ]
        self.nodes = [*self.slopes, *self.initial, *of_changes]

    def _is_mass_action(self) -> bool:
        """With constants that hold steady, and are not given as negative."""
        steps = self.network.steps
        constants = [self.names.resolve(each.node, RATE) for step in steps for each in step.constants]
        moving = any(symbol.kind in (Kind.TIME, Kind.CONCENTRATION, Kind.INTERNAL) for symbol in symbols_in(*constants))
        return not (moving or any(step.law for step in steps) or any(node.value < 0 for node in constants))

    def _slopes(self) -> list[Node]:
        terms: dict[str, list[Node]] = {name: [] for name in self.species}
        for step, rate in zip(self.network.steps, self.rates, strict=True):
            for name, change in step.equation.net().items():
                terms[name].append(_times(change, rate))
        for name, slope in self.network.slopes.items():
            terms[name].append(self.names.resolve(slope.node, RATE))
        slopes = []
        for name in self.species:
            free = [float(name not in each.protocol.fixed) for each in self.study.experiments]
            slopes.append(combined("+", terms[name]) * self.names.varying(free, self.names.everywhere))
        return slopes

    def _amount(self, name: str) -> Node:
        protocols = [each.protocol for each in self.study.experiments]
        definitions = [each.fixed.get(name) or each.initial.get(name) for each in protocols]
        for definition in filter(None, definitions):
            if definition.node.value < 0 and name not in self.network.slopes:
                raise InputError(definition.place, f"the amount of {quoted(name)} cannot be negative")
        return substituted(self.names.each(definitions, _FIRST_AMOUNT), {RESTING: ONE})

    def _schedule(self, layout: Layout, rows: Array) -> Schedule:
        experiments = self.study.experiments
        for experiment in experiments:
            if "t" not in experiment.rows.columns:
                advice = f'in a file, rename one with t="{next(iter(experiment.rows.columns))}"'
                raise InputError(experiment.rows.place, f"rate equations need a column t, the time; {advice}")
        times, owners = layout.column("t")[0, rows], layout.experiment_of[rows]
        if (times < 0).any():
            cause = f"t = {times.min():g} is before the start; RANGE t 0 inf leaves such rows out"
            raise InputError(experiments[owners[times.argmin()]].rows.place, cause)
        resting = np.array([each.protocol.resting.line if each.protocol.resting else 0 for each in experiments])
        told_apart = len(experiments) > 1 or self.study.named_experiments
        labels = [f"experiment {each.name}" if told_apart else "" for each in experiments]
        return Schedule(owners, times, self.changes, resting, labels)

    def _check_steps(self) -> None:
        """The slopes of a fit cannot follow a jump that moves, unless it is a plain switch in time."""
        species = {concentration(name) for name in self.species}
        if not self.study.parameters:
            return
        for step in steps_in(self.slopes):
            used = symbols_in(step)
            moves = species.intersection(used) or (TIME in used and any(each.kind is Kind.PARAMETER for each in used))
            if moves and not is_in_time(step, species):
                rates = [each.law or each.constants[0] for each in self.network.steps] + list(
                    self.network.slopes.values()
                )
                place = next((each.place for each in rates if steps_in([each.node])), self.study.place)
                cause = "in a fit, a step within a rate may hold t and constants, as step(t - lag) does"
                raise InputError(place, f"{cause}; for a concentration, use max, min or a steep tanh")

    def states(self, layout: Layout, rows: Array) -> RateEquations:
        symbols, schedule = [concentration(name) for name in self.species], self._schedule(layout, rows)
        inputs, uses = layout.inputs(self.nodes), layout.uses(self.nodes)
        self._check_steps()
        return RateEquations(symbols, self.slopes, self.initial, schedule, inputs, uses)

    def cautions(self, states: States, parameters: Array, run: int) -> Iterator[Message]:
        assert isinstance(states, RateEquations)
        watched = [index for index, name in enumerate(self.species) if name not in self.network.slopes]
        # Mass action cannot overdraw, while its constants and amounts are not negative.
        safe = self.mass_action and not (states.coefficients(parameters, np.array([run]), False) < 0).any()
        if watched and not safe and (found := states.shortfall(parameters, run, watched)):
            label = states.schedule.labels[found.experiment]
            where = f" in {label}" if label else ""
            text = f"{self.species[found.species]} falls below zero{where} at about t = {found.time:.4g}"
            yield Message("negative_amount", f"{text}: a rate law or an event takes more than there is")

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        guesser.data = layout.inputs(self.nodes).data
        sizes = guess_amounts(guesser, layout, dict(zip(self.species, self.initial, strict=True)), self.changes)
        slopes = dict(zip(self.species, self.slopes, strict=True))
        own_slopes = {name: slope for name, slope in slopes.items() if name in self.network.slopes}
        guess_rates(guesser, layout, sizes, list(zip(self.network.steps, self.rates, strict=True)), own_slopes)

    def equations(self) -> list[str]:
        lines, terms = [], {name: list[Node]() for name in self.species}
        for number, step in enumerate(self.network.steps, 1):
            lines.append(f"r{number} = {as_text(step.rate()):<30}    {step.equation}")
            for name, change in step.equation.net().items():
                term = constant(abs(change)) * written(f"r{number}")
                terms[name].append(-term if change < 0 else term)
        for name in self.species:
            own = self.network.slopes.get(name)
            text = as_text(own.node if own else combined("+", terms[name]))
            fixed = [name in each.protocol.fixed for each in self.study.experiments]
            if any(fixed):
                text = "0    (fixed)" if all(fixed) else f"{text}    (where not fixed)"
            lines.append(f"d[{name}]/dt = {text}")
        return lines
