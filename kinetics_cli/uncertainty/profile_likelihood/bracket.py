"""Bracketing of an endpoint, and false position (regula falsi) with secant and bisection steps within the bracket."""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.uncertainty.profile_likelihood.settings import ProfileSettings

SECANT_RANGE = 0.2  # so near to a height of 1, the last two trials say more than the ends of the bracket do
MAX_ONE_SIDED_TRIALS = 2  # in a row: after more, false position is stalling on one side, and bisection takes over

# After so many trials in a row inside the threshold, the outer point is tried again, since its refit may have failed.
EARLY_RECHECK_TRIALS = 2  # if the secant does not lead to the threshold within the bracket
RECHECK_TRIALS = 4  # in any case


class Bracket:
    """For each lane, the farthest position known to be inside the threshold, and the nearest known to be beyond it.

    All arrays are (lanes,). The outer position is infinite until a trial has crossed the threshold.
    """

    def __init__(self, count: int, settings: ProfileSettings) -> None:
        self.settings = settings
        self.inner = np.zeros(count)
        self.inner_height = np.zeros(count)
        self.outer = np.full(count, np.inf)
        self.outer_height = np.full(count, np.inf)
        self.streak = np.zeros(count, int)  # trials in a row inside the threshold, or if negative beyond it
        self.false_crossings = np.zeros(count, int)  # outer points that a second look has found to be inside
        self.is_outer_provisional = np.zeros(count, bool)

    def update(self, lanes: Array, position: Array, height: Array, is_provisional: Array) -> None:
        """Take a trial of each of these lanes as its new inner or outer point.

        A provisional one was aimed farther out, so it is no sign of unreliable refits if it proves to be inside.
        """
        is_inside = height < 1
        inside = lanes[is_inside]
        outside = lanes[~is_inside]
        self.inner[inside] = position[is_inside]
        self.inner_height[inside] = height[is_inside]
        self.outer[outside] = position[~is_inside]
        self.outer_height[outside] = height[~is_inside]
        self.is_outer_provisional[outside] = is_provisional[~is_inside]

        reopened = inside[self.outer[inside] <= self.inner[inside]]
        self.outer[reopened] = np.inf
        self.false_crossings[reopened] += ~self.is_outer_provisional[reopened]

        streak = self.streak[lanes]
        is_on_same_side = is_inside == (streak > 0)
        self.streak[lanes] = np.where(is_on_same_side, streak, 0) + np.where(is_inside, 1, -1)

    def has_collapsed(self, lanes: Array) -> Array:
        """Mark those of the lanes whose bracket is so narrow that the profile must jump within it."""
        settings = self.settings
        outer = self.outer[lanes]
        jump = np.abs(self.outer_height[lanes] - self.inner_height[lanes])
        min_width = np.where(jump < settings.small_jump_height, settings.small_jump_width, settings.cliff_width)
        has_collapsed: Array = np.isfinite(outer) & (outer - self.inner[lanes] <= min_width * outer)
        return has_collapsed

    def next_position(self, lanes: Array, position: Array, height: Array, slope: Array, room: Array) -> Array:
        """Choose the next trial of these lanes, from the last one and the slope of the height there.

        No lane steps outward beyond its `room`.
        """
        secant = position + (1 - height) / slope
        within_bracket = self._position_within(lanes, height, slope, secant)
        step = np.minimum(np.where(slope > 0, secant - position, np.inf), self._max_step(position, height))
        outward = np.minimum(position + step, room)
        return np.where(np.isfinite(self.outer[lanes]), within_bracket, outward)

    def _position_within(self, lanes: Array, height: Array, slope: Array, secant: Array) -> Array:
        """Choose the next trial for lanes that have a bracket."""
        inner = self.inner[lanes]
        outer = self.outer[lanes]
        streak = self.streak[lanes]
        inner_height = self.inner_height[lanes]
        is_well_inside = height < self.settings.well_inside_height

        # False position, or bisection where that is slow or has no answer.
        share = (1 - inner_height) / (self.outer_height[lanes] - inner_height)
        is_creeping = (streak > 0) & (share < self.settings.min_bracket_share) & is_well_inside
        bisects = (np.abs(streak) > MAX_ONE_SIDED_TRIALS) | ~(share > 0) | is_creeping
        position = inner + (outer - inner) * np.where(bisects, 0.5, share)

        is_secant_usable = (secant > inner) & (secant < outer) & (np.abs(height - 1) < SECANT_RANGE)
        position = np.where(is_secant_usable, secant, position)

        # An outer point that stays high as the inner ones come up to it may be a failed refit, so it is tried again.
        is_crossing_unlikely = (slope <= 0) | (secant > outer)
        is_due_early = (streak > 0) & (streak % EARLY_RECHECK_TRIALS == 0) & is_crossing_unlikely
        is_due = streak % RECHECK_TRIALS == 0
        return np.where((is_due_early | is_due) & is_well_inside, outer, position)

    def _max_step(self, position: Array, height: Array) -> Array:
        """Return the longest outward step that may follow these trials."""
        settings = self.settings
        if_flat = np.clip(settings.flat_step_growth * position, settings.max_step, 2 * settings.max_step)
        if_rising = np.minimum(settings.step_growth * position, settings.max_step)
        return np.where(height < settings.flat_height, if_flat, if_rising)
