"""Fisher's information on the population parameters, from the model linearised at the conditional modes.

That model is a linear mixed model, as in Lindstrom and Bates (Biometrics 46, 673, 1990). Whitened, an experiment's data
have the covariance V = I + Z D Z', where Z is the Jacobian by the effects and D holds their variances. The information
is X' V^-1 X on the parameters of the mean, and tr(V^-1 V_j V^-1 V_k) / 2 on those of V. No V is ever formed.
"""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.fitting.mixed.conditional import Points
from kinetics_cli.fitting.mixed.modes import EffectDistribution


def scatter_sum(values: Array, indices: Array, size: int) -> Array:
    """Add the values (lanes, ...) into (lanes, size), each at its index. `indices` have the shape of one lane."""
    lanes = len(values)
    flat = indices.ravel() + size * np.arange(lanes)[:, None]
    return np.bincount(flat.ravel(), values.ravel(), lanes * size).reshape(lanes, size)


def noise_derivatives(points: Points) -> Array:
    """Return the derivatives (lanes, noise kinds + scales, V) of the logarithm of each point's deviation."""
    model = points.model
    of_scales = np.broadcast_to(model.has_scale, (len(points.effects), *model.has_scale.shape)).astype(float)
    if not len(model.population.noise_kinds):
        return of_scales
    return np.concatenate([points.deviation_jacobian[:, model.population.noise_kinds], of_scales], axis=1)


