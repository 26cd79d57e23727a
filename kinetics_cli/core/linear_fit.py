"""Weighted linear least squares for one block of data, by modified Gram-Schmidt.

This is the inner step of variable projection. Gram-Schmidt is used because it broadcasts: a basis that all columns or
lanes share is factored once. The shapes of the arrays are explained in `core/problem.py`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import EPSILON, Array, dot, of_runs, total
from kinetics_cli.core.model import DataBlock, Prediction

if TYPE_CHECKING:
    from kinetics_cli.core.noise_records import PointwiseLikelihood


DEPENDENT_SHARE = 1e-11  # a basis function with less than this share outside the earlier ones has only rounding there
MANY_FUNCTIONS = 6  # in a basis: past it, they are projected out by products of matrices, and not one by one
WIDE_BLOCK_VALUES = 5000  # in a block of several columns: past it, so are even a few functions
MAX_OFFSET_ROUNDING = 1e-8  # as a share of the data: the most rounding that subtracting an offset may leave in them
FALSE_FIT_ROUNDINGS = 1e6  # a sum of squares below so many times that of the rounding may be nothing else
BLOCK_EXCHANGES = 3  # rounds of principal pivoting in which all the wrong coefficients change sides at once

_NO_JACOBIAN = np.empty(0)


class BasisFactors(NamedTuple):
    """The QR factors of a basis: basis[m] is the sum over l <= m of triangle[m][l] * axes[l]."""

    axes: list[Array]  # L of (lanes, C, n): orthonormal, or zero for a function that adds nothing
    triangle: list[list[Array]]  # each (lanes, C)
    reciprocal: list[Array]  # of the triangle's diagonal, or zero
    stacked: Array | None = None  # (lanes, C, L, n): the axes again, where they are many

    def project_out(self, vectors: Array) -> tuple[Array, list[Array]]:
        """Project the basis out of vectors, which are (lanes, C, n) or (lanes, C, K, n).

        Return what is left of them, and their components along each axis.
        """
        is_single = vectors.ndim == 3
        if self.stacked is None:
            components = []
            for axis in self.axes:
                aligned = axis if is_single else axis[:, :, None]
                component = dot(aligned, vectors)
                vectors = vectors - component[..., None] * aligned
                components.append(component)
            return vectors, components
        if is_single:
            return _only_row(*_project_out(vectors[:, :, None], self.stacked))
        remainder, stacked_components = _project_out(vectors, self.stacked)
        return remainder, list(stacked_components.transpose(3, 0, 1, 2))

    def coefficients(self, parts: Sequence[Array]) -> list[Array]:
        """Back-substitute from components along the axes, (lanes, C) or (lanes, C, K), to multiples of the basis."""
        solved = list(parts)
        for row in reversed(range(len(solved))):
            align = (...,) if solved[row].ndim == 2 else (..., None)
            for later in range(row + 1, len(solved)):
                solved[row] = solved[row] - self.triangle[later][row][align] * solved[later]
            solved[row] = solved[row] * self.reciprocal[row][align]
        return solved


class BlockFit(NamedTuple):
    """One block at its best linear parameters."""

    residual: Array  # (lanes, C, n), whitened
    coefficients: Array  # (lanes, C, L)
    factors: BasisFactors
    jacobian: Array  # (lanes, C, P, n), whitened, with the basis projected out; empty unless asked for
    coupling: list[Array]  # L of (lanes, C, P): the components of the Jacobian along the axes
    prediction: Prediction
    objective: Array | float | None = None  # (lanes,): what it adds to the objective, if not its sum of squares
    pointwise: "PointwiseLikelihood | None" = None  # from a noise model that has a density for each point
    structure: object = None  # what a noise model whose errors are not independent keeps for its own later use

    def calculated(self) -> Array:
        """Return the calculated values (lanes, C, n), in the units of the data."""
        values = np.zeros(self.residual.shape)
        if self.prediction.offset is not None:
            values += self.prediction.offset
        for index, function in enumerate(self.prediction.basis):
            values += self.coefficients[..., index, None] * function
        return values


def _project_out(rows: Array, axes: Array) -> tuple[Array, Array]:
    """Return what is left of (..., K, n) outside the axes (..., L, n), and the components along them (..., K, L)."""
    components = np.ascontiguousarray(rows) @ axes.swapaxes(-1, -2)
    inside = components @ axes
    return np.subtract(rows, inside, out=inside), components


def _only_row(remainder: Array, components: Array) -> tuple[Array, list[Array]]:
    """Drop the axis K, of length 1, from what `_project_out` returns."""
    return remainder[:, :, 0], list(components[:, :, 0].transpose(2, 0, 1))


def orthonormalize(basis: Sequence[Array], wide: bool = False) -> BasisFactors:
    """Orthonormalise the basis functions. If they are to serve a `wide` block, even a few axes are stacked."""
    stacked = None
    if len(basis) > MANY_FUNCTIONS:
        lanes, columns, points = np.broadcast_shapes(*(function.shape for function in basis))
        stacked = np.empty((lanes, columns, len(basis), points))
    factors = BasisFactors([], [], [])
    for index, function in enumerate(basis):
        if stacked is None:
            remainder, components = factors.project_out(function)
        else:
            # All at once, and therefore twice: once leaves the axes out of true where the functions are much alike.
            remainder, first_pass = _project_out(function[:, :, None], stacked[:, :, :index])
            remainder, second_pass = _project_out(remainder, stacked[:, :, :index])
            remainder, components = _only_row(remainder, first_pass + second_pass)
        square = dot(remainder, remainder)
        length = np.sqrt(square)
        is_dependent = square <= DEPENDENT_SHARE**2 * sum(each * each for each in components)
        # The last term is NaN after an overflow, which must spoil the lane, not pass for a function that adds nothing.
        reciprocal = np.where(is_dependent, 0.0, 1 / length) + 0.0 * length
        factors.axes.append(remainder * reciprocal[..., None])
        factors.triangle.append([*components, length])
        factors.reciprocal.append(reciprocal)
        if stacked is not None:
            stacked[:, :, index] = factors.axes[-1]
    if wide and stacked is None and len(basis) > 1:
        stacked = np.stack(np.broadcast_arrays(*factors.axes), axis=2)
    return factors._replace(stacked=stacked)


def _solve(basis: Sequence[Array], target: Array, free: Array | None) -> tuple[Array, Array, BasisFactors]:
    """Fit the `free` functions of the basis to the target. Return the residual, the coefficients and the factors."""
    if free is not None:
        basis = [function * free[..., index, None] for index, function in enumerate(basis)]
    is_wide = target.shape[1] > 1 and target[0].size > WIDE_BLOCK_VALUES
    factors = orthonormalize(basis, is_wide)
    residual, components = factors.project_out(target)
    coefficients = np.empty((*residual.shape[:2], len(basis)))
    for index, values in enumerate(factors.coefficients(components)):
        coefficients[..., index] = values
    return residual, coefficients, factors


def _solve_nonnegative(basis: Sequence[Array], target: Array, free: Array | None) -> tuple[Array, Array, BasisFactors]:
    """Do as `_solve` does with no coefficient below zero, by principal pivoting in every column at once.

    Block exchanges come first. Then come Murty's single exchanges, which cannot cycle.
    """
    residual, coefficients, factors = _solve(basis, target, free)
    allowed = np.ones(coefficients.shape, bool) if free is None else np.broadcast_to(free, coefficients.shape)
    active = allowed.copy()
    roundings = [DEPENDENT_SHARE * np.sqrt(dot(function, function) * dot(target, target)) for function in basis]
    max_exchanges = 20 + 10 * len(basis)
    for exchange in range(max_exchanges):
        would_help = [dot(function, residual) > rounding for function, rounding in zip(basis, roundings, strict=True)]
        is_wrong = np.where(active, coefficients < 0, np.stack(would_help, -1) & allowed)
        if not is_wrong.any():
            break
        if exchange >= BLOCK_EXCHANGES:
            is_wrong &= np.cumsum(is_wrong, axis=-1) == 1
        active ^= is_wrong
        residual, coefficients, factors = _solve(basis, target, active)
    return residual, coefficients, factors


def _reject_rounded_away(residual: Array, target: Array, observed: Array) -> Array:
    """Put NaN where a huge offset has rounded the data away: a basis that cancels it would seem to fit exactly."""
    rounding = EPSILON**2 * dot(target, target)
    size = dot(observed, observed)
    are_data_lost = (rounding > MAX_OFFSET_ROUNDING**2 * size) & (size > 0)
    is_false_fit = are_data_lost & (dot(residual, residual) < FALSE_FIT_ROUNDINGS * rounding)
    if not is_false_fit.any():
        return residual
    return np.where(is_false_fit[..., None], np.nan, residual)


def fit_block(block: DataBlock, prediction: Prediction, runs: Array, with_jacobian: bool) -> BlockFit:
    """Weight a block and its prediction, and solve for its linear parameters."""
    observed = of_runs(block.observed, runs)
    target = observed if prediction.offset is None else observed - prediction.offset
    basis = prediction.basis
    weight = None
    if block.weight is not None:
        weight = of_runs(block.weight, runs)
        target = target * weight
        basis = [function * weight for function in basis]
    if len(target) != len(runs):
        target = np.broadcast_to(target, (len(runs), *target.shape[1:]))

    solve = _solve_nonnegative if block.nonnegative else _solve
    residual, coefficients, factors = solve(basis, target, block.free)
    if basis and prediction.offset is not None:
        if weight is not None:
            observed = observed * weight
        residual = _reject_rounded_away(residual, target, observed)
    if not with_jacobian:
        return BlockFit(residual, coefficients, factors, _NO_JACOBIAN, [], prediction)

    jacobian = prediction.jacobian(coefficients)
    if weight is not None:
        jacobian = jacobian * weight[:, :, None]
    if jacobian.shape[:2] != residual.shape[:2]:
        jacobian = np.broadcast_to(jacobian, (*residual.shape[:2], *jacobian.shape[2:]))
    projected, coupling = factors.project_out(jacobian)
    return BlockFit(residual, coefficients, factors, projected, coupling, prediction)


def join_blocks(arrays: Sequence[Array]) -> Array:
    """Put the arrays (lanes, ...) of several blocks side by side, as (lanes, values)."""
    flat = [array.reshape(len(array), -1) for array in arrays]
    return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)


def joined_residuals(fits: Sequence[BlockFit]) -> Array:
    """Return the whitened residuals of all the fits, as (lanes, values)."""
    return join_blocks([fit.residual for fit in fits])


def joined_jacobian(fits: Sequence[BlockFit]) -> Array:
    """Return the Jacobian of all the fits as (lanes, P, values), in the order of `join_blocks`."""
    flat = []
    for fit in fits:
        lanes, _, parameters, _ = fit.jacobian.shape
        flat.append(fit.jacobian.swapaxes(1, 2).reshape(lanes, parameters, fit.residual[0].size))
    return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=2)


def _objective_of_block(fit: BlockFit) -> Array | float:
    if fit.objective is None:
        return total(dot(fit.residual, fit.residual))
    return fit.objective


def objective_of(fits: Sequence[BlockFit]) -> Array:
    """Return what the solvers minimise (lanes,). It is infinite where the model could not be computed."""
    value = sum(map(_objective_of_block, fits))
    return np.where(np.isfinite(value), value, np.inf)
