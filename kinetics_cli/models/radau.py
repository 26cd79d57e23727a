"""Radau IIA collocation over lanes, with exact sensitivities (Hairer and Wanner, Solving ODEs II, section IV.8).

One method serves stiff and gentle systems alike, so there is nothing to choose. In NumPy a call costs more than its
arithmetic, which favours it: all stages are evaluated in one call, and a high order makes steps few. Each pass of the
loop is one Newton iteration of every lane, wherever that lane has got to, so no lane waits for another.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, product, solve
from kinetics_cli.core.options import check_time
from kinetics_cli.models.system import Course, System

MOST_ITERATIONS = 7
GROWTH_PER_STEP = 3.0  # e-folds: collocation damps a fast instability just as it does a fast decay
AT_REST = 1e-9  # the relative change over a step as long as all the time before it


class _Tableau(NamedTuple):
    nodes: Array  # (s,)
    integral: Array  # (s, s): Butcher's A
    derivative: Array  # (s, s): its inverse
    ends: Array  # (2, s): the polynomial's slope at the start and at the end of the step
    error: float  # the largest error within a step, for a unit fault in that first slope


@cache
def _tableau(stages: int) -> _Tableau:
    roots = np.roots(np.polyder(np.poly([0.0] * (stages - 1) + [1.0] * stages), stages - 1))
    nodes = np.array([0.0, *np.sort(roots.real)[:-1], 1.0])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    weights = 1 / gaps.prod(axis=1)
    slopes = weights / weights[:, None] / gaps - np.eye(stages + 1)
    slopes -= np.diag(slopes.sum(axis=1))
    defect = np.poly(nodes[1:])
    error = np.abs(np.polyval(np.polyint(defect), np.linspace(0, 1, 101))).max() / abs(defect[-1])
    return _Tableau(nodes[1:], np.linalg.inv(slopes[1:, 1:]), slopes[1:, 1:].copy(), slopes[[0, -1], 1:], float(error))


def _stages(accuracy: float, driving: int) -> int:
    return min(
        3 if accuracy > 1e-4 else 5 if accuracy > 1e-8 else 7, 7 if driving <= 30 else 5 if driving <= 300 else 3
    )


def _newton(
    system: System, tableau: _Tableau, slots: Array, time: Array, step: Array, state: Array, rise: Array
) -> tuple[Array, Array]:
    """The correction to the stages' `rise` (lanes, s, S) beside their sensitivities' rise; and the worst growth."""
    lanes, stages, species = rise.shape
    driving = system.driving
    values = state[:, None, :, 0] + rise
    local = system.linearised(slots, time[:, None] + step[:, None] * tableau.nodes, values, state.shape[2] > 1)
    local *= step[:, None, None, None]
    right = np.empty((*rise.shape, state.shape[2]))
    right[..., 0] = local[..., 0] - product(tableau.derivative, rise)
    if state.shape[2] > 1:
        moves = np.concatenate([state[:, :driving, 1:], slots[:, : system.fitted, 1:]], axis=1)
        right[..., 1:] = product(local[..., 1:].reshape(lanes, stages * species, -1), moves).reshape(*rise.shape, -1)
    jacobian = local[..., 1 : 1 + driving]
    matrix = np.empty((lanes, stages, driving, stages, driving))
    matrix[...] = _coupling(stages, driving)
    np.einsum("ljajb->ljab", matrix)[...] -= jacobian[:, :, :driving]
    size, width = stages * driving, state.shape[2]
    found = solve(matrix.reshape(lanes, size, size), right[:, :, :driving].reshape(lanes, size, width))
    right[:, :, :driving] = found = found.reshape(lanes, stages, driving, width)
    if driving < species:  # what no rate depends on needs only a quadrature
        passive = right[:, :, driving:] + product(jacobian[:, :, driving:], found)
        right[:, :, driving:] = product(tableau.integral, passive.reshape(lanes, stages, -1)).reshape(passive.shape)
    growth = np.einsum("ljaa->lja", jacobian[:, :, :driving]) * (values[..., :driving] != 0)
    return right, growth.max(axis=(1, 2), initial=1e-300)


@cache
def _coupling(stages: int, driving: int) -> Array:
    coupling: Array = _tableau(stages).derivative[:, None, :, None] * np.eye(driving)[:, None]
    return coupling


def _interpolated(tableau: _Tableau, taken: list[tuple[Array, ...]], times: Array, found: Array) -> None:
    """Fill in `found` (lanes, T, S, W) from the collocation polynomials of the steps that were taken."""
    lane, start, step, state, rise = (np.concatenate(field) for field in zip(*taken, strict=True))
    order = np.argsort(lane, kind="stable")
    owner, column = np.nonzero(np.isfinite(times))
    low, high = (np.searchsorted(lane[order], owner, side) for side in ("left", "right"))
    stepped = high > low
    owner, column, low, high = owner[stepped], column[stepped], low[stepped], high[stepped]
    wanted, ordered = times[owner, column], start[order]
    for _ in range(int((high - low).max(initial=1)).bit_length()):
        middle = (low + high) // 2
        before = ordered[middle] <= wanted
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    index = order[low]
    fraction, values = (wanted - start[index]) / step[index], state[index]
    nodes = tableau.nodes.tolist()
    gaps = [fraction - node for node in nodes]
    for stage, node in enumerate(nodes):
        weight, below = fraction, node
        for other, gap in zip(nodes, gaps, strict=True):
            if other != node:
                weight, below = weight * gap, below * (node - other)
        values += (weight / below)[:, None, None] * rise[index, stage]
    found[owner, column] = values


def integrate(
    system: System,
    slots: Array,
    state: Array,
    span: tuple[Array, Array],
    times: Array,
    accuracy: float,
    rest_after: "Array | None" = None,
) -> Course:
    """From `state` (lanes, S, W) over `span`, with values at `times` (lanes, T), which are infinite where not wanted.

    With `rest_after`, a lane stops once that time has passed and it has ceased to change; if it never does, it fails.
    """
    course = Course.resting(state, span[0], times)
    tableau = _tableau(stages := _stages(accuracy, system.driving))
    memory, floor = system.tolerances(state[..., 0], accuracy)
    lanes = np.flatnonzero(span[1] > span[0])
    slots, state, time, end, floor = slots[lanes], state[lanes], span[0][lanes], span[1][lanes], floor[lanes]
    local = system.linearised(slots, time[:, None], state[:, None, :, 0], False)[:, 0]
    slope, peak = local[..., 0], np.abs(state[..., 0])
    length = end - time if rest_after is None else rest_after[lanes]
    floor = np.where(floor > 0, floor, 1e-6 * np.abs(slope).max(axis=1, keepdims=True) * length[:, None] + 1e-300)
    pace = np.abs(np.einsum("laa->la", local[:, : system.driving, 1 : 1 + system.driving])).max(axis=1, initial=0.0)
    longest = (end - time) / (32 if system.timed else 1)
    step = np.fmin(0.5 / np.where(np.isfinite(pace), pace, 0.0), np.minimum(longest, length))
    rise, iterations = np.zeros((len(lanes), stages, state.shape[1])), np.zeros(len(lanes), int)
    offset, time, end = time, np.zeros(len(lanes)), end - time  # so that short steps after a late event are not lost
    one_pass = system.linear and state.shape[2] == 1  # sensitivities need the slopes at the solution: a second pass
    taken: list[tuple[Array, ...]] = []
    for _ in range(system.budget(accuracy, rest_after is not None)):
        if not len(lanes):
            break
        check_time()
        change, growth = _newton(system, tableau, slots, offset + time, step, state, rise)
        rise += change[..., 0]
        now = state[..., 0]
        scale = np.maximum(np.abs(now + rise[:, -1]), np.maximum(np.abs(now), memory * peak)) + floor
        size = np.abs(change[..., 0]).max(axis=1) / scale
        iterations += 1
        # Newton's method squares its error, but only once the correction is small beside the value itself.
        enough = np.clip(0.05 * np.abs(now + rise[:, -1]) / scale, accuracy, accuracy ** (2 / 3))
        settled, size = (size <= enough).all(axis=1) | one_pass, size.max(axis=1)
        ended = settled | ~(size < 1e3) | (iterations >= MOST_ITERATIONS)
        if not ended.any():
            continue
        ends = product(tableau.ends, rise)
        error = (np.abs(slope * step[:, None] - ends[:, 0]) / scale).max(axis=1) * (tableau.error / accuracy)
        room = np.fmin(error ** (-1 / (stages + 1)), np.where(error >= 0, GROWTH_PER_STEP / growth, 0.0))
        good = settled & (room >= 1)
        factor = np.where(settled, np.clip(0.85 * room, 0.05, np.where(iterations > 4, 1.5, 8.0)), 0.25)
        done = good & (step >= end - time)
        if good.any():
            change[..., 0] = rise
            taken.append((lanes[good], time[good], step[good], state[good], change[good]))
            state = np.where(good[:, None, None], state + change[:, -1], state)
            slope = np.where(good[:, None], ends[:, 1] / step[:, None], slope)
            if rest_after is not None:
                done = (
                    good
                    & (step >= 0.5 * time)
                    & (time + step >= rest_after[lanes])
                    & (np.abs(rise[:, -1]) <= AT_REST * scale).all(axis=1)
                )
            time, now = np.where(good, time + step, time), state[..., 0]
            peak = np.maximum(peak, np.abs(now))
        step = np.where(ended, np.minimum(np.minimum(step * factor, longest), end - time), step)
        # A first guess that slows as it nears zero, so that Newton's method is not sent to a negative root.
        straight = (slope * step[:, None])[:, None] * tableau.nodes[:, None]
        guess = straight / (1 + np.abs(straight) / (np.abs(now) + floor)[:, None] * (slope * now < 0)[:, None])
        rise, iterations = np.where(ended[:, None, None], guess, rise), np.where(ended, 0, iterations)
        dead = ~done & ~((step > 1e-14 * time) & (step > 1e-60 * end) & (peak.max(axis=1) < 1e150))
        if (leaving := done | dead).any():
            course.final[lanes[leaving]], course.reached[lanes[leaving]] = state[leaving], (offset + time)[leaving]
            course.failed[lanes[dead]] = True
            stay = ~leaving
            lanes, slots, state, offset, time, end, floor, slope, peak, longest, step, rise, iterations = (
                array[stay]
                for array in (
                    lanes,
                    slots,
                    state,
                    offset,
                    time,
                    end,
                    floor,
                    slope,
                    peak,
                    longest,
                    step,
                    rise,
                    iterations,
                )
            )
    course.final[lanes], course.reached[lanes], course.failed[lanes] = state, offset + time, True
    if taken and times.size:
        _interpolated(tableau, taken, times - span[0][:, None], course.values)
    return course
