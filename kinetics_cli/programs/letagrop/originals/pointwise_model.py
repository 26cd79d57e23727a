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
from kinetics_cli.programs.letagrop.originals.equations import PointEquations
from kinetics_cli.programs.letagrop.originals.evaluator import PointErrors, PointEvaluator
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver, NestedSearchSettings
from kinetics_cli.programs.letagrop.originals.model import OriginalModel
from kinetics_cli.programs.letagrop.originals.predictions import ErrorPredictions
from kinetics_cli.programs.letagrop.state import StreamState
from kinetics_cli.published.pit_mapping.pit import PitObjective

NEUTRAL_LOG_A = -16.0  # where NYTIT's Typ 2 takes A to be before it has found it


class PointwiseModel(OriginalModel):
    """The model of the program whose formulas are `equations_class`."""

    def __init__(self, state: StreamState, equations_class: type[PointEquations]) -> None:
        super().__init__(state)
        self._equations_class = equations_class
        self._equations: PointEquations | None = None
        self._evaluators: dict[tuple[int, ...], PointEvaluator] = {}  # of the shots, by their groups

    @property
    def equations(self) -> PointEquations:
        """The formulas for the present Typ, val, data and species."""
        if self._equations is None:
            state = self.state
            self._equations = self._equations_class(state.sizes, state.data, state.exponents, state.active_count)
        return self._equations

    def _rows(self, groups: Sequence[int]) -> Array:
        """Return the indices of the points of these groups, within all the data."""
        return np.concatenate([self.equations.rows[group] for group in groups])

    def _group_of_each_point(self) -> Array:
        treated = self.state.treated
        return np.repeat(treated, [len(self.equations.rows[group]) for group in treated])

    def _ks_by_group(self) -> Array:
        """Return the ks of the treated groups as they stand, (groups, Nks)."""
        return np.array([self.state.group_parameters[group].values for group in self.state.treated])

    def _new_evaluator(self, groups: Sequence[int], solver: BalanceSolver, for_table: bool = False) -> PointEvaluator:
        equations = self.equations
        errors = [equations.error_code, *(equations.tabulated_errors() if for_table else ())]
        return PointEvaluator(equations.formula, solver, [equations.rows[group] for group in groups], errors)

    def _evaluator(self, groups: tuple[int, ...]) -> PointEvaluator:
        if groups not in self._evaluators:
            self._evaluators[groups] = self._new_evaluator(groups, self.search)
        return self._evaluators[groups]

    def squares(self, common: Array) -> float:
        """Return U at these values of the k, with the ks as they stand."""
        return self._evaluator(tuple(self.state.treated)).evaluate(common, self._ks_by_group())

    def _compare_in_place(self) -> PointErrors:
        self.squares(self.state.common.values)
        return self._evaluator(tuple(self.state.treated)).comparison()

    def new_search(self, settings: NestedSearchSettings) -> BalanceSolver:
        opens_group = np.concatenate([rows == rows[0] for rows in self.equations.rows.values()])
        first_log_a = NEUTRAL_LOG_A if self.state.sizes.problem_type == 2 else 0.0
        return BalanceSolver.nested_search(settings, opens_group, max(1, self.equations.components), first_log_a)

    def size_group_parameters(self) -> None:
        state = self.state
        count = state.sizes.group_parameters
        state.resize_groups(max(0, state.sizes.groups), count, protected=False)
        for group, indices in state.varied_in_groups.items():
            state.varied_in_groups[group] = [index for index in indices if index < count]

    def rebuild(self) -> None:
        self._equations = None
        self._evaluators = {}

    def point_count(self, group: int) -> int:
        return self._equations_class.count_points(self.state.sizes, self.state.data.groups[group - 1])

    def weighted_observations(self, groups: Sequence[int]) -> Array:
        observations: Array = self.equations.weighted_observations[self._rows(groups)]
        return observations

    def group_objective(self, group: int, common: Array) -> PitObjective:
        evaluate = self._evaluator((group,)).evaluate
        return lambda ks: (evaluate(common, ks), None)

    def report_points(self, with_tables: bool) -> PointsReport:
        state = self.state
        evaluator = self._new_evaluator(state.treated, self.search, with_tables)
        ks_by_group = self._ks_by_group()
        squares = evaluator.evaluate(state.common.values, ks_by_group)
        tables = []
        if with_tables:
            for group, ks, results in zip(state.treated, ks_by_group, evaluator.by_group(), strict=True):
                table = self.equations.table(group, results)
                tables.append(OriginalPoints(group, state.data.groups[group - 1].constants, ks, table))
        r_factor = self.equations.r_factor(evaluator.comparison().calculated, self._rows(state.treated))
        return PointsReport(squares, tables, r_factor)

    def exact_squares(self) -> float:
        evaluator = self._new_evaluator(self.state.treated, self.exact_solver())
        return evaluator.evaluate(self.state.common.values, self._ks_by_group())

    def varied_in_groups(self) -> VariedInGroups:
        slots = []
        for group in self.state.treated:
            slots += [GroupSlot(group, index) for index in self.state.varied_in_groups.get(group, ())]
        return VariedInGroups(nonlinear=slots)

    def formulate(self, varied: VariedParameters) -> tuple[Model, tuple[DataBlock, ...]]:
        state = self.state
        groups = self._group_of_each_point()
        evaluator = self._new_evaluator(state.treated, self.exact_solver())
        predictions = ErrorPredictions(
            evaluator, varied, state.common.values, self._ks_by_group(), state.treated, groups
        )
        block = DataBlock(predictions.observed, position=np.arange(len(groups))[None], series=groups)
        return predictions, (block,)

    def point_name(self, index: int) -> str:
        row = self._rows(self.state.treated)[index]
        group = self._group_of_each_point()[index]
        return f"number {row - self.equations.rows[group][0] + 1} of group {group}"

    def fitted_points(self) -> FittedPoints:
        rows = self._rows(self.state.treated)
        comparison = self._compare_in_place()
        conditions = {name: values[rows] for name, values in self.equations.conditions().items()}
        errors = comparison.errors
        groups = self._group_of_each_point()
        return FittedPoints(
            conditions, comparison.observed, comparison.calculated, groups, float(errors @ errors), errors
        )

    def complexes(self) -> dict[int, tuple[float, ...]]:
        if not self.equations.components:
            return {}
        indices = range(self.equations.first_complex, self.state.active_count)
        return {index: tuple(self.state.exponents[index, 1:]) for index in indices}

    def why_not_finite(self) -> str:
        errors = self._compare_in_place().errors
        failed = np.flatnonzero(~np.isfinite(errors))
        if not len(failed):
            return ""
        return f": point {self.point_name(int(failed[0]))} {self.equations.failure}"
