"""A separable nonlinear least-squares problem, as every solver sees it, and its solution.

The shapes of arrays are written with these words:

runs    separate fits that have one model
lanes   trial points, each of which belongs to one run
P       the nonlinear parameters
N       all the parameters: the nonlinear ones, and then the linear ones
C, n    the columns of a block of data, and the points in each column
L       the linear parameters that each column has for itself
values  the points of all the blocks, end to end

An axis of length 1 stands for "the same for all". The "sum of squares" of a solver is the objective of the problem's
noise model, which is a true sum of squares only under least squares.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, of_runs, total
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.core.noise_model import LEAST_SQUARES, NoiseModel, NoisyData
from kinetics_cli.core.result_units import NO_UNITS, ResultUnits

if TYPE_CHECKING:
    from kinetics_cli.core.block_structure import BlockStructure
    from kinetics_cli.core.derived_quantity import DerivedQuantity
    from kinetics_cli.core.parameter_groups import ArrheniusPair, BasisTerm


MANY_COPIES = 12  # of a LOCAL parameter: past it, they are a nuisance to be fitted more than an answer to be read
BLOCK_OVERHEAD = 200  # so many values take as long as the Python around each block
WORK_PER_DERIVATIVE = 0.04  # of one entry of the Jacobian of a formula
WORK_PER_EXPENSIVE_DERIVATIVE = 0.1  # the same where it takes an inner iteration, as an equilibrium does
NEGLIGIBLE_ROUNDINGS = 100  # a residual within so many times the rounding error may be nothing else


class Parameter(NamedTuple):
    """A quantity to be estimated, with its initial guess and its bounds."""

    name: str
    initial_guess: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    max_step: float = math.inf  # the longest step worth taking, for a parameter that is itself a logarithm
    nyquist_limit: float = math.inf  # of a frequency: above it, the points cannot tell it from a lower one
    moves_kink: bool = False  # it bears on where the model has a kink or a jump
    copy_of: str = ""  # the name that it shares with its copies in other experiments
    read_from: str = ""  # the column whose first reading it stands for
    is_correlation: bool = False  # it is that of neighbouring errors, and no part of the model

    @property
    def bounded(self) -> bool:
        """Whether it has a bound on either side."""
        return math.isfinite(self.low) or math.isfinite(self.high)


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model, the data that it is to fit and their noise, for one run or a batch of like runs."""

    model: Model
    blocks: tuple[DataBlock, ...]
    parameters: tuple[Parameter, ...]  # the nonlinear ones
    scale: Array  # (runs, P): the size that the data suggest for each
    linear: tuple[Parameter, ...] = ()  # by block, then column, then basis function
    pairs: "tuple[ArrheniusPair, ...]" = ()
    terms: "tuple[BasisTerm, ...]" = ()
    derived: "tuple[DerivedQuantity, ...]" = ()
    weight_groups: tuple[Array, ...] = ()  # a mask over the values for each group whose weight has been estimated
    callback: Callable[["Problem", Array, Array], None] | None = None  # is shown every trial, and its sum of squares
    noise: NoiseModel = LEAST_SQUARES
    units: ResultUnits = NO_UNITS  # in which a message is to quote the parameters
    assumed_accuracy: float | None = None  # what solvers take for the error of the model, in place of its own bound

    @property
    def runs(self) -> int:
        """The number of separate fits."""
        return len(self.blocks[0].observed)

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        """The N parameters: the nonlinear ones, and then the linear ones."""
        return self.parameters + self.linear

    @cached_property
    def size(self) -> int:
        """The number of values that one lane predicts."""
        return sum(block.observed[0].size for block in self.blocks)

    @cached_property
    def work(self) -> int:
        """The cost of one evaluation, counted in values."""
        return self.size + BLOCK_OVERHEAD * len(self.blocks)

    @property
    def has_ordered_points(self) -> bool:
        """Whether every point has a position along a series, such as a time."""
        return all(block.position is not None for block in self.blocks)

    @property
    def step_work(self) -> float:
        """The cost of one step of one descent, as the size of the problem suggests it. A unit takes about 1 µs."""
        per_derivative = WORK_PER_EXPENSIVE_DERIVATIVE if self.model.expensive else WORK_PER_DERIVATIVE
        return per_derivative * self.size * (1 + len(self.parameters)) + self.model.integration_work

    @cached_property
    def points(self) -> int:
        """The number of values that were observed in one run."""
        return sum(map(_observed_points, self.blocks))

    @cached_property
    def fitted(self) -> Array:
        """A mask (N,) that is False for a coefficient that is known, and only holds a place."""
        masks = [np.ones(len(self.parameters), bool)]
        for block in self.blocks:
            if block.free is None:
                masks.append(np.ones(block.coefficient_count, bool))
            else:
                masks.append(block.free.ravel())
        return np.concatenate(masks)

    @cached_property
    def spectral(self) -> Array:
        """A mask (N,) that is True for an absorptivity or a shift."""
        masks = [np.full(block.coefficient_count, block.spectral) for block in self.blocks]
        return np.concatenate([np.zeros(len(self.parameters), bool), *masks])

    @cached_property
    def has_many_copies(self) -> Array:
        """A mask (N,) that is True for each of the copies of a parameter that has many."""
        copies = Counter(each.copy_of for each in self.all_parameters if each.copy_of)
        return np.array([copies[each.copy_of] > MANY_COPIES for each in self.all_parameters], bool)

    @cached_property
    def moves_kink(self) -> Array:
        """A mask (P,) that is True for a parameter that bears on where the model has a kink or a jump."""
        return np.array([parameter.moves_kink for parameter in self.parameters], bool)

    @cached_property
    def low(self) -> Array:
        """The lower bounds (P,)."""
        return np.array([parameter.low for parameter in self.parameters])

    @cached_property
    def high(self) -> Array:
        """The upper bounds (P,)."""
        return np.array([parameter.high for parameter in self.parameters])

    @cached_property
    def max_steps(self) -> Array:
        """The longest step (P,) that is worth taking in each parameter."""
        return np.array([parameter.max_step for parameter in self.parameters])

    @property
    def exact_fit_norm(self) -> Array:
        """The length (runs,) of residual vector below which a fit is exact, so that nothing can beat it."""
        return NEGLIGIBLE_ROUNDINGS * self.rounding_norm

    @cached_property
    def rounding_norm(self) -> Array:
        """The length (runs,) of a residual vector that is all error of the arithmetic."""
        length: Array = np.sqrt(sum(map(_weighted_square_of_data, self.blocks)))
        return length * (self.assumed_accuracy or self.model.accuracy)

    @cached_property
    def block_structured(self) -> "tuple[Problem, BlockStructure] | None":
        """The same problem with its Jacobian compressed by kinds of parameter, if that is possible and worth while."""
        if not (self.has_many_copies.any() and self.noise.keeps_block_structure):
            return None
        compressed = self.model.grouped(self.blocks, len(self.parameters))
        if compressed is None:
            return None
        common = set(compressed.grouping.common.tolist())
        if not all(pair.factor in common and pair.energy in common for pair in self.pairs):
            return None
        return replace(self, model=compressed.model), compressed.grouping

    def at_accuracy(self, accuracy: float) -> "Problem":
        """Return the same problem, made cheaper where accuracy has a price."""
        model = self.model.at_accuracy(accuracy)
        noise = self.noise.at_accuracy(accuracy)
        if model is self.model and noise is self.noise:
            return self
        return replace(self, model=model, noise=noise)

    def with_data(self, data: NoisyData) -> "Problem":
        """Return the problem with these blocks and this noise model; itself, if it has them already."""
        if data.blocks is self.blocks and data.noise is self.noise:
            return self
        return replace(self, blocks=data.blocks, noise=data.noise)

    def anchored_at(self, optimum: Array) -> "Problem":
        """Return the problem with the baseline of its objective at the optimum (runs, P); itself, if it has none."""
        return self.with_data(self.noise.anchored_at(self, optimum))

    def copies(self, runs: Array) -> "Problem":
        """Return a problem whose runs are these runs of ours, in this order and perhaps repeated."""
        from kinetics_cli.core.model_wrappers import RenumberedModel

        return replace(
            self,
            model=RenumberedModel(self.model, runs),
            blocks=tuple(_block_of_runs(block, runs) for block in self.blocks),
            scale=of_runs(self.scale, runs),
            derived=tuple(quantity.for_runs(runs) for quantity in self.derived),
            noise=self.noise.for_runs(runs),
        )


