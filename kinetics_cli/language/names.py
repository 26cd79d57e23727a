"""Look up the names in formulas.

A resolved tree holds only parameters, columns, concentrations such as "[A]", the time, and "#n" for a number that
differs between experiments. So one tree serves all experiments, and they are evaluated together.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.tree import ZERO, Node, apply, combined, constant, rewritten, symbol
from kinetics_cli.language.draft import Draft
from kinetics_cli.language.experiments import Experiment
from kinetics_cli.language.scanner import Definition

Among = tuple[int, ...]  # experiments


class Context(NamedTuple):
    """What a formula may depend on."""

    what: str
    rows: bool = False  # else a column counts only if it is constant within each experiment
    species: bool = False
    time: bool = False
    parameters: bool = True
    late: Collection[str] = ()  # further names, which the caller will fill in


SIGNAL = Context("a signal", rows=True, species=True)


class Names:
    def __init__(self, draft: Draft, experiments: Sequence[Experiment], species: Sequence[str]) -> None:
        self.draft, self.experiments, self.species = draft, experiments, set(species)
        self.everywhere = tuple(range(len(experiments)))
        self.constants: dict[str, Array] = {}  # each (experiments,)
        self.users: defaultdict[str, set[int]] = defaultdict(set)  # the experiments that use each parameter
        self.columns_are_totals = False
        # The chemistry's own: total(H), activity(H+) and the like, or None for a name that it does not know.
        self.special: Callable[[Node, Among], Node | None] = lambda node, among: None
        self._resolved: dict[Hashable, Node] = {}
        self._open: list[str] = []
        for scope in draft.scopes:
            places = {name: each.place for name, each in draft.parameters.items()}
            for name, place in (places | {name: each.place for name, each in scope.table("LET").items()}).items():
                if name in self.species:
                    hint = "; its amount goes on an INITIAL card"
                    raise InputError(place, f"{quoted(name)} is declared twice: it is also a species{hint}")

    def varying(self, values: Sequence[float], among: Among) -> Node:
        if len(set(values)) == 1:
            return constant(values[0])
        name, full = f"#{len(self.constants)}", np.zeros(len(self.experiments))
        full[list(among)] = values
        self.constants[name] = full
        return symbol(name)

    def merged(self, groups: Sequence[tuple[Among, Node]]) -> Node:
        """One tree from a tree for each group of experiments."""
        if len(groups) == 1:
            return groups[0][1]
        among = tuple(index for group, _ in groups for index in group)
        terms = [
            self.varying([node.value if node.kind == "number" else 0.0 for group, node in groups for _ in group], among)
        ]
        for group, node in groups:
            if node.kind != "number":
                terms.append(apply("when", self.varying([float(index in group) for index in among], among), node))
        return combined("+", terms)

    def each(
        self,
        definitions: Sequence[Definition | None],
        context: Context,
        among: Among | None = None,
        default: Node = ZERO,
    ) -> Node:
        """One tree from each experiment's own formula."""
        groups: defaultdict[Definition | None, list[int]] = defaultdict(list)
        for index, definition in zip(among or self.everywhere, definitions, strict=True):
            groups[definition].append(index)
        return self.merged(
            [
                (tuple(group), self.resolve(each.node, context, tuple(group)) if each else default)
                for each, group in groups.items()
            ]
        )

    def resolve(self, root: Node, context: Context, among: Among | None = None) -> Node:
        among = among or self.everywhere
        return rewritten([root], lambda node: self._name(node, context, among) if node.kind == "name" else node)[0]

    def _name(self, node: Node, context: Context, among: Among) -> Node:
        key = (node.name, context.what, among)
        if key not in self._resolved:
            if node.name in self._open:
                raise self._fault(node, f"{quoted(node.name)} is defined in terms of itself")
            self._open.append(node.name)
            try:
                self._resolved[key] = self._look_up(node, context, among)
            finally:
                self._open.pop()
        return self._resolved[key]

    def _fault(self, node: Node, cause: str) -> InputError:
        return InputError(node.place or self.draft.common.place, cause)

    def _look_up(self, node: Node, context: Context, among: Among) -> Node:
        name = node.name
        defined = {index: each for index in among if (each := self.experiments[index].table("LET").get(name))}
        in_data = tuple(index for index in among if name in self.experiments[index].rows.columns)
        clash = next((defined[index] for index in in_data if index in defined), None)
        if in_data and (declared := clash or self.draft.parameters.get(name)):
            raise InputError(declared.place, f"{quoted(name)} is declared twice: it is also a column of the data")
        if context.species and (bare := name[1:-1] if name[0] + name[-1] == "[]" else name) in self.species:
            if in_data and self.columns_are_totals:
                raise self._fault(
                    node, f"{quoted(name)} may be the free species or its total; write [{name}] or total({name})"
                )
            return symbol(f"[{bare}]")
        if name == "t" and context.time and not defined:
            return node
        groups = []
        if defined:
            groups.append((tuple(defined), self.each(list(defined.values()), context, tuple(defined))))
        if in_data:
            groups.append((in_data, self._column(node, context, in_data)))
        if others := tuple(index for index in among if index not in defined and index not in set(in_data)):
            groups.append((others, self._elsewhere(node, context, others)))
        return self.merged(groups)

    def _column(self, node: Node, context: Context, among: Among) -> Node:
        values = []
        for index in among:
            experiment = self.experiments[index]
            experiment.rows.used.add(node.name)
            if not context.rows:
                found = {value for value in experiment.rows[node.name][0].tolist() if not math.isnan(value)}
                if len(found) != 1:
                    cause = f"{context.what} needs one value of {quoted(node.name)}, but that column has {len(found)}"
                    raise self._fault(node, f"{cause} in experiment {quoted(experiment.name)}; BY splits a table")
                values.append(found.pop())
        return node if context.rows else self.varying(values, among)

    def _elsewhere(self, node: Node, context: Context, among: Among) -> Node:
        name = node.name
        if name in self.draft.parameters:
            if not context.parameters:
                raise self._fault(node, f"{context.what} cannot depend on the parameter {quoted(name)}")
            self.users[name].update(among)
            return node
        if name in context.late:
            return node
        if name == "pi":
            return constant(math.pi)
        if context.species and (special := self.special(node, among)):
            return special
        if name.strip("[]") in self.species or (
            self.species and name.startswith(("total(", "activity(")) and not context.species
        ):
            raise self._fault(node, f"{context.what} cannot depend on the concentration {quoted(name)}")
        known = {
            *self.draft.parameters,
            *(each if each.isidentifier() and name[0] != "[" else f"[{each}]" for each in self.species),
        }
        for experiment in self.experiments:
            known.update(experiment.table("LET"), experiment.rows.columns)
        if name in known:
            experiment = self.experiments[among[0]]
            raise InputError(experiment.place, f"{quoted(name)} is not given for experiment {quoted(experiment.name)}")
        hint = suggestion(name, sorted(known)) or (
            "; a value to fit needs a PARAMETER card" if name.isidentifier() else ""
        )
        raise self._fault(node, f"{quoted(name)} is not declared{hint}")
