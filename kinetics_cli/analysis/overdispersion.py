"""Quasi-likelihood (Wedderburn, Biometrika 61, 439, 1974): compare models by what correlated points are really worth.

Under correlated or unequal noise, a needless parameter lowers the deviance by the factor by which its variance is
widened, the overdispersion. As in QAIC, that factor is taken from the model that fits best, and serves for all.
"""

import math

import numpy as np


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
