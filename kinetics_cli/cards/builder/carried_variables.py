"""Decide which variables of ODEs a flow carries, as it does a species.

Such a variable may be a biomass, which a feed dilutes, or the activity of a catalyst, which it does not. The two can
have the same equations. So it is carried unless it is plainly no concentration, and the user is warned if the deck does
not say which is meant.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from kinetics_cli.cards.readers.grids import Sweep
from kinetics_cli.cards.readers.protocol import FixedAmount, InitialAmount
from kinetics_cli.cards.readers.reactors import Outflow
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.results import NOTE, WARNING, Message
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
    """Return the variables of ODEs that no flow carries. Raises InputError where the cards point both ways."""
    plain = _settings(network, statements) | _temperatures(network, statements)
    plain |= _thermostat_parts(network, statements, plain)
    feeds = statements.anywhere(Feed)
    reactors = statements.anywhere(FlowReactor)
    if reactors:
        return frozenset(_kept_in_tank(network, statements, plain))
    if not feeds:
        return frozenset(plain)
    in_cooling = _names_in_cooling(statements)
    return frozenset(name for name in network.odes if _is_kept_from_feeds(name, network, feeds, plain, in_cooling))


def _names_in_cooling(statements: Statements) -> set[str]:
    """Return the names that the exchange or the coolant of HEAT depends on."""
    heat_cards = statements.anywhere(HeatBalance)
    cooling = [each.node for heat in heat_cards for each in (heat.exchange, heat.coolant) if each]
    return _Dependencies(statements).of(cooling)


def _is_kept_from_feeds(
    name: str, network: ReactionNetwork, feeds: Collection[Feed], plain: Collection[str], in_cooling: Collection[str]
) -> bool:
    is_plain = name in plain
    contents = [content for feed in feeds if (content := feed.content(name))]
    is_in_every_feed = len(contents) == len(feeds)
    is_fed = any(content.node.spelling != name for content in contents)
    place = network.odes[name].place
    if name == TEMPERATURE and not is_in_every_feed and (is_fed or not is_plain):
        cause = "a FEED would dilute this 'T' as if it were a concentration; give it the feed's T, or T=T for no effect"
        raise InputError(place, cause)
    if is_fed or is_plain or is_in_every_feed:
        return not is_fed
    if contents or name in in_cooling:
        cause = f"it is not clear whether a feed dilutes {quoted(name)}"
        raise InputError(place, f"{cause}; if it is a concentration, {_advice_for_feeds(name)}")
    return False


def _advice_for_feeds(name: str) -> str:
    return f"put {name}=0 on the FEED, and if not, {name}={name} on every FEED"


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

    in_cooling = _names_in_cooling(statements)
    for name, ode in network.odes.items():
        if name in in_cooling and name not in kept:
            cause = f"it is not clear whether the flow carries {quoted(name)} out of the tank"
            to_carry = f"if it is a concentration, write this card as REACTION -> {name} : rate = ..."
            raise InputError(ode.place, f"{cause}; {to_carry}, and if not, end REACTOR with RETAIN {name}")
    return kept


def carried_variable_messages(network: ReactionNetwork, statements: Statements) -> Iterator[Message]:
    """Say which variables of ODEs the flow carries. It is a warning for those that no feed or inlet names."""
    feeds = statements.anywhere(Feed)
    if not feeds and not any(reactor.is_tank for reactor in statements.anywhere(FlowReactor)):
        return
    at_inlet = {card.name.text for card in statements.anywhere(InitialAmount, FixedAmount)}
    at_inlet |= {card.name.text for card in statements.anywhere(Sweep)}
    for name, ode in network.odes.items():
        if name in network.controls:
            continue
        text = f"the flow carries {quoted(name)} as it does any species, so its ODE gives only the rate of formation"
        if feeds:
            is_named = any(feed.content(name) for feed in feeds)
            advice = _advice_for_feeds(name)
        else:
            is_named = name in at_inlet
            advice = f"give its inlet, as in INITIAL {name}=0, and if not, end REACTOR with RETAIN {name}"
        if is_named:
            yield Message("ode_in_a_flow", text, NOTE, ode.place)
        else:
            yield Message("ode_in_a_flow", f"{text}; if it is a concentration, {advice}", WARNING, ode.place)