class LinearMixedModel:
    """The linearised model, with this `distribution` of the effects and this information on each calculated value.

    Derivatives by a median are here by the centre of its effect.
    """

    def __init__(self, points: Points, distribution: EffectDistribution, value_weight: Array) -> None:
        self.points = points
        self.population = points.model.population
        self.segments = segments = points.model.segments
        self.value_weight = value_weight
        random = self.population.random_kinds
        deviation = distribution.deviation

        rows = points.whitened_rows(slice(None), value_weight)
        rows[:, :, self.population.noise_kinds] = 0.0
        self._effect_rows = rows[:, :, random]
        self.cross = segments.products(rows, self._effect_rows)  # (lanes, E, K, Q): X'Z
        self.inverse_curvature = np.linalg.inv(distribution.curvature(self.cross[:, :, random]))
        shrunk = self.inverse_curvature * deviation[..., None]
        self.effect_covariance = shrunk * deviation[..., None, :]  # (lanes, E, Q, Q), given the data

        # V^-1 X. Its products, with those of the rows for the effects themselves, lose no digits by cancellation.
        self._remainder = rows - segments.spread(self.cross @ self.effect_covariance) @ self._effect_rows
        prior_rows = self.cross @ shrunk
        self.of_kinds = segments.products(self._remainder, self._remainder) + prior_rows @ prior_rows.swapaxes(2, 3)
        self.of_centres = self.of_kinds[:, :, random[:, None], random]  # (lanes, E, Q, Q): Z' V^-1 Z
        self.spectral_cross = self._spectral_cross()  # (lanes, E, spectra, K)

    def _spectral_blocks(self) -> Iterator[tuple[Array, Array, slice]]:
        """Yield each spectral block's basis (lanes, C, L, n), the experiment of each row, and its span of values."""
        first = 0
        for data, block in zip(self.points.model.problem.blocks, self.points.blocks, strict=True):
            shape = block.iterate.calculated.shape
            span = slice(first, first + shape[1] * shape[2])
            first = span.stop
            if data.linear:
                assert data.experiment is not None
                basis = np.stack([np.broadcast_to(each, shape) for each in block.prediction.basis], axis=2)
                yield basis, data.experiment, span

    def _spectral_cross(self) -> Array:
        """Return each experiment's products of the rows of the spectra with those of the kinds."""
        points = self.points
        lanes, experiments, kinds, _ = self.cross.shape
        cross = np.zeros((lanes, experiments, len(self.population.spectra), kinds))
        if not cross.size:
            return cross
        weighted = points.jacobian * self._whole_value_weight()[:, None]
        if points.has_variance_function:
            weighted += points.deviation_jacobian * (points.deviation_weight * points.deviation_per_value)[:, None]
            weighted[:, self.population.noise_kinds] = 0.0
        first = 0
        for basis, experiment_of, span in self._spectral_blocks():
            _, columns, functions, rows = basis.shape
            own = weighted[..., span].reshape(lanes, kinds, columns, rows).transpose(0, 2, 3, 1)
            entries = slice(first, first + columns * functions)
            first = entries.stop
            for run in np.split(np.arange(rows), np.flatnonzero(np.diff(experiment_of)) + 1):
                products = basis[..., run] @ own[:, :, run]
                cross[:, experiment_of[run[0]], entries] += products.reshape(lanes, -1, kinds)
        return cross

    def _whole_value_weight(self) -> Array:
        """Return the information on each calculated value, with what comes by way of its deviation."""
        weight: Array = self.value_weight + self.points.deviation_weight * self.points.deviation_per_value**2
        return weight

    def _dealt_leverages(self) -> Array:
        rows = self._value_half(self._effect_rows)
        leverages: Array = (rows * (self.segments.spread(self.effect_covariance) @ rows)).sum(axis=2)
        return leverages

    def leverages(self) -> Array:
        """Return how far each point (lanes, V) draws the effects of its experiment to itself."""
        return self.segments.gathered(self._dealt_leverages())

    def _value_half(self, rows: Array) -> Array:
        return rows[..., : rows.shape[3] // 2] if self.points.has_variance_function else rows

    def _of_noise(self) -> tuple[Array, Array, Array]:
        """Return the information (lanes, E, noise, ...) of the noise with itself, the variances and the kinds."""
        points = self.points
        segments = self.segments
        # Other distributions than the normal tell more or less of a deviation than its two.
        noise = segments.dealt(noise_derivatives(points) * np.sqrt(points.deviation_weight / 2)[:, None])
        effect_rows = self._value_half(self._effect_rows)
        lanes, count, effects, width = effect_rows.shape
        outer = (effect_rows[:, :, :, None] * effect_rows[:, :, None]).reshape(lanes, count, effects**2, width)
        weighted_gram = segments.products(noise, outer)
        experiments, noise_count = weighted_gram.shape[1:3]
        absorbed = self.effect_covariance[:, :, None] @ weighted_gram.reshape(
            *weighted_gram.shape[:3], effects, effects
        )
        flat_shape = (lanes, experiments, noise_count, effects**2)
        traces = absorbed.reshape(flat_shape) @ absorbed.swapaxes(3, 4).reshape(flat_shape).swapaxes(2, 3)
        unabsorbed = noise * (1 - 2 * self._dealt_leverages()[:, :, None])
        with_itself = 2 * (segments.products(noise, unabsorbed) + traces)

        of_effects = self._value_half(self._remainder)[:, :, self.population.random_kinds]
        with_variances = segments.products(noise, of_effects * of_effects)
        with_kinds = np.zeros((lanes, experiments, noise_count, self.cross.shape[2]))
        if points.has_variance_function:
            with_kinds = np.sqrt(2) * segments.products(noise, self._remainder[..., width:])
        if points.value_per_deviation is not None:
            shifts = points.value_per_deviation * np.sqrt(self.value_weight)
            rows = segments.dealt(noise_derivatives(points) * shifts[:, None])
            with_effects = segments.products(rows, effect_rows)
            with_itself += segments.products(rows, rows)
            with_itself -= with_effects @ self.effect_covariance @ with_effects.swapaxes(2, 3)
            if not len(self.population.spectra):  # they have no such term, and half of it would not be positive
                with_kinds += segments.products(rows, self._value_half(self._remainder))
        return with_itself, with_variances, with_kinds

    def information(self) -> Array:
        """Return the information (lanes, P, P)."""
        population = self.population
        lanes, experiments, kinds, effects = self.cross.shape
        of_noise, with_variances, with_kinds = self._of_noise()
        unrelated = np.zeros((lanes, experiments, kinds, effects))
        by_experiment = np.block(
            [
                [self.of_kinds, unrelated, with_kinds.swapaxes(2, 3)],
                [unrelated.swapaxes(2, 3), self.of_centres**2 / 2, with_variances.swapaxes(2, 3)],
                [with_kinds, with_variances, of_noise],
            ]
        )
        variances = np.tile(population.variances, (experiments, 1))
        scales = np.tile(population.log_scales, (experiments, 1))
        place = np.hstack([population.place, variances, population.place[:, population.noise_kinds], scales])
        size = len(population.parameters)
        cells = place[:, :, None] * size + place[:, None]
        information = scatter_sum(by_experiment, cells, size * size).reshape(lanes, size, size)
        if len(population.spectra):
            self._add_spectra(information)
        return information

    def _add_spectra(self, information: Array) -> None:
        population = self.population
        lanes, size, _ = information.shape
        count = len(population.spectra)
        first = size - count
        with_effects = self.spectral_cross[..., population.random_kinds]
        absorbed = with_effects @ self.effect_covariance
        with_kinds = self.spectral_cross - absorbed @ self.cross.swapaxes(2, 3)
        cells = np.arange(count)[:, None] * first + population.place[:, None]
        information[:, first:, :first] = scatter_sum(with_kinds, cells, count * first).reshape(lanes, count, first)
        information[:, :first, first:] = information[:, first:, :first].swapaxes(1, 2)

        left, right = (each.swapaxes(1, 2).reshape(lanes, count, -1) for each in (absorbed, with_effects))
        information[:, first:, first:] = -left @ right.swapaxes(1, 2)
        weight = self._whole_value_weight()
        for basis, _, span in self._spectral_blocks():
            _, columns, functions, rows = basis.shape
            weighted = basis * weight[:, span].reshape(lanes, columns, 1, rows)
            entries = first + np.arange(columns * functions).reshape(columns, functions)
            information[:, entries[:, :, None], entries[:, None]] += weighted @ basis.swapaxes(2, 3)
            first += entries.size

    def effect_responses(self) -> Array:
        """Return the derivatives (E, Q, P) of the first lane's conditional modes by the population parameters."""
        population = self.population
        size = len(population.parameters)
        experiments, kinds, effects = self.cross.shape[1:]
        covariance = self.effect_covariance[0]
        by_kind = np.eye(kinds)[population.random_kinds] - covariance @ self.cross[0].swapaxes(1, 2)
        cells = size * np.arange(experiments * effects).reshape(experiments, effects, 1) + population.place[:, None]
        responses = scatter_sum(by_kind[None], cells, experiments * effects * size).reshape(experiments, effects, size)
        with_effects = self.spectral_cross[0][..., population.random_kinds]
        responses[..., population.spectra] = -covariance @ with_effects.swapaxes(1, 2)
        return responses

    def score_changes(self, moves: Array) -> tuple[Array, Array]:
        """Return how the scores of the kinds (lanes, E, K) and of the spectra change as the effects move."""
        of_spectra = dot(self.spectral_cross[..., self.population.random_kinds], moves[:, :, None]).sum(axis=1)
        return -dot(self.cross, moves[:, :, None]), -of_spectra
