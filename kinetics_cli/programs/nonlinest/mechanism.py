"""From REACTION and ODE cards to rate equations."""

import math
from collections import defaultdict
from copy import copy

import numpy as np

from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import BOLTZMANN_OVER_PLANCK, GAS_CONSTANT
from kinetics_cli.core.problem import Pair, Parameter
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, as_text, combined, constant, names_in, symbol
from kinetics_cli.language.draft import Declared, Draft, of_kind
from kinetics_cli.language.experiments import Experiment
from kinetics_cli.language.layout import Chemistry, Layout
from kinetics_cli.language.names import Among, Context, Names
from kinetics_cli.language.reactions import Side, species_of
from kinetics_cli.language.scanner import Definition, Word
from kinetics_cli.models.rate_equations import Change, RateEquations, Schedule
from kinetics_cli.models.signals import States
from kinetics_cli.programs.nonlinest.cards import Differential, Equilibrate, Event, Step, TemperatureLaw

HIGHEST_BARRIER = 45.0  # in RT: guesses at an activation energy run up to this

RATE = Context("a rate", species=True, time=True)
AMOUNT = Context("an amount")
CONDITION = Context("a time or temperature", parameters=False)


def _mass_action(rate_constant: Node, side: Side) -> Node:
    orders: defaultdict[str, float] = defaultdict(float)
    for count, word in side:
        orders[word.text] += count
    return combined("*", [rate_constant, *(symbol(f"[{name}]") ** order for name, order in orders.items())])


def _rate(step: Step) -> Node:
    if step.law:
        return step.law.node
    forward = _mass_action(step.constants[0].node, step.equation.left)
    return forward - _mass_action(step.constants[1].node, step.equation.right) if step.equation.reversible else forward


