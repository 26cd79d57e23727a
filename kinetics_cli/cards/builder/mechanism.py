"""Build the network of a kinetic mechanism from its REACTION and ODE statements."""

from collections.abc import Sequence

from kinetics_cli.cards.builder.species import distinct_species, model_formulas, species_given_amounts
from kinetics_cli.cards.readers.mechanism import DifferentialEquation, TemperatureLaw
from kinetics_cli.cards.readers.protocol import (
    FixedAmount,
    InitialAmount,
    MeasuredInput,
    Preequilibration,
    ResponseChoice,
)
from kinetics_cli.cards.statements import Statement, Statements
from kinetics_cli.core.errors import InputError, Word, quoted, suggestion
from kinetics_cli.formulas.tree import spellings_in, symbols_in
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.network import Equilibrium, ReactionNetwork, ReactionStep


def build_mechanism(statements: Statements) -> ReactionNetwork:
    """Build the network. It has no species if the model is formulas alone."""
    steps = tuple(statements.of_kind(ReactionStep))
    equilibria = tuple(statements.of_kind(Equilibrium))
    odes = statements.of_kind(DifferentialEquation)
    words = _reacting_species([*steps, *equilibria])
    _check_one_rate_equation_each(odes, words)
    words += [ode.species for ode in odes]
    right_hand_sides = {ode.species.text: ode.right_hand_side for ode in odes}
    network = ReactionNetwork(steps=steps, odes=right_hand_sides, equilibria=equilibria)

    given_amounts = species_given_amounts(statements)
    if words:  # a catalyst that is only in a rate law is a species too, if it is given an amount
        mentioned = {symbol.name for symbol in symbols_in(*model_formulas(network, statements))}
        words += [word for word in given_amounts if word.text in mentioned]
    network = network._replace(species=distinct_species(words))
    for word in given_amounts:
        network.require_solute(word)

    if equilibria and not network.is_kinetic:
        cause = "an equilibrium needs a slow step beside it here; by itself it belongs in EQUILIBRIUM or TITRATION"
        raise InputError(equilibria[0].place, cause)
    needing_species: list[Statement] = statements.anywhere(Event, ConditionalEvent, Preequilibration, MeasuredInput)
    if needing_species and not network.species:
        first_place = min(statement.place for statement in needing_species)
        raise InputError(first_place, "this card needs REACTION or ODE cards")
    _check_preequilibration_values(network, statements)
    return network


def columns_implied_by(network: ReactionNetwork, statements: Statements) -> list[str]:
    """Return the columns that a mechanism looks for though no formula names them."""
    columns = list(network.species)
    if network.is_kinetic or statements.anywhere(ResponseChoice):
        columns.append("t")
    if statements.of_kind(TemperatureLaw):
        columns.append("T")
    return columns


def _reacting_species(reactions: Sequence[ReactionStep | Equilibrium]) -> list[Word]:
    """Return every mention of a species in the equations, in the order of their cards."""
    words = []
    for reaction in sorted(reactions, key=lambda each: each.place.line):
        words += reaction.equation.species_words()
    return words


def _check_one_rate_equation_each(odes: Sequence[DifferentialEquation], reacting: Sequence[Word]) -> None:
    """Refuse an ODE for a species that has one already, or that is in a reaction."""
    first_in_reaction = {word.text: word for word in reversed(reacting)}
    with_ode: dict[str, Word] = {}
    for ode in odes:
        name = ode.species.text
        earlier = first_in_reaction.get(name) or with_ode.get(name)
        if earlier:
            other = "a REACTION" if name in first_in_reaction else "one"
            cause = f"{quoted(name)} has this ODE, and also {other} on line {earlier.place.line}"
            raise InputError(ode.place, f"{cause}; a species takes one or the other")
        with_ode[name] = ode.species


def _check_preequilibration_values(network: ReactionNetwork, statements: Statements) -> None:
    """Refuse a name on an EQUILIBRATE card that is a species, or that would have no effect."""
    cards = [card for card in statements.anywhere(Preequilibration) if card.values]
    if not cards:
        return
    amounts = [amount.formula.node for amount in statements.anywhere(InitialAmount, FixedAmount)]
    in_use = {*statements.parameters(), "t", *spellings_in(*model_formulas(network, statements), *amounts)}
    for card in cards:
        for name, value in card.values.items():
            if name in network.species:
                cause = (
                    f"{quoted(name)} is a species; INITIAL gives its amount before the equilibration, and AT 0 after"
                )
                raise InputError(value.place, cause)
            if name not in in_use:
                raise InputError(value.place, f"{quoted(name)} is in no rate or amount{suggestion(name, in_use)}")
