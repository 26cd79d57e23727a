"""Small-sample corrections for a mixed model: restricted likelihood (REML), and Satterthwaite's degrees of freedom.

Maximum likelihood makes variances too small, since it ignores what the other parameters have taken from the data. One
scoring step of the restricted likelihood of the linearised model corrects them for the standard errors. The degrees of
freedom of each quantity follow from how its variance depends on them (Giesbrecht and Burns, Biometrics 41, 477, 1985).
For a balanced linear model with one effect, this gives the exact t and chi-squared intervals on E - 1 degrees.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.quantiles import MAX_DEGREES_OF_FREEDOM
from kinetics_cli.fitting.mixed.information import LinearMixedModel, noise_derivatives
from kinetics_cli.fitting.mixed.marginal import MarginalLikelihood, MarginalValue
from kinetics_cli.fitting.mixed.modes import EffectDistribution
from kinetics_cli.fitting.mixed.posing import MIN_EIGENVALUE

DIFFERENCE_STEP = 3e-3  # in standard errors of a variance, for the derivatives by it
MIN_RESTRICTED_SHARE = 1e-2  # of the information on a variance, however much the other parameters have taken
MIN_VARIANCE_FACTOR = 0.1  # on that of a point: a correction is a first-order one, and must not take it to zero
MIN_DEGREES_OF_FREEDOM = 1.0
FLAT_RIDGE = 1e-9  # as a share of the diagonal of the information: far above its rounding


def covariance_factor(information: Array) -> Array:
    """Return F (P, P), such that F F' is the inverse of the information. Its columns for flat directions are zero."""
    diagonal = np.diagonal(information)
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(information / lengths[:, None] / lengths, posinf=0, neginf=0))
    roots = np.sqrt(np.where(eigenvalues > MIN_EIGENVALUE, eigenvalues, np.inf))
    factor: Array = vectors / roots / lengths[:, None]
    return factor


class Covariance(NamedTuple):
    """That of the population parameters, and then of the E * Q effects. Each effect also has errors of its own."""

    linear: LinearMixedModel
    shared: Array  # (P + E * Q, P): a factor of it
    own: Array  # (E, Q, Q): the covariance that the effects would have if the population were known


