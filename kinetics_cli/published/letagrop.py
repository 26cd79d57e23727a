"""METHOD LETAGROP: pit mapping (Sillén and Warnqvist, 1969) as a solver for any problem.

It makes shots until U stops falling. Linear parameters such as spectra are projected out, and so take the place of the
paper's lower level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.details import Fields
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.published.pit_mapping.events import ShotEvent, event_to_row, shown_captions
from kinetics_cli.published.pit_mapping.pit import ParameterSet, Pit, ShotSettings
from kinetics_cli.published.pit_mapping.shots import evaluate_initial_guess, shoot
from kinetics_cli.published.serial import Ending, lane_by_lane

STEP_FACTOR_CUT = 0.2  # what the paper advises for stekfak when the shots stall on a pit that is no paraboloid
STALLS_TO_CONVERGE = 2  # so that a stall is confirmed with shorter steps
ROUNDING_MARGIN = 1e6  # residuals within this factor of their rounding error are too small to take differences of


class PitMappingTrace(NamedTuple):
    """The course of the shots."""

    history: Sequence[float]  # U at the start, and after each shot
    deviations: Array  # the paper's darr
    events: Sequence[ShotEvent]
    caption: str | None

    def fields(self) -> Fields:
        events = [event_to_row(event) for event in self.events]
        return {"U": self.history, "darr": self.deviations, "events": events, "caption": self.caption}


@lane_by_lane
def letagrop(
    problem: Problem,
    start: Array,
    unit: Array,
    *,
    shots: float = 100,
    step: float = 0.01,
    stekfak: float = 0.5,
    tolu: float = 1e-6,
    verbose: bool = False,
) -> Ending:
    """Minimise the sum of squares U in at most `shots` shots. The keywords are the options of the METHOD card.

    The first steps are `step` times `unit`, and later ones `stekfak` standard deviations. A shot stalls if it lowers U
    by no more than the share `tolu`. A lower bound of zero protects a parameter; past any other bound U is level.
    """
    events: list[ShotEvent] = []
    verbosity = 1 if verbose else -2

    def squares_at(values: Array) -> float:
        within_bounds = np.clip(values, problem.low, problem.high)
        return float(sum_of_squares(problem, within_bounds[None], ONLY_RUN)[0])

    parameters = ParameterSet.from_values(start.tolist(), protected=False)
    parameters.protected = problem.low == 0
    parameters.step_basis = -step * unit
    pit = Pit(
        parameters,
        objective=lambda values: (squares_at(values), None),
        points=problem.points,
        lower_parameters=int(problem.fitted.sum()) - len(start),
        rounding=float(ROUNDING_MARGIN * problem.rounding_norm[0]) ** 2,
        settings=ShotSettings(step_factor=stekfak, tolerance=tolu),
        on_event=events.append,
        heard=shown_captions(verbosity, two_levels=False, in_group=False),
        varied=list(range(len(start))),
    )

    history = [squares_at(start)]
    stalls = 0
    while len(history) <= shots and stalls < STALLS_TO_CONVERGE and np.isfinite(history[-1]):
        pit.report_shot()
        evaluate_initial_guess(pit)
        shoot(pit)
        reduction = history[-1] - pit.min_squares
        history.append(pit.min_squares)
        if reduction <= tolu * max(pit.min_squares, pit.rounding):
            stalls += 1
            pit.settings.step_factor *= STEP_FACTOR_CUT

    converged = stalls >= STALLS_TO_CONVERGE
    caption = None if converged else f"U was still falling after {len(history) - 1} shots"
    trace = PitMappingTrace(history, parameters.deviation, events, caption)
    return Ending(np.clip(parameters.values, problem.low, problem.high), pit.min_squares, converged, trace)
