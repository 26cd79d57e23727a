"""Solutions of components A, B, C and L and their complexes, and what a solver of their balances must do.

Leading axes are free, and the values may be complex: a formula taken at x + ih, with h tiny, holds h times its exact
slope in its imaginary part. So compare real parts only.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10

A, B, C, L = range(4)
ABSENT = -1000.0  # the logarithm of a concentration or a constant that is zero
IMAGINARY_STEP = 1e-30  # h, as a share of the parameter


class Species(NamedTuple):
    """The complexes, and after them the free components if these are counted."""

    powers: Array  # (species,): of ten, which go with the k
    composition: Array  # (species, components)
    free: int

    @classmethod
    def of(cls, exponents: Array, components: int, count_free: bool) -> "Species":
        """`exponents` are the ak of the complexes."""
        free = components if count_free else 0
        composition = np.vstack([exponents[:, 1 : 1 + components], np.eye(components)[:free]])
        return cls(np.append(exponents[:, 0], np.zeros(free)), composition, free)

    def constants(self, k: Array) -> Array:
        """(..., 1, species), from the k (..., complexes). A complex whose k is negative is absent."""
        ones = np.ones((*k.shape[:-1], self.free))
        return np.concatenate([np.where(k.real < 0, 0.0, k), ones], axis=-1)[..., None, :]


class Mixtures(NamedTuple):
    """A species' concentration is its constant times exp(offset + composition . logs)."""

    composition: Array  # (species, components)
    constants: Array  # (..., 1, species)
    offsets: Array  # (points, species), or (species,)
    totals: Array  # (..., points, components)
    logs: Array  # (..., points, components): natural; only those of the components that are not sought count
    sought: tuple[int, ...]
    impurity: Array  # (..., points): the total of a weak acid HX, which gives off A
    acidity: Array  # (..., 1): its constant

    @classmethod
    def pure(cls, species: Species, k: Array, totals: Array, logs: Array, sought: tuple[int, ...]) -> "Mixtures":
        offsets = LN10 * species.powers
        return cls(species.composition, species.constants(k), offsets, totals, logs, sought, np.zeros(1), np.ones(1))

    def concentrations(self, logs: Array) -> Array:
        """(..., points, species)."""
        concentrations: Array = self.constants * np.exp(self.offsets + logs @ self.composition.T)
        return concentrations

    def totals_at(self, logs: Array) -> Array:
        """(..., points, components): the totals that these free concentrations would take."""
        totals = self.concentrations(logs) @ self.composition
        given_off = self.impurity * self.acidity / (self.acidity + np.exp(logs[..., A]))
        balanced: Array = totals - given_off[..., None] * (np.arange(totals.shape[-1]) == A)
        return balanced

    @property
    def never_negative(self) -> Array:
        """(components,): True where no mixture can have a total below zero."""
        always: Array = self.composition.min(axis=0) >= 0
        always[A] &= not self.impurity.any()
        return always


def size(change: Array) -> Array:
    """Of a change in a value or in its slope, whichever is greater."""
    greater: Array = np.maximum(np.abs(change.real), np.abs(change.imag) / IMAGINARY_STEP)
    return greater


def side_by_side(*columns: "Array | float") -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


class Solver(ABC):
    emf_tolerance: float  # mV: how well a junction potential must agree with the A that it leads to
    passes: int  # the most, where a junction potential depends on an A that is still to be found

    @abstractmethod
    def solve(self, mixtures: Mixtures, rows: Array) -> Array:
        """The logs of all components, NaN where there is no solution. `rows` number the points within all the data."""

    @abstractmethod
    def last_logs(self, rows: Array) -> Array:
        """(points, components)."""
