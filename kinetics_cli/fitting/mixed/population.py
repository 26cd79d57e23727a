"""The population parameters of a mixed model, and how they give those of each experiment."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.noise.distributions import Family

LEAST_LOGNORMAL = 1e-100  # it stands in for a median that has come to its bound at zero, which has no logarithm


class PopulationPrior(NamedTuple):
    """A prior on one population parameter. That of a variance is on its square root."""

    position: int
    family: Family
    mean: float
    deviation: float


class Population(NamedTuple):
    """The common and LOCAL parameters and the medians; then the variances, the scales of the noise, and any spectra.

    The "conditional" parameters are the nonlinear ones of the problem in which each experiment has its own copies.
    """

    parameters: tuple[Parameter, ...]  # (P,)
    typical_size: Array  # (P,)
    source: Array  # (conditional,): the population parameter behind each; for a random copy, its median
    place: Array  # (E, K): the same for each kind in each experiment
    random_kinds: Array  # (Q,)
    noise_kinds: Array  # those that only a variance function uses
    is_log: Array  # (Q,): the effect is the logarithm of the parameter
    copy: Array  # (E, Q): where each random copy stands among the conditional parameters
    has_copy: Array  # (E, Q): False where the experiment has no use for the parameter
    medians: Array  # (Q,): indices among the population parameters, as are the next three
    variances: Array  # (Q,): of the effects
    log_scales: Array  # one for each of the `scale_groups`
    spectra: Array
    scale_groups: Array  # the noise model's groups of points that have an unknown scale
    priors: tuple[PopulationPrior, ...]

    @property
    def of_noise(self) -> Array:
        """The population parameters that describe the noise of the points."""
        of_functions = sorted(set(self.place[:, self.noise_kinds].ravel().tolist()))
        return np.array([*of_functions, *self.log_scales], int)

    def as_effects(self, values: Array) -> Array:
        """Turn values (..., Q) of the random parameters into effects."""
        return np.where(self.is_log, np.log(self.value_per_effect(values)), values)

    def as_values(self, effects: Array) -> Array:
        """Turn effects (..., Q) into values of the random parameters."""
        return np.where(self.is_log, np.exp(np.where(self.is_log, effects, 0.0)), effects)

    def value_per_effect(self, values: Array) -> Array:
        """Return the derivatives of values (..., Q) by their effects."""
        return np.where(self.is_log, np.maximum(values, LEAST_LOGNORMAL), 1.0)

    def conditional_parameters(self, parameters: Array, effects: Array) -> Array:
        """Return (lanes, conditional), from population parameters (lanes, P) and effects (lanes, E, Q)."""
        conditional = parameters.take(self.source, axis=1)
        conditional[:, self.copy[self.has_copy]] = self.as_values(effects)[:, self.has_copy]
        return conditional

    def centre_per_median(self, parameters: Array) -> Array:
        """Return the factors (lanes, P) that turn derivatives by the centres of the effects into those by medians."""
        factors = np.ones(parameters.shape)
        factors[:, self.medians] = 1 / self.value_per_effect(parameters[:, self.medians])
        return factors
