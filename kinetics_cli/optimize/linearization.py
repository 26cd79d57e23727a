"""The Gauss-Newton quadratic model of the sum of squares: its value, gradient and Hessian in the coordinates."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, gram
from kinetics_cli.core.linear_fit import BlockFit, join_blocks, joined_jacobian, objective_of
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import project_in_chunks
from kinetics_cli.optimize.hessian import DenseHessian, Hessian

if TYPE_CHECKING:
    from kinetics_cli.core.block_structure import BlockStructure
    from kinetics_cli.core.parameter_groups import ArrheniusPair


class QuadraticModel(NamedTuple):
    """After a step s, the sum of squares should be `sum_of_squares` - 2 `downhill`.s + s.`hessian`.s."""

    sum_of_squares: Array  # (lanes,)
    downhill: Array  # (lanes, P): J'r, which is minus half the gradient
    hessian: Hessian

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The arrays whose first axis is the lanes."""
        return (self.sum_of_squares, self.downhill, *self.hessian.arrays)

    def with_arrays(self, arrays: Sequence[Array]) -> "QuadraticModel":
        """Return a model of the same form, with these in place of `arrays`."""
        squares, downhill, *of_hessian = arrays
        return QuadraticModel(squares, downhill, self.hessian.with_arrays(of_hessian))

    def take(self, lanes: Array) -> "QuadraticModel":
        """Return these lanes only."""
        return self.with_arrays([array[lanes] for array in self.arrays])


def quadratic_model(problem: Problem, parameters: Array, runs: Array, tangent: Array, held: Array) -> QuadraticModel:
    """Linearise the residuals about `parameters` (lanes, P), and return the quadratic model that this gives.

    `tangent` (lanes, P) is each parameter's derivative by its coordinate, and `held` marks those that may not move.
    """
    if problem.block_structured:
        grouped_problem, grouping = problem.block_structured
        parts = list(_arrow_models(grouped_problem, grouping, parameters, runs, tangent, held))
    else:
        parts = list(_dense_models(problem, parameters, runs, tangent, held))
    if len(parts) == 1:
        return parts[0]
    return _concatenate_models(parts)


def _concatenate_models(parts: Sequence[QuadraticModel]) -> QuadraticModel:
    """Join the models of consecutive spans of lanes."""
    arrays_by_part = [part.arrays for part in parts]
    return parts[0].with_arrays([np.concatenate(arrays) for arrays in zip(*arrays_by_part, strict=True)])


def _couple_arrhenius_pairs(pairs: "Sequence[ArrheniusPair]", jacobian: Array, tangent: Array, held: Array) -> None:
    """Add to each energy's row of the Jacobian, in place, the effect of its factor following it unless that is held."""
    for pair in pairs:
        factor_per_energy = pair.reciprocal_rt * tangent[:, pair.energy] * ~held[:, pair.factor]
        jacobian[:, pair.energy] += factor_per_energy[:, None] * jacobian[:, pair.factor]


def _dense_models(
    problem: Problem, parameters: Array, runs: Array, tangent: Array, held: Array
) -> Iterator[QuadraticModel]:
    """Yield the model of each span of lanes, with a dense Hessian."""
    for span, fits in project_in_chunks(problem, parameters, runs, True, held):
        jacobian = joined_jacobian(fits) * tangent[span, :, None]
        _couple_arrhenius_pairs(problem.pairs, jacobian, tangent[span], held[span])
        downhill = dot(jacobian, _residuals_of(fits)[:, None])
        yield QuadraticModel(objective_of(fits), downhill, DenseHessian(gram(jacobian)))


def _arrow_models(
    problem: Problem, grouping: "BlockStructure", parameters: Array, runs: Array, tangent: Array, held: Array
) -> Iterator[QuadraticModel]:
    """Yield the model of each span of lanes, with a block-arrow Hessian.

    The Jacobian is compressed to (lanes, G + L, values): all copies of one LOCAL parameter share a row, since each
    value depends on only one of them.
    """
    from kinetics_cli.optimize.arrow_hessian import arrow_hessian, compressed_product, undo_shared_projection

    common = grouping.common.tolist()
    pairs = [
        pair._replace(factor=common.index(pair.factor), energy=common.index(pair.energy)) for pair in problem.pairs
    ]
    # (L, values): the copy that each value depends on. One that does not exist has no derivative, so any index will do.
    own_indices = np.minimum(grouping.own[grouping.owner].T, grouping.parameters - 1)
    for span, fits in project_in_chunks(problem, parameters, runs, True):
        unprojected_fits, shared_axes = undo_shared_projection(grouping, fits)
        jacobian = joined_jacobian(unprojected_fits).copy()
        common_tangent = tangent[span][:, common]
        jacobian[:, : len(common)] *= common_tangent[..., None]
        jacobian[:, len(common) :] *= tangent[span][:, own_indices]
        _couple_arrhenius_pairs(pairs, jacobian, common_tangent, held[span][:, common])
        downhill = compressed_product(grouping, jacobian, _residuals_of(fits))
        yield QuadraticModel(objective_of(fits), downhill, arrow_hessian(grouping, jacobian, shared_axes))


def _residuals_of(fits: Sequence[BlockFit]) -> Array:
    return join_blocks([fit.residual for fit in fits])
