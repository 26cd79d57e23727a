"""A shot in several parameters: map U (LETA), find the paraboloid's least (GROP), and keep it positive (MIKO)."""

import math
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.solvers.pit_mapping.pit import Pit

MOST_RESIZINGS = 30  # of one step; a parameter that is still not felt has no influence, and sits this shot out
MOST_RESTARTS = 8
SINGULAR = 1e-9  # of the curvature's least eigenvalue, scaled to a unit diagonal


class Surface(NamedTuple):
    """Equations 1 and 2: U = height - 2 slope . v + v . curvature . v, at centre + axes @ v."""

    centre: Array
    axes: Array  # SH
    height: float
    slope: Array  # pinne
    curvature: Array  # ruta
    idle: Array
    lucky: tuple[int, ...]  # ido: what was being varied when the lowest point was met


class _Survey:
    def __init__(self, pit: Pit) -> None:
        self.pit, varied = pit, list(pit.varied)
        self.steps = np.array([pit.step(index) for index in varied])
        self.twist = np.triu(pit.parameters.twist[np.ix_(varied, varied)])
        self.guarded = np.array([pit.guards(index) for index in varied])
        self.lucky: tuple[int, ...] = ()
        self.centre, self.height = pit.parameters.values[varied], pit.lowest
        self.settle_centre()

    def raised(self, centre: Array) -> Array:
        """PLUSKA: high enough that no point of the shot takes a protected parameter below zero."""
        return np.where(self.guarded, np.maximum(centre, np.abs(self.twist * self.steps).sum(axis=1)), centre)

    def settle_centre(self) -> None:
        """Komner: if that has taken the centre far up the wall of the pit, shrink what pushed it there."""
        pit, lowest = self.pit, self.pit.parameters.values[self.pit.varied]
        self.centre, self.height = lowest, pit.lowest
        for _ in range(MOST_RESIZINGS):
            if ((centre := self.raised(lowest)) == lowest).all():
                return
            least = max(pit.lowest, pit.rounding)
            height = pit.visit(centre)
            excess, allowed, share = (
                ((height - least) / max(pit.variance, least / pit.points), 2.0, 0.7)
                if pit.variance > 0
                else (height / least - 1, 0.04, 0.1)
            )
            if excess <= allowed:
                break
            pit.tell("KOM NER")
            for row in np.flatnonzero(centre > lowest):
                column, factor = np.abs(self.twist[row] * self.steps).argmax(), max(share / math.sqrt(excess), 1e-3)
                if column == row:
                    self.steps[row] *= factor
                else:
                    self.twist[row, column] *= factor
        self.centre, self.height = centre, height

    def at(self, *moves: tuple[int, float]) -> float:
        before = self.pit.lowest
        place = self.centre + sum(way * self.steps[axis] * self.twist[:, axis] for axis, way in moves)
        value = self.pit.visit(np.where(self.guarded, np.maximum(place, 0.0), place))
        if self.pit.lowest < before:
            self.lucky = tuple(axis for axis, _ in moves)
        return value

    def along(self, axis: int, may_grow: bool) -> tuple[float, float] | None:
        """U a step either way, with the step made neither too long nor too short. None if the centre had to move."""
        pit, number, height = self.pit, self.pit.varied[axis] + 1, max(self.height, self.pit.rounding)
        for _ in range(MOST_RESIZINGS):
            ahead, behind = self.at((axis, 1)), self.at((axis, -1))
            bend = (ahead + behind) / 2 - self.height  # equation 7
            if bend * pit.points > 2 * height:
                pit.tell("MINSKA STEG", number)
                self.steps[axis] *= max(math.sqrt(height / (bend * pit.points)), 1e-6) if math.isfinite(bend) else 0.1
                may_grow = False
            elif may_grow and max(abs(ahead - self.height), abs(behind - self.height)) < pit.noise(self.height):
                pit.tell("STEG UPP", number)
                self.steps[axis] = 10 * self.steps[axis] or 0.001 * self.centre[axis] or 1.0
                if (self.raised(self.centre) > self.centre).any():
                    return None
            else:
                break
        return ahead, behind

    def surface(self, may_grow: bool) -> Surface | None:
        count = len(self.steps)
        slope, curvature, idle = np.zeros(count), np.eye(count), np.zeros(count, bool)
        for axis in range(count):
            step = self.steps[axis]
            if (found := self.along(axis, may_grow)) is None:
                return None
            if found[0] == found[1] == self.height:
                idle[axis], self.steps[axis] = True, step
                continue
            self.steps[axis] *= 1 if found[0] <= found[1] else -1  # so that pairs are varied downhill
            slope[axis], curvature[axis, axis] = abs(found[1] - found[0]) / 4, sum(found) / 2 - self.height
            for other in np.flatnonzero(~idle[:axis]).tolist():
                rise = self.at((other, 1), (axis, 1)) - self.height
                mixed = (rise - curvature[axis, axis] - curvature[other, other]) / 2 + slope[axis] + slope[other]
                curvature[axis, other] = curvature[other, axis] = mixed
        return Surface(self.centre, self.twist * self.steps, self.height, slope, curvature, idle, self.lucky)


