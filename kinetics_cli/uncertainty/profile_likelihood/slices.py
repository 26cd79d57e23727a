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
from kinetics_cli.core.projection import sum_of_squares, with_linear_parameters
from kinetics_cli.core.solver import LocalOptimizer, ProfileTarget
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance

# Where a kink is held. The first are for the gaps next to its own. The second reach the rest, and past the first and
# last points, where some other parameter has no effect and so may have any value.
HALF_WIDTHS_AWAY = np.array([0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0])  # of the asymptotic interval, on either side
FACTORS = np.array([1e-3, 0.03, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.2, 1.4, 1.7, 2, 3, 4, 6, 10, 100])

MAX_SLICED_PARAMETERS = 12  # each costs about as much again as all the profiles, so the least certain are chosen
MAX_KINKS_FOR_ALL_SLICES = 4  # with more, each is one experiment's own, and the rest feel it little
NEAR_MISS_RISE = 3.0  # times the rise: a point within so much of the threshold may lie next to a lobe
SLICE_SLACK = 0.1  # of its distance from the threshold: how well the sum of squares of a slice must be known


class Places(NamedTuple):
    """Where the kinks are held. All are (K,), in the order of the runs. Each kink's places lie together, and ascend."""

    run: Array
    kink: Array  # the index of the parameter
    value: Array

    def take(self, chosen: Array) -> "Places":
        return Places(self.run[chosen], self.kink[chosen], self.value[chosen])

    def pair_with(self, run: Array, wanted: Array) -> tuple[Array, Array]:
        """Pair each `wanted` lane (a mask) with every place of its `run`. Return the indices of both."""
        first = np.searchsorted(self.run, run, "left")
        counts = (np.searchsorted(self.run, run, "right") - first) * wanted
        lanes = np.repeat(np.arange(len(run)), counts)
        rank_in_lane = np.arange(len(lanes)) - np.repeat(np.cumsum(counts) - counts, counts)
        return lanes, first[lanes] + rank_in_lane


class LobeStarts(NamedTuple):
    """The starts of the refits that may take some lanes into other lobes."""

    lanes: Array  # (K,)
    points: Array  # (K, P)
    held: Array  # (K, P): true for the kink that is to stay where it is


class Slices(NamedTuple):
    """The slices of some runs. N counts all the parameters."""

    all_places: Places
    places: Places  # (K,): those of the slices that are within the threshold
    values: Array  # (K, N): their best points
    sum_of_squares: Array  # (K,)

    @property
    def is_outermost(self) -> Array:
        """A mask (K,) of the first and the last slice of each kink."""
        is_outermost = np.ones(len(self.values), bool)
        has_same_next = (np.diff(self.places.run) == 0) & (np.diff(self.places.kink) == 0)
        is_outermost[1:-1] = ~(has_same_next[:-1] & has_same_next[1:])
        return is_outermost

    def starts(
        self, problem: Problem, sources: Sequence[int], run: Array, wanted: Array, goal: ProfileTarget, farthest: Array
    ) -> LobeStarts:
        """Return the starts for the `wanted` lanes of a problem that has one run for each lane.

        `sources` says where its parameters stand among the N, and `run` which run each lane is of. With several kinks,
        a lobe may need more than one of them moved. So each is also moved by itself from the `farthest` point
        (lanes, P) that the lane has reached.
        """
        lanes, chosen = self.places.pair_with(run, wanted)
        points = self.values[chosen][:, sources]
        held = self.places.kink[chosen, None] == np.arange(len(sources))
        is_kept = self.sum_of_squares[chosen] < goal.threshold[lanes]
        kink_count = problem.moves_kink.sum()
        if kink_count > MAX_KINKS_FOR_ALL_SLICES:
            is_kept &= self.is_outermost[chosen]
        starts = LobeStarts(lanes[is_kept], points[is_kept], held[is_kept])
        if not (1 < kink_count <= MAX_SLICED_PARAMETERS and wanted.any()):
            return starts
        further = self._valleys_beside(problem, run, wanted, goal, farthest)
        return LobeStarts(*map(np.concatenate, zip(starts, further, strict=True)))

    def _valleys_beside(
        self, problem: Problem, run: Array, wanted: Array, goal: ProfileTarget, farthest: Array
    ) -> LobeStarts:
        """Move each kink of the `farthest` points over its places, and return the valleys near the threshold."""
        lanes, chosen = self.all_places.pair_with(run, wanted)
        _, kink, value = self.all_places.take(chosen)
        held = kink[:, None] == np.arange(farthest.shape[1])
        points = np.where(held, value[:, None], farthest[lanes])
        excess = (sum_of_squares(problem, points, lanes) - goal.threshold[lanes]) / goal.rise[lanes]
        scans = Places(lanes, kink, value - farthest[lanes, kink])
        is_kept = _is_valley(scans, excess) & (excess < NEAR_MISS_RISE)
        return LobeStarts(lanes[is_kept], points[is_kept], held[is_kept])


