"""Newton's method for the unknown scales of a likelihood, in their logarithms, sped up by the secant method."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.noise.block_noise import BlockNoise

MIN_SCALE_EXPONENT = 0.5  # of the power by which a scale's score falls with it; this cuts Newton's step when far off
MAX_SECANT_FACTOR = 10.0  # on Newton's step: the coupling would have to take nine tenths of the information
MAX_SECANT_STEP = 0.5  # in the logarithm: farther off, the linear parameters lag, and the secant means little


class ScaleSums(NamedTuple):
    """Sums (lanes,) over the points of one group. The most likely scale has score = measured + inside_score."""

    measured: Array  # the count of the points that are not censored
    log_room: Array  # the logarithm of their deviation over the least that is allowed
    score: Array  # z times the score, of all but the censored points whose calculated value is inside their range
    curvature: Array  # z squared times the curvature
    inside_score: Array  # minus z times the score, of those
    inside_curvature: Array


class ScaledBlock(Protocol):
    """What is needed here of a block of data."""

    noise: BlockNoise

    def scale_sums(self, group: int) -> ScaleSums: ...
    def rescale(self, factors: Array) -> None: ...


class ScaleSteps:
    """The steps of one inner iteration. `has_unknown_scale` has an entry for each group.

    Where censoring couples a scale to the linear parameters, their steps undo a share of each of its own. The secant
    through the last two steps then shows how much longer the next must be.
    """

    def __init__(self, blocks: Sequence[ScaledBlock], has_unknown_scale: Sequence[bool], is_coupled: bool) -> None:
        self._blocks = blocks
        self._has_unknown_scale = has_unknown_scale
        self._is_coupled = is_coupled
        self._last: dict[int, tuple[Array, Array]] = {}  # by group: Newton's step, and the one that was taken

    def step(self, is_active: Array) -> Array:
        """Take one step in each unknown scale, and return what it should gain (lanes,)."""
        factors = np.ones((len(is_active), len(self._has_unknown_scale) + 1))
        gain = np.zeros(len(is_active))
        for group in np.flatnonzero(self._has_unknown_scale).tolist():
            by_block = [block.scale_sums(group) for block in self._blocks if (block.noise.group == group).any()]
            sums = ScaleSums._make(map(sum, zip(*by_block, strict=True)))
            # Each side of the equation goes as a power of the scale.
            target = sums.measured + sums.inside_score
            exponent = 1 + sums.curvature / sums.score + (sums.inside_curvature - sums.inside_score) / target
            exponent = np.fmax(exponent, MIN_SCALE_EXPONENT)
            step = np.log(sums.score / target) / exponent
            if self._is_coupled:
                step = self._by_secant(group, step)
            step_to_floor = -sums.log_room / sums.measured
            step = np.maximum(step, step_to_floor)
            step = np.where(is_active & np.isfinite(step), step, 0.0)
            factors[:, group] = np.exp(step)
            gain += sums.measured * exponent * step * step
        for block in self._blocks:
            block.rescale(factors)
        return gain

    def _by_secant(self, group: int, newton_step: Array) -> Array:
        step = newton_step
        if group in self._last:
            last_newton_step, last_step = self._last[group]
            factor = np.nan_to_num(last_step / (last_newton_step - newton_step))
            longer = newton_step * np.clip(factor, 1.0, MAX_SECANT_FACTOR)
            step = np.where(np.abs(longer) < MAX_SECANT_STEP, longer, newton_step)
        self._last[group] = newton_step, step
        return step
