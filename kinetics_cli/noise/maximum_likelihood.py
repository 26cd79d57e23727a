"""Maximum likelihood as a noise model: any error distributions, variance functions, censored values and priors.

Where a standard deviation is estimated, the deviance has no natural zero. It is then measured from a baseline, and the
objective is n exp(deviance / n), which is the sum of squares under plain normal errors. Above the baseline it goes on
as a straight line, so that no poor guess overflows. For the statistics, the baseline is moved to the optimum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array, dot, of_runs
from kinetics_cli.core.linear_fit import BlockFit, fit_block, join_blocks, joined_residuals, objective_of
from kinetics_cli.core.model import DataBlock, Prediction
from kinetics_cli.core.noise_model import NORMAL_CONSTANT, NoiseModel, NoisyData, ProblemView
from kinetics_cli.core.noise_records import ChiSquaredTerms, PointwiseLikelihood, ScaleGroups
from kinetics_cli.noise.block_noise import KNOWN_DEVIATION, BlockNoise, sum_over_points, times_counts
from kinetics_cli.noise.censoring import CensoredTerms, has_density, imputed_residuals
from kinetics_cli.noise.priors import Priors
from kinetics_cli.noise.scale_coupling import without_scales
from kinetics_cli.noise.scoring import ScoringBlock, maximize_likelihood
from kinetics_cli.noise.whitening import rows_of_deviations, rows_of_values

MIN_CORNER_WIDTH = 1e-4  # of a deviation: the rounding of a corner, which moves the optimum by as much of an error
CORNER_WIDTH_PER_ACCURACY = 100.0  # the rounding is wider while only a rough answer is wanted
MIN_SCORING_TOLERANCE = 1e-17  # as a share of the deviance: what the linear parameters may leave ungained
COLLAPSED_DEVIATION = 1e-7  # as a share of the least value that was observed: a smaller deviation is none
COMMON_SCALE_NAME = "*"  # under which the scale of deviations that are only relative is reported


class DeviationGroup(NamedTuple):
    """Points whose standard deviations are estimated together."""

    name: str  # that of a `SIGMA ... = ?` card; empty for the common scale of deviations that are only relative
    parameters: tuple[int, ...] = ()  # those that serve its variance function alone

    @property
    def has_unknown_scale(self) -> bool:
        """Whether a scale is estimated for it in whitening, since it has no parameter to do that job."""
        return not self.parameters


def _pointwise(fit: BlockFit) -> PointwiseLikelihood:
    assert fit.pointwise is not None
    return fit.pointwise


def _measured_counts(points: PointwiseLikelihood) -> Array:
    """Return how many times each point counts as a measurement, which a censored one does not."""
    counts: Array = points.counts * has_density(points.terms)
    return counts


@dataclass(frozen=True)
class MaximumLikelihood(NoiseModel):
    """Independent errors, each with a distribution and a standard deviation of its own.

    Its fits are those of the problem's blocks; then that of any priors; then, if there is a variance function, one more
    for each block of data. Blocks beyond those of `block_noises` are penalties, which are plain sums of squares.
    """

    block_noises: tuple[BlockNoise, ...]
    groups: tuple[DeviationGroup, ...]
    priors: Priors | None = None
    is_anchored: bool = False  # the baselines are those of the optimum
    accuracy: float = EPSILON

    has_whitened_points = True
    keeps_block_structure = False
    objective_is_sum_of_squares = False
    has_unit_variance = True

    @property
    def has_corners(self) -> bool:
        noises = [*self.block_noises, self.priors.noise] if self.priors else self.block_noises
        return any(family.has_corner for noise in noises for family, _ in noise.families)

    def whiten(
        self,
        problem: ProblemView,
        predictions: Sequence[Prediction],
        parameters: Array,
        runs: Array,
        with_jacobian: bool,
        held: Array | None,
    ) -> list[BlockFit]:
        corner_width = max(MIN_CORNER_WIDTH, CORNER_WIDTH_PER_ACCURACY * self.accuracy)
        data = []
        penalties = []
        priors = []
        for index, (block, prediction) in enumerate(zip(problem.blocks, predictions, strict=True)):
            if index < len(self.block_noises):
                data.append(ScoringBlock(block, self.block_noises[index], prediction, runs, corner_width))
            else:
                penalties.append(fit_block(block, prediction, runs, with_jacobian))
        if self.priors:
            prediction = self.priors.predict(parameters)
            priors.append(ScoringBlock(self.priors.block, self.priors.noise, prediction, runs, corner_width))

        has_unknown_scale = [group.has_unknown_scale for group in self.groups]
        maximize_likelihood(data, has_unknown_scale, max(MIN_SCORING_TOLERANCE, self.accuracy**2))
        objective, gain = self._objective(data, priors)
        gain = gain[:, None, None]

        blocks = [*data, *priors]
        curvatures = [each.iterate.terms.information for each in blocks]
        if held is not None and self.has_corners:
            from kinetics_cli.noise.corners import secant_curvatures

            is_on_bound = (parameters <= problem.low) | (parameters >= problem.high)
            curvatures = secant_curvatures(blocks, held | is_on_bound)

        fits = []
        for each, curvature in zip(blocks, curvatures, strict=True):
            fits.append(rows_of_values(each, curvature, gain, with_jacobian))
        fits[0] = fits[0]._replace(objective=objective)
        if any(each.iterate.noise_scale for each in data):
            for each, curvature in zip(data, curvatures, strict=False):
                fits.append(rows_of_deviations(each, curvature, gain, parameters.shape[1], with_jacobian))
        is_for_covariance = self.is_anchored and with_jacobian and held is None
        if is_for_covariance and data[0].noise.limits:
            fits = without_scales(fits, data, has_unknown_scale, gain)
        return [*fits[: len(data)], *penalties, *fits[len(data) :]]

    def _objective(self, data: Sequence[ScoringBlock], priors: Sequence[ScoringBlock]) -> tuple[Array, Array]:
        """Return the objective and its derivative by the deviance, both (lanes,)."""
        lanes = data[0].shape[0]
        of_priors = np.zeros(lanes)
        for block in priors:
            of_priors = of_priors + sum_over_points(block.iterate.terms.deviance)
        if not self.groups and not self.is_anchored:  # the deviance has a natural zero
            of_data = sum(block.counted_sum(block.iterate.terms.deviance) for block in data)
            return of_data + of_priors, np.ones(lanes)
        count = sum(sum_over_points(block.counts) for block in data)
        of_data = sum(block.counted_sum(block.excess_deviance) for block in data)
        excess = (of_data + of_priors) / count
        gain = np.exp(np.minimum(excess, 0.0))
        return count * (gain + np.maximum(excess, 0.0)), gain

    def _by_block(self, fits: Sequence[BlockFit]) -> Iterator[tuple[BlockNoise, PointwiseLikelihood]]:
        """Yield the noise of each block of data, and how its points lie."""
        for noise, fit in zip(self.block_noises, fits, strict=False):
            yield noise, _pointwise(fit)

    def _group_of_each_point(self) -> Array:
        return np.concatenate([noise.group.ravel() for noise in self.block_noises])

    def residual_vector(self, fits: Sequence[BlockFit]) -> Array:
        residuals = joined_residuals(fits)
        stretch = np.sqrt(objective_of(fits) / dot(residuals, residuals))
        stretched: Array = residuals * stretch[:, None]
        return stretched

    def at_accuracy(self, accuracy: float) -> "MaximumLikelihood":
        return replace(self, accuracy=accuracy)

    def for_runs(self, runs: Array) -> "MaximumLikelihood":
        return replace(self, block_noises=tuple(noise.for_runs(runs) for noise in self.block_noises))

    def anchored_at(self, problem: ProblemView, parameters: Array) -> NoisyData:
        """The objective is then the number of points at the optimum, and rises from there as -2 ln L does."""
        check_time()
        runs = np.arange(len(parameters))
        predictions = problem.model.predict(parameters, runs, False)
        fits = self.whiten(problem, predictions, parameters, runs, False, None)
        of_priors = np.zeros(1)
        if self.priors:
            of_priors = sum_over_points(_pointwise(fits[len(problem.blocks)]).terms.deviance)

        blocks = []
        noises = []
        for block, (noise, points) in zip(problem.blocks, self._by_block(fits), strict=True):
            assert block.weight is not None
            deviance = points.terms.deviance + 2 * np.log(points.deviation) + of_priors[:, None, None] / problem.points
            noises.append(noise._replace(baseline=np.nan_to_num(deviance, posinf=0.0, neginf=0.0)))
            old_weight = of_runs(block.weight, runs)
            weight = noise.nominal_weight(points.observed) / points.deviation
            is_usable = (old_weight > 0) & np.isfinite(weight) & (weight > 0)
            blocks.append(block._replace(weight=np.where(is_usable, weight, old_weight)))
        return NoisyData(tuple(blocks), replace(self, block_noises=tuple(noises), is_anchored=True))

    def reported_sum_of_squares(self, fits: Sequence[BlockFit], objective: Array) -> Array:
        """The deviations are those that the cards give, so the common scale is left out. So are censored points."""
        of_groups = [group.has_unknown_scale and not group.name for group in self.groups]
        has_common_scale = np.array([*of_groups, False])  # the last entry is that of the known deviations
        squares = np.zeros(len(objective))
        for noise, points in self._by_block(fits):
            weighted = points.terms.z * np.where(has_common_scale[noise.group], points.scale, 1)
            of_points = np.zeros(weighted.shape)
            for family, mask in noise.families:
                of_points = np.where(mask, family.reported_square(points.terms, weighted), of_points)
            squares += sum_over_points(times_counts(_measured_counts(points), of_points))
        return np.where(np.isnan(squares), np.inf, squares)

    def deviance(self, problem: ProblemView, fits: Sequence[BlockFit], floor: Array | float) -> Array:
        """The floor is not needed, since the scales have one of their own. Priors are left out."""
        log_likelihood = np.zeros(len(fits[0].residual))
        for noise, points in self._by_block(fits):
            of_points = noise.log_likelihood(points.observed, points.terms, points.deviation)
            log_likelihood += sum_over_points(times_counts(points.counts, of_points))
        log_likelihood = np.where(np.isnan(log_likelihood), -np.inf, log_likelihood)
        return -2 * log_likelihood - problem.points * NORMAL_CONSTANT

    def scale_count(self, problem: ProblemView) -> int:
        return sum(group.has_unknown_scale for group in self.groups)

    def reported_degrees_of_freedom(self, points_less_rank: Array) -> Array:
        """Priors can determine more parameters than there are points."""
        degrees: Array = np.maximum(points_less_rank, 0)
        return degrees

    def describe_objective(self, value: float, minimum: float) -> str:
        return f"ln L lower by {max(value - minimum, 0) / 2:.3f}"

    def estimated_scales(self, fits: Sequence[BlockFit]) -> dict[str, Array]:
        of_points = join_blocks([points.scale for _, points in self._by_block(fits)])
        group_of_point = self._group_of_each_point()
        scales = {}
        for index, group in enumerate(self.groups):
            if group.has_unknown_scale:
                first_member = (group_of_point == index).argmax()
                scales[group.name or COMMON_SCALE_NAME] = of_points[:, first_member]
        return scales

    def scale_groups(self, fits: Sequence[BlockFit]) -> ScaleGroups:
        blocks = [points for _, points in self._by_block(fits)]
        corners = [noise.points_where(lambda family: family.has_corner) for noise in self.block_noises]
        return ScaleGroups(
            group=self._group_of_each_point(),
            counts=join_blocks([_measured_counts(points) for points in blocks]),
            shape_parameters=np.array([max(len(group.parameters) - 1, 0) for group in self.groups]),
            has_corner=np.concatenate([mask.ravel() for mask in corners]),
            has_variance_function=any(points.has_variance_function for points in blocks),
            simulate=partial(self._simulate, fits),
        )

    def _simulate(
        self,
        fits: Sequence[BlockFit],
        blocks: Sequence[DataBlock],
        run: int,
        factors: Array,
        random: np.random.Generator,
    ) -> tuple[DataBlock, ...]:
        """Draw new data for all the runs of the `blocks`, about the fit of one run, and censor them again."""
        factors = np.append(factors, 1.0)  # the last entry is that of the known deviations
        simulated = []
        for block, (noise, points) in zip(blocks, self._by_block(fits), strict=True):
            deviation = points.deviation[run] * factors[noise.group]
            observed = block.observed
            for family, mask in noise.families:
                drawn = family.sample(points.calculated[run], deviation, random, len(observed))
                observed = np.where(mask, drawn, observed)
            simulated.append(block._replace(observed=noise.for_runs(np.array([run])).censor(observed)))
        return tuple(simulated)

    def standardized_residuals(self, fit: BlockFit) -> Array:
        terms = _pointwise(fit).terms
        return imputed_residuals(terms) if isinstance(terms, CensoredTerms) else terms.z

    def is_weighted(self, problem: ProblemView) -> bool:
        return True

    def whitened_sum_of_squares(self, residuals: Array, objective: Array) -> Array:
        return dot(residuals, residuals)

    def outlier_probabilities(self, fits: Sequence[BlockFit]) -> Array:
        by_block = []
        for noise, points in self._by_block(fits):
            probability = np.full(points.counts.shape, np.nan)
            for family, mask in noise.families:
                own = family.outlier_probability(points.observed, points.calculated, points.terms.z)
                is_exact = has_density(points.terms) | np.isnan(own)
                own = np.where(is_exact, own, 2 * np.exp(-points.terms.deviance / 2))
                np.copyto(probability, own, where=mask & (points.counts > 0))
            by_block.append(probability)
        return join_blocks(by_block)

    def chi_squared_terms(self, fits: Sequence[BlockFit]) -> ChiSquaredTerms:
        """The term is z times the score. Its variance is two at most, or three for counts.

        That of a censored point is its mean over the tail, which is one more.
        """
        tested = []
        values = []
        for noise, points in self._by_block(fits):
            is_tested = (points.counts > 0) & (noise.group == KNOWN_DEVIATION)
            for family, mask in noise.families:
                is_tested &= ~mask | family.is_near_chi_squared(points.calculated)
            tested.append(is_tested)
            values.append(points.terms.z * points.terms.score + np.logical_not(has_density(points.terms)))
        return ChiSquaredTerms(join_blocks(tested), join_blocks(values))

    def collapsed_points(self, fits: Sequence[BlockFit]) -> dict[int, int]:
        """If the curve passes through such a point, the likelihood is infinite."""
        blocks = [points for _, points in self._by_block(fits)]
        group = self._group_of_each_point()
        can_collapse = join_blocks([(_measured_counts(points) > 0) & points.has_variance_function for points in blocks])
        can_collapse = can_collapse & (group != KNOWN_DEVIATION)
        deviations = join_blocks(
            [1 / np.abs(points.terms.sensitivity) for points in blocks]
        )  # in the units of the data
        sizes = join_blocks([np.broadcast_to(np.abs(points.observed), points.counts.shape) for points in blocks])
        collapsed = {}
        for run in np.flatnonzero(can_collapse.any(axis=1)).tolist():
            smallest = np.full(group.max() + 1, np.inf)  # of the observed sizes in each group, zeros aside
            has_size = can_collapse[run] & (sizes[run] > 0)
            np.minimum.at(smallest, group[has_size], sizes[run, has_size])
            smallest = np.where(np.isfinite(smallest), smallest, 1.0)
            has_collapsed = can_collapse[run] & (deviations[run] < COLLAPSED_DEVIATION * smallest[group])
            if has_collapsed.any():
                collapsed[run] = int(has_collapsed.argmax())
        return collapsed

    def observed_with(self, index: int, block: DataBlock, fit: BlockFit, run: int, residuals: Array) -> Array:
        calculated = fit.calculated()[run]
        deviation = _pointwise(fit).deviation[run]
        observed = block.observed
        for family, mask in self.block_noises[index].families:
            observed = np.where(mask, family.observed_with(calculated, deviation, residuals), observed)
        return self.block_noises[index].censor(observed)

    def with_repeats(self, blocks: Sequence[DataBlock], repeats: Sequence[Array]) -> NoisyData:
        pairs = zip(self.block_noises, repeats, strict=True)
        noises = tuple(noise._replace(repeats=times * noise.repeats) for noise, times in pairs)
        return NoisyData(tuple(blocks), replace(self, block_noises=noises))

    def with_drawn_priors(
        self, runs: int, random: np.random.Generator, centre: Array | None = None
    ) -> "MaximumLikelihood":
        if self.priors is None:
            return self
        return replace(self, priors=self.priors.with_drawn_means(runs, random, centre))

    @property
    def prior_count(self) -> int:
        return 0 if self.priors is None else len(self.priors.places)
