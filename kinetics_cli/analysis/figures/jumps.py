"""Find where solved curves jump, so that they can be solved again more finely there and drawn with upright steps."""

from collections.abc import Iterable

import numpy as np

from kinetics_cli.core.lanes import Array

SEARCH_POINTS = 2000  # evenly spaced, at which to look first: more than a panel has pixels
SHARPENING_ROUNDS = 2
PARTS = 16  # into which each round cuts an interval, so a jump ends up narrower than 1/500,000 of the axis
MIN_JUMP = 0.003  # of the range of a curve: about the width of its line
MAX_INTERVALS = 1000  # that one round cuts; more jumps than this could not be told apart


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
