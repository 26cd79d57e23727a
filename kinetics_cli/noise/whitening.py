"""Fisher's method of scoring: the residuals and Jacobian whose products are the gradient and the information.

A point tells of the parameters in two ways: through its calculated value and, if there is a variance function, through
its deviation. Each way gives one row, and the two are made orthogonal.
"""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.linear_fit import BlockFit, fit_block
from kinetics_cli.core.model import DataBlock, Prediction
from kinetics_cli.noise.scoring import ScoringBlock


def rows_of_values(block: ScoringBlock, z_curvature: Array, gain: Array, with_jacobian: bool) -> BlockFit:
    """Return the rows for the calculated values. `gain` is the derivative of the objective by the deviance.

    The parameters of a variance function take part in these rows as far as it follows the calculated value.
    """
    iterate = block.iterate
    curvature = iterate.value_curvature(z_curvature)

    def joint_jacobian(_: Array) -> Array:
        jacobian = block.prediction.jacobian(block.coefficients)
        if iterate.noise_scale is not None and (iterate.noise_scale.log_derivative is not None or block.noise.limits):
            coupling = iterate.cross_curvature(z_curvature) / curvature
            jacobian = jacobian + coupling[:, :, None] * iterate.noise_scale.jacobian()
        return jacobian

    response = iterate.calculated + iterate.value_score / curvature
    prediction = block.prediction._replace(jacobian=joint_jacobian)
    fit = block.weighted_fit(response, gain * curvature, prediction, with_jacobian)
    return fit._replace(
        coefficients=block.coefficients, prediction=block.prediction, objective=0.0, pointwise=block.pointwise()
    )


def rows_of_deviations(
    block: ScoringBlock, z_curvature: Array, gain: Array, parameter_count: int, with_jacobian: bool
) -> BlockFit:
    """Return the rows for the rest of what the points tell of a variance function. They are zero if there is none."""
    iterate = block.iterate
    information = iterate.deviation_curvature(z_curvature)
    in_other_row = iterate.value_score * iterate.cross_curvature(z_curvature) / iterate.value_curvature(z_curvature)
    score = iterate.deviation_score - in_other_row
    weight = np.sqrt(block.counted(gain * information))
    if iterate.noise_scale is None:
        weight = weight * 0.0

    def jacobian(_: Array) -> Array:
        if iterate.noise_scale is None:
            return np.zeros((1, 1, parameter_count, block.shape[2]))
        return iterate.noise_scale.jacobian()

    working = DataBlock(np.where(weight > 0, score / information, 0.0), weight)
    fit = fit_block(working, Prediction(None, (), jacobian), block.lanes, with_jacobian)
    return fit._replace(objective=0.0)


def rows_of_scale(block: ScoringBlock, group: int, gain: Array) -> tuple[Array, Array]:
    """Return the whitened Jacobian (lanes, C, n) by the logarithm of a group's scale, in both kinds of row."""
    iterate = block.iterate
    information = iterate.terms.information
    counted_gain = block.counted(gain) * (block.noise.group == group)
    of_values = iterate.cross_curvature(information) * np.sqrt(counted_gain / iterate.value_curvature(information))
    of_deviations = np.sqrt(counted_gain * iterate.deviation_curvature(information))
    return np.where(counted_gain > 0, of_values, 0.0), np.where(counted_gain > 0, of_deviations, 0.0)
