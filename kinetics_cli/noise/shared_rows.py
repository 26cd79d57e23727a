"""Generalised least squares for the linear parameters, where the signals of a row share the errors of its inputs.

The formulas of a row lie in one block, which is whitened and then fitted as usual. Spectra have linear parameters in
each of many columns, and whitening would mix those. So they are projected out first, and the shifts of the inputs are
solved for in what is left.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, gram, product, solve
from kinetics_cli.core.linear_fit import BlockFit, fit_block, join_blocks, joined_jacobian
from kinetics_cli.core.model import DataBlock, Prediction
from kinetics_cli.noise.row_covariance import RowCovariance, sum_by_row


class LinearizedData(NamedTuple):
    """The data as a model that is linear in its inputs would have to give them. Arrays are (lanes, values)."""

    response: Array  # to be matched by the predictions at the present inputs, and by a shift from the recorded ones
    weight: Array  # of each signal's own error
    root_of_counts: Array
    covariance: RowCovariance


def slices_of(blocks: Sequence[DataBlock]) -> list[slice]:
    """Return where each block lies among the values."""
    ends = np.cumsum([0, *(block.observed[0].size for block in blocks)]).tolist()
    return [slice(first, last) for first, last in pairwise(ends)]


def _in_shape(values: Array, own: slice, block: DataBlock) -> Array:
    """Return a block's part (lanes, C, n) of (lanes, values)."""
    return values[:, own].reshape(len(values), *block.observed.shape[1:])


def _jacobian_in_shape(values: Array, own: slice, block: DataBlock) -> Array:
    """Return a block's part (lanes, C, P, n) of (lanes, P, values)."""
    return values[..., own].reshape(*values.shape[:2], *block.observed.shape[1:]).swapaxes(1, 2)


def _fit_whitened(
    block: DataBlock, prediction: Prediction, data: LinearizedData, own: slice, with_jacobian: bool
) -> BlockFit:
    """Fit a block of one column that has its rows to itself."""
    covariance = data.covariance.part(own)
    weight = (data.weight * data.root_of_counts)[:, None, own]
    target = data.response[:, None, own] - (0.0 if prediction.offset is None else prediction.offset)
    basis = [covariance.whiten(function * weight) for function in prediction.basis]

    def jacobian(coefficients: Array) -> Array:
        return covariance.whiten(prediction.jacobian(coefficients)[:, 0] * weight)[:, None]

    working = block._replace(observed=covariance.whiten(target * weight), weight=None)
    return fit_block(working, Prediction(None, basis, jacobian), np.arange(len(weight)), with_jacobian)


class _Coupling:
    """The normal equations I - U'U of the scaled shifts, once the bases of the `fits` have been projected out."""

    def __init__(self, fits: Sequence[BlockFit], slices: Sequence[slice], covariance: RowCovariance) -> None:
        self._covariance = covariance
        self._scaling = 1 / np.sqrt(1 + covariance.eigenvalues)
        lanes, inputs, rows = self._scaling.shape
        self.by_block = []  # each (lanes, C, L, K * rows)
        for fit, own in zip(fits, slices, strict=True):
            _, columns, points = fit.residual.shape
            slopes = covariance.principal[..., own].reshape(lanes, inputs, columns, points).swapaxes(1, 2)
            products = np.zeros((lanes, columns, len(fit.factors.axes), inputs, rows))
            for index, axis in enumerate(fit.factors.axes):
                products[:, :, index] = sum_by_row(slopes * axis[:, :, None], covariance.row[own][:points], rows)
            self.by_block.append((products * self._scaling[:, None, None]).reshape(*products.shape[:3], inputs * rows))
        self._all = np.concatenate([each.reshape(lanes, -1, inputs * rows) for each in self.by_block], axis=1)
        self._has_fewer_shifts = inputs * rows <= self._all.shape[1]
        smaller = gram(self._all.swapaxes(1, 2) if self._has_fewer_shifts else self._all)
        self._matrix = np.eye(smaller.shape[1]) - smaller

    def solve(self, right: Array) -> Array:
        """Solve for right-hand sides (lanes, X, K * rows), by way of the smaller of the two matrices."""
        if self._has_fewer_shifts:
            return solve(self._matrix, right.swapaxes(1, 2)).swapaxes(1, 2)
        inner = solve(self._matrix, product(self._all, right.swapaxes(1, 2)))
        solution: Array = right + product(inner.swapaxes(1, 2), self._all)
        return solution

    def part_due_to_inputs(self, vectors: Array) -> Array:
        """Return what the best shifts account for, in vectors (lanes, X, values) that are outside the bases."""
        right = self._covariance.components(vectors) * self._scaling[:, None]
        solution = self.solve(right.reshape(*right.shape[:2], -1)).reshape(right.shape)
        return self._covariance.from_components(solution * self._scaling[:, None])

    def widened(self, index: int, fit: BlockFit) -> BlockFit:
        """Return a block's fit with a triangle that gives each column's covariance where the shifts are unknown."""
        own = self.by_block[index]
        lanes, columns, count, _ = own.shape
        if not count:
            return fit
        solved = self.solve(own.reshape(lanes, columns * count, -1)).reshape(own.shape)
        growth = np.eye(count) + np.nan_to_num(product(own, solved.swapaxes(2, 3)))
        information = np.linalg.inv(growth + growth.swapaxes(2, 3)) * 2
        factor = np.linalg.cholesky(information).swapaxes(2, 3)  # upper, so that it keeps a triangle a triangle

        def times_factor(parts: Sequence[Array], row: int) -> Array:
            align = (...,) if parts[0].ndim == 2 else (..., None)
            terms = [factor[:, :, row, later][align] * parts[later] for later in range(row, len(parts))]
            return sum(terms[1:], terms[0])

        old = fit.factors
        factors = old._replace(
            triangle=[[times_factor(parts, row) for row in range(len(parts))] for parts in old.triangle],
            reciprocal=[each / factor[:, :, row, row] for row, each in enumerate(old.reciprocal)],
        )
        return fit._replace(factors=factors, coupling=[times_factor(fit.coupling, row) for row in range(count)])


