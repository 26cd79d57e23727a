"""A whole shot: test the calculated minimum (PROVA), and follow up a point that was hit by chance (SLUSS)."""

import math
from collections.abc import Sequence

from kinetics_cli.solvers.pit_mapping.paraboloid import least_of, map_surface
from kinetics_cli.solvers.pit_mapping.pit import Pit
from kinetics_cli.solvers.pit_mapping.single import adjust_alone


def _adjust(pit: Pit, varied: Sequence[int]) -> list[int]:
    """Returns the parameters that were being varied if a point of the map was lower than its calculated minimum."""
    pit.varied = list(varied)
    if len(varied) == 1:
        adjust_alone(pit)
        return []
    surface = map_surface(pit)
    least, before = least_of(pit, surface), pit.lowest
    if least is not None and pit.visit(least, "PROVA") <= before:
        return []
    if not surface.lucky:
        pit.tell("GAMLA KONSTANTER")
        return []
    suspects = [varied[axis] for axis in surface.lucky]
    pit.tell("SLUMPSKOTT", [index + 1 for index in suspects], pit.lowest, pit.parameters.values[pit.varied])
    return suspects


def shoot(pit: Pit, varied: Sequence[int]) -> None:
    """Afterwards the parameters are at the lowest point met, so U never rises."""
    pit.varied = list(varied)
    pit.tell("SKOTT", *(index + 1 for index in varied))
    if math.isinf(pit.lowest) or not varied:
        values, guarded = pit.parameters.values, pit.parameters.protected
        values[guarded] = values[guarded].clip(0.0)
        pit.visit(values[pit.varied])
    if not varied or math.isinf(pit.lowest):
        return
    suspects = _adjust(pit, varied)
    for index in suspects:
        _adjust(pit, [index])
    if len(suspects) == 2:
        pit.parameters.twist[suspects[0], suspects[1]] = 0.0
        _adjust(pit, suspects)
        _adjust(pit, suspects)
