"""Give a study its reactors, and refuse the cards that have no meaning together."""

from collections.abc import Iterator, Sequence

from kinetics_cli.cards.builder.scope import Scope, Scopes
from kinetics_cli.cards.readers.grids import Sweep, TimeGrid
from kinetics_cli.cards.readers.observations import Observe
from kinetics_cli.cards.readers.protocol import (
    FixedAmount,
    InitialAmount,
    MeasuredInput,
    Preequilibration,
    ResponseChoice,
)
from kinetics_cli.cards.readers.reactors import InitialVolume, Outflow
from kinetics_cli.cards.readers.spectra import SpectralColumns
from kinetics_cli.cards.statements import Let, Statement, Statements
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.formulas.tree import Definition, name_node
from kinetics_cli.study import Study
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.reactors import INLET_SUFFIX, TEMPERATURE, VOLUME, Feed, FlowReactor, HeatBalance, StirredVessel
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

_CARDS_OF_TIME: dict[type[Statement], str] = {
    InitialVolume: "VOLUME",
    Feed: "FEED",
    Outflow: "OUTFLOW",
    Event: "AT",
    ConditionalEvent: "WHEN",
    Preequilibration: "EQUILIBRATE",
    MeasuredInput: "INPUT",
    ResponseChoice: "RESPONSE",
}
_STATE_CARDS = {TEMPERATURE: "HEAT", VOLUME: "VOLUME"}


def physical_states(statements: Statements, reacting: Sequence[Word]) -> list[Word]:
    """Return the temperature and the volume, if cards make them states. `reacting` are in the equations and ODEs."""
    heat_cards = statements.anywhere(HeatBalance)
    volume_cards = statements.anywhere(InitialVolume)
    states = [Word(TEMPERATURE, card.place) for card in heat_cards[:1]]
    states += [Word(VOLUME, card.place) for card in volume_cards[:1]]

    declared = [*reacting, *(card.name for card in statements.anywhere(Let))]
    declared += [Word(name, each.place) for name, each in statements.parameters().items()]
    declared += [card.column for card in statements.anywhere(MeasuredInput)]
    for state in states:
        for word in declared:
            if word.text == state.text:
                raise InputError(word.place, _why_name_is_taken(state))
    return states


def _why_name_is_taken(state: Word) -> str:
    subject = f"the {_STATE_CARDS[state.text]} card of line {state.place.line}"
    if state.text == TEMPERATURE:
        return f"{subject} makes 'T' the temperature, which changes; its starting value goes on INITIAL"
    return f"{subject} makes 'volume' that of the vessel, which changes; give this another name"


def check_reactor_cards(network: ReactionNetwork, statements: Statements) -> None:
    """Refuse what no experiment of these reactors could have."""
    reactors = statements.anywhere(FlowReactor)
    streams: list[Statement] = statements.anywhere(Feed, Outflow)
    if reactors:
        _check_steady_cards(network, statements, reactors)
    elif streams and VOLUME not in network.physical_states:
        raise InputError(streams[0].place, "a stream needs a VOLUME card, which gives the volume at t = 0")

    for amount in statements.anywhere(InitialAmount, FixedAmount):
        if amount.name.text == VOLUME and VOLUME in network.physical_states:
            raise InputError(amount.place, "the VOLUME card gives the volume, and the streams change it")
    for feed in statements.anywhere(Feed):
        _check_feed(feed, network)
    if TEMPERATURE in network.physical_states:
        _check_enthalpies(network)


def _check_steady_cards(network: ReactionNetwork, statements: Statements, reactors: Sequence[FlowReactor]) -> None:
    line = reactors[0].place.line
    for kind, keyword in _CARDS_OF_TIME.items():
        for card in statements.anywhere(kind):
            cause = f"{keyword} is for a vessel that is followed in time, and the REACTOR of line {line} is steady"
            raise InputError(card.place, f"{cause}: INITIAL gives its inlet, and each row its conditions")
    if not (network.steps or network.odes):
        raise InputError(reactors[0].place, "a REACTOR needs a REACTION card with a rate")
    if not any(reactor.is_gas for reactor in reactors):
        return
    for ode in network.odes.values():
        raise InputError(ode.place, "GAS counts the moles of every species, and an ODE has no stoichiometry to count")
    for amount in statements.anywhere(FixedAmount):
        if amount.name.text not in network.physical_states:
            cause = "under GAS every species flows with the gas, so none can be fixed"
            raise InputError(amount.place, f"{cause}; put it on INITIAL, or make it a CONSTANT of the rate law")


def _check_feed(feed: Feed, network: ReactionNetwork) -> None:
    for word, _ in feed.contents:
        if word.text == VOLUME:
            raise InputError(word.place, "a FEED has a flow, and no volume")
    if TEMPERATURE in network.physical_states and not feed.content(TEMPERATURE):
        cause = "with a HEAT card, a FEED needs its temperature, as in T=298.15; T=T is a feed as warm as the vessel"
        raise InputError(feed.place, cause)


def _check_enthalpies(network: ReactionNetwork) -> None:
    """Where some steps have a dH, one that lacks it may have been forgotten."""
    if not any(step.enthalpy for step in network.steps):
        return
    for step in network.steps:
        if not step.enthalpy:
            raise InputError(step.place, "other reactions have a dH, and this one has none; if so, add '; dH = 0'")


