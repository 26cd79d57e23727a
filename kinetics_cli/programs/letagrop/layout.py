"""The parts in which the layouts of a stream differ, behind the interfaces that the interpreter uses.

A layout is a `StreamModel`, which says what U is; a `ShotDriver`, which applies pit mapping to it; a
`SpeciesSelector`; and a few `LayoutRules`. The interpreter decides what an instruction does, and calls on them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.core.results import Message
from kinetics_cli.programs.letagrop.events import PageEvent
from kinetics_cli.programs.letagrop.reader.instructions import SelectSpecies, SetTolerances
from kinetics_cli.programs.letagrop.state import StreamState
from kinetics_cli.published.pit_mapping.events import ShotCaption, ShotEvent
from kinetics_cli.published.pit_mapping.pit import LinearObjective, ParameterSet, Pit, PitObjective, ShotWorkspaces

DATA_ROUNDING = 1e-9  # of the data: deviations below it are not told from the error of the arithmetic
MIN_ROUNDING_OF_SQUARES = 1e-300  # so that it can be divided by even if all the data are zero


class GroupSlot(NamedTuple):
    """One ks of one group."""

    group: int
    position: int  # its index among the group's parameters


class VariedInGroups(NamedTuple):
    """The ks that are varied, in the order that a least-squares problem has them."""

    nonlinear: Sequence[GroupSlot] = ()
    linear: Sequence[GroupSlot] = ()  # these are projected out


class VariedParameters(NamedTuple):
    """The parameters of a least-squares problem. Its P nonlinear ones are the k, and then the nonlinear ks."""

    common: list[int]  # the indices of the k
    in_groups: VariedInGroups
    values: Array  # (1, P): as they stand
    scale: Array  # (1, P)


class PointsReport(NamedTuple):
    """What Rurik 1 and 2 print."""

    squares: float
    tables: Sequence[PageEvent]  # only for Rurik 2
    r_factor: float | None = None


class FittedPoints(NamedTuple):
    """The fit as it stands. Every array is (points,)."""

    conditions: dict[str, Array]
    observed: Array
    calculated: Array
    group: Array
    squares: float  # U
    errors: Array | None = None  # whose squares U sums, where they may not be the plain residuals


class StreamModel(ABC):
    """U for one layout, from the data and the parameters in `state`.

    The shots see U as the stream's own tolerances give it. The diagnostics see it solved exactly.
    """

    def __init__(self, state: StreamState) -> None:
        self.state = state

    # To keep up with the instructions

    @abstractmethod
    def load_data(self) -> None:
        """Take up `state.data`, which is new."""

    @abstractmethod
    def size_group_parameters(self) -> None:
        """Fit the ks to the data and to the counts that the stream has declared."""

    @abstractmethod
    def set_tolerances(self, tolerances: SetTolerances) -> None:
        """Pass the settings to the equilibrium solver."""

    def limit_iterations(self, max_iterations: int) -> None:
        """Limit the equilibrium solver, if it takes a limit."""
        return

    def change_type(self, formula: Place | None) -> None:
        """Take up a new Typ, if there is more to it than `state.sizes` says."""
        return

    @abstractmethod
    def rebuild(self) -> None:
        """Drop whatever was made from the Typ, the val, the data or the species, since one of them is changing."""

    def forget_solutions(self) -> None:
        """Solve the next equilibria as if none had been solved before, if that makes a difference."""
        return

    # For the shots

    @abstractmethod
    def point_count(self, group: int) -> int:
        """Count the measured points of a group."""

    @abstractmethod
    def weighted_observations(self, groups: Sequence[int]) -> Array:
        """Return the observations (points,), in the units of the errors or near them."""

    @abstractmethod
    def group_objective(self, group: int, common: Array) -> PitObjective | LinearObjective:
        """Return the part of U that one group gives at these values of the k, as a function of its ks."""

    @abstractmethod
    def report_points(self, with_tables: bool) -> PointsReport:
        """Evaluate U at the parameters as they stand, for the page."""

    # For the diagnostics and the result

    @abstractmethod
    def exact_squares(self) -> float:
        """Return U at the parameters as they stand, to full accuracy."""

    @abstractmethod
    def varied_in_groups(self) -> VariedInGroups:
        """Say which ks a least-squares problem has."""

    @abstractmethod
    def formulate(self, varied: VariedParameters) -> tuple[Model, tuple[DataBlock, ...]]:
        """Return the exact predictions as a function of these parameters, and the data to fit them to."""

    @abstractmethod
    def point_name(self, index: int) -> str:
        """Name one of the values that `formulate` gives, for a message."""

    @abstractmethod
    def fitted_points(self) -> FittedPoints:
        """Return the observed and calculated values at the parameters as they stand."""

    @abstractmethod
    def complexes(self) -> dict[int, tuple[float, ...]]:
        """Return the composition of each complex, by the index of its k."""

    @abstractmethod
    def tolerance_warnings(self, exact_squares: float) -> Iterator[Message]:
        """Warn if the stream's tolerances may have misled the shots, given the exact U where they ended."""

    @abstractmethod
    def why_not_finite(self) -> str:
        """Return a likely cause of a U that is not finite, to follow the bare fact; or "" if none is known."""


