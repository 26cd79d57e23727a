"""Judge one case. A result may say that it is in doubt; what it must not do is be wrong and say nothing."""

import subprocess
import warnings

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

import kinetics_cli
from tests.cases.honesty.cases import Case, Wording
from tests.cases.places import KINETICS

SAME_CURVE = 2e-6  # of the largest signal
SAME_FIT = 0.02  # of the variance, in the sum of squares
SAME_LIMIT = 0.08  # of a limit's distance: linear limits are kept while they are within 5%, and two may err both ways
DOUBTS = {"search_unsure", "variant_unfinished"}


class Outcome:
    """A result, in the names and units of the plain wording."""

    def __init__(self, case, wording):
        (self.result,) = kinetics_cli.run_text(case.deck(wording))
        self.codes = {message.code for message in self.result.messages}
        self.trusted = self.result.status == "ok" and not self.codes & DOUBTS
        ours, self.entries = {theirs: name for name, theirs in case.names(wording).items()}, {}
        for name, entry in (self.result.parameters | self.result.get("derived", {})).items():
            name = ours[name.split("@")[0]] + name[len(name.split("@")[0]) :]
            known = {"value": np.nan, "low": -np.inf, "high": np.inf}
            unit = case.unit(name, wording)
            self.entries[name] = {
                key: other if entry[key] is None else entry[key] / unit for key, other in known.items()
            }
        self.values = {name: entry["value"] for name, entry in self.entries.items() if name != "derived"}
        self.aicc = (self.result.get("aicc") or np.nan) - 2 * (self.result.points or 0) * np.log(wording.units[2])


class Oracle:
    """The same least squares by SciPy."""

    def __init__(self, case, outcome):
        self.case, self.deviations = case, case.deviations(outcome.result.get("sigma"))
        self.observed = case.observed[..., case.kept]

    def residuals(self, values):
        return ((self.observed - self.case.predicted(values, self.case.kept)) / self.deviations).ravel()

    def fit(self, start, held=()):
        names = [name for name in start if name not in held]
        size = np.array([abs(self.case.truth.get(name, self.case.size)) for name in names])
        signed = [name not in self.case.family.parameters or name in self.case.family.signed for name in names]

        def values(shares):
            return start | dict(zip(names, (shares - 1) * size, strict=True))  # so that no step of SciPy's is zero

        first = np.array([start[name] for name in names]) / size + 1
        bounds = np.where(signed, -np.inf, 1.0), np.inf
        found = least_squares(
            lambda x: self.residuals(values(x)), first, bounds=bounds, diff_step=1e-6, gtol=None, max_nfev=40
        )
        return 2 * found.cost, values(found.x)

    def aicc(self, values):
        scaled = self.residuals(values).reshape(self.observed.shape)
        groups = scaled.swapaxes(0, 1) if self.case.sigma == "estimated" else [scaled]
        deviance = sum(each.size * np.log(np.mean(each**2)) for each in groups) + 2 * np.log(self.deviations).sum()
        count = len(values) + len(groups)
        return deviance + 2 * count * scaled.size / (scaled.size - count - 1)


def _against_scipy(case, outcome):
    oracle, result, values = Oracle(case, outcome), outcome.result, outcome.values
    curve = case.predicted(values, case.kept).ravel()
    if not np.abs(curve - result.table.calculated).max() <= SAME_CURVE * case.size:
        yield f"the curve is off by {np.abs(curve - result.table.calculated).max() / case.size:.1e} of its height"
        return
    variance = result.sum_of_squares / result.degrees_of_freedom
    least = oracle.fit(dict.fromkeys(values, 0.0) | case.truth)[0]
    if result.sum_of_squares - least > SAME_FIT * variance:
        yield f"the sum of squares is {result.sum_of_squares:.7g}, and SciPy finds {least:.7g}"
        return
    if not abs(oracle.aicc(values) - result.aicc) < 0.01:
        yield f"AICc is {result.aicc:.3f}, and should be {oracle.aicc(values):.3f}"
    derived, (lowest, highest) = outcome.entries["derived"], case.report[2]
    if not np.isfinite(case.reported(values)):
        if not np.isnan(derived["value"]) or "undefined_value" not in outcome.codes:
            yield "the REPORT has no value, and the result does not say so"
        return
    if not np.isclose(derived["value"], case.reported(values), rtol=1e-6, atol=1e-9):
        yield f"the REPORT is {derived['value']}, and should be {case.reported(values)}"
    if any(np.isfinite(limit) and not lowest <= limit <= highest for limit in (derived["low"], derived["high"])):
        yield f"the REPORT {case.report[0]} has a limit that it cannot take: {derived}"
    if case.sigma != "estimated" or len(case.columns) == 1:  # else the study of coverage is the judge
        yield from _limit_faults(case, outcome, oracle, variance * stats.t.isf(0.025, result.degrees_of_freedom) ** 2)


