"""A formula as a curve along time or one other column, for many trial values of the parameters at once.

Positions come as arrays (n, m), each row of which belongs to one `lane` (n,). P counts the parameters of the curve.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.formulas.chain_rule import DifferentiableFormula
from kinetics_cli.formulas.landmarks import find_landmarks
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import Node, symbols_in
from kinetics_cli.models.signals import MAX_FOUND_EVENTS, States

FORMULA_ACCURACY = 1e-15  # a few roundings
RECORD_END_MARGIN = 1e-13  # of its last time: an input still counts as known so far past it, for the sake of rounding
CURVE_BATCH_VALUES = 1 << 22  # of concentrations and their sensitivities, to work on at once
POSITION_STEP = 1e-5  # of the length over which a curve changes: about the best for a difference of second order
MIN_POSITION_STEP = 1e-12  # of the position, or rounding would spoil the difference
FOUND_EVENT_ERROR = 10.0  # times the accuracy: a root moves by less from one integration to the next


class CurveEvents(NamedTuple):
    """Positions at which the curve may jump. Its own gradient is that at a fixed position, and leaves theirs out."""

    position: Array  # (lanes, E): infinite where there is none
    gradient: Array  # (lanes, E, P)


class CurveSamples(NamedTuple):
    """The curve at some positions, with what tells how well they resolve it."""

    value: Array  # (n, m)
    switches: Array  # (n, switches, m)
    indicators: Array  # (n, indicators, m): the switches, and all else that may show a feature between two positions


class CurveDerivatives(NamedTuple):
    """The curve, or a switch, at one position in each of n lanes."""

    value: Array  # (n,)
    by_parameters: Array  # (n, P)
    by_position: Array  # (n,)


class CurveFeature(NamedTuple):
    """A feature that is read off the curve of each lane, with its derivatives."""

    value: Array  # (lanes,): NaN where there is none
    by_parameters: Array  # (lanes, P)
    by_arguments: Sequence[Array] = ()  # (lanes,) for each argument after the curve
    reasons: Mapping[int, str] = {}  # by lane: why there is no value


def _one_sided_difference(values: Array, step: Array) -> Array:
    """Return the derivative, to second order, at the first of three positions (n, 3) that are a step (n,) apart."""
    here, near, far = values.T
    derivative: Array = (4 * (near - here) - (far - here)) / (2 * step)
    return derivative


class CurveFormula:
    """What the curves of all lanes have in common.

    `parameters` open with those of the `states`, in their order. Each of the `constants` is (runs, 1). `data` are the
    positions of the data points, and `inputs` the times and values of each measured input.
    """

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
        self.along = along
        self.parameters = parameters
        self.constants = constants
        self.states = states
        self.data = np.unique(data[np.isfinite(data)])
        self.accuracy = states.accuracy if states else FORMULA_ACCURACY
        self.state_symbols = list(states.symbols) if states else []

        used = set(symbols_in(node))
        self.records = {symbol: record for symbol, record in inputs.items() if symbol in used}
        # The curve is known only as far as the inputs that it depends on were recorded. States may depend on any.
        limiting = inputs if states else self.records
        self.known_until = float(min((times[-1] for times, _ in limiting.values()), default=np.inf))

        self.landmarks = find_landmarks(node, {along, *self.state_symbols, *self.records})
        switches = self.landmarks.switches
        self.program = FormulaProgram([node, *switches, *self.landmarks.arguments, *self.landmarks.parts])
        variables = [along, *parameters, *self.state_symbols, *self.records]
        self.differentiables = [DifferentiableFormula(each, variables) for each in (node, *switches)]
        self.indicator_states: list[int] = []  # those that serve as the last indicators
        for index, symbol in enumerate(self.state_symbols):
            if symbol.kind is SymbolKind.CONCENTRATION or symbol in used:
                self.indicator_states.append(index)

    @property
    def span(self) -> float:
        """A length that is typical of the experiment: that of the data, together with zero."""
        return float(max(self.data[-1], 0.0) - min(self.data[0], 0.0)) or 1.0

    @property
    def may_be_undefined(self) -> bool:
        """Whether it can have a pole, or lack a value, short of the data. An equilibrium may not exist there."""
        return any(self.landmarks.singular) or bool(self.states and not self.states.starts_at_zero)


class Curve:
    """A formula's curve in each lane.

    `parameters` (lanes, P) are those of the formula, and `state_parameters` the same as the states take them.
    """

    def __init__(
        self, formula: CurveFormula, parameters: Array, state_parameters: Array, runs: Array, events: CurveEvents
    ) -> None:
        self.formula = formula
        self.events = events  # those that were known, and then those that have been found
        self._known_events = events
        self._searched_to = np.zeros(len(parameters))
        self._horizon = np.full(len(parameters), np.inf)  # beyond it, there are too many events to follow the curve
        self.lanes, self.parameter_count = parameters.shape
        self._parameters = parameters
        self._state_parameters = state_parameters
        self._runs = runs

    @property
    def end(self) -> Array:
        """The position (lanes,) of the last data point or event."""
        events = self._known_events.position
        last: Array = events.max(axis=1, where=np.isfinite(events), initial=self.formula.data[-1])
        return last

    def find_events(self, lanes: Array, ends: Array) -> Array:
        """Find the events of the states as far as these ends. Return the relative error (events,) of each position."""
        states = self.formula.states
        known = self._known_events
        if states and (ends > self._searched_to[lanes]).any():
            self._searched_to[lanes] = np.fmax(self._searched_to[lanes], np.minimum(ends, self.formula.known_until))
            found = states.found_events(self._state_parameters, self._runs, self._searched_to, with_sensitivities=True)
            if found.shape[1] == MAX_FOUND_EVENTS:
                self._horizon = found[:, -1, 0]
            gradient = np.zeros((*found.shape[:2], self.parameter_count))
            gradient[..., : found.shape[2] - 1] = found[..., 1:]
            positions = np.hstack([known.position, found[..., 0]])
            self.events = CurveEvents(positions, np.concatenate([known.gradient, gradient], axis=1))
        is_found = np.arange(self.events.position.shape[1]) >= known.position.shape[1]
        errors: Array = is_found * FOUND_EVENT_ERROR * self.formula.accuracy
        return errors

    def breakpoints(self, lanes: Array, ends: Array) -> Array:
        """Return positions (lanes, K), up to these ends, near which the inputs or the states may do something brief."""
        formula = self.formula
        knots = [times for times, _ in formula.records.values()]
        common = np.concatenate([[formula.known_until], *knots])
        positions = [np.tile(common, (len(lanes), 1))]
        if formula.states:
            positions.append(formula.states.breakpoints(self._state_parameters[lanes], self._runs[lanes], ends))
        return np.hstack(positions)

    def batch_size(self, with_gradient: bool) -> int:
        """Return how many positions may be worked on at once."""
        values_per_position = len(self.formula.program.stages[0].outputs) + len(self.formula.state_symbols)
        if with_gradient:
            values_per_position *= 2 + self.parameter_count
        return CURVE_BATCH_VALUES // values_per_position

    def _is_known(self, positions: Array) -> Array:
        is_known: Array = np.isfinite(positions) & (positions <= self.formula.known_until * (1 + RECORD_END_MARGIN))
        return is_known

    def _solve_states(self, lane: Array, positions: Array, with_sensitivities: bool) -> Array | None:
        """Return the states (n, m, symbols, W), if there are any.

        All the positions of a lane are solved for together, in ascending order.
        """
        states = self.formula.states
        if not states:
            return None
        is_known = self._is_known(positions) & (positions < self._horizon[lane, None])
        flat_lane = np.repeat(lane, positions.shape[1])
        flat_positions = np.where(is_known, positions, 0.0).ravel()
        order = np.lexsort((flat_positions, flat_lane))
        lanes, first, counts = np.unique(flat_lane[order], return_index=True, return_counts=True)

        width = 1 + len(states.uses) if with_sensitivities else 1
        solution = np.empty((positions.size, len(states.symbols), width))
        # Lanes are padded to one length with their last position, so those of very unlike lengths are kept apart.
        decades = np.log10(counts).astype(int)
        for decade in set(decades.tolist()):
            alike = decades == decade
            offsets = np.minimum(np.arange(counts[alike].max()), counts[alike, None] - 1)
            index = order[first[alike, None] + offsets]
            parameters = self._state_parameters[lanes[alike]]
            runs = self._runs[lanes[alike]]
            solution[index] = states.solve_at(
                parameters, runs, with_sensitivities, self.formula.along, flat_positions[index]
            )
        solution[~is_known.ravel()] = np.nan
        return solution.reshape(*positions.shape, *solution.shape[1:])

    def _inputs(self, lane: Array, positions: Array, states: Array | None) -> dict[Symbol, Array]:
        """Return the value of every name in the formula. Each broadcasts to (n, m)."""
        formula = self.formula
        inputs = {name: of_runs(value, self._runs[lane]) for name, value in formula.constants.items()}
        for index, name in enumerate(formula.parameters):
            inputs[name] = self._parameters[lane, index, None]
        inputs[formula.along] = positions
        for name, (times, values) in formula.records.items():
            inputs[name] = np.where(self._is_known(positions), np.interp(positions, times, values), np.nan)
        if states is not None:
            for index, name in enumerate(formula.state_symbols):
                inputs[name] = states[:, :, index, 0]
        return inputs

    def sample(self, lane: Array, positions: Array) -> CurveSamples:
        """Evaluate the curve, its switches and its indicators at these positions (n, m)."""
        formula = self.formula
        states = self._solve_states(lane, positions, with_sensitivities=False)
        results = formula.program.run(self._inputs(lane, positions, states))
        outputs = np.empty((len(positions), len(results), positions.shape[1]))
        for index, result in enumerate(results):
            outputs[:, index] = result
        ends = np.cumsum([1, len(formula.landmarks.switches), len(formula.landmarks.arguments)])
        value, switches, arguments, parts = np.split(outputs, ends, axis=1)

        # The inverse sinh of a large argument falls like a logarithm toward its zero, so that is seen from afar.
        indicators = [switches, np.arcsinh(arguments), parts]
        if states is not None:
            indicators.append(states[:, :, formula.indicator_states, 0].swapaxes(1, 2))
        return CurveSamples(value[:, 0], switches, np.concatenate(indicators, axis=1))

    def _seeds(self, states: Array | None, width: int) -> dict[Symbol, Array]:
        """Return the gradient of each name by the parameters, padded with zeros to this width."""
        formula = self.formula
        seeds = dict(zip(formula.parameters, np.eye(self.parameter_count, width), strict=True))
        for name in (formula.along, *formula.records):
            seeds[name] = np.zeros(width)
        if states is not None:
            sensitivities = np.zeros((*states.shape[:3], width))
            sensitivities[..., : states.shape[3] - 1] = states[..., 1:]
            for index, name in enumerate(formula.state_symbols):
                seeds[name] = sensitivities[:, :, index]
        return seeds

    def gradient(self, lane: Array, positions: Array) -> Array:
        """Return the curve's gradient (n, m, P) by the parameters, at these positions (n, m)."""
        states = self._solve_states(lane, positions, with_sensitivities=True)
        inputs = self._inputs(lane, positions, states)
        seeds = self._seeds(states, self.parameter_count)
        _, gradient = self.formula.differentiables[0](inputs, seeds, (*positions.shape, self.parameter_count))
        return gradient

    def derivatives(self, lane: Array, position: Array, reach: Array, switch: Array | None = None) -> CurveDerivatives:
        """Differentiate the curve at one position (n,) in each lane, or one `switch` (n,), among which -1 is the curve.

        The curve is smooth from there for the signed distance `reach`, and the derivative by the position is that on
        this side. Only the states and the inputs are differenced for it. The formula is differentiated exactly.
        """
        formula = self.formula
        count = len(position)
        width = self.parameter_count + 1  # the position comes after the parameters
        step_size = np.fmax(POSITION_STEP * np.abs(reach), MIN_POSITION_STEP * np.abs(position))
        step = (position + np.copysign(step_size, reach)) - position  # as it is after rounding
        step = np.where(self._is_known(position + 2 * step), step, -step)
        stencil = position[:, None] + step[:, None] * np.arange(3)

        states = self._solve_states(lane, stencil, with_sensitivities=True)
        states_here = None if states is None else states[:, :1]
        inputs = self._inputs(lane, position[:, None], states_here)
        seeds = self._seeds(states_here, width)
        seeds[formula.along][-1] = 1.0
        for name, (times, levels) in formula.records.items():
            seeds[name] = np.zeros((count, 1, width))
            seeds[name][:, 0, -1] = _one_sided_difference(np.interp(stencil, times, levels), step)
        if states is not None:
            for index, name in enumerate(formula.state_symbols):
                seeds[name][:, 0, -1] = _one_sided_difference(states[:, :, index, 0], step)

        wanted = np.zeros(count, int) if switch is None else 1 + switch
        value = np.empty(count)
        gradient = np.empty((count, width))
        for function in set(wanted.tolist()):
            values, gradients = formula.differentiables[function](inputs, seeds, (count, 1, width))
            chosen = wanted == function
            value[chosen] = values[chosen, 0]
            gradient[chosen] = gradients[chosen, 0]
        return CurveDerivatives(value, gradient[:, :-1], gradient[:, -1])


def at(curve: Curve, position: Array) -> CurveFeature:
    """Read the value of the curve at one position (lanes,)."""
    reach = np.where(position == 0, POSITION_STEP * curve.formula.span, np.abs(position))
    point = curve.derivatives(np.arange(curve.lanes), position, reach)
    too_late = np.flatnonzero(np.isnan(point.value) & (position > curve.formula.known_until))
    reason = f"an INPUT is recorded only until t = {curve.formula.known_until:g}"
    return CurveFeature(point.value, point.by_parameters, [point.by_position], dict.fromkeys(too_late.tolist(), reason))
