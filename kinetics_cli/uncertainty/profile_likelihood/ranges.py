"""The confidence interval of a function of one parameter: its range over that parameter's interval, by grid search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import LARGEST_VALUE
from kinetics_cli.core.lanes import Array


class GridRefinement(NamedTuple):
    """How closely a function is looked at."""

    nodes: int  # of a grid; each zoom narrows the place of the extreme by half as many times
    nodes_per_e_fold: int  # the most that are added evenly in the logarithm, for an interval that spans decades
    zooms: int
    zooms_at_ends: bool  # also where the first grid has its extreme at an end


FINE_GRID = GridRefinement(nodes=513, nodes_per_e_fold=4096, zooms=5, zooms_at_ends=True)  # which ends near rounding
# For a function that takes the model to work out.
COARSE_GRID = GridRefinement(nodes=17, nodes_per_e_fold=16, zooms=6, zooms_at_ends=False)

UNBOUNDED_GAIN_SHARE = 1e-3  # of the way from the estimate: an extreme that still gains more at the last has no bound
OPEN_END_FACTOR = 1e30  # times the parameter's size: where an open side is taken to end, as in a profile
AT_END_TOLERANCE = 1e-9  # an extreme within this relative distance of an end of the grid is at that end
MIN_PLATEAU_NODES = 3  # so many nodes at exactly the extreme show a plateau, such as min and max give

GridFunction = Callable[[Array], Array]


def range_over_interval(
    function: GridFunction, value: float, low: float, high: float, refinement: GridRefinement = FINE_GRID
) -> tuple[list[float], bool]:
    """Return the least and the most that a function is between `low` and `high`, about the estimate `value`.

    The second result says whether either is set by the function's own shape, and not by an end of the interval.
    """
    grid = _make_grid(value, low, high, refinement)
    estimate = float(function(np.array([value]))[0])
    on_grid = function(grid)
    is_bounded = bool(np.isfinite([low, high]).all())
    # For each end: its bound, its node, and a node some way in, against which to see if the function is still rising.
    ends = ((low, 0, refinement.nodes // 8), (high, -1, -refinement.nodes // 8))

    endpoints = []
    is_set_by_shape = False
    for sign in (-1.0, 1.0):  # the minimum is the maximum of the negative

        def signed_function(nodes: Array, sign: float = sign) -> Array:
            return sign * function(nodes)

        signed_on_grid = sign * on_grid
        maximum, place = _zoom_to_maximum(signed_function, grid, signed_on_grid, sign * estimate, refinement)
        for bound, end_node, inner_node in ends:
            if not np.isinf(bound):
                continue
            last_gain = signed_on_grid[end_node] - signed_on_grid[inner_node]
            if last_gain > UNBOUNDED_GAIN_SHARE * (maximum - sign * estimate):
                maximum = np.inf
            else:
                maximum = float(np.fmax(maximum, signed_function(np.array([bound]))[0]))
        endpoints.append(sign * maximum)

        if is_bounded and np.isfinite(maximum):
            is_plateau = (signed_on_grid == maximum).sum() >= MIN_PLATEAU_NODES
            is_at_end = np.isclose(place, grid[[0, -1]], rtol=AT_END_TOLERANCE, atol=0).any()
            is_set_by_shape |= bool(is_plateau or not is_at_end)
    return endpoints, is_set_by_shape


def _make_grid(value: float, low: float, high: float, refinement: GridRefinement) -> Array:
    """Return nodes, even in the parameter and in its logarithm, with the ends and zero, where functions often turn."""
    size = abs(value) or min(abs(low), abs(high)) or 1.0
    if not np.isfinite(size):
        size = 1.0
    largest = min(OPEN_END_FACTOR * size, LARGEST_VALUE)
    low = max(low, -largest)
    high = min(high, largest)
    linear = np.linspace(low, high, refinement.nodes)
    first, last = np.arcsinh([low / size, high / size])
    count = int(min(4 * refinement.nodes, refinement.nodes_per_e_fold * (last - first)))
    logarithmic = size * np.sinh(np.linspace(first, last, count))
    nodes = np.concatenate([linear, logarithmic, [low, value, high, 0.0]])
    nodes = np.sort(nodes.clip(low, high))  # np.unique would load numpy.ma, and slow a small fit
    is_distinct = np.diff(nodes, prepend=-np.inf) > 0
    distinct: Array = nodes[is_distinct]
    return distinct


def _zoom_to_maximum(
    function: GridFunction, grid: Array, values: Array, estimate: float, refinement: GridRefinement
) -> tuple[float, float]:
    """Return the largest value, which is infinite at a pole, and where it is. `values` are those on the first grid."""
    maximum = estimate
    place = np.nan
    gain = 0.0
    for zoom in range(1 + refinement.zooms):
        if zoom:
            values = function(grid)
        values = np.nan_to_num(values, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        best = int(values.argmax())
        gain = max(0.0, values[best] - maximum)
        if gain:
            maximum = float(values[best])
            place = float(grid[best])
        last = len(grid) - 1
        if zoom == 0 and best in (0, last) and not refinement.zooms_at_ends:
            return maximum, place
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, last)], refinement.nodes)
    if gain > UNBOUNDED_GAIN_SHARE * (maximum - estimate):
        return np.inf, place
    return maximum, place
