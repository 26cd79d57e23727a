"""Conditional modes: the most likely effects of all experiments at once, by damped Gauss-Newton steps."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, solve
from kinetics_cli.fitting.mixed.conditional import ConditionalModel, Points

MODE_TOLERANCE = 1e-3  # of the deviance: a mode with less to gain is 0.03 errors off, and takes a last step on trust
ROUGH_MODE_TOLERANCE = 0.1  # enough for a start, or to tell modes apart
MAX_MODE_STEPS = 40
MAX_MODE_STEP = 3.0  # in standard deviations of the effects
MAX_LOG_STEP = 1.5  # in the logarithm of a parameter, so that no step jumps onto a plateau
STEP_CUT = 0.25  # the factor on the length of a step after one that has failed
STEP_GROWTH = 2.0  # the same after one that has succeeded
CURVATURE_RIDGE = 1e-13  # as a share of the diagonal: it keeps the curvature positive in spite of rounding


class EffectDistribution(NamedTuple):
    """The normal distribution of the effects. Both are (lanes, 1, Q)."""

    centre: Array
    deviation: Array

    def effects(self, standard: Array) -> Array:
        """Return the effects that lie so many deviations (lanes, E, Q) from their centres."""
        effects: Array = self.centre + self.deviation * standard
        return effects

    def take(self, lanes: Array) -> "EffectDistribution":
        return EffectDistribution(self.centre[lanes], self.deviation[lanes])

    def curvature(self, information: Array) -> Array:
        """Return the curvature (lanes, E, Q, Q) by the standardised effects, given the data's on the effects."""
        scaled = information * self.deviation[..., None] * self.deviation[..., None, :]
        identity = np.eye(scaled.shape[-1])
        is_finite = np.isfinite(scaled).all(axis=(2, 3), keepdims=True)
        curvature: Array = np.where(is_finite, scaled * (1 + CURVATURE_RIDGE * identity), 0.0) + identity
        return curvature


class Modes(NamedTuple):
    """The conditional modes, and the model there."""

    distribution: EffectDistribution
    standard: Array  # (lanes, E, Q): the standardised effects
    points: Points
    information: Array  # (lanes, E, Q, Q): of each experiment's data on its effects
    curvature: Array  # (lanes, E, Q, Q): half that of the deviance by the standardised effects

    @property
    def deviance(self) -> Array:
        """That of each experiment's data and effects together (lanes, E)."""
        deviance: Array = self.points.deviance + dot(self.standard, self.standard)
        return deviance

    @property
    def effect_scores(self) -> Array:
        """The derivatives (lanes, E, Q) of ln p of the data by the effects."""
        return self.points.scores[..., self.points.model.population.random_kinds]

    def newton_step(self) -> tuple[Array, Array]:
        """Return the step (lanes, E, Q) in the standardised effects, and what it should gain (lanes, E)."""
        downhill = self.distribution.deviation * self.effect_scores - self.standard
        step = solve_each(self.curvature, np.where(np.isfinite(downhill), downhill, 0.0))
        return step, np.nan_to_num(dot(step, downhill))


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve (lanes, E, Q, Q) x = (lanes, E, Q)."""
    size = right.shape[-1]
    return solve(matrices.reshape(-1, size, size), right.reshape(-1, size)).reshape(right.shape)


def model_at(model: ConditionalModel, parameters: Array, distribution: EffectDistribution, standard: Array) -> Modes:
    """Evaluate the model at these standardised effects, whether or not they are the modes."""
    points = model.evaluate(parameters, distribution.effects(standard))
    rows = points.whitened_rows(model.population.random_kinds, points.value_weight)
    information = model.segments.products(rows, rows)
    return Modes(distribution, standard, points, information, distribution.curvature(information))


def find_modes(
    model: ConditionalModel,
    parameters: Array,
    distribution: EffectDistribution,
    start: Array,
    tolerance: float = MODE_TOLERANCE,
) -> Modes:
    """Descend from the standardised effects `start` (lanes, E, Q). Each experiment has its own length of step."""
    first = model_at(model, parameters, distribution, start)
    standard = start.copy()
    deviance = first.deviance
    step, gain = first.newton_step()
    # Where the model has no value at the start, the next trial is at the centre.
    has_no_value = np.isinf(deviance)
    standard[has_no_value] = 0.0
    step[has_no_value] = 0.0
    gain[has_no_value] = np.inf

    max_step = np.where(model.population.is_log, MAX_LOG_STEP / distribution.deviation, np.inf).clip(0, MAX_MODE_STEP)
    length = np.ones(gain.shape)
    for _ in range(MAX_MODE_STEPS):
        lanes = np.flatnonzero((length * gain > tolerance).any(axis=1))
        if not len(lanes):
            break
        excess = np.fmax((np.abs(step[lanes]) / max_step[lanes]).max(axis=2), 1.0)
        moved = standard[lanes] + step[lanes] * (length[lanes] / excess)[..., None]
        trial = model_at(model, parameters[lanes], distribution.take(lanes), moved)
        trial_step, trial_gain = trial.newton_step()
        is_lower = trial.deviance < deviance[lanes]
        standard[lanes] = np.where(is_lower[..., None], moved, standard[lanes])
        step[lanes] = np.where(is_lower[..., None], trial_step, step[lanes])
        deviance[lanes] = np.where(is_lower, trial.deviance, deviance[lanes])
        gain[lanes] = np.where(is_lower, trial_gain, gain[lanes])
        gain[np.isinf(deviance)] = 0.0
        length[lanes] = np.minimum(length[lanes] * np.where(is_lower, STEP_GROWTH, STEP_CUT), 1.0)

    is_near = length * gain <= tolerance
    return model_at(model, parameters, distribution, standard + step * (length * is_near)[..., None])
