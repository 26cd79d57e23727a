"""The cards of reactors: VOLUME, FEED, OUTFLOW, REACTOR and HEAT."""

from collections.abc import Iterator
from typing import NamedTuple

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import CardReader, Statement
from kinetics_cli.core.errors import InputError, Place, Word, check_distinct
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study.reactors import Feed, FlowReactor, HeatBalance

_FEED_TIME = r"(?:FROM|TO|UNTIL)(?!\S)(?!\s*=)"  # with an '=' after it, the word is a species


class InitialVolume(NamedTuple):
    """VOLUME: that of a stirred vessel at t = 0."""

    formula: Definition

    @property
    def place(self) -> Place:
        return self.formula.place


class Outflow(NamedTuple):
    """OUTFLOW: a stream that carries off the contents of a stirred vessel."""

    formula: Definition

    @property
    def place(self) -> Place:
        return self.formula.place


def read_volume(card: Scanner) -> Iterator[Statement]:
    """VOLUME formula"""
    yield InitialVolume(card.last_formula())


def read_outflow(card: Scanner) -> Iterator[Statement]:
    """OUTFLOW flow"""
    flow = card.formula()
    if card.sees(_FEED_TIME):
        cause = "an OUTFLOW has no FROM or TO; switch its flow, as in OUTFLOW q*step(t - t0)"
        raise InputError(card.need(_FEED_TIME, "").place, cause)
    card.end()
    yield Outflow(flow)


def read_feed(card: Scanner) -> Iterator[Statement]:
    """FEED flow [species=formula ...] [FROM time] [TO time]"""
    flow = card.formula()
    if card.sees("="):
        raise InputError(flow.place, "a FEED gives its flow first, as in FEED 0.1 A=2")
    contents: list[tuple[Word, Definition]] = []
    if not (card.done() or card.sees(_FEED_TIME)):
        contents = card.settings(card.species, until="FROM|TO|UNTIL")
    check_distinct(word for word, _ in contents)
    start = card.formula() if card.keyword("FROM") else None
    until = card.take(r"UNTIL(?!\S)")
    if until:
        raise InputError(until.place, "the time at which a FEED stops follows TO, as in FEED 0.1 A=2 TO 5")
    end = card.formula() if card.keyword("TO") else None
    card.end()
    yield Feed(flow, tuple(contents), start, end)


def read_reactor(card: Scanner) -> Iterator[Statement]:
    """REACTOR (CSTR | PLUG) space_time [GAS | RETAIN name ...]"""
    kind = card.keyword("CSTR", "PLUG")
    if not kind:
        raise card.fault("CSTR or PLUG")
    if card.done() or card.sees(r"GAS(?!\S)"):
        raise card.fault("the space time, which is the volume or the mass of catalyst over the flow")
    space_time = card.formula()
    is_gas = bool(card.keyword("GAS"))
    retained = []
    if kind == "CSTR" and not is_gas and card.keyword("RETAIN"):
        retained.append(card.species())
        while not card.done():
            card.take(",")
            retained.append(card.species())
    card.end()
    yield FlowReactor(kind == "CSTR", space_time, is_gas, tuple(retained))


def read_heat(card: Scanner) -> Iterator[Statement]:
    """HEAT capacity [exchange coolant]"""
    capacity = card.formula()
    if card.done():
        yield HeatBalance(capacity)
        return
    exchange = card.formula()
    if card.done():
        raise card.fault("the temperature of the coolant, in brackets if it is negative")
    yield HeatBalance(capacity, exchange, card.last_formula())


REACTOR_CARDS: dict[str, CardReader] = {
    "VOLUME": read_volume,
    "FEED": read_feed,
    "OUTFLOW": read_outflow,
    "REACTOR": read_reactor,
    "HEAT": read_heat,
}
ONCE_IN_A_SECTION: dict[type[Statement], str] = {InitialVolume: "VOLUME", FlowReactor: "REACTOR", HeatBalance: "HEAT"}
REACTOR_STATEMENTS: tuple[type[Statement], ...] = (InitialVolume, Feed, Outflow, FlowReactor, HeatBalance)
