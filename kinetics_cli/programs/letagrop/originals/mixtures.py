"""The mass balances of components A, B, C and L and their complexes, and the interface of a solver for them.

Leading axes are free, and the values may be complex, for complex-step differentiation: a formula taken at x + ih, with
h tiny, holds h times its exact derivative in its imaginary part. So compare real parts only.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10

A, B, C, L = range(4)  # the indices of the components
IMAGINARY_STEP = 1e-30  # h, as a share of the parameter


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

    def constants(self, k: Array) -> Array:
        """Return (..., 1, species) from the k (..., complexes). A complex whose k is negative is absent."""
        of_complexes = np.where(k.real < 0, 0.0, k)
        of_free = np.ones((*k.shape[:-1], self.free_count))
        return np.concatenate([of_complexes, of_free], axis=-1)[..., None, :]


class MassBalances(NamedTuple):
    """The equilibria at some points. A concentration is its constant times exp(offset + composition . logs)."""

    composition: Array  # (species, components)
    constants: Array  # (..., 1, species)
    offsets: Array  # (points, species), or (species,)
    totals: Array  # (..., points, components)
    logs: Array  # (..., points, components): natural; only those of the components that are not sought count
    sought: tuple[int, ...]  # the components whose free concentration is to be found from their total
    impurity: Array  # (..., points): the total of a weak acid HX, which gives off A
    acidity: Array  # (..., 1): its dissociation constant

    @classmethod
    def without_impurity(
        cls, species: SpeciesTable, k: Array, totals: Array, logs: Array, sought: tuple[int, ...]
    ) -> "MassBalances":
        """Make the balances of these species at these values of the k, with no HX."""
        offsets = LN10 * species.powers
        return cls(species.composition, species.constants(k), offsets, totals, logs, sought, np.zeros(1), np.ones(1))

    def concentrations(self, logs: Array) -> Array:
        """Return (..., points, species) at these logarithms of the free concentrations."""
        concentrations: Array = self.constants * np.exp(self.offsets + logs @ self.composition.T)
        return concentrations

    def totals_at(self, logs: Array) -> Array:
        """Return the totals (..., points, components) that these free concentrations would take."""
        totals = self.concentrations(logs) @ self.composition
        given_off = self.impurity * self.acidity / (self.acidity + np.exp(logs[..., A]))
        is_a = np.arange(totals.shape[-1]) == A
        balanced: Array = totals - given_off[..., None] * is_a
        return balanced


def change_size(change: Array) -> Array:
    """Return the size of a change in a value or in its derivative, whichever is greater."""
    greater: Array = np.maximum(np.abs(change.real), np.abs(change.imag) / IMAGINARY_STEP)
    return greater


def stack_components(columns: list[Array]) -> Array:
    """Broadcast an array for each component, and join them along a last axis."""
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


class BalanceSolver(ABC):
    """A way to find the free concentrations. `rows` are the indices of the points within all the data."""

    emf_tolerance: float  # mV: how well a junction potential must agree with the A that it leads to
    max_junction_passes: int  # where a junction potential depends on an A that is still to be found

    @abstractmethod
    def solve(self, balances: MassBalances, rows: Array) -> Array:
        """Return the logarithms of all the free components, with NaN where there is no solution."""

    @abstractmethod
    def last_logs(self, rows: Array) -> Array:
        """Return the logarithms (points, components) that it would start from."""
