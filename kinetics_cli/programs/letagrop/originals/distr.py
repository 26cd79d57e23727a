"""DISTR: distribution between two liquids (Liem, Acta Chemica Scandinavica 25, 1521, 1971).

The ak list every species of both phases, the free components too. The totals count all of them per volume of phase 0.
This prepares the points and makes the tables. The formulas are in `kernels/source/distr.c`.
"""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10
from kinetics_cli.kernels.calling import pack_record
from kinetics_cli.kernels.letagrop_arguments import DistrMeasure, DistrPoints
from kinetics_cli.programs.letagrop.events import PrintedTable
from kinetics_cli.programs.letagrop.originals.equations import PointEquations, all_points
from kinetics_cli.programs.letagrop.originals.evaluator import ErrorCode, GroupResults, KernelFormula
from kinetics_cli.programs.letagrop.originals.mixtures import A, B, SpeciesTable
from kinetics_cli.programs.letagrop.reader.distr import (
    TYPES_WITH_ACTIVITIES,
    TYPES_WITH_GROUP_VOLUMES,
    distr_components,
)
from kinetics_cli.programs.letagrop.reader.instructions import LoadData, StreamSizes

TYPES_WITH_AMOUNT_OF_A = (7, 8)  # they measure it, and not the distribution ratio of B
_MEASURES = {1: DistrMeasure.LOG_RATIO, 2: DistrMeasure.OVER_CALCULATED, 3: DistrMeasure.OVER_OBSERVED}  # by val

# By Typ: the heading of the table, put together from these parts, and the formats of its columns.
_WIDE = "LOGH      BTOT         CTOT         "
_NARROW = "LOGH     BTOT       CTOT       LTOT        "
_COUNTS = "IAQ      IORG    LAMBDA  LOGDEXP   LOGB     LOGC"
_RATIOS = "V1/V0    DEXP   LOGDEXP    LOGB     LOGC"
_ERRORS = "  LG(DB/DX) DX/DB-1"
_ERRORS_IN_A = "  LG(IB/IX) IX/IB-1   IX-IB"
_TABLES = {
    1: (f"{_WIDE}{_COUNTS}{_ERRORS}", "F9.4 2N13.4 2F10.1 F7.4 4F9.4 F8.4"),
    2: (f"{_WIDE}LTOT         {_COUNTS}     LOGL{_ERRORS}", "F9.4 3N13.4 2F10.1 F7.4 5F9.4 F8.4"),
    3: (f"{_WIDE}{_RATIOS}{_ERRORS}  DB/DX-1", "F9.4 2N13.4 F10.4 7F9.4"),
    4: (f"{_WIDE}LTOT         {_RATIOS}     LOGL{_ERRORS}  DB/DX-1", "F9.4 3N13.4 F10.4 8F9.4"),
    5: (f"{_WIDE}V1/V0     {_COUNTS}{_ERRORS}", "F9.4 2N13.4 F10.4 2F10.1 F7.4 4F9.4 F8.4"),
    6: (f"{_NARROW}V1/V0     {_COUNTS}     LOGL{_ERRORS}", "F9.4 3N11.4 F10.4 2F10.1 F7.4 5F9.4 F8.4"),
    7: (f"{_WIDE}V1/V0    IEXP     IBER     DBER   LOGDBER    LOGB     LOGC{_ERRORS_IN_A}", "F9.4 2N13.4 F10.4 9F9.4"),
    8: (
        f"{_NARROW}V1/V0    IEXP     IBER   LOGDBER    LOGB     LOGC     LOGL{_ERRORS_IN_A}",
        "F9.4 3N11.4 F10.4 9F9.4",
    ),
}


class DistrEquations(PointEquations):
    """A point is log a and the other totals, perhaps the ratio of the volumes, and then what was measured."""

    failure = "has no equilibrium, or no B in phase 0"

    def __init__(self, sizes: StreamSizes, data: LoadData, exponents: Array, active_count: int) -> None:
        super().__init__(sizes, data, exponents, active_count)
        self.components = distr_components(sizes)
        self._points = all_points(data)
        self.weighted_observations = np.ones(len(self._points))  # its errors are logarithms and ratios
        if sizes.problem_type in TYPES_WITH_GROUP_VOLUMES:
            self._volume_ratio = np.repeat([group.constants[0] for group in data.groups], self.counts)
        else:
            self._volume_ratio = self._points[:, self.components]
        if sizes.problem_type in TYPES_WITH_ACTIVITIES:
            efficiency = data.constants[0]  # lambda; negative if each point has its own
            dead_time = data.constants[1]  # tau
            if efficiency > 0:
                self._points = np.column_stack([self._points, np.full(len(self._points), efficiency)])
            aqueous, organic, efficiencies = self._points[:, -3:].T
            self._measured = efficiencies * (organic + dead_time * organic**2) / (aqueous + dead_time * aqueous**2)
        else:
            self._measured = self._points[:, -1]

        species = SpeciesTable.from_exponents(self.exponents, self.components, add_free=False)
        system = species.packed(self._points[:, : self.components], not_sought=(A,))
        points = DistrPoints(self._volume_ratio.copy(), self._measured.copy(), phase=self.exponents[:, -1].copy())
        self.formula = KernelFormula("compare_distr", system, (pack_record(points),))
        self.error_code = self._error_code(sizes.error_kind)

    def conditions(self) -> dict[str, Array]:
        columns = dict(zip(("log_a", "B", "C", "L"), self._points[:, : self.components].T, strict=False))
        most_varied_first = sorted(columns, key=lambda name: -len(np.unique(columns[name])))
        return {name: columns[name] for name in most_varied_first}

    def _error_code(self, error_kind: int) -> ErrorCode:
        """Return what a val means, as `distr.c` takes it."""
        if self.sizes.problem_type not in TYPES_WITH_AMOUNT_OF_A:
            return B, _MEASURES[error_kind], 0
        return A, DistrMeasure.DIFFERENCE if error_kind == 3 else _MEASURES[error_kind], 0

    def tabulated_errors(self) -> list[ErrorCode]:
        """Return those of each val, and then the plain one of the distribution ratio."""
        return [*map(self._error_code, _MEASURES), (B, DistrMeasure.PLAIN, 0)]

    def table(self, group: int, results: GroupResults) -> PrintedTable:
        rows = self.rows[group]
        problem_type = self.sizes.problem_type
        by_kind = {kind: results.comparisons[kind] for kind in _MEASURES}
        calculated = by_kind[2].calculated
        ratio = results.comparisons[-1].calculated
        columns = list(self._points[rows].T)
        if problem_type == 7:
            columns += [calculated, ratio, np.log10(ratio)]
        elif problem_type == 8:
            columns += [calculated, np.log10(ratio)]
        else:
            columns.append(np.log10(self._measured[rows]))
        columns += list(results.logs.T[B : self.components] / LN10)
        printed_kinds = (1, 2) if problem_type in TYPES_WITH_ACTIVITIES else (1, 2, 3)
        columns += [by_kind[kind].errors for kind in printed_kinds]
        heading, formats = _TABLES[problem_type]
        return PrintedTable([f"   {heading}"], formats, columns, {})
