"""Logkik: a constant and its deviation, as logarithms. The limits are those of k and three deviations."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.results import Estimates
from kinetics_cli.programs.letagrop.machine import Parameters

WELL_DETERMINED = 0.2  # a deviation below this share of k gives limits on both sides
AS_ZERO = 1e-8  # of k: a limit below this has met the bound at zero


class Logarithm(NamedTuple):
    """What cannot be given is None."""

    number: int
    has_deviation: bool
    value: float | None = None
    either_way: float | None = None
    most: float | None = None


def logarithm(number: int, value: float, deviation: float, power: float) -> Logarithm:
    found = Logarithm(number, deviation > 0, math.log10(value) + power if value > 0 else None)
    if not deviation > 0:
        return found
    if deviation < WELL_DETERMINED * value:
        return found._replace(either_way=1.5 * math.log10((value + deviation) / (value - deviation)))
    most = value + 3 * deviation
    return found._replace(most=math.log10(most) + power) if most > 0 else found


def logarithms(parameters: Parameters) -> Iterator[Logarithm]:
    """Of the protected constants."""
    common = parameters.common
    for index, exponents in enumerate(parameters.exponents):
        if common.protected[index]:
            yield logarithm(index + 1, common.values[index], common.deviation[index], exponents[0] if exponents else 0)


def as_quoted(estimates: Estimates, parameters: Parameters, complexes: Iterable[int]) -> Estimates:
    """Those that were fitted, if any were. The k of a complex becomes log K, with its power of ten."""
    names = list(estimates.names)
    value, stderr, low, high = (each.copy() for each in estimates[1:5])
    for index in complexes:
        if (k := value[0, index]) > 0:
            names[index], stderr[0, index] = f"logK{index + 1}", stderr[0, index] / k / math.log(10)
            for figures in (value, low, high):
                figure = 0.0 if figures[0, index] < AS_ZERO * k else figures[0, index]
                figures[0, index] = np.log10(figure) + parameters.exponents[index][0]
    fitted = np.flatnonzero(np.isfinite(stderr[0])).tolist()
    return Estimates(names, value, stderr, low, high, estimates.profiled).select(fitted or range(len(names)))
