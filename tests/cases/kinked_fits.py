"""Fits whose model has a kink at a fitted place, with the limits that a random search of the confidence region gives.

The search uses NumPy alone. Each model is linear in some parameters, whose limits at given values of the others are
those of a linear regression. It can only fall short of a true limit, and comes within a thousandth of most.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import kinetics_cli
from tests.cases.mechanisms import table

TIMES = np.array([0, 3, 7, 14, 21, 30, 45, 62, 90, 118.0])  # those of a study of degradation in soil
LEAST_TIME = 1e-3  # the bounds of a kink's place. With them every limit is finite
LAST_TIME = 100.0
SLOWEST = 1e-4  # and those of a rate constant
FASTEST = 10.0
FIRST_SAMPLES = 300_000
TOLERANCE = 0.03  # of a limit's distance from the estimate


class Kind(NamedTuple):
    cards: str
    rates: tuple[str, ...]  # the nonlinear parameters, but for the place of the kink, which is `tb`
    linear: tuple[str, ...]
    basis: Callable  # of the rates and tb, each (samples, 1): a list of the terms, each (samples, times)
    truth: Callable  # of a generator: the rates, tb and the linear parameters
    reports: dict[str, Callable] = {}  # noqa: RUF012 - functions of the rates and tb

    @property
    def names(self):
        return [*self.rates, "tb", *self.linear, *self.reports]


def _after(tb):
    return np.maximum(TIMES - tb, 0)


def _hockey_stick(k1, k2, tb):
    return [np.exp(-k1 * np.minimum(TIMES, tb) - k2 * _after(tb))]


def _time_to_fall(factor):
    def time(k1, k2, tb):
        fall = np.log(factor)
        return np.where(fall < k1 * tb, fall / k1, tb + (fall - k1 * tb) / k2)

    return time


def _two_rates(random):
    first = random.uniform(0.05, 0.2)
    return first, first * random.uniform(0.1, 0.9), random.uniform(4, 25), 100


_LIFETIMES = "REPORT DT50 = reaches(y, P0/2)\nREPORT DT90 = reaches(y, P0/10)\n"
_LIFETIME_FORMULAS = {"DT50": _time_to_fall(2), "DT90": _time_to_fall(10)}
_HALFWAY = "REPORT half = tb + log(2)/k\n"
_LAG = Kind(
    f"MODEL y = a + b*(1 - exp(-k*max(t - tb, 0)))\n{_HALFWAY}",
    ("k",),
    ("a", "b"),
    lambda k, tb: [np.ones_like(_after(tb)), -np.expm1(-k * _after(tb))],
    lambda random: (random.uniform(0.02, 0.1), random.uniform(2, 25), 5, random.uniform(15, 50)),
    {"half": lambda k, tb: tb + np.log(2) / k},
)
KINDS = {
    "hockey stick": Kind(
        f"MODEL y = P0*exp(-k1*min(t, tb) - k2*max(t - tb, 0))\n{_LIFETIMES}",
        ("k1", "k2"),
        ("P0",),
        _hockey_stick,
        _two_rates,
        _LIFETIME_FORMULAS,
    ),
    "switched rate": Kind(
        f"REACTION P -> : rate = (k1*step(tb - t) + k2*step(t - tb))*P\nINITIAL P=1\nOBSERVE y = P0*P\n{_LIFETIMES}",
        ("k1", "k2"),
        ("P0",),
        _hockey_stick,
        _two_rates,
        _LIFETIME_FORMULAS,
    ),
    "broken line": Kind(
        "MODEL y = a + b*t + c*max(t - tb, 0)\n",
        (),
        ("a", "b", "c"),
        lambda tb: [np.ones_like(_after(tb)), TIMES + 0 * tb, _after(tb)],
        lambda random: (random.uniform(10, 60), 10, 0.5, random.uniform(0.15, 0.6)),
    ),
    "lag": _LAG,
    "late dose": _LAG._replace(cards=f"REACTION A -> B : k\nAT tb ADD A=1\nOBSERVE y = a + b*B\n{_HALFWAY}"),
}


def simulated(kind, seed):
    random = np.random.default_rng(seed)
    truth = np.array(kind.truth(random))
    nonlinear, linear = np.split(truth, [len(kind.rates) + 1])
    curve = sum(each * term[0] for each, term in zip(linear, kind.basis(*nonlinear[:, None, None]), strict=True))
    return np.round(curve + random.uniform(1, 3) * random.standard_normal(len(TIMES)), 2)


def deck_of(kind, observed):
    declared = [f"PARAMETER {name} ? {SLOWEST} {FASTEST}\n" for name in kind.rates]
    declared.append(f"PARAMETER tb ? {LEAST_TIME} {LAST_TIME}\n")
    declared += [f"PARAMETER {name}\n" for name in kind.linear]
    return f"NONLINEST\n{kind.cards}{''.join(declared)}DATA t y\n{table(TIMES, observed)}\nEND\n"


def _reach(kind, observed, threshold, points):
    """Return those of the points that are inside the threshold, and how far each lets every quantity go either way."""
    design = np.stack(kind.basis(*points.T[..., None]), axis=2)
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    projected = observed @ left
    slack = threshold - (observed @ observed - (projected**2).sum(axis=1))
    is_inside = (slack > 0) & (singular[:, -1] > 1e-12 * singular[:, 0])
    factor = right[is_inside] / singular[is_inside, :, None]
    linear = np.einsum("nk,nkj->nj", projected[is_inside], factor)
    spread = np.sqrt(slack[is_inside, None] * (factor**2).sum(axis=1))
    points = points[is_inside]
    reported = [formula(*points.T) for formula in kind.reports.values()]
    ends = [np.column_stack([points, linear + sign * spread, *reported]) * sign for sign in (-1, 1)]
    return points, np.stack(ends, axis=2).reshape(len(points), -1)


def _best_in_each_gap(points, reach):
    """Return the indices of the few points that go farthest each way, for each gap that the kink may lie in."""
    gap = np.searchsorted(TIMES, points[:, -1])
    members = [np.flatnonzero(gap == each) for each in np.unique(gap)]
    return np.unique(np.concatenate([own[np.argsort(-reach[own], axis=0)[:4]].ravel() for own in members]))


def searched_limits(kind, observed, threshold):
    """Return the limits (quantities, 2). Samples cover all the bounds, and then close in on each extreme."""
    random = np.random.default_rng(0)
    low = np.array([SLOWEST] * len(kind.rates) + [LEAST_TIME])
    high = np.array([FASTEST] * len(kind.rates) + [LAST_TIME])
    shape = (FIRST_SAMPLES, len(low))
    likely = random.uniform(low, [0.3] * len(kind.rates) + [LAST_TIME], shape)
    anywhere = low * (high / low) ** random.random(shape)
    points, reach = _reach(kind, observed, threshold, np.where(random.random(shape) < 0.6, likely, anywhere))
    for width in np.geomspace(0.3, 1e-4, 16):
        best = _best_in_each_gap(points, reach)
        parents = points[random.choice(best, 20_000)]
        children = (parents * np.exp(width * random.standard_normal(parents.shape))).clip(low, high)
        new_points, new_reach = _reach(kind, observed, threshold, children)
        points = np.vstack([points[best], new_points])
        reach = np.vstack([reach[best], new_reach])
    return reach.max(axis=0).reshape(-1, 2) * [-1, 1]


def compare(kind, seed):
    """Return our limits' distances from the estimates over the search's, by name and side; or None if there are none.

    A limit that is more than a hundred times its estimate is as good as open, and counts as that far.
    """
    observed = simulated(kind, seed)
    (result,) = kinetics_cli.run_text(deck_of(kind, observed), noise="independent")
    if result["status"] != "ok":
        return None
    freedom = result["degrees_of_freedom"]
    threshold = result["sum_of_squares"] * (1 + stats.t.ppf(0.975, freedom) ** 2 / freedom)
    estimates = {**result["parameters"], **result.get("derived", {})}
    ratios = {}
    for name, limits in zip(kind.names, searched_limits(kind, observed, threshold), strict=True):
        value = estimates[name]["value"]
        far = 100 * max(abs(value), 1)
        for side, limit in zip(("low", "high"), limits, strict=True):
            ours = estimates[name][side]
            distances = np.minimum([far if ours is None else abs(ours - value), abs(limit - value)], far) + 1e-6
            ratios[f"{name} {side}"] = float(distances[0] / distances[1])
    return ratios


def wrong_limits(ratios):
    return {limit: round(ratio, 3) for limit, ratio in ratios.items() if abs(ratio - 1) > TOLERANCE}