def _limit_faults(case, outcome, oracle, rise):
    """SciPy follows the profile of one parameter to one limit. The REPORT must keep within its own on the way."""
    name, side = case.random.choice(list(outcome.values)), case.random.choice(["low", "high"])
    value, limit, point = outcome.values[name], outcome.entries[name][side], outcome.values
    if not np.isfinite(limit) or limit == 0:
        return
    derived = outcome.entries["derived"]
    for share in (0.5, 0.9, 1.0):
        squares, point = oracle.fit(point | {name: value + share * (limit - value)}, [name])
        height, reported = np.sqrt(max(0.0, squares - outcome.result.sum_of_squares) / rise), case.reported(point)
        if height < 1 - SAME_LIMIT and not derived["low"] - 1e-6 <= reported <= derived["high"] + 1e-6:
            yield f"the REPORT {case.report[0]} is {reported:.6g} well within the threshold, but has {derived}"
    if not abs(height - 1) < SAME_LIMIT:
        yield f"at the {side} limit of {name}, SciPy's profile is at {height:.3f} of the threshold"


def _against_rewording(plain, other):
    if abs(plain.aicc - other.aicc) > 2 * SAME_FIT or plain.result.get("variant") != other.result.get("variant"):
        yield f"reworded, AICc goes from {plain.aicc:.3f} to {other.aicc:.3f}"
    elif "other_minimum" not in plain.codes | other.codes:
        for name, entry in plain.entries.items():
            distances = [abs(entry[side] - entry["value"]) for side in ("low", "high")]
            width = max([each for each in distances if np.isfinite(each)], default=abs(entry["value"]))
            for key, ours in entry.items():
                theirs = other.entries[name][key]
                if not np.isclose(ours, theirs, rtol=0, atol=SAME_LIMIT * width + 1e-9, equal_nan=True):
                    yield f"reworded, the {key} of {name} goes from {ours:.6g} to {theirs:.6g}"


def _against_a_batch(case):
    """The table command fits like columns together, and the first must come out as it does alone, bit for bit."""
    names = case.names(Wording()) | {"a0": "gain"}
    table = np.column_stack(
        [case.family.x, case.observed[0, 0], case.observed[0, 0, ::-1], case.noise[0, 0] * case.family.x]
    )
    text = "t y z w\n" + "".join(" ".join(map(repr, row)) + "\n" for row in table.tolist())
    command = [*KINETICS, "fit", "y = " + case.family.signals[0].format(**names), "--format", "csv", "--signal"]
    alone, batched = (
        subprocess.run([*command, each], input=text, capture_output=True, text=True).stdout for each in "y*"
    )
    if alone.count("\n") < 3 or not batched.startswith(alone):
        yield "in a batch, the result is another"


def judged(seed, number):
    """The case's name, the doubts that its results own to, and its faults."""
    with warnings.catch_warnings(action="ignore"):
        case = Case(seed, number)
        plain, other = Outcome(case, case.plain), Outcome(case, case.reworded)
        broken = [each.result for each in (plain, other) if each.result.status in ("invalid", "failed")]
        faults = [f"{each.status}: {each.messages[0].text}" for each in broken]
        if plain.trusted:
            faults += _against_scipy(case, plain)
        if plain.trusted and other.trusted:
            faults += _against_rewording(plain, other)
        if not case.family.cards and number % 8 == 0:
            faults += _against_a_batch(case)
    doubts = [f"{each.result.status} {sorted(each.codes & DOUBTS)}" for each in (plain, other) if not each.trusted]
    return case.name, doubts, faults
