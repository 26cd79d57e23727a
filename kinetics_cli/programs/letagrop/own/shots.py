"""Pit mapping in our own layouts, on one level or two (part 6).

Every trial of the k adjusts the ks from their values at the lowest point, so U does not depend on the trial before.
"""

import math
from collections.abc import Sequence

from kinetics_cli.core.lanes import Array
from kinetics_cli.programs.letagrop.layout import ShotDriver
from kinetics_cli.programs.letagrop.own.model import OwnModel
from kinetics_cli.published.pit_mapping.events import ShotCaption, ShotEvent, shown_captions
from kinetics_cli.published.pit_mapping.pit import ParameterSet, Pit
from kinetics_cli.published.pit_mapping.shots import evaluate_initial_guess, shoot


def _shoot_if_finite(pit: Pit, varied: Sequence[int]) -> None:
    pit.varied = list(varied)
    pit.report_shot()
    evaluate_initial_guess(pit)
    if varied and math.isfinite(pit.min_squares):
        shoot(pit)


class OwnShots(ShotDriver):
    """The state of its lower level is a copy of each treated group's parameters."""

    model: OwnModel

    @property
    def two_levels(self) -> bool:
        return bool(self.state.varied_in_groups)

    def shoot(self, varied: Sequence[int]) -> float:
        state = self.state
        if state.pit is None or not varied:
            state.pit = self.upper_pit(self._adjust_groups)
            state.pit.lower_parameters = sum(map(len, state.varied_in_groups.values()))
            state.settings.variance = -1.0
        state.pit.heard = self.heard_captions(in_group=False)
        _shoot_if_finite(state.pit, varied)
        if state.pit.lower_state:
            state.group_parameters |= state.pit.lower_state
        return state.pit.min_squares

    def evaluate_in_place(self) -> float:
        return self.shoot([])

    def before_printing(self) -> None:
        """On two levels, adjust the ks first, as the paper does."""
        if self.two_levels:
            self.forget_minimum()
            _, adjusted = self._adjust_groups(self.state.common.values)
            self.state.group_parameters |= adjusted

    def heard_captions(self, in_group: bool) -> frozenset[ShotCaption]:
        return shown_captions(self.state.verbosity, self.two_levels, in_group)

    def on_event(self, event: ShotEvent) -> None:
        self.state.record(event)

    def _adjust_groups(self, common: Array) -> tuple[float, dict[int, ParameterSet]]:
        """Return the lowest U that the ks can give with these k, and the ks that give it (SÄRK)."""
        state = self.state
        count = state.sizes.group_parameters
        starts = state.group_parameters
        if state.pit and state.pit.lower_state:
            starts = state.pit.lower_state
        squares = 0.0
        adjusted = {}
        for group in state.treated:
            parameters = adjusted[group] = starts[group].resized(count, protected=False)
            varied = state.varied_in_groups.get(group)
            if not varied:
                squares += self.model.evaluator.squares(group, common, parameters.values)
                continue
            parameters.untwist()
            pit = self.group_pit(group, parameters, common)
            for _ in range(state.lower_shots):
                _shoot_if_finite(pit, varied)
            squares += pit.min_squares
        return squares, adjusted
