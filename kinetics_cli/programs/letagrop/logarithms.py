"""Logkik: a constant and its deviation, as logarithms. The limits are those of k and three deviations."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kinetics_cli.programs.letagrop.machine import Parameters

WELL_DETERMINED = 0.2  # a deviation below this share of k gives limits on both sides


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
