"""States that are concentrations and other functions of time, convolved with an instrument response function."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array, of_run
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, has_kink
from kinetics_cli.kernels.thresholds import GAUSSIAN_REACH
from kinetics_cli.models.convolution.convolver import CENTRE_ROW, WIDTH_ROW, Convolver
from kinetics_cli.models.convolution.expansions import ConvolvedValues, SensitivityExpansion
from kinetics_cli.models.convolution.instrument_response import ResponseFunction
from kinetics_cli.models.inputs import Coefficients, FormulaInputs
from kinetics_cli.models.signals import States

if TYPE_CHECKING:
    from kinetics_cli.models.ode.rate_equations import RateEquations

# The relative error of a convolution.
EXACT_CONVOLUTION_ACCURACY = 1e-14
QUADRATURE_ACCURACY = 1e-9
BATCH_WHEN_DISPERSED = 1 << 17  # values to work on at once: few, since each has a whole basis of its own


class TimeFunction(NamedTuple):
    """A function of time that is to be convolved, with any constant factor taken out."""

    node: Node
    rate: Node | None  # if it is exp(rate t)


class Acquisition(NamedTuple):
    """How one experiment is observed."""

    response: ResponseFunction | None
    samples: Array  # (n,): its own among all the samples. They are consecutive
    times: Array  # (n,)


class ConvolvedStates(States):
    """The states of the `mechanism`, if there is one, followed by the convolved functions.

    The `symbols` name every function, for each wavelength that has a response of its own. `coefficients` are the
    response's centre and width and the rates of the exponential functions, for each wavelength of each experiment.
    """

    starts_at_zero = True
    _tabulates_sensitivities = True  # of every symbol. Otherwise they are given only as expansions

    def __init__(
        self,
        mechanism: "RateEquations | None",
        functions: Sequence[TimeFunction],
        symbols: Sequence[Symbol],
        acquisitions: Sequence[Acquisition],
        coefficients: Coefficients,
        inputs: FormulaInputs,
    ) -> None:
        self.mechanism = mechanism
        self._acquisitions = acquisitions
        self._coefficients = coefficients
        self._inputs = inputs

        species = list(mechanism.symbols) if mechanism else []
        species_parameters = mechanism.uses if mechanism else ()
        self._species_count = len(species)
        self.symbols = [*species, *symbols]
        self.uses = coefficients.uses

        formulas = [function.node for function in functions]
        exponentials = [index for index, function in enumerate(functions) if function.rate]
        self._function_count = len(formulas)
        self._exponential_count = len(exponentials)
        self._convolver = Convolver(formulas, exponentials, self.uses, species, species_parameters)

        self.kinked = coefficients.kinked or has_kink(formulas, self.uses) or bool(mechanism and mechanism.kinked)
        if mechanism:
            self.accuracy = mechanism.accuracy
            self.integration_work = mechanism.integration_work
        elif self.has_closed_form:
            self.accuracy = EXACT_CONVOLUTION_ACCURACY
        else:
            self.accuracy = QUADRATURE_ACCURACY

    @property
    def has_closed_form(self) -> bool:
        """Whether every function is a sum of exponentials."""
        count = self._exponential_count
        if self.mechanism and self.mechanism.has_closed_form:
            count += len(self._convolver.concentrations)
        return count == self._function_count

    def _with_mechanism(self, mechanism: "RateEquations") -> "ConvolvedStates":
        other = copy(self)
        other.mechanism = mechanism
        other.accuracy = mechanism.accuracy
        return other

    def at_accuracy(self, accuracy: float) -> States:
        return self._with_mechanism(self.mechanism.at_accuracy(accuracy)) if self.mechanism else self

    def with_published_method(self) -> States:
        return self._with_mechanism(self.mechanism.with_published_method()) if self.mechanism else self

    def for_dispersed_spectra(self) -> States:
        other = copy(self)
        other._tabulates_sensitivities = False
        other.block_values = BATCH_WHEN_DISPERSED
        return other

    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        states = self._convolve(parameters, runs, with_sensitivities, [self._acquisitions])
        if self.mechanism:
            species = self.mechanism.solve(parameters, runs, with_sensitivities and self._tabulates_sensitivities)
            states[:, :, : self._species_count] = self._convolver.widen(species, states.shape[3])
        return states

    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        response = self._acquisitions[0].response
        by_trial = [[Acquisition(response, np.arange(len(times)), times)] for times in positions]
        states = np.asarray(self._convolve(parameters, runs, with_sensitivities, by_trial))
        if self.mechanism:
            species = self.mechanism.solve_at(parameters, runs, with_sensitivities, along, np.maximum(positions, 0.0))
            states[:, :, : self._species_count] = self._convolver.widen(species, states.shape[3])
        return states

    def _convolve(
        self, parameters: Array, runs: Array, with_sensitivities: bool, acquisitions: Sequence[Sequence[Acquisition]]
    ) -> Array:
        """Return a solution (trials, samples, symbols, W) in which the mechanism's own symbols are still zero.

        `acquisitions` holds those of all experiments: for each trial, or once for all trials.
        """
        trials = len(parameters)
        experiments = len(self._acquisitions)
        coefficients = self._coefficients(parameters, runs, with_sensitivities)
        coefficients = coefficients.reshape(trials, experiments, -1, *coefficients.shape[2:])
        _, _, wavelengths, _, columns = coefficients.shape

        solutions = None
        if self.mechanism:
            durations = _durations(acquisitions, coefficients)
            solutions = self.mechanism.dense_solutions(parameters, runs, with_sensitivities, durations.ravel())
        inputs = self._inputs.values(parameters, runs)
        inputs = {name: np.broadcast_to(value, (trials, experiments)) for name, value in inputs.items()}

        # The samples are the last axis in memory, since that is how spectra read them.
        kept_columns = columns if self._tabulates_sensitivities else 1
        sample_count = sum(len(acquisition.samples) for acquisition in acquisitions[0])
        table = np.zeros((trials, len(self.symbols), kept_columns, sample_count))
        expansions = []
        for trial, experiment in np.ndindex(trials, experiments):
            check_time()
            acquisition = of_run(acquisitions, trial)[experiment]
            if not (acquisition.response and len(acquisition.samples)):
                continue
            first = int(acquisition.samples[0])
            samples = slice(first, first + len(acquisition.samples))
            of_trial = table[trial, self._species_count :].reshape(wavelengths, self._function_count, kept_columns, -1)
            target = of_trial[..., samples]
            own_coefficients = coefficients[trial, experiment]
            if not _is_valid_response(own_coefficients):
                target[...] = np.nan
                continue

            constants = {name: value[trial, experiment] for name, value in inputs.items()}
            solution = solutions[trial * experiments + experiment] if solutions else None
            target[:, :, 0], parts = self._convolver.convolve(
                acquisition.response, acquisition.times, own_coefficients, constants, solution
            )
            if not parts:
                continue
            expansion = SensitivityExpansion(trial, samples, parts)
            expansions.append(expansion)
            if self._tabulates_sensitivities:
                each_alone = np.tile(np.eye(self._function_count), (wavelengths, 1, 1))
                target[:, :, 1:] = expansion.weighted_sums(each_alone)

        states = table.transpose(0, 3, 1, 2).view(ConvolvedValues)
        states.expansions = expansions
        states.species_count = self._species_count
        states.function_count = self._function_count
        states.parameter_count = columns - 1
        return states

    def breakpoints(self, parameters: Array, runs: Array, ends: Array) -> Array:
        coefficients = self._coefficients(parameters, runs, False)[..., 0]
        coefficients = coefficients.reshape(len(parameters), -1, coefficients.shape[-1])  # (lanes, wavelengths, rows)
        centres = coefficients[..., CENTRE_ROW]
        widest = np.abs(coefficients[..., WIDTH_ROW]).max(axis=1, keepdims=True)
        response = self._acquisitions[0].response
        assert response
        from_centre = response.breakpoints(widest)
        # Of many wavelengths, the earliest and the latest bound the rise.
        times = [centres.min(axis=1)[:, None] + from_centre, centres.max(axis=1)[:, None] + from_centre]
        if self.mechanism:
            times.append(self.mechanism.breakpoints(parameters, runs, ends))
        return np.hstack(times)

    def failure_reason(self, parameters: Array, run: int) -> str:
        return self.mechanism.failure_reason(parameters, run) if self.mechanism else ""


def _durations(acquisitions: Sequence[Sequence[Acquisition]], coefficients: Array) -> Array:
    """Return for how long (trials, experiments) the mechanism must be known, to be convolved at every time."""
    last_times = []
    for of_trial in acquisitions:
        last_times.append([acquisition.times.max(initial=0.0) for acquisition in of_trial])
    earliest_centre = coefficients[..., CENTRE_ROW, 0].min(axis=2)
    widest = np.abs(coefficients[..., WIDTH_ROW, 0]).max(axis=2)
    durations: Array = np.abs(np.array(last_times) - earliest_centre) + GAUSSIAN_REACH * widest
    return durations


def _is_valid_response(coefficients: Array) -> bool:
    """Return whether the coefficients (wavelengths, rows, W) are all finite, and no width is zero."""
    return bool(np.isfinite(coefficients[..., 0]).all() and coefficients[:, WIDTH_ROW, 0].all())
