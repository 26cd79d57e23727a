"""Maximise the marginal likelihood, from each minimum of the fit that pools the experiments.

A few rounds of the EM algorithm make a start of each. Fisher's scoring then goes on under the coarsest quadrature, and
the best of the maxima is refined under ever finer rules until two agree.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.lanes import ONLY_RUN, Array, dot
from kinetics_cli.fitting.mixed.conditional import ConditionalModel
from kinetics_cli.fitting.mixed.information import LinearMixedModel
from kinetics_cli.fitting.mixed.marginal import Anchor, MarginalLikelihood
from kinetics_cli.fitting.mixed.modes import EffectDistribution, Modes, find_modes, model_at
from kinetics_cli.fitting.mixed.posing import marginal_problem
from kinetics_cli.fitting.mixed.quadrature import rules_for
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.optimize.refinement import MEDIUM_ACCURACY

EM_ROUNDS = 3
EM_MODE_TOLERANCE = 0.1  # of the deviance: a start needs no better modes
MAX_FIRST_LOG_DEVIATION = 1.0  # of the logarithm of a parameter, at the start
MIN_FIRST_DEVIATION = 1e-100  # of an effect, where the pooled fit is exact
MIN_SCALE_FACTOR = 1e-2  # on a scale, in one round

# What a scoring step may be left to gain, in deviance. Its root is the distance from the maximum in standard errors.
SEARCH_GAIN = 1e-2
FINAL_GAIN = 1e-7
FINAL_GAIN_PER_EXPERIMENT = 1e-7  # with many experiments each step costs more, and a standard error is smaller
CONVERGED_GAIN = 1e-2  # a fit that can go no further has converged if it is within a tenth of a standard error
SEARCH_STEPS = 25
FINAL_STEPS = 100
HOPELESS_DEVIANCE = 30.0  # a start that is so far behind after its first steps is dropped
FIRST_STEPS = 6

RULES_AGREE = 0.02  # in deviance. The error of the finer rule is then far smaller still
RULES_AGREE_PER_EXPERIMENT = 1e-3
MODE_RESTARTS = 6  # random starts for the modes of each experiment
MODE_RESTART_SPREAD = 1.5  # of those, in standard deviations of the effects
MAX_MODE_SEARCHES = 3
BETTER_MODE = 0.5  # in deviance: by which another mode must be lower to take the place of the first
RIVAL_MODE = 4.0  # in deviance: another mode that is less far behind holds a tenth of the likelihood
DISTINCT_MODE = 16.0  # the squared distance, in its errors, beyond which the nodes about one mode miss another


class Maximum(NamedTuple):
    """Where the estimation has ended."""

    likelihood: MarginalLikelihood  # its anchor is the maximum
    converged: bool
    quadrature_error: float  # the difference in deviance between the last two rules, unless they agree
    has_rival_mode: Array  # (E,): the effects of the experiment have a second mode that the quadrature misses
    others: Sequence[Anchor]  # the maxima from the other starts, each with its deviance above that of the best


def _with_rescaled_noise(parameters: Array, modes: Modes, leverages: "Array | float") -> Array:
    """Return the parameters (1, P) with the scales that the residuals suggest."""
    model = modes.points.model
    counts = model.has_scale.sum(axis=1)
    squares = modes.points.deviation_score @ model.has_scale.T + counts
    degrees = np.fmax((model.has_scale * (1 - leverages)).sum(axis=1), 1.0)
    factors = np.sqrt(np.fmax(squares / degrees, MIN_SCALE_FACTOR**2))
    rescaled = parameters.copy()
    rescaled[:, model.population.log_scales] += np.log(factors)
    return np.clip(rescaled, *_bounds(model))


def _bounds(model: ConditionalModel) -> tuple[Array, Array]:
    parameters = model.population.parameters
    return np.array([each.low for each in parameters]), np.array([each.high for each in parameters])


def _first_deviations(model: ConditionalModel, parameters: Array, pooled: Modes) -> Array:
    """Give each effect the deviation (1, 1, Q) by which it alone would explain the scatter of the pooled fit."""
    population = model.population
    residuals = pooled.points.joined(lambda each: each.terms.z)
    precision = np.diagonal(pooled.information[0], axis1=1, axis2=2).sum(axis=0)
    sizes = np.fmax(np.abs(parameters[0]), population.typical_size)[population.medians]
    largest = np.where(population.is_log, MAX_FIRST_LOG_DEVIATION, sizes)
    deviations: Array = np.fmin(np.sqrt(dot(residuals, residuals) / precision), largest)
    return deviations[None, None]


def _start_from_pooled(model: ConditionalModel, pooled: Array) -> Anchor:
    """Fill in the variances and the scales of the parameters (P,), and move the medians to suit them."""
    population = model.population
    parameters = pooled[None].copy()
    centre = population.as_effects(parameters[:, None, population.medians])
    standard = np.zeros((1, *population.copy.shape))
    distribution = EffectDistribution(centre, np.zeros(centre.shape))
    parameters = _with_rescaled_noise(parameters, model_at(model, parameters, distribution, standard), 0.0)
    modes = model_at(model, parameters, distribution, standard)
    distribution = EffectDistribution(centre, np.fmax(_first_deviations(model, parameters, modes), MIN_FIRST_DEVIATION))

    shares = population.has_copy / population.has_copy.sum(axis=0)
    for _ in range(EM_ROUNDS):
        modes = find_modes(model, parameters, distribution, standard, EM_MODE_TOLERANCE)
        linear = LinearMixedModel(modes.points, distribution, modes.points.value_weight)
        effects = modes.points.effects
        parameters = _with_rescaled_noise(parameters, modes, linear.leverages())
        parameters[:, population.medians] = population.as_values((shares * effects).sum(axis=1))
        parameters = np.clip(parameters, *_bounds(model))
        centre = population.as_effects(parameters[:, None, population.medians])
        squares = (effects - centre) ** 2 + np.diagonal(linear.effect_covariance, axis1=2, axis2=3)
        parameters[:, population.variances] = (shares * squares).sum(axis=1)
        distribution = EffectDistribution(centre, np.sqrt(parameters[:, None, population.variances]))
        standard = (effects - centre) / distribution.deviation
    return Anchor.at(parameters, np.inf, modes)


class Estimation:
    """The course of one fit. If the time limit stops it, `best` has the best point so far."""

    def __init__(self, model: ConditionalModel, seed: int) -> None:
        self.model = model
        self.random = np.random.default_rng(seed)
        self.experiments, self.effects = model.population.copy.shape
        self._climbers: list[MarginalLikelihood] = []  # their deviances can be compared

    @property
    def best(self) -> MarginalLikelihood | None:
        """The likelihood that is anchored at the best point so far."""
        finite = [each for each in self._climbers if np.isfinite(each.anchor.deviance)]
        return min(finite, key=lambda each: each.anchor.deviance, default=None)

    def maximize(self, starts: Array) -> Maximum | None:
        """Find the best maximum from the pooled minima (starts, P), or return None if the model has no value."""
        FIT_PROGRESS.begin("estimating the random effects")
        rough = self.model.at_accuracy(MEDIUM_ACCURACY)
        coarsest = next(rules_for(self.effects))
        for start in starts:
            likelihood = MarginalLikelihood(rough, coarsest, _start_from_pooled(rough, start)).renewed()
            if np.isfinite(likelihood.anchor.deviance):
                self._climbers.append(likelihood)
                _climb(likelihood, SEARCH_GAIN, FIRST_STEPS if len(starts) > 1 else 0)
        if self.best is None:
            return None
        hopeless = self.best.anchor.deviance + HOPELESS_DEVIANCE + self.experiments
        self._climbers = [each for each in self._climbers if each.anchor.deviance < hopeless]
        for likelihood in self._climbers:
            _climb(likelihood, SEARCH_GAIN, SEARCH_STEPS)

        best = self.best
        lowest = best.anchor.deviance
        others = [each.anchor for each in self._climbers if each is not best]
        others = [each._replace(deviance=each.deviance - lowest) for each in others]
        return self.refine(best)._replace(others=others)

    def refine(self, likelihood: MarginalLikelihood) -> Maximum:
        """Go on from the anchor to the maximum of the full model, under a rule that is fine enough."""
        self._climbers = [likelihood]
        for _ in range(MAX_MODE_SEARCHES):
            has_moved, has_rival_mode = self._search_modes(likelihood)
            if not has_moved:
                break
            likelihood = self._adopt(likelihood.renewed())
            _climb(likelihood, SEARCH_GAIN, SEARCH_STEPS)

        FIT_PROGRESS.begin("refining the quadrature")
        agreement = max(RULES_AGREE, RULES_AGREE_PER_EXPERIMENT * self.experiments)
        error = 0.0
        for rule in islice(rules_for(self.effects), 1, None):
            coarser_deviance = likelihood.anchor.deviance
            likelihood = self._adopt(likelihood.renewed(rule, self.model))
            error = abs(likelihood.anchor.deviance - coarser_deviance)
            if not error > agreement:
                error = 0.0
                break
            _climb(likelihood, SEARCH_GAIN, SEARCH_STEPS)
        converged = _climb(likelihood, max(FINAL_GAIN, FINAL_GAIN_PER_EXPERIMENT * self.experiments), FINAL_STEPS)
        return Maximum(likelihood, converged, error, has_rival_mode, ())

    def _adopt(self, likelihood: MarginalLikelihood) -> MarginalLikelihood:
        self._climbers = [likelihood]
        return likelihood

    def _search_modes(self, likelihood: MarginalLikelihood) -> tuple[bool, Array]:
        """Seek each experiment's mode from random starts, and move the anchor to any that is better.

        Return whether there was one, and which experiments have a second mode that is nearly as good.
        """
        parameters = likelihood.anchor.parameters[None]
        own = likelihood.modes(parameters)
        repeated = np.repeat(parameters, MODE_RESTARTS, axis=0)
        draws = MODE_RESTART_SPREAD * self.random.standard_normal((MODE_RESTARTS // 2, self.experiments, self.effects))
        starts = np.vstack([draws, -draws])
        found = find_modes(likelihood.model, repeated, likelihood.distribution(repeated), starts, EM_MODE_TOLERANCE)
        behind = found.deviance - own.deviance
        offsets = found.standard - own.standard
        is_distinct = dot(dot(own.curvature, offsets[:, :, None]), offsets) > DISTINCT_MODE
        has_rival = np.asarray((is_distinct & (behind < RIVAL_MODE)).any(axis=0))
        is_better = behind.min(axis=0) < -BETTER_MODE
        if not is_better.any():
            return False, has_rival
        lowest = found.standard[behind.argmin(axis=0), np.arange(self.experiments)]
        standard = np.where(is_better[:, None], lowest, own.standard)
        modes = find_modes(likelihood.model, parameters, own.distribution, standard)
        likelihood.anchor = Anchor.at(parameters, likelihood.anchor.deviance, modes)
        return True, has_rival


def _climb(likelihood: MarginalLikelihood, gain: float, steps: int) -> bool:
    """Move the anchor towards the nearest maximum, until a step would gain no more. Return whether it is there."""
    if not steps:
        return False
    problem = marginal_problem(likelihood)
    baseline = likelihood.anchor.deviance
    solution = levenberg_marquardt(
        problem,
        likelihood.anchor.parameters[None],
        ONLY_RUN,
        tolerance=np.sqrt(gain / problem.points),
        steps=steps,
        stall_tolerance=CONVERGED_GAIN / problem.points,
    )
    # The last steps go by the gradient, so the solver's point may be a trifle higher than the lowest that it has seen.
    if np.isfinite(baseline + solution.sum_of_squares[0]):
        likelihood.anchor = likelihood.anchor._replace(parameters=solution.parameters[0])
    return bool(solution.converged[0])
