"""Find the structure in the residuals of a fit, and by how much it widens each classical figure.

Unequal variance, errors that a row shares and serial correlation each multiply a variance. The scores of the
experiments take in all of those, so where they show more, they stand alone. Nothing is ever made narrower.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, gram, product
from kinetics_cli.core.noise_findings import Structure
from kinetics_cli.core.problem import Problem
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, belongs_to_one_experiment
from kinetics_cli.uncertainty.noise_structure.clusters import (
    ClusterCovariance,
    ClusterScores,
    Widening,
)
from kinetics_cli.uncertainty.noise_structure.directions import Directions, ExcessCovariance
from kinetics_cli.uncertainty.noise_structure.residuals import (
    FitResiduals,
    Grouping,
    Sample,
    evenly_spaced,
    fit_residuals,
    has_replicate_columns,
    regression_on,
)
from kinetics_cli.uncertainty.noise_structure.serial import SeriesOrder, find_spectrum
from kinetics_cli.uncertainty.noise_structure.signal_correlation import SignalCorrelation
from kinetics_cli.uncertainty.noise_structure.unequal_variance import find_unequal_variance

MAX_SAMPLE_RANK = 400  # parameters in one series: past it, REML would cost more than the fit, and is left out
MANY_WAVELENGTHS = 8  # in more, a drift that they share can hide in the noise of each, and yet rule the fit
MAX_TRACKED = 64  # quantities, each of which costs a pass over the whole Jacobian
MAX_TRACKED_VALUES = 2e7  # in all their directions together
MIN_UNEQUAL_FACTOR = 0.5  # on a variance, against the other factors: a false alarm must not undo them
# The test of the experiments sees slow drift too, and has false alarms of its own. So where there are several, the
# likelihood ratio tests ask for this much more gain.
GAIN_BESIDE_EXPERIMENTS = 2.0
MIN_NAMED_FACTOR = 1.02  # on a variance: a structure that does less is not named. Some one does more
MIN_WIDENING = 1.05  # of a standard error or an interval: a smaller one is not worth two sets of figures


# Experiments that differ leave each a smooth misfit, which also passes for these.
SYMPTOMS_OF_DIFFERENCES = {Structure.SERIAL, Structure.FOLLOWS_SIGNAL, Structure.DIFFERS_BY_EXPERIMENT}


class _Parts(NamedTuple):
    """The widening of K quantities, step by step."""

    unequal: Array  # (runs, K)
    serial: Array  # (runs, K)
    rows: Widening  # with the unequal variance
    experiments: Widening

    def within_experiments(self) -> Widening:
        return self.rows.times(self.serial)

    def overall(self) -> Widening:
        return self.within_experiments().at_least(self.experiments)


def _orders(residuals: FitResiduals) -> Iterator["Array | None"]:
    """Yield the orders along which the noise may be correlated: that of the rows, and that of x if it differs.

    Drift follows the first, and a model that is slightly wrong the second.
    """
    yield None
    is_same_series = np.diff(residuals.labels.series) == 0
    if ((np.diff(residuals.position) < 0) & is_same_series).any():
        yield residuals.position


def _combined_wavelengths(residuals: FitResiduals, is_in_block: Array, columns: int) -> tuple[Sample, Array]:
    """Sum the columns of a block of spectra, with the weights that tell most of the nonlinear parameters.

    Return that one signal, and a point that stands for each of its rows.
    """
    points = np.flatnonzero(is_in_block)
    rows = Grouping(residuals.labels.row[points])
    column = residuals.labels.column[points]
    column = column - column.min()

    def as_table(values: Array) -> Array:
        table = np.zeros((*values.shape[:2], columns, rows.count))
        table[:, :, column, rows.of_point] = values[..., points]
        return table

    shared = as_table(residuals.shared_axes)
    by_column = shared.swapaxes(1, 2).reshape(len(shared), columns, -1)
    if columns < by_column.shape[2]:
        weights = np.linalg.eigh(gram(by_column))[1][..., -1]
    else:
        weights = np.linalg.svd(by_column, full_matrices=False)[0][..., 0]
    weights = weights[:, None, None]
    # The columns have nearly the same own axes, so the mean of those will do.
    own = product(weights * weights, as_table(residuals.own_axes))
    axes = np.concatenate([product(weights, shared), own], axis=1)[:, :, 0]
    residual = product(weights, as_table(residuals.residual[:, None]))[:, 0, 0]
    first_points = points[rows.first_points]
    return regression_on(axes, residual, first_points), first_points


class NoiseAllowance:
    """The structure that was found in the residuals of each run. `is_examined` (runs,) are those that have any."""

    def __init__(
        self, problem: Problem, asymptotics: AsymptoticCovariance, is_examined: Array, is_normal: bool, tail: float
    ) -> None:
        """Unless the errors are normal, the sizes of their scores say little of their variance."""
        self._problem = problem
        self._asymptotics = asymptotics
        self._tail = tail
        self._residuals = residuals = fit_residuals(problem, asymptotics, is_examined)
        self._unequal: ExcessCovariance | None = None
        self._serial: list[ExcessCovariance] = []  # of which the widest holds
        self._rows: ClusterCovariance | None = None
        self._experiments: ClusterCovariance | None = None
        self.found: dict[Structure, Array] = {}  # (runs,) for each, once `of_entries` has been called

        self._further_gain = GAIN_BESIDE_EXPERIMENTS if np.ptp(residuals.labels.experiment) else 0.0
        self._row_groups = Grouping(residuals.labels.row)
        self._correlation = SignalCorrelation(residuals, self._row_groups)
        sample = residuals.sample()
        if self._correlation.is_found.any():
            signals_in_row = Grouping(residuals.labels.row[sample.points]).sizes.mean()
            sample = sample._replace(redundancy=1 + (signals_in_row - 1) * self._correlation.mean_square)
        is_affordable = sample.rows.shape[1] <= MAX_SAMPLE_RANK
        variance = np.ones(residuals.residual.shape)
        if is_normal:
            variance = self._find_unequal_variance(sample if is_affordable else None)
        if is_affordable:
            self._find_serial_correlation(sample.standardized(variance), variance)
            self._find_drift_of_spectra(variance)

    def _find_unequal_variance(self, sample: Sample | None) -> Array:
        residuals = self._residuals
        unequal = find_unequal_variance(
            residuals, sample, self._problem.noise.is_weighted(self._problem), self._further_gain
        )
        self.found[Structure.FOLLOWS_SIGNAL] = unequal.follows_signal
        self.found[Structure.DIFFERS_BY_SIGNAL] = unequal.differs_by_signal
        self.found[Structure.DIFFERS_BY_EXPERIMENT] = unequal.differs_by_experiment
        runs = np.flatnonzero(unequal.follows_signal | unequal.differs_by_signal | unequal.differs_by_experiment)
        if len(runs):
            axes = residuals.shared_axes[runs], residuals.own_axes[runs]
            self._unequal = ExcessCovariance.of_variances(runs, unequal.variance[runs], *axes, residuals.labels.column)
        return unequal.variance

    def _find_serial_correlation(self, sample: Sample, variance: Array) -> None:
        residuals = self._residuals
        series = residuals.labels.series
        for position in _orders(residuals):
            order = SeriesOrder(series[sample.points], None if position is None else position[:, sample.points])
            spectrum = find_spectrum(sample, order, self._further_gain)
            if spectrum.is_found.any():
                if len(order.frequency) < len(series):
                    order = SeriesOrder(series, position)
                self._serial.append(spectrum.excess(residuals, variance, order))

    def _find_drift_of_spectra(self, variance: Array) -> None:
        """What the sum over the wavelengths shows holds for the nonlinear parameters, and not for each absorptivity."""
        residuals = self._residuals
        widths = [block.observed.shape[1] for block in self._problem.blocks]
        widest = int(np.argmax(widths))
        first_column = sum(widths[:widest])
        column = residuals.labels.column
        is_in_block = (column >= first_column) & (column < first_column + widths[widest])
        if widths[widest] <= MANY_WAVELENGTHS or not (self._problem.parameters and is_in_block.any()):
            return
        sample, points = _combined_wavelengths(residuals, is_in_block, widths[widest])
        if sample.rows.shape[1] > MAX_SAMPLE_RANK:
            return
        order = SeriesOrder(residuals.labels.experiment[points], residuals.position[:, points])
        spectrum = find_spectrum(sample, order, self._further_gain)
        if spectrum.is_found.any():
            without_own = residuals._replace(own_axes=residuals.own_axes[:, :0])
            self._serial.append(
                spectrum.excess(without_own, variance, SeriesOrder(residuals.labels.series, residuals.position))
            )

    def _parts(self, directions: Directions) -> _Parts:
        """The `directions` are on the axes of the residuals."""
        unequal = serial = np.ones(directions.shared.shape[:2])
        if self._unequal:
            unequal = self._unequal.variance_factors(directions, without=unequal)
        for excess in self._serial:
            serial = np.fmax(serial, excess.variance_factors(directions, without=unequal))
        unequal = np.maximum(unequal, MIN_UNEQUAL_FACTOR)
        rows = Widening.of_variance(unequal)
        experiments = Widening.of_variance(np.ones(unequal.shape))
        if self._rows:
            rows = rows.at_least(self._rows.widening(directions, unequal))
        if self._experiments:
            experiments = self._experiments.widening(directions, rows.variance * serial)
        return _Parts(unequal, serial, rows, experiments)

    def _final(self, widening: Widening) -> Widening:
        """Where the deviations are known, residuals that are smaller than those use up that margin first."""
        if self._problem.noise.has_unit_variance:
            widening = widening.times(np.minimum(self._residuals.variance, 1.0)[:, None])
        return widening.at_least(Widening.of_variance(np.ones(1)))

    def of_directions(self, directions: Directions) -> Widening:
        """Return the widening of any quantities, such as calculated values."""
        return self._final(self._parts(directions.on_axes_of(self._residuals)).overall())

    def _entry_directions(self, entries: Array, gradients: Sequence[Array]) -> Iterator[Directions]:
        """Yield those of the parameters among the ascending `entries`, and then that of each derived quantity."""
        count = len(self._problem.all_parameters)
        yield Directions.of_parameters(self._asymptotics, entries[entries < count]).on_axes_of(self._residuals)
        for index in (entries[entries >= count] - count).tolist():
            uses = self._problem.derived[index].uses
            yield Directions.of_function(self._asymptotics, uses, gradients[index]).on_axes_of(self._residuals)

    def _entry_parts(self, entries: Array, gradients: Sequence[Array]) -> _Parts:
        pieces = [self._parts(each) for each in self._entry_directions(entries, gradients)]
        unequal, serial, rows, experiments = zip(*pieces, strict=True)
        return _Parts(
            np.hstack(unequal),
            np.hstack(serial),
            Widening._make(map(np.hstack, zip(*rows, strict=True))),
            Widening._make(map(np.hstack, zip(*experiments, strict=True))),
        )

    def _tracked_scores(
        self, candidates: Array, clusters: Grouping, gradients: Sequence[Array]
    ) -> tuple[Array, ClusterScores]:
        """Return as many of the `candidates` among the entries as can be afforded, and their scores."""
        affordable = int(np.clip(MAX_TRACKED_VALUES // len(clusters.of_point), 1, MAX_TRACKED))
        tracked = candidates[evenly_spaced(len(candidates), affordable)]
        directions = [each.at_points(self._residuals) for each in self._entry_directions(tracked, gradients)]
        return tracked, ClusterScores(self._residuals, np.concatenate(directions, axis=1), clusters, self._tail)

    def of_entries(self, gradients: Sequence[Array]) -> Widening:
        """Return the widening (runs, N + derived) of the estimates, and settle what was found.

        The derived quantities have these `gradients` (runs, uses).
        """
        problem = self._problem
        labels = self._residuals.labels
        is_entry = np.append(problem.fitted, np.array([bool(each.uses) for each in problem.derived], bool))
        is_named = is_entry & np.append(~problem.spectral, np.ones(len(problem.derived), bool))
        exact_rows = exact_experiments = None

        rows = self._row_groups
        if 1 < rows.count < len(labels.row) and is_named.any():
            tracked, scores = self._tracked_scores(np.flatnonzero(is_named), rows, gradients)
            unequal = self._entry_parts(tracked, gradients).unequal
            widening = self._correlation.widening(scores).times(unequal)
            widening = widening.at_least(scores.widening(unequal).only(scores.exceeds(widening.variance), 0.0))
            is_found = widening.width > unequal
            if is_found.any():
                self._rows = scores.for_other_quantities(is_found)
                exact_rows = tracked, widening

        experiments = Grouping(labels.series if has_replicate_columns(problem, self._residuals) else labels.experiment)
        differ = np.zeros(problem.runs, bool)
        ceiling = Widening(*np.full((2, problem.runs, len(is_entry)), np.inf))
        is_common = is_named & ~belongs_to_one_experiment(problem)
        if 1 < experiments.count < len(labels.row) and is_common.any():
            tracked, scores = self._tracked_scores(np.flatnonzero(is_common), experiments, gradients)
            parts = self._entry_parts(tracked, gradients)
            is_found = scores.exceeds(np.maximum(parts.rows.variance, 1.0), scores.within())
            by_scores = scores.widening(parts.within_experiments().variance)
            ceiling.variance[:, tracked], ceiling.width[:, tracked] = by_scores.only(scores.is_precise(), np.inf)
            if is_found.any():
                differ = np.asarray(is_found.any(axis=1))
                self._experiments = scores.for_other_quantities(is_found)
                exact_experiments = tracked, by_scores.only(is_found)

        overall = Widening(*np.ones((2, problem.runs, len(is_entry))))
        if not (self._unequal or self._serial or self._rows or self._experiments):
            return overall
        entries = np.flatnonzero(is_entry)
        parts = self._entry_parts(entries, gradients)
        for approximate, exact in ((parts.rows, exact_rows), (parts.experiments, exact_experiments)):
            if exact:
                for array, values in zip(approximate, exact[1], strict=True):
                    array[:, np.searchsorted(entries, exact[0])] = values
        widening = self._final(Widening._make(np.minimum(parts.overall(), np.array(ceiling)[..., entries])))
        widening = widening.only((widening.width.max(axis=1) >= MIN_WIDENING**2)[:, None])
        overall.variance[:, entries], overall.width[:, entries] = widening
        self._name_findings(parts, widening.width > 1, differ)
        return overall

    def _name_findings(self, parts: _Parts, is_widened: Array, differ: Array) -> None:
        """Keep those kinds of structure that have mattered to some estimate."""

        def matters(factor: Array) -> Array:
            return np.asarray(((factor >= MIN_NAMED_FACTOR) & is_widened).any(axis=1))

        self.found = {kind: runs & matters(parts.unequal) for kind, runs in self.found.items()}
        self.found[Structure.SERIAL] = matters(parts.serial)
        self.found[Structure.SHARED_BY_ROW] = matters(parts.rows.width / parts.unequal)
        self.found[Structure.EXPERIMENTS_DIFFER] = differ & matters(parts.experiments.width)
        explains_all = matters(parts.experiments.width / parts.within_experiments().width)
        for symptom in self.found.keys() & SYMPTOMS_OF_DIFFERENCES:
            self.found[symptom] &= ~explains_all
