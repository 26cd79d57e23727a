"""U in SPEFO (part 10). A group is a wavelength, and its ks are the absorptivities of the species."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.kernels.calling import PackedRecord, pack_record
from kinetics_cli.kernels.letagrop_arguments import LinearResiduals
from kinetics_cli.programs.letagrop.events import SpectraPoints
from kinetics_cli.programs.letagrop.layout import (
    FittedPoints,
    GroupSlot,
    PointsReport,
    VariedInGroups,
    VariedParameters,
)
from kinetics_cli.programs.letagrop.originals.evaluator import PointEvaluator
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver, NestedSearchSettings
from kinetics_cli.programs.letagrop.originals.model import OriginalModel
from kinetics_cli.programs.letagrop.originals.predictions import AbsorbancePredictions
from kinetics_cli.programs.letagrop.originals.spefo import SpefoSpectra
from kinetics_cli.programs.letagrop.reader.spefo import spefo_components
from kinetics_cli.programs.letagrop.state import StreamState
from kinetics_cli.published.pit_mapping.pit import LinearObjective


class SpefoModel(OriginalModel):
    """Beer's law over the concentrations, which are solved once for each trial of the k and serve all wavelengths."""

    def __init__(self, state: StreamState) -> None:
        super().__init__(state)
        self._spectra: SpefoSpectra | None = None
        self._evaluator: PointEvaluator | None = None  # of the shots
        self._trial_residuals: PackedRecord | None = None  # `LinearResiduals`, with a set for each wavelength

    @property
    def spectra(self) -> SpefoSpectra:
        """The data and the species under the present Typ and val."""
        if self._spectra is None:
            state = self.state
            self._spectra = SpefoSpectra(state.sizes, state.data, state.exponents[: state.active_count])
        return self._spectra

    @property
    def _constants(self) -> Array:
        """The k that are in the model, as they stand."""
        return self.state.common.values[: self.state.active_count]

    def _fill_absorptivities(self) -> None:
        """Give every species an absorptivity at each wavelength, and put in those that are known."""
        state = self.state
        spectra = self.spectra
        state.shows_group_parameters = True
        counts = {len(parameters.values) for parameters in state.group_parameters.values()}
        if counts != {spectra.species_count}:
            state.resize_groups(len(state.treated), spectra.species_count, protected=spectra.nonnegative)
        for index, absorptivities in spectra.known.items():
            for parameters, value in zip(state.group_parameters.values(), absorptivities, strict=True):
                parameters.values[index] = value

    def begin_trial(self, common: Array) -> bool:
        """Solve the equilibria for `group_objective`, and choose the ks to vary. Say whether there is a solution."""
        state = self.state
        self._fill_absorptivities()
        constants = common[: state.active_count]
        spectra = self.spectra
        basis = self._basis_as_published(constants)
        if not np.isfinite(basis).all():
            return False
        self._trial_residuals = pack_record(LinearResiduals(basis, spectra.observed, spectra.weight))
        state.varied_in_groups = dict.fromkeys(spectra.measured_groups, spectra.unknown(constants))
        return True

    def _calculated_and_errors(self, basis: Array) -> tuple[Array, Array]:
        """Return both as (wavelengths, solutions), with the absorptivities as they stand."""
        self._fill_absorptivities()
        spectra = self.spectra
        absorptivities = np.array([parameters.values for parameters in self.state.group_parameters.values()])
        calculated = np.where(spectra.present, absorptivities @ basis.T, spectra.observed)
        return calculated, (calculated - spectra.observed) * spectra.weight

    def _basis_as_published(self, constants: Array) -> Array:
        """Return (solutions, species), with the equilibria solved by the nested search."""
        if self._evaluator is None:
            self._evaluator = self.spectra.new_evaluator(self.search)
        basis: Array = self.spectra.basis(constants[None, None], self._evaluator)[0, 0].real.copy()
        return basis

    def _present_basis(self) -> Array:
        return self._basis_as_published(self._constants)

    def new_search(self, settings: NestedSearchSettings) -> BalanceSolver:
        is_first = np.arange(len(self.spectra.given)) == 0
        return BalanceSolver.nested_search(settings, is_first, self.spectra.components)

    def load_data(self) -> None:
        super().load_data()
        state = self.state
        wavelengths = state.sizes.point_values - spefo_components(state.sizes)
        state.treated = list(range(1, wavelengths + 1))
        state.group_parameters = {}

    def size_group_parameters(self) -> None:
        """Leave that to the next evaluation, and until then hide the absorptivities, which may be of other species."""
        self.state.shows_group_parameters = False

    def rebuild(self) -> None:
        self._spectra = None
        self._evaluator = None

    def point_count(self, group: int) -> int:
        no_complexes = np.zeros((0, 4))  # the data may come before the parameters
        return int(SpefoSpectra(self.state.sizes, self.state.data, no_complexes).present[group - 1].sum())

    def weighted_observations(self, groups: Sequence[int]) -> Array:
        spectra = self.spectra
        wavelengths = [group - 1 for group in groups]
        observations: Array = (spectra.observed * spectra.weight)[wavelengths][spectra.present[wavelengths]]
        return observations

    def group_objective(self, group: int, common: Array) -> LinearObjective:
        """Return the part of U at one wavelength. The k are those of `begin_trial`."""
        assert self._trial_residuals
        return LinearObjective(self._trial_residuals, group - 1)

    def report_points(self, with_tables: bool) -> PointsReport:
        spectra = self.spectra
        calculated, errors = self._calculated_and_errors(self._present_basis())
        tables = []
        if with_tables:
            tables.append(SpectraPoints(spectra.logarithmic, spectra.given, spectra.observed, calculated, errors))
        return PointsReport(float(np.sum(errors * errors)), tables)

    def exact_squares(self) -> float:
        basis = self.spectra.basis(self._constants[None, None], self.spectra.new_evaluator(self.exact_solver()))[
            0, 0
        ].real
        _, errors = self._calculated_and_errors(basis)
        return float(np.sum(errors * errors))

    def varied_in_groups(self) -> VariedInGroups:
        self._fill_absorptivities()
        unknown = self.spectra.unknown(self._constants)
        slots = []
        for group in self.state.group_parameters:
            slots += [GroupSlot(group, index) for index in unknown]
        return VariedInGroups(linear=slots)

    def formulate(self, varied: VariedParameters) -> tuple[Model, tuple[DataBlock, ...]]:
        spectra = self.spectra
        predictions = AbsorbancePredictions(spectra, self.exact_solver(), varied, self._constants)
        block = DataBlock(
            np.where(spectra.present, spectra.observed, 0.0)[None],
            spectra.weight[None],
            len(predictions.unknown),
            nonnegative=spectra.nonnegative and bool(predictions.unknown),
            spectral=True,
        )
        return predictions, (block,)

    def point_name(self, index: int) -> str:
        wavelength, solution = divmod(index, len(self.spectra.given))
        return f"wavelength {wavelength + 1} of solution {solution + 1}"

    def fitted_points(self) -> FittedPoints:
        spectra = self.spectra
        present = spectra.present
        calculated, errors = self._calculated_and_errors(self._present_basis())
        wavelength, solution = np.nonzero(present)
        conditions = {name: values[solution] for name, values in spectra.conditions().items()}
        squares = float(np.sum(errors * errors))
        return FittedPoints(
            conditions, spectra.observed[present], calculated[present], wavelength + 1, squares, errors[present]
        )

    def complexes(self) -> dict[int, tuple[float, ...]]:
        exponents = self.state.exponents[: self.state.active_count]
        return {index: tuple(row[1:]) for index, row in enumerate(exponents)}

    def why_not_finite(self) -> str:
        if not np.isfinite(self.spectra.weight).all():
            return ": val 2 divides by a value of zero; give a positive Elim (ag 3)"
        failed = np.flatnonzero(~np.isfinite(self._present_basis()).all(axis=1))
        if not len(failed):
            return ""
        return f": no equilibrium has the totals of solution {failed[0] + 1}"
