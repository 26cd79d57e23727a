"""What the models of the original programs share: the two equilibrium solvers, and the check of one by the other."""

import math
from abc import abstractmethod
from collections.abc import Iterator

from kinetics_cli.core.results import Message
from kinetics_cli.fitting.diagnostics import MAX_GAIN_AT_MINIMUM
from kinetics_cli.programs.letagrop.layout import StreamModel
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver, NestedSearchSettings
from kinetics_cli.programs.letagrop.reader.instructions import SetTolerances
from kinetics_cli.programs.letagrop.state import StreamState


class OriginalModel(StreamModel):
    """A model whose shots use the nested search, which lasts as long as the data do."""

    def __init__(self, state: StreamState) -> None:
        super().__init__(state)
        self._search_settings = NestedSearchSettings()  # they outlast the data
        self._search: BalanceSolver | None = None

    @abstractmethod
    def new_search(self, settings: NestedSearchSettings) -> BalanceSolver:
        """Make the nested search for the present data."""

    @property
    def search(self) -> BalanceSolver:
        """The solver of the shots."""
        if self._search is None:
            self._search = self.new_search(self._search_settings)
        return self._search

    def exact_solver(self) -> BalanceSolver:
        """Make the solver of the diagnostics, which starts where the shots have left the concentrations."""
        return self.search.made_exact()

    def load_data(self) -> None:
        self._search = None

    def set_tolerances(self, tolerances: SetTolerances) -> None:
        self._search_settings.update(tolerances.switch_step, tolerances.starts, tolerances.tolerances)

    def forget_solutions(self) -> None:
        if self._search:
            self._search.forget()

    def tolerance_warnings(self, exact_squares: float) -> Iterator[Message]:
        pit = self.state.pit
        if not pit or not math.isfinite(exact_squares):
            return
        degrees_of_freedom = max(1, pit.points - pit.lower_parameters - len(self.state.varied))
        negligible = max(MAX_GAIN_AT_MINIMUM * exact_squares / degrees_of_freedom, pit.rounding)
        if abs(pit.min_squares - exact_squares) > negligible:
            text = f"the shots ended at U = {pit.min_squares:.7g}, but solved exactly it is {exact_squares:.7g}"
            yield Message("loose_tolerance", f"{text}; the tolerances after Rurik 8 may be too loose for these data")
