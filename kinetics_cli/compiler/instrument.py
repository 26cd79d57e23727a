"""Convolve a chemistry with an instrument response function, as for a flash that takes time."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from kinetics_cli.compiler.chemistry import Chemistry
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Among, Context, input_called
from kinetics_cli.compiler.response_guesses import guess_response
from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.atoms import separate_terms
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.operations import JUMP_FUNCTIONS
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.symbols import TIME, Symbol, SymbolKind, concentration, name_symbol
from kinetics_cli.formulas.tree import (
    ONE,
    Feature,
    Node,
    apply,
    combine_nodes,
    dependent_nodes,
    leaf,
    rewrite_trees,
    structural_ids,
    symbols_in,
)
from kinetics_cli.models.convolution.convolved import Acquisition, ConvolvedStates, TimeFunction
from kinetics_cli.models.convolution.instrument_response import (
    GaussianResponse,
    MeasuredResponse,
    PeriodicResponse,
    ResponseFunction,
)
from kinetics_cli.models.inputs import Coefficients, FormulaInputs
from kinetics_cli.models.signals import States
from kinetics_cli.study.protocol import InstrumentResponse
from kinetics_cli.study.wavelengths import wavelength

if TYPE_CHECKING:
    from kinetics_cli.models.ode.rate_equations import RateEquations

WAVELENGTH = name_symbol("wavelength")
_CONVOLVED = Context("what is convolved", species=True, time=True)
_RESPONSE = Context("a RESPONSE", late=[WAVELENGTH])


class Instrument(Chemistry):
    """Wraps a chemistry. It gathers its atoms, the functions of time to convolve, while the signals are looked up."""

    columns = ("t",)

    def __init__(self, inner: Chemistry) -> None:
        super().__init__(inner.names)
        self.inner = inner
        self.responses = [each.protocol.instrument_response for each in self.study.experiments]  # or None
        self.place = next(each.centre.place for each in self.responses if each)
        self.centre = self.names.each([each and each.centre for each in self.responses], _RESPONSE)
        self.width = self.names.each([each and each.width for each in self.responses], _RESPONSE, default=ONE)
        self.disperses = WAVELENGTH in symbols_in(self.centre, self.width)
        self.atoms: list[TimeFunction] = []
        self.wavelengths: dict[str, float] = {}  # of the columns that each have a response of their own
        self.names.readers[SymbolKind.CONVOLVED] = self._resolve_convolved

        events = [event for each in self.study.experiments for event in each.protocol.events]
        if events or _has_step_in_time(inner.nodes):
            place = events[0].place if events else self.place
            raise InputError(place, "a RESPONSE cannot be combined with an event or a step in time")

    @property
    def nodes(self) -> Sequence[Node]:  # type: ignore[override]
        return [*self.inner.nodes, self.centre, self.width, *(atom.node for atom in self.atoms)]

    def _convolved_state(self, atom: TimeFunction) -> Node:
        """Return the state that holds this atom after convolution. Atoms of one shape share one."""
        shape_of = structural_ids([atom.node, *(each.node for each in self.atoms)])
        for index, known in enumerate(self.atoms):
            if shape_of[known.node] == shape_of[atom.node]:
                return leaf(_state_symbol(index))
        self.atoms.append(atom)
        return leaf(_state_symbol(len(self.atoms) - 1))

    def _resolve_convolved(self, call: Node, among: Among) -> Node:
        """Rewrite `convolved(...)` as a sum of constant factors times convolved states."""
        assert isinstance(call, Feature)
        place = call.place or self.place
        for index in among:
            if not self.responses[index]:
                name = quoted(self.study.experiments[index].name)
                raise InputError(place, f"convolved needs a RESPONSE card, and experiment {name} has none")
        node = self.names.resolve(call.arguments[0], _CONVOLVED, among)
        inputs = {input_called(name) for each in self.study.experiments for name in each.protocol.inputs}
        if _has_step_in_time([node]) or inputs.intersection(symbols_in(node)):
            cause = "what is convolved cannot hold a step or an INPUT; it is zero before t = 0 by itself"
            raise InputError(place, cause)

        terms = []
        for factor, rate, rest in separate_terms(node, {TIME, *map(concentration, self.network.species)}):
            is_exponential = rest.value == 1
            atom = TimeFunction(apply("exp", rate * leaf(TIME)) * rest, rate if is_exponential else None)
            terms.append(factor * self._convolved_state(atom))
        return combine_nodes("+", terms)

    def absorbing(self, species: str, among: Among) -> Node:
        unconvolved = leaf(concentration(species))
        with_response = tuple(index for index in among if self.responses[index])
        without_response = tuple(index for index in among if not self.responses[index])
        groups = []
        if with_response:
            groups.append((with_response, self._convolved_state(TimeFunction(unconvolved, None))))
        if without_response:
            groups.append((without_response, unconvolved))
        return self.names.merged(groups)

    def in_column(self, node: Node, column: str, place: Place) -> Node:
        if not self.disperses or not any(symbol.kind is SymbolKind.CONVOLVED_STATE for symbol in symbols_in(node)):
            return node
        if np.isnan(wavelength(column)):
            raise InputError(place, f"the RESPONSE depends on the wavelength, and the name {quoted(column)} gives none")
        self.wavelengths[column] = wavelength(column)

        def of_this_column(each: Node) -> Node:
            if each.symbol and each.symbol.kind is SymbolKind.CONVOLVED_STATE:
                return leaf(each.symbol._replace(owner=column))
            return each

        return rewrite_trees([node], of_this_column)[0]

    def _by_wavelength(self, inputs: FormulaInputs) -> FormulaInputs:
        """Return the inputs with a point for each wavelength of each experiment."""
        if not self.disperses:
            return inputs
        count = len(self.wavelengths)
        data = {name: values.repeat(count, axis=1) for name, values in inputs.data.items()}
        data[WAVELENGTH] = np.tile(list(self.wavelengths.values()), (1, inputs.points))
        parameters = dict(inputs.parameters)
        for name, index in inputs.parameters.items():
            if len(index) > 1:  # it is LOCAL
                parameters[name] = index.repeat(count)
        return FormulaInputs(inputs.points * count, data, parameters)

    def _sampling(self, layout: Layout, rows: Array) -> list[Acquisition]:
        """Return, for each experiment, its response function and the times at which it is sampled."""
        watches = []
        for index, (response, experiment) in enumerate(zip(self.responses, layout.experiments, strict=True)):
            if "t" not in experiment.rows.columns:
                raise InputError(experiment.rows.place, "a RESPONSE needs a column t, the time")
            samples = np.flatnonzero(layout.experiment_of[rows] == index)
            function = _response_function(response) if response else None
            watches.append(Acquisition(function, samples, layout.column("t")[0, rows[samples]]))
        return watches

    def states(self, layout: Layout, rows: Array) -> States:
        if not self.atoms:
            cause = "nothing is convolved with this RESPONSE: write convolved(...) in a MODEL, or use ABSORBANCE"
            raise InputError(self.place, cause)
        if self.disperses and not self.wavelengths:
            raise InputError(self.place, "this RESPONSE depends on the wavelength, and no column gives one")
        inner = cast("RateEquations | None", self.inner.states(layout, rows))
        sampling = self._sampling(layout, rows)
        inputs = layout.inputs(self.nodes)
        rates = [atom.rate for atom in self.atoms if atom.rate]
        formulas = [self.centre, self.width, *rates]
        coefficients = Coefficients(formulas, layout.uses(self.nodes), self._by_wavelength(inputs))
        symbols = []
        for column in self.wavelengths or [""]:
            symbols += [_state_symbol(index, column) for index in range(len(self.atoms))]
        states = ConvolvedStates(inner, self.atoms, symbols, sampling, coefficients, inputs)
        if any(each and each.period for each in self.responses) and not states.has_closed_form:
            raise InputError(self.place, "PERIOD and BACKSWEEP are for sums of exponentials and first-order networks")
        return states

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        guesser.data = self._by_wavelength(layout.inputs(self.nodes)).data
        onset = guess_response(guesser, layout, self.centre, self.width, WAVELENGTH)
        self.inner.onset = onset
        self.inner.guess(guesser, layout)

        times = layout.column("t")[0] - onset
        is_after_flash = times > 0
        rows = np.flatnonzero(is_after_flash if is_after_flash.any() else np.isfinite(times))
        by_experiment = layout.inputs(self.nodes).data
        by_row = {name: values.take(layout.experiment_of[rows], axis=1) for name, values in by_experiment.items()}
        guesser.data = by_row | {TIME: np.abs(times[None, rows])}
        for index, atom in enumerate(self.atoms):
            guesser.complete(atom.node, None)
            size = guesser.sample(atom.node)
            for column in ["", *self.wavelengths]:
                guesser.values[_state_symbol(index, column)] = size

    def equations(self) -> list[str]:
        lines = dict.fromkeys(_response_line(each) for each in self.responses if each)
        return [*self.inner.equations(), *lines]

    def cautions(self, states: States, parameters: Array, run: int) -> Iterator[Message]:
        assert isinstance(states, ConvolvedStates)
        if states.mechanism:
            yield from self.inner.cautions(states.mechanism, parameters, run)


def _state_symbol(atom: int, column: str = "") -> Symbol:
    return Symbol(SymbolKind.CONVOLVED_STATE, str(atom), column)


def _has_step_in_time(nodes: Sequence[Node]) -> bool:
    return any(node.kind in JUMP_FUNCTIONS for node in dependent_nodes(nodes, {TIME}))


def _response_function(response: InstrumentResponse) -> ResponseFunction:
    single = (
        MeasuredResponse(response.measured.times, response.measured.values) if response.measured else GaussianResponse()
    )
    return PeriodicResponse(single, response.period, response.back_sweep) if response.period else single


def _response_line(response: InstrumentResponse) -> str:
    centre = as_text(response.centre.node)
    if response.width:
        line = f"response: Gaussian of width {as_text(response.width.node)}, centred at {centre}"
    else:
        line = f"response: measured, and shifted by {centre}"
    if response.period:
        line += f", repeated every {response.period:g}"
        if response.back_sweep:
            line += " with a sweep back"
    return line
