"""Compile the noise of a study into a `MaximumLikelihood`, where it is more than normal errors of one unknown scale."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.deviations import observed_inputs, resolve_sigma
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Among
from kinetics_cli.compiler.observations import ObservedColumn
from kinetics_cli.compiler.variances import keep_variances_positive
from kinetics_cli.core.censoring import Limits
from kinetics_cli.core.distribution_names import ErrorDistribution
from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.symbols import FITTED, Symbol, SymbolKind
from kinetics_cli.formulas.tree import Definition, Node, symbols_in
from kinetics_cli.models.pieces import FormulaPiece
from kinetics_cli.models.variance_functions import VariancePiece
from kinetics_cli.noise.block_noise import KNOWN_DEVIATION, BlockNoise, initial_scale
from kinetics_cli.noise.distributions import family_of
from kinetics_cli.noise.maximum_likelihood import DeviationGroup, MaximumLikelihood
from kinetics_cli.noise.priors import Priors
from kinetics_cli.study import Prior
from kinetics_cli.study.experiment import Observable

PieceCompiler = Callable[[list[Node], Array], FormulaPiece]  # formulas, rows -> what evaluates them in those rows


class DeviationHint(NamedTuple):
    """What is needed to guess the parameters of a variance function."""

    formula: Node
    data: dict[Symbol, Array]  # its inputs, with the observed values in place of the calculated ones
    size: Array  # (runs, 1): the standard deviation of the data themselves


class _ColumnPoints(NamedTuple):
    """The points of one column in one experiment."""

    experiment: int
    column: str
    observable: Observable
    rows: Array
    places: Array  # among the block's values, end to end


def _column_points(layout: Layout, columns: Sequence[ObservedColumn]) -> Iterator[_ColumnPoints]:
    first = 0
    for column in columns:
        experiment_of_row = layout.experiment_of[column.rows]
        for experiment in dict.fromkeys(experiment_of_row.tolist()):
            own = np.flatnonzero(experiment_of_row == experiment)
            observable = layout.experiments[experiment].observables[column.signal]
            yield _ColumnPoints(experiment, column.signal, observable, column.rows[own], first + own)
        first += len(column.rows)


def _check_against_distribution(layout: Layout, points: _ColumnPoints, observed: Array) -> None:
    """Refuse a SIGMA that the distribution has no use for, and an observed value (runs, n) that is out of its range."""
    distribution = points.observable.distribution
    family = family_of(distribution)
    noise = points.observable.noise
    if family.has_own_scale and noise:
        place = noise.formula.place if noise.formula else layout.experiments[points.experiment].place
        raise InputError(place, f"{quoted(points.column)} is counted under {distribution}, so it takes no SIGMA")
    fault = family.range_fault(observed)
    if not fault:
        return
    row = points.rows[fault.point]
    rows = layout.experiments[points.experiment].rows
    if points.column in rows.censoring and Limits.of(rows.limits_of(points.column)).side[0, layout.row_number(row) - 1]:
        cause, _, _ = fault.complaint.partition(";")  # its remedy is that for a measured value
        raise InputError(layout.place_of(row), f"the limit of {points.column} {cause}; check the limit")
    raise InputError(layout.place_of(row), f"{points.column} {fault.complaint}")


class LikelihoodCompiler:
    """Builds the noise model of a study, a block at a time.

    `variance_functions` are the deviations that depend on the fit, by experiment and column. `in_the_model` are the
    parameters that the calculated values use.
    """

    def __init__(
        self, layout: Layout, variance_functions: Mapping[tuple[int, str], Node], in_the_model: set[Symbol]
    ) -> None:
        self._layout = layout
        self._variance_functions = variance_functions
        self._in_the_model = in_the_model
        self._has_censoring = any(each.rows.censoring.keys() & each.observables for each in layout.experiments)
        self._groups: dict[DeviationGroup, int] = {}
        self._first_points: dict[int, _ColumnPoints] = {}  # of each group
        self._measured_groups: set[int] = set()  # those with a point that is not censored
        self._block_noises: list[BlockNoise] = []
        self.hints: list[DeviationHint] = []

    def _variance_function(self, points: _ColumnPoints) -> Node | None:
        return self._variance_functions.get((points.experiment, points.column))

    def _group_of(self, points: _ColumnPoints) -> int:
        """Return the number of the group whose deviation these points share, or `KNOWN_DEVIATION`."""
        if family_of(points.observable.distribution).has_own_scale:
            return KNOWN_DEVIATION
        function = self._variance_function(points)
        used = self._layout.uses([function]) if function else []
        own_parameters = []
        for symbol in used:
            if symbol not in self._in_the_model:
                copies = self._layout.index[symbol]
                own_parameters.append(int(copies[points.experiment % len(copies)]))
        noise = points.observable.noise
        if noise and (noise.absolute or used) and not own_parameters:
            return KNOWN_DEVIATION
        name = noise.group if noise and not noise.formula else ""
        group = DeviationGroup(name, tuple(sorted(own_parameters)))
        return self._groups.setdefault(group, len(self._groups))

    def add_block(self, block: DataBlock, columns: Sequence[ObservedColumn]) -> DataBlock:
        """Take in the noise of the next block, and return the block with nominal weights."""
        observed = np.hstack([column.observed for column in columns])
        given = np.hstack([np.broadcast_to(column.deviations.values, column.observed.shape) for column in columns])
        given = np.nan_to_num(given, nan=1.0)
        count = observed.shape[1]

        group = np.full(count, KNOWN_DEVIATION)
        expected_deviance = np.ones(given.shape)
        masks: defaultdict[ErrorDistribution, Array] = defaultdict(lambda: np.zeros(count, bool))
        of_unknown_size: defaultdict[tuple[str, bool], list[Array]] = defaultdict(list)  # by column and whether in logs
        for points in _column_points(self._layout, columns):
            distribution = points.observable.distribution
            _check_against_distribution(self._layout, points, observed[:, points.places])
            number = self._group_of(points)
            group[points.places] = number
            self._first_points.setdefault(number, points)
            masks[distribution][points.places] = True
            expected_deviance[:, points.places] = family_of(distribution).expected_deviance
            if number != KNOWN_DEVIATION or self._variance_function(points) is not None:
                of_unknown_size[points.column, distribution.logarithmic].append(points.places)

        initial = given.copy()  # a first guess at each whole deviation
        for (_, logarithmic), by_experiment in of_unknown_size.items():
            places = np.concatenate(by_experiment)
            own = observed[:, places]
            if np.isfinite(own).any():
                initial[:, places] *= initial_scale(logarithmic, own, given[:, places])

        shape = block.observed.shape
        initial = initial.reshape(shape)
        noise = BlockNoise(
            families=tuple((family_of(each), mask.reshape(shape[1:])) for each, mask in masks.items()),
            group=group.reshape(shape[1:]),
            deviation=given.reshape(shape),
            baseline=expected_deviance.reshape(shape) + 2 * np.log(initial),
            repeats=np.ones((1, *shape[1:])),
        )
        is_observed = np.isfinite(observed).reshape(shape)
        if self._has_censoring:
            limits = Limits.of(np.concatenate([column.limits_or_none() for column in columns], axis=2))
            self._measured_groups.update(group[(np.isfinite(observed) & (limits.side == 0)).any(axis=0)].tolist())
            noise, censored = noise.censored(block.observed, Limits._make(each.reshape(shape) for each in limits))
            block = block._replace(observed=censored)
            at_limits = np.where(is_observed, censored, np.nan).reshape(observed.shape)
            for points in _column_points(self._layout, columns):  # a count of <0 is at most -1
                _check_against_distribution(self._layout, points, at_limits[:, points.places])
        self._block_noises.append(noise)
        return block._replace(weight=is_observed * noise.nominal_weight(block.observed) / initial)

    def variance_pieces(
        self, index: int, block: DataBlock, columns: Sequence[ObservedColumn], compile_piece: PieceCompiler
    ) -> list[VariancePiece]:
        """Compile the variance functions of the block that was added as number `index`.

        Columns that have one formula in the same experiments are worked out together.
        """
        by_column: defaultdict[tuple[str, Definition], list[_ColumnPoints]] = defaultdict(list)
        for points in _column_points(self._layout, columns):
            noise = points.observable.noise
            if self._variance_function(points) is not None and noise and noise.formula:
                by_column[points.column, noise.formula].append(points)
        alike: defaultdict[tuple[Definition, Among], list[_ColumnPoints]] = defaultdict(list)
        for (_, formula), members in by_column.items():
            experiments = tuple(points.experiment for points in members)
            alike[formula, experiments] += members

        pieces = []
        for (formula, experiments), members in alike.items():
            among = tuple(dict.fromkeys(experiments))
            node = resolve_sigma(self._layout.names, formula, members[0].column, among)
            piece = self._variance_piece(node, members, compile_piece)
            self.hints.append(_deviation_hint(node, piece, block, self._block_noises[index]))
            pieces.append(piece)
        return pieces

    def _variance_piece(
        self, node: Node, members: Sequence[_ColumnPoints], compile_piece: PieceCompiler
    ) -> VariancePiece:
        rows = np.concatenate([points.rows for points in members])
        places = np.concatenate([points.places for points in members])
        by_member = [observed_inputs(self._layout, node, points.column, points.rows) for points in members]
        deviation = keep_variances_positive(node)
        piece = compile_piece([deviation, *derivatives([deviation], FITTED)], rows)
        data = dict(piece.inputs.data)
        for symbol in by_member[0]:
            data[symbol] = np.hstack([inputs[symbol] for inputs in by_member])
        piece = piece._replace(inputs=piece.inputs._replace(data=data))
        return VariancePiece(piece, places, FITTED in symbols_in(node))

    def _places_of(self, prior: Prior) -> list[int]:
        """Return the nonlinear parameters that a prior is on: one, or all the copies of one."""
        name = prior.name.text
        places = [index for index, symbol in enumerate(self._layout.nonlinear) if name in (symbol.name, str(symbol))]
        study = self._layout.study
        is_unused_by_variant = study.is_variant and (name in study.parameters or name in study.definitions)
        if not places and not is_unused_by_variant:
            known = [str(symbol) for symbol in self._layout.named if symbol.kind is SymbolKind.PARAMETER]
            cause = f"{quoted(name)} is not a parameter that is fitted, so it takes no PRIOR"
            raise InputError(prior.name.place, cause + suggestion(name, known))
        return places

    def _priors(self) -> Priors | None:
        by_place = {}
        for prior in self._layout.study.priors:
            for place in self._places_of(prior):
                by_place[place] = prior
        if not by_place:
            return None
        priors = list(by_place.values())
        means = np.array([prior.mean for prior in priors])[None, None]
        deviations = np.array([prior.deviation for prior in priors])[None, None]
        families = []
        for distribution in dict.fromkeys(prior.distribution for prior in priors):
            mask = np.array([prior.distribution == distribution for prior in priors])[None]
            families.append((family_of(distribution), mask))
        noise = BlockNoise(
            families=tuple(families),
            group=np.full(means.shape[1:], KNOWN_DEVIATION),
            deviation=deviations,
            baseline=np.zeros(means.shape),
            repeats=np.ones(means.shape),
        )
        block = DataBlock(means, weight=noise.nominal_weight(means) / deviations)
        return Priors(np.array(list(by_place)), block, noise)

    def noise_model(self) -> MaximumLikelihood:
        """Return the noise model, once every block has been added."""
        for number, points in self._first_points.items():
            if self._has_censoring and number not in (KNOWN_DEVIATION, *self._measured_groups):
                cause = f"every value of {quoted(points.column)} that has this standard deviation is censored"
                advice = "so it cannot be estimated; let them share a SIGMA with values that were measured"
                raise InputError(self._layout.place_of(points.rows[0]), f"{cause}, {advice}")
        return MaximumLikelihood(tuple(self._block_noises), tuple(self._groups), self._priors())


def _deviation_hint(node: Node, piece: VariancePiece, block: DataBlock, noise: BlockNoise) -> DeviationHint:
    assert block.weight is not None
    initial = noise.nominal_weight(block.observed) / block.weight
    initial = initial.reshape(len(initial), -1)[:, piece.indices]
    observed = block.observed.reshape(len(block.observed), -1)[:, piece.indices]
    data = {**piece.piece.inputs.data, FITTED: observed}
    return DeviationHint(node, data, np.min(initial, axis=1, keepdims=True))
