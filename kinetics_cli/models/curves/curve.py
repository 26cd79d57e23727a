"""A formula along time or one other column, for many trial values of the parameters at once.

Places come as arrays (n, m), each row of which belongs to one `lane` (n,). P counts the parameters of the curve.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.formulas.chain_rule import Differentiable
from kinetics_cli.formulas.landmarks import landmarks
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Kind, Symbol
from kinetics_cli.formulas.tree import Node, symbols_in
from kinetics_cli.models.signals import States

FORMULA_ACCURACY = 1e-15  # a few roundings
PAST_THE_RECORD = 1e-13  # of its last time: an input still counts as known so far, for the sake of rounding
MAX_VALUES_AT_ONCE = 1 << 22  # of concentrations and their sensitivities
DIFFERENCE_STEP = 1e-5  # of the length over which a curve changes: about the best for a difference of second order
MIN_DIFFERENCE_STEP = 1e-12  # of the place, or rounding would spoil the difference


class Events(NamedTuple):
    """Places at which the curve may jump. Its own gradient is that at a fixed place, and knows nothing of theirs."""

    place: Array  # (lanes, E): infinite where there is none
    gradient: Array  # (lanes, E, P)


class Sampled(NamedTuple):
    value: Array  # (n, m)
    switches: Array  # (n, switches, m)
    indicators: Array  # (n, indicators, m): whatever else may show that something happens between two places


class Derivatives(NamedTuple):
    value: Array  # (n,)
    by_parameters: Array  # (n, P)
    by_place: Array  # (n,)


class Reading(NamedTuple):
    """What is read off the curve of each lane."""

    value: Array  # (lanes,): NaN where there is none
    by_parameters: Array  # (lanes, P)
    by_arguments: Sequence[Array] = ()  # (lanes,) for each argument after the curve
    excuses: Mapping[int, str] = {}  # by lane: why there is no value


def _difference(values: Array, step: Array) -> Array:
    """The derivative at the first of three places (n, 3), which are a step (n,) apart."""
    here, next_to_it, beyond = values.T
    derivative: Array = (4 * (next_to_it - here) - (beyond - here)) / (2 * step)
    return derivative


class CurveFormula:
    """What all lanes have in common. `parameters` open with those of the `states`, in their order."""

    def __init__(
        self,
        node: Node,
        along: Symbol,
        parameters: Sequence[Symbol],
        constants: Mapping[Symbol, Array],
        states: States | None,
        data: Array,
        inputs: Mapping[Symbol, tuple[Array, Array]],
    ) -> None:
        """`constants` are (runs, 1), `data` are the places of the points, and `inputs` the times and values of each."""
        self.along, self.parameters, self.constants, self.states = along, parameters, constants, states
        self.data = np.unique(data[np.isfinite(data)])
        self.accuracy = states.accuracy if states else FORMULA_ACCURACY
        state_symbols = list(states.symbols) if states else []
        used = set(symbols_in(node))
        self.records = {symbol: record for symbol, record in inputs.items() if symbol in used}
        # The curve is known only as far as the inputs that it depends on were recorded.
        ends = [times[-1] for times, _ in (inputs if states else self.records).values()]
        self.known_until = float(min(ends, default=np.inf))
        self.landmarks = landmarks(node, {along, *state_symbols, *self.records})
        switches = self.landmarks.switches
        self.program = Program([node, *switches, *self.landmarks.arguments, *self.landmarks.parts])
        moving = [along, *parameters, *state_symbols, *self.records]
        self.differentiables = [Differentiable(each, moving) for each in (node, *switches)]
        self.watched_states = [
            index for index, symbol in enumerate(state_symbols) if symbol.kind is Kind.CONCENTRATION or symbol in used
        ]

    @property
    def span(self) -> float:
        """A length that is typical of the experiment."""
        return float(max(self.data[-1], 0.0) - min(self.data[0], 0.0)) or 1.0

    @property
    def may_be_undefined(self) -> bool:
        """Whether it can have a pole, or lack a value, short of the data. An equilibrium may not exist there."""
        return any(self.landmarks.singular) or bool(self.states and not self.states.starts_at_zero)


class Curve:
    """`values` (lanes, P) are those of the formula's parameters, and `of_states` the same as the states take them."""

    def __init__(self, formula: CurveFormula, values: Array, of_states: Array, runs: Array, events: Events) -> None:
        self.formula, self.events = formula, events
        self.lanes, self.parameter_count = values.shape
        self._values, self._of_states, self._runs = values, of_states, runs

    @property
    def end(self) -> Array:
        """(lanes,): the last point or event."""
        places = self.events.place
        last: Array = places.max(axis=1, where=np.isfinite(places), initial=self.formula.data[-1])
        return last

    def corners(self, lanes: Array, ends: Array) -> Array:
        """(lanes, C): further places, up to these ends, near which the states may do something brief."""
        formula = self.formula
        common = np.concatenate([[formula.known_until], *(times for times, _ in formula.records.values())])
        corners = [np.tile(common, (len(lanes), 1))]
        if formula.states:
            corners.append(formula.states.corners(self._of_states[lanes], self._runs[lanes], ends))
        return np.hstack(corners)

    def places_at_once(self, with_gradient: bool) -> int:
        states = self.formula.states
        width = len(self.formula.program.stages[0].outputs) + (len(states.symbols) if states else 0)
        return MAX_VALUES_AT_ONCE // (width * (2 + self.parameter_count if with_gradient else 1))

    def _is_known(self, places: Array) -> Array:
        is_known: Array = np.isfinite(places) & (places <= self.formula.known_until * (1 + PAST_THE_RECORD))
        return is_known

    def _solved(self, states: States, lane: Array, places: Array, sensitivities: bool) -> Array:
        """(n, m, symbols, W). All the places of a lane are solved for together, in ascending order."""
        owner = np.repeat(lane, places.shape[1])
        known = np.where(self._is_known(places), places, 0.0).ravel()
        order = np.lexsort((known, owner))
        lanes, first, counts = np.unique(owner[order], return_index=True, return_counts=True)
        solved = np.empty((places.size, len(states.symbols), 1 + len(states.uses) * sensitivities))
        # Lanes are padded to one length, so those of very unlike lengths are kept apart.
        decade = np.log10(counts).astype(int)
        for alike in (decade == each for each in set(decade.tolist())):
            steps = np.minimum(np.arange(counts[alike].max()), counts[alike, None] - 1)
            index, own = order[first[alike, None] + steps], lanes[alike]
            solved[index] = states.solve_at(
                self._of_states[own], self._runs[own], sensitivities, self.formula.along, known[index]
            )
        solved[~self._is_known(places).ravel()] = np.nan
        return solved.reshape(*places.shape, *solved.shape[1:])

    def _inputs(self, lane: Array, places: Array, solved: "Array | None") -> dict[Symbol, Array]:
        formula = self.formula
        inputs = {name: of_runs(each, self._runs[lane]) for name, each in formula.constants.items()}
        inputs |= {name: self._values[lane, index, None] for index, name in enumerate(formula.parameters)}
        inputs[formula.along] = places
        for name, record in formula.records.items():
            inputs[name] = np.where(self._is_known(places), np.interp(places, *record), np.nan)
        if formula.states and solved is not None:
            inputs |= {name: solved[:, :, index, 0] for index, name in enumerate(formula.states.symbols)}
        return inputs

    def sampled(self, lane: Array, places: Array) -> Sampled:
        formula, states = self.formula, self.formula.states
        solved = self._solved(states, lane, places, False) if states else None
        results = formula.program.run(self._inputs(lane, places, solved))
        outputs = np.empty((len(places), len(results), places.shape[1]))
        for index, result in enumerate(results):
            outputs[:, index] = result
        switches, arguments = formula.landmarks.switches, formula.landmarks.arguments
        value, of_switches, of_arguments, of_parts = np.split(
            outputs, np.cumsum([1, len(switches), len(arguments)]), axis=1
        )
        # The inverse sinh of a large argument falls like a logarithm toward its zero, so that is seen from afar.
        indicators = [of_switches, np.arcsinh(of_arguments), of_parts]
        if solved is not None:
            indicators.append(solved[:, :, formula.watched_states, 0].swapaxes(1, 2))
        return Sampled(value[:, 0], of_switches, np.concatenate(indicators, axis=1))

    def _seeds(self, solved: "Array | None", width: int) -> dict[Symbol, Array]:
        """The gradient of each name by the parameters, with room for `width` in all."""
        formula = self.formula
        seeds = dict(zip(formula.parameters, np.eye(self.parameter_count, width), strict=True))
        seeds |= {name: np.zeros(width) for name in (formula.along, *formula.records)}
        if formula.states and solved is not None:
            sensitivities = np.zeros((*solved.shape[:3], width))
            sensitivities[..., : solved.shape[3] - 1] = solved[..., 1:]
            seeds |= {name: sensitivities[:, :, index] for index, name in enumerate(formula.states.symbols)}
        return seeds

    def gradient(self, lane: Array, places: Array) -> Array:
        """(n, m, P): by the parameters."""
        states = self.formula.states
        solved = self._solved(states, lane, places, True) if states else None
        inputs, seeds = self._inputs(lane, places, solved), self._seeds(solved, self.parameter_count)
        return self.formula.differentiables[0](inputs, seeds, (*places.shape, self.parameter_count))[1]

    def derivatives(self, lane: Array, place: Array, reach: Array, switch: "Array | None" = None) -> Derivatives:
        """Of the curve, or of one `switch` (n,) for each place (n,), among which -1 is the curve.

        The curve is smooth from there to `place + reach`, and the derivative by the place is that on this side.
        """
        formula, states, width = self.formula, self.formula.states, self.parameter_count + 1
        size = np.fmax(DIFFERENCE_STEP * np.abs(reach), MIN_DIFFERENCE_STEP * np.abs(place))
        step = (place + np.copysign(size, reach)) - place  # as it is after rounding
        step = np.where(self._is_known(place + 2 * step), step, -step)
        nearby = place[:, None] + step[:, None] * np.arange(3)
        solved = self._solved(states, lane, nearby, True) if states else None
        here = None if solved is None else solved[:, :1]
        inputs, seeds = self._inputs(lane, place[:, None], here), self._seeds(here, width)
        seeds[formula.along][-1] = 1.0
        for name, record in formula.records.items():
            seeds[name] = np.zeros((len(place), 1, width))
            seeds[name][:, 0, -1] = _difference(np.interp(nearby, *record), step)
        for index, name in enumerate(states.symbols if states else ()):
            assert solved is not None
            seeds[name][:, 0, -1] = _difference(solved[:, :, index, 0], step)
        output = np.zeros(len(place), int) if switch is None else 1 + switch
        value, gradient = np.empty(len(place)), np.empty((len(place), width))
        for each in set(output.tolist()):
            values, gradients = formula.differentiables[each](inputs, seeds, (len(place), 1, width))
            chosen = output == each
            value[chosen], gradient[chosen] = values[chosen, 0], gradients[chosen, 0]
        return Derivatives(value, gradient[:, :-1], gradient[:, -1])


def at(curve: Curve, place: Array) -> Reading:
    """The value of the curve at one place."""
    reach = np.where(place == 0, DIFFERENCE_STEP * curve.formula.span, np.abs(place))
    value, by_parameters, by_place = curve.derivatives(np.arange(curve.lanes), place, reach)
    excuse = f"an INPUT is recorded only until t = {curve.formula.known_until:g}"
    too_late = np.flatnonzero(np.isnan(value) & (place > curve.formula.known_until))
    return Reading(value, by_parameters, [by_place], dict.fromkeys(too_late.tolist(), excuse))
