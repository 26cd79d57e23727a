"""Writing of the cards for an SBML model."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from kinetics_cli.core.errors import InputError, Place, counted, quoted
from kinetics_cli.core.results import NOTE, Message
from kinetics_cli.formulas import conditions
from kinetics_cli.formulas.tree import ONE, ZERO, Definition, Node, name_node, spellings_in
from kinetics_cli.importers.card_text import assignment_cards, format_formula, nonlinest_deck, unit_suffix
from kinetics_cli.importers.sbml import SbmlModel, dependents_of
from kinetics_cli.importers.sbml_ids import INITIAL_SUFFIX
from kinetics_cli.importers.sbml_units import DeclaredUnits, deck_with_units


def _constant_called(model: SbmlModel, name: str) -> Definition | None:
    """Return the formula of a constant, which may be the initial value of something that varies."""
    if name.endswith(INITIAL_SUFFIX):
        return model.value_at_start(name.removesuffix(INITIAL_SUFFIX))
    return model.constants.get(name)


def used_names(model: SbmlModel, further_formulas: Iterable[Definition] = ()) -> set[str]:
    """Return the names that the model's cards use, or any of the further formulas, with those behind each constant."""
    initial_values = filter(None, model.initial_values.values())
    pending = spellings_in(*(formula.node for formula in [*model.formulas(), *initial_values, *further_formulas]))
    used = set()
    while pending:
        name = pending.pop()
        if name not in used:
            used.add(name)
            if formula := _constant_called(model, name):
                pending += spellings_in(formula.node)
    return used


def _is_not_finite(node: Node) -> bool:
    return node.kind == "number" and not math.isfinite(node.value)


def _refuse_missing_values(model: SbmlModel, given: Collection[str], used: Collection[str]) -> None:
    for name, place in model.places.items():
        is_needed = name in used or name + INITIAL_SUFFIX in used or name in model.initial_values
        if not is_needed or name in given:
            continue
        value = model.value_at_start(name)
        if not value:
            raise InputError(place, f"{quoted(name)} has no value")
        if _is_not_finite(value.node):
            raise InputError(value.place, f"{quoted(name)} is {value.node.value}, and only finite values are supported")


def _rate_cards(model: SbmlModel) -> Iterator[str]:
    """Yield the REACTION and ODE cards. What only events change has a rate of zero."""
    reacting: set[str] = set()
    for card in model.reaction_cards:
        reacting.update(name for name, _ in card.terms)
        yield str(card)
    for name, derivative in model.rate_rules.items():
        yield f"ODE {name} = {format_formula(derivative)}"
    for name in model.initial_values:
        if name not in reacting and name not in model.rate_rules:
            yield f"ODE {name} = 0"


def _initial_value_cards(model: SbmlModel, used: Collection[str], units: Mapping[str, str]) -> Iterator[str]:
    """Yield the INITIAL cards. A value that another formula uses first becomes a constant, with a name of its own."""
    constants = {}
    initial_values = {}
    for name in dict.fromkeys([*model.initial_values, *model.assignment_rules]):
        constant_name = name + INITIAL_SUFFIX
        if name not in model.initial_values and constant_name not in used:
            continue
        value = model.value_at_start(name)
        # SBML lets a reacting species start below zero, which INITIAL takes only from a constant.
        is_negative = value and value.node.value < 0 and name in model.volumes and name not in model.rate_rules
        if constant_name in used or is_negative:
            if value:
                constants[constant_name] = value
            value = Definition(name_node(constant_name), Place(model.ids.source))
        if name in model.initial_values and value and (value.node.value != 0 or name in units):
            initial_values[name] = value
    yield from assignment_cards("CONSTANT", constants, {name + INITIAL_SUFFIX: unit for name, unit in units.items()})
    yield from assignment_cards("INITIAL", initial_values, units)


def model_cards(
    model: SbmlModel, given: Collection[str], used: Collection[str], units: Mapping[str, str]
) -> Iterator[str]:
    """Yield the cards of a model. Names that are `given` get values from other cards; only `used` constants are set."""
    _refuse_missing_values(model, given, used)
    constants = {name: value for name, value in model.constants.items() if name in used and name not in given}
    yield from assignment_cards("CONSTANT", constants, units)
    for name, rule in model.assignment_rules.items():
        yield f"LET {name} = {format_formula(rule)}"
    yield from _rate_cards(model)
    yield from _initial_value_cards(model, used, units)
    yield from map(str, model.events)


def _names_without_values(model: SbmlModel) -> set[str]:
    """Return the names that the file gives no finite value, and those whose formulas need one of them."""
    formulas = {name: formula.node for name, formula in (model.constants | model.assignment_rules).items()}
    lacking = [name for name in model.places if name not in formulas and name not in model.varying]
    lacking += [name for name, node in formulas.items() if _is_not_finite(node)]
    return dependents_of(lacking, formulas)


def _shown_values(model: SbmlModel, without_values: Collection[str]) -> dict[str, Definition]:
    """Return what a simulation shows beside its state variables: the other species, the rules and the constraints."""
    names = [name for name in [*model.volumes, *model.declared_rules] if name not in model.initial_values]
    if not names and not model.initial_values:  # nothing changes, and the constants are all that there is to show
        names = [name for name in model.constants if name in model.ids.places]
    shown = {name: Definition(name_node(name), model.places[name]) for name in names if name not in without_values}
    if (name := model.ids.deck_name("y")) != "y" and name not in without_values:  # a column y can still measure it
        shown["y"] = Definition(name_node(name), model.places[name])
    for number, constraint in enumerate(model.constraints, 1):
        shown[f"constraint.{number}"] = constraint._replace(node=conditions.piecewise(ONE, constraint.node, ZERO))
    return shown


def constraint_notes(model: SbmlModel, sequel: str = "") -> list[Message]:
    """Return the note that a model's constraints are not enforced, if it has any."""
    if not model.constraints:
        return []
    text = f"the model has {counted(len(model.constraints), 'constraint')}, and the run goes on if one is broken"
    return [Message("sbml_constraint", text + sequel, NOTE)]


def deck_from_sbml(text: str, source: str) -> tuple[str, list[Message]]:
    """Rewrite an SBML file as a deck that simulates its model, and say what the user should know of it."""
    model = SbmlModel(text, source)
    without_values = _names_without_values(model)
    shown = _shown_values(model, without_values)
    if not shown and not model.initial_values:
        raise InputError(
            model.ids.place_of(model.libsbml_model), "this model has no species, and nothing else with a finite value"
        )
    used = used_names(model, shown.values())
    # The other constants are kept too, for any cards that the user adds.
    idle = (model.constants.keys() & model.ids.places.keys()) - used
    kept = [Definition(name_node(name), model.places[name]) for name in idle - without_values]
    written = used_names(model, [*shown.values(), *kept])

    def write(units: DeclaredUnits) -> str:
        by_name = {name: unit for name, unit in units.by_name.items() if name not in idle}
        cards = [
            *model_cards(model, given=(), used=written, units=by_name),
            "# To fit, make each unknown constant a PARAMETER, and put DATA in place of what follows.",
            *(f"OBSERVE {name} = {format_formula(formula)}" for name, formula in shown.items()),
            f"SIMULATE 0 100{unit_suffix(units.time)} 101",
        ]
        return nonlinest_deck("SBML model", source, cards)

    notes = constraint_notes(model, "; the signals constraint.1, ... are 1 where they hold, and 0 where not")
    return deck_with_units(model, write), notes
