"""The values on the cards of a reactor. One function writes each balance, both to be solved and to be listed."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Context, Names
from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.conditions import at_most, less
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration
from kinetics_cli.formulas.tree import (
    ONE,
    ZERO,
    Definition,
    Node,
    combine_nodes,
    leaf,
    name_node,
    substitute_symbols,
    symbols_in,
)
from kinetics_cli.study import Study

MAX_LISTED_VALUES = 6  # of one name, where the experiments differ in it

Sign = Literal["any", "nonnegative", "positive"]


class CardValue(NamedTuple):
    """One quantity, as the card of each experiment gives it."""

    label: str  # its name in the listing
    formulas: Sequence[Definition | None]  # by experiment
    context: Context
    sign: Sign = "any"
    default: Node = ZERO  # where there is no card


class StreamStage(NamedTuple):
    """A stream at one temperature on its way to that of the vessel, as a point of a quadrature."""

    weight: Node
    states: Mapping[Symbol, Node]


class Requirement(NamedTuple):
    """The sign that a quantity must have."""

    value: CardValue
    node: Node

    @property
    def violation(self) -> Node:
        """The condition under which it is not met."""
        return at_most(self.node, ZERO) if self.value.sign == "positive" else less(self.node, ZERO)

    @property
    def cause(self) -> str:
        fault = "is not positive" if self.value.sign == "positive" else "is negative"
        return f"{self.value.context.what} {fault}"

    @property
    def is_settled(self) -> bool:
        """Whether the cards and the data decide it, whatever the parameters and the states may be."""
        return all(symbol.kind in (SymbolKind.SETTING, SymbolKind.COLUMN) for symbol in symbols_in(self.node))

    def is_open(self, study: Study) -> bool:
        """Whether the parameters or the states decide it, so that each trial must be checked."""
        return not (self.is_settled or self._is_kept_by_bounds(study))

    def _is_kept_by_bounds(self, study: Study) -> bool:
        """Whether it is a parameter that cannot go negative. Where zero is wrong too, the rates show that."""
        symbol = self.node.symbol
        if not symbol or symbol.kind is not SymbolKind.PARAMETER:
            return False
        return study.parameters[symbol.name].parameter.low >= 0

    def with_states(self, states: Mapping[Symbol, Node]) -> "Requirement":
        """Return the same requirement where the states have these values."""
        return self._replace(node=substitute_symbols(self.node, states))

    def place_in(self, experiment: int) -> Place:
        """Return the place of an experiment's card, or of another's if it has none."""
        formula = self.value.formulas[experiment] or next(filter(None, self.value.formulas))
        return formula.place

    def check(self, layout: Layout, rows: Array | None) -> None:
        """Raise InputError if it is settled and not met, in one of these rows or else in an experiment."""
        if not self.is_settled:
            return
        inputs = layout.inputs([self.node], rows)
        values = np.atleast_2d(evaluate(self.node, inputs.data))[0] + np.zeros(inputs.points)
        is_wrong = values <= 0 if self.value.sign == "positive" else values < 0
        is_wrong |= np.isinf(values)
        if not is_wrong.any():
            return
        point = int(is_wrong.argmax())
        experiment = point if rows is None else int(layout.experiment_of[rows[point]])
        where = ""
        if rows is not None and layout.columns_in([self.node]):
            place = layout.place_of(rows[point])
            where = f" at {place.source}:{place.line}"
        elif len(layout.experiments) > 1:
            where = f" in experiment {quoted(layout.experiments[experiment].name)}"
        cause = f"{self.value.context.what} is not finite" if np.isinf(values[point]) else self.cause
        raise InputError(self.place_in(experiment), f"{cause}: it is {values[point]:g}{where}")


class CardValues(ABC):
    """Turns the values on the cards into the terms of balances."""

    def __init__(self, names: Names) -> None:
        self.names = names

    @abstractmethod
    def of(self, value: CardValue) -> Node:
        """Return one formula that serves for all experiments."""

    @abstractmethod
    def switch(self, label: str, is_on: Sequence[bool]) -> Node:
        """Return what is 1 in some experiments, and 0 in the others."""

    @abstractmethod
    def in_stream(self, label: str, value: CardValue, stages: Sequence[StreamStage]) -> Node:
        """Return the mean of a value that depends on the states, as a stream comes to the vessel's temperature."""

    @abstractmethod
    def state(self, name: str) -> Node:
        """Return a concentration, the temperature or the volume."""


class ResolvedValues(CardValues):
    """The values with their names looked up. It keeps each by its label, and the sign that it must have."""

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.by_label: dict[str, Node] = {}
        self.requirements: list[Requirement] = []

    def of(self, value: CardValue) -> Node:
        if value.label not in self.by_label:
            node = self.by_label[value.label] = self.names.each(value.formulas, value.context, default=value.default)
            if value.sign != "any" and any(value.formulas):
                self.requirements.append(Requirement(value, node))
        return self.by_label[value.label]

    def switch(self, label: str, is_on: Sequence[bool]) -> Node:
        return self.names.varying(np.array(is_on, float), self.names.everywhere)

    def in_stream(self, label: str, value: CardValue, stages: Sequence[StreamStage]) -> Node:
        return combine_nodes("+", [substitute_symbols(self.of(value), each.states) * each.weight for each in stages])

    def state(self, name: str) -> Node:
        return leaf(concentration(name))


class WrittenValues(CardValues):
    """The values as written. One that is long, or differs between experiments, gets a line in the `legend`."""

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.legend: dict[str, list[str]] = {}

    def of(self, value: CardValue) -> Node:
        nodes = [formula.node if formula else value.default for formula in value.formulas]
        texts = {node: as_text(node) for node in set(nodes)}
        if len(set(texts.values())) == 1 and not nodes[0].operands:
            return nodes[0]
        return self._named(value.label, [texts[node] for node in nodes])

    def switch(self, label: str, is_on: Sequence[bool]) -> Node:
        if len(set(is_on)) == 1:
            return ONE if is_on[0] else ZERO
        return self._named(label, [str(int(each)) for each in is_on])

    def in_stream(self, label: str, value: CardValue, stages: Sequence[StreamStage]) -> Node:
        averaged = ", and averaged from its temperature to T" if len(stages) > 1 else ""
        self.legend[label] = [f"{label} is {as_text(self.of(value))}, at the composition of the stream{averaged}"]
        return name_node(label)

    def state(self, name: str) -> Node:
        return name_node(name) if name in self.names.study.network.physical_states else leaf(concentration(name))

    def _named(self, label: str, texts: Sequence[str]) -> Node:
        experiments: defaultdict[str, list[str]] = defaultdict(list)
        for text, experiment in zip(texts, self.names.experiments, strict=True):
            experiments[text].append(experiment.name)
        if len(experiments) == 1:
            self.legend[label] = [f"{label} = {texts[0]}"]
        elif len(experiments) > MAX_LISTED_VALUES:
            self.legend[label] = [f"{label} is as each experiment's card gives it"]
        else:
            self.legend[label] = [
                f"{label} = {text}    (experiment {listed(names)})" for text, names in experiments.items()
            ]
        return name_node(label)
