"""Merson's explicit Runge-Kutta method (1957), with the cautious step control that Barnes describes."""

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array
from kinetics_cli.models.system import Course, System

PATIENCE = 3  # steps in a row that must allow it, before the step is doubled
ROOM_TO_DOUBLE = 1 / 32  # the estimate is of fifth order in the step
MOST_STEPS = 20_000  # beyond those that the times wanted call for


def integrate(
    system: System, slots: Array, state: Array, span: tuple[Array, Array], times: Array, accuracy: float
) -> Course:
    """As the other integrator, but with no sensitivities. It lands on each time wanted, and on each stop."""
    course = Course.resting(state, span[0], times)
    memory, floor = system.tolerances(state[..., 0], accuracy)
    turns = system.stops(slots, state[..., 0], span, accuracy)
    if system.timed:
        floor = np.where(floor > 0, floor, memory * system.supply(slots, state[..., 0], span, turns))
    stops = np.sort(np.column_stack([np.where(times > span[0][:, None], times, np.inf), turns.before, span[1]]), axis=1)
    at_stops = np.zeros((*stops.shape, state.shape[1]))
    course.failed[:] = turns.lost & (span[1] > span[0])
    lanes = np.flatnonzero((span[1] > span[0]) & ~turns.lost)
    values, time, peak = state[..., 0].copy(), span[0].copy(), np.abs(state[..., 0])
    step, calm, goal = (span[1] - span[0]) / 64, np.zeros(len(time), int), np.zeros(len(time), int)
    for _ in range(MOST_STEPS + stops.shape[1]):
        if not len(lanes):
            break
        check_time()
        y, t, own, stop = values[lanes], time[lanes], slots[lanes], stops[lanes, goal[lanes]]
        lands = step[lanes] >= stop - t
        h = np.where(lands, stop - t, step[lanes])
        third = h[:, None] / 3
        k1 = third * system.slopes(own, t, y)
        k2 = third * system.slopes(own, t + h / 3, y + k1)
        k3 = third * system.slopes(own, t + h / 3, y + (k1 + k2) / 2)
        k4 = third * system.slopes(own, t + h / 2, y + 0.375 * k1 + 1.125 * k3)
        k5 = third * system.slopes(own, t + h, y + 1.5 * k1 - 4.5 * k3 + 6 * k4)
        ahead = y + (k1 + 4 * k4 + k5) / 2
        scale = (
            np.maximum(np.abs(ahead), memory * peak[lanes])
            + floor[lanes]
            + 1e-3 * np.abs(ahead).max(axis=1, keepdims=True) * memory
            + 1e-300
        )
        error = (np.abs(k1 - 4.5 * k3 + 4 * k4 - k5 / 2) / (5 * scale)).max(axis=1) / accuracy
        good = error <= 1
        calm[lanes] = np.where(error < ROOM_TO_DOUBLE, calm[lanes] + ~lands, 0)
        step[lanes] = np.where(good, np.where(calm[lanes] >= PATIENCE, 2 * step[lanes], step[lanes]), h / 2)
        calm[lanes] %= PATIENCE
        moved, landed = lanes[good], lanes[good & lands]
        values[moved], time[moved] = ahead[good], np.where(lands, stop, t + h)[good]
        peak[moved] = np.maximum(peak[moved], np.abs(ahead[good]))
        at_stops[landed, goal[landed]] = values[landed]
        goal[landed] += 1
        course.failed[lanes] = ~(step[lanes] > 1e-14 * span[1][lanes])
        lanes = lanes[(time[lanes] < span[1][lanes]) & ~course.failed[lanes]]
    course.failed[lanes], course.final[..., 0], course.reached[:] = True, values, time
    for lane, (wanted, own_stops) in enumerate(zip(times, stops, strict=True)):
        later = np.isfinite(wanted) & (wanted > span[0][lane])
        course.values[lane, later, :, 0] = at_stops[lane, np.searchsorted(own_stops, wanted[later])]
    return course
