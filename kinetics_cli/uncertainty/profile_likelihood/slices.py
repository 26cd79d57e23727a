"""Slices through the confidence region of a model with a kink, each with the kink held at one place.

The sum of squares has a valley for each gap between the points that the kink may lie in. So the region has lobes, and a
profile that is followed from the optimum stays in one of them. The best point of every slice that lies within the
threshold is a start from which the others can be entered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import with_linear_parameters
from kinetics_cli.core.solver import LocalOptimizer, ProfileTarget
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance

# Where a kink is held. The first are for the gaps next to its own. The second reach the rest, and past the first and
# last points, where some other parameter has no effect and so may have any value.
HALF_WIDTHS_AWAY = np.array([0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0])  # of the asymptotic interval, on either side
FACTORS = np.array([1e-3, 0.03, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.2, 1.4, 1.7, 2, 3, 4, 6, 10, 100])

MAX_SLICED_PARAMETERS = 12  # each costs about as much again as all the profiles, so the least certain are chosen
NEAR_MISS_RISE = 3.0  # times the rise: a slice within so much of the threshold may lie next to a lobe
SLICE_SLACK = 0.1  # of its distance from the threshold: how well the sum of squares of a slice must be known


class Slices(NamedTuple):
    """The best point of each slice. All are (K,) or (K, N)."""

    run: Array
    kink: Array  # the index of the parameter that is held
    values: Array  # of all the parameters
    sum_of_squares: Array

    def within(self, run: Array, threshold: Array) -> tuple[Array, Array]:
        """Pair some lanes with the slices of their runs that are within their thresholds. Return both indices."""
        first = np.searchsorted(self.run, run, "left")
        counts = np.searchsorted(self.run, run, "right") - first
        lanes = np.repeat(np.arange(len(run)), counts)
        slices = first[lanes] + np.arange(len(lanes)) - np.repeat(np.cumsum(counts) - counts, counts)
        is_inside = self.sum_of_squares[slices] < threshold[lanes]
        return lanes[is_inside], slices[is_inside]

    def starts(
        self, problem: Problem, lanes: Array, slices: Array, sources: Sequence[int], farthest: Array
    ) -> tuple[Array, Array, Array]:
        """Return the lanes, the starts and the held parameters of the refits that these pairs call for.

        Each starts from its slice. With several kinks, another starts from the `farthest` point (lanes, P) that its lane
        has reached, with only this kink moved, so that the others stay in the gaps that they have found.
        """
        kink = self.kink[slices]
        starts = self.values[slices][:, sources]
        if sum(each.moves_kink for each in problem.parameters) == 1:
            return lanes, starts, kink
        with_kink_moved = np.where(kink[:, None] == np.arange(len(sources)), starts, farthest[lanes])
        return np.tile(lanes, 2), np.vstack([starts, with_kink_moved]), np.tile(kink, 2)


def find_slices(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array, solver: LocalOptimizer
) -> Slices:
    """Return the slices of these runs, in their order, that are within a `radius` (runs,) of the optimum."""
    run, kink, place = _places_of_kinks(problem, asymptotics, runs, radius)
    if not len(run):
        return Slices(run, kink, asymptotics.values[run], place)
    count = len(problem.parameters)
    rise = radius[np.searchsorted(runs, run)] ** 2
    optimum = asymptotics.values[run, :count]
    held = kink[:, None] == np.arange(count)

    # A parameter that the data hardly hold may have run off to where it does nothing, and no refit would bring it back.
    # Such a slice has a second start, with that parameter at its likely size.
    half_width = asymptotics.unit_standard_errors[run, :count] * np.sqrt(rise)[:, None]
    is_loose = ~(half_width < np.abs(optimum)) & ~held
    restarts = np.where(is_loose, of_runs(problem.scale, run).clip(problem.low, problem.high), optimum)
    has_start = np.column_stack([np.ones(len(run), bool), is_loose.any(axis=1)])
    starts = np.stack([optimum, restarts], axis=1)[has_start]
    run, kink, place, rise, optimum, held = (
        each[np.nonzero(has_start)[0]] for each in (run, kink, place, rise, optimum, held)
    )
    target = ProfileTarget(asymptotics.sum_of_squares[run] + rise, rise, np.full(len(run), SLICE_SLACK))
    fits = solver(problem, np.where(held, place[:, None], starts), run, held, target=target)

    # A lobe may be so narrow that it lies between two slices, so those that come near are let go.
    near = np.flatnonzero(
        (fits.sum_of_squares >= target.threshold) & (fits.sum_of_squares < target.threshold + NEAR_MISS_RISE * rise)
    )
    if len(near):
        released = solver(problem, fits.parameters[near], run[near], target=target[near])
        fits.parameters[near] = released.parameters
        fits.sum_of_squares[near] = released.sum_of_squares

    is_kept = (fits.sum_of_squares < target.threshold) & ~_has_traded_places(problem, optimum, fits.parameters, held)
    values = asymptotics.values[run[is_kept]]
    if is_kept.any():
        values = with_linear_parameters(problem, fits.parameters[is_kept], run[is_kept])
    return Slices(run[is_kept], kink[is_kept], values, fits.sum_of_squares[is_kept])


def _places_of_kinks(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Return the run of each slice, the parameter that it holds, and the value of that.

    A parameter keeps its sign, since beyond zero lies the mirror image of a width.
    """
    kinks = np.flatnonzero([each.moves_kink for each in problem.parameters])
    estimate = asymptotics.values[runs][:, kinks]
    half_width = asymptotics.unit_standard_errors[runs][:, kinks] * radius[:, None]
    least_certain = np.argsort(-np.abs(half_width / estimate), axis=1, kind="stable")[:, :MAX_SLICED_PARAMETERS]
    kink = kinks[least_certain][..., None]
    estimate = np.take_along_axis(estimate, least_certain, axis=1)[..., None]
    offsets = np.take_along_axis(half_width, least_certain, axis=1)[..., None] * HALF_WIDTHS_AWAY

    places = np.concatenate([estimate - offsets, estimate + offsets, estimate * FACTORS], axis=2)
    is_allowed = (places >= problem.low[kink]) & (places <= problem.high[kink]) & (places * estimate >= 0)
    rows, columns, _ = chosen = np.nonzero(is_allowed & np.isfinite(places) & (places != estimate))
    return runs[rows], kink[rows, columns, 0], places[chosen]


def _has_traded_places(problem: Problem, optimum: Array, points: Array, held: Array) -> Array:
    """Mark the slices in which the kink has changed places with another, which is the same answer relabelled."""
    place = points[held][:, None]
    home = optimum[held][:, None]
    has_come_to_other = np.abs(place - optimum) < np.abs(place - home)
    other_has_come_here = np.abs(points - home) < np.abs(points - optimum)
    is_other_kink = np.array([each.moves_kink for each in problem.parameters]) & ~held
    has_traded: Array = (has_come_to_other & other_has_come_here & is_other_kink).any(axis=1)
    return has_traded