class _SizeOfData(NamedTuple):
    """Two fields of a `Pit`."""

    points: int
    rounding: float


class ShotDriver(ABC):
    """How a layout applies pit mapping to its model: what each level starts from, keeps and prints."""

    def __init__(self, model: StreamModel) -> None:
        self.model = model
        self.state = model.state
        self._lower_workspaces = ShotWorkspaces()
        self._sizes_of_data: dict[tuple[int, ...], _SizeOfData] = {}  # by the groups, while the problem stays the same

    @property
    @abstractmethod
    def two_levels(self) -> bool:
        """True if the ks are adjusted at every trial of the k."""

    @abstractmethod
    def shoot(self, varied: Sequence[int]) -> float:
        """Make one shot in these k, and return the lowest U met."""

    @abstractmethod
    def evaluate_in_place(self) -> float:
        """Evaluate U at the k as they stand, as a trial would. It becomes the U to beat."""

    @abstractmethod
    def before_printing(self) -> None:
        """Adjust the ks, where the layout does so before U is printed."""

    def after_printing(self, squares: float) -> None:
        """Take note of the U that has been printed, where the layout does."""
        return

    @abstractmethod
    def heard_captions(self, in_group: bool) -> frozenset[ShotCaption]:
        """Return the events of the upper or the lower level that the page now needs."""

    @abstractmethod
    def on_event(self, event: ShotEvent) -> None:
        """Record one of those events for the page."""

    def forget_minimum(self) -> None:
        """Forget the lowest U met so far, since it is no longer that of the problem."""
        self.state.pit = None
        self._sizes_of_data = {}
        self.model.forget_solutions()

    def upper_pit(self, objective: PitObjective) -> Pit:
        """Set up the level of the k."""
        points, rounding = self._size_of_data(tuple(self.state.treated))
        return Pit(
            self.state.common,
            objective,
            points,
            lower_parameters=0,
            rounding=rounding,
            settings=self.state.settings,
            on_event=self.on_event,
            heard=self.heard_captions(in_group=False),
        )

    def group_pit(self, group: int, parameters: ParameterSet, common: Array) -> Pit:
        """Set up the level of one group's ks, at these values of the k."""
        points, rounding = self._size_of_data((group,))
        return Pit(
            parameters,
            self.model.group_objective(group, common),
            points,
            lower_parameters=0,
            rounding=rounding,
            settings=self.state.settings,
            on_event=self.on_event,
            heard=self.heard_captions(in_group=True),
            group=group,
            workspaces=self._lower_workspaces,
        )

    def _size_of_data(self, groups: tuple[int, ...]) -> _SizeOfData:
        if groups not in self._sizes_of_data:
            observations = self.model.weighted_observations(groups)
            rounding = DATA_ROUNDING**2 * float(observations @ observations) + MIN_ROUNDING_OF_SQUARES
            self._sizes_of_data[groups] = _SizeOfData(len(observations), rounding)
        return self._sizes_of_data[groups]


class SpeciesSelector(Protocol):
    """A stepwise choice among species."""

    def select(self, request: SelectSpecies) -> None:
        """Try the candidates, and leave the best model in the state."""

    def selected(self) -> Sequence[int] | None:
        """Return the indices of the k in the chosen model; None if no choice stands."""


class LayoutRules(NamedTuple):
    """Where the layouts give one instruction different side effects."""

    forgets_minimum_at: frozenset[int]  # these Rurik numbers, besides all that change the problem
    printing_cancels_steps: bool  # after Rurik 1 or 2, a shot varies no k until the steps are given again
    keeps_parameters_past_nk: bool  # a k keeps its value when Rurik 7 lowers Nk below its number
    rurik_1_is_a_trial: bool = False  # it adjusts the ks, and prints only what a shot would


class StreamLayout(NamedTuple):
    """The parts of one layout, all acting on one state."""

    model: StreamModel
    shots: ShotDriver
    selector: SpeciesSelector
    rules: LayoutRules
