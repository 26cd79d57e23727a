"""Confidence intervals that are averaged over the restricted likelihood (REML) of a constant of the noise.

The most likely correlation or variance is too small on few points, and an interval that takes it as known is too
narrow. So the model is linearised and refitted at each value on a grid. The restricted likelihood says how probable
each value is, and the distribution of a quantity is the mixture of those that it has at each. Under a flat prior on the
model's parameters this is its posterior (Harville, Biometrika 61, 383, 1974).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, gram, spans, total
from kinetics_cli.core.linear_fit import joined_residuals
from kinetics_cli.core.model import Model, Prediction
from kinetics_cli.core.noise_model import Nuisance
from kinetics_cli.core.problem import Problem
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, asymptotic_covariance

MAX_GRID_VALUES = 1 << 21  # of Jacobians, in memory at once
QUANTILE_BISECTIONS = 30
MAX_QUANTILE_ERRORS = 1e6  # standard errors: no quantile of a mixture is sought farther out


class _LinearizedModel(Model):
    """The tangent plane of a model at one point, whatever the run."""

    def __init__(self, predictions: Sequence[Prediction], coefficients: Sequence[Array], centre: Array) -> None:
        self._predictions = predictions
        self._jacobians = [each.jacobian(own) for each, own in zip(predictions, coefficients, strict=False)]
        self._centre = centre

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        move = (parameters - self._centre)[:, None, None]
        return [self._moved(each, own, move) for each, own in zip(self._predictions, self._jacobians, strict=True)]

    @staticmethod
    def _moved(prediction: Prediction, jacobian: Array, move: Array) -> Prediction:
        offset = dot(jacobian.swapaxes(2, 3), move)
        if prediction.offset is not None:
            offset = offset + prediction.offset
        return Prediction(offset, prediction.basis, lambda _: jacobian)


class GridFits(NamedTuple):
    """The linearised fit at each node of a nuisance. The entries are the parameters, then the derived quantities."""

    probability: Array  # (nodes,)
    rise: Array  # (nodes,): of -2 ln L above its value at the estimate
    shift: Array  # (nodes, entries): of each estimate
    error: Array  # (nodes, entries): its standard error, at the most likely scales

    def half_widths(self, inflation: Array, degrees: Array, tail: float) -> Array:
        """Return the distances (entries, 2) to the lower and upper quantiles of the mixture.

        Each part is Student's t with these `degrees` of freedom and this `inflation` of its error, both (entries,).
        """
        from scipy.special import stdtr

        error = (self.error * inflation)[..., None]
        shift = self.shift[..., None] * [-1, 1]
        log_least = np.log(error.min(axis=0) / MAX_QUANTILE_ERRORS) + np.zeros(2)
        log_most = np.log(error.max(axis=0) * MAX_QUANTILE_ERRORS) + np.zeros(2)
        for _ in range(QUANTILE_BISECTIONS):
            middle = (log_least + log_most) / 2
            beyond = stdtr(degrees[:, None], (shift - np.exp(middle)) / error)
            is_too_near = np.tensordot(self.probability, beyond, 1) > tail / 2
            log_least = np.where(is_too_near, middle, log_least)
            log_most = np.where(is_too_near, log_most, middle)
        half_widths: Array = np.exp(log_most)
        return half_widths

    def rises_at(self, half_widths: Array, degrees: Array) -> Array:
        """Return how far the profile of -2 ln L has risen at these distances (entries, 2) from the estimates."""
        errors_away = (half_widths - self.shift[..., None] * [-1, 1]) / self.error[..., None]
        count = degrees[:, None]
        by_node = self.rise[:, None, None] + count * np.log1p(errors_away**2 / count)
        rises: Array = by_node.min(axis=0)
        return rises


def _log_volume(asymptotics: AsymptoticCovariance) -> Array:
    """Return the logarithm (lanes,) of the root of the determinant of the covariance, flat directions aside."""
    count = asymptotics.axes.shape[1]
    moves = (asymptotics.shared_factor[:, :count] * asymptotics.lengths[:, :count, None]).swapaxes(1, 2)
    products = gram(moves)
    is_flat = np.diagonal(products, axis1=1, axis2=2) == 0
    _, of_scaled = np.linalg.slogdet(np.nan_to_num(products) + is_flat[..., None] * np.eye(count))
    volume: Array = of_scaled / 2 - np.log(asymptotics.lengths[:, :count]).sum(axis=1)
    for fit in asymptotics.fits:
        for reciprocal in fit.factors.reciprocal:
            logs = np.log(np.where(reciprocal > 0, reciprocal, 1.0))
            volume = volume + total(logs + np.zeros(fit.coefficients.shape[:2]))
    return volume


def _minimum_of_linear(problem: Problem, starts: Array) -> AsymptoticCovariance:
    """One Gauss-Newton step reaches it. The scales are then estimated again."""
    runs = np.arange(len(starts))
    at_start = asymptotic_covariance(problem, starts, runs)
    score = dot(at_start.axes, joined_residuals(at_start.fits)[:, None])
    step = dot(at_start.shared_factor[:, : starts.shape[1]], score[:, None])
    return asymptotic_covariance(problem, starts + np.nan_to_num(step), runs)


def _with_derived(fitted: AsymptoticCovariance, gradients: Sequence[tuple[list[int], Array]]) -> tuple[Array, Array]:
    """Return the values and standard errors (lanes, entries). Those of derived quantities are linear in the rest."""
    values = [fitted.values]
    errors = [fitted.unit_standard_errors]
    for uses, gradient in gradients:
        values.append(dot(fitted.values[:, uses], gradient))
        errors.append(np.sqrt(np.abs(dot(dot(fitted.matrix(uses), gradient[:, None]), gradient))))
    return np.column_stack(values), np.column_stack(errors)


def fit_on_grid(problem: Problem, asymptotics: AsymptoticCovariance, run: int, nuisance: Nuisance) -> GridFits | None:
    """Refit the linearised model of one run at each node. Return None if it has no value even at the estimate."""
    estimates = asymptotics.values[run : run + 1]
    centre = estimates[:, : len(problem.parameters)]
    coefficients = [fit.coefficients[run : run + 1] for fit in asymptotics.fits]
    model = _LinearizedModel(nuisance.predictions, coefficients, centre)
    gradients = []
    for quantity in problem.derived:
        uses = list(quantity.uses)
        gradients.append((uses, quantity.evaluate(estimates[:, uses], np.array([run]))[1]))

    parts = []
    for span in spans(len(nuisance.nodes), MAX_GRID_VALUES // (problem.size * (1 + centre.size))):
        nodes = nuisance.nodes[span]
        starts = centre.repeat(len(nodes), axis=0)
        if nuisance.entry is not None:
            starts[:, nuisance.entry] = nodes
        linear = replace(problem.copies(np.full(len(nodes), run)), model=model, noise=nuisance.noise_at(nodes))
        fitted = _minimum_of_linear(linear, starts)
        parts.append((fitted.sum_of_squares, _log_volume(fitted), *_with_derived(fitted, gradients)))
    deviance, log_volume, values, errors = (np.concatenate(each) for each in zip(*parts, strict=True))

    log_probability = np.log(nuisance.prior) - deviance / 2 + log_volume
    has_value = np.isfinite(log_probability)
    if not has_value[nuisance.estimate]:
        return None
    probability = np.where(has_value, np.exp(log_probability - log_probability[has_value].max()), 0.0)
    stand_in = np.where(has_value, np.arange(len(has_value)), nuisance.estimate)
    return GridFits(
        probability / probability.sum(),
        np.where(has_value, deviance - deviance[nuisance.estimate], np.inf),
        values[stand_in] - values[nuisance.estimate],
        errors[stand_in],
    )