def _fit_coupled(
    blocks: Sequence[DataBlock],
    predictions: Sequence[Prediction],
    data: LinearizedData,
    expected: Array,
    with_jacobian: bool,
    for_covariance: bool,
) -> list[BlockFit]:
    slices = slices_of(blocks)
    lanes = np.arange(len(data.weight))
    weight = data.weight * data.root_of_counts
    reciprocal = np.where(weight > 0, 1 / weight, 0.0)

    def fit_all(response: Array, predictions: Sequence[Prediction], with_jacobian: bool) -> list[BlockFit]:
        fits = []
        for block, prediction, own in zip(blocks, predictions, slices, strict=True):
            working = block._replace(observed=_in_shape(response, own, block), weight=_in_shape(weight, own, block))
            fits.append(fit_block(working, prediction, lanes, with_jacobian))
        return fits

    # Which coefficients NONNEGATIVE holds at zero is judged with the shifts that are expected.
    first = fit_all(data.response - expected, predictions, with_jacobian)
    coupling = _Coupling(first, slices, data.covariance)
    outside = []
    for fit, own, block in zip(first, slices, blocks, strict=True):
        of_expected, _ = fit.factors.project_out(_in_shape(expected * weight, own, block))
        outside.append(fit.residual + of_expected)
    response = data.response - coupling.part_due_to_inputs(join_blocks(outside)[:, None])[:, 0] * reciprocal
    if with_jacobian:
        of_inputs = coupling.part_due_to_inputs(joined_jacobian(first)) * reciprocal[:, None]
        parts = [_jacobian_in_shape(of_inputs, own, block) for own, block in zip(slices, blocks, strict=True)]
        predictions = [_less_in_jacobian(*pair) for pair in zip(predictions, parts, strict=True)]
    fits = fit_all(response, predictions, with_jacobian)

    residuals = data.covariance.colour(join_blocks([fit.residual for fit in fits])[:, None])[:, 0]
    for index, (own, block) in enumerate(zip(slices, blocks, strict=True)):
        fits[index] = fits[index]._replace(residual=_in_shape(residuals, own, block))
    if with_jacobian:
        jacobian = data.covariance.colour(joined_jacobian(fits))
        for index, (own, block) in enumerate(zip(slices, blocks, strict=True)):
            fits[index] = fits[index]._replace(jacobian=_jacobian_in_shape(jacobian, own, block))
            if for_covariance:
                fits[index] = coupling.widened(index, fits[index])
    return fits


def _less_in_jacobian(prediction: Prediction, part: Array) -> Prediction:
    return prediction._replace(jacobian=lambda coefficients: prediction.jacobian(coefficients) - part)


def fit_rows(
    blocks: Sequence[DataBlock],
    predictions: Sequence[Prediction],
    data: LinearizedData,
    expected: Array,
    with_jacobian: bool = False,
    for_covariance: bool = False,
) -> list[BlockFit]:
    """Return the whitened fit of each block. `expected` is the part of the response that the present shifts explain."""
    if any(block.spectral for block in blocks):
        return _fit_coupled(blocks, predictions, data, expected, with_jacobian, for_covariance)
    parts = zip(blocks, predictions, slices_of(blocks), strict=True)
    return [_fit_whitened(block, prediction, data, own, with_jacobian) for block, prediction, own in parts]
