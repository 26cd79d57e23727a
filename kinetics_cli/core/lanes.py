"""Arithmetic over lanes: many copies of one small problem, on the first axis of every array.

A lane's bits must not depend on its neighbours, or the output would change with the size of a batch. Elementwise
functions, products along a contiguous last axis and stacked LAPACK calls keep that promise; sums along other axes and
two-dimensional products across lanes do not.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from kinetics_cli.core.deadline import interruptibly

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

EPSILON = float(np.finfo(float).eps)
ONLY_RUN = np.zeros(1, int)  # the runs of a single lane, in a problem that is no batch
LONG_CALL = 2e9  # multiplications, which take some tenths of a second


def dot(left: Array, right: Array) -> Array:
    """Return the scalar products along the last axis."""
    product: Array = np.vecdot(np.ascontiguousarray(left), np.ascontiguousarray(right))
    return product


def total(values: Array) -> Array:
    """Return the sums along the last axis."""
    if values.shape[-1] == 1:
        return values[..., 0]
    sums: Array = np.ascontiguousarray(values).sum(axis=-1)
    return sums


def product(left: Array, right: Array) -> Array:
    """Multiply stacked matrices. The layout is fixed first, because it chooses the kernel and so the rounding."""
    result: Array = np.ascontiguousarray(left) @ np.ascontiguousarray(right)
    return result


def gram(rows: Array) -> Array:
    """Return the Gram matrix (..., P, P) of the rows (..., P, n): each one's scalar product with every other."""
    if rows.shape[-2] == 1:
        return dot(rows, rows)[..., None]
    rows = np.ascontiguousarray(rows)
    result: Array = rows @ rows.swapaxes(-1, -2)
    return result


def solve(matrices: Array, right: Array) -> Array:
    """Solve (lanes, P, P) x = (lanes, P) or (lanes, P, K). A singular lane gives NaN and harms no other."""
    if right.ndim == 2:
        return solve(matrices, right[..., None])[..., 0]
    solution: Array
    if matrices.shape[-1] == 1:
        solution = right / matrices
        return solution
    try:
        if matrices.size * matrices.shape[-1] > LONG_CALL:
            return interruptibly(lambda: np.linalg.solve(matrices, right))
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        sound = np.isfinite(np.linalg.slogdet(matrices)[1])
        solution = np.full(right.shape, np.nan)
        solution[sound] = np.linalg.solve(matrices[sound], right[sound])
        return solution


def of_runs(values: Array, runs: Array) -> Array:
    """Return the rows of per-run data that the lanes need. Data common to all runs keep their one row."""
    return values if len(values) == 1 else values[runs]


def of_run(column: Any, run: int) -> Any:
    """Return a run's entry in a column, which may hold a single entry for all."""
    return column[run if len(column) > 1 else 0]


def first_of_each(groups: Array, ranked: Array) -> tuple[Array, Array]:
    """Return the groups that have members among the `ranked` indices, and for each the index that is ranked first."""
    present, first = np.unique(groups[ranked], return_index=True)
    return present, ranked[first]


def spans(count: int, width: int) -> Iterator[slice]:
    """Cut `count` lanes into blocks of at most `width`."""
    width = max(1, width)
    for first in range(0, count, width):
        yield slice(first, first + width)


def finite_pairs(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the points (n,) where both are known, by rising x, as interpolation needs them."""
    known = np.flatnonzero(np.isfinite(x + y))
    order = known[np.argsort(x[known], kind="stable")]
    return x[order], y[order]
