"""The reactions of an SBML model: how they are read, and how they become REACTION cards.

SBML gives a rate in amounts, and a card takes it in the units of its species. So a reaction whose species differ in
the factor between the two, as when it joins compartments, becomes one card for each factor.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.errors import MAX_COEFFICIENT, InputError, Place, quoted
from kinetics_cli.formulas.tree import ONE, ZERO, Definition, Node, constant, name_node
from kinetics_cli.importers.card_text import format_formula, with_comment
from kinetics_cli.importers.sbml_ids import SbmlIds, label_of


class Participant(NamedTuple):
    """A reactant or a product."""

    species: str
    side: int  # -1 for a reactant, and 1 for a product
    coefficient: Node  # stoichiometric
    is_changed: bool  # it is neither constant nor a boundary condition
    conversion_factor: Node  # from the extent of the reaction to the amount of the species


class SbmlReaction(NamedTuple):
    """A reaction, as the file has it."""

    name: str
    label: str
    participants: list[Participant]
    reversible: bool
    rate: Definition  # of its extent

    @property
    def changed(self) -> list[Participant]:
        return [each for each in self.participants if each.is_changed and each.coefficient.value != 0]


class StateVariable(NamedTuple):
    """What is integrated for a species."""

    name: str
    volume: Node  # by which its amount is divided; 1 if it is the amount itself


class ReactionReader:
    """Reads the reactions of one of libSBML's models."""

    def __init__(self, model: Any, ids: SbmlIds, assigned: Iterable[str]) -> None:
        """`assigned` are the names that a rule, an initial assignment or an event sets."""
        self._model = model
        self._ids = ids
        self._assigned = set(assigned)
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        self.local_parameters: dict[str, Any] = {}  # libSBML's elements, by names such as reaction.parameter

    def read(self, reaction: Any) -> SbmlReaction:
        """Read one reaction."""
        participants = []
        for side, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            participants += [self._read_participant(reference, side) for reference in references]
        name = self._ids.name_of(reaction)
        rate = self._read_kinetic_law(reaction, name)
        return SbmlReaction(name, label_of(reaction), participants, bool(reaction.getReversible()), rate)

    def _read_participant(self, reference: Any, side: int) -> Participant:
        species = self._species.get(reference.getSpecies())
        if species is None:
            cause = f"{quoted(reference.getSpecies())} is not a species of the model"
            raise InputError(self._ids.place_of(reference), cause)
        is_changed = not (species.getBoundaryCondition() or species.getConstant())
        coefficient = self._coefficient_of(reference)
        return Participant(self._ids.name_of(species), side, coefficient, is_changed, self._conversion_factor(species))

    def _coefficient_of(self, reference: Any) -> Node:
        if formula := self._ids.read_formula(reference.getStoichiometryMath()):
            return formula.node
        name = self._ids.deck_name(reference.getId())
        if reference.getLevel() > 2 and name in self._assigned:
            return name_node(name)
        if reference.getLevel() > 2 and not reference.isSetStoichiometry():
            return ONE
        return constant(reference.getStoichiometry()) / constant(reference.getDenominator())  # of a fraction

    def _conversion_factor(self, species: Any) -> Node:
        for element in (species, self._model):
            if element.isSetConversionFactor():
                return self._ids.resolve_id(element.getConversionFactor(), self._ids.place_of(element))
        return ONE

    def _read_kinetic_law(self, reaction: Any, name: str) -> Definition:
        ids = self._ids
        law = reaction.getKineticLaw()
        if law is None:
            raise InputError(ids.place_of(reaction), f"the reaction {quoted(name)} has no kinetic law")
        place = ids.place_of(law)
        may_lack_formula = (law.getLevel(), law.getVersion()) >= (3, 2)
        if may_lack_formula and not law.isSetMath():
            return Definition(ZERO, place)

        parameters = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        local_nodes = {}
        for parameter in parameters:
            node = name_node(f"{name}.{ids.name_of(parameter)}")
            local_nodes[parameter.getId()] = node
            self.local_parameters[node.spelling] = parameter

        def resolve_local_id(sbml_id: str, place: Place) -> Node:
            return local_nodes.get(sbml_id) or ids.resolve_id(sbml_id, place)

        return Definition(ids.translator.translate(law.getMath(), place, resolve_local_id), place)


