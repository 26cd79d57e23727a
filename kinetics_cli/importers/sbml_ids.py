"""The ids of an SBML model, and the reading of the formulas that use them.

An "id" is as the file has it, and a "name" is as the deck will have it. They differ only where a deck reserves the id.
The names that the translation adds all hold a point, as no id does.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.formulas.tree import Definition, Node, name_node
from kinetics_cli.importers.mathml import TIME_NODE, MathTranslator
from kinetics_cli.importers.sbml_document import place_of_element

SBML_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
INITIAL_SUFFIX = ".0"  # the value of a name at t = 0, where another value is worked out from it
AMOUNT_SUFFIX = ".amount"  # of a species whose compartment changes in size
RATE_SUFFIX = ".rate"  # the rate of change of a name, which SBML calls rateOf


def named_species_references(model: Any) -> Iterator[Any]:
    """Yield the reactants and products whose id stands for their stoichiometric coefficient, as in Level 3."""
    if model.getLevel() < 3:
        return
    for reaction in model.getListOfReactions():
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if reference.isSetId():
                yield reference


def _named_elements(model: Any) -> list[Any]:
    return [
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfReactions(),
        *named_species_references(model),
    ]


class SbmlIds:
    """The names of one of libSBML's models. A `reserved` id gets a name that is no id of it, nor among `other_ids`."""

    def __init__(self, model: Any, source: str, reserved: Collection[str], other_ids: Collection[str]) -> None:
        self.source = source
        functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.translator = MathTranslator(functions, self._resolve_rate)
        elements = _named_elements(model)

        taken = {*other_ids, *(element.getId() for element in elements)}
        self._renamed = {}
        for sbml_id in reserved:
            name = sbml_id + "_"
            while name in taken:
                name += "_"
            self._renamed[sbml_id] = name

        self.places: dict[str, Place] = {}  # where each name is declared
        for element in elements:
            name = self.name_of(element)
            if name in self.places:
                cause = f"the id {quoted(element.getId())} is also declared on line {self.places[name].line}"
                raise InputError(self.place_of(element), cause)
            self.places[name] = self.place_of(element)

        # What the formulas that have been read ask for.
        self.cited: set[str] = set()
        self.cited_rates: dict[str, Place] = {}

    def deck_name(self, sbml_id: str) -> str:
        """Return the name for an id."""
        return self._renamed.get(sbml_id, sbml_id)

    def name_of(self, element: Any) -> str:
        """Return the name for one of libSBML's elements."""
        sbml_id = element.getId()
        if not SBML_ID.fullmatch(sbml_id):
            raise InputError(self.place_of(element), f"{quoted(sbml_id)} is not an id")
        return self.deck_name(sbml_id)

    def place_of(self, element: Any) -> Place:
        """Return the place of one of libSBML's elements."""
        return place_of_element(element, self.source)

    def declared_name(self, sbml_id: str, place: Place) -> str:
        """Return the name for an id, which the model must declare."""
        name = self.deck_name(sbml_id)
        if name not in self.places:
            raise InputError(place, f"{quoted(sbml_id)} is not an id of the model")
        return name

    def resolve_id(self, sbml_id: str, place: Place) -> Node:
        """Return the node for an id in a formula at this place."""
        if sbml_id == "time" and sbml_id not in self.places:
            return TIME_NODE
        name = self.declared_name(sbml_id, place)
        self.cited.add(name)
        return name_node(name)

    def _resolve_rate(self, argument: Node, place: Place) -> Node:
        if not argument.spelling or argument is TIME_NODE:
            raise InputError(place, "rateOf takes an id, and not a formula")
        self.cited_rates.setdefault(argument.spelling, place)
        return name_node(argument.spelling + RATE_SUFFIX)

    def read_formula(self, element: Any) -> Definition | None:
        """Return the formula of an element. Level 3 lets either be left out, and it then has no effect."""
        if element is None or not element.isSetMath():
            return None
        place = self.place_of(element)
        return Definition(self.translator.translate(element.getMath(), place, self.resolve_id), place)

    def read_condition(self, element: Any) -> Definition | None:
        """Return the condition of a trigger or a constraint, if it has one."""
        if element is None or not element.isSetMath():
            return None
        place = self.place_of(element)
        return Definition(self.translator.translate_condition(element.getMath(), place, self.resolve_id), place)


def label_of(element: Any) -> str:
    """Return the id of an element, and the name that it has for people, as a comment would give them."""
    sbml_id: str = element.getId()
    name: str = element.getName()
    if not name or name == sbml_id:
        return sbml_id
    return f"{sbml_id} ({name})" if sbml_id else name
