"""SPEFO: spectra of solutions at equilibrium, by Beer's law (Sillén and Warnqvist, 1969, part 10)."""

from functools import cached_property

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.programs.letagrop.originals.evaluator import KernelFormula, PointEvaluator
from kinetics_cli.programs.letagrop.originals.mixtures import A, B, BalanceSolver, C, SpeciesTable
from kinetics_cli.programs.letagrop.reader.instructions import LoadData, StreamSizes
from kinetics_cli.programs.letagrop.reader.spefo import spefo_components

GIVEN_AS_LOGARITHMS = {1: (), 2: (A,), 3: (), 4: (B,), 5: (A, B)}  # by Typ
MOLAR_PER = {1: B, 2: B, 3: B, 5: C}  # by Typ, if ag 2 says that the data are molar. Typ 4 has no total of B
MISSING_IF_SIGNED = -1e6  # a negative ag 1 allows negative data, and then only such a value is missing
_NO_GROUP_PARAMETERS = np.zeros((1, 0))  # the concentrations depend on none


class SpefoSpectra:
    """The solutions, their spectra and their species."""

    def __init__(self, sizes: StreamSizes, data: LoadData, exponents: Array) -> None:
        """`exponents` (Nk, Nak) are the ak."""
        self.components = spefo_components(sizes)
        self.species = SpeciesTable.from_exponents(exponents, self.components, add_free=True)
        self.species_count = len(self.species.powers)
        self.logarithmic = GIVEN_AS_LOGARITHMS[sizes.problem_type]

        solutions, known_absorptivities = data.groups
        self._known_rows = known_absorptivities.points
        points = np.array(solutions.points)
        self.given = points[:, : self.components]  # (solutions, components): totals, or log10 of free concentrations
        self.observed = points[:, self.components :].T.copy()  # (wavelengths, solutions), as `present` and `weight` are

        signed_wavelengths, molar_flag, self.min_divisor = data.constants  # the last is Elim
        self.nonnegative = signed_wavelengths > 0
        self.present = self.observed >= 0 if self.nonnegative else self.observed > MISSING_IF_SIGNED
        self.measured_groups: list[int] = (np.flatnonzero(self.present.any(axis=1)) + 1).tolist()
        self.has_relative_errors = sizes.error_kind == 2
        weight: Array | float = 1.0  # equations 4 and 5
        if self.has_relative_errors:
            weight = 1 / np.maximum(self.observed, self.min_divisor)
        self.weight = np.where(self.present, weight, 0.0)

        # The component by whose total the data have been divided, if any, and that total (solutions,).
        self.molar_per = MOLAR_PER.get(sizes.problem_type) if molar_flag >= 1 else None
        self.molar_divisor = np.ones(len(points))
        if self.molar_per is not None:
            total = self.given[:, self.molar_per]
            self.molar_divisor = np.where(total > 0, total, 1.0)

    @cached_property
    def known(self) -> dict[int, Array]:
        """The absorptivities (wavelengths,) that are given, by the index of the species (Tabkoll)."""
        by_composition = {tuple(np.round(row[: self.components])): row[self.components :] for row in self._known_rows}
        known = {}
        for index, composition in enumerate(self.species.composition):
            if tuple(composition) in by_composition:
                known[index] = np.array(by_composition[tuple(composition)])
        return known

    def unknown(self, k: Array) -> list[int]:
        """Return the species whose absorptivities are adjusted (Werda). One that is absent has none."""
        constants = [*k.tolist(), *[1.0] * self.species.free_count]
        return [index for index, constant in enumerate(constants) if constant > 0 and index not in self.known]

    def new_evaluator(self, solver: BalanceSolver) -> PointEvaluator:
        """Make what `basis` needs."""
        formula = KernelFormula("speciate_spefo", self.species.packed(self.given, not_sought=self.logarithmic), ())
        return PointEvaluator(formula, solver, [np.arange(len(self.given))], (), concentrations=self.species_count)

    def basis(self, k: Array, evaluator: PointEvaluator) -> Array:
        """Return what each absorptivity multiplies, as (trials, directions, solutions, species), in complex numbers.

        `k` is (trials, directions, Nk).
        """
        evaluator.evaluate(k, _NO_GROUP_PARAMETERS)
        basis: Array = evaluator.concentrations / self.molar_divisor[:, None]
        return basis

    def conditions(self) -> dict[str, Array]:
        """Return what was set in each solution, by name."""
        conditions = {}
        for component, letter in enumerate("ABC"[: self.components]):
            name = f"log_{letter.lower()}" if component in self.logarithmic else letter
            conditions[name] = self.given[:, component]
        return conditions
