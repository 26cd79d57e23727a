"""Quasi-likelihood (Wedderburn, Biometrika 61, 439, 1974): compare models by what correlated points are really worth.

Under correlated or unequal noise, a needless parameter lowers the deviance by the factor by which its variance is
widened, the overdispersion. As in QAIC, the factors are taken from the model that fits most closely. But they differ
from one parameter to the next, so each rival is judged by those of the parameters that it lacks (Rao and Scott).
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

# The data count as no fewer independent points than this. A smooth misfit alone would make them worth less than one,
# and a term that halves the sum of squares would then be thrown out.
MIN_EFFECTIVE_POINTS = 5


def overdispersion_against(
    variance_factors: Mapping[str, float], rival_parameters: Collection[str], points: int
) -> float:
    """Return that for a rival of the closest fit, which has these factors. If it lacks nothing, all of them count."""
    lacked = [factor for name, factor in variance_factors.items() if name not in rival_parameters]
    factors = lacked or list(variance_factors.values())
    mean = math.exp(sum(map(math.log, factors)) / len(factors)) if factors else 1.0
    return min(mean, max(points / MIN_EFFECTIVE_POINTS, 1.0))


def quasi_deviance(deviance: float, reference: float, overdispersion: float, points: int) -> float:
    """Return a deviance with its distance from the `reference` shrunk.

    It is the rise in the sum of squares that is divided, as it is at the end of a profile. So a small distance is
    divided by the overdispersion, and a model that is far worse stays so, however few points are left in effect.
    """
    if overdispersion <= 1 or not math.isfinite(deviance - reference):
        return deviance
    log_ratio = (deviance - reference) / points  # of the sums of squares
    shrunk = float(np.logaddexp(log_ratio, math.log(overdispersion - 1))) - math.log(overdispersion)
    return reference + points * shrunk
