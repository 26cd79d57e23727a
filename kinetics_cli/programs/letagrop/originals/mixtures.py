"""The complexes of components A, B, C and L, and the two solvers of their mass balances.

The solvers are the published one, in `kernels/source/nested_search.c`, and an exact one, in `complex_step_newton.c`.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.calling import PackedRecord, pack_record
from kinetics_cli.kernels.letagrop_arguments import MAX_COMPONENTS, KnownSolutions, SpeciesSystem

A, B, C, L = range(MAX_COMPONENTS)  # the indices of the components


class SpeciesTable(NamedTuple):
    """The complexes, and after them the free components if the stream does not list these itself."""

    powers: Array  # (species,): of ten, which go with the k
    composition: Array  # (species, components)
    free_count: int  # of the free components at the end

    @classmethod
    def from_exponents(cls, exponents: Array, components: int, add_free: bool) -> "SpeciesTable":
        """Make the table from the ak of the complexes, (complexes, Nak)."""
        free_count = components if add_free else 0
        composition = np.vstack([exponents[:, 1 : 1 + components], np.eye(components)[:free_count]])
        powers = np.append(exponents[:, 0], np.zeros(free_count))
        return cls(powers, composition, free_count)

    def packed(self, given: Array, not_sought: Collection[int], first_complex: int = 0) -> PackedRecord:
        """Return the `SpeciesSystem` of these species, which describes the arguments."""
        species, components = self.composition.shape
        assert B < components <= MAX_COMPONENTS  # the kernels trust this
        system = SpeciesSystem(
            composition=self.composition.copy(),
            powers=self.powers,
            first_complex=first_complex,
            complexes=species - self.free_count,
            is_sought=np.array([component not in not_sought for component in range(components)]),
            given=given.copy(),
            constants=np.zeros((species, 2)),
            offsets=np.zeros(species),
            amounts=np.zeros(species),
            species_logs=np.zeros((MAX_COMPONENTS + 1, species)),
        )
        return pack_record(system)


class NestedSearchSettings:
    """The values of Rurik 8. The arrays are in its own order, and the defaults serve a stream that leaves it out."""

    def __init__(self) -> None:
        self.switch_step = np.array([0.4])  # stegbyt: the step at which halving gives way to chords
        self.starts = np.full(MAX_COMPONENTS, -6.0)  # natural logarithms; each point's first solution is left here
        self.tolerances = np.full(MAX_COMPONENTS, 1e-12)  # relative to the total; but absolute for A

    def update(self, switch_step: float, starts: Sequence[float], tolerances: Sequence[float]) -> None:
        """Take the values that an instruction gives, and keep the others."""
        if switch_step > 0:
            self.switch_step[0] = switch_step
        for kept, given in ((self.starts, starts), (self.tolerances, tolerances)):
            kept[: len(given)] = given[:MAX_COMPONENTS]


class BalanceSolver(NamedTuple):
    """A way to find the free concentrations in one set of data, and the solutions that it starts from."""

    known: KnownSolutions
    is_exact: bool

    @classmethod
    def nested_search(
        cls, settings: NestedSearchSettings, opens_group: Array, components: int, first_log_a: float = 0.0
    ) -> "BalanceSolver":
        """Make the solver of part 8, which keeps its solutions. `opens_group` (points,) marks each group's first."""
        logs = np.zeros((len(opens_group), components))
        logs[:, A] = first_log_a
        is_solved = np.zeros(len(opens_group), bool)
        known = KnownSolutions(logs, is_solved, opens_group, settings.switch_step, settings.starts, settings.tolerances)
        return cls(known, is_exact=False)

    def made_exact(self) -> "BalanceSolver":
        """Return the exact solver, which always starts from the solutions as they stand now."""
        return BalanceSolver(self.known._replace(logs=self.known.logs.copy()), is_exact=True)

    def forget(self) -> None:
        """Make each point start from the one before it again, as it did at first."""
        self.known.is_solved[:] = False
