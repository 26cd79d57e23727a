"""What `conversion(A)` and `fraction(A)` need of a Study.

A conversion compares a concentration with what it would be if nothing had reacted. Where streams or events change
that, a tracer follows it: a copy of the species that is put in and diluted as the species is, and is in no reaction.
"""

from collections.abc import Collection, Iterator

from kinetics_cli.compiler.names import Among
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import Feature, Node, walk
from kinetics_cli.study import Study
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.protocol import ExperimentProtocol
from kinetics_cli.study.reactors import Feed

_TRACER_SUFFIX = ' "if inert"'  # no card can spell a name with quotes in it


def tracer_of(species: str) -> str:
    """Return the name of the tracer that a species has, or would have."""
    return species + _TRACER_SUFFIX


def is_tracer(name: str) -> bool:
    return name.endswith(_TRACER_SUFFIX)


def _feeds(protocol: ExperimentProtocol) -> tuple[Feed, ...]:
    return protocol.stirred_vessel.feeds if protocol.stirred_vessel else ()


def _converted_species(formulas: Collection[Node]) -> Iterator[str]:
    for node in walk(formulas):
        if isinstance(node, Feature):
            yield from _converted_species(node.arguments)
        elif node.symbol and node.symbol.kind is SymbolKind.CONVERSION:
            yield node.symbol.name


def with_tracers(study: Study) -> Study:
    """Return the Study with a tracer for each species whose conversion is asked for, if it has streams or events."""
    if not any(each.protocol.events or _feeds(each.protocol) for each in study.experiments):
        return study
    formulas = [*study.network.formulas(), *(each.node for _, each in study.every_definition())]
    formulas += [report.node for report in study.reports.values()]
    for experiment in study.experiments:
        formulas += experiment.formulas()
    if study.plot and study.plot.x:
        formulas.append(study.plot.x.node)
    species = study.network.species
    converted = set(_converted_species(formulas))
    traced = [name for name in species if name in converted and tracer_of(name) not in species]
    if not traced:
        return study

    network = study.network._replace(species=(*species, *map(tracer_of, traced)))
    experiments = [each._replace(protocol=_traced_protocol(each.protocol, traced)) for each in study.experiments]
    return study._replace(network=network, experiments=tuple(experiments))


def _traced_protocol(protocol: ExperimentProtocol, traced: Collection[str]) -> ExperimentProtocol:
    initial = {tracer_of(name): amount for name, amount in protocol.initial.items() if name in traced}
    events = tuple(_traced_event(event, traced) for event in protocol.events)
    vessel = protocol.stirred_vessel
    if vessel:
        vessel = vessel._replace(feeds=tuple(_traced_feed(feed, traced) for feed in vessel.feeds))
    return protocol._replace(initial={**protocol.initial, **initial}, events=events, stirred_vessel=vessel)


def _traced_event(event: Event | ConditionalEvent, traced: Collection[str]) -> Event | ConditionalEvent:
    actions = []
    for action in event.actions:
        actions.append(action)
        if action.species and action.species.text in traced:
            actions.append(action._replace(species=action.species._replace(text=tracer_of(action.species.text))))
    return event._replace(actions=tuple(actions))


def _traced_feed(feed: Feed, traced: Collection[str]) -> Feed:
    copies = [(word._replace(text=tracer_of(word.text)), value) for word, value in feed.contents if word.text in traced]
    return feed._replace(contents=(*feed.contents, *copies))


def _is_supplied(species: str, protocol: ExperimentProtocol) -> bool:
    amounts = [protocol.initial.get(species), *(feed.content(species) for feed in _feeds(protocol))]
    for event in protocol.events:
        amounts += [action.amount for action in event.actions if action.species and action.species.text == species]
    return any(amount and amount.node.value != 0 for amount in amounts)


def check_composition(call: Node, study: Study, among: Among) -> str:
    """Return the species of a call of `conversion` or `fraction`. Raises InputError if the call has no meaning."""
    assert call.symbol
    place = call.place or study.place
    network = study.network
    species = network.require_solute(Word(call.symbol.name, place))
    if species in network.physical_states:
        raise InputError(place, f"{quoted(species)} is no amount, so it has no {call.symbol.kind}")
    if call.symbol.kind is SymbolKind.FRACTION:
        if network.odes:
            cause = f"{quoted(call.spelling)} sums every species, and that of an ODE need not be an amount"
            raise InputError(place, f"{cause}; write the sum out, as in A/(A + B)")
        return species

    protocols = [study.experiments[index].protocol for index in among]
    if any(species in protocol.fixed for protocol in protocols):
        raise InputError(place, f"FIX holds {quoted(species)}, so it has no conversion")
    if not any(_is_supplied(species, protocol) for protocol in protocols):
        raise InputError(place, f"no {quoted(species)} is put in, so it has no conversion; that is for a reactant")
    return species
