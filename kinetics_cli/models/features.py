"""What may be read off a curve: its value somewhere, where it reaches a level, its peak, and the area under it.

Each takes the curve of some lanes, and gives a value (lanes,) with its slopes by the parameters (lanes, P), and by
each of its other arguments.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot

CUTS = 32  # of a bracket, in each round
ROUNDS = 3  # the last bracket is then so short that a line or a parabola across it errs by a billionth
FARTHER = 4.0 ** np.arange(0.125, 15.1, 0.125)  # times the span of the data: where a level is sought beyond them
BEYOND_AT_ONCE = 24
LEAST_CHANGE = 1e-8  # of the distance from the level, over the bracket in which it is passed
NUDGE = 1e-6  # of the span, for the slope of the curve
ASIDE = 1e-9  # of the span: so far to either side of a jump, the curve is looked at
GAUSS = np.polynomial.legendre.leggauss(6)  # for each piece of an area

_SHARES = np.linspace(0, 1, CUTS + 1)


class Jump(NamedTuple):
    """An event or a step. The slopes of a curve are those at a fixed place, so they know nothing of how it moves."""

    place: Array  # (lanes,)
    by_parameters: Array  # (lanes, P)


class Curve(NamedTuple):
    grid: Array  # (m,): ascending over the data, and closer than they are
    values: Callable[[Array], Array]  # at places (lanes, m) that ascend
    slopes: Callable[[Array], Array]  # (lanes, m, P), by the parameters
    lanes: int
    jumps: Sequence[Jump] = ()

    def across(self, low: Array, high: Array) -> tuple[Array, Array]:
        places = low[:, None] + (high - low)[:, None] * _SHARES
        return places, self.values(places)

    @property
    def span(self) -> float:
        return float(np.ptp(self.grid)) or 1.0


class Reading(NamedTuple):
    value: Array
    by_parameters: Array
    by_arguments: Sequence[Array] = ()


def _pick(values: Array, index: Array) -> Array:
    picked: Array = values[np.arange(len(values)), index]
    return picked


def at(curve: Curve, place: Array) -> Reading:
    nudge = NUDGE * curve.span
    values = curve.values(np.column_stack([place, place + nudge]))
    return Reading(values[:, 0], curve.slopes(place[:, None])[:, 0], [(values[:, 1] - values[:, 0]) / nudge])


def _first_crossing(places: Array, gaps: Array) -> tuple[Array, Array]:
    """The ends of the first bracket in each lane; NaN if there is none. A gap that has only underflowed is none."""
    signs = np.sign(gaps)
    crosses = (signs[:, :-1] * signs[:, 1:] < 0) | ((signs[:, :-1] == 0) & (signs[:, 1:] != 0))
    first, none = crosses.argmax(axis=1), np.where(crosses.any(axis=1), 0.0, np.nan)
    return _pick(places, first) + none, _pick(places, first + 1) + none


def reaches(curve: Curve, level: Array) -> Reading:
    places = np.tile(np.append(curve.grid, curve.grid[-1] + NUDGE * curve.span), (curve.lanes, 1))
    gaps = curve.values(places) - level[:, None]
    (low, high), size = _first_crossing(places, gaps), np.fmax.reduce(np.abs(gaps), axis=1, keepdims=True)
    beyond = curve.grid[0] + curve.span * np.append(1.0, FARTHER)
    for first in range(0, len(beyond) - 1, BEYOND_AT_ONCE):
        if not np.isnan(low).any():
            break
        places = np.tile(beyond[first : first + BEYOND_AT_ONCE + 1], (curve.lanes, 1))
        farther = _first_crossing(places, curve.values(places) - level[:, None])
        low, high = np.where(np.isnan(low), farther[0], low), np.where(np.isnan(low), farther[1], high)
    # A curve that only creeps up to the level may seem to cross it by the error of its integration.
    found, low, high = np.isfinite(low), np.nan_to_num(low, nan=curve.grid[0]), np.nan_to_num(high, nan=curve.grid[-1])
    for turn in range(ROUNDS):
        places, values = curve.across(low, high)
        if not turn:
            found &= np.abs(values[:, -1] - values[:, 0]) > LEAST_CHANGE * size[:, 0]
        narrower = _first_crossing(places, values - level[:, None])
        low, high = np.where(np.isnan(narrower[0]), places[:, -2], narrower[0]), np.fmin(narrower[1], high)
    ends = np.column_stack([low, high])
    values = curve.values(ends)
    steepness = (values[:, 1] - values[:, 0]) / (high - low)
    place = np.clip(low + np.nan_to_num((level - values[:, 0]) / steepness), low, high)
    by_parameters = -curve.slopes(place[:, None])[:, 0] / steepness[:, None]
    for jump in curve.jumps:
        passes = (low <= jump.place) & (jump.place <= high)
        place, steepness = np.where(passes, jump.place, place), np.where(passes, np.inf, steepness)
        by_parameters = np.where(passes[:, None], jump.by_parameters, by_parameters)
    return Reading(np.where(found, place, np.nan), by_parameters, [1 / steepness])


def _beside(curve: Curve, jump: Jump, side: float) -> Reading:
    """The value just before (-1) or after (1) a jump, and its slopes as it moves with that."""
    place, nudge = jump.place.clip(curve.grid[0], curve.grid[-1]) + side * ASIDE * curve.span, NUDGE * curve.span
    earlier, later = curve.values(np.sort(np.column_stack([place, place + side * nudge]))).T
    moving = ((later - earlier) / nudge)[:, None] * jump.by_parameters
    return Reading(later if side < 0 else earlier, curve.slopes(place[:, None])[:, 0] + moving)


def peak(curve: Curve) -> Reading:
    """The greatest value over the data."""
    places = np.tile(curve.grid, (curve.lanes, 1))
    values = curve.values(places)
    for _ in range(ROUNDS):
        best = np.nan_to_num(values, nan=-np.inf).argmax(axis=1)
        around = np.maximum(best - 1, 0), np.minimum(best + 1, places.shape[1] - 1)
        places, values = curve.across(*(_pick(places, each) for each in around))
    best = np.nan_to_num(values, nan=-np.inf).argmax(axis=1)
    top, by_parameters = _pick(values, best), curve.slopes(_pick(places, best)[:, None])[:, 0]
    for jump, side in product(curve.jumps, (-1.0, 1.0)):
        edge = _beside(curve, jump, side)
        higher = (edge.value > top) & (curve.grid[0] < jump.place) & (jump.place <= curve.grid[-1])
        top, by_parameters = (
            np.where(higher, edge.value, top),
            np.where(higher[:, None], edge.by_parameters, by_parameters),
        )
    return Reading(top, by_parameters)


def area(curve: Curve, start: Array, end: Array) -> Reading:
    """By Gauss's rule on each piece of the grid, which is carried on beyond the data in ever longer pieces."""
    low, high = np.minimum(start, end)[:, None], np.maximum(start, end)[:, None]
    outside = curve.span * (FARTHER - 1)
    edges = np.concatenate([curve.grid[0] - outside[::-1], curve.grid, curve.grid[-1] + outside])
    inside = edges[(edges > np.nanmin(low, initial=np.inf)) & (edges < np.nanmax(high, initial=-np.inf))]
    cuts = [np.clip(each, low, high) for each in (inside, *(jump.place[:, None] for jump in curve.jumps))]
    edges = np.sort(np.hstack([low, *cuts, high]))
    middles, halves = (edges[:, 1:, None] + edges[:, :-1, None]) / 2, np.diff(edges)[..., None] / 2
    places, weights = ((each).reshape(curve.lanes, -1) for each in (middles + halves * GAUSS[0], halves * GAUSS[1]))
    weights, ends = weights * np.sign(end - start)[:, None], curve.values(np.hstack([low, high]))
    at_start, at_end = np.where(start <= end, ends.T, ends.T[::-1])
    by_parameters = dot(curve.slopes(places).swapaxes(1, 2), weights[:, None])
    for jump in curve.jumps:  # were it later, the earlier height would last for longer
        before, after = curve.values(jump.place[:, None].clip(low, high) + ASIDE * curve.span * np.array([-1, 1])).T
        within = (low[:, 0] < jump.place) & (jump.place <= high[:, 0])
        by_parameters += np.where(within, (before - after) * np.sign(end - start), 0.0)[:, None] * jump.by_parameters
    return Reading(dot(curve.values(places), weights), by_parameters, [-at_start, at_end])


READERS: dict[str, Callable[..., Reading]] = {"at": at, "reaches": reaches, "peak": peak, "area": area}
