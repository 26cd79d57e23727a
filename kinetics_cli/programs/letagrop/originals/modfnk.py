"""MODFNK: five general functions, from a straight line to the emf of a strong acid. A point is Y, then X1, X2, ...

This prepares the points and makes the tables. The formulas are in `kernels/source/modfnk.c`.
"""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import GAS_CONSTANT, LN10, ZERO_CELSIUS
from kinetics_cli.kernels.calling import pack_record
from kinetics_cli.kernels.letagrop_arguments import ModfnkPoints, StrongAcidPoints
from kinetics_cli.programs.letagrop.events import PrintedTable
from kinetics_cli.programs.letagrop.originals.equations import PointEquations, all_points
from kinetics_cli.programs.letagrop.originals.evaluator import GroupResults, KernelFormula
from kinetics_cli.programs.letagrop.reader.instructions import LoadData, StreamSizes
from kinetics_cli.programs.letagrop.reader.modfnk import HEAT_CAPACITY_TYPE, POWERS_TYPE, STRONG_ACID_TYPE

TYPES_WITH_UNCERTAINTY = (2, HEAT_CAPACITY_TYPE)  # their X2 is the uncertainty of Y
RELATIVE_ERROR_KINDS = (2, 4)
WEIGHTED_ERROR_KINDS = (3, 4)
REFERENCE_KELVIN = 298.15  # of log K in Typ 3
STRONG_ACID_CONSTANTS = 4  # the k of Typ 5


class ModfnkEquations(PointEquations):
    """The functions solve no equilibria, and take their k by number: all but that of Typ 4, even past Nk."""

    error_code = (0, 0, 0)  # the val is in the weights
    failure = "lies outside the function's domain, or has a Y of zero under a relative val"

    def __init__(self, sizes: StreamSizes, data: LoadData, exponents: Array, active_count: int) -> None:
        super().__init__(sizes, data, exponents, active_count)
        columns = all_points(data).T.copy()
        self._y = columns[0]
        self._x = list(columns[1:])
        self._constants = np.repeat([group.constants for group in data.groups], self.counts, axis=0)
        self._precision = np.ones(len(self._y))  # one over the uncertainty of Y
        has_uncertainty = sizes.problem_type in TYPES_WITH_UNCERTAINTY and len(self._x) > 1
        if has_uncertainty and sizes.error_kind in WEIGHTED_ERROR_KINDS:
            self._precision = np.where(self._x[1] > 0, 1 / self._x[1], 1.0)
        self._weight = self._precision
        if sizes.error_kind in RELATIVE_ERROR_KINDS:
            self._weight = self._precision / self._y
        self.weighted_observations = np.nan_to_num(self._y * self._weight)

        points = pack_record(ModfnkPoints(self._y, self._weight, self._basis()))
        if sizes.problem_type == STRONG_ACID_TYPE:
            self.formula = KernelFormula("compare_strong_acid", None, (points, pack_record(self._titration(exponents))))
        else:
            self.formula = KernelFormula("compare_linear_terms", None, (points,))

    def conditions(self) -> dict[str, Array]:
        return {f"x{number}": column for number, column in enumerate(self._x, 1)}

    def _titration(self, exponents: Array) -> StrongAcidPoints:
        in_vessel, in_burette, first_volume = self._constants[:, :3].T.copy()
        powers = exponents[:STRONG_ACID_CONSTANTS, :1].ravel()
        scales = np.ones(STRONG_ACID_CONSTANTS)
        scales[: len(powers)] = [10**power for power in powers]
        return StrongAcidPoints(in_vessel, in_burette, first_volume, self._x[0], scales)

    def _basis(self) -> Array:
        """Return what each k multiplies, (points, terms). The emf of Typ 5 is no such sum, and has no terms."""
        problem_type = self.sizes.problem_type
        x = self._x[0]
        if problem_type == STRONG_ACID_TYPE:
            terms = []
        elif problem_type == POWERS_TYPE:
            terms = [x**power for power in self.exponents[:, :1].ravel()]
        elif problem_type == HEAT_CAPACITY_TYPE:
            terms = self._log_k_terms(x)
        else:
            terms = [np.ones(len(x)), x]
        return np.array(terms).reshape(len(terms), len(x)).T.copy()

    @staticmethod
    def _log_k_terms(celsius: Array) -> list[Array]:
        """Return the derivatives of log K by its value at 25 °C, the enthalpy in kJ/mol and the heat capacity."""
        kelvin = celsius + ZERO_CELSIUS
        ratio = REFERENCE_KELVIN / kelvin
        by_enthalpy = 1000 * (1 / REFERENCE_KELVIN - 1 / kelvin) / (LN10 * GAS_CONSTANT)
        by_heat_capacity = (ratio - 1 - np.log(ratio)) / (LN10 * GAS_CONSTANT)
        return [np.ones(len(kelvin)), by_enthalpy, by_heat_capacity]

    def r_factor(self, calculated: Array, rows: Array) -> float:
        """Return the length of the errors over that of the data."""
        observed = self._y[rows]
        precision = self._precision[rows]
        return float(np.linalg.norm((calculated - observed) * precision) / np.linalg.norm(observed * precision))

    def _heading(self) -> list[str]:
        error_kind = self.sizes.error_kind
        meaning = "(Ycalc - Y) / Y" if error_kind in RELATIVE_ERROR_KINDS else "Ycalc - Y"
        if error_kind in WEIGHTED_ERROR_KINDS:
            meaning += ";   U = Sum((Error/X2)^2)   (weighted)"
        titles = f"{'X':<11}"
        if len(self._x) > 1:
            titles = "".join(f"X{number:<10}" for number in range(1, len(self._x) + 1)) + " "
        return ["", f" Error = {meaning}", f"     {titles}Y        Y-calc      Error"]

    def table(self, group: int, results: GroupResults) -> PrintedTable:
        rows = self.rows[group]
        comparison = results.comparisons[0]
        columns = [x[rows] for x in self._x]
        columns += [self._y[rows], comparison.calculated, comparison.errors / self._precision[rows]]
        return PrintedTable(self._heading(), f"E12.3 {len(columns) - 1}E11.3", columns, {})
