"""What both kinds of network need to know of the statements: which species and formulas they hold."""

from collections.abc import Iterable

from kinetics_cli.cards.readers.observations import Observe
from kinetics_cli.cards.readers.protocol import FixedAmount, InitialAmount
from kinetics_cli.cards.readers.reactors import REACTOR_STATEMENTS, Outflow
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.errors import MAX_SPECIES, Word, past_limit
from kinetics_cli.formulas.tree import Node
from kinetics_cli.study.events import ConditionalEvent
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.reactors import Feed, HeatBalance


def distinct_species(words: Iterable[Word]) -> tuple[str, ...]:
    """Return the names in the order of their first appearance, unless they are too many."""
    species: dict[str, None] = {}
    for word in words:
        species[word.text] = None
        if len(species) > MAX_SPECIES:
            raise past_limit(word.place, MAX_SPECIES, "species")
    return tuple(species)


def species_given_amounts(statements: Statements) -> list[Word]:
    """Return the species on the INITIAL and FIX cards, each with the place of its whole setting, and those fed."""
    words = [Word(amount.name.text, amount.place) for amount in statements.anywhere(InitialAmount, FixedAmount)]
    return words + [word for feed in statements.anywhere(Feed) for word, _ in feed.contents]


def has_reactor_cards(statements: Statements) -> bool:
    """Tell whether a run has a VOLUME, FEED, OUTFLOW, REACTOR or HEAT card."""
    return bool(statements.anywhere(*REACTOR_STATEMENTS))


def model_formulas(network: ReactionNetwork, statements: Statements) -> list[Node]:
    """Return the formulas of the network, and those of the LET, OBSERVE, WHEN, HEAT, FEED and OUTFLOW cards."""
    assigned = [assignment.formula.node for assignment in statements.anywhere(Let, Observe)]
    for event in statements.anywhere(ConditionalEvent):
        assigned += [definition.node for definition in event.definitions()]
    for heat in statements.anywhere(HeatBalance):
        assigned += [definition.node for definition in heat.definitions()]
    for feed in statements.anywhere(Feed):
        assigned += [definition.node for definition in feed.definitions()]
    assigned += [outflow.formula.node for outflow in statements.anywhere(Outflow)]
    return [*network.formulas(), *assigned]