class ReactionCard(NamedTuple):
    """A reaction, or that part of one whose species share a rate."""

    terms: list[tuple[str, float]]  # each state variable with its coefficient, which is negative for a reactant
    reversible: bool
    rate: Definition
    comment: str

    def __str__(self) -> str:
        reactants = [_term_text(name, -count) for name, count in self.terms if count < 0]
        products = [_term_text(name, count) for name, count in self.terms if count > 0]
        equation = _equation_text(reactants, products, self.reversible)
        return with_comment(f"REACTION {equation} : rate = {format_formula(self.rate)}", self.comment)


def _term_text(species: str, count: float) -> str:
    if count == 1:
        return species
    return f"{np.format_float_positional(count, trim='-')} {species}"  # a coefficient takes no exponent


def _equation_text(reactants: Sequence[str], products: Sequence[str], reversible: bool) -> str:
    arrow = "<=>" if reversible else "->"
    return f"{' + '.join(reactants)} {arrow} {' + '.join(products)}".strip()


def describe_reaction(reaction: SbmlReaction) -> str:
    """Return the label of a reaction, and its whole equation as the file has it."""
    sides: dict[int, list[str]] = {-1: [], 1: []}
    for each in reaction.participants:
        if each.coefficient.kind == "number":
            sides[each.side].append(_term_text(each.species, each.coefficient.value))
        else:
            sides[each.side].append(f"{each.coefficient.spelling or '(a formula)'} {each.species}")
    return f"{reaction.label}: {_equation_text(sides[-1], sides[1], reaction.reversible)}"


def _cancel_factor(node: Node, name: str) -> Node | None:
    """Return a product or quotient without the factor of this name, or None if it has no such factor."""
    if node.spelling == name:
        return ONE
    if node.kind == "*":
        left, right = node.operands
        if rest := _cancel_factor(left, name):
            return rest * right
        if rest := _cancel_factor(right, name):
            return left * rest
    elif node.kind == "/":
        numerator, denominator = node.operands
        if rest := _cancel_factor(numerator, name):
            return rest / denominator
    return None


def _divide_by_volume(rate: Node, volume: Node) -> Node:
    """Divide a rate by a volume. Most laws are written as the compartment times a rate, and then that cancels."""
    if volume.spelling and (cancelled := _cancel_factor(rate, volume.spelling)):
        return cancelled
    return rate / volume


def _has_plain_coefficient(participant: Participant) -> bool:
    """Tell whether the coefficient is a number that a card's equation can hold."""
    return 1 / MAX_COEFFICIENT < abs(participant.coefficient.value) < MAX_COEFFICIENT


def _groups_with_one_rate(reaction: SbmlReaction, states: Mapping[str, StateVariable]) -> Iterator[list[Participant]]:
    """Yield the participants that can share a card. A group that changes nothing, as A -> A, is left out."""
    groups: dict[Hashable, list[Participant]] = {}
    for index, each in enumerate(reaction.changed):
        shared_factors = (states[each.species].volume.spelling, each.conversion_factor.spelling)
        groups.setdefault(shared_factors if _has_plain_coefficient(each) else index, []).append(each)
    for group in groups.values():
        net_changes = dict.fromkeys([each.species for each in group], 0.0)
        for each in group:
            net_changes[each.species] += each.side * each.coefficient.value
        if any(net_changes.values()):  # NaN, for a coefficient that is a formula, counts as a change
            yield group


def reaction_cards(reaction: SbmlReaction, states: Mapping[str, StateVariable]) -> list[ReactionCard]:
    """Return the cards for a reaction. If there are several, they use its name, which must be defined as its rate."""
    groups = list(_groups_with_one_rate(reaction, states))
    extent_rate = reaction.rate.node if len(groups) == 1 else name_node(reaction.name)
    cards = []
    for group in groups:
        first = group[0]
        rate = first.conversion_factor * _divide_by_volume(extent_rate, states[first.species].volume)
        if _has_plain_coefficient(first):
            terms = [(states[each.species].name, each.side * each.coefficient.value) for each in group]
        else:
            terms = [(states[first.species].name, first.side)]
            rate = first.coefficient * rate
        is_whole = len(group) == len(reaction.participants)
        comment = reaction.label if is_whole else describe_reaction(reaction)
        cards.append(ReactionCard(terms, reaction.reversible, Definition(rate, reaction.rate.place), comment))
    return cards
