"""The marginal likelihood of the population parameters, with its gradient and Fisher's information."""

from copy import copy
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.fitting.mixed.conditional import NO_CORNER, ConditionalModel
from kinetics_cli.fitting.mixed.information import LinearMixedModel, scatter_sum
from kinetics_cli.fitting.mixed.modes import MODE_TOLERANCE, EffectDistribution, Modes, find_modes, solve_each
from kinetics_cli.fitting.mixed.quadrature import MeanScores, Rule, integrate

# Of an effect's sampling variance in the best experiment. It is added to the variance over the experiments, so that
# the gradient by that variance exists at zero; it changes each experiment's deviance by as little.
VARIANCE_FLOOR_SHARE = 1e-7


class Anchor(NamedTuple):
    """The best point so far. The modes at any other point are sought from what the data say here."""

    parameters: Array  # (P,)
    deviance: float
    effects: Array  # (E, Q)
    information: Array  # (E, Q, Q): of each experiment's data on its effects
    scores: Array  # (E, Q)

    @classmethod
    def at(cls, parameters: Array, deviance: float, modes: Modes, lane: int = 0) -> "Anchor":
        information, scores = (np.nan_to_num(each[lane]) for each in (modes.information, modes.effect_scores))
        return cls(parameters[lane].copy(), deviance, modes.points.effects[lane], information, scores)

    @property
    def precisions(self) -> Array:
        """Each experiment's information (E, Q) on each effect, if the others are known."""
        return np.diagonal(self.information, axis1=1, axis2=2)


class MarginalValue(NamedTuple):
    """The likelihood at some lanes of population parameters."""

    deviance: Array  # (lanes,): -2 ln L with the priors, less a constant
    of_data: Array  # (lanes,): the same without the priors
    modes: Modes
    score: Array  # (lanes, P): minus half the gradient of the deviance; empty unless asked for
    information: Array  # (lanes, P, P): the same


class PriorTerms(NamedTuple):
    """What the priors add."""

    deviance: Array  # (lanes,)
    score: Array  # (lanes, P)
    information: Array  # (lanes, P): its diagonal


