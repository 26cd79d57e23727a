"""A REPORT that reads something off a curve, as reaches(A, 0.5) does, for one experiment."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiling.names import Context
from kinetics_cli.compiling.prediction import Predictor
from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array, of_runs, spans
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.chain_rule import Differentiable, chained
from kinetics_cli.formulas.symbols import Kind, Symbol, column, named
from kinetics_cli.formulas.tree import ZERO, Feature, Node, combined, leaf, substituted, symbols_in, walk
from kinetics_cli.models.curves.area import area
from kinetics_cli.models.curves.crossing import reaches
from kinetics_cli.models.curves.curve import Curve, CurveFormula, Events, Reading, at
from kinetics_cli.models.curves.peak import peak
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment

LANES_AT_ONCE = 128  # enough to hide NumPy's overhead; each may have thousands of pieces
READINGS: dict[str, Callable[..., Reading]] = {"at": at, "reaches": reaches, "peak": peak, "area": area}


class _Call(NamedTuple):
    """Of one of the READINGS, with its formulas looked up."""

    function: str
    curve: Node
    arguments: list[Node]
    place: Place


class _Evaluated(NamedTuple):
    value: Array  # (lanes,)
    gradient: Array  # (lanes, uses)
    excuses: dict[int, str]  # by lane: why a reading has no value


def _step_places(curve: Node, along: Symbol) -> Iterator[Node]:
    """Where each step stands whose argument is a straight line along the curve. These are a formula's events."""
    for node in walk([curve]):
        if node.kind != "step":
            continue
        (rise,) = derivatives(node.operands, along)
        at_zero = substituted(node.operands[0], {along: ZERO})
        is_steady = all(each.kind in (Kind.PARAMETER, Kind.SETTING) for each in symbols_in(rise, at_zero))
        if rise.value != 0 and is_steady:
            yield -at_zero / rise


def _signals(predictor: Predictor) -> dict[Symbol, Node]:
    """The formula that each observed column stands for."""
    species = predictor.study.network.species
    signals = {named(each.column): each.node for each in predictor.channels if each.column not in species}
    for group in predictor.groups:
        for index, (name, known) in enumerate(zip(group.columns, group.values, strict=True)):
            nodes = group.by_column[index] if group.by_column else group.nodes
            coefficients = [*map(leaf, group.coefficients(name)), *known]
            terms = [node * coefficient for node, coefficient in zip(nodes, coefficients, strict=True)]
            signals[named(name)] = combined("+", terms)
    return signals


def _needs_states(curves: Sequence[Node]) -> bool:
    return any(each.kind in (Kind.CONCENTRATION, Kind.INTERNAL, Kind.SEEN) for each in symbols_in(*curves))


