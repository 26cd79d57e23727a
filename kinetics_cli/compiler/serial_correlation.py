"""Compile correlated errors: link each point to the one before it in its series, and to its parameter."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from kinetics_cli.compiler.correlation_parameters import fitted_name, positions_of
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Names
from kinetics_cli.compiler.observations import ObservedColumn
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock
from kinetics_cli.formulas.symbols import parameter
from kinetics_cli.noise.correlated_likelihood import CorrelatedLikelihood, CorrelationParameter
from kinetics_cli.noise.maximum_likelihood import MaximumLikelihood
from kinetics_cli.noise.series_links import SeriesLinks
from kinetics_cli.study.experiment import SerialCorrelation

MAX_GUESSED_CORRELATION = 0.6  # at the usual distance. From a higher one, a descent sees little but differences
CORRELATION_SIZE = 4.0  # beside this, even the whole range of a correlation is no wide interval to warn of


class CorrelationCompiler:
    """The correlations of a Study that has been prepared for its fit. It is made before the parameters are laid out."""

    def __init__(self, names: Names) -> None:
        self._study = names.study
        self._cards: dict[str, SerialCorrelation] = {}  # by the name that is fitted
        for index, experiment in enumerate(names.experiments):
            for observable in experiment.observables.values():
                card = observable.correlation
                if card and fitted_name(card) in self._study.parameters:
                    self._cards[fitted_name(card)] = card
                    names.users[parameter(fitted_name(card))].add(index)
        self._parameters: list[CorrelationParameter] = []
        self._longest_series: defaultdict[int, float] = defaultdict(float)  # for each parameter

    def noise_model(
        self,
        independent: MaximumLikelihood,
        layout: Layout,
        blocks: Sequence[DataBlock],
        by_block: Sequence[Sequence[ObservedColumn]],
    ) -> CorrelatedLikelihood:
        """Return the noise model that adds the correlations to that of `independent` errors."""
        links = [self._links(layout, block, columns) for block, columns in zip(blocks, by_block, strict=True)]
        distances: defaultdict[int, list[Array]] = defaultdict(list)
        for each in links:
            for entry in set(each.entry[each.entry >= 0].tolist()):
                distances[entry].append(each.distance[each.entry == entry])
        for entry in sorted(distances):
            declared = layout.declared(layout.nonlinear[entry])
            usual_distance = float(np.median(np.concatenate(distances[entry])))
            longest = self._longest_series[entry]
            self._parameters.append(CorrelationParameter(entry, declared.low, declared.high, usual_distance, longest))
        return CorrelatedLikelihood.of(independent, blocks, links=tuple(links), parameters=tuple(self._parameters))

    def _links(self, layout: Layout, block: DataBlock, columns: Sequence[ObservedColumn]) -> SeriesLinks:
        _, count, points = block.observed.shape
        links = SeriesLinks(
            previous=np.arange(count * points) % points,
            distance=np.ones(count * points),
            entry=np.full(count * points, -1),
            fixed=np.zeros(count * points),
        )
        first = 0
        for column in columns:
            observed = np.flatnonzero(np.isfinite(column.observed[0]))
            experiment_of = layout.experiment_of[column.rows[observed]]
            for own in np.split(observed, np.flatnonzero(np.diff(experiment_of)) + 1):
                if len(own):
                    self._link_series(links, layout, column.signal, column.rows[own], first + own, points)
            first += len(column.rows)
        return SeriesLinks._make(each.reshape(count, points) for each in links).compacted()

    def _link_series(
        self, links: SeriesLinks, layout: Layout, signal: str, rows: Array, places: Array, points: int
    ) -> None:
        """Fill in the links of one column in one experiment. Its `places` are among the block's values, end to end."""
        index = int(layout.experiment_of[rows[0]])
        experiment = layout.experiments[index]
        card = experiment.observables[signal].correlation
        if not card:
            return
        positions = positions_of(experiment, signal, card)[rows - layout.first_row[index]]
        if np.isnan(positions).any():
            place = layout.place_of(rows[np.isnan(positions).argmax()])
            cause = f"CAR1 needs {quoted(card.along)} for each value of {quoted(signal)}"
            raise InputError(card.place, f"{cause}, but it is missing at {place.source}:{place.line}")
        order = np.argsort(positions, kind="stable")
        places = places[order]
        later = places[1:]
        links.previous[later] = places[:-1] % points
        links.distance[later] = np.diff(positions[order]) / card.spacing
        if experiment.rows.count < card.rows:  # far apart, thinned rows would leave a search nothing to fix phi by
            links.distance[later] = 1.0
        if fitted_name(card) in self._cards:
            copies = layout.index[parameter(fitted_name(card))]
            entry = int(copies[index % len(copies)])
            links.entry[later] = entry
            self._longest_series[entry] = max(self._longest_series[entry], float(links.distance[later].sum()))
        else:
            links.fixed[later] = self._study.definitions[fitted_name(card)].node.value

    def with_sizes(self, sizes: Array) -> Array:
        """Return the typical sizes (runs, P) of the parameters, with those of the correlations put in."""
        sizes = sizes.copy()
        sizes[:, [each.entry for each in self._parameters]] = CORRELATION_SIZE
        return sizes

    def with_guesses(self, guesses: Array, random: "np.random.Generator") -> Array:
        """Put initial guesses of the correlations into those (runs, count, P) of all the parameters."""
        at_usual_distance = random.uniform(0, MAX_GUESSED_CORRELATION, guesses.shape[1])
        for each in self._parameters:
            guesses[:, :, each.entry] = np.clip(at_usual_distance ** (1 / each.usual_distance), each.low, each.high)
        return guesses

    def as_reported(self, estimates: Estimates) -> Estimates:
        """Return the estimates with each correlation turned into that at unit distance."""
        names = list(estimates.names)
        power = np.ones(len(names))
        for index, spelling in enumerate(estimates.names):
            name, at, owner = spelling.partition("@")
            if name in self._cards:
                names[index] = self._cards[name].name + at + owner
                power[index] = 1 / self._cards[name].spacing
        is_changed = power != 1

        def raised(values: Array) -> Array:
            return np.where(is_changed, np.clip(values, 0.0, 1.0) ** power, values)

        value = raised(estimates.value)
        of_power = np.where(value > 0, power * value / estimates.value, np.nan)
        derivative = np.where(is_changed, of_power, 1.0)
        return estimates._replace(
            names=names,
            value=value,
            stderr=estimates.stderr * derivative,
            low=raised(estimates.low),
            high=raised(estimates.high),
            uncert=None if estimates.uncert is None else estimates.uncert * derivative,
            resampled=None
            if estimates.resampled is None
            else raised(estimates.resampled.swapaxes(1, 2)).swapaxes(1, 2),
        )
