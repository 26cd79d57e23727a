"""An SBML model as rate equations: its constants, rules, reactions, events and initial values, in our formulas."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import (
    ONE,
    ZERO,
    Definition,
    Node,
    combine_nodes,
    constant,
    name_node,
    spellings_in,
    substitute_symbols,
)
from kinetics_cli.importers.sbml_events import ChangingVolumes, events_on_states, read_events
from kinetics_cli.importers.sbml_ids import (
    AMOUNT_SUFFIX,
    INITIAL_SUFFIX,
    RATE_SUFFIX,
    SbmlIds,
    named_species_references,
)
from kinetics_cli.importers.sbml_reactions import ReactionCard, ReactionReader, StateVariable, reaction_cards
from kinetics_cli.importers.sbml_submodels import read_flat_document


def dependents_of(names: Iterable[str], formulas: Mapping[str, Node]) -> set[str]:
    """Return these names, and those whose formulas use one of them, directly or through others."""
    users = defaultdict(list)
    for user, node in formulas.items():
        for name in spellings_in(node):
            users[name].append(user)
    pending = list(names)
    found = set()
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            pending += users[name]
    return found


class SbmlModel:
    """The contents of an SBML file, each by its name.

    Every name is in one of `constants`, `assignment_rules` and `initial_values`, but for those that have no value.
    `table_ids` are the ids in the tables of a PEtab problem, if the model is part of one.
    """

    def __init__(self, text: str, source: str, table_ids: Collection[str] | None = None) -> None:
        self._document = read_flat_document(text, source)  # it owns the memory of the model, and so must be kept
        model = self.libsbml_model = self._document.getModel()
        # In a deck t is the time, and on a SIGMA card y is the observed value unless a parameter has that name.
        hides_y = bool(model.getSpecies("y")) if table_ids is None else _may_vary(model, "y")
        reserved = ["t", "y"] if hides_y else ["t"]
        self.ids = SbmlIds(model, source, reserved, table_ids or ())
        self.places = dict(self.ids.places)  # with the names that are added here

        self.assignment_rules: dict[str, Definition] = {}
        self.rate_rules: dict[str, Definition] = {}
        self._read_rules()
        self.declared_rules = dict(self.assignment_rules)  # without those that are added here
        initial_assignments = self._read_initial_assignments()
        events = list(read_events(model, self.ids))
        self.constraints = list(filter(None, map(self.ids.read_condition, model.getListOfConstraints())))
        set_by_events = {name: value.place for event in events for name, value in event.assignments.items()}
        assigned = [*self.assignment_rules, *self.rate_rules, *initial_assignments, *set_by_events]
        reader = ReactionReader(model, self.ids, assigned)
        self.reactions = {reaction.name: reaction for reaction in map(reader.read, model.getListOfReactions())}
        self.local_parameters = reader.local_parameters
        self.places |= {name: self.ids.place_of(each) for name, each in self.local_parameters.items()}
        # For each species, what its amount is divided by to give the value of its name.
        self.volumes = {self.ids.name_of(species): self._volume_of(species) for species in model.getListOfSpecies()}

        reacting = {each.species for reaction in self.reactions.values() for each in reaction.changed}
        self._refuse_conflicts(reacting, set_by_events, assigned)
        changing = reacting | self.rate_rules.keys() | set_by_events.keys()
        self.varying = self._varying_with(changing | {"t"})  # the names whose values may change with time
        declared = self._read_declared_values() | initial_assignments
        given = {*initial_assignments, *map(self.ids.deck_name, table_ids or ())}
        self.changing_volumes = self._follow_amounts(declared, changing, given)

        states = {name: self._state_variable(name) for name in self.volumes}
        self.reaction_cards: list[ReactionCard] = []
        for reaction in self.reactions.values():
            cards = reaction_cards(reaction, states)
            self.reaction_cards += cards
            if len(cards) > 1:
                self.ids.cited.add(reaction.name)
        self._declared = declared
        self.define_cited_names()
        self.events = list(events_on_states(events, self.changing_volumes, self.varying))

        state_names = {states[name].name if name in states else name for name in changing}
        # Of each state variable; None where the file gives none.
        self.initial_values = {name: self.value_at_start(name) for name in self.places if name in state_names}
        for event in self.events:
            for name in event.assignments:  # one that is done in two halves has states of its own
                self.initial_values.setdefault(name, Definition(ZERO, event.trigger.place))
        self.constants: dict[str, Definition] = {}
        for name, value in declared.items():
            if name not in state_names and name not in self.assignment_rules:
                self.constants[name] = self.at_time_zero(value)

    def formulas(self) -> list[Definition]:
        """Return the formulas that the cards evaluate throughout a run: of the rules, the rates and the events."""
        formulas = [*self.assignment_rules.values(), *self.rate_rules.values()]
        formulas += [card.rate for card in self.reaction_cards]
        for event in self.events:
            formulas += event.formulas()
        return formulas

    def define_cited_names(self) -> None:
        """Give a rule to each reaction and each rate of change that a formula has cited so far."""
        for name, place in self.ids.cited_rates.items():
            self.assignment_rules[name + RATE_SUFFIX] = Definition(self._rate_of(name, place), place)
            self.varying.add(name + RATE_SUFFIX)
        for name, reaction in self.reactions.items():
            if name in self.ids.cited:
                self.assignment_rules[name] = reaction.rate

    # Values at t = 0

    def at_time_zero(self, formula: Definition) -> Definition:
        """Rewrite a formula for t = 0, with a name such as A.0 in place of each name that varies."""
        replacements = {}
        for name in spellings_in(formula.node):
            if name == "t":
                replacements[name_symbol(name)] = ZERO
            elif name in self.varying:
                replacements[name_symbol(name)] = name_node(name + INITIAL_SUFFIX)
        return formula._replace(node=substitute_symbols(formula.node, replacements))

    def value_at_start(self, name: str) -> Definition | None:
        """Return the formula for the value of a name at t = 0, if the file gives one."""
        has_own_rule = name in self.assignment_rules and name not in self.changing_volumes.by_amount
        value = self.assignment_rules[name] if has_own_rule else self._declared.get(name)
        return value and self.at_time_zero(value)

    def _read_declared_values(self) -> dict[str, Definition]:
        """Return the value that each name is declared with."""
        model = self.libsbml_model
        name_of = self.ids.name_of
        nodes = {}
        for compartment in model.getListOfCompartments():
            if compartment.isSetVolume():  # its size, which Level 1 gives by default
                nodes[name_of(compartment)] = constant(compartment.getSize())
        parameters = {name_of(parameter): parameter for parameter in model.getListOfParameters()}
        for name, parameter in (parameters | self.local_parameters).items():
            if parameter.isSetValue():
                nodes[name] = constant(parameter.getValue())
        for reference in named_species_references(model):
            if reference.isSetStoichiometry():
                nodes[name_of(reference)] = constant(reference.getStoichiometry())
        for species in model.getListOfSpecies():
            if value := self._declared_initial_value(species):
                nodes[name_of(species)] = value
        return {name: Definition(node, self.places[name]) for name, node in nodes.items()}

    def _declared_initial_value(self, species: Any) -> Node | None:
        """Return the initial amount or concentration of a species, as whichever of the two its name stands for."""
        volume = self.volumes[self.ids.name_of(species)]
        if species.isSetInitialAmount():
            return constant(species.getInitialAmount()) / volume
        if species.isSetInitialConcentration():
            concentration: float = species.getInitialConcentration()
            factor = self._compartment_of(species) if species.getHasOnlySubstanceUnits() else ONE
            return factor * concentration
        return None

    # Rules

    def _read_rules(self) -> None:
        for rule in self.libsbml_model.getListOfRules():
            name = self.ids.declared_name(rule.getVariable(), self.ids.place_of(rule))
            if earlier := self.assignment_rules.get(name) or self.rate_rules.get(name):
                raise InputError(
                    self.ids.place_of(rule), f"{quoted(name)} also has a rule on line {earlier.place.line}"
                )
            if formula := self.ids.read_formula(rule):
                rules = self.rate_rules if rule.isRate() else self.assignment_rules
                rules[name] = formula

    def _read_initial_assignments(self) -> dict[str, Definition]:
        formulas = {}
        for assignment in self.libsbml_model.getListOfInitialAssignments():
            name = self.ids.declared_name(assignment.getSymbol(), self.ids.place_of(assignment))
            if formula := self.ids.read_formula(assignment):
                formulas[name] = formula
        return formulas

    def _refuse_conflicts(
        self, reacting: Collection[str], set_by_events: Mapping[str, Place], assigned: Iterable[str]
    ) -> None:
        for name, rule in (self.assignment_rules | self.rate_rules).items():
            if name in reacting:
                raise InputError(rule.place, f"{quoted(name)} is moved by a rule and by a reaction")
        for name, place in set_by_events.items():
            if name in self.assignment_rules:
                raise InputError(place, f"{quoted(name)} is set by a rule and by an event")
        for name in assigned:
            if name in self.reactions:
                raise InputError(self.places[name], f"{quoted(name)} is a reaction, so only its kinetic law can set it")

    def _varying_with(self, names: Collection[str]) -> set[str]:
        """Return these names, any rates of change, and the names whose values follow from those at each moment."""
        formulas = dict(self.volumes)
        formulas |= {name: rule.node for name, rule in self.assignment_rules.items()}
        formulas |= {name: reaction.rate.node for name, reaction in self.reactions.items()}
        rates = [name + RATE_SUFFIX for name in self.ids.cited_rates]
        return dependents_of([*names, *rates], formulas)

    def _rate_of(self, name: str, place: Place) -> Node:
        """Return SBML's rateOf(name): the derivative with respect to time, between events."""
        if name in self.rate_rules:
            return self.rate_rules[name].node
        if name in self.reactions or (name in self.declared_rules and name in self.varying):
            raise InputError(place, f"rateOf is not supported for {quoted(name)}, which is given by a formula")
        if name not in self.volumes or name not in self.varying:
            return ZERO
        terms = []
        for reaction in self.reactions.values():
            for each in reaction.changed:
                if each.species == name:
                    self.ids.cited.add(reaction.name)
                    terms.append(each.coefficient * each.conversion_factor * name_node(reaction.name) * each.side)
        volume = self.volumes[name]
        if name in self.changing_volumes.by_amount:  # dilution
            terms.append(-(name_node(name) * self._rate_of(volume.spelling, place)))
        return combine_nodes("+", terms) / volume

    # Compartments

    def _compartment_of(self, species: Any) -> Node:
        return self.ids.resolve_id(species.getCompartment(), self.ids.place_of(species))

    def _volume_of(self, species: Any) -> Node:
        volume = self._compartment_of(species)
        compartment = self.libsbml_model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(self.ids.place_of(species), f"{quoted(species.getCompartment())} is not a compartment")
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return ONE if species.getHasOnlySubstanceUnits() or is_point else volume

    def _follow_amounts(
        self, declared: dict[str, Definition], changing: Collection[str], given: Collection[str]
    ) -> ChangingVolumes:
        """Give each species in a changing compartment an amount, and a rule that divides it by the size.

        The initial amounts are added to `declared`. For the names that are `given`, the file's own do not hold.
        """
        by_amount = {}
        by_concentration = {}
        for species in self.libsbml_model.getListOfSpecies():
            name = self.ids.name_of(species)
            volume = self.volumes[name]
            if volume.spelling not in self.varying or name in self.assignment_rules:
                continue
            if name in self.rate_rules:
                by_concentration[name] = volume
                continue
            by_amount[name] = volume
            amount = name + AMOUNT_SUFFIX
            place = self.places[amount] = self.places[name]
            self.assignment_rules[name] = Definition(name_node(amount) / volume, place)
            if species.isSetInitialAmount() and name not in given:
                declared[amount] = Definition(constant(species.getInitialAmount()), place)
            else:
                declared[amount] = Definition(name_node(name) * volume, place)
            if name in changing:
                self.varying.add(amount)
        return ChangingVolumes(by_amount, by_concentration, self.assignment_rules)

    def _state_variable(self, species: str) -> StateVariable:
        if species in self.changing_volumes.by_amount:
            return StateVariable(species + AMOUNT_SUFFIX, ONE)
        return StateVariable(species, self.volumes[species])


def _may_vary(model: Any, sbml_id: str) -> bool:
    """Tell whether an id is that of a species, or of anything else that a rate rule or an event changes."""
    is_set_by_event = any(event.getEventAssignment(sbml_id) for event in model.getListOfEvents())
    return bool(model.getSpecies(sbml_id) or model.getRateRule(sbml_id) or is_set_by_event)
