"""The observation model: what is measured, as a function of the parameters and of a chemistry's concentrations.

Rate equations and equilibria both come here as `States`, so a spectrum is the same thing over time or over a titration.
A model may also have no chemistry at all.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinetics_cli.core.block_structure import BlockStructure
from kinetics_cli.core.lanes import EPSILON, Array, product
from kinetics_cli.core.linear_fit import MANY_FUNCTIONS
from kinetics_cli.core.model import BlockStructuredModel, DataBlock, Model, Prediction, Shifts
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.models.pieces import FormulaPiece, PieceEvaluation

if TYPE_CHECKING:
    from kinetics_cli.models.variance_functions import VariancePiece

# How many values to work on at once, where the Python around each call costs more than overflowing the cache does.
BATCH_WITH_STATES = 1 << 20
BATCH_WITH_MANY_BLOCKS = 1 << 21
BATCH_WITH_MANY_FUNCTIONS = 1 << 19
BATCH_WHEN_GROUPED = 1 << 20
MAX_FOUND_EVENTS = 4000  # that are listed of one integration, since a curve is cut at each
MANY_SIGNAL_BLOCKS = 4  # each block has calls of its own, so with more than this the batches are made larger


class States(ABC):
    """Concentrations at a fixed set of samples, with their sensitivities to the parameters.

    The last axis of a solution holds the value, and then its sensitivities if they are asked for. Its length W is
    therefore 1, or 1 + len(uses).
    """

    symbols: Sequence[Symbol]  # the concentrations, and whatever else it works out
    uses: Sequence[Symbol]  # the parameters that they depend on
    starts_at_zero: bool = False  # it follows time, and has a value from t = 0 on

    # These mean what they do in a `Model`.
    accuracy: float = EPSILON
    integration_work: float = 0.0
    kinked: bool = False
    independent: bool = True
    block_values: int = BATCH_WITH_STATES

    @abstractmethod
    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        """Return the solution (lanes, samples, symbols, W) for the parameters (lanes, P). It is NaN where it fails."""

    @abstractmethod
    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        """Solve for one sample of one experiment, with the column `along` set to each of `positions` (lanes, m)."""

    @abstractmethod
    def failure_reason(self, parameters: Array, run: int) -> str:
        """Say why one lane (1, P) has no solution. The text is empty if it has one."""

    def event_times(self, parameters: Array, runs: Array) -> Array:
        """Return the time of each event in one experiment, and then its sensitivities: (lanes, events, W)."""
        return np.zeros((len(parameters), 0, 1))

    def found_events(self, parameters: Array, runs: Array, ends: Array, with_sensitivities: bool) -> Array:
        """Return the same of the events whose times are found only by solving, as far as the `ends` (lanes,).

        They are the first `MAX_FOUND_EVENTS` at most.
        """
        return np.zeros((len(parameters), 0, 1))

    def breakpoints(self, parameters: Array, runs: Array, ends: Array) -> Array:
        """Return times (lanes, K) in one experiment, up to `ends` (lanes,), near which something brief may happen."""
        return np.zeros((len(parameters), 0))

    def at_accuracy(self, accuracy: float) -> "States":
        """Return the same states, solved to this relative error where accuracy has a price."""
        return self

    def with_shifts(self, shifts: Shifts) -> "States":
        """Return the states at other values of some columns. The compiler shifts none that they cannot follow."""
        return self

    def for_dispersed_spectra(self) -> "States":
        """Return the same states, for a model in which only dispersed spectra will ask for sensitivities."""
        return self

    def with_published_method(self) -> "States":
        """Return the same states, solved by the method of the original paper."""
        return self


def _join_pieces(evaluations: Sequence[PieceEvaluation], values: Sequence[Any]) -> Array:
    """Put one value from each piece end to end: (lanes or 1, 1, n)."""
    if len(evaluations) == 1:
        return evaluations[0].as_row(values[0])
    rows = [evaluation.as_row(value) for evaluation, value in zip(evaluations, values, strict=True)]
    lanes = max(map(len, rows))
    return np.concatenate([np.broadcast_to(row, (lanes, *row.shape[1:])) for row in rows], axis=2)


class FormulaBlock(NamedTuple):
    """Observations that are given by formulas, end to end in one column."""

    pieces: list[FormulaPiece]
    linear: int  # the number of its linear parameters

    def predict(self, evaluations: list[PieceEvaluation]) -> Prediction:
        """Assemble the block's prediction from an evaluation of each of its pieces."""

        def jacobian(coefficients: Array) -> Array:
            parts = []
            for evaluation in evaluations:
                for name, index in evaluation.piece.linear.items():
                    evaluation.inputs[name] = coefficients[:, :, index]
                parts.append(evaluation.jacobian())
            if len(parts) == 1:
                return parts[0]
            return np.concatenate(parts, axis=3)

        offsets = []
        # A basis function is zero on a piece that lacks its parameter.
        functions: list[list[Any]] = [[0.0] * len(evaluations) for _ in range(self.linear)]
        for number, evaluation in enumerate(evaluations):
            own_offset, *own_functions = evaluation.values
            offsets.append(own_offset)
            for index, function in zip(evaluation.piece.linear.values(), own_functions, strict=True):
                functions[index][number] = function
        basis = [_join_pieces(evaluations, by_piece) for by_piece in functions]
        if all(np.ndim(offset) == 0 and offset == 0 for offset in offsets):
            return Prediction(None, basis, jacobian)
        return Prediction(_join_pieces(evaluations, offsets), basis, jacobian)


