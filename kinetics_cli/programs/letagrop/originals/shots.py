"""Pit mapping as the original programs apply it, on one level or two (part 6).

Every trial of the k adjusts the ks in place, from where the trial before left them. The published digits depend on it.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

from kinetics_cli.core.lanes import Array
from kinetics_cli.programs.letagrop.events import (
    CheckHeading,
    LoneNegativeParameter,
    Separator,
    SpeciesEstimate,
)
from kinetics_cli.programs.letagrop.layout import ShotDriver, StreamModel
from kinetics_cli.programs.letagrop.originals.pointwise_model import PointwiseModel
from kinetics_cli.programs.letagrop.originals.spectra_model import SpefoModel
from kinetics_cli.published.pit_mapping.events import (
    EstimateFigures,
    ReducedFigures,
    ShotCaption,
    ShotEvent,
    TrialFigures,
    shown_captions,
)
from kinetics_cli.published.pit_mapping.pit import Pit
from kinetics_cli.published.pit_mapping.shots import evaluate_in_place, shoot

FIRST_SPECTRAL_SHOTS = 2  # at each wavelength, while the steps there are guesses. After that one shot is exact

ValuesByGroup: TypeAlias = dict[int, Array]  # of the ks


@cache
def _printed_captions(verbosity: int, two_levels: bool, in_group: bool) -> frozenset[ShotCaption]:
    """Return the events that the Fortran prints, which depart a little from the paper's table."""
    captions = set(shown_captions(verbosity, two_levels, in_group)) - {ShotCaption.CENTRE_LOWERED}
    if verbosity >= -1:
        captions.add(ShotCaption.CENTRE_LOWERED)
    if verbosity >= 0 or not two_levels:
        captions.add(ShotCaption.BEFORE_CHECK)  # as the heading of the check
    if in_group:
        captions.discard(ShotCaption.TWIST)
    return frozenset(captions)


