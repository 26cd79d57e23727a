"""Name resolution: look up what each name in a formula stands for, in each experiment.

A resolved tree holds only parameters, columns, concentrations, the time, and settings: numbers that differ between
experiments. So one tree serves all experiments, and they are evaluated together.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.first_readings import first_reading
from kinetics_cli.core.errors import InputError, Place, Word, quoted, suggestion
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.suffixes import advice_on_reciprocal_unit
from kinetics_cli.formulas.symbols import PREEQUILIBRATING, TIME, Symbol, SymbolKind, column, concentration, parameter
from kinetics_cli.formulas.tree import (
    ONE,
    ZERO,
    Definition,
    Node,
    apply,
    combine_nodes,
    constant,
    form_key,
    leaf,
    rewrite_trees,
    walk,
)
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.rows import missing_column_error

Among = tuple[int, ...]  # some experiments, by their indices


class Context(NamedTuple):
    """What a formula may depend on."""

    what: str  # the formula, as messages call it
    rows: bool = False  # else a column counts only if it is constant within each experiment
    species: bool = False
    time: bool = False
    parameters: bool = True
    late: Collection[Symbol] = ()  # further names, which stay as they are written for the caller to fill in
    preequilibration: bool = False  # it holds during that too, when names may have other values
    species_last: bool = False  # a species may be named, but a column of that name is the one meant
    at_start: bool = False  # it holds at t = 0
    of_data: bool = False  # it describes the data and not the model, so first(y) is the reading itself
    features: bool = False  # of curves; they too stay as they are written
    signals: Mapping[Symbol, Node] = NOTHING  # what these names mean, before all else


SIGNAL = Context("a signal", rows=True, species=True)
_KINDS_OF_MIXTURES = (SymbolKind.TOTAL, SymbolKind.ACTIVITY)
_KINDS_OF_COMPOSITION = (SymbolKind.CONVERSION, SymbolKind.FRACTION)
_RESOLVED_KINDS = (
    SymbolKind.PARAMETER,
    SymbolKind.RESPONSE,
    SymbolKind.COLUMN,
    SymbolKind.SETTING,
    SymbolKind.TIME,
    SymbolKind.INTERNAL,
    SymbolKind.CONVOLVED_STATE,
)
_CARD_NEEDED = {SymbolKind.FORMED: "a CELL card", SymbolKind.CONVOLVED: "a RESPONSE card"}
_ONLY_PLACE = {SymbolKind.FITTED: "on the SIGMA card of that column", SymbolKind.FEATURE: "on a REPORT card"}

_Group = tuple[Among, Node]  # a formula, with the experiments in which it holds


def input_called(name: str) -> Symbol:
    """Return the symbol by which a rate knows a measured INPUT."""
    return Symbol(SymbolKind.INTERNAL, f"input {name}")


class Names:
    """The names of one Study. `of_mixture` gives the formula for a total or an activity, where there are equilibria."""

    def __init__(self, study: Study, of_mixture: Callable[[Node], Node] | None = None) -> None:
        self.study = study
        self.experiments = study.experiments
        self.species = set(study.network.solutes)
        self.everywhere = tuple(range(len(study.experiments)))
        self._of_mixture = of_mixture

        # What has been found so far.
        self.settings: dict[Symbol, Array] = {}  # each (runs, experiments)
        self.users: defaultdict[Symbol, set[int]] = defaultdict(set)  # the experiments that use each parameter
        self.first_values: dict[str, Place] = {}  # the fitted columns whose first readings the model has used
        self.held_columns: set[str] = set()  # those whose one value a formula takes for a whole experiment
        self._resolved: dict[Hashable, Node] = {}
        self._being_resolved: list[Symbol] = []

        # What the chemistry and the instrument add to the language, once they have been made.
        self.readers: dict[SymbolKind, Callable[[Node, Among], Node]] = {}
        self.of_composition: Callable[[Node, Context, Among], Node] | None = None  # conversion(A) and fraction(A)
        self.built_in: dict[str, Callable[[Context], Node | None]] = {}

        self._changed_in_preequilibration: set[str] = set()
        for experiment in self.experiments:
            self._changed_in_preequilibration.update(experiment.protocol.preequilibration_values)
        self._check_no_species_is_declared()

    def resolve(self, root: Node, context: Context, among: Among | None = None) -> Node:
        """Return a formula with its names looked up, as one tree for these experiments, or for all."""
        among = among or self.everywhere
        return rewrite_trees([root], lambda node: self._resolve_leaf(node, context, among))[0]

    def each(
        self,
        definitions: Sequence[Definition | None],
        context: Context,
        among: Among | None = None,
        default: Node = ZERO,
    ) -> Node:
        """Return one tree from each experiment's own formula. One that has none gets the `default`."""
        experiments: defaultdict[Definition | None, list[int]] = defaultdict(list)
        for index, definition in zip(among or self.everywhere, definitions, strict=True):
            experiments[definition].append(index)
        groups = []
        for definition, group in experiments.items():
            node = self.resolve(definition.node, context, tuple(group)) if definition else default
            groups.append((tuple(group), node))
        return self.merged(groups)

    def varying(self, values: Sequence[float] | Array, among: Among) -> Node:
        """Return a setting that has these values (among,) or (runs, among), or a constant if they are all the same."""
        table = np.atleast_2d(values)
        if (table == table[0, 0]).all():
            return constant(table[0, 0])
        symbol = Symbol(SymbolKind.SETTING, str(len(self.settings)))
        self.settings[symbol] = np.zeros((len(table), len(self.experiments)))
        self.settings[symbol][:, list(among)] = table
        return leaf(symbol)

    def merged(self, groups: Sequence[_Group]) -> Node:
        """Return one tree from a tree for each group of experiments. Every row pays for each form among them."""
        if len(groups) == 1:
            return groups[0][1]
        experiments: list[int] = []
        numbers: list[float] = []
        by_form: defaultdict[Hashable, list[_Group]] = defaultdict(list)
        for group, node in groups:
            experiments += group
            if node.kind == "number":
                numbers += [node.value] * len(group)
            else:
                numbers += [0.0] * len(group)
                by_form[form_key(node)].append((group, node))
        among = tuple(experiments)
        terms = [self.varying(numbers, among)]
        for of_one_form in by_form.values():
            group, node = self._merged_in_one_form(of_one_form)
            is_member = self.varying(np.isin(among, group) * 1.0, among)
            terms.append(apply("when", is_member, node))
        return combine_nodes("+", terms)

    def _merged_in_one_form(self, groups: Sequence[_Group]) -> _Group:
        """The numbers in which these trees differ become settings. Other experiments get those of the first tree."""
        if len(groups) == 1:
            return groups[0]
        tree_of: dict[int, int] = {}  # by experiment
        for position, (group, _) in enumerate(groups):
            tree_of.update(dict.fromkeys(group, position))
        settings = {}
        for counterparts in zip(*(walk([root]) for _, root in groups), strict=True):
            if counterparts[0].kind == "number":
                values = [counterparts[tree_of.get(index, 0)].value for index in self.everywhere]
                settings[counterparts[0]] = self.varying(values, self.everywhere)
        _, first_tree = groups[0]
        return tuple(tree_of), rewrite_trees([first_tree], lambda node: settings.get(node, node))[0]

    def _check_no_species_is_declared(self) -> None:
        places = {name: each.place for name, each in self.study.parameters.items()}
        places |= {name: each.place for name, each in self.study.every_definition()}
        for name, place in places.items():
            if name in self.species:
                hint = "; its amount goes on an INITIAL card"
                raise InputError(place, f"{quoted(name)} is declared twice: it is also a species{hint}")

    def _fault(self, node: Node, cause: str) -> InputError:
        return InputError(node.place or self.study.place, cause)

    def _species_meant(self, node: Node) -> str | None:
        """Return the species that A or [A] names, if there is one."""
        symbol = node.symbol
        if symbol and symbol.kind in (SymbolKind.NAME, SymbolKind.CONCENTRATION) and symbol.name in self.species:
            return symbol.name
        return None

    def _resolve_leaf(self, node: Node, context: Context, among: Among) -> Node:
        """Look each name up only once, and refuse a definition that leads back to itself."""
        if node.symbol is None or node.symbol.kind in _RESOLVED_KINDS:  # 1*x simplifies to an x that is resolved
            return node
        key = (node.symbol, context.what, among)
        if key not in self._resolved:
            if node.symbol in self._being_resolved:
                raise self._fault(node, f"{quoted(node.spelling)} is defined in terms of itself")
            self._being_resolved.append(node.symbol)
            try:
                self._resolved[key] = self._look_up(node, context, among)
            finally:
                self._being_resolved.pop()
        return self._resolved[key]

    def _look_up(self, node: Node, context: Context, among: Among) -> Node:
        """Return the meaning of a name, with any other value that it has during preequilibration."""
        if node.symbol and node.symbol in context.signals:
            return context.signals[node.symbol]
        usual = self._usual_meaning(node, context, among)
        if not (context.preequilibration and node.spelling in self._changed_in_preequilibration):
            return usual
        definitions = [self.experiments[index].protocol.preequilibration_values.get(node.spelling) for index in among]
        beforehand = self.each(definitions, context, among, default=usual)
        is_beforehand = leaf(PREEQUILIBRATING)
        return apply("when", is_beforehand, beforehand) + apply("when", ONE - is_beforehand, usual)

    def _usual_meaning(self, node: Node, context: Context, among: Among) -> Node:
        """Try the meanings that may differ between experiments: an input, a species, the time, a constant, a column."""
        name = node.spelling
        with_input = tuple(index for index in among if name in self.experiments[index].protocol.inputs)
        if with_input and not context.rows:
            others = tuple(index for index in among if index not in with_input)
            of_others = [(others, self._usual_meaning(node, context, others))] if others else []
            return self.merged([(with_input, self._input(node, context, with_input)), *of_others])

        definitions = self._definitions_of(name, among)
        with_column = tuple(index for index in among if name in self.experiments[index].rows.columns)
        self._check_no_column_is_declared(name, definitions, with_column)
        species = self._species_meant(node) if context.species else None
        if species:
            if with_column and not self.study.network.is_kinetic:
                advice = f"write [{name}] or total({name})"
                raise self._fault(node, f"{quoted(name)} may be the free species or its total; {advice}")
            return leaf(concentration(species))
        if name == "t" and context.time and not definitions:
            return leaf(TIME)

        groups = []
        if definitions:
            defining = tuple(definitions)
            groups.append((defining, self.each(list(definitions.values()), context, defining)))
        if with_column:
            groups.append((with_column, self._column(node, context, with_column)))
        accounted_for = {*definitions, *with_column}
        others = tuple(index for index in among if index not in accounted_for)
        if others:
            groups.append((others, self._shared_meaning(node, context, others)))
        return self.merged(groups)

    def _definitions_of(self, name: str, among: Among) -> dict[int, Definition]:
        """Return the definition of a name in each of these experiments that has one."""
        definitions = {}
        for index in among:
            definition = self.study.definition(name, self.experiments[index])
            if definition:
                definitions[index] = definition
        return definitions

    def _check_no_column_is_declared(
        self, name: str, definitions: Mapping[int, Definition], with_column: Among
    ) -> None:
        places = [definitions[index].place for index in with_column if index in definitions]
        if with_column and name in self.study.parameters:
            places.append(self.study.parameters[name].place)
        if places:
            advice = f"; if the column measures it, call the column {name}.obs and add OBSERVE {name}.obs = {name}"
            cause = f"{quoted(name)} is declared twice: it is also a column of the data"
            raise InputError(places[0], cause + advice if definitions else cause)

    def _input(self, node: Node, context: Context, among: Among) -> Node:
        if context.time:
            return leaf(input_called(node.spelling))
        if not context.at_start:
            raise self._fault(node, f"{context.what} cannot depend on the INPUT {quoted(node.spelling)}")
        records = [self.experiments[index].protocol.inputs[node.spelling] for index in among]
        return self.varying([np.interp(0.0, each.times, each.values) for each in records], among)

    def _column(self, node: Node, context: Context, among: Among) -> Node:
        """Where a formula holds for a whole experiment, a column must have one value in each."""
        if context.rows:
            return leaf(column(node.spelling), node.place)
        self.held_columns.add(node.spelling)
        levels = []
        for index in among:
            experiment = self.experiments[index]
            values = experiment.rows[node.spelling]
            for of_run in values.tolist():
                count = len({value for value in of_run if not math.isnan(value)})
                if count != 1:
                    cause = f"{context.what} needs one value of {quoted(node.spelling)}, but that column has {count}"
                    remedy = _remedy_for_varying(node.spelling, experiment, context)
                    raise self._fault(node, f"{cause} in experiment {quoted(experiment.name)}; {remedy}")
            levels.append(np.fmax.reduce(values, axis=1))
        return self.varying(np.column_stack(np.broadcast_arrays(*levels)), among)

    def _first_reading(self, node: Node, experiment: Experiment, context: Context) -> Array:
        """Return the reading (runs,). One that the model should not take as exact is noted, for the caller to fit."""
        assert node.symbol
        name = node.symbol.name
        place = node.place or self.study.place
        if name not in experiment.rows.columns:
            raise missing_column_error(Word(name, place), filter(None, [experiment.rows, experiment.left_out]))
        reading = first_reading(experiment, name)
        if reading is None:
            raise self._fault(node, f"{quoted(name)} has no value in experiment {quoted(experiment.name)}")
        if name in experiment.observables and context.parameters and not context.of_data:
            self.first_values.setdefault(name, place)
        elif context.at_start and reading.time != 0:
            cause = f"{node.spelling} is read at t = {reading.time:g} in experiment {quoted(experiment.name)}"
            raise self._fault(node, f"{cause}, but INITIAL holds at t = 0; fit the amount with a LOCAL parameter")
        return reading.value

    def _shared_meaning(self, node: Node, context: Context, among: Among) -> Node:
        """Try the meanings that are the same in all experiments, from a parameter to the built-in names."""
        assert node.symbol
        name = node.spelling
        kind = node.symbol.kind
        is_the_reading_itself = kind is SymbolKind.FIRST and (context.of_data or not context.parameters)
        if name in self.study.parameters and not is_the_reading_itself:
            if not context.parameters:
                raise self._fault(node, f"{context.what} cannot depend on the parameter {quoted(name)}")
            self.users[parameter(name)].update(among)
            return leaf(parameter(name), node.place)
        if kind is SymbolKind.FIRST:
            readings = [self._first_reading(node, self.experiments[index], context) for index in among]
            return self.varying(np.column_stack(np.broadcast_arrays(*readings)), among)
        if kind in _CARD_NEEDED:
            if kind not in self.readers:
                raise self._fault(node, f"{quoted(name)} needs {_CARD_NEEDED[kind]}")
            if not (context.rows and context.species):
                raise self._fault(node, f"{context.what} cannot depend on {quoted(name)}")
            return self.readers[kind](node, among)
        if kind in _KINDS_OF_COMPOSITION:
            if not self.of_composition:
                raise self._fault(node, f"{quoted(name)} needs reactions that have rates")
            if not context.species:
                raise self._fault(node, f"{context.what} cannot depend on {quoted(name)}")
            return self.of_composition(node, context, among)
        built_in = self.built_in[name](context) if name in self.built_in else None
        if built_in:
            return built_in
        if node.symbol in context.late or (context.features and kind is SymbolKind.FEATURE):
            return node
        if kind in _ONLY_PLACE:
            raise self._fault(node, f"{quoted(name)} can stand only {_ONLY_PLACE[kind]}")

        species = self._species_meant(node)
        if species and context.species_last:
            return leaf(concentration(species))
        if name == "pi":
            return constant(math.pi)
        is_of_mixture = kind in _KINDS_OF_MIXTURES
        if is_of_mixture and context.species and self._of_mixture:
            return self._of_mixture(node)
        if species or (is_of_mixture and self.species and not context.species):
            raise self._fault(node, f"{context.what} cannot depend on the concentration {quoted(name)}")
        raise self._unknown_name(node, among)

    def _unknown_name(self, node: Node, among: Among) -> InputError:
        assert node.symbol
        name = node.spelling
        is_bracketed = node.symbol.kind is SymbolKind.CONCENTRATION
        known = set(self.study.parameters)
        known.update(defined for defined, _ in self.study.every_definition())
        for species in self.species:
            known.add(species if species.isidentifier() and not is_bracketed else f"[{species}]")
        for experiment in self.experiments:
            known.update(experiment.rows.columns)
        if name in known:
            experiment = self.experiments[among[0]]
            return InputError(experiment.place, f"{quoted(name)} is not given for experiment {quoted(experiment.name)}")
        before = node.place.card[: node.place.column - 1] if node.place else ""
        hint = suggestion(name, sorted(known)) + advice_on_reciprocal_unit(before, name)
        if not hint and name.isidentifier():
            hint = "; a value to fit needs a PARAMETER card"
        return self._fault(node, f"{quoted(name)} is not declared{hint}")


def _remedy_for_varying(name: str, experiment: Experiment, context: Context) -> str:
    """A column may vary because the table holds several experiments, or because it was logged during one."""
    rows = experiment.rows
    if not context.time or "t" not in rows.columns:
        return "BY splits a table"
    is_known = np.isfinite(rows["t"][0] + rows[name][0])
    pairs = set(zip(rows["t"][0, is_known].tolist(), rows[name][0, is_known].tolist(), strict=True))
    is_function_of_time = len({time for time, _ in pairs}) == len(pairs)
    spelling = name if name.isidentifier() else f'"{name}"'
    if is_function_of_time:
        return f"if it changed as the reaction went, add the card INPUT {spelling}"
    return f"BY {spelling} on the DATA card makes an experiment of each value"
