"""Markowitz ordering: pivots for a sparse factorisation with little fill-in (Management Science 3, 255, 1957)."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import INDEX, EliminationPlan
from kinetics_cli.kernels.tapes import index_array


class SymbolicFactorisation(NamedTuple):
    """How a sparse matrix of blocks will be factorised, and what that will cost."""

    elimination: EliminationPlan
    blocks: int  # that are not zero, with the fill-in
    products: int  # of two blocks, in one factorisation


def _flatten(lists: list[list[int]]) -> tuple[Array, Array]:
    """Return the lists end to end, and the offsets at which each begins and the last ends."""
    offsets = np.cumsum([0, *map(len, lists)]).astype(INDEX)
    return index_array(list(chain(*lists))), offsets


def plan_factorisation(size: int, entries: Iterable[tuple[int, int]]) -> SymbolicFactorisation:
    """Choose the order of the diagonal pivots, for a matrix with these entries (row, column) and all its diagonal."""
    # The entries off the diagonal, in the part of the matrix that is still to be eliminated.
    in_row = [set[int]() for _ in range(size)]
    in_column = [set[int]() for _ in range(size)]
    for row, column in entries:
        if row != column:
            in_row[row].add(column)
            in_column[column].add(row)
    markowitz_counts = np.array([len(in_row[index]) * len(in_column[index]) for index in range(size)], float)

    pivots = []
    rows_by_pivot = []
    columns_by_pivot = []
    block_at = np.diag(np.arange(size, dtype=INDEX))
    is_updated = np.eye(size, dtype=bool)
    blocks = size
    products = 0
    for _ in range(size):
        check_time()
        pivot = int(markowitz_counts.argmin())
        rows = sorted(in_column[pivot])
        columns = sorted(in_row[pivot])
        pivots.append(pivot)
        rows_by_pivot.append(rows)
        columns_by_pivot.append(columns)

        # Eliminating the pivot fills in every crossing of those rows and columns.
        for row in rows:
            in_row[row] = in_row[row].union(columns) - {row, pivot}
        for column in columns:
            in_column[column] = in_column[column].union(rows) - {column, pivot}
        for other in (*rows, *columns):
            markowitz_counts[other] = len(in_row[other]) * len(in_column[other])
        markowitz_counts[pivot] = np.inf
        is_updated[np.array(rows, int)[:, None], columns] = True

        block_at[rows, pivot] = blocks + np.arange(len(rows))
        blocks += len(rows)
        block_at[pivot, columns] = blocks + np.arange(len(columns))
        blocks += len(columns)
        products += (1 + len(rows)) * (1 + len(columns))

    lower_rows, lower_starts = _flatten(rows_by_pivot)
    upper_columns, upper_starts = _flatten(columns_by_pivot)
    is_thin = np.ones(blocks, bool)
    is_thin[block_at[is_updated]] = False
    order = index_array(pivots)
    plan = EliminationPlan(order, block_at, is_thin, lower_rows, lower_starts, upper_columns, upper_starts)
    return SymbolicFactorisation(plan, blocks, products)
