"""A quadratic penalty that holds a derived quantity near a target, in the form of one more weighted observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinetics_cli.core.coordinates import distance, value_per_coordinate
from kinetics_cli.core.derived_quantity import DerivedQuantity
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock, Model, Prediction
from kinetics_cli.core.model_wrappers import ModelWrapper
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.solver import LocalOptimizer, ProfileTarget
from kinetics_cli.uncertainty.profile_likelihood.records import ProfilePoints


class PenalizedModel(ModelWrapper):
    """A model with one more prediction: how far a derived quantity is from `origin` (runs,), in its coordinate.

    A solver judges rounding by the size of the observations, so this one must be small even if the quantity is not.
    `slots` are the places of the quantity's arguments among the parameters.
    """

    def __init__(
        self, inner: Model, quantity: DerivedQuantity, slots: list[int], origin: Array, asinh_scale: Array
    ) -> None:
        super().__init__(inner)
        self.quantity = quantity
        self.slots = slots
        self.origin = origin
        self.asinh_scale = asinh_scale

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        """Return the predictions of the inner model, followed by a block of one value for the penalty."""
        value, gradient = self.quantity.evaluate(parameters[:, self.slots], runs)
        asinh_scale = self.asinh_scale[runs]
        jacobian = np.zeros(parameters.shape)
        jacobian[:, self.slots] = gradient / value_per_coordinate(value, asinh_scale)[:, None]
        displacement = distance(self.origin[runs], value, asinh_scale)
        penalized = Prediction(displacement[:, None, None], (), lambda _: jacobian[:, None, :, None])
        return [*self.inner.predict(parameters, runs, with_jacobian), penalized]


@dataclass(frozen=True)
class QuadraticPenalty:
    """The penalty for a problem that has one run for each lane. Its methods take some lanes, and their targets."""

    problem: Problem  # without the penalty
    model: PenalizedModel
    solver: LocalOptimizer
    weight: Array  # (lanes,): of the extra observation
    max_residual: Array  # (lanes,): if that observation's weighted residual is larger, its target cannot be met

    def penalized_problem(self, lanes: Array, targets: Array) -> Problem:
        """Return the problem with the extra observation, which draws the quantity to these targets."""
        observed = np.zeros(len(self.weight))
        observed[lanes] = distance(self.model.origin[lanes], targets, self.model.asinh_scale[lanes])
        block = DataBlock(observed[:, None, None], self.weight[:, None, None])
        return replace(self.problem, model=self.model, blocks=(*self.problem.blocks, block))

    def refit(self, lanes: Array, targets: Array, starts: Array, _accuracy: ProfileTarget) -> Solution:
        """Refit all the parameters under the penalty. No refit is allowed to stop early."""
        return self.solver(self.penalized_problem(lanes, targets), starts, lanes)

    def attained(self, lanes: Array, trials: ProfilePoints) -> tuple[Array, ProfilePoints]:
        """Mark the trials that have missed their targets, and return what all of them are without the penalty."""
        model = self.model
        value, _ = model.quantity.evaluate(trials.parameters[:, model.slots], lanes)
        residual = self.weight[lanes] * np.abs(distance(trials.value, value, model.asinh_scale[lanes]))
        is_met = residual <= self.max_residual[lanes]
        return ~is_met, ProfilePoints(value, trials.parameters, trials.sum_of_squares - residual**2)