class Reader:
    """`uses` are the parameters, copies and responses that the `formula` of the report depends on."""

    def __init__(self, study: Study, experiment: Experiment, formula: Node, late: Mapping[Symbol, Node]) -> None:
        self._rows, self._place = experiment.rows, formula.place or study.place
        one_row = experiment._replace(rows=experiment.rows.take(np.zeros(1, int)))
        predictor = Predictor(study._replace(experiments=(one_row,)), keep_unused=True)
        self._names, self._layout = predictor.layout.names, predictor.layout
        self._of_report = Context("REPORT", features=True, signals=late)
        self._of_curve = Context("a curve", rows=True, species=True, signals={**late, **_signals(predictor)})
        self._calls: dict[Symbol, _Call] = {}  # the inner ones first
        self._formula = self._resolved(formula)

        curves = [call.curve for call in self._calls.values()]
        arguments = [node for call in self._calls.values() for node in call.arguments]
        self._states = predictor.states() if _needs_states(curves) else None
        written = symbols_in(self._formula, *curves, *arguments)
        own = [each for each in written if each.kind in (Kind.PARAMETER, Kind.RESPONSE)]
        self._symbols = list(dict.fromkeys([*(self._states.uses if self._states else ()), *own]))
        self.uses = [each if each.owner else self._layout.copy_for(each, 0) for each in self._symbols]

        along = self._abscissa(predictor, curves)
        self._curves = {curve: self._curve_formula(curve, along) for curve in curves}
        self._steps = {curve: list(_step_places(curve, along)) for curve in curves}
        steps = [node for own_steps in self._steps.values() for node in own_steps]
        moving = [*self._symbols, *self._calls]
        self._differentiables = {node: Differentiable(node, moving) for node in (self._formula, *arguments, *steps)}

    def _resolved(self, formula: Node) -> Node:
        node = self._names.resolve(formula, self._of_report)
        for feature in (each for each in walk([node]) if isinstance(each, Feature)):
            assert feature.symbol
            self._place = place = feature.place or self._place
            curve = self._names.resolve(feature.arguments[0], self._of_curve)
            arguments = [self._resolved(each) for each in feature.arguments[1:]]
            self._calls.setdefault(feature.symbol, _Call(feature.function, curve, arguments, place))
        return node

    def _abscissa(self, predictor: Predictor, curves: Sequence[Node]) -> Symbol:
        names = self._layout.columns_in([*curves, *(predictor.chemistry.nodes if self._states else ())])
        if "t" in predictor.chemistry.columns:
            names = list(dict.fromkeys(["t", *names]))
        elif not names:  # a curve that is constant still lies along the model's own column
            names = self._layout.columns_in([each.node for each in predictor.channels])
        varying = [name for name in names if name == "t" or len(names) == 1 or self._varies(name)]
        if len(varying) != 1:
            has = f"{listed(map(quoted, varying))} all vary; BY splits a table" if varying else "none varies"
            raise InputError(self._place, f"a curve runs along time or one independent column, but here {has}")
        return column(varying[0])

    def _varies(self, name: str) -> bool:
        values = self._rows[name]
        return bool((np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any())

    def _curve_formula(self, curve: Node, along: Symbol) -> CurveFormula:
        constants = self._layout.inputs([curve], np.zeros(1, int)).data
        return CurveFormula(curve, along, self._symbols, constants, self._states, self._rows[along.name])

    def _for_states(self, values: Array) -> Array:
        """(lanes, uses) -> (lanes, all the nonlinear parameters of the experiment)."""
        parameters = np.zeros((len(values), len(self._layout.nonlinear)))
        for index, symbol in enumerate(self._symbols):
            if symbol in self._layout.index:
                parameters[:, self._layout.index[symbol]] = values[:, index, None]
        return parameters

    def _events(self, of_states: Array, runs: Array, steps: Sequence[tuple[Array, Array]]) -> Events:
        """Those of the states, then the steps of the formula, each of which is a place and its gradient."""
        times = self._states.events(of_states, runs) if self._states else np.zeros((len(runs), 0, 1))
        events = np.zeros((len(runs), times.shape[1] + len(steps), 1 + len(self._symbols)))
        events[:, : times.shape[1], : times.shape[2]] = times
        for index, (place, gradient) in enumerate(steps, times.shape[1]):
            events[:, index] = np.column_stack([place, gradient])
        return Events(events[..., 0], events[..., 1:])

    def _evaluated(self, values: Array, runs: Array) -> _Evaluated:
        inputs = dict(zip(self._symbols, values.T.copy(), strict=True))
        inputs |= {name: of_runs(each, runs)[:, 0] for name, each in self._names.settings.items()}
        seeds = dict(zip(self._symbols, np.eye(len(self._symbols)), strict=True))
        of_states, excuses = self._for_states(values), dict[int, str]()

        def with_gradient(node: Node) -> tuple[Array, Array]:
            return self._differentiables[node](inputs, seeds, values.shape)

        for symbol, call in self._calls.items():
            events = self._events(of_states, runs, [with_gradient(node) for node in self._steps[call.curve]])
            curve = Curve(self._curves[call.curve], values, of_states, runs, events)
            arguments = [with_gradient(node) for node in call.arguments]
            reading = READINGS[call.function](curve, *(value for value, _ in arguments))
            inputs[symbol], seeds[symbol] = reading.value, reading.by_parameters
            for partial, (_, gradient) in zip(reading.by_arguments, arguments, strict=True):
                seeds[symbol] = seeds[symbol] + chained(partial, gradient)
            for lane, excuse in reading.excuses.items():
                excuses.setdefault(lane, f"{excuse} ({call.place})")
        return _Evaluated(*with_gradient(self._formula), excuses)

    def evaluate(self, values: Array, runs: Array) -> tuple[Array, Array]:
        """The value (lanes,) and its gradient (lanes, uses)."""
        value, gradient = np.empty(len(values)), np.empty(values.shape)
        for span in spans(len(values), LANES_AT_ONCE):
            value[span], gradient[span], _ = self._evaluated(values[span], runs[span])
        return value, gradient

    def excuse(self, values: Array, run: int) -> str:
        """Why there is no value at these parameters (uses,), if a reading is the cause."""
        return self._evaluated(values[None], np.array([run])).excuses.get(0, "")