class MarginalLikelihood:
    """The likelihood by one rule of quadrature. It moves its `anchor` to each better point that it is shown."""

    def __init__(self, model: ConditionalModel, rule: Rule, anchor: Anchor) -> None:
        self.model = model
        self.population = model.population
        self.rule = rule
        self.anchor = anchor
        self._latest: tuple[Array, MarginalValue] | None = None
        # An effect that does nothing has no sampling variance, so the size of its parameter stands in for that.
        sizes = np.where(self.population.is_log, 1.0, self.population.typical_size[self.population.medians])
        self.least_precision = sizes**-2
        self.variance_floor = VARIANCE_FLOOR_SHARE / np.fmax(anchor.precisions.max(axis=0), self.least_precision)

    def renewed(
        self, rule: Rule | None = None, model: ConditionalModel | None = None, to_climb: bool = True
    ) -> "MarginalLikelihood":
        """Return the likelihood by another rule or model, with its floors and its deviance at our anchor."""
        other = MarginalLikelihood(model or self.model, rule or self.rule, self.anchor._replace(deviance=np.inf))
        other.evaluate(self.anchor.parameters[None], with_derivatives=to_climb)
        return other

    def detached(self) -> "MarginalLikelihood":
        """Return a copy, whose anchor moves apart from ours."""
        return copy(self)

    def distribution(self, parameters: Array) -> EffectDistribution:
        """Return the distribution of the effects for the population parameters (lanes, P)."""
        population = self.population
        variances = np.maximum(parameters[:, None, population.variances], 0.0) + self.variance_floor
        return EffectDistribution(population.as_effects(parameters[:, None, population.medians]), np.sqrt(variances))

    def modes(self, parameters: Array, tolerance: float = MODE_TOLERANCE) -> Modes:
        """Find the conditional modes, starting from those that the model would have if it were linear."""
        anchor = self.anchor
        distribution = self.distribution(parameters)
        score_at_centre = anchor.scores + dot(anchor.information, (anchor.effects - distribution.centre)[:, :, None])
        curvature = distribution.curvature(anchor.information[None])
        start = solve_each(curvature, distribution.deviation * score_at_centre)
        return find_modes(self.model, parameters, distribution, start, tolerance)

    def evaluate(self, parameters: Array, with_derivatives: bool) -> MarginalValue:
        """Work out the likelihood for the population parameters (lanes, P)."""
        if len(parameters) > 1:
            return self._evaluate(parameters, with_derivatives)
        # Each stage of a fit begins where the last one has ended, so the value of a lone lane is kept.
        is_known = self._latest and np.array_equal(parameters, self._latest[0])
        if not (self._latest and is_known and (self._latest[1].score.size or not with_derivatives)):
            self._latest = parameters.copy(), self._evaluate(parameters, with_derivatives)
        return self._latest[1]

    def _evaluate(self, parameters: Array, with_derivatives: bool) -> MarginalValue:
        modes = self.modes(parameters)
        by_experiment, means = integrate(modes, parameters, self.rule, with_derivatives)
        priors = self.priors(parameters)
        of_data = by_experiment.sum(axis=1)
        deviance = np.nan_to_num(of_data + priors.deviance, nan=np.inf, posinf=np.inf)
        best = int(deviance.argmin())
        if deviance[best] < self.anchor.deviance:
            self.anchor = Anchor.at(parameters, float(deviance[best]), modes, best)
        if means is None:
            return MarginalValue(deviance, of_data, modes, np.empty(0), np.empty(0))

        linear = LinearMixedModel(modes.points, modes.distribution, modes.points.value_weight)
        score = self._score(modes, means, linear) * self.population.centre_per_median(parameters) + priors.score
        return MarginalValue(deviance, of_data, modes, score, self.information(linear, parameters))

    def information(self, linear: LinearMixedModel, parameters: Array) -> Array:
        """Return the information (lanes, P, P) of the data and the priors on the population parameters."""
        factors = self.population.centre_per_median(parameters)
        information: Array = linear.information() * factors[:, :, None] * factors[:, None]
        diagonal = np.arange(parameters.shape[1])
        information[:, diagonal, diagonal] += self.priors(parameters).information
        return information

    def _score(self, modes: Modes, means: MeanScores, linear: LinearMixedModel) -> Array:
        """The mean score of the effects would be zero but for the error of the rule, which the others share.

        So each is corrected by what would change if the nodes moved to make it zero, as they follow the modes.
        """
        population = self.population
        random = population.random_kinds
        deviation = modes.distribution.deviation
        error = deviation * means.kinds[..., random] - means.standard
        shift = dot(linear.inverse_curvature, error[:, :, None])
        change_of_kinds, change_of_spectra = linear.score_changes(deviation * shift)
        change_of_deviations = modes.standard * change_of_kinds[..., random] + shift * means.kinds[..., random]

        score = scatter_sum(means.kinds + change_of_kinds, population.place, len(population.parameters))
        score[:, population.variances] = ((means.deviations + change_of_deviations) / (2 * deviation)).sum(axis=1)
        score[:, population.log_scales] = means.point_scales @ self.model.has_scale.T
        of_functions = iter(means.spectra)
        by_block = [np.zeros((len(score), 0))]
        for block in self.model.problem.blocks:
            if block.linear:
                sums = [next(of_functions).sum(axis=2) for _ in range(block.linear)]
                by_block.append(np.stack(sums, axis=2).reshape(len(score), -1))
        score[:, population.spectra] = np.hstack(by_block) + change_of_spectra
        return score

    def priors(self, parameters: Array) -> PriorTerms:
        """Evaluate the priors for the population parameters (lanes, P)."""
        population = self.population
        terms = PriorTerms(np.zeros(len(parameters)), np.zeros(parameters.shape), np.zeros(parameters.shape))
        if not population.priors:
            return terms
        values = parameters.copy()
        values[:, population.variances] = self.distribution(parameters).deviation[:, 0]
        derivatives = np.ones(parameters.shape)
        derivatives[:, population.variances] = 1 / (2 * values[:, population.variances])
        for index, family, mean, deviation in population.priors:
            # The root is infinitely steep at zero, where a prior on it does not for that fix the variance.
            is_root = index in population.variances and not family.distribution.logarithmic
            share = 1 / (1 + (deviation / values[:, index]) ** 2) if is_root else 1.0
            own = family.terms(np.array([mean]), values[:, index], np.array([deviation]), NO_CORNER)
            sensitivity = own.sensitivity * derivatives[:, index]
            terms.deviance[:] += own.deviance
            terms.score[:, index] += own.score * sensitivity
            terms.information[:, index] += share * own.information * sensitivity**2
        return terms
