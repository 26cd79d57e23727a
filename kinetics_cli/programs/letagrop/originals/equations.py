"""The interface of the formulas of NYTIT, DISTR and MODFNK, each of which has one error at each point."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.programs.letagrop.events import PrintedTable
from kinetics_cli.programs.letagrop.originals.evaluator import ErrorCode, GroupResults, KernelFormula
from kinetics_cli.programs.letagrop.reader.instructions import DataGroup, LoadData, StreamSizes


class PointEquations(ABC):
    """One program's formulas for its present Typ, val, data and species. A kernel works them out."""

    components = 0  # of its equilibria
    first_complex = 0  # the k before this index are not constants of complexes
    failure = "has no value"  # why U may not be finite at a point
    weighted_observations: Array  # (points,): in the units of the errors, or near them
    formula: KernelFormula
    error_code: ErrorCode  # of the present val

    def __init__(self, sizes: StreamSizes, data: LoadData, exponents: Array, active_count: int) -> None:
        """`exponents` are the ak of all the k that were ever given, and `active_count` is Nk."""
        self.sizes = sizes
        self.exponents = exponents[:active_count]
        self.counts = [self.count_points(sizes, group) for group in data.groups]
        self.rows: dict[int, Array] = {}  # the indices of each group's points, by its number
        first = 0
        for number, count in enumerate(self.counts, 1):
            self.rows[number] = np.arange(first, first + count)
            first += count

    @staticmethod
    def count_points(sizes: StreamSizes, group: DataGroup) -> int:
        """Count the points of a group that are measurements."""
        return len(group.points)

    def tabulated_errors(self) -> Sequence[ErrorCode]:
        """Return the errors that a table needs, besides that of the present val."""
        return ()

    @abstractmethod
    def table(self, group: int, results: GroupResults) -> PrintedTable:
        """Return the table of one group for Rurik 2. Its comparisons are the present one and `tabulated_errors`."""

    @abstractmethod
    def conditions(self) -> dict[str, Array]:
        """Return what was set at each point, by name. The one to draw against comes first."""

    def r_factor(self, calculated: Array, rows: Array) -> float | None:
        """Return Hamilton's R factor of the values calculated for these rows, if the program prints it."""
        return None


def all_points(data: LoadData) -> Array:
    """Return the points of every group, as (points, Nap)."""
    points = []
    for group in data.groups:
        points += group.points
    return np.array(points)