class SpectralBlock(NamedTuple):
    """Many columns, each a sum over the same species, as in the Beer-Lambert law.

    The species whose spectra are fitted come first, then those whose spectra are known.
    """

    pieces: list[FormulaPiece]  # just one, with a formula for each species
    known: Array  # (columns, known species)

    def split_profiles(self, profiles: list[Array]) -> tuple[Array | None, list[Array]]:
        """Return the offset that the known spectra give, and the profiles of the other species as the basis."""
        fitted = len(profiles) - self.known.shape[1]
        known_species = zip(profiles[fitted:], self.known.T, strict=True)
        offset = sum(profile * spectrum[:, None] for profile, spectrum in known_species)
        if isinstance(offset, int):  # no spectrum is known
            return None, profiles
        return offset, profiles[:fitted]

    def all_spectra(self, coefficients: Array, lanes: int) -> Array:
        """Return the spectra (lanes, columns, species): the fitted `coefficients`, then the known ones."""
        known = np.broadcast_to(self.known, (lanes, *self.known.shape))
        return np.concatenate([coefficients, known], axis=2)

    def predict(self, evaluations: list[PieceEvaluation]) -> Prediction:
        """Assemble the block's prediction from the evaluation of its one piece."""
        (evaluation,) = evaluations
        lanes = evaluation.lanes
        profiles = [evaluation.as_row(value) for value in evaluation.values]

        def jacobian(coefficients: Array) -> Array:
            of_species = evaluation.jacobian()
            _, species, rows, points = of_species.shape
            spectra = self.all_spectra(coefficients, lanes)
            of_columns = product(spectra, of_species.reshape(lanes, species, rows * points))
            return of_columns.reshape(lanes, len(self.known), rows, points)

        offset, basis = self.split_profiles(profiles)
        return Prediction(offset, basis, jacobian)


SignalBlock = FormulaBlock | SpectralBlock


class _GroupedBlocks(NamedTuple):
    """A model's blocks, changed so that all the copies of a parameter share one row of the Jacobian."""

    blocks: list[SignalBlock]
    grouping: BlockStructure
    jacobian_rows: int


class _CachedStates(NamedTuple):
    key: bytes  # of the lane's parameters and run
    solution: Array


