"""The places at which a small change in a curve could change a reading by a leap.

If an earlier peak all but reaches a level, the first crossing may lie a whole dose earlier, and no gradient shows it.
Such a leap comes when a maximum or minimum of the curve passes the level, or one of a switching function passes zero.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.curves import chebyshev
from kinetics_cli.models.curves.curve import Curve
from kinetics_cli.models.curves.mesh import Demand, Mesh, resolved

CURVE = -1  # in place of the number of a switch
TOLERANCE = 1e-5  # of the curve's size: the extremes need only be near their places
MAX_EXTREMES = 2000  # of one function: the earliest are kept


class Extremes(NamedTuple):
    """The local maxima and minima of one lane, with the ends of its range. Arrays are (extremes,)."""

    switch: Array  # which switching function has it, or CURVE
    place: Array
    is_maximum: Array

    def take(self, chosen: Array) -> "Extremes":
        return Extremes(*(array[chosen] for array in self))


def _demand(mesh: Mesh) -> Demand:
    return Demand(mesh.error > TOLERANCE * np.nanmax(np.abs(mesh.values), initial=0.0))


def _extremes_of(mesh: Mesh, values: Array, switch: int) -> Extremes:
    """Of a function with these values (pieces, nodes)."""
    piece, share, value, _ = chebyshev.samples_of(values, np.isfinite(np.ptp(values, axis=1)))
    is_new = np.isfinite(value) & (np.diff(value, prepend=np.nan) != 0)
    places, rises = mesh.place_of(piece[is_new], share[is_new]), np.diff(value[is_new]) > 0
    if not len(rises):
        return Extremes(np.zeros(0, int), np.zeros(0), np.zeros(0, bool))
    rose, will_rise = np.append(~rises[0], rises), np.append(rises, ~rises[-1])
    turns = np.flatnonzero(rose != will_rise)[:MAX_EXTREMES]
    return Extremes(np.full(len(turns), switch), places[turns], rose[turns])


def extremes(curve: Curve, low: float, high: float) -> Extremes:
    """Of the one lane of a curve, and of the switches at which it jumps or has a kink."""
    mesh = resolved(curve, np.zeros(1, int), np.array([low]), np.array([high]), _demand)[0]
    found = [_extremes_of(mesh, mesh.values, CURVE)]
    if abrupt := np.flatnonzero(curve.formula.landmarks.abrupt).tolist():
        switches = curve.sampled(mesh.lane, mesh.places).switches
        found += [_extremes_of(mesh, switches[:, switch], switch) for switch in abrupt]
    return Extremes(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))
