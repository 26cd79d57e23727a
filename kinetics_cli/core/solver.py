"""The interface of a solver. The shapes of the arrays are explained in `core/problem.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem, Solution

# Of the rise: a refit that is nearer to the threshold is made no more exactly. At the usual slack, it may then leave a
# hundred-thousandth of the rise.
MIN_GAP_SHARE = 3e-4


class Solver(Protocol):
    """A method of minimisation. Its own options are keywords with defaults."""

    def __call__(self, problem: Problem, starts: Array, runs: Array) -> Solution:
        """Move each lane of `starts` (lanes, P) downhill."""


@dataclass(frozen=True, eq=False, repr=False)
class ProfileTarget:
    """What a profile likelihood needs to know from a refit, so that the refit can stop early. All are (lanes,)."""

    threshold: Array  # the sum of squares at the end of the confidence interval
    rise: Array  # from the minimum to the threshold
    slack: Array  # a refit may stop once it expects to gain less than this share of its distance from the threshold

    def __getitem__(self, lanes: Array | slice) -> "ProfileTarget":
        return ProfileTarget(self.threshold[lanes], self.rise[lanes], self.slack[lanes])

    def tolerance(self, squares: Array) -> Array:
        """Return what a refit may leave ungained.

        It falls away faster near the threshold, where the end of the interval gets its last figures.
        """
        gap = np.abs(squares - self.threshold)
        tolerance: Array = self.slack * np.maximum(gap * np.minimum(1.0, gap / self.rise), MIN_GAP_SHARE * self.rise)
        return tolerance


class LocalOptimizer(Protocol):
    """A `Solver` that can also hold some parameters fixed, as a profile likelihood must."""

    def __call__(
        self,
        problem: Problem,
        starts: Array,
        runs: Array,
        held: Array | None = None,
        *,
        target: ProfileTarget | None = None,
    ) -> Solution:
        """Move each lane of `starts` downhill, in the parameters that are not `held` (lanes, P)."""


class BoundaryGoal(NamedTuple):
    """A smooth quantity that each lane is to make as great as the confidence region allows. Arrays are (lanes,)."""

    quantity: Callable[[Array, Array], tuple[Array, Array]]  # (lanes, P), runs -> value, gradient (lanes, P)
    threshold: Array  # the sum of squares on the boundary of the region
    rise: Array  # from the minimum to the threshold
    half_width: Array  # of the quantity's asymptotic interval
    shares_start_with: Array  # the first lane that has the same start and the same data


class BoundaryPoints(NamedTuple):
    """Where each lane has met the boundary. Only a lane that has converged has an extreme."""

    parameters: Array  # (lanes, P): the last that were evaluated
    sum_of_squares: Array  # (lanes,): there, which is all but the threshold
    value: Array  # (lanes,): of the quantity there
    extreme: Array  # (lanes,): the quantity on the threshold itself, or NaN


# Takes a problem, starts (lanes, P) inside the confidence region, their runs, and the goal.
BoundarySolver = Callable[[Problem, Array, Array, BoundaryGoal], BoundaryPoints]
