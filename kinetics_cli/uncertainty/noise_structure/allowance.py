"""Find the structure in the residuals of a fit, and by how much it widens each classical figure.

Unequal variance, errors that a row shares and serial correlation each multiply a variance. The scores of the
experiments take in all of those, so where they show more, they stand alone. Nothing is ever made narrower.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.noise_findings import Structure
from kinetics_cli.core.problem import Problem
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, belongs_to_one_experiment
from kinetics_cli.uncertainty.noise_structure.clusters import (
    ClusterCovariance,
    ClusterScores,
    Widening,
)
from kinetics_cli.uncertainty.noise_structure.directions import Directions, ExcessCovariance
from kinetics_cli.uncertainty.noise_structure.drift import drift_of_series, drift_of_spectra
from kinetics_cli.uncertainty.noise_structure.residuals import (
    Grouping,
    Sample,
    evenly_spaced,
    fit_residuals,
    has_replicate_columns,
)
from kinetics_cli.uncertainty.noise_structure.restricted_likelihood import MAX_SAMPLE_RANK
from kinetics_cli.uncertainty.noise_structure.signal_correlation import SignalCorrelation
from kinetics_cli.uncertainty.noise_structure.unequal_variance import find_unequal_variance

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


class _ClusterTest(NamedTuple):
    """What some clusters show of the G entries that were tracked for them."""

    tracked: Array  # (G,)
    widening: Widening  # (runs, G)
    is_found: Array  # (runs, G)
    ceiling: Widening | None = None  # (runs, G): the most that all the structure together may widen them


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
            self._serial += drift_of_series(residuals, sample, variance, self._further_gain)
            self._serial += drift_of_spectra(problem, residuals, variance, self._further_gain)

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

    def _test_rows(self, is_candidate: Array, gradients: Sequence[Array]) -> _ClusterTest | None:
        """Look for errors that the signals of a row share, if any row has several."""
        rows = self._row_groups
        if not (1 < rows.count < len(rows.of_point) and is_candidate.any()):
            return None
        tracked, scores = self._tracked_scores(np.flatnonzero(is_candidate), rows, gradients)
        unequal = self._entry_parts(tracked, gradients).unequal
        by_correlation = self._correlation.widening(scores).times(unequal)
        by_scores = scores.widening(unequal).only(scores.exceeds(by_correlation.variance), otherwise=0.0)
        widening = by_correlation.at_least(by_scores)
        is_found = widening.width > unequal
        if is_found.any():
            self._rows = scores.for_other_quantities(is_found)
        return _ClusterTest(tracked, widening, is_found)

    def _test_experiments(self, is_candidate: Array, gradients: Sequence[Array]) -> _ClusterTest | None:
        """Look for differences between the experiments, or between columns that are replicates."""
        labels = self._residuals.labels
        clusters = Grouping(
            labels.series if has_replicate_columns(self._problem, self._residuals) else labels.experiment
        )
        is_common = is_candidate & ~belongs_to_one_experiment(self._problem)
        if not (1 < clusters.count < len(labels.row) and is_common.any()):
            return None
        tracked, scores = self._tracked_scores(np.flatnonzero(is_common), clusters, gradients)
        parts = self._entry_parts(tracked, gradients)
        is_found = scores.exceeds(np.maximum(parts.rows.variance, 1.0), scores.within())
        if is_found.any():
            self._experiments = scores.for_other_quantities(is_found)
        widening = scores.widening(parts.within_experiments().variance)
        ceiling = widening.only(scores.is_precise(), otherwise=np.inf)
        return _ClusterTest(tracked, widening.only(is_found), is_found, ceiling)

    def of_entries(self, gradients: Sequence[Array]) -> Widening:
        """Return the widening (runs, N + derived) of the estimates, and settle what was found.

        The derived quantities have these `gradients` (runs, uses).
        """
        problem = self._problem
        is_entry = np.append(problem.fitted, np.array([bool(each.uses) for each in problem.derived], bool))
        is_named = is_entry & np.append(~problem.spectral, np.ones(len(problem.derived), bool))
        of_rows = self._test_rows(is_named, gradients)
        of_experiments = self._test_experiments(is_named, gradients)
        overall = Widening(*np.ones((2, problem.runs, len(is_entry))))
        if not (self._unequal or self._serial or self._rows or self._experiments):
            return overall

        # A tracked entry has had tests of its own, which take the place of what it would inherit from the others.
        entries = np.flatnonzero(is_entry)
        parts = self._entry_parts(entries, gradients)
        ceiling = Widening(*np.full((2, problem.runs, len(entries)), np.inf))
        differ = np.zeros(problem.runs, bool)
        if of_rows:
            parts.rows.put(np.searchsorted(entries, of_rows.tracked), of_rows.widening)
        if of_experiments and of_experiments.ceiling:
            places = np.searchsorted(entries, of_experiments.tracked)
            parts.experiments.put(places, of_experiments.widening)
            ceiling.put(places, of_experiments.ceiling)
            differ = of_experiments.is_found.max(axis=1)

        widening = self._final(parts.overall().at_most(ceiling))
        widening = widening.only(widening.width.max(axis=1, keepdims=True) >= MIN_WIDENING**2)
        overall.put(entries, widening)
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
