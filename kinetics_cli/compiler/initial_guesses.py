"""Draw random initial guesses for the nonlinear parameters of a fit, of the sizes that its model and data suggest."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.compiler.activations import guess_energies
from kinetics_cli.compiler.first_readings import FirstValue, first_values
from kinetics_cli.compiler.frequencies import nyquist_limits
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.resolved import ResolvedStudy
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import Symbol, column, parameter
from kinetics_cli.formulas.tree import Node, leaf

if TYPE_CHECKING:
    from kinetics_cli.compiler.noise import DeviationHint

GUESSES_FOR_SIZE = 63  # their median is taken for the size of each parameter
DEVIATION_SHARES = (0.1, 0.5)  # of the data's own standard deviation: the guesses at a deviation that is fitted


class _Target(NamedTuple):
    """A formula of a signal, in the rows that have all that it needs."""

    formula: Node
    observed: Node | None  # the column that it should come near; a term of a spectrum has none
    rows: Array


class InitialGuesses:
    """The guesses for one fit of so many `runs`, which has observed values in these `rows`."""

    def __init__(
        self,
        resolved: ResolvedStudy,
        layout: Layout,
        linear: Sequence[Symbol],
        all_parameters: Sequence[Symbol],
        rows: Array,
        runs: int,
        deviation_hints: Sequence["DeviationHint"],
    ) -> None:
        self._resolved = resolved
        self._layout = layout
        self._linear = linear
        self._all_parameters = all_parameters
        self._rows = rows
        self._runs = runs
        self._deviation_hints = deviation_hints

    @cached_property
    def _first_values(self) -> list[FirstValue]:
        return list(first_values(self._layout.study, self._all_parameters))

    @property
    def _nonlinear_first_values(self) -> list[FirstValue]:
        return [each for each in self._first_values if each.position < len(self._layout.nonlinear)]

    def declared_parameters(self) -> tuple[Parameter, ...]:
        """Return every parameter. If the user has guessed all the others, a first reading is its own initial guess."""
        parameters = list(map(self._layout.declared, self._all_parameters))
        others = [each for each in parameters[: len(self._layout.nonlinear)] if not each.read_from]
        if not any(np.isnan(each.initial_guess) for each in others):
            for first in self._first_values:
                parameters[first.position] = parameters[first.position]._replace(initial_guess=float(first.reading[0]))
        for symbol, limit in nyquist_limits(self._resolved, self._layout, self._rows).items():
            for position in set(self._layout.index[symbol].tolist()):
                parameters[position] = parameters[position]._replace(nyquist_limit=limit)
        for symbol in self._layout.uses(self._resolved.kinks):
            for position in set(self._layout.index[symbol].tolist()):
                parameters[position] = parameters[position]._replace(moves_kink=True)
        return tuple(parameters)

    def typical_sizes(self) -> Array:
        """Return the size (runs, P) that the data suggest for each nonlinear parameter."""
        if not self._layout.nonlinear:
            return np.ones((1, 0))
        guesses = np.abs(self.draw(GUESSES_FOR_SIZE, np.random.default_rng(0)))
        sizes = np.sort(guesses, axis=1)[:, GUESSES_FOR_SIZE // 2]
        for first in self._nonlinear_first_values:
            sizes[:, first.position] = first.scale
        return np.where(sizes > 0, sizes, 1.0)

    def draw(self, count: int, random: "np.random.Generator") -> Array:
        """Return guesses (runs, count, P). The copies of a LOCAL parameter get one guess between them.

        What says most about a parameter comes first, since each step guesses only what the earlier ones have left.
        """
        layout = self._layout
        parameters = {parameter(name): each.parameter for name, each in layout.study.parameters.items()}
        guesser = Guesser(parameters, self._linear, count, random)
        self._guess_from_priors(guesser)
        guess_energies(guesser, layout, self._rows)
        self._guess_from_first_readings(guesser)
        self._resolved.chemistry.guess(guesser, layout)
        self._guess_from_signals(guesser)
        for hint in self._deviation_hints:
            guesser.data = hint.data
            guesser.complete(hint.formula, hint.size * guesser.log_uniform(*DEVIATION_SHARES))

        guesses = np.empty((self._runs, count, len(layout.nonlinear)))
        for symbol, index in layout.index.items():
            guesser.complete(leaf(symbol), None)
            guesses[:, :, index] = guesser.values[symbol][..., None]
        for first in self._nonlinear_first_values:
            guesses[:, :, first.position] = first.guess[:, None]
        return guesses

    def _guess_from_priors(self, guesser: Guesser) -> None:
        for prior in self._layout.study.priors:
            symbol = parameter(prior.name.text)
            if symbol in self._layout.index:
                offset = prior.deviation * guesser.random.standard_normal((1, guesser.count))
                value = prior.mean * np.exp(offset) if prior.distribution.logarithmic else prior.mean + offset
                guesser.assign(symbol, value, exact=True)

    def _guess_from_first_readings(self, guesser: Guesser) -> None:
        """The other parameters are guessed to suit the reading of one experiment or another."""
        by_name = grouped(self._nonlinear_first_values, lambda each: self._layout.nonlinear[each.position].name)
        for name, copies in by_name.items():
            of_copies = np.column_stack([each.guess for each in copies])
            guesser.values[parameter(name)] = of_copies[:, guesser.random.integers(len(copies), size=guesser.count)]

    def _guess_from_signals(self, guesser: Guesser) -> None:
        layout = self._layout
        targets = list(self._targets())
        for guess in (guesser.match, guesser.complete):
            for formula, observed, rows in targets:
                if any(symbol not in guesser.values for symbol in layout.uses([formula])):
                    guesser.data = layout.inputs([formula, observed or formula], rows).data
                    guess(formula, guesser.sample(observed) if observed else None)

    def _targets(self) -> Iterator[_Target]:
        layout = self._layout
        targets = []
        for channel in self._resolved.channels:
            targets.append(_Target(channel.node, leaf(column(channel.column)), layout.rows_of(channel.among)))
        for group in self._resolved.groups:
            targets += [_Target(term, None, layout.rows_of(group.among)) for term in group.fitted.values()]
        for target in targets:
            columns = layout.columns_in([target.formula, target.observed or target.formula])
            rows = target.rows[layout.complete(target.rows, columns)]
            if len(rows):
                yield target._replace(rows=rows)
