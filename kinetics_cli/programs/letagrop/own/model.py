"""U in our own layouts: a formula for the last ap of each point, with any equilibria solved by Newton's method."""

from collections.abc import Iterator, Sequence

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.core.results import Message
from kinetics_cli.kernels.thresholds import NOISE_IN_TOLERANCES
from kinetics_cli.models.equilibria.newton import BalanceOptions
from kinetics_cli.programs.letagrop.events import FormulaPoints
from kinetics_cli.programs.letagrop.layout import (
    FittedPoints,
    PointsReport,
    StreamModel,
    VariedInGroups,
    VariedParameters,
)
from kinetics_cli.programs.letagrop.own.groups import GroupEvaluator, WeightedGroup
from kinetics_cli.programs.letagrop.own.predictions import GroupCompiler, split_group_parameters
from kinetics_cli.programs.letagrop.own.problem_types import define_type
from kinetics_cli.programs.letagrop.reader.instructions import SetTolerances
from kinetics_cli.programs.letagrop.reader.own_layouts import ABSORBANCE_TYPE, RELATIVE_ERRORS, own_components
from kinetics_cli.programs.letagrop.state import StreamState
from kinetics_cli.published.pit_mapping.pit import PitObjective

ALWAYS_LOOSE_TOLERANCE = 1e-3  # of the equilibria: it is too wide for any data


class OwnModel(StreamModel):
    """The model of any of our five types of problem."""

    def __init__(self, state: StreamState) -> None:
        super().__init__(state)
        self._effort = BalanceOptions()  # of the equilibrium solver in the shots
        self._formula: Place | None = None
        self._points: dict[int, Array] = {}  # (Nap, points), by group
        self._evaluator: GroupEvaluator | None = None

    @property
    def evaluator(self) -> GroupEvaluator:
        """The groups as the shots see them."""
        if self._evaluator is None:
            self._evaluator = self._new_evaluator(self._effort)
        return self._evaluator

    def _new_evaluator(self, effort: BalanceOptions) -> GroupEvaluator:
        state = self.state
        groups = {}
        for number in state.treated:
            points = self._points[number]
            weight = np.ones(points.shape[1])
            if state.sizes.error_kind == RELATIVE_ERRORS:
                weight = 1 / np.abs(points[-1])
            groups[number] = WeightedGroup(
                state.data.constants, state.data.groups[number - 1].constants, points, weight
            )
        return GroupEvaluator(define_type(state.sizes, state.exponents, self._formula), groups, effort)

    def _calculated(self, evaluator: GroupEvaluator, group: int) -> Array:
        return evaluator.calculated(group, self.state.common.values, self.state.group_parameters[group].values)

    def _squares(self, evaluator: GroupEvaluator) -> float:
        common = self.state.common.values
        in_groups = self.state.group_parameters
        return sum(evaluator.squares(group, common, in_groups[group].values) for group in evaluator.groups)

    def load_data(self) -> None:
        groups = enumerate(self.state.data.groups, 1)
        self._points = {number: np.array(group.points).T.copy() for number, group in groups}

    def size_group_parameters(self) -> None:
        sizes = self.state.sizes
        are_absorptivities = sizes.problem_type == ABSORBANCE_TYPE
        self.state.resize_groups(len(self._points), sizes.group_parameters, protected=are_absorptivities)

    def set_tolerances(self, tolerances: SetTolerances) -> None:
        loosest = max(tolerances.tolerances, default=self._effort.tolerance)
        self._effort = BalanceOptions(loosest, self._effort.max_steps)
        self.rebuild()

    def limit_iterations(self, max_iterations: int) -> None:
        self._effort = BalanceOptions(self._effort.tolerance, max_iterations)
        self.rebuild()

    def change_type(self, formula: Place | None) -> None:
        self._formula = formula
        self.size_group_parameters()  # since the Typ says whether they are protected

    def rebuild(self) -> None:
        self._evaluator = None

    def point_count(self, group: int) -> int:
        return int(self._points[group].shape[1])

    def weighted_observations(self, groups: Sequence[int]) -> Array:
        chosen = [self.evaluator.groups[number] for number in groups]
        return np.concatenate([group.observed * group.weight for group in chosen])

    def group_objective(self, group: int, common: Array) -> PitObjective:
        return lambda group_values: (self.evaluator.squares(group, common, group_values), None)

    def report_points(self, with_tables: bool) -> PointsReport:
        tables = []
        if with_tables:
            for number, group in self.evaluator.groups.items():
                parameters = self.state.group_parameters[number].values.copy()
                calculated = self._calculated(self.evaluator, number)
                tables.append(
                    FormulaPoints(number, group.constants, parameters, group.points, calculated, group.weight)
                )
        return PointsReport(self._squares(self.evaluator), tables)

    def exact_squares(self) -> float:
        return self._squares(self._new_evaluator(BalanceOptions()))

    def varied_in_groups(self) -> VariedInGroups:
        return split_group_parameters(self.evaluator, self.state)

    def formulate(self, varied: VariedParameters) -> tuple[Model, tuple[DataBlock, ...]]:
        return GroupCompiler(self.evaluator, self.state, varied).compile()

    def point_name(self, index: int) -> str:
        for group in self.state.treated:
            if index < self.point_count(group):
                break
            index -= self.point_count(group)
        return f"number {index + 1} of group {group}"

    def fitted_points(self) -> FittedPoints:
        exact = self._new_evaluator(BalanceOptions())
        groups = exact.groups
        columns = np.hstack([group.points for group in groups.values()])
        conditions = {f"ap{number}": column for number, column in enumerate(columns[:-1], 1)}
        calculated = np.concatenate([self._calculated(exact, number) for number in groups])
        group_of_point = np.repeat(list(groups), [group.size for group in groups.values()])
        return FittedPoints(conditions, columns[-1], calculated, group_of_point, self._squares(exact))

    def complexes(self) -> dict[int, tuple[float, ...]]:
        if not own_components(self.state.sizes):
            return {}
        return {index: tuple(row[1:]) for index, row in enumerate(self.state.exponents)}

    def tolerance_warnings(self, exact_squares: float) -> Iterator[Message]:
        tolerance = self._effort.tolerance
        if tolerance is None or not own_components(self.state.sizes):
            return
        noise = 0.0
        if exact_squares:
            noise = abs(self._squares(self.evaluator) / exact_squares - 1)
        if tolerance >= ALWAYS_LOOSE_TOLERANCE or noise > NOISE_IN_TOLERANCES * self.state.settings.tolerance:
            text = f"the tolerance of {tolerance:g} after Rurik 8 is loose"
            yield Message("loose_tolerance", f"{text}: it moves U by {noise:.1e} of itself, and makes false pits")

    def why_not_finite(self) -> str:
        if self._effort.max_steps is None:
            return ""
        return "; the limit after Rurik 10 may be too low"
