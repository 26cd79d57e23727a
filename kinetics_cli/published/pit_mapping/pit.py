"""The state of pit mapping on one level: its parameters, its objective, and the lowest point met so far.

The upper level adjusts the common parameters k. At each of its trials, a lower level may adjust the parameters ks of
each group of data.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import is_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.calling import PackedRecord, allocate_record, pack_record
from kinetics_cli.kernels.letagrop_arguments import ShotParameters, ShotWorkspace
from kinetics_cli.published.pit_mapping.events import ParameterNumbers, ShotCaption, ShotEvent, ShotFigures

# What the lower level found at a trial, or None. Pit mapping only keeps it with the point, and hands it back.
LowerState: TypeAlias = Any
# From the values of all the parameters of a level, to U and the state of the level below.
PitObjective: TypeAlias = Callable[[Array], tuple[float, LowerState]]


class LinearObjective(NamedTuple):
    """A U whose errors are linear in the parameters, which the kernel evaluates with no call to Python."""

    residuals: PackedRecord  # `LinearResiduals`
    row: int  # the set of data, among those

    def fits(self, parameters: int) -> bool:
        """Say whether the set of data exists, and has a basis function for each of so many parameters."""
        lengths = self.residuals.lengths
        return 0 <= self.row < lengths["sets"] and lengths["basis functions"] == parameters


@dataclass
class ShotSettings:
    """The settings that both levels share."""

    step_factor: float = 0.5  # stekfak: a step is this share of a standard deviation
    tolerance: float = 1e-6  # tolU: the relative rounding error of U
    variance: float = -1.0  # sig2y: the latest estimate on either level; negative where there is none
    min_eigenvalue: float = 1e-9  # a curvature with a smaller one, once scaled to a unit diagonal, is singular


@dataclass
class ParameterSet:
    """The common parameters k, or the parameters ks of one group. Arrays are (parameters,) unless stated."""

    values: Array
    protected: Array  # posk: True where a parameter may not go below zero
    step_basis: Array  # dark: the standard deviation along the twisted axis if positive, else minus the step itself
    deviation: Array  # dark2: the standard deviation; negative where there is none
    twist: Array  # sk, (parameters, parameters): its columns are the directions of the steps
    _packed: PackedRecord | None = field(default=None, repr=False, compare=False)

    @classmethod
    def from_values(cls, values: Sequence[float], protected: bool) -> "ParameterSet":
        """Make a set with steps of 1 along the plain axes, and no standard deviations."""
        count = len(values)
        return cls(
            values=np.array(values, float),
            protected=np.full(count, protected),
            step_basis=np.full(count, -1.0),
            deviation=np.full(count, -1.0),
            twist=np.eye(count),
        )

    @property
    def _arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.values, self.protected, self.step_basis, self.deviation, self.twist

    def packed(self) -> PackedRecord:
        """Return the arrays as the kernel takes them. They are packed anew only if one has been replaced."""
        arrays = self._arrays
        if self._packed is None or not all(map(is_, arrays, self._packed.record)):
            self._packed = pack_record(ShotParameters(*arrays))
        return self._packed

    def untwist(self) -> None:
        """Turn the steps back to the plain axes."""
        self.twist.fill(0.0)
        self.twist.flat[:: len(self.values) + 1] = 1.0

    def resized(self, count: int, protected: bool) -> "ParameterSet":
        """Return a copy that is cut short or filled up with zeros. `protected` applies to the new parameters."""
        if count == len(self.values):
            values, is_protected, step_basis, deviation, twist = self._arrays
            return ParameterSet(values.copy(), is_protected.copy(), step_basis.copy(), deviation.copy(), twist.copy())
        copy = ParameterSet.from_values([0.0] * count, protected)
        kept = min(count, len(self.values))
        copy.values[:kept] = self.values[:kept]
        copy.protected[:kept] = self.protected[:kept]
        copy.step_basis[:kept] = self.step_basis[:kept]
        copy.deviation[:kept] = self.deviation[:kept]
        copy.twist[:kept, :kept] = self.twist[:kept, :kept]
        return copy

    def reorder(self, order: Sequence[int]) -> None:
        """Put the parameters in this order, which lists every index once."""
        self.values = self.values[order]
        self.protected = self.protected[order]
        self.step_basis = self.step_basis[order]
        self.deviation = self.deviation[order]
        self.twist = np.ascontiguousarray(self.twist[np.ix_(order, order)])

    def scale(self, index: int) -> float:
        """Return the typical size of a parameter, for a solver that needs one even at zero."""
        return float(max(abs(self.values[index]), abs(self.step_basis[index]))) or 1.0

    def reset(self, index: int, value: float) -> None:
        """Give a parameter a new value, and forget its step and its standard deviation."""
        self.values[index] = value
        self.step_basis[index] = -1.0
        self.deviation[index] = -1.0


class ShotWorkspaces:
    """Keeps the workspace of the last shot for the next. Pits may share one if they are on the same level."""

    def __init__(self) -> None:
        self._size: tuple[int, int] | None = None
        self._workspace: PackedRecord | None = None

    def of_size(self, parameters: int, varied: int) -> PackedRecord:
        """Return a `ShotWorkspace` for a shot in so many of so many parameters."""
        if self._workspace is None or self._size != (parameters, varied):
            lengths = {"parameters": parameters, "axes": varied, "axes and three": varied + 3}
            self._workspace = allocate_record(ShotWorkspace, lengths)
            self._size = parameters, varied
        return self._workspace


@dataclass
class Pit:
    """The sum of squares on one level, and the progress of the shots at it."""

    parameters: ParameterSet  # their values are always those of the lowest point
    objective: PitObjective | LinearObjective
    points: int  # of the data
    lower_parameters: int  # how many the level below adjusts; each takes a degree of freedom
    rounding: float  # a U below this is no more than the error of the arithmetic
    settings: ShotSettings
    on_event: Callable[[ShotEvent], None]
    heard: frozenset[ShotCaption]  # the events that are sent to `on_event`
    group: int = 0  # 0 on the upper level
    restore_lower: Callable[[LowerState], None] = lambda state: None  # puts the level below back as it was at a point
    zero_share: float = 0.0  # where U jumps at zero, this share of the centre stands in for zero
    # In the selector and on the lower level the originals do not look the twist up anew for each shot, so the term that
    # SLUSS finds for a pair passes to the first two parameters. It changes the path, and not where that leads.
    twists_by_position: bool = False
    min_squares: float = math.inf  # Umin
    lower_state: LowerState = None  # at the lowest point
    varied: Sequence[int] = field(default_factory=list)  # indices into `parameters`; each is an axis of the shot
    workspaces: ShotWorkspaces = field(default_factory=ShotWorkspaces)

    def report(self, caption: ShotCaption, figures: ShotFigures) -> None:
        """Send an event of this level to whoever listens."""
        self.on_event(ShotEvent(caption, self.group, figures))

    def report_shot(self) -> None:
        """Report the heading of a shot."""
        if ShotCaption.SHOT in self.heard:
            self.report(ShotCaption.SHOT, ParameterNumbers([index + 1 for index in self.varied]))
