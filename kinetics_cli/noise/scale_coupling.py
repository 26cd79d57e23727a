"""The information that is left when an unknown scale has been eliminated from it, as a Schur complement.

Where nothing is censored, the scale is orthogonal to the calculated values, and estimating it costs them nothing. Under
censoring, a lower curve with more noise explains the same points. The scale is no parameter that a solver sees, so the
factors of the Jacobian are shrunk here until they give the covariance that it would have left.
"""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, dot, gram, product, total
from kinetics_cli.core.linear_fit import BlockFit, join_blocks, joined_jacobian, joined_residuals
from kinetics_cli.noise.block_noise import sum_over_points
from kinetics_cli.noise.scoring import ScoringBlock
from kinetics_cli.noise.whitening import rows_of_scale

MIN_INFORMATION_LEFT = 1e-12  # as a share: less is rounding, and would make the factors singular


def without_scales(
    fits: list[BlockFit], data: Sequence[ScoringBlock], has_unknown_scale: Sequence[bool], gain: Array
) -> list[BlockFit]:
    """Eliminate each unknown scale in turn. The `fits` are those of `MaximumLikelihood`, without any penalties."""
    has_deviation_rows = any(block.iterate.noise_scale for block in data)
    for group in np.flatnonzero(has_unknown_scale).tolist():
        of_values, of_deviations = zip(*(rows_of_scale(block, group, gain) for block in data), strict=True)
        rows = [np.zeros(fit.residual.shape) for fit in fits]
        rows[: len(data)] = of_values
        further_information = np.zeros(len(gain))
        if has_deviation_rows:
            rows[-len(data) :] = of_deviations
        else:
            further_information += sum(sum_over_points(row * row) for row in of_deviations)
        fits = _without_scale(fits, rows, further_information)
    return fits


def _without_scale(fits: Sequence[BlockFit], rows: Sequence[Array], further_information: Array) -> list[BlockFit]:
    """Eliminate one scale from the fits.

    `rows` (lanes, C, n) are the whitened Jacobian by its logarithm, for each fit. `further_information` (lanes,) is
    what is known of it besides. The covariance between the linear parameters of different columns is neglected.
    """
    projected = [fit.factors.project_out(np.nan_to_num(row)) for fit, row in zip(fits, rows, strict=True)]
    outside = join_blocks([remainder for remainder, _ in projected])  # of the basis functions
    information = dot(outside, outside) + further_information
    jacobian = joined_jacobian(fits)
    scale_response = -dot(jacobian, outside[:, None]) / information[:, None]  # to each nonlinear parameter
    changed = []
    for fit, (_, components) in zip(fits, projected, strict=True):
        changed.append(_with_wider_linear_covariance(fit, components, information, scale_response))
    if not jacobian.shape[1]:
        return changed
    return _with_shrunken_jacobian(changed, outside, information)


def _with_wider_linear_covariance(
    fit: BlockFit, components: Sequence[Array], information: Array, scale_response: Array
) -> BlockFit:
    """`components` are those of the scale's row along the axes of the basis, each (lanes, C)."""
    count = len(components)
    if not count:
        return fit
    along = np.stack(components, axis=-1)
    whole = information[:, None] + dot(along, along)
    share = np.nan_to_num(along / np.sqrt(whole)[..., None]) * np.sqrt(1 - MIN_INFORMATION_LEFT)
    shrinkage = np.linalg.cholesky(np.eye(count) - share[..., None] * share[..., None, :]).swapaxes(-1, -2)

    triangle = np.zeros(shrinkage.shape)
    for column, entries in enumerate(fit.factors.triangle):
        for row, entry in enumerate(entries):
            triangle[..., row, column] = entry
    triangle = product(shrinkage, triangle)
    factors = fit.factors._replace(
        triangle=[[triangle[..., row, column] for row in range(column + 1)] for column in range(count)],
        reciprocal=[each / shrinkage[..., index, index] for index, each in enumerate(fit.factors.reciprocal)],
    )
    coupling = np.stack(fit.coupling, axis=2) + along[..., None] * scale_response[:, None, None]
    return fit._replace(factors=factors, coupling=list(product(shrinkage, coupling).transpose(2, 0, 1, 3)))


def _with_shrunken_jacobian(fits: Sequence[BlockFit], scale_row: Array, information: Array) -> list[BlockFit]:
    """Shrink it along the one direction in its span that the scale can imitate. The gradient stays as it is."""
    jacobian = joined_jacobian(fits)
    unit_rows = np.nan_to_num(jacobian / np.sqrt(dot(jacobian, jacobian))[..., None], posinf=0.0, neginf=0.0)
    multiples = dot(np.linalg.pinv(gram(unit_rows), hermitian=True), dot(unit_rows, scale_row[:, None])[:, None])
    imitated = total((unit_rows * multiples[..., None]).swapaxes(1, 2))
    square = dot(imitated, imitated)
    direction = np.nan_to_num(imitated / np.sqrt(square)[:, None])
    kept = np.sqrt(np.fmax(1 - np.nan_to_num(square / information), MIN_INFORMATION_LEFT))

    jacobian_change = (kept - 1)[:, None] * dot(jacobian, direction[:, None])
    residual_change = (1 / kept - 1) * dot(joined_residuals(fits), direction)
    changed = []
    first = 0
    for fit in fits:
        end = first + fit.residual[0].size
        own = direction[:, first:end].reshape(fit.residual.shape)
        own_jacobian = fit.jacobian + jacobian_change[:, None, :, None] * own[:, :, None]
        changed.append(
            fit._replace(jacobian=own_jacobian, residual=fit.residual + residual_change[:, None, None] * own)
        )
        first = end
    return changed