class SmallSample:
    """The corrections at a maximum. The M "components" are the variances of the effects, then those of the noise."""

    def __init__(self, likelihood: MarginalLikelihood, value: MarginalValue) -> None:
        population = likelihood.population
        self.likelihood = likelihood
        self.modes = value.modes
        self.parameters = likelihood.anchor.parameters
        self.components = np.concatenate([population.variances, population.of_noise])
        is_of_mean = np.ones(len(self.parameters), bool)
        is_of_mean[self.components] = False
        self._of_mean = np.ix_(is_of_mean, is_of_mean)
        of_each = np.diagonal(value.information[0])[is_of_mean]
        self._ridge = np.diag(np.where(of_each > 0, FLAT_RIDGE * of_each, 1.0))
        information = value.information[0][np.ix_(self.components, self.components)]
        diagonal = np.diagonal(information)
        self.steps = DIFFERENCE_STEP / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))

        self.at_maximum, centre = self._covariance(np.zeros(len(self.steps)))
        self.shifted = []  # with each component one step larger
        self.gradient = np.zeros(len(self.steps))  # of ln det X' V^-1 X, by the components
        curvature = np.zeros(len(self.steps))
        for number, shift in enumerate(np.diag(self.steps)):
            shifted, near = self._covariance(shift)
            self.shifted.append(shifted)
            if shift.any():
                far = self._log_determinant(self._information(2 * shift)[1])
                self.gradient[number] = (4 * near - far - 3 * centre) / (2 * shift[number])
                curvature[number] = (far - 2 * near + centre) / shift[number] ** 2

        # V is linear in the components, so that half this curvature is what the restricted likelihood lacks.
        kept = np.clip(np.nan_to_num(1 - curvature / 2 / diagonal, nan=1.0), MIN_RESTRICTED_SHARE, 1.0)
        restricted = information * np.sqrt(kept * kept[:, None])
        factor = covariance_factor(restricted)
        self.of_components = factor @ factor.T  # (M, M): their covariance
        self.bias = self._restricted_step(restricted, value.score[0, self.components] - self.gradient / 2)
        self.corrected, _ = self._covariance(self.bias)
        rows = self.corrected.shared[self.components]
        factors = np.sqrt(np.diagonal(self.of_components) / dot(rows, rows))
        self.corrected.shared[self.components] *= np.nan_to_num(factors, posinf=0.0)[:, None]

    def _restricted_step(self, information: Array, score: Array) -> Array:
        """Return the step (M,) to the maximum of the restricted likelihood, within the bounds."""
        lowest = np.array([self.likelihood.population.parameters[index].low for index in self.components])
        room = lowest - self.parameters[self.components]
        step = self.of_components @ score
        is_held = step < room
        if is_held.any():
            factor = covariance_factor(information[np.ix_(~is_held, ~is_held)])
            step = np.zeros(len(score))
            step[~is_held] = factor @ (factor.T @ score[~is_held])
        return np.asarray(np.maximum(np.nan_to_num(step), room))

    @cached_property
    def _noise_derivatives(self) -> tuple[Array, Array]:
        """Those (noise, V) of the logarithm of each point's deviation, and the population parameter of each."""
        points = self.modes.points
        population = self.likelihood.population
        of_functions = population.place[:, population.noise_kinds][points.model.segments.experiment_of].T
        of_scales = np.broadcast_to(population.log_scales[:, None], points.model.has_scale.shape)
        return noise_derivatives(points)[0], np.vstack([of_functions, of_scales])

    def _information(self, shift: Array) -> tuple[LinearMixedModel, Array]:
        """Linearise with the components so much larger. The variances of the points follow them to first order."""
        moved = np.zeros(len(self.parameters))
        moved[self.components] = shift
        derivatives, places = self._noise_derivatives
        variance_factor = np.fmax(1 + 2 * (derivatives * moved[places]).sum(axis=0), MIN_VARIANCE_FACTOR)
        centre = self.modes.distribution.centre
        distribution = EffectDistribution(
            centre, self.likelihood.distribution((self.parameters + moved)[None]).deviation
        )
        linear = LinearMixedModel(self.modes.points, distribution, self.modes.points.value_weight / variance_factor)
        return linear, self.likelihood.information(linear, self.parameters[None])[0]

    def _log_determinant(self, information: Array) -> float:
        """Return that of the information on the mean. A ridge keeps the flat directions out of its changes."""
        return float(np.linalg.slogdet(information[self._of_mean] + self._ridge)[1])

    def _covariance(self, shift: Array) -> tuple[Covariance, float]:
        linear, information = self._information(shift)
        factor = covariance_factor(information)
        responses = linear.effect_responses() * self.likelihood.population.centre_per_median(self.parameters[None])
        shared = np.vstack([factor, responses.reshape(-1, len(factor)) @ factor])
        return Covariance(linear, shared, linear.effect_covariance[0]), self._log_determinant(information)

    def degrees_of_freedom(self, variances: Array, shifted_variances: Array) -> Array:
        """Return Satterthwaite's, from some variances (n,) and the same with each component shifted (M, n)."""
        gradients = ((shifted_variances - variances) / np.where(self.steps > 0, self.steps, np.inf)[:, None]).T
        degrees = 2 * variances**2 / dot(gradients @ self.of_components, gradients)
        has_known_noise = len(self.components) == len(self.likelihood.population.variances)
        most = MAX_DEGREES_OF_FREEDOM if has_known_noise else self.likelihood.model.problem.points
        clipped: Array = np.clip(np.nan_to_num(degrees, nan=most), MIN_DEGREES_OF_FREEDOM, most)
        return clipped

    def between_experiments(self) -> tuple[Array, Array, Array]:
        """Describe each variance (Q,) as if all the experiments were alike, and its estimate were chi squared.

        Return their number, the degrees of freedom, and the variance of one experiment's own estimate of its effect.
        """
        precisions = np.diagonal(self.at_maximum.linear.of_centres[0], axis1=1, axis2=2)
        total_variance = precisions.sum(axis=0) / (precisions**2).sum(axis=0)
        count = total_variance * precisions.sum(axis=0)
        taken = -self.gradient[: len(count)] * total_variance
        return count, np.fmax(count - taken, MIN_DEGREES_OF_FREEDOM), total_variance

    def shrinkage_variance(self) -> Array:
        """Return what the errors of the variances add to that of each effect (E, Q), as Kackar and Harville found."""
        linear = self.at_maximum.linear
        effects = linear.of_centres.shape[2]
        shrinkage = np.eye(effects) - linear.effect_covariance[0] @ linear.cross[0][:, linear.population.random_kinds]
        precisions = np.diagonal(linear.of_centres[0], axis1=1, axis2=2)
        return dot(shrinkage**2, (precisions * np.diagonal(self.of_components)[:effects])[:, None])
