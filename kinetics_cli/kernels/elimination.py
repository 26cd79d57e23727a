"""Plan the factoring of a sparse matrix, so that it fills in little (Markowitz, Management Science 3, 255, 1957)."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.kernels.arguments import INDEX, Elimination
from kinetics_cli.kernels.tapes import indices


class Plan(NamedTuple):
    elimination: Elimination
    blocks: int
    products: int  # of two blocks, in one factoring


def planned(size: int, entries: Iterable[tuple[int, int]]) -> Plan:
    """For a matrix with these entries (row, column), and all of its diagonal."""
    in_row, in_column = [set[int]() for _ in range(size)], [set[int]() for _ in range(size)]
    for row, column in entries:
        if row != column:
            in_row[row].add(column)
            in_column[column].add(row)
    fill = np.array([len(row) * len(column) for row, column in zip(in_row, in_column, strict=True)], float)
    pivots, below, beside = list[int](), list[list[int]](), list[list[int]]()
    block_at, blocks = np.diag(np.arange(size, dtype=INDEX)), size
    for _ in range(size):
        check_time()
        pivot = int(fill.argmin())
        rows, columns = sorted(in_column[pivot]), sorted(in_row[pivot])
        for row in rows:
            in_row[row] = in_row[row].union(columns) - {row, pivot}
        for column in columns:
            in_column[column] = in_column[column].union(rows) - {column, pivot}
        for other in (*rows, *columns):
            fill[other] = len(in_row[other]) * len(in_column[other])
        fill[pivot] = np.inf
        block_at[rows, pivot] = blocks + np.arange(len(rows))
        block_at[pivot, columns] = blocks + len(rows) + np.arange(len(columns))
        blocks += len(rows) + len(columns)
        pivots.append(pivot)
        below.append(rows)
        beside.append(columns)
    elimination = Elimination(
        pivots=indices(pivots),
        block_at=block_at,
        below=indices(list(chain(*below))),
        below_starts=np.cumsum([0, *map(len, below)]).astype(INDEX),
        beside=indices(list(chain(*beside))),
        beside_starts=np.cumsum([0, *map(len, beside)]).astype(INDEX),
    )
    products = sum((1 + len(rows)) * (1 + len(columns)) for rows, columns in zip(below, beside, strict=True))
    return Plan(elimination, blocks, products)
