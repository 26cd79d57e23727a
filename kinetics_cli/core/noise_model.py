"""The interface of a noise model, and weighted least squares as its simplest case.

A noise model whitens the residuals and the Jacobian, so that one search, one solver and one way of profiling serve any
kind of noise. It also answers every other question whose answer depends on the noise. The other implementation is
`MaximumLikelihood`, in `noise/maximum_likelihood.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from kinetics_cli.core.lanes import Array, dot, total
from kinetics_cli.core.linear_fit import BlockFit, fit_block, join_blocks, joined_residuals, objective_of
from kinetics_cli.core.model import DataBlock, Model, Prediction

if TYPE_CHECKING:
    from kinetics_cli.core.noise_records import ChiSquaredTerms, InputCorrections, NuisanceGrid, ScaleGroups


NORMAL_CONSTANT = 1 + math.log(2 * math.pi)  # of -2 ln L, for each point


class ProblemView(Protocol):
    """What a noise model may ask of the `Problem` that it belongs to."""

    @property
    def model(self) -> Model: ...
    @property
    def blocks(self) -> tuple[DataBlock, ...]: ...
    @property
    def weight_groups(self) -> tuple[Array, ...]: ...
    @property
    def points(self) -> int: ...
    @property
    def low(self) -> Array: ...
    @property
    def high(self) -> Array: ...
    @property
    def rounding_norm(self) -> Array: ...


class NoisyData(NamedTuple):
    """Blocks of data, with the noise model that goes with them."""

    blocks: tuple[DataBlock, ...]
    noise: "NoiseModel"


class Nuisance(NamedTuple):
    """A constant of the noise that few points fix only poorly, in one run."""

    entry: int | None  # its place among the nonlinear parameters, if it is one of them
    estimate: float
    grid_around: "Callable[[float], NuisanceGrid]"
    predictions: Sequence[Prediction]  # of this run alone, about which the model is to be linearised
    # The noise model of a problem that has a copy of the run for each of these nodes. It holds every constant of the
    # noise but the scales, and its objective is -2 ln L.
    noise_at: Callable[[Array], "NoiseModel"]
    is_refitted: bool = True  # along a profile likelihood


class NoiseModel(ABC):
    """How the observed values scatter about the calculated ones.

    `fits` are always what `whiten` has returned. The defaults suit noise that has one unknown scale and no priors.
    """

    # A whitened residual depends on the parameters of one experiment only. Correlation between experiments, or a scale
    # that they share and that is estimated at every step, would break that.
    keeps_block_structure: bool
    objective_is_sum_of_squares: bool  # otherwise its value means nothing to the user, who is shown ln L
    has_unit_variance: bool  # the whitened residuals have no unknown scale left in them

    has_whitened_points = False  # each point has a whitened residual of its own, whose structure can be examined
    has_nuisances = False  # the confidence intervals are to be averaged over its `nuisances`
    anchor_moves_optimum = False  # `anchored_at` changes the weights, so a fit must be repeated until they settle
    cancellation: float = 1.0  # at that anchor: by how much huge linear parameters magnify the error of the model

    # For the solvers.

    @property
    def has_corners(self) -> bool:
        """Whether the objective has a kink wherever some residual is zero."""
        return False

    @abstractmethod
    def whiten(
        self,
        problem: ProblemView,
        predictions: Sequence[Prediction],
        parameters: Array,
        runs: Array,
        with_jacobian: bool,
        held: Array | None,
    ) -> list[BlockFit]:
        """Solve for the linear parameters, and return the whitened residuals and Jacobian.

        There is a fit for each block, and further ones may follow. A solver that is about to take a step says which
        parameters are `held` (lanes, P), so that the weights can suit that step.
        """

    @abstractmethod
    def residual_vector(self, fits: Sequence[BlockFit]) -> Array:
        """Return residuals (lanes, values) whose sum of squares is the objective."""

    def at_accuracy(self, accuracy: float) -> "NoiseModel":
        """Return the same noise model, made cheaper where accuracy has a price."""
        return self

    def for_runs(self, runs: Array) -> "NoiseModel":
        """Return the noise model of these runs, in this order and perhaps repeated."""
        return self

    def anchored_at(self, problem: ProblemView, parameters: Array) -> NoisyData:
        """Move any arbitrary baseline of the objective to the optimum (runs, P), as the statistics need."""
        return NoisyData(problem.blocks, self)

    # For the figures that are reported.

    @abstractmethod
    def reported_sum_of_squares(self, fits: Sequence[BlockFit], objective: Array) -> Array:
        """Return the sum of squares (lanes,) that the user is shown, weighted as the cards say."""

    @abstractmethod
    def deviance(self, problem: ProblemView, fits: Sequence[BlockFit], floor: Array | float) -> Array:
        """Return -2 ln L less n (1 + ln 2 pi), for each lane. A sum of squares below `floor` counts as `floor`."""

    @abstractmethod
    def scale_count(self, problem: ProblemView) -> int:
        """Return the number of unknown scales, which count as parameters in an information criterion."""

    @abstractmethod
    def reported_degrees_of_freedom(self, points_less_rank: Array) -> Array:
        """Return the degrees of freedom (runs,) that the user is shown."""

    @abstractmethod
    def describe_objective(self, value: float, minimum: float) -> str:
        """Put into words how well a point fits, whose objective has this value."""

    def estimated_scales(self, fits: Sequence[BlockFit]) -> dict[str, Array]:
        """Return by name the scales (runs,) that were estimated in whitening."""
        return {}

    def scale_groups(self, fits: Sequence[BlockFit]) -> "ScaleGroups | None":
        """Describe the estimated deviations; or return None if the scale is left for the caller to estimate."""
        return None

    def nuisances(self, fits: Sequence[BlockFit], run: int, values: Array, errors: Array) -> list[Nuisance]:
        """Return those of one run, whose parameters have these values and asymptotic standard errors (N,)."""
        return []

    def drawing_with(self, run: int, values: Sequence[float]) -> "NoiseModel":
        """Return a noise model that draws new data for a run with these values of its `nuisances`."""
        return self

    # For the checks of the residuals.

    @abstractmethod
    def standardized_residuals(self, fit: BlockFit) -> Array:
        """Return each residual of a block over its standard deviation, as (lanes, C, n)."""

    @abstractmethod
    def is_weighted(self, problem: ProblemView) -> bool:
        """Return whether the standardised residuals differ from the plain ones."""

    @abstractmethod
    def whitened_sum_of_squares(self, residuals: Array, objective: Array) -> Array:
        """Return the sum of squares (lanes,) of the whitened `residuals` of the data, without any priors."""

    def outlier_probabilities(self, fits: Sequence[BlockFit]) -> Array | None:
        """Return the probability (runs, values) that each point would lie as far off as it does, or farther.

        It is NaN for a point with normal errors, which has an exact F test instead. None stands for all NaN.
        """
        return None

    def chi_squared_terms(self, fits: Sequence[BlockFit]) -> "ChiSquaredTerms | None":
        """Return the terms of a test of the known deviations, or None if deviations are only relative."""
        return None

    def collapsed_points(self, fits: Sequence[BlockFit]) -> dict[int, int]:
        """Return by run the first point whose fitted deviation has shrunk to nothing."""
        return {}

    def input_corrections(self, fits: Sequence[BlockFit]) -> "list[InputCorrections]":
        """Return those of each independent column that has errors."""
        return []

    def vanished_parameters(self, fits: Sequence[BlockFit]) -> list[int]:
        """Return the parameters of the variance functions that have fallen to nothing beside the errors in x."""
        return []

    # For the bootstrap.

    @abstractmethod
    def observed_with(self, index: int, block: DataBlock, fit: BlockFit, run: int, residuals: Array) -> Array:
        """Return the data of block `index` that would have these standardised `residuals` about the fit of a run."""

    @abstractmethod
    def with_repeats(self, blocks: Sequence[DataBlock], repeats: Sequence[Array]) -> NoisyData:
        """Let each point count so many times. There is an array (runs, 1, n) for each block."""

    def with_drawn_priors(self, runs: int, random: "np.random.Generator", centre: Array | None = None) -> "NoiseModel":
        """Give each of so many runs prior means of its own, drawn about the stated ones or about `centre` (P,)."""
        return self

    @property
    def prior_count(self) -> int:
        """The number of parameters that have a prior."""
        return 0


class LeastSquares(NoiseModel):
    """Independent normal errors, whose standard deviations are known up to one common factor."""

    has_whitened_points = True
    keeps_block_structure = True
    objective_is_sum_of_squares = True
    has_unit_variance = False

    def whiten(
        self,
        problem: ProblemView,
        predictions: Sequence[Prediction],
        parameters: Array,
        runs: Array,
        with_jacobian: bool,
        held: Array | None,
    ) -> list[BlockFit]:
        pairs = zip(problem.blocks, predictions, strict=True)
        return [fit_block(block, prediction, runs, with_jacobian) for block, prediction in pairs]

    def residual_vector(self, fits: Sequence[BlockFit]) -> Array:
        return joined_residuals(fits)

    def reported_sum_of_squares(self, fits: Sequence[BlockFit], objective: Array) -> Array:
        return objective

    def deviance(self, problem: ProblemView, fits: Sequence[BlockFit], floor: Array | float) -> Array:
        """Weights are only relative, so each group of points has its scale estimated.

        The weights themselves count too, or the same data in other units would rank the other way.
        """

        def of_group(count: int, squares: Array) -> Array:
            variance = np.maximum(squares / count, floor / problem.points)
            term: Array = count * np.log(variance)
            return term

        if problem.weight_groups:
            residuals = joined_residuals(fits)
            terms = []
            for members in problem.weight_groups:
                own = residuals[:, members]
                terms.append(of_group(int(members.sum()), dot(own, own)))
        else:
            terms = [of_group(problem.points, objective_of(fits))]
        of_variances = sum(terms)
        return np.where(np.isnan(of_variances), np.inf, of_variances - 2 * _sum_of_log_weights(problem.blocks))

    def scale_count(self, problem: ProblemView) -> int:
        return max(1, len(problem.weight_groups))

    def reported_degrees_of_freedom(self, points_less_rank: Array) -> Array:
        return points_less_rank

    def describe_objective(self, value: float, minimum: float) -> str:
        return f"sum of squares {value:.6g}"

    def standardized_residuals(self, fit: BlockFit) -> Array:
        return fit.residual

    def is_weighted(self, problem: ProblemView) -> bool:
        weights = [block.weight for block in problem.blocks if block.weight is not None]
        return not all(np.isin(weight, (0.0, 1.0)).all() for weight in weights)

    def whitened_sum_of_squares(self, residuals: Array, objective: Array) -> Array:
        return objective

    def observed_with(self, index: int, block: DataBlock, fit: BlockFit, run: int, residuals: Array) -> Array:
        observed: Array = fit.calculated()[run] + unweighted(block, residuals)
        return observed

    def with_repeats(self, blocks: Sequence[DataBlock], repeats: Sequence[Array]) -> NoisyData:
        reweighted = []
        for block, times in zip(blocks, repeats, strict=True):
            weight = 1.0 if block.weight is None else block.weight
            reweighted.append(block._replace(weight=np.sqrt(times) * weight))
        return NoisyData(tuple(reweighted), self)


LEAST_SQUARES = LeastSquares()


def unweighted(block: DataBlock, residuals: Array) -> Array:
    """Turn weighted residuals into the units of the block's data. They are zero where nothing was observed."""
    if block.weight is None:
        return residuals
    return np.where(block.weight > 0, residuals / block.weight, 0.0)


def _sum_of_log_weights(blocks: Sequence[DataBlock]) -> Array:
    """Sum over the observed points. The result is (runs,), or (1,) if all runs have the same weights."""
    logs = np.zeros(1)
    for block in blocks:
        if block.weight is not None:
            weight = np.broadcast_to(block.weight, (len(block.weight), *block.observed.shape[1:]))
            log_weight = np.log(np.where(weight > 0, weight, 1.0))
            logs = logs + total(join_blocks([log_weight]))
    return logs
