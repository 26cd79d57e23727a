"""The evidence of a multistart search that its best point is the global minimum."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem

DISTINCT_VARIANCES = 4.0  # a sum of squares that is higher by so many lies outside a 95% confidence interval


class SearchEvidence(NamedTuple):
    """The evidence that the best minimum of a search is the global one. Each array is (runs,)."""

    starts: Array  # how many descents were made
    reached: Array  # how many independent ones ended at the best minimum
    is_sure: Array  # whether that is enough of them

    def after_improvement(self, problem: Problem, searched: Array, found: Array) -> "SearchEvidence":
        """Return the evidence that is left once the search's sum of squares, `searched`, has been lowered to `found`.

        Where the gain is more than the variance, the minimum is another one, and one descent alone has led to it.
        """
        variance = found / problem.points
        is_new_minimum = searched - found > variance + problem.exact_fit_norm**2
        return SearchEvidence(self.starts, np.where(is_new_minimum, 1, self.reached), self.is_sure & ~is_new_minimum)

    def after_refinement(self, problem: Problem, squares: Array, level_share: float) -> "SearchEvidence":
        """Return the evidence that is left once minima on thinned data have been finished, at `squares` (runs, K).

        The search counted all fits within the `level_share` of the best as one minimum. Where all the data tell two of
        those apart, it has no evidence for the lower, and there may be a third.
        """
        best = squares[:, :1]
        distinct_from = best * (1 + DISTINCT_VARIANCES / problem.points) + problem.exact_fit_norm[:, None] ** 2
        is_rough = ((squares > distinct_from) & (squares <= best * (1 + level_share))).any(axis=1)
        return SearchEvidence(self.starts, np.where(is_rough, 1, self.reached), self.is_sure & ~is_rough)
