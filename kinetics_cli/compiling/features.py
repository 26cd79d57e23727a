"""A REPORT that reads something off a curve, as reaches(A, 0.5) does, for one experiment."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kinetics_cli.compiling.names import Context
from kinetics_cli.compiling.prediction import Predictor
from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.formulas.calculus import derivatives, gradients
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Kind, Symbol, column, named
from kinetics_cli.formulas.tree import ZERO, Feature, Node, combined, leaf, substituted, symbols_in, walk
from kinetics_cli.models.features import ASIDE, READERS, Curve, Jump
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment

MOST_PLACES = 60  # of the data, that the grid of a curve goes by
BETWEEN = 4  # pieces from each of those to the next
EVENLY = 65

_Valued = tuple[Array, Array]  # (lanes,), and the gradient (lanes, uses)


def _grid(known: Array, events: Sequence[float]) -> Array:
    known = np.unique(known[np.isfinite(known)])
    known = known[np.unique(np.linspace(0, len(known) - 1, MOST_PLACES).round().astype(int))]
    between = np.interp(np.arange(0, len(known) - 1, 1 / BETWEEN), np.arange(len(known)), known)
    jumps = [each * share for each in events if known[0] < each <= known[-1] for share in (1 - ASIDE, 1)]
    return np.unique(np.concatenate([between, np.linspace(known[0], known[-1], EVENLY), jumps]))


def _steps(curves: Sequence[Node], along: Symbol) -> Iterator[Node]:
    """Where each step stands whose argument is a straight line along the curve."""
    for argument in (node.operands[0] for node in walk(curves) if node.kind == "step"):
        (rise,), at_zero = derivatives([argument], along), substituted(argument, {along: ZERO})
        if rise.value != 0 and all(each.kind in (Kind.PARAMETER, Kind.SETTING) for each in symbols_in(rise, at_zero)):
            yield -at_zero / rise


class Reader:
    """`uses` are the parameters, copies and responses that the `formula` of the report depends on."""

    def __init__(self, study: Study, experiment: Experiment, formula: Node, late: Mapping[Symbol, Node]) -> None:
        self._rows, self._place = experiment.rows, formula.place or study.place
        one_row = experiment._replace(rows=experiment.rows.take(np.zeros(1, int)))
        predictor = Predictor(study._replace(experiments=(one_row,)), keep_unused=True)
        self._names, self._layout, self._chemistry = predictor.layout.names, predictor.layout, predictor.chemistry
        signals = {
            named(each.column): each.node for each in predictor.channels if each.column not in study.network.species
        }
        for group in predictor.groups:
            for index, (name, known) in enumerate(zip(group.columns, group.values, strict=True)):
                nodes = group.by_column[index] if group.by_column else group.nodes
                coefficients = [*map(leaf, group.coefficients(name)), *known]
                signals[named(name)] = combined(
                    "+", [node * each for node, each in zip(nodes, coefficients, strict=True)]
                )
        self._of_report = Context("REPORT", features=True, signals=late)
        self._of_curve = Context("a curve", rows=True, species=True, signals={**late, **signals})
        self._arguments: dict[Symbol, tuple[str, list[Node]]] = {}  # of each feature, the inner ones first
        self.seeks: Place | None = None
        self._formula = self._resolved(formula)
        self._states = predictor.states() if self._needs_states() else None
        nodes = [self._formula, *(node for _, arguments in self._arguments.values() for node in arguments)]
        own = [each for each in symbols_in(*nodes) if each.kind in (Kind.PARAMETER, Kind.RESPONSE)]
        self._symbols = list(dict.fromkeys([*(self._states.uses if self._states else ()), *own]))
        self.uses = [each if each.owner else self._layout.copy_for(each, 0) for each in self._symbols]
        curves = [arguments[0] for _, arguments in self._arguments.values()]
        self._columns = self._layout.columns_in([*curves, *(self._chemistry.nodes if self._states else ())])
        self._along = self._abscissa(predictor)
        changes = getattr(self._chemistry, "changes", ()) if self._states else ()
        events = [float(change.times[0]) for change in changes]
        self._jumps = [change.fitted_time for change in changes if symbols_in(change.fitted_time)]
        self._jumps += _steps(curves, self._along)
        nodes += self._jumps
        self._grid = _grid(np.append(self._rows[self._along.name], [0.0] * study.network.kinetic), events)
        moving = [*self._symbols, *self._arguments, *(self._states.symbols if self._states else ())]
        self._programs = {}
        for node, partials in zip(nodes, gradients(nodes, set(moving)), strict=True):
            self._programs[node] = Program([node], list(partials.values())), list(partials)

    def _resolved(self, formula: Node) -> Node:
        node = self._names.resolve(formula, self._of_report)
        for feature in (each for each in walk([node]) if isinstance(each, Feature)):
            assert feature.symbol
            self._place = feature.place or self._place
            self.seeks = self._place if feature.function == "reaches" else self.seeks
            curve, *others = feature.arguments
            arguments = [self._names.resolve(curve, self._of_curve), *map(self._resolved, others)]
            self._arguments.setdefault(feature.symbol, (feature.function, arguments))
        return node

    def _needs_states(self) -> bool:
        curves = [arguments[0] for _, arguments in self._arguments.values()]
        return any(each.kind in (Kind.CONCENTRATION, Kind.INTERNAL, Kind.SEEN) for each in symbols_in(*curves))

    def _abscissa(self, predictor: Predictor) -> Symbol:
        if "t" in self._chemistry.columns:
            names = ["t", *self._columns]
        else:  # a curve that is constant still lies along the model's own column
            names = self._columns or self._layout.columns_in([each.node for each in predictor.channels])
        spans = {
            name: np.fmax.reduce(self._rows[name], axis=1) - np.fmin.reduce(self._rows[name], axis=1) for name in names
        }
        varying = [name for name, span in spans.items() if span.any() or name == "t" or len(spans) == 1]
        if len(varying) != 1:
            has = f"{listed(map(quoted, varying))} all vary; BY splits a table" if varying else "none varies"
            raise InputError(self._place, f"a curve runs along time or one independent column, but here {has}")
        return column(varying[0])

    def _evaluated(self, node: Node, inputs: Mapping[Symbol, Array], slopes: Mapping[Symbol, Array] | None) -> Array:
        """Its value; or, given the `slopes` (..., uses) of all that it holds, its own."""
        program, names = self._programs[node]
        registers = program.registers()
        (value,) = program.run(inputs, 0, registers)
        if slopes is None:
            return np.asarray(value)
        partials = zip(names, program.run(inputs, 1, registers), strict=True)
        terms = (
            np.where(slopes[name] == 0, 0.0, np.asarray(each)[..., None] * slopes[name]) for name, each in partials
        )
        return sum(terms, np.zeros(len(self._symbols)))

    def _curve(self, node: Node, values: Array, runs: Array) -> Curve:
        parameters, unit = np.zeros((len(values), len(self._layout.nonlinear))), np.eye(len(self._symbols))
        for index, symbol in enumerate(self._symbols):
            parameters[:, self._layout.index.get(symbol, np.zeros(0, int))] = values[:, index, None]
        given = {name: of_runs(each, runs) for name, each in self._layout.inputs([node], np.zeros(1, int)).data.items()}
        given |= dict(zip(self._symbols, values.T[..., None].copy(), strict=True))

        def along(places: Array, wanted: bool) -> Array:
            inputs, slopes = given | {self._along: places}, dict(zip(self._symbols, unit, strict=True))
            if states := self._states:
                solved = states.solve_at(parameters, runs, wanted, self._along, np.nan_to_num(places))
                for index, symbol in enumerate(states.symbols):
                    inputs[symbol] = solved[:, :, index, 0] + 0 * places
                    if wanted:
                        slopes[symbol] = solved[:, :, index, 1:] @ unit[: len(states.uses)]
            found = self._evaluated(node, inputs, slopes if wanted else None)
            return np.broadcast_to(found, (*places.shape, *unit.shape[:wanted]))

        return Curve(self._grid, lambda places: along(places, False), lambda places: along(places, True), len(values))

    def evaluate(self, values: Array, runs: Array) -> _Valued:
        if not len(values):  # a profile may have no lane left to ask about, and no model is solved for none
            return np.zeros(0), np.zeros(values.shape)
        inputs = dict(zip(self._symbols, values.T.copy(), strict=True))
        slopes = dict(zip(self._symbols, np.eye(len(self._symbols)), strict=True))
        settings = {name: of_runs(each, runs)[:, 0] for name, each in self._names.settings.items()}

        def valued(node: Node) -> _Valued:
            value, gradient = (self._evaluated(node, inputs | settings, each) for each in (None, slopes))
            return value + np.zeros(len(values)), gradient + np.zeros(values.shape)

        jumps = [Jump(*valued(node)) for node in self._jumps]
        for symbol, (function, (curve, *others)) in self._arguments.items():
            arguments = [valued(node) for node in others]
            own = self._curve(curve, values, runs)._replace(jumps=jumps)
            reading = READERS[function](own, *(value for value, _ in arguments))
            through = (
                np.where(gradient == 0, 0.0, each[:, None] * gradient)
                for each, (_, gradient) in zip(reading.by_arguments, arguments, strict=True)
            )
            inputs[symbol], slopes[symbol] = reading.value, sum(through, reading.by_parameters)
        return valued(self._formula)