class OriginalShots(ShotDriver):
    """The shots of any original program. The state of their lower level is a `ValuesByGroup`."""

    zero_share = 0.0  # as in `Pit`

    def __init__(self, model: StreamModel) -> None:
        super().__init__(model)
        self.state.settings.variance = 0.0  # so no centre is too high before the first estimate
        self.state.settings.min_eigenvalue = 0.0  # the originals go on with any paraboloid that is more than rounding
        self._group_pit: Pit | None = None  # of the group that is being adjusted

    @abstractmethod
    def objective(self, common: Array) -> tuple[float, ValuesByGroup | None]:
        """Return U on the upper level, and the ks that give it if they are adjusted."""

    def pit_varying(self, varied: Sequence[int]) -> Pit:
        """Return the upper level, ready for a shot in these k."""
        state = self.state
        if state.pit is None:
            state.pit = self.upper_pit(self.objective)
            state.pit.restore_lower = self._restore_groups
            state.pit.zero_share = self.zero_share
        pit = state.pit
        pit.varied = list(varied)
        pit.heard = self.heard_captions(in_group=False)
        pit.twists_by_position = False
        if not self.two_levels:
            pit.lower_parameters = 0
            pit.lower_state = None
        return pit

    def shoot(self, varied: Sequence[int]) -> float:
        pit = self.pit_varying(varied)
        pit.report_shot()
        shoot(pit)
        return pit.min_squares

    def evaluate_in_place(self) -> float:
        pit = self.pit_varying([])
        evaluate_in_place(pit)
        return pit.min_squares

    def after_printing(self, squares: float) -> None:
        """Make the printed U the one to beat."""
        pit = self.pit_varying([])
        pit.min_squares = squares if math.isfinite(squares) else math.inf
        pit.lower_state = self._group_values()

    def adjust_groups(self, common: Array, shots: int) -> tuple[float, ValuesByGroup]:
        """Return the lowest U that the ks can give with these k, and the ks that give it (SÄRK)."""
        state = self.state
        squares = 0.0
        adjusted_count = 0
        for group in state.treated:
            parameters = state.group_parameters[group]
            parameters.untwist()
            pit = self._group_pit = self.group_pit(group, parameters, common)
            pit.varied = state.varied_in_groups.get(group, [])
            pit.twists_by_position = True
            adjusted_count += len(pit.varied)
            pit.report_shot()
            group_shots = shots if pit.varied else 1  # a shot with nothing to vary is one value of U
            for _ in range(group_shots):
                shoot(pit)
                if math.isinf(pit.min_squares):
                    break
            squares += pit.min_squares
        if state.pit:
            state.pit.lower_parameters = adjusted_count
        return squares, self._group_values()

    def _group_values(self) -> ValuesByGroup:
        return {group: self.state.group_parameters[group].values.copy() for group in self.state.treated}

    def _restore_groups(self, values_by_group: ValuesByGroup) -> None:
        for group, values in values_by_group.items():
            self.state.group_parameters[group].values[:] = values

    def heard_captions(self, in_group: bool) -> frozenset[ShotCaption]:
        return _printed_captions(self.state.verbosity, self.two_levels, in_group)

    def on_event(self, event: ShotEvent) -> None:
        state = self.state
        caption, group, figures = event
        if caption is ShotCaption.BEFORE_CHECK:
            state.record(self._check_heading(group))
        elif caption is ShotCaption.NEGATIVE_PARAMETERS and len(self._varied_on_level(group)) == 1:
            state.record(LoneNegativeParameter())
        elif group:
            state.record(event)
        elif isinstance(figures, EstimateFigures | ReducedFigures):
            state.record(SpeciesEstimate(event, state.exponents[figures.number - 1].tolist()))
        elif isinstance(figures, TrialFigures) and self.two_levels:
            self._record_trial_above_groups(event)
        else:
            state.record(event)

    def _record_trial_above_groups(self, event: ShotEvent) -> None:
        """The heading of a check has come before the lower level was adjusted, and comes again with U."""
        state = self.state
        if event.caption is ShotCaption.CHECK and state.verbosity >= -1:
            state.record(self._check_heading(event.group))
        state.record(event)
        if state.verbosity >= 0:
            state.record(Separator())

    def _varied_on_level(self, group: int) -> Sequence[int]:
        pit = self._group_pit if group else self.state.pit
        return pit.varied if pit else ()

    def _check_heading(self, group: int) -> CheckHeading:
        return CheckHeading(group, [index + 1 for index in self._varied_on_level(group)])


class PointwiseShots(OriginalShots):
    """The shots of NYTIT, DISTR and MODFNK, which have two levels after Rurik 19 or 20."""

    model: PointwiseModel

    @property
    def two_levels(self) -> bool:
        return self.state.two_levels

    def objective(self, common: Array) -> tuple[float, ValuesByGroup | None]:
        if self.two_levels:
            return self.adjust_groups(common, self.state.lower_shots)
        return self.model.squares(common), None

    def before_printing(self) -> None:
        """On two levels and with no shot so far, adjust the ks first."""
        if self.two_levels and self.state.pit is None:
            self.adjust_groups(self.state.common.values, self.state.lower_shots)


class SpefoShots(OriginalShots):
    """The shots of SPEFO, which adjusts the unknown absorptivities at every wavelength for every trial of the k."""

    model: SpefoModel
    zero_share = 0.0005  # a species whose constant is exactly zero cannot absorb, so U jumps there

    @property
    def two_levels(self) -> bool:
        return True

    def objective(self, common: Array) -> tuple[float, ValuesByGroup | None]:
        is_first_trial = not self.model.search.known.is_solved.any()
        if not self.model.begin_trial(common):
            return math.inf, None
        return self.adjust_groups(common, FIRST_SPECTRAL_SHOTS if is_first_trial else 1)

    def before_printing(self) -> None:
        """Leave the absorptivities as they are."""
