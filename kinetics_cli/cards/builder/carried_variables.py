"""Decide which variables of ODEs a flow carries, as it does a species.

Such a variable may be a biomass, which a feed dilutes, or the activity of a catalyst, which it does not. The two can
have the same equations. So the deck must say which is meant, unless the variable is plainly no concentration.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from kinetics_cli.cards.readers.grids import Sweep
from kinetics_cli.cards.readers.protocol import FixedAmount, InitialAmount
from kinetics_cli.cards.readers.reactors import Outflow
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.formulas.tree import Node, symbols_in, walk
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.reactors import TEMPERATURE, Feed, FlowReactor, HeatBalance


class _Dependencies:
    """Finds the names that formulas use, either themselves or through LET cards."""

    def __init__(self, statements: Statements) -> None:
        self._definitions: defaultdict[str, list[Node]] = defaultdict(list)
        for card in statements.anywhere(Let):
            self._definitions[card.name.text].append(card.formula.node)

    def of(self, formulas: Iterable[Node]) -> set[str]:
        names: set[str] = set()
        pending = list(formulas)
        while pending:
            for symbol in symbols_in(pending.pop()):
                if symbol.name not in names:
                    names.add(symbol.name)
                    pending += self._definitions[symbol.name]
        return names


def _settings(network: ReactionNetwork, statements: Statements) -> set[str]:
    """Return the variables that only events change, and those that are themselves a flow or a value of HEAT."""
    formulas = [feed.flow for feed in statements.anywhere(Feed)]
    formulas += [outflow.formula for outflow in statements.anywhere(Outflow)]
    for heat in statements.anywhere(HeatBalance):
        formulas += filter(None, [heat.exchange, heat.coolant])
    on_cards = {formula.node.spelling for formula in formulas}
    return {name for name, ode in network.odes.items() if ode.node.value == 0 or name in on_cards}


def _temperatures(network: ReactionNetwork, statements: Statements) -> set[str]:
    """Return the variables that an ODE subtracts from T or from the coolant, as a wall's or a sensor's does."""
    coolants = {heat.coolant.node.spelling for heat in statements.anywhere(HeatBalance) if heat.coolant}
    known = {TEMPERATURE, *coolants} - {""}
    found = set()
    for node in walk(ode.node for ode in network.odes.values()):
        sides = {operand.spelling for operand in node.operands}
        if node.kind == "-" and not known.isdisjoint(sides):
            found |= sides
    return found.intersection(network.odes) - {TEMPERATURE}


def _thermostat_parts(network: ReactionNetwork, statements: Statements, settings: Collection[str]) -> set[str]:
    """Return the variables that the coolant is worked out from, and that have nothing to do with any concentration."""
    dependencies = _Dependencies(statements)
    coolants = [heat.coolant.node for heat in statements.anywhere(HeatBalance) if heat.coolant]
    in_rates = dependencies.of(step.rate() for step in network.steps)
    parts = dependencies.of(coolants).intersection(network.odes) - in_rates
    while True:
        concentrations = set(network.amounts).difference(parts, settings)
        driven = {name for name in parts if dependencies.of([network.odes[name].node]) & concentrations}
        if not driven:
            return parts
        parts -= driven


def control_variables(network: ReactionNetwork, statements: Statements) -> frozenset[str]:
    """Return the variables of ODEs that no flow carries. Raises InputError for one that may or may not be carried."""
    plain = _settings(network, statements) | _temperatures(network, statements)
    plain |= _thermostat_parts(network, statements, plain)
    feeds = statements.anywhere(Feed)
    reactors = statements.anywhere(FlowReactor)
    if reactors:
        return frozenset(_kept_in_tank(network, statements, plain))
    if feeds:
        return frozenset(name for name in network.odes if _is_kept_from_feeds(name, network, feeds, name in plain))
    return frozenset(plain)


def _is_kept_from_feeds(name: str, network: ReactionNetwork, feeds: Collection[Feed], is_plain: bool) -> bool:
    contents = [content for feed in feeds if (content := feed.content(name))]
    is_in_every_feed = len(contents) == len(feeds)
    is_fed = any(content.node.spelling != name for content in contents)
    place = network.odes[name].place
    if name == TEMPERATURE and not is_in_every_feed and (is_fed or not is_plain):
        cause = "a FEED would dilute this 'T' as if it were a concentration; give it the feed's T, or T=T for no effect"
        raise InputError(place, cause)
    if not (is_fed or is_plain or is_in_every_feed):
        cause = f"it is not clear whether a feed dilutes {quoted(name)}"
        raise InputError(
            place,
            f"{cause}; if it is a concentration, put {name}=0 on the FEED, and if not, {name}={name} on every FEED",
        )
    return not is_fed


def _kept_in_tank(network: ReactionNetwork, statements: Statements, plain: Collection[str]) -> set[str]:
    """INITIAL puts a variable in the inlet. Where HEAT uses it, though, that may only be where a controller starts."""
    reactors = statements.anywhere(FlowReactor)
    kept = set(plain)
    for word in (word for reactor in reactors for word in reactor.retained):
        if word.text not in network.odes:
            raise InputError(word.place, f"RETAIN is for the variable of an ODE card, and {quoted(word.text)} has none")
        kept.add(word.text)
    if not any(reactor.is_tank for reactor in reactors):
        return kept

    at_inlet = {card.name.text for card in statements.anywhere(InitialAmount, FixedAmount)}
    at_inlet |= {card.name.text for card in statements.anywhere(Sweep)}
    heat_cards = statements.anywhere(HeatBalance)
    cooling = [each.node for heat in heat_cards for each in (heat.exchange, heat.coolant) if each]
    in_cooling = _Dependencies(statements).of(cooling)
    for name, ode in network.odes.items():
        if name in kept or (name in at_inlet and name not in in_cooling):
            continue
        to_carry = f"give its inlet, as in INITIAL {name}=0"
        if name in in_cooling:
            to_carry = f"write this card as REACTION -> {name} : rate = ..."
        cause = f"it is not clear whether the flow carries {quoted(name)} out of the tank"
        raise InputError(
            ode.place, f"{cause}; if it is a concentration, {to_carry}, and if not, end REACTOR with RETAIN {name}"
        )
    return kept