class SignalModel(Model):
    """The model of a study: it solves for the states, and evaluates the formulas of every block on them.

    If any standard deviation moves with the fit, `variance_pieces` holds those of each block's variance function.
    """

    def __init__(
        self,
        blocks: Sequence[SignalBlock],
        states: States | None,
        variance_pieces: Sequence[Sequence["VariancePiece"]] = (),
    ) -> None:
        self.blocks = blocks
        self.states = states
        self.variance_pieces = variance_pieces
        self._cached_states: _CachedStates | None = None
        # This is empty until the structure has been sought. Copies of the model share the list, and so the work.
        self._grouped_blocks: list[_GroupedBlocks | None] = []

        pieces = [piece for block in blocks for piece in block.pieces]
        self.is_nonsmooth = any(piece.formulas.kinked for piece in pieces)
        self.independent = True
        if states:
            self.is_nonsmooth = self.is_nonsmooth or bool(states.kinked)
            self.independent = states.independent
            self.accuracy = states.accuracy
            self.expensive = True
            self.integration_work = states.integration_work
            self.block_values = states.block_values
        elif len(blocks) > MANY_SIGNAL_BLOCKS:
            self.block_values = BATCH_WITH_MANY_BLOCKS
        elif any(len(piece.linear) > MANY_FUNCTIONS for piece in pieces):
            self.block_values = BATCH_WITH_MANY_FUNCTIONS

    def at_accuracy(self, accuracy: float) -> Model:
        """Return the same model, with its states solved to this relative error."""
        if not self.states:
            return self
        states = self.states.at_accuracy(accuracy)
        if states is self.states:
            return self
        other = copy(self)
        other.states = states
        other.accuracy = states.accuracy
        other._cached_states = None
        return other

    def with_shifts(self, shifts: Shifts) -> Model:
        """Variance functions are left out, since they describe the data as they were recorded."""
        other = copy(self)
        other.blocks = []
        for block in self.blocks:
            pieces = [piece._replace(inputs=piece.inputs.with_shifts(shifts, piece.samples)) for piece in block.pieces]
            other.blocks.append(block._replace(pieces=pieces))
        other.states = self.states.with_shifts(shifts) if self.states else None
        other.variance_pieces = ()
        other._cached_states = None
        return other

    def grouped(self, blocks: Sequence[DataBlock], parameters: int) -> BlockStructuredModel | None:
        """Return the same model with a block-structured Jacobian, if it has enough LOCAL parameters for that to pay."""
        if not self._grouped_blocks:
            self._grouped_blocks.append(self._group_blocks(blocks, parameters))
        structure = self._grouped_blocks[0]
        if structure is None:
            return None
        other = copy(self)
        other.blocks = structure.blocks
        other.jacobian_rows = structure.jacobian_rows
        other.block_values = max(self.block_values, BATCH_WHEN_GROUPED)
        return BlockStructuredModel(other, structure.grouping)

    def _group_blocks(self, data_blocks: Sequence[DataBlock], parameter_count: int) -> _GroupedBlocks | None:
        from kinetics_cli.models.grouping import find_jacobian_structure

        state_parameters = self.states.uses if self.states else ()
        indices = [_block_parameter_indices(block, state_parameters) for block in self.blocks]
        structure = find_jacobian_structure(indices, data_blocks, parameter_count)
        if structure is None:
            return None

        row_of = {name: row for row, name in enumerate(structure.names)}
        state_rows = np.array([[row_of.get(name, 0) for name in state_parameters]], int)
        blocks: list[SignalBlock] = []
        for block in self.blocks:
            pieces = [piece._replace(state_parameter_indices=state_rows, shared_rows=row_of) for piece in block.pieces]
            blocks.append(block._replace(pieces=pieces))
        return _GroupedBlocks(blocks, structure.grouping, len(row_of))

    def _solve_states(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array | None:
        """Solve the chemistry, if there is one.

        The statistics begin where the optimiser has just ended, so a lone lane's sensitivities are kept.
        """
        if not self.states:
            return None
        if len(parameters) > 1 or not with_sensitivities:
            return self.states.solve(parameters, runs, with_sensitivities)
        key = parameters.tobytes() + runs.tobytes()
        if self._cached_states is None or self._cached_states.key != key:
            self._cached_states = _CachedStates(key, self.states.solve(parameters, runs, with_sensitivities))
        return self._cached_states.solution

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        """Return one prediction for each block, for the parameters (lanes, P)."""
        states = self._solve_states(parameters, runs, with_jacobian)
        predictions = []
        for block in self.blocks:
            evaluations = [PieceEvaluation(piece, parameters, runs, states) for piece in block.pieces]
            predictions.append(block.predict(evaluations))

        for index, pieces in enumerate(self.variance_pieces):
            if pieces:
                from kinetics_cli.models.variance_functions import VarianceFunction

                noise_scale = VarianceFunction(pieces, parameters, runs, states)
                predictions[index] = predictions[index]._replace(noise_scale=noise_scale)
        return predictions


def _block_parameter_indices(block: SignalBlock, state_parameters: Sequence[Symbol]) -> dict[Symbol, Array]:
    """Return the index at each point (n,) of every parameter that any piece of the block may depend on."""
    from kinetics_cli.models.grouping import NO_COPY

    points = sum(piece.inputs.points for piece in block.pieces)
    indices: dict[Symbol, Array] = {}
    first = 0
    for piece in block.pieces:
        end = first + piece.inputs.points
        for name, index in piece.parameter_indices(state_parameters).items():
            if name not in indices:
                indices[name] = np.full(points, NO_COPY)
            indices[name][first:end] = index
        first = end
    return indices
