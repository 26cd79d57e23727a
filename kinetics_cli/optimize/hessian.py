"""The Gauss-Newton Hessian J'J of each lane, which is half the Hessian of the sum of squares.

It is a dense matrix, unless many LOCAL parameters give it the shape that `arrow_hessian.py` makes use of.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from kinetics_cli.core.lanes import Array, dot, solve

if TYPE_CHECKING:
    from kinetics_cli.optimize.arrow_hessian import ArrowHessian


class DenseHessian(NamedTuple):
    """J'J as one full matrix for each lane."""

    matrix: Array  # (lanes, P, P)

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The arrays whose first axis is the lanes."""
        return (self.matrix,)

    def with_arrays(self, arrays: Sequence[Array]) -> "DenseHessian":
        """Return a Hessian of the same form, with these in place of `arrays`."""
        (matrix,) = arrays
        return DenseHessian(matrix)

    @property
    def diagonal(self) -> Array:
        """The diagonal, (lanes, P)."""
        return self.matrix.diagonal(0, 1, 2)

    def times(self, step: Array) -> Array:
        """Multiply each lane's matrix by its step (lanes, P)."""
        return dot(self.matrix, step[:, None])

    def solve_scaled(self, scaling: Array, diagonal: Array | float, right_sides: Array) -> Array:
        """Solve the scaled and damped normal equations for `right_sides` (lanes, P, K).

        Rows and columns are multiplied by `scaling` (lanes, P), and the diagonal is then replaced by `diagonal`.
        """
        lanes, size = scaling.shape
        if size == 1:  # the matrix is all diagonal
            solution: Array = right_sides / np.asarray(diagonal)[..., None]
            return solution
        matrix = np.ascontiguousarray(self.matrix * scaling[:, :, None] * scaling[:, None, :])
        matrix.reshape(lanes, size * size)[:, :: size + 1] = diagonal
        return solve(matrix, right_sides)


Hessian: TypeAlias = "DenseHessian | ArrowHessian"
