"""What a REPORT reads off a case's curve, by SciPy's quadrature, root finding and scalar minimisation."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import tanhsinh
from scipy.optimize import brentq, minimize_scalar

SAMPLES = 300  # between two breaks, to bracket a peak or a crossing
PIECES = 6  # between two breaks, for the quadrature
INSIDE = 1e-11  # of its place: a sample keeps so far from a break
HORIZON = 3.0  # times the last point: a level is sought so far


class Curve:
    """The first signal of a family, at these values, which is smooth between its breaks."""

    def __init__(self, family, values):
        self.family, self.values = family, values

    def __call__(self, x):
        distinct, places = np.unique(x, return_inverse=True)
        return np.asarray(self.family.solve(self.values, distinct)[0])[places].reshape(np.shape(x))

    def spans(self, start, end):
        inside = [each for each in self.family.breaks(self.values) if start < each < end]
        edges = [max(start, INSIDE * end), *sorted(set(inside)), end]
        return [(low * (1 + INSIDE), high * (1 - INSIDE)) for low, high in pairwise(edges)]

    def samples(self, end):
        """Their places and values. They crowd toward the start of each span, where a dose acts."""
        shares = np.linspace(0, 1, SAMPLES) ** 2
        x = np.concatenate([low + (high - low) * shares for low, high in self.spans(0.0, end)])
        return x, self(x)

    def area(self, start, end):
        edges = np.array([np.linspace(low, high, PIECES + 1) for low, high in self.spans(start, end)])
        return tanhsinh(self, edges[:, :-1], edges[:, 1:], rtol=1e-9, atol=1e-11, minlevel=4, maxlevel=7).integral.sum()

    def peak(self, end):
        end = max([end, *self.family.events(self.values)]) * (1 + 4 * INSIDE)
        x, y = self.samples(end)
        padded = np.pad(y, 1, constant_values=-np.inf)
        summits = np.flatnonzero((y >= padded[:-2]) & (y > padded[2:]) & (y > y.max() - 0.01 * np.ptp(y)))
        heights = [y.max()]
        for index in summits[np.argsort(-y[summits])][:8]:
            bounds = x[max(index - 1, 0)], x[min(index + 1, len(x) - 1)]
            options = {"xatol": 1e-7 * (bounds[1] - bounds[0])}
            found = minimize_scalar(lambda at: -float(self(at)), bounds=bounds, method="bounded", options=options)
            heights.append(-found.fun)
        return max(heights)

    def reaches(self, level, end):
        """Infinite if it has not done so by the horizon."""
        x, y = self.samples(HORIZON * end)
        passed = np.flatnonzero((y - level) * (y[0] - level) < 0)
        if not len(passed):
            return np.inf
        return brentq(lambda at: float(self(at)) - level, x[passed[0] - 1], x[passed[0]], xtol=1e-12)


class Reading(NamedTuple):
    function: str  # "area", "peak" or "reaches"
    arguments: tuple[float, ...]

    @classmethod
    def drawn(cls, random, curve, end):
        function = random.choice(["area", "peak", "reaches"])
        if function == "area":
            start = random.choice([0.0, random.uniform(0, 0.5) * end])
            return cls(function, (float(start), float(random.uniform(0.6, 2) * end)))
        if function == "peak":
            return cls(function, ())
        y = curve.samples(end)[1]
        return cls(function, (float(y.min() + random.uniform(0.1, 0.9) * np.ptp(y)),))

    def formula(self, signal, x_unit, amount_unit):
        unit = x_unit if self.function == "area" else amount_unit
        return f"{self.function}({', '.join([signal, *(repr(float(each * unit)) for each in self.arguments)])})"

    @property
    def dimension(self):
        """The powers of the units of x and of amount."""
        return {"area": (1, 1), "peak": (0, 1), "reaches": (1, 0)}[self.function]

    def of(self, curve, end):
        """`end` is the last point that is fitted."""
        if self.function == "area":
            return curve.area(*self.arguments)
        return curve.peak(end) if self.function == "peak" else curve.reaches(*self.arguments, end)
