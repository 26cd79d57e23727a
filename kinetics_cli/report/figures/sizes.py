"""Sort curves by their size, so that none is flattened by another on the same linear axis."""

from collections.abc import Mapping

import numpy as np

from kinetics_cli.core.lanes import Array

MIN_READABLE_SIZE = 1 / 20  # of the largest curve on a linear axis: the shape of a smaller one cannot be made out
MIN_READABLE_SIZE_IN_FAMILY = 1 / 50  # curves of one quantity are there to be compared, so they stay together longer
MAX_SIZE_GROUPS = 3
NEARLY_AS_WIDE = 0.7  # of the widest gap, in decades: of such gaps the last is cut, so that most curves stay together


def peak(values: Array) -> float:
    """The greatest size among the finite values, or zero if there is none."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def groups_by_size(sizes: Mapping[str, float], min_share: float, at_most: int = MAX_SIZE_GROUPS) -> list[list[str]]:
    """Divide names among groups, the largest first, in which none has less than this share of the greatest size.

    Each cut is made at a wide gap. The last group takes all that are left. Curves of size zero go with
    the first, and the names within a group keep their order.
    """
    left = sorted((size for size in sizes.values() if size > 0), reverse=True)
    floors: list[float] = []
    while left and left[-1] < min_share * left[0] and len(floors) < at_most - 1:
        readable = sum(size >= min_share * left[0] for size in left)
        gaps = -np.diff(np.log10(left[: readable + 1]))
        count = int(np.flatnonzero(gaps >= NEARLY_AS_WIDE * gaps.max())[-1]) + 1
        floors.append(left[count - 1])
        left = left[count:]
    groups: list[list[str]] = [[] for _ in range(len(floors) + 1)]
    for name, size in sizes.items():
        groups[sum(0 < size < floor for floor in floors)].append(name)
    return groups