class Mechanism(Chemistry):
    def __init__(self, draft: Draft) -> None:
        self.draft, self.steps = draft, list(of_kind(draft.statements, Step))
        self.laws = {law.constant.text: law for law in of_kind(draft.statements, TemperatureLaw)}
        words = [word for step in self.steps for word in step.equation.words()]
        reacting = {word.text: word for word in reversed(words)}
        self.differentials: dict[str, Differential] = {}
        for card in of_kind(draft.statements, Differential):
            name = card.species.text
            if name in reacting or name in self.differentials:
                line = (reacting.get(name) or self.differentials[name].species).place.line
                cause = (
                    f"{quoted(name)} has this ODE, "
                    f"and also {'a REACTION' if name in reacting else 'one'} on line {line}"
                )
                raise InputError(card.species.place, f"{cause}; a species takes one or the other")
            self.differentials[name] = card
        words += [card.species for card in self.differentials.values()]
        # A catalyst that is only in a rate law is a species too, if it is given an amount.
        mentioned = {name.strip("[]") for node in self._all_formulas() for name in names_in(node)}
        amounts = [
            Word(name, each.place)
            for scope in (draft.common, *draft.experiments)
            for card in ("INITIAL", "FIX")
            for name, each in scope.table(card).items()
        ]
        self.species = species_of([*words, *(word for word in amounts if words and word.text in mentioned)])
        for word in amounts:
            self.known_species(word)
        self.observes_species = bool(self.species)
        self.columns = ["t"] if self.species else []
        self.implied_columns = [*self.columns, *self.species, *["T"] * bool(self.laws)]

    def _all_formulas(self) -> list[Node]:
        scopes = (self.draft.common, *self.draft.experiments)
        definitions = [each for scope in scopes for card in ("LET", "OBSERVE") for each in scope.table(card).values()]
        return [
            *map(_rate, self.steps),
            *(card.slope.node for card in self.differentials.values()),
            *(each.node for each in definitions),
        ]

    def declare(self, draft: Draft, experiments: list[Experiment]) -> None:
        taken = {*self.species, "t", "pi", *self.laws}
        for experiment in experiments:
            taken.update(experiment.table("LET"), experiment.rows.columns)
        for name, (node, place) in ((each.node.name, each) for step in self.steps for each in step.constants):
            if node.kind == "name" and name.isidentifier() and name not in taken:
                self._declare(Parameter(name, low=0.0), Declared(Parameter(name), place))
        used = set(names_in(*self._all_formulas()))
        for name, law in self.laws.items():
            if name not in used:
                raise InputError(
                    law.constant.place, f"{quoted(name)} is in no reaction or formula{suggestion(name, used)}"
                )
            if earlier := draft.parameters.get(name) or draft.common.table("LET").get(name):
                parts = f"{name}.dH and {name}.dS" if law.eyring else f"{name}.A and {name}.E"
                raise InputError(earlier.place, f"{quoted(name)} depends on temperature, so its parameters are {parts}")
            definition = Definition(self._temperature_law(law, experiments), law.constant.place)
            for table in (draft.common.table("LET"), *(each.table("LET") for each in experiments)):
                table.setdefault(name, definition)

    def _declare(self, default: Parameter, otherwise: Declared) -> None:
        """A rate constant needs no card, and is not negative unless its card gives it bounds."""
        declared = self.draft.parameters.get(default.name, otherwise)
        if np.isinf(declared.parameter[2:4]).all():
            declared = declared._replace(parameter=declared.parameter._replace(low=default.low))
        self.draft.parameters[default.name] = declared

    def _temperature_law(self, law: TemperatureLaw, experiments: list[Experiment]) -> Node:
        name, place = law.constant
        for experiment in experiments:
            if "T" not in experiment.table("LET") and "T" not in experiment.rows.columns:
                whose, card = (
                    (f"experiment {quoted(experiment.name)}", experiment.place)
                    if len(experiments) > 1
                    else ("this run", place)
                )
                raise InputError(
                    card,
                    (
                        f"{whose} has no temperature, "
                        f"which {'EYRING' if law.eyring else 'ARRHENIUS'} needs: give T, in kelvin"
                    ),
                )
        first, second = (f"{name}.{part}" for part in (("dH", "dS") if law.eyring else ("A", "E")))
        for part in (first, second):
            if not any(part in experiment.table("LET") for experiment in experiments):
                self._declare(
                    Parameter(part, low=0.0 if part.endswith(".A") else -math.inf), Declared(Parameter(part), place)
                )
        temperature = symbol("T", place)
        barrier = apply("exp", -symbol(first if law.eyring else second, place) / (constant(GAS_CONSTANT) * temperature))
        if law.eyring:
            return (
                constant(BOLTZMANN_OVER_PLANCK)
                * temperature
                * apply("exp", symbol(second, place) / GAS_CONSTANT)
                * barrier
            )
        return symbol(first, place) * barrier

    def resolve(self, names: Names) -> None:
        if not self.species:
            # The laws alone are ordinary formulas, but a factor stays with the solver, to move with its energy.
            self.nodes = [symbol(f"{name}.A") for name, law in self.laws.items() if not law.eyring]
            events = [
                each
                for scope in (self.draft.common, *self.draft.experiments)
                for each in scope.statements
                if isinstance(each, Event | Equilibrate)
            ]
            for each in events:
                raise InputError(
                    each.place if isinstance(each, Equilibrate) else each.time.place,
                    "this card needs REACTION or ODE cards",
                )
            return
        self.rates = [names.resolve(_rate(step), RATE) for step in self.steps]
        terms: dict[str, list[Node]] = {name: [] for name in self.species}
        for step, rate in zip(self.steps, self.rates, strict=True):
            for name, change in step.equation.net().items():
                terms[name].append(rate * change if change > 0 else -(rate * -change))
        for name, card in self.differentials.items():
            terms[name].append(names.resolve(card.slope.node, RATE))
        everywhere, experiments = names.everywhere, names.experiments
        self.free = {
            name: names.varying([float(name not in each.table("FIX")) for each in experiments], everywhere)
            for name in self.species
        }
        self.slopes = [combined("+", terms[name]) * self.free[name] for name in self.species]
        self.initial = [
            self._amount(
                name, [each.table("FIX").get(name) or each.table("INITIAL").get(name) for each in experiments], names
            )
            for name in self.species
        ]
        self.changes = self._changes(names)
        self.nodes = [
            *self.slopes,
            *self.initial,
            *(node for change in self.changes for node in (*change.factors, *change.additions)),
        ]

    def _amount(self, name: str, definitions: list[Definition | None], names: Names) -> Node:
        for definition in filter(None, definitions):
            if definition.node.value < 0 and name not in self.differentials:
                raise InputError(definition.place, f"the amount of {quoted(name)} cannot be negative")
        return names.each(definitions, AMOUNT)

    def _event(self, event: Event, names: Names, among: Among) -> tuple[list[Node], list[Node]]:
        """The event as y -> factor * y + addition, for each species."""
        factors, additions = dict.fromkeys(self.species, ONE), dict.fromkeys(self.species, ZERO)
        for verb, word, definition in event.actions:
            amount = names.resolve(definition.node, AMOUNT, among)
            if word is None:
                if amount.value <= 0:
                    raise InputError(
                        definition.place, "DILUTE takes the factor by which the volume grows, which is positive"
                    )
                for name in self.species:
                    if name not in names.experiments[among[0]].table("FIX"):
                        factors[name], additions[name] = factors[name] / amount, additions[name] / amount
            elif verb == "SET":
                factors[self.known_species(word)], additions[word.text] = ZERO, amount
            else:
                additions[word.text] = additions[self.known_species(word)] + amount
        return list(factors.values()), list(additions.values())

    def _changes(self, names: Names) -> list[Change]:
        """The first event of every experiment, then the second, and so on."""
        timetables = []
        for index, experiment in enumerate(names.experiments):
            timed = [
                (names.resolve(event.time.node, CONDITION, (index,)).value, event)
                for event in of_kind(experiment.statements, Event)
            ]
            for time, event in timed:
                if not time >= 0:
                    raise InputError(event.time.place, "an event cannot come before t = 0")
            common = {id(event) for event in self.draft.common.statements}
            own = {time for time, event in timed if id(event) not in common}
            timetables.append(
                sorted(
                    (each for each in timed if id(each[1]) not in common or each[0] not in own),
                    key=lambda each: each[0],
                )
            )
        changes = []
        for turn in range(max(map(len, timetables))):
            groups: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
            for index, table in enumerate(timetables):
                groups[
                    (id(table[turn][1]), *names.experiments[index].table("FIX")) if turn < len(table) else ()
                ].append(index)
            idle = [ONE] * len(self.species), [ZERO] * len(self.species)
            found = [
                (tuple(among), self._event(timetables[among[0]][turn][1], names, tuple(among)) if key else idle)
                for key, among in groups.items()
            ]
            factors, additions = (
                [names.merged([(among, each[part][i]) for among, each in found]) for i in range(len(self.species))]
                for part in (0, 1)
            )
            changes.append(
                Change(
                    np.array([table[turn][0] if turn < len(table) else np.inf for table in timetables]),
                    factors,
                    additions,
                )
            )
        return changes

    def states(self, layout: Layout, rows: Array) -> States | None:
        if not self.species:
            return None
        for experiment in layout.experiments:
            if "t" not in experiment.rows.columns:
                first = next(iter(experiment.rows.columns))
                raise InputError(
                    experiment.rows.place,
                    f'rate equations need a column t, the time; in a file, rename one with t="{first}"',
                )
        times, owners = layout.column("t")[0, rows], layout.experiment_of[rows]
        if (times < 0).any():
            raise InputError(
                layout.experiments[owners[times.argmin()]].rows.place,
                f"t = {times.min():g} is before the start; RANGE t 0 inf leaves such rows out",
            )
        resting = [next(of_kind(each.statements, Equilibrate), None) for each in layout.experiments]
        labels = [
            f"experiment {each.name}" if len(layout.experiments) > 1 or self.draft.experiments else ""
            for each in layout.experiments
        ]
        schedule = Schedule(
            owners, times, self.changes, np.array([card.place.line if card else 0 for card in resting]), labels
        )
        symbols = [f"[{name}]" for name in self.species]
        return RateEquations(
            symbols, self.slopes, self.initial, schedule, layout.inputs(self.nodes), layout.uses(self.nodes)
        )

    def published(self, states: States) -> States:
        assert isinstance(states, RateEquations)
        merson = copy(states)
        merson.by_merson = True
        return merson

    def _temperatures(self, layout: Layout) -> Array:
        values = layout.value("T", np.arange(len(layout.experiment_of)))
        values = values[np.isfinite(values)]
        if (values <= 0).any():
            raise InputError(
                next(iter(self.laws.values())).constant.place,
                f"T must be in kelvin, and {values.min():g} is not positive",
            )
        return values

    def pairs(self, layout: Layout) -> list[Pair]:
        lever = float(np.mean(1 / self._temperatures(layout))) / GAS_CONSTANT if self.laws else 0.0
        return layout.pairs([(f"{name}.A", f"{name}.E") for name in self.laws], lever)

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        for name, law in self.laws.items():
            if (energy := f"{name}.{'dH' if law.eyring else 'E'}") in guesser.parameters:
                highest = HIGHEST_BARRIER * GAS_CONSTANT * float(self._temperatures(layout).mean())
                guesser.assign(energy, highest * guesser.random.random((1, guesser.count)), exact=True)
        if not self.species:
            return
        guesser.data = layout.inputs(self.nodes).data
        sizes = self._sizes(guesser, layout)
        times = layout.column("t")[0]
        times = times[times > 0] if (times > 0).any() else np.ones(1)

        def pace() -> Array:
            drawn: Array = guesser.spread(0.15, 8.0) / times[guesser.random.integers(len(times), size=guesser.count)]
            return drawn

        guesser.values |= {f"[{name}]": size for name, size in sizes.items()} | {"t": 1 / pace()}
        targets = []
        for step, rate in zip(self.steps, self.rates, strict=True):
            # A step turns over anything from its scarcest reactant (binding) to the most abundant species (catalysis).
            own = np.minimum.reduce([sizes[word.text] for _, word in step.equation.left or step.equation.right])
            most = np.maximum.reduce(list(sizes.values()))
            targets.append((rate, np.where(guesser.chance(0.5), own, guesser.spread(own, most)) * pace()))
        targets += [
            (slope, sizes[name] * pace())
            for name, slope in zip(self.species, self.slopes, strict=True)
            if name in self.differentials
        ]
        for guess in (guesser.match, guesser.complete):
            for node, size in targets:
                guess(node, size)

    def _sizes(self, guesser: Guesser, layout: Layout) -> dict[str, Array]:
        """A likely concentration of each species: as it is put in, as it is seen, or else among those of the others."""
        sources = {
            name: [node, *(change.additions[index] for change in self.changes)]
            for index, (name, node) in enumerate(zip(self.species, self.initial, strict=True))
        }
        known = {}
        for name, nodes in sources.items():
            given = [
                np.abs(evaluate(node, guesser.data))
                for node in nodes
                if not guesser.unknown(node) and not layout.uses([node])
            ]
            values = np.concatenate([np.zeros(1), *map(np.ravel, given)])
            if not values.any() and any(name in each.rows.columns for each in layout.experiments):
                values = np.nan_to_num(np.abs(layout.column(name))).max(axis=1)
            if values.any():
                known[name] = values[values > 0][guesser.random.integers((values > 0).sum(), size=(1, guesser.count))]
        columns = [name for each in layout.experiments for name in each.table("OBSERVE") if name in each.rows.columns]
        fallback = float(np.nan_to_num(np.abs(layout.column(columns[0]))).max()) if columns else 1.0
        amounts = list(known.values()) or [np.full((1, guesser.count), fallback or 1.0)]
        least, most = np.minimum.reduce(amounts), np.maximum.reduce(amounts)
        sizes = {
            name: known[name]
            if name in known
            else guesser.spread(0.2 * least, np.asarray(np.where(guesser.chance(0.5), least, most)))
            for name in self.species
        }
        for name, nodes in sources.items():
            for node in nodes:
                guesser.complete(node, sizes[name] * guesser.spread(0.3, 3.0))
        for node in (node for change in self.changes for node in change.factors):
            guesser.complete(node, guesser.spread(0.01, 1.0))
        return sizes

    def equations(self) -> list[str]:
        lines = [
            f"r{number} = {as_text(_rate(step)):<30}    {step.equation}" for number, step in enumerate(self.steps, 1)
        ]
        scopes = self.draft.experiments or [self.draft.common]
        for name in self.species:
            terms = [constant(step.equation.net().get(name, 0)) for step in self.steps]
            slope = combined(
                "+",
                [
                    -(-each * symbol(f"r{n}")) if each.value < 0 else each * symbol(f"r{n}")
                    for n, each in enumerate(terms, 1)
                ],
            )
            fixed = [name in scope.table("FIX") or name in self.draft.common.table("FIX") for scope in scopes]
            text = as_text(self.differentials[name].slope.node if name in self.differentials else slope)
            lines.append(
                f"d[{name}]/dt = " + ("0    (fixed)" if all(fixed) else text + "    (where not fixed)" * any(fixed))
            )
        return lines
