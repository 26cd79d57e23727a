"""The equilibrium model on the compiled solver, for ideal solutions with no solids."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import INDEX, INTEGER, BalanceSystem, BalanceWorkspace, MixtureBatch
from kinetics_cli.kernels.calling import PackedRecord, allocate_record, call_kernel, pack_record
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.equilibria.network import EquilibriumNetwork, MixtureStructure
from kinetics_cli.models.inputs import CompiledCoefficients

MAX_KERNEL_COEFFICIENT = 1 << 20  # of a balance that the kernel is given; its own limit leaves room for exchanges


class _KernelBalances(NamedTuple):
    """What the kernel needs for all the mixtures of one structure."""

    system: PackedRecord
    workspaces: list[PackedRecord]  # one that is in use is taken out, so that no two threads share it


def _pack_balances(network: EquilibriumNetwork, structure: MixtureStructure, reactions: int) -> PackedRecord:
    """Return the kernel's description of the balances of a structure."""
    species = structure.species
    system = BalanceSystem(
        species=species.astype(INDEX),
        rows=np.ascontiguousarray(structure.rows, INTEGER),
        basis=structure.basis.astype(INDEX),
        log_constants=np.array(network.constant_nodes(reactions), INDEX),
        particular=np.ascontiguousarray(network.particular[species], float),
        initial_amounts=(reactions + species).astype(INDEX),
        is_amount=np.where(np.isin(species, network.imposed), 0.0, 1.0),
    )
    return pack_record(system)


class KernelEquilibria(Equilibria):
    """Equilibria that a kernel solves. Any mixture at which it fails is solved in NumPy."""

    independent = True  # a lane starts afresh
    block_values = 1 << 18  # the coefficients are several times as many, and should stay in the cache
    coefficients_class = CompiledCoefficients

    @cached_property
    def _kernel_balances(self) -> dict[tuple[EquilibriumNetwork, bytes], _KernelBalances]:
        """Those that have been packed so far, by the network and the species of the structure."""
        return {}

    def _run_kernel(
        self, values: Array, states: Array, points: Array, network: EquilibriumNetwork, structure: MixtureStructure
    ) -> Array:
        """Fill in `states` (m, symbols, W) at these points. Return True for each of them at which the kernel failed."""
        key = (network, structure.species.tobytes())
        if key not in self._kernel_balances:
            if np.abs(structure.rows).max(initial=0) > MAX_KERNEL_COEFFICIENT:
                return np.ones(len(points), bool)
            system = _pack_balances(network, structure, self.reaction_count(values))
            self._kernel_balances[key] = _KernelBalances(system, [])
        system, workspaces = self._kernel_balances[key]

        lane_of = points // len(self.network_of)
        opens_lane = np.ones(len(points), bool)
        opens_lane[1:] = lane_of[1:] != lane_of[:-1]
        failed = np.zeros(len(points), bool)
        mixtures = MixtureBatch(
            coefficients=values,
            states=states,
            chosen=points.astype(INDEX),
            opens_lane=opens_lane,
            failed=failed,
            done=np.zeros(1, INTEGER),
        )
        batch = pack_record(mixtures)
        workspace = (
            workspaces.pop() if workspaces else allocate_record(BalanceWorkspace, system.lengths | batch.lengths)
        )
        call_kernel("equilibrate", system, batch, workspace)
        workspaces.append(workspace)
        return failed

    def states_from(self, values: Array) -> Array:
        """Return the states (lanes, samples, symbols, W) for these coefficients (lanes, samples, nodes, W)."""
        lanes, samples, _, width = values.shape
        count = lanes * samples
        states = np.zeros((lanes, samples, self.count + 1, width))
        flat_values = values.reshape(count, -1, width)
        flat_states = states.reshape(count, -1, width)
        finite = np.zeros(count, bool)
        failed = np.zeros(count, bool)
        for points, network, structure in self.structure_groups(flat_values, np.tile(self.network_of, lanes)):
            finite[points] = True
            failed[points] = self._run_kernel(flat_values, flat_states, points, network, structure)

        failed = failed.reshape(lanes, samples)
        for lane in np.flatnonzero(failed.any(axis=1)):  # one by one, so that no lane depends on another
            unsolved = np.flatnonzero(failed[lane])
            solution = self.solve_mixtures(values[lane, unsolved], unsolved, warm_start=False)
            states[lane, unsolved] = solution.as_states()
        states[~finite.reshape(lanes, samples), : self.count, 0] = np.nan
        return states
