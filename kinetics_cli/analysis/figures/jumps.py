"""Find where solved curves jump, so that they can be solved again more finely there and drawn with upright steps."""

from collections.abc import Iterable

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.study.events import Event
from kinetics_cli.study.experiment import Experiment

SEARCH_POINTS = 2000  # evenly spaced, at which to look first: more than a panel has pixels
SHARPENING_ROUNDS = 2
PARTS = 16  # into which each round cuts an interval, so a jump ends up narrower than 1/500,000 of the axis
MIN_JUMP = 0.003  # of the range of a curve: about the width of its line
MAX_INTERVALS = 1000  # that one round cuts; more jumps than this could not be told apart


def has_events(experiment: Experiment) -> bool:
    """Whether anything happens at once in it: an event, or a feed that starts or stops."""
    vessel = experiment.protocol.stirred_vessel
    feeds = vessel.feeds if vessel else ()
    return bool(experiment.protocol.events) or any(feed.start or feed.end for feed in feeds)


def search_times(experiment: Experiment) -> Array:
    """Return the times at which to look first. Those given for events are among them, so no brief pulse is missed."""
    last = np.nanmax(experiment.rows["t"])
    parts = [np.linspace(0, last, SEARCH_POINTS)]
    for event in experiment.protocol.events:
        if isinstance(event, Event):
            first = event.time.node.value  # NaN unless it is a number
            parts.append(np.array([first]))
            if event.period:
                parts.append(first + event.period.node.value * np.arange(MAX_INTERVALS))
    times = np.concatenate(parts)
    known: Array = times[times <= last]
    return known


def times_within_jumps(times: Array, curves: Iterable[Array]) -> Array:
    """Return further times, within the intervals where a curve changes far more than the gradients beside them imply.

    `times` ascend, and no two are alike.
    """
    widths = np.diff(times)
    largest = np.zeros(len(widths))
    for curve in curves:
        finite = curve[np.isfinite(curve)]
        if len(finite) < 2 or not np.ptp(finite):
            continue
        gradients = np.diff(curve) / widths
        changes = np.abs(np.diff(gradients, prepend=np.inf, append=np.inf))
        unexplained = np.minimum(changes[:-1], changes[1:]) * widths
        largest = np.fmax(largest, unexplained / np.ptp(finite))
    chosen = np.argsort(-largest)[:MAX_INTERVALS]
    chosen = chosen[largest[chosen] > MIN_JUMP]
    within: Array = times[chosen, None] + widths[chosen, None] * np.arange(1, PARTS) / PARTS
    return within.ravel()
