"""Compile a REPORT that reads a value off a curve of one experiment, as `reaches(A, 0.5)` does."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.model import CompiledStudy, compile_study
from kinetics_cli.compiler.names import Context
from kinetics_cli.compiler.tipping_points import Margins, Valued, margins
from kinetics_cli.core.derived_quantity import TippingPoint
from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array, of_runs, spans
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.chain_rule import DifferentiableFormula, chain_product
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, column, name_symbol
from kinetics_cli.formulas.tree import (
    ZERO,
    Feature,
    Node,
    combine_nodes,
    leaf,
    structural_ids,
    substitute_symbols,
    symbols_in,
    walk,
)
from kinetics_cli.models.curves.area import area
from kinetics_cli.models.curves.crossing import reaches
from kinetics_cli.models.curves.curve import Curve, CurveEvents, CurveFeature, CurveFormula, at
from kinetics_cli.models.curves.extrema import CURVE_ITSELF
from kinetics_cli.models.curves.peak import peak, peak_at
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment

LANES_AT_ONCE = 128  # enough to hide NumPy's overhead; each may have thousands of pieces
MAX_REMEMBERED_READINGS = 4096  # enough for the estimates and the endpoints of a batch of runs
READINGS: dict[str, Callable[..., CurveFeature]] = {
    "at": at,
    "reaches": reaches,
    "peak": peak,
    "peak_at": peak_at,
    "area": area,
}


class _Call(NamedTuple):
    """A call of one of the READINGS, with its formulas looked up."""

    function: str
    curve: Node
    arguments: list[Node]
    place: Place


class _Evaluation:
    """The values and gradients, in some lanes, of the parameters and of what has been read off the curves so far."""

    def __init__(self, symbols: Sequence[Symbol], values: Array, runs: Array, settings: Mapping[Symbol, Array]) -> None:
        self.values = values  # (lanes, uses)
        self.runs = runs
        self.known = dict(zip(symbols, values.T.copy(), strict=True))  # each (lanes,)
        self.known |= {name: of_runs(each, runs)[:, 0] for name, each in settings.items()}
        self.gradients = dict(zip(symbols, np.eye(len(symbols)), strict=True))
        self.why_undefined: dict[int, str] = {}  # by lane, where a reading has no finite value

    def of(self, formula: DifferentiableFormula) -> Valued:
        """Evaluate a formula in what is known so far."""
        return formula(self.known, self.gradients, self.values.shape)

    def add(self, symbol: Symbol, reading: CurveFeature, arguments: Sequence[Valued], place: Place) -> None:
        """Add a reading, with the chain rule through its arguments."""
        gradient = reading.by_parameters
        for derivative, (_, of_argument) in zip(reading.by_arguments, arguments, strict=True):
            gradient = gradient + chain_product(derivative, of_argument)
        self.known[symbol] = reading.value
        self.gradients[symbol] = gradient
        for lane, reason in reading.reasons.items():
            self.why_undefined.setdefault(lane, f"{reason} ({place})")


def _jump_places(curve: Node, abscissa: Symbol) -> Iterator[Node]:
    """Yield where each step stands whose argument is a straight line along the curve. These are a formula's events."""
    for node in walk([curve]):
        if node.kind != "step":
            continue
        (slope,) = derivatives(node.operands, abscissa)
        intercept = substitute_symbols(node.operands[0], {abscissa: ZERO})
        is_straight = all(
            each.kind in (SymbolKind.PARAMETER, SymbolKind.SETTING) for each in symbols_in(slope, intercept)
        )
        if slope.value != 0 and is_straight:
            yield -intercept / slope


def _signal_formulas(model: CompiledStudy) -> dict[Symbol, Node]:
    """Return the formula that each observed column stands for."""
    species = model.study.network.species
    signals = {name_symbol(each.column): each.node for each in model.resolved.channels if each.column not in species}
    for group in model.resolved.groups:
        for index, (name, known) in enumerate(zip(group.columns, group.values, strict=True)):
            nodes = group.by_column[index] if group.by_column else group.nodes
            coefficients = [*map(leaf, group.coefficients(name)), *known]
            terms = [node * coefficient for node, coefficient in zip(nodes, coefficients, strict=True)]
            signals[name_symbol(name)] = combine_nodes("+", terms)
    return signals


def _needs_states(curves: Sequence[Node]) -> bool:
    return any(
        each.kind in (SymbolKind.CONCENTRATION, SymbolKind.INTERNAL, SymbolKind.CONVOLVED_STATE)
        for each in symbols_in(*curves)
    )