def map_surface(pit: Pit) -> Surface:
    """LETA: (N + 1)(N + 2)/2 values of U."""
    survey, restarts = _Survey(pit), 0
    while (surface := survey.surface(restarts < MOST_RESTARTS)) is None:
        survey.settle_centre()
        restarts += 1
    return surface


def _twist(pit: Pit, surface: Surface) -> None:
    """Turn the axes so that the next shot's curvature has no mixed terms."""
    turn, varied = np.eye(len(surface.slope)), list(pit.varied)
    for axis in range(1, len(turn)):
        turn[:axis, axis] = -np.linalg.lstsq(surface.curvature[:axis, :axis], surface.curvature[:axis, axis])[0]
    twist = surface.axes @ turn / np.diag(surface.axes)
    terms = [(varied[i], varied[j], float(twist[i, j])) for i, j in zip(*np.triu_indices(len(turn), 1), strict=True)]
    for row, column, value in terms:
        pit.parameters.twist[row, column] = value
    pit.tell("SIK", *((row + 1, column + 1, value) for row, column, value in terms))


def _not_negative(surface: Surface, inverse: Array, least: Array, protected: Array) -> Array:
    """MIKO: the least of the paraboloid with the protected parameters at zero or above."""
    spread, held = surface.axes @ inverse @ surface.axes.T, np.zeros(len(least), bool)
    place = least
    for _ in range(10 * len(least) ** 2):
        force, unit = np.zeros(len(least)), np.sqrt(np.abs(np.diag(spread)[held]))
        force[held] = np.linalg.lstsq(spread[np.ix_(held, held)] / unit / unit[:, None], -least[held] / unit)[0] / unit
        place = least + spread @ force
        if not (wrong := np.where(held, force < 0, protected & (place < 0))).any():
            break
        held[wrong.argmax()] ^= True
    return np.where(protected & (held | (place < 0)), 0.0, place)


def least_of(pit: Pit, surface: Surface) -> "Array | None":
    """GROP: the calculated minimum, with the deviations and the new twist. None if the surface is a ditch."""
    unit = np.sqrt(np.abs(np.diag(surface.curvature)))
    scaled = surface.curvature / unit / unit[:, None]
    if not np.isfinite(scaled).all() or np.abs(np.linalg.eigvalsh(scaled)).min() < SINGULAR:
        pit.tell("SING")
        return None
    inverse = np.linalg.inv(scaled) / unit / unit[:, None]
    move = inverse @ surface.slope
    pit.estimate_variance(surface.height - float(surface.slope @ move))
    least: Array = surface.centre + surface.axes @ move  # equation 3
    pit.tell("KBOM")
    spreads = np.diag(inverse) * np.diag(surface.axes) ** 2, np.diag(surface.axes @ inverse @ surface.axes.T)
    for axis, index in enumerate(pit.varied):
        known = pit.variance > 0 and not surface.idle[axis]
        deviations = (
            math.sqrt(pit.variance * each[axis]) if known and each[axis] > 0 else -abs(surface.axes[axis, axis])
            for each in spreads
        )
        pit.record(index, float(least[axis]), *deviations)
    _twist(pit, surface)
    if ((protected := pit.parameters.protected[pit.varied]) & (least < 0)).any():
        least = _not_negative(surface, inverse, least, protected)
        pit.tell(
            "MIKO",
            *(
                index + 1
                for index, value, guarded in zip(pit.varied, least, protected, strict=True)
                if guarded and not value
            ),
        )
    return least