def _observed_points(block: DataBlock) -> int:
    one_run: Array = block.observed[0]
    if block.weight is None:
        return one_run.size
    return int(np.count_nonzero(np.broadcast_to(block.weight[0], one_run.shape)))


def _weighted_square_of_data(block: DataBlock) -> Array:
    weighted = block.observed if block.weight is None else block.observed * block.weight
    return total(dot(weighted, weighted))


def _block_of_runs(block: DataBlock, runs: Array) -> DataBlock:
    weight = None if block.weight is None else of_runs(block.weight, runs)
    position = None if block.position is None else of_runs(block.position, runs)
    return block._replace(observed=block.observed[runs], weight=weight, position=position)


class Solution(NamedTuple):
    """Where a solver has left each lane."""

    parameters: Array  # (lanes, P)
    sum_of_squares: Array  # (lanes,): infinite where the model could not be computed
    converged: Array  # (lanes,): by the solver's own test
    trace: Any = None  # what a published method did on the way, for its page
    # (lanes, P), after a refit with a `ProfileTarget`: the derivative of each coordinate by the one that is held
    tangent: Array | None = None

    def take(self, lanes: Array) -> "Solution":
        """Return these lanes, with no trace or tangent."""
        return Solution(self.parameters[lanes], self.sum_of_squares[lanes], self.converged[lanes])

    def improve(self, lanes: Array, other: "Solution") -> None:
        """Take over the other's answers for these lanes, where they are lower."""
        is_lower = other.sum_of_squares < self.sum_of_squares[lanes]
        improved = lanes[is_lower]
        self.parameters[improved] = other.parameters[is_lower]
        self.sum_of_squares[improved] = other.sum_of_squares[is_lower]
        self.converged[improved] = other.converged[is_lower]


class LocalMinima(NamedTuple):
    """The local minima that a search has met, up to K for each run."""

    values: Array  # (runs, K, P)
    sum_of_squares: Array  # (runs, K): infinite where there is none
    offsets: Array | float = 0.0  # (runs, N): what has been taken off each parameter, to be put back for the user


def data_variation(problem: Problem, runs: Array) -> Array:
    """Return the length (runs,) of the weighted data about each column's mean: the root of the total sum of squares."""
    squares = np.zeros(len(runs))
    for block in problem.blocks:
        observed = block.observed[runs]
        weight = np.ones((1, 1, observed.shape[2])) if block.weight is None else of_runs(block.weight, runs)
        mean = dot(observed, weight * weight) / np.fmax(dot(weight, weight), 1e-300)
        centred = (observed - mean[..., None]) * weight
        squares += total(dot(centred, centred))
    return np.sqrt(squares)
