"""The asymptotic (Wald) covariance at a solution, with the rank of the Jacobian and the leverages.

With thousands of absorptivities the full matrix is never formed. The covariance for unit variance is kept as two
factors: it is shared . shared + own . own, where the second term joins only the linear parameters of one column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, gram, of_run, product, total
from kinetics_cli.core.linear_fit import BlockFit, join_blocks, joined_jacobian, objective_of
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import project

MIN_SINGULAR_VALUE = 2e-8  # of a Jacobian with rows of unit length; below it the normal matrix is all rounding
MIN_INVOLVEMENT = 1e-4  # a parameter with a smaller part in a flat direction is not to blame for it


class AsymptoticCovariance(NamedTuple):
    """The linearised fit at one point for each run. N counts all the parameters, and P the nonlinear ones."""

    values: Array  # (runs, N)
    sum_of_squares: Array  # (runs,): the objective
    rank: Array  # (runs,)
    shared_factor: Array  # (runs, N, P): the factor of the covariance that comes from the nonlinear parameters
    column_factor: Array  # (runs, N, L): the factor that the linear ones would have if the nonlinear ones were known
    lengths: Array  # (runs, N): of each parameter's row in the whitened Jacobian
    column: Array  # (N,): which column of data a linear parameter belongs to; -1 for the others
    axes: Array  # (runs, P, values): an orthonormal basis for the projected Jacobian
    fits: list[BlockFit]
    flat_directions: dict[int, Array]  # run -> (directions, N), along which the fit does not change
    is_unidentifiable: Array  # (runs, N): True for a parameter that moves along such a direction

    @property
    def unit_standard_errors(self) -> Array:
        """The standard errors (runs, N), for a unit variance of the residuals."""
        errors: Array = np.sqrt(
            dot(self.shared_factor, self.shared_factor) + dot(self.column_factor, self.column_factor)
        )
        return errors

    def of_runs(self, runs: Array) -> "AsymptoticCovariance":
        """Return the estimates and the covariance of some runs, without their fits or flat directions."""
        per_run = ("values", "sum_of_squares", "rank", "shared_factor", "column_factor", "lengths", "is_unidentifiable")
        chosen = {name: getattr(self, name)[runs] for name in per_run}
        return self._replace(**chosen, axes=self.axes[:0], fits=[], flat_directions={})

    def matrix(self, indices: Sequence[int]) -> Array:
        """Return the covariance (runs, K, K) of K parameters, for a unit variance of the residuals."""
        chosen = list(indices)
        share_a_column = self.column[chosen][:, None] == self.column[chosen]
        covariance: Array = gram(self.shared_factor[:, chosen]) + share_a_column * gram(self.column_factor[:, chosen])
        return covariance


def _svd(jacobian: Array) -> tuple[Array, Array, Array]:
    """Factor a Jacobian (runs, P, n) as directions @ diag(singular values) @ axes, and return those three."""
    if jacobian.shape[1] <= 1:
        singular_values = np.sqrt(dot(jacobian, jacobian))
        directions = np.ones((*singular_values.shape, singular_values.shape[1]))
        return directions, singular_values, jacobian / np.fmax(singular_values, 1e-300)[..., None]
    axes, singular_values, directions = np.linalg.svd(jacobian.swapaxes(1, 2), full_matrices=False)
    return directions.swapaxes(1, 2), singular_values, np.ascontiguousarray(axes.swapaxes(1, 2))


def _per_coefficient(fit: BlockFit, rows: Sequence[Array], width: int) -> Array:
    """Arrange L arrays (runs, C, K) as (runs, C * L, width), padded with zeros."""
    result = np.zeros((*fit.coefficients.shape, width))
    for index, row in enumerate(rows):
        result[:, :, index, : row.shape[-1]] = row
    return result.reshape(len(result), fit.coefficients[0].size, width)


def linear_covariance_factor(fits: Sequence[BlockFit]) -> Array:
    """Return a square root (runs, linear, L) of the covariance of the linear parameters, at fixed nonlinear ones."""
    width = max(len(fit.factors.axes) for fit in fits)
    by_block = []
    for fit in fits:
        identity = np.eye(len(fit.factors.axes))[:, None, None]
        inverse_triangle = fit.factors.coefficients(list(identity))
        by_block.append(_per_coefficient(fit, inverse_triangle, width))
    return np.concatenate(by_block, axis=1)


def _basis_lengths(fit: BlockFit) -> Array:
    """Return the length of each weighted basis function, as (runs, C * L)."""
    lengths = []
    for row in fit.factors.triangle:
        square = sum(component * component for component in row)
        lengths.append(np.sqrt(square)[..., None])
    return _per_coefficient(fit, lengths, 1)[..., 0]


def _lengths_before_projection(fits: Sequence[BlockFit], jacobian: Array) -> Array:
    """Return the length (runs, P) of each row of the Jacobian, with its part inside the basis put back."""
    inside: Array | int = 0
    for fit in fits:
        for component in fit.coupling:
            inside = inside + total((component * component).swapaxes(1, 2))
    lengths: Array = np.sqrt(dot(jacobian, jacobian) + inside)
    return lengths


def _with_linear_response(fits: Sequence[BlockFit], moves: Array) -> Array:
    """Extend moves (runs, P, K) of the nonlinear parameters to (runs, N, K), by how the linear ones follow them."""
    count = moves.shape[1]
    by_block = [_per_coefficient(fit, fit.factors.coefficients(fit.coupling), count) for fit in fits]
    response = np.nan_to_num(np.concatenate(by_block, axis=1))
    return np.concatenate([moves, -product(response, moves)], axis=1)


def _dependent_directions(fits: Sequence[BlockFit], run: int, is_dependent: Array) -> Array:
    """Return (directions, linear): each dependent basis function, less the earlier ones that it is made of."""
    directions = np.zeros((int(is_dependent.sum()), len(is_dependent)))
    unfilled = iter(directions)
    first = 0
    for fit in fits:
        columns, count = fit.coefficients.shape[1:]
        for index in range(count):
            affected_columns = np.flatnonzero(is_dependent[first + index : first + columns * count : count])
            if not len(affected_columns):
                continue
            made_of = fit.factors.coefficients(fit.factors.triangle[index][:index])
            multiples = _per_coefficient(fit, [each[..., None] for each in made_of], 1)[run].reshape(columns, count)
            for column in affected_columns:
                direction = next(unfilled)
                start = first + column * count
                direction[start : start + count] = -multiples[column]
                direction[start + index] = 1.0
        first += columns * count
    return directions


def _is_dependent(problem: Problem, fits: Sequence[BlockFit], is_solved: Array, lengths: Array) -> Array:
    """Return which linear parameters (runs, linear) are to be fitted, but add nothing to the earlier ones."""
    count = len(problem.parameters)
    pairs = zip(fits, problem.blocks, strict=False)
    is_nonnegative = np.concatenate([np.full(fit.coefficients[0].size, block.nonnegative) for fit, block in pairs])
    # A coefficient that NONNEGATIVE holds at zero has no length, but is no flat direction.
    is_held_at_zero = is_nonnegative & (lengths[:, count:] == 0)
    is_dependent: Array = ~is_solved & problem.fitted[count:] & ~is_held_at_zero
    return is_dependent


def _column_of_each_parameter(fits: Sequence[BlockFit], nonlinear: int) -> Array:
    widths = []
    for fit in fits:
        columns, functions = fit.coefficients.shape[1:]
        widths += [functions] * columns
    return np.concatenate([np.full(nonlinear, -1), np.repeat(np.arange(len(widths)), widths)])


def asymptotic_covariance(problem: Problem, parameters: Array, runs: Array) -> AsymptoticCovariance:
    """Linearise the problem at the parameters (lanes, P), by the singular values of its scaled Jacobian."""
    fits = project(problem, parameters, runs, True)
    count = parameters.shape[1]
    jacobian = joined_jacobian(fits)
    length = _lengths_before_projection(fits, jacobian)
    is_usable = np.isfinite(length) & (length > 0)
    length = np.where(is_usable, length, 1.0)
    directions, singular_values, axes = _svd(np.where(is_usable[..., None], jacobian / length[..., None], 0.0))
    is_determined = singular_values > MIN_SINGULAR_VALUE
    moves = _with_linear_response(fits, directions / length[..., None])

    own = linear_covariance_factor(fits)
    is_solved = (own != 0).any(axis=2)
    lengths = np.hstack([length, *map(_basis_lengths, fits)])
    is_dependent = _is_dependent(problem, fits, is_solved, lengths)

    flat_directions = {}
    is_unidentifiable = np.zeros(lengths.shape, bool)
    is_rank_deficient = ~is_determined.all(axis=1) | is_dependent.any(axis=1)
    for run in np.flatnonzero(is_rank_deficient).tolist():
        of_nonlinear = moves[run].T[~is_determined[run]]
        of_linear = np.pad(_dependent_directions(fits, run, is_dependent[run]), ((0, 0), (count, 0)))
        flat = np.vstack([of_nonlinear, of_linear])
        effect = np.abs(flat) * np.where(lengths[run] > 0, lengths[run], 1.0)
        is_involved = effect > MIN_INVOLVEMENT * effect.max(axis=1, keepdims=True)
        flat_directions[run] = np.where(is_involved, flat, 0.0)
        is_unidentifiable[run] = is_involved.any(axis=0)

    return AsymptoticCovariance(
        values=np.hstack([parameters, join_blocks([fit.coefficients for fit in fits])]),
        sum_of_squares=objective_of(fits),
        rank=is_determined.sum(axis=1) + is_solved.sum(axis=1),
        shared_factor=moves * np.where(is_determined, 1 / singular_values, 0.0)[:, None],
        column_factor=np.concatenate([np.zeros((len(runs), count, own.shape[2])), own], axis=1),
        lengths=lengths,
        column=_column_of_each_parameter(fits, count),
        axes=axes * is_determined[..., None],
        fits=fits,
        flat_directions=flat_directions,
        is_unidentifiable=is_unidentifiable,
    )


def _leverage_of_basis(fit: BlockFit) -> Array:
    leverage = 0 * fit.residual
    for axis in fit.factors.axes:
        leverage = leverage + axis * axis
    return leverage


def leverages(asymptotics: AsymptoticCovariance) -> Array:
    """Return the diagonal (runs, values) of the hat matrix: how far each observation draws the fit to itself."""
    leverage = join_blocks([_leverage_of_basis(fit) for fit in asymptotics.fits])
    for axis in asymptotics.axes.swapaxes(0, 1):
        leverage += axis * axis
    return leverage


def influence_direction(asymptotics: AsymptoticCovariance, gradient: Array, run: int) -> Array:
    """Return the unit vector (values,) along which the whitened fit moves as a quantity with this gradient rises."""
    by_block = []
    first = asymptotics.axes.shape[1]
    for fit in asymptotics.fits:
        columns, count = fit.coefficients.shape[1:]
        entries = slice(first, first + columns * count)
        terms = gradient[entries, None] * asymptotics.column_factor[run, entries]
        along_axes = terms.reshape(columns, count, asymptotics.column_factor.shape[2]).sum(axis=1)
        move = 0 * fit.residual[run : run + 1]
        for index, axis in enumerate(fit.factors.axes):
            move = move + along_axes[:, index, None] * of_run(axis, run)
        by_block.append(move)
        first = entries.stop
    direction: Array = join_blocks(by_block)[0] + gradient @ asymptotics.shared_factor[run] @ asymptotics.axes[run]
    return direction / float(np.linalg.norm(direction))


def is_copy_for_experiment(problem: Problem) -> Array:
    """Return a mask (N,) of the parameters that are one experiment's own copies."""
    return np.array([each.copy_of not in ("", each.name) for each in problem.all_parameters], bool)


def belongs_to_one_experiment(problem: Problem) -> Array:
    """Return a mask (N + derived,) of the quantities of which the differences between experiments say nothing."""
    is_copy = is_copy_for_experiment(problem)
    of_derived = [quantity.local or is_copy[list(quantity.uses)].any() for quantity in problem.derived]
    return np.append(is_copy, np.array(of_derived, bool))