class CurveReport:
    """The `formula` of a report in one experiment. `copies` gives the meaning of names such as k@e1.

    `uses` are the parameters, copies and absorptivities that it depends on.
    """

    def __init__(self, study: Study, experiment: Experiment, formula: Node, copies: Mapping[Symbol, Node]) -> None:
        self._rows = experiment.rows
        self._place = formula.place or study.place
        self._forcing = {column(name): series for name, series in experiment.protocol.inputs.items()}
        one_row = experiment._replace(rows=experiment.rows.take(np.zeros(1, int)))
        model = compile_study(study._replace(experiments=(one_row,), reports={}), keep_unused=True)
        self._layout = model.layout
        self._names = model.layout.names
        self._report_context = Context("REPORT", features=True, signals=copies)
        self._curve_context = Context("a curve", rows=True, species=True, signals={**copies, **_signal_formulas(model)})
        self._calls: dict[Symbol, _Call] = {}  # the inner ones first
        self._formula = self._resolve_with_calls(formula)
        self._recent: dict[tuple[int, bytes], Array] = {}  # the value and then the gradient, by run and parameters
        self._last_evaluation: _Evaluation | None = None

        curves = [call.curve for call in self._calls.values()]
        arguments = [node for call in self._calls.values() for node in call.arguments]
        self._states = model.states if _needs_states(curves) else None
        parameters = list(self._states.uses) if self._states else []
        for symbol in symbols_in(self._formula, *curves, *arguments):
            if symbol.kind in (SymbolKind.PARAMETER, SymbolKind.RESPONSE):
                parameters.append(symbol)
        self._symbols = list(dict.fromkeys(parameters))
        self.uses = [each if each.owner else self._layout.copy_for(each, 0) for each in self._symbols]

        abscissa = self._abscissa(model, curves)
        self._curves = {curve: self._curve_formula(curve, abscissa) for curve in curves}
        self._jumps = {curve: list(_jump_places(curve, abscissa)) for curve in curves}
        jumps = [node for of_curve in self._jumps.values() for node in of_curve]
        variables = [*self._symbols, *self._calls]
        self._differentiables = {
            node: DifferentiableFormula(node, variables) for node in (self._formula, *arguments, *jumps)
        }

    def evaluate(self, values: Array, runs: Array) -> Valued:
        """Return the value (lanes,) and its gradient (lanes, uses). A point that was read lately is not read again."""
        if len(self._recent) > MAX_REMEMBERED_READINGS:
            self._recent = {}
        recent = self._recent
        keys = [(run, row.tobytes()) for run, row in zip(runs.tolist(), values, strict=True)]
        lane_of_new = {key: lane for lane, key in enumerate(keys) if key not in recent}
        new_lanes = np.array(list(lane_of_new.values()), int)
        readings = np.column_stack(self._read(values[new_lanes], runs[new_lanes]))
        recent.update(zip(lane_of_new, readings, strict=True))
        table = np.array([recent[key] for key in keys]).reshape(len(keys), 1 + values.shape[1])
        return table[:, 0], table[:, 1:]

    def _read(self, values: Array, runs: Array) -> Valued:
        value = np.empty(len(values))
        gradient = np.empty(values.shape)
        for span in spans(len(values), LANES_AT_ONCE):
            evaluation = self._all_calls(values[span], runs[span])
            value[span], gradient[span] = evaluation.of(self._differentiables[self._formula])
            # A level that is never reached makes a time infinite, but 1/time is then not known to be zero.
            undefined = span.start + np.array(list(evaluation.why_undefined), int)
            value[undefined] = np.where(np.isinf(value[undefined]), value[undefined], np.nan)
        return value, gradient

    def why_undefined(self, values: Array, run: int) -> str:
        """Say why there is no value at these parameters (uses,), if a reading is the cause."""
        return self._all_calls(values[None], np.array([run])).why_undefined.get(0, "")

    def tipping_points(self, values: Array, run: int) -> Iterator[TippingPoint]:
        """Yield the places near these parameters (uses,) where a reading may leap. Each reading must have a value."""
        evaluation = self._all_calls(values[None], np.array([run]))
        for symbol, call in self._calls.items():
            curve, arguments = self._curve_and_arguments(call, evaluation)
            found = margins(call.function, curve, arguments, float(evaluation.known[symbol][0]))
            if found is None or not len(found.extremes.position):
                continue
            distances, gradients = found.of(curve, np.zeros(len(found.extremes.position), int), arguments)
            for index, distance in enumerate(distances.tolist()):
                evaluate = partial(self._margin, symbol, found.take(np.array([index])))
                point = TippingPoint(distance, gradients[index], evaluate)
                is_another_summit = found.top is not None and found.extremes.switch[index] == CURVE_ITSELF
                if is_another_summit:
                    peak_gradient = evaluation.gradients[symbol][0] if call.function == "peak" else None
                    point = point._replace(peak_gradient=peak_gradient, resolution=found.resolution)
                yield point

    def _resolve_with_calls(self, formula: Node) -> Node:
        """Look up a formula, and note each reading that it calls for."""
        node = self._names.resolve(formula, self._report_context)
        for feature in walk([node]):
            if not isinstance(feature, Feature):
                continue
            assert feature.symbol
            place = feature.place or self._place
            self._place = place
            curve = self._names.resolve(feature.arguments[0], self._curve_context)
            arguments = [self._resolve_with_calls(each) for each in feature.arguments[1:]]
            call = _Call(feature.function, curve, arguments, place)
            if self._reaches_own_peak(call):  # it touches that level and does not pass it
                call = _Call("peak_at", curve, [], place)
            self._calls.setdefault(feature.symbol, call)
        return node

    def _reaches_own_peak(self, call: _Call) -> bool:
        if call.function != "reaches":
            return False
        level = call.arguments[0].symbol
        if level not in self._calls or self._calls[level].function != "peak":
            return False
        other_curve = self._calls[level].curve
        shape_of = structural_ids([call.curve, other_curve])
        return shape_of[call.curve] == shape_of[other_curve]

    def _abscissa(self, model: CompiledStudy, curves: Sequence[Node]) -> Symbol:
        """Return the one column that the curves run along."""
        formulas = [*curves, *model.chemistry.nodes] if self._states else curves
        names = self._layout.columns_in(formulas)
        if "t" in model.chemistry.columns:
            names = [name for name in dict.fromkeys(["t", *names]) if column(name) not in self._forcing]
        elif not names:  # a curve that is constant still lies along the model's own column
            names = self._layout.columns_in([each.node for each in model.resolved.channels])
        varying = [name for name in names if name == "t" or len(names) == 1 or self._varies(name)]
        if len(varying) != 1:
            found = f"{listed(map(quoted, varying))} all vary; BY splits a table" if varying else "none varies"
            raise InputError(self._place, f"a curve runs along time or one independent column, but here {found}")
        return column(varying[0])

    def _varies(self, name: str) -> bool:
        values = self._rows[name]
        return bool((np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any())

    def _curve_formula(self, curve: Node, abscissa: Symbol) -> CurveFormula:
        constants = self._layout.inputs([curve], np.zeros(1, int)).data
        sampled_at = self._rows[abscissa.name]
        return CurveFormula(curve, abscissa, self._symbols, constants, self._states, sampled_at, self._forcing)

    def _parameters_of_states(self, values: Array) -> Array:
        """Spread the values (lanes, uses) over all the nonlinear parameters of the experiment."""
        parameters = np.zeros((len(values), len(self._layout.nonlinear)))
        for index, symbol in enumerate(self._symbols):
            if symbol in self._layout.index:
                parameters[:, self._layout.index[symbol]] = values[:, index, None]
        return parameters

    def _events(self, parameters: Array, runs: Array, jumps: Sequence[Valued]) -> CurveEvents:
        """Return the events of the states and then the jumps of the formula, each with its place and gradient."""
        of_states = self._states.event_times(parameters, runs) if self._states else np.zeros((len(runs), 0, 1))
        _, count, width = of_states.shape
        events = np.zeros((len(runs), count + len(jumps), 1 + len(self._symbols)))
        events[:, :count, :width] = of_states
        for index, (place, gradient) in enumerate(jumps, count):
            events[:, index] = np.column_stack([place, gradient])
        return CurveEvents(events[..., 0], events[..., 1:])

    def _curve_and_arguments(self, call: _Call, evaluation: _Evaluation) -> tuple[Curve, list[Valued]]:
        parameters = self._parameters_of_states(evaluation.values)
        jumps = [evaluation.of(self._differentiables[node]) for node in self._jumps[call.curve]]
        events = self._events(parameters, evaluation.runs, jumps)
        curve = Curve(self._curves[call.curve], evaluation.values, parameters, evaluation.runs, events)
        return curve, [evaluation.of(self._differentiables[node]) for node in call.arguments]

    def _all_calls(self, values: Array, runs: Array) -> _Evaluation:
        """Make all the calls, unless they have just been made for the same lanes."""
        last = self._last_evaluation
        if last is None or not (np.array_equal(last.values, values) and np.array_equal(last.runs, runs)):
            last = self._last_evaluation = self._make_calls(values.copy(), runs.copy())
        return last

    def _make_calls(self, values: Array, runs: Array, before: Symbol | None = None) -> _Evaluation:
        """Make the calls in turn: all of them, or those that come `before` one."""
        evaluation = _Evaluation(self._symbols, values, runs, self._names.settings)
        for symbol, call in self._calls.items():
            if symbol == before:
                break
            curve, arguments = self._curve_and_arguments(call, evaluation)
            reading = READINGS[call.function](curve, *(value for value, _ in arguments))
            evaluation.add(symbol, reading, arguments, call.place)
        return evaluation

    def _margin(self, symbol: Symbol, margin: Margins, values: Array, runs: Array) -> Valued:
        evaluation = self._make_calls(values, runs, before=symbol)
        curve, arguments = self._curve_and_arguments(self._calls[symbol], evaluation)
        for_each_lane = margin.take(np.zeros(len(values), int))
        return for_each_lane.of(curve, np.arange(len(values)), arguments)