def _is_valley(offsets: Places, height: Array) -> Array:
    """Mark the places that are lower than their neighbours. Their values are offsets from a point of height zero."""
    is_above = offsets.value > 0
    are_neighbours = (np.diff(offsets.run) == 0) & (np.diff(offsets.kink) == 0) & (is_above[1:] == is_above[:-1])
    before = np.where(is_above, 0.0, np.inf)
    after = np.where(is_above, np.inf, 0.0)
    np.copyto(before[1:], height[:-1], where=are_neighbours)
    np.copyto(after[:-1], height[1:], where=are_neighbours)
    is_valley: Array = (height < before) & (height <= after)
    return is_valley


def find_slices(
    problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array, solver: LocalOptimizer
) -> Slices:
    """Return the slices of these runs, which ascend, that are within a `radius` of the optimum. That is of all runs."""
    all_places = _places_of_kinks(problem, asymptotics, runs, radius)
    places, starts = _starts_of_slices(problem, asymptotics, radius, all_places)
    run = places.run
    if not len(run):
        return Slices(all_places, places, asymptotics.values[run], np.zeros(0))
    held = places.kink[:, None] == np.arange(len(problem.parameters))
    rise = radius[run] ** 2
    target = ProfileTarget(asymptotics.sum_of_squares[run] + rise, rise, np.full(len(run), SLICE_SLACK))
    fits = solver(problem, np.where(held, places.value[:, None], starts), run, held, target=target)

    # A lobe may be so narrow that it lies between two slices, so those that come near are let go.
    excess = (fits.sum_of_squares - target.threshold) / rise
    near = np.flatnonzero((excess >= 0) & (excess < NEAR_MISS_RISE))
    if len(near):
        fits.improve(near, solver(problem, fits.parameters[near], run[near], target=target[near]))

    optimum = asymptotics.values[run, : len(problem.parameters)]
    is_kept = (fits.sum_of_squares < target.threshold) & ~_has_traded_places(problem, optimum, fits.parameters, held)
    values = asymptotics.values[run[is_kept]]
    if is_kept.any():
        values = with_linear_parameters(problem, fits.parameters[is_kept], run[is_kept])
    return Slices(all_places, places.take(is_kept), values, fits.sum_of_squares[is_kept])


def _places_of_kinks(problem: Problem, asymptotics: AsymptoticCovariance, runs: Array, radius: Array) -> Places:
    """A parameter keeps its sign, since beyond zero lies the mirror image of a width."""
    kinks = np.flatnonzero(problem.moves_kink)
    estimate = asymptotics.values[runs][:, kinks]
    half_width = asymptotics.unit_standard_errors[runs][:, kinks] * radius[runs, None]
    least_certain = np.argsort(-np.abs(half_width / estimate), axis=1, kind="stable")[:, :MAX_SLICED_PARAMETERS]
    kink = kinks[least_certain][..., None]
    estimate = np.take_along_axis(estimate, least_certain, axis=1)[..., None]
    offsets = np.take_along_axis(half_width, least_certain, axis=1)[..., None] * HALF_WIDTHS_AWAY

    values = np.sort(np.concatenate([estimate - offsets, estimate + offsets, estimate * FACTORS], axis=2))
    is_allowed = (values >= problem.low[kink]) & (values <= problem.high[kink]) & (values * estimate >= 0)
    rows, columns, _ = chosen = np.nonzero(is_allowed & np.isfinite(values) & (values != estimate))
    return Places(runs[rows], kink[rows, columns, 0], values[chosen])


def _starts_of_slices(
    problem: Problem, asymptotics: AsymptoticCovariance, radius: Array, places: Places
) -> tuple[Places, Array]:
    """Return the place and the start (K, P) of each refit. The first start of a slice is the optimum.

    A parameter that the data hardly hold may have run off to where it does nothing, and no refit would bring it back.
    So there is a second start, with any such parameter at its likely size.
    """
    count = len(problem.parameters)
    optimum = asymptotics.values[places.run, :count]
    half_width = asymptotics.unit_standard_errors[places.run, :count] * radius[places.run, None]
    is_loose = ~(half_width < np.abs(optimum)) & ~problem.moves_kink
    likely = of_runs(problem.scale, places.run).clip(problem.low, problem.high)
    starts = np.stack([optimum, np.where(is_loose, likely, optimum)], axis=1)
    chosen = np.nonzero(np.column_stack([np.ones(len(optimum), bool), is_loose.any(axis=1)]))
    return places.take(chosen[0]), starts[chosen]


def _has_traded_places(problem: Problem, optimum: Array, points: Array, held: Array) -> Array:
    """Mark the points at which the held kink has changed places with another, which is the same answer relabelled."""
    place = points[held][:, None]
    home = optimum[held][:, None]
    has_come_to_other = np.abs(place - optimum) < np.abs(place - home)
    other_has_come_here = np.abs(points - home) < np.abs(points - optimum)
    has_traded: Array = (has_come_to_other & other_has_come_here & problem.moves_kink & ~held).any(axis=1)
    return has_traded
