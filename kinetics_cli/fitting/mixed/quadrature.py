"""Adaptive Gauss-Hermite quadrature over the effects (Liu and Pierce, Biometrika 81, 624, 1994).

The nodes are centred on each experiment's mode and scaled by the curvature there. The same nodes give the gradient,
which by Fisher's identity is the mean of the conditional one.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from kinetics_cli.core.lanes import Array, dot, spans
from kinetics_cli.fitting.mixed.conditional import ConditionalModel, Points
from kinetics_cli.fitting.mixed.modes import Modes

GAUSS_ORDERS = (3, 5, 9, 15, 25, 45)  # nodes along each effect, in the successive rules
MAX_GAUSS_NODES = 1000  # in all
MAX_GAUSS_EFFECTS = 4  # with more, there would not be two such rules to compare
SAMPLE_SIZES = (32, 128, 512, 2048)  # the nodes of the rules that then take their place
MAX_LOG_RATIO = 300.0  # of the integrand at a node to that at the mode, so that none overflows
NODE_BATCH_VALUES = 1 << 15  # values to work on at once: about the size of the cache
EXPENSIVE_NODE_BATCH_VALUES = 1 << 18  # the same where each call of the model has a price


class Rule(NamedTuple):
    """A rule for the mean of a function of Q standard normal variables."""

    nodes: Array  # (nodes, Q)
    weights: Array  # (nodes,)


def _gauss_rule(order: int, effects: int) -> Rule:
    nodes, weights = hermegauss(order)
    indices = np.array(list(product(range(order), repeat=effects)))
    return Rule(nodes[indices], (weights / weights.sum())[indices].prod(axis=1))


def _sampled_rule(size: int, effects: int) -> Rule:
    """Importance sampling, with antithetic draws whose covariance is made exact. It is exact for a linear model."""
    half = np.random.default_rng(size).standard_normal((max(size // 2, 2 * effects), effects))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return Rule(np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half)))


def rules_for(effects: int) -> Iterator[Rule]:
    """Yield ever finer rules."""
    if effects > MAX_GAUSS_EFFECTS:
        for size in SAMPLE_SIZES:
            yield _sampled_rule(size, effects)
        return
    for order in GAUSS_ORDERS:
        if order**effects <= MAX_GAUSS_NODES:
            yield _gauss_rule(order, effects)


class MeanScores(NamedTuple):
    """Means over the effects of an experiment, given its data. Scores are derivatives of the conditional ln p."""

    standard: Array  # (lanes, E, Q): the standardised effects
    kinds: Array  # (lanes, E, K): the scores of the kinds of parameter
    deviations: Array  # (lanes, E, Q): the scores of the standard deviations of the effects
    point_scales: Array  # (lanes, V): the scores of the logarithm of each point's deviation
    spectra: list[Array]  # for each block and then each basis function (lanes, C, n): each point's part in a score


def _weighted_sum(weights: Array, values: Array) -> Array:
    """Sum over the nodes. `weights` are (lanes, nodes, ...), and `values` have lanes and nodes on one axis."""
    terms = weights * values.reshape(*weights.shape[:2], *values.shape[1:])
    sums: Array = terms.sum(axis=1)
    if not np.isfinite(sums).all():  # a node at which the model has no value has no weight
        sums = np.where(np.isfinite(terms), terms, 0.0).sum(axis=1)
    return sums


def _spectral_scores(points: Points, point_weights: Array) -> Iterator[Array]:
    first = 0
    for block in points.blocks:
        shape = block.iterate.calculated.shape
        span = slice(first, first + shape[1] * shape[2])
        first = span.stop
        for function in block.prediction.basis:
            terms = points.value_score[:, span].reshape(shape) * function
            yield _weighted_sum(point_weights[..., span].reshape(*point_weights.shape[:2], *shape[1:]), terms)


def _weighted_scores(points: Points, standard: Array, weights: Array) -> list[Array]:
    """Return the fields of `MeanScores`, summed over some nodes with these weights (lanes, nodes, E)."""
    model = points.model
    by_experiment = weights[..., None]
    by_point = weights.take(model.segments.experiment_of, axis=2)
    return [
        _weighted_sum(by_experiment, standard),
        _weighted_sum(by_experiment, points.scores),
        _weighted_sum(by_experiment, standard * points.scores[..., model.population.random_kinds]),
        _weighted_sum(by_point, points.deviation_score),
        *_spectral_scores(points, by_point),
    ]


def _normalized(modes: Modes, sums: list[Array], total: Array) -> MeanScores:
    standard, kinds, deviations, point_scales, *spectral = sums
    model = modes.points.model
    by_point = total.take(model.segments.experiment_of, axis=1)
    spectra: list[Array] = []
    for block in model.problem.blocks:
        assert block.experiment is not None
        for _ in range(block.linear):
            spectra.append(spectral[len(spectra)] / total[:, None, block.experiment])
    by_experiment = total[..., None]
    means = (standard / by_experiment, kinds / by_experiment, deviations / by_experiment)
    return MeanScores(*means, point_scales / by_point, spectra)


def nodes_at_once(model: ConditionalModel, lanes: int) -> int:
    """Return at how many effects the model should be solved together, for each of so many lanes."""
    batch = EXPENSIVE_NODE_BATCH_VALUES if model.problem.model.expensive else NODE_BATCH_VALUES
    return batch // (lanes * model.problem.size)


def integrate(modes: Modes, parameters: Array, rule: Rule, with_scores: bool) -> tuple[Array, MeanScores | None]:
    """Return the marginal deviance (lanes, E) of each experiment, less a constant, and the means for its gradient."""
    model = modes.points.model
    lanes, experiments, effects = modes.standard.shape
    factor = np.linalg.cholesky(modes.curvature)
    log_determinant = 2 * np.log(np.diagonal(factor, axis1=2, axis2=3)).sum(axis=2)
    inverse_factor = np.linalg.inv(factor)
    at_mode = modes.deviance

    total = np.zeros((lanes, experiments))
    sums: list[Array] = []
    for span in spans(len(rule.weights), nodes_at_once(model, lanes)):
        nodes = rule.nodes[span]
        standard = modes.standard[:, None] + (nodes @ inverse_factor).swapaxes(1, 2)  # (lanes, nodes, E, Q)
        standard = standard.reshape(-1, experiments, effects)
        owners = np.repeat(np.arange(lanes), len(nodes))
        points = model.evaluate(parameters[owners], modes.distribution.take(owners).effects(standard), with_scores)
        deviance = (points.deviance + dot(standard, standard)).reshape(lanes, len(nodes), experiments)
        log_ratio = (at_mode[:, None] - deviance + dot(nodes, nodes)[:, None]) / 2
        weights = rule.weights[span, None] * np.exp(np.minimum(log_ratio, MAX_LOG_RATIO))
        total += weights.sum(axis=1)
        if with_scores:
            further = _weighted_scores(points, standard, weights)
            sums = [old + new for old, new in zip(sums, further, strict=True)] if sums else further

    marginal = at_mode + log_determinant - 2 * np.log(total)
    marginal = np.where(np.isfinite(marginal), marginal, np.inf)
    return marginal, _normalized(modes, sums, total) if with_scores else None
