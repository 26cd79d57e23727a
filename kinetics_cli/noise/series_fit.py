"""The inner iteration under correlated errors: the linear parameters of all the blocks, and the scales they share."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, dot, total
from kinetics_cli.core.linear_fit import BlockFit
from kinetics_cli.noise.block_noise import sum_over_points
from kinetics_cli.noise.innovations import SeriesBlock
from kinetics_cli.noise.normal_likelihood import plain_fit
from kinetics_cli.noise.scoring import LOOSE_SCORING_TOLERANCE, MAX_LOOSE_SCORING_ROUNDS, MAX_SCORING_ROUNDS


class SeriesFit:
    """All the blocks of a problem, with the scales that they share. `least_scales` are (lanes, groups)."""

    def __init__(self, blocks: Sequence[SeriesBlock], has_unknown_scale: Sequence[bool], least_scales: Array) -> None:
        self.blocks = blocks
        self._least_scales = least_scales
        self._lanes = blocks[0].shape[0]
        self._blocks_of: dict[int, list[SeriesBlock]] = {}  # for each group whose scale is unknown
        for block in blocks:
            for group in block.groups:
                if group >= 0 and has_unknown_scale[group]:
                    self._blocks_of.setdefault(group, []).append(block)

    def _is_sole_group(self, block: SeriesBlock) -> bool:
        """Return whether the block is one column, and all of a group whose scale is unknown."""
        return block.shape[1] == len(block.groups) == 1 and self._blocks_of.get(block.groups[0]) == [block]

    def _count(self, group: int) -> Array:
        """One that the bootstrap has left with no points counts as having a tiny share of one."""
        count: Array = np.maximum(sum(sum_over_points(each.members(group)) for each in self._blocks_of[group]), 1e-300)
        return count

    def _rescale(self) -> None:
        scales = np.ones((self._lanes, self._least_scales.shape[1] + 1))
        for group, blocks in self._blocks_of.items():
            squares = sum(sum_over_points(each.members(group) * each.iterate.innovation**2) for each in blocks)
            count = self._count(group)
            # The floor is under the innovations, or exact data would drive the correlation to one.
            logs = sum(sum_over_points(each.members(group) * np.log(each.remainder)) for each in blocks)
            scales[:, group] = np.maximum(np.sqrt(squares / count), self._least_scales[:, group] / np.exp(logs / count))
        for block in self.blocks:
            block.scale = scales.take(block.noise.group, axis=1)

    def maximize(self, tolerance: float) -> None:
        """Bring the blocks to their most likely linear parameters and scales."""
        pending = [each for each in self.blocks if each.block.linear]
        points = sum(sum_over_points(each.counts) for each in self.blocks)
        is_active = np.ones(self._lanes, bool)
        self._rescale()
        for _ in range(MAX_LOOSE_SCORING_ROUNDS if tolerance > LOOSE_SCORING_TOLERANCE else MAX_SCORING_ROUNDS):
            if not (pending and is_active.any()):
                return
            gain = sum(each.step(is_active, self._is_sole_group(each)) for each in pending)
            self._rescale()
            is_active &= gain > tolerance * points
            pending = [each for each in pending if not each.needs_one_step]

    def deviance(self) -> Array:
        """Return -2 ln L (lanes,), less a constant."""
        return sum((total(each.column_deviance(each.iterate)) for each in self.blocks), np.zeros(self._lanes))

    def _rows_of_correlations(self) -> BlockFit:
        """Return one row for what the conditional means say of each correlation.

        It is expected to be orthogonal to those of the model's parameters, and is kept apart so that it is.
        """
        count = self.blocks[0].parameters.shape[1]
        score, information = np.zeros((2, self._lanes, count))
        for block in self.blocks:
            for entry, own_score, own_information in block.correlation_terms():
                score[:, entry] += own_score
                information[:, entry] += own_information
        root = np.sqrt(information)
        return plain_fit(np.where(root > 0, score / root, 0.0)[:, None], (root[..., None] * np.eye(count))[:, None])

    def fits(self, with_jacobian: bool, with_correlations: bool) -> tuple[list[BlockFit], list[BlockFit]]:
        """Return the rows for the means of each block; and those for the correlations, then the deviations."""
        jacobians = {}
        if with_jacobian:
            jacobians = {each: each.jacobians(with_correlations) for each in self.blocks}
            for group, blocks in self._blocks_of.items():  # a scale takes up what all its deviations do alike
                by_column = [dot(jacobians[each][1], each.members(group)[:, :, None]) for each in blocks]
                mean = sum(total(each.swapaxes(1, 2)) for each in by_column) / self._count(group)[:, None]
                for each in blocks:
                    jacobians[each][1][...] -= mean[:, None, :, None] * (each.noise.group == group)[:, None]
        pairs = [each.fits(jacobians.get(each), self._is_sole_group(each)) for each in self.blocks]
        further = [of_deviations for _, of_deviations in pairs]
        if with_jacobian and with_correlations and any(each.entries for each in self.blocks):
            further.insert(0, self._rows_of_correlations())
        return [of_means for of_means, _ in pairs], further
