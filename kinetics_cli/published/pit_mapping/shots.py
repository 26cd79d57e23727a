"""The shots of pit mapping. The kernel makes them, and calls back for each value of U and with each event."""

import math
from functools import cache
from itertools import combinations

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.kernels.callbacks import Callback
from kinetics_cli.kernels.calling import call_kernel, pack_record
from kinetics_cli.kernels.letagrop_arguments import LinearResiduals, ShotAction, ShotNews, ShotRequest, ShotWorkspace
from kinetics_cli.published.pit_mapping.events import (
    ChanceFigures,
    EstimateFigures,
    ParameterNumbers,
    ReducedFigures,
    ShotCaption,
    ShotFigures,
    SingleFigure,
    TrialFigures,
    TwistFigures,
    TwistTerm,
)
from kinetics_cli.published.pit_mapping.pit import LinearObjective, LowerState, Pit

_CAPTIONS = {news.value: ShotCaption[news.name] for news in ShotNews if news.name in ShotCaption.__members__}
_NOT_LINEAR = LinearObjective(pack_record(LinearResiduals(*np.zeros((3, 0, 0)))), row=-1)


def evaluate_initial_guess(pit: Pit) -> None:
    """Evaluate U where the parameters stand, if it is not known. The original skips this if it raises its centre."""
    if math.isinf(pit.min_squares):
        _KernelShot(pit).run(ShotAction.EVALUATE_INITIAL_GUESS)


def evaluate_in_place(pit: Pit) -> None:
    """Check U where the parameters stand (PROVA), and make it the one to beat. None of them is varied afterwards."""
    pit.varied = []
    _KernelShot(pit).run(ShotAction.EVALUATE_IN_PLACE)


def search_line(pit: Pit, guess: float) -> None:
    """Minimise U in the one varied parameter, from `guess` (ENSAM)."""
    assert len(pit.varied) == 1
    _KernelShot(pit).run(ShotAction.SEARCH_LINE, guess)


def shoot(pit: Pit) -> None:
    """Make one shot in `pit.varied`. The parameters end at the lowest point met, to within tolU."""
    _KernelShot(pit).run(ShotAction.SHOOT)


def shoot_and_reject(pit: Pit, threshold: float) -> list[int] | None:
    """Make the species selector's last shot at a model (part 7).

    Return the indices of the parameters that are below `threshold` standard deviations, or None if the paraboloid
    cannot be trusted to say.
    """
    assert pit.varied
    return _KernelShot(pit).run(ShotAction.SHOOT_AND_REJECT, threshold)


@cache
def _caption_bits(captions: frozenset[ShotCaption]) -> int:
    return sum(1 << news for news, caption in _CAPTIONS.items() if caption in captions)


class _KernelShot:
    """One call of the kernel, during which the pit is kept up to date with it."""

    def __init__(self, pit: Pit) -> None:
        self._pit = pit
        self._packed_workspace = pit.workspaces.of_size(len(pit.parameters.values), len(pit.varied))
        self._workspace: ShotWorkspace = self._packed_workspace.record
        self._lower_states: dict[int, LowerState] = {0: pit.lower_state}  # by the kernel's slots

    def run(self, action: ShotAction, argument: float = 0.0) -> list[int] | None:
        """Return the indices that the kernel ends with, if any."""
        pit = self._pit
        settings = pit.settings
        count = len(pit.parameters.values)
        linear = pit.objective if isinstance(pit.objective, LinearObjective) else _NOT_LINEAR
        # The kernel trusts both of these.
        assert all(0 <= index < count for index in pit.varied)
        assert linear is _NOT_LINEAR or linear.fits(count)
        self._workspace.indices[:] = pit.varied
        with Callback(self._answer) as callback:
            request = ShotRequest(
                action,
                argument,
                callback,
                _caption_bits(pit.heard),
                linear.row,
                settings.step_factor,
                settings.tolerance,
                settings.variance,
                settings.min_eigenvalue,
                pit.points,
                pit.lower_parameters,
                pit.rounding,
                pit.zero_share,
                pit.group > 0,
                pit.twists_by_position,
                pit.min_squares,
            )
            call_kernel(
                "map_pit", pack_record(request), pit.parameters.packed(), linear.residuals, self._packed_workspace
            )
        _, index_count, _, _ = self._read_message()
        return self._indices(index_count) if index_count >= 0 else None

    def _read_message(self) -> tuple[int, int, int, int]:
        """Take over the kernel's progress, and return the first four fields of its `ShotMessage`."""
        pit = self._pit
        news, index_count, figure_count, slot, lowest_slot, min_squares, variance = self._workspace.message.item()
        pit.min_squares = min_squares
        pit.settings.variance = variance
        pit.lower_state = self._lower_states.get(lowest_slot)
        return news, index_count, figure_count, slot

    def _indices(self, count: int) -> list[int]:
        indices: list[int] = self._workspace.indices[:count].tolist() if count else []
        return indices

    def _answer(self) -> None:
        pit = self._pit
        news, index_count, figure_count, slot = self._read_message()
        if news in _CAPTIONS:
            caption = _CAPTIONS[news]
            values = self._workspace.figures[:figure_count].tolist()
            pit.report(caption, self._figures(caption, self._indices(index_count), values))
        elif news == ShotNews.WANTS_SQUARES:
            self._evaluate(slot)
        elif news == ShotNews.VARIES_OTHERS:
            pit.varied = self._indices(index_count)
        elif news == ShotNews.RETURNS_TO_LOWEST and pit.lower_state is not None:
            pit.restore_lower(pit.lower_state)
        else:
            check_time()

    def _evaluate(self, slot: int) -> None:
        pit = self._pit
        assert not isinstance(pit.objective, LinearObjective)
        check_time()
        squares, self._lower_states[slot] = pit.objective(self._workspace.trial.copy())
        self._workspace.reply[0] = (squares, pit.settings.variance, pit.lower_parameters)

    def _figures(self, caption: ShotCaption, indices: list[int], values: list[float]) -> ShotFigures:
        """Make the figures of an event from the indices of its parameters and its values, as the kernel lists them."""
        if caption is ShotCaption.TRIAL or caption is ShotCaption.CHECK:
            return TrialFigures(values[0], values[1:])
        numbers = [index + 1 for index in indices]
        match caption:
            case ShotCaption.ESTIMATE:
                return EstimateFigures(numbers[0], *values)
            case ShotCaption.RESIDUAL_DEVIATION | ShotCaption.REDUCED_MINIMUM:
                return SingleFigure(*values)
            case ShotCaption.REDUCED_ESTIMATE | ShotCaption.REJECTED:
                return ReducedFigures(numbers[0], *values)
            case ShotCaption.CHANCE_MINIMUM:
                return ChanceFigures(numbers, values[0], values[1:])
            case ShotCaption.TWIST:
                twist = self._pit.parameters.twist
                pairs = combinations(indices, 2)
                return TwistFigures([TwistTerm(row + 1, column + 1, twist.item(row, column)) for row, column in pairs])
        return ParameterNumbers(numbers)
