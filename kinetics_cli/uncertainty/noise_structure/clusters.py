"""Cluster-robust variances (Bell and McCaffrey, Survey Methodology 28, 169, 2002), over experiments or over rows.

Each cluster of points pulls an estimate by some amount, its score, and the scatter of the scores gives the variance,
whatever goes on within a cluster. It is a linearised jackknife, corrected for the leverage of each cluster, with
Satterthwaite's degrees of freedom. The work is done for G "tracked" quantities, whose influence directions are
(runs, G, m). Any other is widened as far as it moves with them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, gram, product, total
from kinetics_cli.core.quantiles import f_quantile
from kinetics_cli.uncertainty.noise_structure.directions import Directions, coordinates_of
from kinetics_cli.uncertainty.noise_structure.quantities import Widening
from kinetics_cli.uncertainty.noise_structure.residuals import FitResiduals, Grouping

MAX_LEVERAGE_CORRECTION = 10.0  # on a cluster's squared score: past it, the fit has left too little of it to go by
MIN_SEEN_SHARE = 0.05  # of a quantity's variance: if the scores speak for less, as for a LOCAL one, they show nothing
# Each false alarm widens an interval threefold with four clusters, and more with fewer. These levels of the test keep
# the mean width of sound fits within a tenth of the classical one.
CLUSTER_TEST_LEVEL = 0.05
FULL_LEVEL_DEGREES = 3.0  # of freedom; with fewer, the level falls as their square
MIN_CLUSTER_DEGREES = 2.0  # Student's t for one degree of freedom, 12.7, would leave nothing determined
MIN_TESTED_DEGREES = 1.000001  # of freedom, for the noise. Just 1 is common, and must not be left to rounding
MIN_WITHIN_DEGREES = 8.0  # of freedom: an F test with fewer has little power
MIN_PRECISE_DEGREES = 20.0  # of freedom: a standard error is then known to a sixth
MIN_PRECISE_SHARE = 0.9
MIN_EIGENVALUE = 1e-12  # of the products of unit directions: a smaller one is rounding
DEGREES_STEP = 1.03  # degrees of freedom are rounded to its powers, so that a batch needs few quantiles


def _f_quantiles(level: Array | float, numerator: Array | float, denominator: Array) -> Array:
    def rounded(degrees: Array | float) -> Array:
        steps = np.round(np.log(np.fmax(degrees, 1.0)) / np.log(DEGREES_STEP))
        return np.asarray(DEGREES_STEP**steps)

    quantiles = np.frompyfunc(f_quantile, 3, 1)(np.round(level, 3), rounded(numerator), rounded(denominator))
    return np.asarray(quantiles, float)


class WithinClusters(NamedTuple):
    """The noise that differences between the clusters have no part in. Both are (runs,)."""

    mean_square: Array  # over the classical variance
    degrees_of_freedom: Array


class ClusterScores:
    """The scores of some clusters for the tracked quantities. The variances are (runs, G), over the classical ones."""

    def __init__(self, residuals: FitResiduals, directions: Array, clusters: Grouping, tail: float) -> None:
        self.residuals = residuals
        self.directions = directions
        self.clusters = clusters
        self.tail = tail
        self.scores = clusters.sums(directions * residuals.residual[:, None])

        # The variance of each score under white noise: if nothing were fitted, and as it is.
        whole = clusters.sums(directions * directions)
        left = np.maximum(whole - self._taken_by_fit(), 0.0)
        self.leverage = np.where(whole > 0, 1 - left / whole, 0.0)
        self.correction = 1 / np.maximum(1 - self.leverage, 1 / MAX_LEVERAGE_CORRECTION)
        shares = self.correction * left

        self.variance = dot(self.correction * self.scores, self.scores)
        self.seen_share = total(shares)  # the mean of that variance, under white noise
        self.degrees_of_freedom = np.fmax(self.seen_share**2 / dot(shares * self.correction, shares), 1.0)

    def _taken_by_fit(self) -> Array:
        """Return the square (runs, G, clusters) of each cluster's part of a direction, on the axes of the fit."""
        residuals = self.residuals
        taken = np.zeros(self.scores.shape)
        for axis in residuals.shared_axes.swapaxes(0, 1):
            taken += self.clusters.sums(self.directions * axis[:, None]) ** 2
        if residuals.own_axes.shape[1]:
            column = residuals.labels.column
            cells = Grouping(self.clusters.of_point * (column.max() + 1) + column)
            clusters_of_cells = Grouping(self.clusters.of_point[cells.first_points])
            for axis in residuals.own_axes.swapaxes(0, 1):
                taken += clusters_of_cells.sums(cells.sums(self.directions * axis[:, None]) ** 2)
        return taken

    def t_squared_ratio(self, degrees_of_freedom: Array) -> Array:
        """Return the square of Student's t for so many degrees of freedom (runs, G), over that of the whole fit."""
        own = _f_quantiles(self.tail, 1.0, np.fmax(degrees_of_freedom, MIN_CLUSTER_DEGREES))
        classical = _f_quantiles(self.tail, 1.0, self.residuals.degrees_of_freedom[:, None])
        ratio: Array = np.maximum(own / classical, 1.0)
        return ratio

    def exceeds(self, expected: Array, within: "WithinClusters | None" = None) -> Array:
        """Return where the variance is larger than `expected` from the noise `within` the clusters, by an F test.

        If that is not given, it is what each quantity's own differences leave of the residuals.
        """
        between = self.degrees_of_freedom
        ratio = self.variance / (self.seen_share * expected)
        degrees = self.residuals.degrees_of_freedom[:, None] - between
        mean_square = (degrees + between - between * ratio) / degrees
        if within:
            is_known = within.degrees_of_freedom[:, None] >= MIN_WITHIN_DEGREES
            degrees = np.where(is_known, within.degrees_of_freedom[:, None], degrees)
            mean_square = np.where(is_known, within.mean_square[:, None], mean_square)
        level = CLUSTER_TEST_LEVEL * np.minimum(between / FULL_LEVEL_DEGREES, 1.0) ** 2
        is_larger = ratio > mean_square * _f_quantiles(level, between, degrees)
        exceeds: Array = is_larger & (degrees > MIN_TESTED_DEGREES) & (self.seen_share > MIN_SEEN_SHARE)
        return exceeds

    @cached_property
    def _to_basis(self) -> Array:
        """The matrix (runs, G, G) that makes the directions orthonormal. It has a zero row for each dependent one."""
        eigenvalues, vectors = np.linalg.eigh(gram(self.directions))
        scale = np.where(eigenvalues > MIN_EIGENVALUE, 1 / np.sqrt(eigenvalues), 0.0)
        return np.asarray(vectors.swapaxes(1, 2) * scale[..., None])

    @cached_property
    def basis(self) -> Array:
        """The directions (runs, G, m), made orthonormal."""
        return product(self._to_basis, self.directions)

    @cached_property
    def information(self) -> tuple[Array, Array]:
        """The eigenvalues (runs, clusters, G) and eigenvectors of the products of the basis within each cluster."""
        basis = self.basis
        products = np.stack([self.clusters.sums(basis * each[:, None]) for each in basis.swapaxes(0, 1)], axis=1)
        eigenvalues, vectors = np.linalg.eigh(products.transpose(0, 3, 1, 2))
        return eigenvalues, vectors

    def with_own_copies(self) -> tuple[Array, Array]:
        """Return the residuals and leverages (runs, m) if each cluster had its own copy of every tracked quantity."""
        eigenvalues, vectors = self.information
        scales = np.where(eigenvalues > MIN_EIGENVALUE, 1 / np.sqrt(eigenvalues), 0.0)
        residual = self.residuals.residual
        leverage = self.residuals.leverage - (self.basis**2).sum(axis=1)
        for coordinates in (vectors * scales[:, :, None]).transpose(3, 0, 2, 1):
            axis = (self.clusters.spread(coordinates) * self.basis).sum(axis=1)
            residual = residual - axis * self.clusters.spread(self.clusters.sums(axis * residual))
            leverage = leverage + axis * axis
        return residual, leverage

    def within(self) -> "WithinClusters":
        """Return the mean square of those residuals, without forming them."""
        eigenvalues, vectors = self.information
        scores = product(self._to_basis, self.scores).swapaxes(1, 2)
        is_free = eigenvalues > MIN_EIGENVALUE
        gains = np.where(is_free, dot(vectors.swapaxes(2, 3), scores[:, :, None]) ** 2 / eigenvalues, 0.0)
        added = is_free.sum(axis=(1, 2)) - self._to_basis.any(axis=2).sum(axis=1)
        whole = self.residuals.degrees_of_freedom
        return WithinClusters((whole - total(total(gains))) / (whole - added), whole - added)

    def is_precise(self) -> Array:
        """Return where the clusters are so many that their variance is better than any model of the noise in them."""
        is_precise: Array = (self.degrees_of_freedom >= MIN_PRECISE_DEGREES) & (self.seen_share > MIN_PRECISE_SHARE)
        return is_precise

    def widening(self, within: Array) -> Widening:
        """Return that by the scores. What they do not see of a quantity has the variance `within`."""
        unseen = np.maximum(1 - self.seen_share, 0.0) * within
        width = self.variance * self.t_squared_ratio(self.degrees_of_freedom)
        return Widening(self.variance + unseen, width + unseen)

    def corrected_scores(self, is_found: Array) -> tuple[Array, Array]:
        """Return the scores (runs, G, clusters) with one correction for them all, and one `t_squared_ratio` (runs, 1).

        The quantity that is widened most speaks for the leverages and the degrees of freedom.
        """
        leader = np.where(is_found, self.variance, -1.0).argmax(axis=1)
        runs = np.arange(len(leader))
        scores = self.scores * np.sqrt(self.correction[runs, leader, None])
        return scores, self.t_squared_ratio(self.degrees_of_freedom[runs, leader, None])

    def covariance_of(self, scores: Array, t_squared_ratio: Array, is_found: Array) -> "ClusterCovariance":
        """Return that of some scores, for the runs in which any tracked quantity `is_found` to need it."""
        is_needed = is_found.max(axis=1)[:, None, None]
        to_basis = self._to_basis * is_needed
        residuals = self.residuals
        basis = self.basis * is_needed
        shared, own = coordinates_of(basis, residuals.shared_axes, residuals.own_axes, residuals.labels.column)
        return ClusterCovariance(shared, own, gram(product(to_basis, scores)), t_squared_ratio)

    def for_other_quantities(self, is_found: Array) -> "ClusterCovariance":
        """Return the covariance of these very scores."""
        return self.covariance_of(*self.corrected_scores(is_found), is_found)


class ClusterCovariance(NamedTuple):
    """The covariance by the scores, on an orthonormal basis of the G tracked directions."""

    shared: Array  # (runs, P, G): the coordinates of the basis
    own: Array  # (runs, columns, L, G)
    covariance: Array  # (runs, G, G)
    t_squared_ratio: Array  # (runs, 1)

    def widening(self, directions: Directions, within: Array) -> Widening:
        """Return that of any quantities. Their parts outside the basis have the variance `within` (runs, K)."""
        inside = directions.products_with(self.shared, self.own)
        between = dot(product(inside, self.covariance), inside)
        unseen = np.maximum(1 - dot(inside, inside), 0.0) * within
        return Widening(between + unseen, between * self.t_squared_ratio + unseen)
