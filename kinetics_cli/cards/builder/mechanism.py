"""Build the network of a kinetic mechanism from its REACTION and ODE statements."""

from collections.abc import Iterator, Sequence

from kinetics_cli.cards.builder.species import (
    distinct_species,
    has_reactor_cards,
    model_formulas,
    species_given_amounts,
)
from kinetics_cli.cards.readers.grids import Sweep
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
from kinetics_cli.core.results import NOTE, WARNING, Message
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import spellings_in, symbols_in
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.network import Equilibrium, ReactionNetwork, ReactionStep
from kinetics_cli.study.reactors import TEMPERATURE, FlowReactor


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
    network = _with_species(network, words, given_amounts, statements)
    for word in given_amounts:
        if word.text == TEMPERATURE and word.text not in network.species:
            raise InputError(
                word.place, "'T' is not a species; a temperature is a CONSTANT, unless HEAT makes it change"
            )
        network.require_solute(word)
    if has_reactor_cards(statements):
        from kinetics_cli.cards.builder.carried_variables import control_variables
        from kinetics_cli.cards.builder.reactors import check_reactor_cards

        check_reactor_cards(network, statements)
        network = network._replace(controls=control_variables(network, statements))
    sweeps = statements.anywhere(Sweep)
    if sweeps and not statements.anywhere(FlowReactor):
        raise InputError(sweeps[0].place, "SWEEP varies the conditions of a REACTOR; a time course takes SIMULATE")

    if equilibria and not network.is_kinetic:
        cause = "an equilibrium needs a slow step beside it here; by itself it belongs in EQUILIBRIUM or TITRATION"
        raise InputError(equilibria[0].place, cause)
    needing_species: list[Statement] = statements.anywhere(Event, ConditionalEvent, Preequilibration, MeasuredInput)
    if needing_species and not network.species:
        first_place = min(statement.place for statement in needing_species)
        raise InputError(first_place, "this card needs REACTION or ODE cards")
    _check_preequilibration_values(network, statements)
    return network


def _with_species(
    network: ReactionNetwork, reacting: Sequence[Word], given_amounts: Sequence[Word], statements: Statements
) -> ReactionNetwork:
    """Add the species. One that is in no reaction needs an amount, and a use: in a formula, or in a reactor's flow."""
    is_reactor = has_reactor_cards(statements)
    if not (reacting or is_reactor):
        return network
    states = []
    if is_reactor:
        from kinetics_cli.cards.builder.reactors import physical_states

        states = physical_states(statements, reacting)
    state_names = tuple(word.text for word in states)
    symbols = symbols_in(*model_formulas(network, statements))
    mentioned = {symbol.name for symbol in symbols}.union(word.text for word in reacting)
    others = [word for word in given_amounts if word.text not in state_names]
    catalysts = [word for word in others if word.text in mentioned]
    inert = []
    if is_reactor or any(symbol.kind is SymbolKind.FRACTION for symbol in symbols):
        inert = [word for word in others if word.text not in mentioned and word.text != TEMPERATURE]
    if is_reactor and TEMPERATURE not in state_names:  # it has been given as an amount, where it is a condition
        catalysts = [word for word in catalysts if word.text != TEMPERATURE]
    return network._replace(
        species=distinct_species([*reacting, *catalysts, *inert, *states]),
        physical_states=state_names,
        inert=frozenset(word.text for word in inert),
    )


def mechanism_messages(network: ReactionNetwork, statements: Statements) -> Iterator[Message]:
    """Question each species that has no use but to flow along, and say what becomes of ODEs and enthalpies."""
    first_mentions = {word.text: word for word in reversed(species_given_amounts(statements))}
    has_carrier = any(card.is_gas for card in statements.anywhere(FlowReactor)) or any(
        symbol.kind is SymbolKind.FRACTION for symbol in symbols_in(*model_formulas(network, statements))
    )
    lacking_amounts = [name for name in network.amounts if name not in first_mentions]
    for name in sorted(network.inert):
        hint = suggestion(name, lacking_amounts)
        is_likely_meant = not network.steps or (has_carrier and name.lower() not in map(str.lower, lacking_amounts))
        text = f"{quoted(name)} is in no reaction, and is taken to be inert"
        if is_likely_meant:
            yield Message("spectator", text, NOTE, first_mentions[name].place)
        else:
            yield Message("spectator", text + hint, WARNING, first_mentions[name].place)

    if network.odes and has_reactor_cards(statements):
        from kinetics_cli.cards.builder.carried_variables import carried_variable_messages

        yield from carried_variable_messages(network, statements)
    enthalpies = [step.enthalpy for step in network.steps if step.enthalpy]
    if enthalpies and TEMPERATURE not in network.physical_states:
        text = "with no HEAT card the run is isothermal, and dH has no effect"
        yield Message("unused_enthalpy", text, WARNING, enthalpies[0].place)


def columns_implied_by(network: ReactionNetwork, statements: Statements) -> list[str]:
    """Return the columns that a mechanism looks for though no formula names them."""
    columns = list(network.species)
    follows_time = network.is_kinetic and not statements.anywhere(FlowReactor)
    if follows_time or statements.anywhere(ResponseChoice):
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
