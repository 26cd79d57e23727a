"""Equilibria that are solved often enough to repay the loading of a kernel: ideal solutions with no solids."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import INDEX, WHOLE, Basis, Makeup, Mixtures
from kinetics_cli.kernels.calling import Packed, blank, call, packed
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.equilibria.network import Network, Structure
from kinetics_cli.models.inputs import CompiledCoefficients

LARGEST_COEFFICIENT = 1 << 20  # of a balance that the kernel is given; its own limit leaves room for exchanges


class _Ready(NamedTuple):
    makeup: Packed
    spare: list[Packed]  # a `Basis` that is in use is taken out, so that no two threads share it


def _ready(network: Network, structure: Structure, reactions: int) -> _Ready:
    species = structure.species
    makeup = Makeup(
        species=species.astype(INDEX),
        rows=structure.rows.astype(WHOLE),
        basis=structure.basis.astype(INDEX),
        drivers=np.array([*range(reactions), *(reactions + index for index in network.imposed)], INDEX),
        particular=network.particular[species].astype(float),
        sources=(reactions + species).astype(INDEX),
        is_given=np.where(np.isin(species, network.imposed), 0.0, 1.0),
    )
    return _Ready(packed(Makeup._make(map(np.ascontiguousarray, makeup))), [])


class HeavyEquilibria(Equilibria):
    independent = True  # a lane starts afresh
    block_values = 1 << 18  # the coefficients are several times as many, and should stay in the cache
    coefficients_by = CompiledCoefficients

    @cached_property
    def _readied(self) -> dict[tuple[Network, bytes], _Ready]:
        return {}

    def _by_kernel(self, values: Array, found: Array, points: Array, network: Network, structure: Structure) -> Array:
        """Fill in `found` at these points. Which of them it has failed at."""
        if np.abs(structure.rows).max(initial=0) > LARGEST_COEFFICIENT:
            return np.ones(len(points), bool)
        key = network, structure.species.tobytes()
        if key not in self._readied:
            self._readied[key] = _ready(network, structure, values.shape[1] - self.count - 1)
        makeup, spare = self._readied[key]
        opens_lane, failed = np.diff(points // len(self.network_of), prepend=-1) != 0, np.zeros(len(points), bool)
        mixtures = packed(Mixtures(values, found, points.astype(INDEX), opens_lane, failed, np.zeros(1, WHOLE)))
        basis = spare.pop() if spare else blank(Basis, makeup.lengths | mixtures.lengths)
        call("equilibrate", makeup, mixtures, basis)
        spare.append(basis)
        return failed

    def states_from(self, values: Array) -> Array:
        lanes, samples, _, width = values.shape
        found, left = np.zeros((lanes, samples, self.count + 1, width)), np.zeros(lanes * samples, bool)
        flat = values.reshape(lanes * samples, -1, width), found.reshape(lanes * samples, -1, width)
        finite = np.zeros(lanes * samples, bool)
        for points, network, structure in self.alike(flat[0], np.tile(self.network_of, lanes)):
            finite[points], left[points] = True, self._by_kernel(*flat, points, network, structure)
        left = left.reshape(lanes, samples)
        for lane in np.flatnonzero(left.any(axis=1)):  # one by one, so that none depends on another
            own = np.flatnonzero(left[lane])
            found[lane, own] = self.solved_from(values[lane, own], own, remembering=False).as_states()
        found[~finite.reshape(lanes, samples), : self.count, 0] = np.nan
        return found
