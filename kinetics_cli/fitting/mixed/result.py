"""The `FitResult` of a mixed model. Its problem is the conditional one, so each experiment has its own curve."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.figures import ProfilePath
from kinetics_cli.core.lanes import ONLY_RUN, Array, dot
from kinetics_cli.core.linear_fit import join_blocks
from kinetics_cli.core.model import DataBlock, Model
from kinetics_cli.core.noise_model import NORMAL_CONSTANT
from kinetics_cli.core.results import OK, FitStatistics
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.mixed.marginal import MarginalLikelihood, MarginalValue
from kinetics_cli.fitting.mixed.quantities import Entries, Factors
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance


@dataclass(kw_only=True)
class MixedResult(FitResult):
    """Its estimates are those of `Entries`, and its covariance has a row for each of them."""

    likelihood: MarginalLikelihood  # anchored at these estimates
    deviance: float  # marginal: -2 ln L less n (1 + ln 2 pi), with no priors
    copies: Array  # (E, K): the conditional parameter of each kind in each experiment
    paths: list[ProfilePath] = field(default_factory=list)

    @property
    def degrees_of_freedom(self) -> Array:
        """The points less the population parameters, other than the scales of the noise."""
        population = self.likelihood.population
        return np.array([self.problem.points - len(population.parameters) + len(population.log_scales)])

    def statistics(self) -> FitStatistics:
        """The likelihood and AICc are marginal. The sum of squares is about each experiment's own curve."""
        points = self.problem.points
        unknowns = len(self.likelihood.population.parameters)
        penalty = 2 * unknowns * points / (points - unknowns - 1) if points > unknowns + 1 else np.nan
        deviance = np.array([self.deviance])
        log_likelihood = -(deviance + points * NORMAL_CONSTANT) / 2
        aicc = deviance + penalty
        degrees = np.maximum(self.degrees_of_freedom, 0)
        return FitStatistics(degrees, self.reported_sum_of_squares, aicc, log_likelihood, self.noise_findings)

    def profile_paths(self) -> dict[int, list[ProfilePath]]:
        return {0: self.paths} if self.paths else {}

    def band_half_widths(self) -> Array:
        return self.bands_of(self.problem.model, self.problem.blocks)

    def bands_of(self, model: Model, blocks: Sequence[DataBlock]) -> Array:
        """Return the half-widths (1, values) of each experiment's band, for the conditional model at any rows."""
        first = len(self.problem.parameters)
        predictions = model.predict(self.asymptotics.values[:, :first], ONLY_RUN, True)
        shared = np.nan_to_num(self.asymptotics.shared_factor[0])
        factor = np.hstack([shared, self.asymptotics.column_factor[0]])
        errors = []
        for block, fit, prediction in zip(blocks, self.data_fits, predictions, strict=True):
            assert block.experiment is not None
            _, columns, points = block.observed.shape
            jacobian = prediction.jacobian(fit.coefficients)[0]
            basis = [np.broadcast_to(function, (1, columns, points))[0] for function in prediction.basis]
            of_block = np.empty((1, columns, points))
            for rows in _runs_of(block.experiment):
                kinds = self.copies[block.experiment[rows[0]]]
                of_kinds = factor[kinds]
                widening = self.interval_factors[0, kinds].max()  # that of the parameter which has been widened most
                for column in range(columns):
                    terms = jacobian[column][:, rows].T @ of_kinds
                    for index, function in enumerate(basis):
                        terms += function[column, rows, None] * factor[first + column * block.linear + index]
                    of_block[0, column, rows] = widening * np.sqrt(dot(terms, terms))
            errors.append(of_block)
            first += block.coefficient_count
        half_widths: Array = self.band_factors[:, None] * join_blocks(errors)
        return half_widths


def _runs_of(labels: Array) -> Sequence[Array]:
    """Return the indices of each run of equal labels."""
    return np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels)) + 1)


def result_without_errors(likelihood: MarginalLikelihood, value: MarginalValue, entries: Entries) -> MixedResult:
    """Return the fit at the anchor of the likelihood, with no claim that it is the best."""
    model = likelihood.model
    population = likelihood.population
    problem = model.problem
    points = value.modes.points
    fits = points.fits()
    constant = problem.noise.deviance(problem, fits, 0.0)[0] - points.deviance.sum()
    deviance = float(np.nan_to_num(value.of_data[0] + constant, nan=np.inf, posinf=np.inf))
    count = len(entries.values)
    asymptotics = AsymptoticCovariance(
        values=entries.values[None],
        sum_of_squares=np.array([problem.points if np.isfinite(deviance) else np.inf]),
        rank=np.array([len(population.parameters)]),
        shared_factor=np.full((1, count, 1), np.nan),
        column_factor=np.zeros((1, count, 0)),
        lengths=np.ones((1, count)),
        column=entries.experiment,
        axes=np.empty((1, 0, problem.size)),
        fits=fits,
        flat_directions={},
        is_unidentifiable=np.zeros((1, count), bool),
    )
    conditional_of = np.zeros(len(population.parameters), int)
    conditional_of[population.source] = np.arange(len(population.source))
    copies = conditional_of[population.place]
    copies[:, population.random_kinds] = population.copy
    return MixedResult(
        problem,
        asymptotics,
        Estimates.bare(entries.names, entries.values[None].copy()),
        [OK],
        likelihood=likelihood,
        deviance=deviance,
        copies=copies,
    )


def add_covariance(result: MixedResult, factors: Factors, is_unidentifiable: Array) -> None:
    """Give the result the covariance of its entries."""
    result.asymptotics = result.asymptotics._replace(
        shared_factor=factors.shared[None], column_factor=factors.own[None], is_unidentifiable=is_unidentifiable[None]
    )
