"""The balances of a stirred vessel that is followed in time: a fed batch, a chemostat, or a batch that heats itself.

d[A]/dt = (reactions) + sum of q ([A] in the feed - [A]) / V
dV/dt = sum of q - outflow
capacity dT/dt = -sum of dH r + exchange (coolant - T)
                 + sum of q (integral of the feed's capacity from T to its own) / V
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.events import Limit, ProtocolEvents
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.mechanism import CHANGING_KINDS
from kinetics_cli.compiler.mechanism_guesses import AMOUNT_FACTORS
from kinetics_cli.compiler.names import Context
from kinetics_cli.compiler.reactors.base import Reactor, signed_product
from kinetics_cli.compiler.reactors.card_values import CardValue, CardValues, Requirement, Sign
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.conditions import at_least, at_most, less
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import TIME, SymbolKind, concentration
from kinetics_cli.formulas.tree import Definition, Node, combine_nodes, leaf, symbols_in
from kinetics_cli.models.signals import States
from kinetics_cli.study import Study
from kinetics_cli.study.reactors import TEMPERATURE, VOLUME, Feed

DRY_SHARE = 1e-6  # of the first volume. The balances divide by the volume, so they cannot be followed to zero
EXCHANGED_VOLUMES = (0.02, 10.0)  # that the guesses at a flow let pass during the run

_DILUTION_POWERS = {TEMPERATURE: 0.0, VOLUME: 1.0}  # the diluent is as warm as the vessel
_FEED_TIME = Context("the time of a feed")


class _FeedValues(NamedTuple):
    """The first feed of each experiment, or the second, and so on."""

    label: str
    flow: CardValue  # it is zero outside its times
    steady_flow: CardValue  # as it is written
    contents: Mapping[str, CardValue]
    start: CardValue
    end: CardValue


def _switched_flow(feed: Feed) -> Definition:
    flow = feed.flow.node
    if feed.start:
        flow = flow * at_least(leaf(TIME), feed.start.node)
    if feed.end:
        flow = flow * less(leaf(TIME), feed.end.node)
    return feed.flow._replace(node=flow)


class StirredReactor(Reactor):
    """A mechanism with a volume that may change, or a temperature that does, or both."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        times = [self.values.of(time) for feed in self._feeds for time in (feed.start, feed.end)]
        self.event_times = [*self.event_times, *times]
        self.nodes = [*self.nodes, *self.values.by_label.values()]

    @cached_property
    def _feeds(self) -> list[_FeedValues]:
        vessels = [each.protocol.stirred_vessel for each in self.study.experiments]
        turns = zip_longest(*(vessel.feeds if vessel else () for vessel in vessels))
        return [self._feed_values(f"feed{number}", feeds) for number, feeds in enumerate(turns, 1)]

    def _feed_values(self, label: str, feeds: Sequence[Feed | None]) -> _FeedValues:
        switched = cache(_switched_flow)  # so that the experiments of one card share one formula
        contents = {}
        for name in self.species:
            formulas = [feed and feed.content(name) for feed in feeds]
            if name == TEMPERATURE and self.has_heat:
                contents[name] = self._changing_value(f"{label}.T", "the temperature of a feed", formulas)
            elif name != VOLUME:
                sign: Sign = "any" if name in self.network.odes else "nonnegative"
                contents[name] = self._changing_value(f"{label}.{name}", "a concentration in a feed", formulas, sign)
        what = "the flow of a feed"
        return _FeedValues(
            label,
            flow=self._changing_value(label, what, [feed and switched(feed) for feed in feeds]),
            steady_flow=self._changing_value(
                f"{label} flow", what, [feed and feed.flow for feed in feeds], "nonnegative"
            ),
            contents=contents,
            start=CardValue(f"{label} from", [feed and feed.start for feed in feeds], _FEED_TIME, "nonnegative"),
            end=CardValue(f"{label} to", [feed and feed.end for feed in feeds], _FEED_TIME, "nonnegative"),
        )

    @cached_property
    def _outflows(self) -> list[CardValue]:
        vessels = [each.protocol.stirred_vessel for each in self.study.experiments]
        turns = zip_longest(*(vessel.outflows if vessel else () for vessel in vessels))
        numbered = enumerate(turns, 1)
        return [
            self._changing_value(f"outflow{number}", "the outflow", each, "nonnegative") for number, each in numbered
        ]

    def _reactor_balances(self, rates: Sequence[Node], odes: Mapping[str, Node], values: CardValues) -> dict[str, Node]:
        balances = self._balances(rates, odes)
        if self.has_heat:
            balances[TEMPERATURE] = self._heating(rates, values) / values.of(self._capacity)
        if VOLUME not in self.network.physical_states:
            return balances

        for feed in self._feeds:
            flow = values.of(feed.flow)
            contents = {name: values.of(value) for name, value in feed.contents.items()}
            for component, row in self.totals.items():
                if component != VOLUME and component not in self.network.controls:
                    excess = combine_nodes("+", [(contents[name] - values.state(name)) * row[name] for name in row])
                    if component == TEMPERATURE and self.has_heat and self._capacity_varies:
                        excess *= self._capacity_of_stream(feed.label, contents, values) / values.of(self._capacity)
                    balances[component] += signed_product(flow / values.state(VOLUME), excess)
            balances[VOLUME] += flow
        for outflow in self._outflows:
            balances[VOLUME] -= values.of(outflow)
        return balances

    def _derivative_text(self, component: str) -> str:
        if component in self.network.physical_states:
            return f"d{component}/dt"
        return super()._derivative_text(component)

    # What has no meaning

    def _events(self) -> ProtocolEvents:
        """Add a limit for each sign that only the integration can check, and for a vessel that is dry or too cold."""
        limits = [self._absolute_zero] if self.has_heat else []
        if VOLUME in self.network.physical_states:
            limits += self._volume_limits()
        for feed in self._feeds:
            self._check_times(feed)
            self.values.of(feed.steady_flow)
        switched = {feed.steady_flow.label: self.values.of(feed.flow) for feed in self._feeds}
        for requirement in self.values.requirements:
            if requirement.is_open(self.study):
                places = [requirement.place_in(index) for index in self.names.everywhere]
                while_flowing = requirement._replace(node=switched.get(requirement.value.label, requirement.node))
                limits.append(Limit(while_flowing.violation, requirement.cause, places))

        powers = {name: _DILUTION_POWERS[name] for name in self.network.physical_states}
        powers |= dict.fromkeys(self.network.controls, 0.0)
        return ProtocolEvents(self.names, powers, limits)

    def _volume_limits(self) -> list[Limit]:
        protocols = [each.protocol for each in self.study.experiments]
        formulas = [protocol.initial[VOLUME] for protocol in protocols]
        context = self.initial_context._replace(what="the volume")
        first_volume = self.initial[self.species.index(VOLUME)]
        self.values.requirements.append(Requirement(CardValue(VOLUME, formulas, context, "positive"), first_volume))

        places = []
        can_shrink = False
        for protocol in protocols:
            assert protocol.stirred_vessel
            causes = list(protocol.stirred_vessel.outflows)
            for event in protocol.events:
                causes += [
                    action.amount for action in event.actions if action.species and action.species.text == VOLUME
                ]
            can_shrink = can_shrink or bool(causes)
            places.append((causes[0] if causes else protocol.stirred_vessel.volume).place)
        is_dry = at_most(leaf(concentration(VOLUME)), first_volume * DRY_SHARE)
        return [Limit(is_dry, "the vessel runs dry", places)] if can_shrink else []

    def _check_times(self, feed: _FeedValues) -> None:
        for index, (start, end) in enumerate(zip(feed.start.formulas, feed.end.formulas, strict=True)):
            if start and end:
                first, last = (self.names.resolve(time.node, _FEED_TIME, (index,)) for time in (start, end))
                if last.value < first.value:
                    raise InputError(end.place, "this FEED ends before it begins")

    def states(self, layout: Layout, rows: Array) -> States:
        for requirement in self.values.requirements:
            requirement.check(layout, None)
        return super().states(layout, rows)

    # Initial guesses

    def _guess_states(self, guesser: Guesser, layout: Layout) -> dict[str, Array]:
        """What a feed holds of a species is as good a guide to its size as its initial amount."""
        guesser.data = layout.inputs(self.nodes).data
        supplied = dict(zip(self.species, self.initial, strict=True))
        for feed in self._feeds:
            for name in self.network.amounts:
                content = self.values.of(feed.contents[name])
                is_known = not any(each.kind in (*CHANGING_KINDS, SymbolKind.PARAMETER) for each in symbols_in(content))
                if is_known and supplied[name].value == 0:
                    supplied[name] = content
        return self._guess_sizes(guesser, layout, supplied)

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        super().guess(guesser, layout)
        last_time = float(np.nanmax(self._reaction_times(guesser, layout), initial=0.0)) or 1.0
        guesser.values[TIME] = last_time * guesser.random.random((1, guesser.count))
        flows = list(self._outflows)
        for feed in self._feeds:
            self._guess_feed(guesser, feed, last_time)
            flows.append(feed.steady_flow)
        for flow in flows:
            exchanged = guesser.values[concentration(VOLUME)] * guesser.log_uniform(*EXCHANGED_VOLUMES)
            guesser.complete(self.values.of(flow), exchanged / last_time)
        if self.has_heat:
            self._guess_heat(guesser, layout, guesser.values[TIME])

    def _guess_feed(self, guesser: Guesser, feed: _FeedValues, last_time: float) -> None:
        start, end = np.sort(last_time * guesser.random.random((2, 1, guesser.count)), axis=0)
        for time, value in ((feed.start, start), (feed.end, end)):
            guesser.match(self.values.of(time), value, exact=True)
            guesser.complete(self.values.of(time), value)
        for name, content in feed.contents.items():
            size = guesser.values[concentration(name)]
            if name in self.network.physical_states:
                self._guess_temperature(guesser, self.values.of(content), size)
            else:
                guesser.complete(self.values.of(content), size * guesser.log_uniform(*AMOUNT_FACTORS))