def with_reactors(study: Study, scopes: Scopes) -> Study:
    """Complete the protocols of a study that has the cards of a reactor."""
    statements = scopes[study.experiments[0].name].common
    is_steady = bool(statements.anywhere(FlowReactor))
    experiments = []
    for experiment in study.experiments:
        scope = scopes[experiment.name]
        experiments.append(_with_reactor(experiment, scope, study.network))
        _check_is_complete(experiments[-1], scope, study.network, is_steady)
    if study.units:
        of_inlets = {name + INLET_SUFFIX: unit for name, unit in study.units.species.items()}
        study = study._replace(units=study.units._replace(columns={**of_inlets, **study.units.columns}))
    return _with_nonnegative_parameters(study._replace(experiments=tuple(experiments)), statements)


def _with_reactor(experiment: Experiment, scope: Scope, network: ReactionNetwork) -> Experiment:
    """Add the vessel or the flow reactor, and the energy balance, to an experiment whose amounts are known."""
    protocol = experiment.protocol._replace(reactor=scope.last(FlowReactor), heat=scope.last(HeatBalance))
    initial = dict(protocol.initial)
    volume = scope.last(InitialVolume)
    if volume:
        feeds = scope.own.of_kind(Feed) or scope.common.of_kind(Feed)
        outflows = scope.own.of_kind(Outflow) or scope.common.of_kind(Outflow)
        vessel = StirredVessel(volume.formula, tuple(feeds), tuple(card.formula for card in outflows))
        protocol = protocol._replace(stirred_vessel=vessel)
        initial[VOLUME] = volume.formula
    return _with_swept_inlet(experiment._replace(protocol=protocol._replace(initial=initial)), network)


def _with_swept_inlet(experiment: Experiment, network: ReactionNetwork) -> Experiment:
    """Let a SWEEP of a species give its inlet. Its column is renamed, since the species itself is the outlet."""
    of_species = {word.text: word.place for word in experiment.swept if word.text in network.species}
    if not of_species:
        return experiment

    def renamed(name: str) -> str:
        return name + INLET_SUFFIX if name in of_species else name

    inlet = {name: Definition(name_node(renamed(name), place), place) for name, place in of_species.items()}
    rows = experiment.rows
    return experiment._replace(
        rows=Rows.of({renamed(name): rows[name] for name in rows.columns}, rows.place),
        swept=tuple(word._replace(text=renamed(word.text)) for word in experiment.swept),
        protocol=experiment.protocol._replace(initial={**experiment.protocol.initial, **inlet}),
    )


def _check_is_complete(experiment: Experiment, scope: Scope, network: ReactionNetwork, is_steady: bool) -> None:
    """The states are the same in all experiments, so each needs the cards that give them."""
    protocol = experiment.protocol
    name = quoted(experiment.name)
    if VOLUME in network.physical_states and not protocol.stirred_vessel:
        raise InputError(experiment.place, f"experiment {name} has no VOLUME card, and others have")
    if is_steady and not protocol.reactor:
        cause = f"experiment {name} has no REACTOR card, and others have"
        raise InputError(experiment.place, f"{cause}; a closed vessel of liquid is REACTOR PLUG t")
    if TEMPERATURE not in network.physical_states or TEMPERATURE in protocol.fixed:
        return
    if not protocol.heat:
        cause = f"experiment {name} has no HEAT card, and others have"
        raise InputError(experiment.place, f"{cause}; if it is isothermal, hold its temperature with FIX T=298.15")
    if TEMPERATURE not in protocol.initial:
        which = "the inlet's temperature" if protocol.reactor else "a starting temperature"
        whose = f" for experiment {name}" if scope.common.experiments else ""
        raise InputError(protocol.heat.place, f"HEAT needs {which}{whose}, as in INITIAL T=298.15")


def _nonnegative_formulas(statements: Statements) -> Iterator[Definition]:
    yield from (card.formula for card in statements.anywhere(InitialVolume))
    yield from (card.formula for card in statements.anywhere(Outflow))
    yield from (card.space_time for card in statements.anywhere(FlowReactor))
    for heat in statements.anywhere(HeatBalance):
        yield from filter(None, [heat.capacity, heat.exchange])
    for feed in statements.anywhere(Feed):
        yield feed.flow
        yield from (formula for word, formula in feed.contents if word.text != TEMPERATURE)


def _with_nonnegative_parameters(study: Study, statements: Statements) -> Study:
    """Keep a parameter that is itself a flow, a volume or the like from going negative, unless a card bounds it."""
    parameters = dict(study.parameters)
    for formula in _nonnegative_formulas(statements):
        name = formula.node.spelling
        if name in parameters:
            parameters[name] = parameters[name].with_nonnegative_default()
    return study._replace(parameters=parameters)


def has_only_conditions(study: Study, statements: Statements, scopes: Scopes) -> bool:
    """Tell whether the rows of a flow reactor are to be simulated, since nothing in them was observed.

    A table beside parameters is taken for a fit, whose observed column may have been misspelt.
    """
    with_data = [experiment for experiment in study.experiments if experiment.rows.columns]
    if study.is_variant or statements.anywhere(SpectralColumns) or (with_data and study.parameters):
        return False
    for experiment in with_data:
        observable = {*scopes[experiment.name].formulas(Observe), *study.network.species}
        if not observable.isdisjoint(experiment.rows.columns):
            return False
    return True


def check_grids_have_effect(study: Study, statements: Statements) -> None:
    """Refuse a SIMULATE card whose t a flow reactor has no use for, and one that stands beside a SWEEP."""
    grids = statements.anywhere(TimeGrid)
    sweeps = statements.anywhere(Sweep)
    if grids and sweeps:
        raise InputError(grids[0].place, "SIMULATE does not go with SWEEP; write it as SWEEP t")
    usage = NameUsage(study)
    for experiment in study.experiments:
        if grids and experiment.rows.count > 1 and "t" not in usage.names(experiment):
            cause = "SIMULATE varies t, on which this steady reactor does not depend"
            raise InputError(grids[0].place, f"{cause}; let t be its space time, or use SWEEP")
