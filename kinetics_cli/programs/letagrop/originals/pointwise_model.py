"""U in NYTIT, DISTR and MODFNK: the sum of the squares of one error at each point."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.programs.letagrop.events import OriginalPoints
from kinetics_cli.programs.letagrop.layout import (
    FittedPoints,
    GroupSlot,
    PointsReport,
    VariedInGroups,
    VariedParameters,
)
from kinetics_cli.programs.letagrop.originals.equations import PointEquations, PointErrors, sum_of_squared
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver
from kinetics_cli.programs.letagrop.originals.model import OriginalModel
from kinetics_cli.programs.letagrop.originals.predictions import ErrorPredictions
from kinetics_cli.programs.letagrop.originals.solvers import NestedSearch, NestedSearchSettings
from kinetics_cli.programs.letagrop.state import StreamState
from kinetics_cli.published.pit_mapping.pit import PitObjective

NEUTRAL_LOG_A = -16.0  # where NYTIT's Typ 2 takes A to be before it has found it


class PointwiseModel(OriginalModel):
    """The model of the program whose formulas are `equations_class`."""

    def __init__(self, state: StreamState, equations_class: type[PointEquations]) -> None:
        super().__init__(state)
        self._equations_class = equations_class
        self._equations: PointEquations | None = None

    @property
    def equations(self) -> PointEquations:
        """The formulas for the present Typ, val, data and species."""
        if self._equations is None:
            state = self.state
            self._equations = self._equations_class(state.sizes, state.data, state.exponents[: state.active_count])
        return self._equations

    def _rows(self, groups: Sequence[int]) -> Array:
        """Return the indices of the points of these groups, within all the data."""
        return np.concatenate([self.equations.rows[group] for group in groups])

    def _group_of_each_point(self) -> Array:
        treated = self.state.treated
        return np.repeat(treated, [len(self.equations.rows[group]) for group in treated])

    def _used(self, common: Array) -> Array:
        """Return those of the k (..., all that were ever given) that the formulas take."""
        if self._equations_class.uses_parameters_past_nk:
            return common
        return common[..., : self.state.active_count]

    def _ks_at_each_point(self) -> Array:
        """Return the ks as they stand, (points, Nks)."""
        tiles = []
        for group in self.state.treated:
            tiles.append(np.tile(self.state.group_parameters[group].values, (len(self.equations.rows[group]), 1)))
        return np.vstack(tiles)

    def _compare(self, common: Array, solver: BalanceSolver) -> PointErrors:
        return self.equations.compare(
            self._used(common), self._ks_at_each_point(), self._rows(self.state.treated), solver
        )

    def squares(self, common: Array) -> float:
        """Return U at these values of the k, with the ks as they stand."""
        return sum_of_squared(self._compare(common, self.search).errors)

    def new_search(self, settings: NestedSearchSettings) -> NestedSearch:
        opens_group = np.concatenate([rows == rows[0] for rows in self.equations.rows.values()])
        first_log_a = NEUTRAL_LOG_A if self.state.sizes.problem_type == 2 else 0.0
        return NestedSearch(settings, opens_group, max(1, self.equations.components), first_log_a)

    def size_group_parameters(self) -> None:
        state = self.state
        count = state.sizes.group_parameters
        state.resize_groups(max(0, state.sizes.groups), count, protected=False)
        for group, indices in state.varied_in_groups.items():
            state.varied_in_groups[group] = [index for index in indices if index < count]

    def rebuild(self) -> None:
        self._equations = None

    def point_count(self, group: int) -> int:
        return self._equations_class.count_points(self.state.sizes, self.state.data.groups[group - 1])

    def weighted_observations(self, groups: Sequence[int]) -> Array:
        observations: Array = self.equations.weighted_observations[self._rows(groups)]
        return observations

    def group_objective(self, group: int, common: Array) -> PitObjective:
        equations = self.equations
        k = self._used(common)
        rows = equations.rows[group]
        search = self.search
        return lambda ks: (sum_of_squared(equations.compare(k, ks[None], rows, search).errors), None)

    def report_points(self, with_tables: bool) -> PointsReport:
        state = self.state
        k = self._used(state.common.values)
        squares = 0.0
        tables = []
        for group in state.treated:
            ks = state.group_parameters[group].values.copy()
            table, comparison = self.equations.table(k, ks[None], group, self.search)
            squares += sum_of_squared(comparison.errors)
            if with_tables:
                tables.append(OriginalPoints(group, state.data.groups[group - 1].constants, ks, table))
        r_factor = self.equations.r_factor(k, self._ks_at_each_point(), self._rows(state.treated))
        return PointsReport(squares, tables, r_factor)

    def exact_squares(self) -> float:
        errors = self._compare(self.state.common.values[None, None], self.exact_solver()).errors
        return float(np.sum(errors * errors))

    def varied_in_groups(self) -> VariedInGroups:
        slots = []
        for group in self.state.treated:
            slots += [GroupSlot(group, index) for index in self.state.varied_in_groups.get(group, ())]
        return VariedInGroups(nonlinear=slots)

    def formulate(self, varied: VariedParameters) -> tuple[Model, tuple[DataBlock, ...]]:
        equations = self.equations
        rows = self._rows(self.state.treated)
        groups = self._group_of_each_point()
        solver = self.exact_solver()

        def compare(k: Array, ks: Array) -> PointErrors:
            return equations.compare(self._used(k), ks, rows, solver)

        predictions = ErrorPredictions(compare, varied, self.state.common.values, self._ks_at_each_point(), groups)
        block = DataBlock(predictions.observed, position=np.arange(len(groups))[None], series=groups)
        return predictions, (block,)

    def point_name(self, index: int) -> str:
        row = self._rows(self.state.treated)[index]
        group = self._group_of_each_point()[index]
        return f"number {row - self.equations.rows[group][0] + 1} of group {group}"

    def fitted_points(self) -> FittedPoints:
        rows = self._rows(self.state.treated)
        comparison = self._compare(self.state.common.values, self.search)
        conditions = {name: values[rows] for name, values in self.equations.conditions().items()}
        errors = comparison.errors
        groups = self._group_of_each_point()
        return FittedPoints(
            conditions, comparison.observed, comparison.calculated, groups, sum_of_squared(errors), errors
        )

    def complexes(self) -> dict[int, tuple[float, ...]]:
        if not self.equations.components:
            return {}
        indices = range(self.equations.first_complex, self.state.active_count)
        return {index: tuple(self.state.exponents[index, 1:]) for index in indices}

    def why_not_finite(self) -> str:
        errors = self._compare(self.state.common.values, self.search).errors
        failed = np.flatnonzero(~np.isfinite(errors))
        if not len(failed):
            return ""
        return f": point {self.point_name(int(failed[0]))} {self.equations.failure}"
