"""Random search over the confidence region, for the extremes of a derived quantity with a kink, a turn or a pole.

The gradient of such a quantity is no guide. But it costs nothing to work out, so its extreme is sought by sampling the
asymptotic confidence ellipsoid. The model is then refitted there, which gives a better ellipsoid, until the two agree.

To treat both sides alike, the search maximizes the signed value: the quantity times the sign of the side. Its excess
is the amount by which that exceeds the signed estimate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import distance, step_values
from kinetics_cli.core.derived_quantity import DerivedQuantity
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.linear_fit import join_blocks
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.solver import LocalOptimizer
from kinetics_cli.uncertainty.covariance import asymptotic_covariance
from kinetics_cli.uncertainty.profile_likelihood.records import ParameterEnds
from kinetics_cli.uncertainty.profile_likelihood.settings import ProfileSettings

# Sampling. The ellipsoid is searched at several sizes at once, since an extreme that a smaller one holds is surer.
NESTED_RADII = np.array([0.3, 0.6, 0.8, 0.95, 1.0])
FIRST_CLOUD_FACTOR = 8  # times the usual samples: the first cloud must cover the whole ellipsoid
SURVEY_FACTOR = 4  # the same for the surveys of the quantity's size and regularity, which are made only once
LOCAL_FIRST_SHRINK = 4  # a cloud that has shrunk so often keeps to one local maximum

# Telling maxima apart.
SAME_EXCESS_SHARE = 1e-4  # values whose excesses differ by less count as one
SAME_MAXIMUM_DISTANCE = 0.5  # in the unit ball
CONTENDER_SHARE = 0.2  # of the highest excess: a lower maximum may yet win, where the model is far from linear

# Telling that the quantity has no bound.
POLE_CLOUDS = 12  # a maximum that, over so many last clouds,
POLE_GAIN_SHARE = 0.2  # still gains this share of its excess is a pole
OPEN_SIDE_FACTOR = 100.0  # times its value: how far the open side of a parameter is looked along
STILL_RISING_FACTOR = 1.5  # times its excess at halfway: a quantity that gains so along an open side has no bound

MAX_GUIDING_RISE = 3.0  # times the rise at the threshold: an ellipsoid is no guide so far out, and the step is halved
MIN_LOGARITHMIC_RANGE = 10.0  # a quantity that varies by a larger factor is moved by its logarithm


class QuantityExtreme(NamedTuple):
    """The farthest value that the quantity has been found to take on one side."""

    value: float  # which it has at `point`, inside the threshold; or infinity
    point: Array  # (P,)
    converged: bool  # so that it is the endpoint


class _Ellipsoid(NamedTuple):
    """An asymptotic confidence region in the parameters that the quantity uses, with the others at their best."""

    sum_of_squares: float  # at the point about which it was made
    centre: Array  # (P,)
    axes: Array  # (P, uses): the region is centre + axes @ z, for z within the unit ball


class _SampledMaximum(NamedTuple):
    """A local maximum of the signed value in an ellipsoid."""

    place: Array  # (uses,): in the unit ball
    signed_value: float
    is_on_surface: bool  # so that it would go higher in a larger ellipsoid


class ExtremeFinder:
    """Seeks the extremes of a quantity in one run, where the sum of squares is within `threshold`.

    All the quantity's arguments are nonlinear parameters of the problem, at the places `slots`. `optimum` (P,) is the
    best fit.
    """

    def __init__(
        self,
        problem: Problem,
        run: int,
        quantity: DerivedQuantity,
        slots: list[int],
        optimum: Array,
        threshold: float,
        settings: ProfileSettings,
    ) -> None:
        self.problem = problem
        self.runs = np.array([run])
        self.quantity = quantity
        self.slots = slots
        self.optimum = optimum
        self.threshold = threshold
        self.settings = settings

    @cached_property
    def logarithmic_scale(self) -> float:
        """The least size of a quantity that keeps its sign and spans decades, and otherwise infinity.

        Such a quantity is best moved by its logarithm, down to that size.
        """
        values = self._values(self._sample_surface())
        sizes = values * np.sign(values[0])
        if 0 < MIN_LOGARITHMIC_RANGE * sizes.min() < sizes.max():
            return float(sizes.min())
        return np.inf

    def is_regular(self, intervals: Array) -> bool:
        """Say whether the quantity is finite, and monotonic in each parameter, within their `intervals` (uses, 2)."""
        if self.quantity.is_nonsmooth:
            return False
        if self.quantity.expensive:  # it cannot be sampled, so the penalty method must do
            return True
        optimum = self.optimum
        points = np.vstack([self._sample_box(intervals), self._sample_surface()])
        (estimate,), (gradient,) = self._evaluate(optimum[None])
        values, gradients = self._evaluate(points)
        keeps_signs = gradient.any() and np.isfinite(values).all() and (gradients * gradient >= 0).all()

        # A pole leaves the derivatives their signs, but not the change across it.
        uphill = np.sign(gradient) @ np.eye(len(optimum))[self.slots]
        move = np.abs(points - optimum) * uphill
        sampled_range = points.min(axis=0), points.max(axis=0)  # a lopsided interval must not be mirrored past its end
        above = (optimum + move).clip(*sampled_range)
        below = (optimum - move).clip(*sampled_range)
        is_ordered = (self._values(above) >= estimate) & (self._values(below) <= estimate)
        return bool(keeps_signs and is_ordered.all())

    def find_extreme(self, ends: ParameterEnds, sign: float, solver: LocalOptimizer) -> QuantityExtreme:
        """Return the least value of the quantity if `sign` is -1, and the greatest if it is 1."""
        optimum = self.optimum
        estimate = self._signed_value(optimum, sign)
        at_ends = np.nan_to_num(sign * self._values(ends.points), nan=-np.inf, posinf=np.inf)
        asinh_scale = np.abs(optimum) + 1e-300
        halfway_points = step_values(optimum, distance(optimum, ends.points, asinh_scale) / 2, asinh_scale)
        at_halfway = sign * self._values(halfway_points)
        is_still_rising = at_ends - estimate > STILL_RISING_FACTOR * np.abs(at_halfway - estimate)
        if (ends.is_open & is_still_rising).any():
            return QuantityExtreme(sign * np.inf, optimum, True)

        extremes = [self._refine_maximum(maximum, sign, solver) for maximum in self._first_maxima(sign, estimate)]
        farthest = max(extremes, key=lambda extreme: sign * extreme.value)
        excess = sign * farthest.value - estimate
        if at_ends.max() - estimate > (1 + self.settings.extreme_tolerance) * excess:
            return QuantityExtreme(sign * float(at_ends.max()), ends.points[at_ends.argmax()], False)
        return farthest._replace(converged=all(extreme.converged for extreme in extremes))

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the quantity at `points` (K, P), and its gradients (K, uses)."""
        return self.quantity.evaluate(points[:, self.slots], np.repeat(self.runs, len(points)))

    def _values(self, points: Array) -> Array:
        values, _ = self._evaluate(points)
        return values

    def _signed_value(self, point: Array, sign: float) -> float:
        return sign * float(self._values(point[None])[0])

    @cached_property
    def _first_ellipsoid(self) -> _Ellipsoid:
        return self._ellipsoid_about(self.optimum)

    def _ellipsoid_about(self, point: Array) -> _Ellipsoid:
        """Return the region within the threshold, for the model as linearised about this point."""
        asymptotics = asymptotic_covariance(self.problem, point[None], self.runs)
        covariance_root = np.nan_to_num(asymptotics.shared_factor[0, : len(point)])
        squares = float(asymptotics.sum_of_squares[0])
        residual = join_blocks([fit.residual for fit in asymptotics.fits])[0]
        removable = asymptotics.axes[0] @ residual  # the part of it that a Gauss-Newton step would remove
        directions, _ = np.linalg.qr(covariance_root[self.slots].T)
        radius = np.sqrt(max(0.0, self.threshold - squares + removable @ removable))
        return _Ellipsoid(squares, point + covariance_root @ removable, radius * covariance_root @ directions)

    def _points_in(self, ellipsoid: _Ellipsoid, places: Array) -> Array:
        """Map places (K, uses) in the unit ball to points (K, P) in the ellipsoid, and within the bounds."""
        points: Array = (ellipsoid.centre + places @ ellipsoid.axes.T).clip(self.problem.low, self.problem.high)
        return points

    def _sample_surface(self) -> Array:
        """Return random points on the surface of the ellipsoid about the optimum."""
        count = self.settings.expensive_samples if self.quantity.expensive else SURVEY_FACTOR * self.settings.samples
        directions = np.random.default_rng(0).standard_normal((count, len(self.slots)))
        lengths = np.sqrt(dot(directions, directions))
        return self._points_in(self._first_ellipsoid, directions / lengths[:, None])

    def _sample_box(self, intervals: Array) -> Array:
        """Return random points at which the quantity's parameters are within their `intervals` (uses, 2)."""
        centre = self.optimum[self.slots, None]
        largest = OPEN_SIDE_FACTOR * np.abs(centre)
        stand_ins = np.where(np.isnan(intervals), centre, intervals).clip(-largest, largest)
        low, high = np.where(np.isfinite(intervals), intervals, stand_ins).T
        count = SURVEY_FACTOR * self.settings.samples
        points = np.tile(self.optimum, (count, 1))
        points[:, self.slots] = np.random.default_rng(0).uniform(low, high, (count, len(self.slots)))
        return points

    def _first_maxima(self, sign: float, estimate: float) -> list[_SampledMaximum]:
        """Return the highest maximum in the ellipsoid about the optimum, and any others that may yet beat it."""
        ellipsoid = self._first_ellipsoid
        highest = self._sample_maximum(ellipsoid, sign, estimate, None)
        maxima = [highest]
        if not highest.is_on_surface and highest.signed_value != estimate:
            return maxima
        # There may be others, as abs(a - b) has one on either side.
        parameter_directions = ellipsoid.axes[self.slots]
        for direction in (-highest.place, *parameter_directions, *-parameter_directions):
            other = self._sample_maximum(ellipsoid, sign, estimate, direction)
            is_new = all(np.linalg.norm(other.place - known.place) > SAME_MAXIMUM_DISTANCE for known in maxima)
            is_contender = other.signed_value - estimate > CONTENDER_SHARE * (highest.signed_value - estimate)
            if is_new and is_contender:
                maxima.append(other)
        return maxima

    def _sample_maximum(
        self, ellipsoid: _Ellipsoid, sign: float, estimate: float, direction: Array | None
    ) -> _SampledMaximum:
        """Find the highest place in all the ellipsoid or, given a `direction`, the one that lies uphill from there.

        A cloud of samples shrinks about the best place so far, for each of the nested radii at once.
        """
        settings = self.settings
        random = np.random.default_rng(0)
        dimensions = len(self.slots)
        radii = NESTED_RADII[:, None, None]
        rows = np.arange(len(radii))
        best = np.zeros((len(radii), 1, dimensions))
        first_shrink = 0
        if direction is not None:
            best += radii * direction / max(float(np.linalg.norm(direction)), 1e-300)
            first_shrink = LOCAL_FIRST_SHRINK

        history = []  # the highest signed value for each radius, after each cloud
        for shrink in range(first_shrink, settings.cloud_shrinks):
            count = settings.samples if shrink else FIRST_CLOUD_FACTOR * settings.samples
            moves = random.standard_normal((count, dimensions)) * settings.cloud_shrink_factor**shrink
            places = np.concatenate([best, best + moves * radii], axis=1)
            overshoot = np.sqrt(dot(places, places)) / NESTED_RADII[:, None]
            places /= np.maximum(1.0, overshoot)[..., None]
            values = sign * self._values(self._points_in(ellipsoid, places.reshape(-1, dimensions)))
            values = np.where(np.isnan(values), -np.inf, values).reshape(len(radii), -1)
            best = places[rows, values.argmax(axis=1), None]
            history.append(values.max(axis=1))

        highest = history[-1]
        recent_gain = highest - history[max(0, len(history) - POLE_CLOUDS)]
        is_pole = recent_gain > POLE_GAIN_SHARE * np.abs(highest - estimate)
        highest = np.where(is_pole, np.inf, highest)

        # Take the smallest radius that comes as high as any.
        top = highest.max()
        as_high = top - SAME_EXCESS_SHARE * abs(top - estimate) if top < np.inf else np.inf
        chosen = int((highest >= as_high).argmax())
        place = best[chosen, 0]
        is_on_surface = bool(place @ place > NESTED_RADII[-2] * NESTED_RADII[-1])
        return _SampledMaximum(place, float(highest[chosen]), is_on_surface)

    def _refine_maximum(self, maximum: _SampledMaximum, sign: float, solver: LocalOptimizer) -> QuantityExtreme:
        """Go from a maximum in the first ellipsoid to the one near it in the true confidence region."""
        tolerance = self.settings.extreme_tolerance
        estimate = self._signed_value(self.optimum, sign)
        least = self._first_ellipsoid.sum_of_squares
        held = np.isin(np.arange(len(self.optimum)), self.slots)
        extreme = QuantityExtreme(sign * estimate, self.optimum, False)
        trial = self._points_in(self._first_ellipsoid, maximum.place[None])[0]
        previous_point = self.optimum
        previous_value = np.nan
        is_halved_step = False
        for _ in range(self.settings.max_ellipsoids):
            point = trial
            if not held.all():
                point = solver(self.problem, trial[None], self.runs, held[None]).parameters[0]
            ellipsoid = self._ellipsoid_about(point)
            rise_share = (ellipsoid.sum_of_squares - least) / (self.threshold - least)
            value = self._signed_value(point, sign) if is_halved_step else maximum.signed_value

            if rise_share <= 1 + tolerance:
                if value > sign * extreme.value:
                    extreme = QuantityExtreme(sign * value, point, False)
                is_steady = abs(value - previous_value) <= tolerance * abs(value - estimate)
                is_on_threshold = rise_share >= 1 - tolerance
                is_final = (is_steady and is_on_threshold) or not maximum.is_on_surface or np.isinf(value)
                if is_final and not is_halved_step:
                    return extreme._replace(converged=True)

            is_guide = rise_share <= MAX_GUIDING_RISE
            is_halved_step = not is_guide
            if is_halved_step:
                trial = (previous_point + point) / 2
                continue
            from_centre = (point - ellipsoid.centre)[self.slots]
            direction = np.linalg.lstsq(ellipsoid.axes[self.slots], from_centre)[0]
            maximum = self._sample_maximum(ellipsoid, sign, estimate, direction)
            previous_point = point
            previous_value = value
            trial = self._points_in(ellipsoid, maximum.place[None])[0]
        return extreme
