"""STYRE, the species selector of part 7: stepwise selection, with rejection by a multiple of the standard deviation.

It adds new species one by one, and rejects those that the data do not call for. The k are kept in the paper's order:
those not varied, those accepted, those still to be tried, and those rejected.
"""

import math
from collections.abc import Sequence

from kinetics_cli.core.results import Message
from kinetics_cli.programs.letagrop.events import (
    CandidateCount,
    CandidateEntered,
    CandidateTried,
    ParameterListing,
    SelectorVaried,
    Separator,
    SpeciesRejected,
)
from kinetics_cli.programs.letagrop.originals.shots import OriginalShots
from kinetics_cli.programs.letagrop.reader.instructions import SelectSpecies
from kinetics_cli.programs.letagrop.reader.originals import FIRST_CYCLE
from kinetics_cli.published.pit_mapping.shots import search_line, shoot, shoot_and_reject

MAX_STEP_HALVINGS = 10  # rounds of shots at one model, each with half the steps. The original would go on for ever


class StyreSelector:
    """The species selector of the original programs."""

    def __init__(self, shots: OriginalShots) -> None:
        self.shots = shots
        self.state = shots.state
        self._fixed_count = 0  # Notvar: the first k, which are not varied

    def selected(self) -> Sequence[int] | None:
        if not self.state.candidates_end:
            return None
        return range(self.state.active_count)

    def select(self, request: SelectSpecies) -> None:
        state = self.state
        if request.cycle == FIRST_CYCLE:
            self._put_fixed_first(request.varied)
            self._enter_candidates(request)
        else:  # the species that was rejected first is tried first
            rejected_before = range(state.active_count, state.candidates_end)
            self._reorder([*range(state.active_count), *reversed(rejected_before)])

        untried_end = state.candidates_end
        while state.active_count < untried_end:
            self._admit_next()
            rejected = self._find_rejected(request)
            if rejected:
                self._move_out(rejected, untried_end)
                untried_end -= len(rejected)

        state.varied = list(range(self._fixed_count, state.active_count))
        state.steps_cancelled = False
        if state.pit:
            state.history.append(state.pit.min_squares)
        self._print_outcome()

    def _reorder(self, order: Sequence[int]) -> None:
        """Put the first k in this order, and leave the others where they are (Byta)."""
        state = self.state
        whole_order = [*order, *range(len(order), len(state.common.values))]
        state.common.reorder(whole_order)
        state.exponents = state.exponents[whole_order]
        self.shots.model.rebuild()

    def _put_fixed_first(self, varied_numbers: Sequence[int]) -> None:
        """Move the k that are not varied to the front. The original does so by swaps, which stir the others."""
        is_varied = [index + 1 in varied_numbers for index in range(self.state.active_count)]
        self.state.record(SelectorVaried(is_varied))
        order = list(range(len(is_varied)))
        front = 0
        for index in range(len(is_varied)):
            if not is_varied[index]:
                order[front], order[index] = order[index], order[front]
                front += 1
        self._fixed_count = front
        self._reorder(order)

    def _enter_candidates(self, request: SelectSpecies) -> None:
        """Put the candidates after the k that are in the model, and number them anew."""
        state = self.state
        state.candidates_end = state.active_count + len(request.candidates)
        state.resize_common(max(state.candidates_end, len(state.common.values)))
        if state.pit:
            state.pit.parameters = state.common
        state.record(CandidateCount(len(request.candidates)))
        for offset, candidate in enumerate(request.candidates):
            index = state.active_count + offset
            step_basis = -abs(request.first_steps[offset])
            state.enter_common([candidate._replace(number=index + 1)])
            state.common.step_basis[index] = step_basis
            state.record(CandidateEntered(index + 1, candidate.value, step_basis, candidate.exponents))

    def _admit_next(self) -> None:
        """Add the next species to the model, and adjust it alone. U without it stays the one to beat."""
        state = self.state
        index = state.active_count
        state.active_count += 1
        self.shots.model.rebuild()
        state.record(CandidateTried(index + 1, state.exponents[index].tolist()))
        pit = self.shots.pit_varying([index])
        guess = float(state.common.values[index])
        if math.isfinite(pit.min_squares):
            state.common.values[index] = 0.0
        search_line(pit, guess)

    def _find_rejected(self, request: SelectSpecies) -> list[int]:
        """Make shots in all the varied k, and return the indices of those that the last shot rejects."""
        state = self.state
        varied = range(self._fixed_count, state.active_count)
        for _ in range(MAX_STEP_HALVINGS):
            for shot in range(1, request.shots + 1):
                pit = self.shots.pit_varying(varied)
                pit.twists_by_position = True
                pit.report_shot()
                if shot < request.shots:
                    shoot(pit)
            rejected = shoot_and_reject(pit, request.threshold)
            if rejected is not None:
                return rejected
            state.settings.step_factor /= 2
        state.settings.step_factor *= 2**MAX_STEP_HALVINGS

        newest = state.active_count - 1
        composition = " ".join(f"{exponent:g}" for exponent in state.exponents[newest])
        text = f"no shot found a true pit with the species whose ak are {composition}, so it is left out untested"
        state.notes.append(Message("selector_undecided", text))
        return [newest]

    def _move_out(self, rejected: Sequence[int], untried_end: int) -> None:
        """Put these species behind those still to be tried, and before those that were rejected earlier (Stuva)."""
        remaining = [index for index in range(untried_end) if index not in rejected]
        self._reorder([*remaining, *rejected])
        self.state.active_count -= len(rejected)
        self.shots.forget_minimum()
        self.shots.evaluate_in_place()

    def _print_outcome(self) -> None:
        state = self.state
        common = state.common
        state.record(Separator())
        for index in range(state.active_count, state.candidates_end):
            exponents = state.exponents[index].tolist()
            state.record(SpeciesRejected(common.values[index], common.deviation[index], exponents))
        state.record(ParameterListing(state.snapshot()))
