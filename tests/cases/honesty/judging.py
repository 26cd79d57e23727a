"""Judge one case. A result may say that it is in doubt; what it must not do is be wrong and say nothing."""

import subprocess
import warnings

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

import kinetics_cli
from tests.cases.honesty.cases import Case, Wording
from tests.cases.honesty.readings import HORIZON
from tests.cases.places import KINETICS

SAME_CURVE = 2e-6  # of the largest signal
SAME_FIT = 0.02  # of the variance, in the sum of squares
SAME_LIMIT = 0.08  # of a limit's distance: linear limits are kept while they are within 5%, and two may err both ways
SAME_READING = 2e-6  # of a reading's own size
SAME_ERROR = 0.01  # of its standard error, which SciPy has from differences
REWEIGHTINGS = 4  # of a fit with a prior, whose weight beside the data depends on their scatter
STARTS_PER_POINT = 5  # of a fitted break: a valley may be far narrower than the gap between two points
DOUBTS = {"search_unsure", "variant_unfinished"}
LIMITS_IN_DOUBT = "limits_unsure"  # all else of such a result is still judged


class Outcome:
    """A result, in the names and units of the plain wording."""

    def __init__(self, case, wording):
        (self.result,) = kinetics_cli.run_text(case.deck(wording), noise="independent")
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
            self.entries[name]["stderr"] = (entry["stderr"] or np.nan) / unit
        self.values = {
            name: entry["value"]
            for name, entry in self.entries.items()
            if name.split("@")[0] not in ("derived", "read")
        }
        self.aicc = (self.result.get("aicc") or np.nan) - 2 * (self.result.points or 0) * np.log(wording.units[2])


class Oracle:
    """The same least squares by SciPy."""

    def __init__(self, case, outcome):
        self.case, self.deviations = case, case.deviations(outcome.result.get("sigma"))
        self.observed = case.observed[..., case.kept]

    def residuals(self, values):
        return ((self.observed - self.case.predicted(values, self.case.kept)) / self.deviations).ravel()

    def _groups(self, values):
        """The residuals, by the unknown scale that they have."""
        scaled = self.residuals(values).reshape(self.observed.shape)
        return scaled.swapaxes(0, 1) if self.case.sigma == "estimated" else scaled[None]

    def deviance(self, values):
        """Twice the negative logarithm of the posterior, less a constant."""
        of_data = sum(each.size * np.log(np.mean(each**2)) for each in self._groups(values))
        return of_data + self.case.prior.residual(values["k1"]) ** 2

    def fit(self, start, held=()):
        """The sum of squares at the optimum, or with a prior the deviance; and the values there."""
        if not self.case.prior:
            return self._least_squares(self.residuals, start, held)
        for _ in range(REWEIGHTINGS):
            groups = self._groups(start)
            scales = np.sqrt((groups**2).mean(axis=tuple(range(1, groups.ndim)), keepdims=True))

            def residuals(values, scales=scales):
                return np.append(self._groups(values) / scales, self.case.prior.residual(values["k1"]))

            start = self._least_squares(residuals, start, held)[1]
        return self.deviance(start), start

    def _least_squares(self, residuals, start, held):
        names = [name for name in start if name not in held]
        size = np.array([abs(self.case.truth.get(name, self.case.size)) for name in names])
        signed = [name not in self.case.family.parameters or name in self.case.family.signed for name in names]

        def values(shares):
            return start | dict(zip(names, (shares - 1) * size, strict=True))  # so that no step of SciPy's is zero

        first = np.array([start[name] for name in names]) / size + 1
        bounds = np.where(signed, -np.inf, 1.0), np.inf
        found = least_squares(
            lambda x: residuals(values(x)), first, bounds=bounds, diff_step=1e-6, gtol=None, max_nfev=40
        )
        return 2 * found.cost, values(found.x)

    def aicc(self, values):
        groups = self._groups(values)
        deviance = sum(each.size * np.log(np.mean(each**2)) for each in groups) + 2 * np.log(self.deviations).sum()
        count = len(values) + len(groups)
        return deviance + 2 * count * groups.size / (groups.size - count - 1)


def _against_scipy(case, outcome):
    oracle, result, values = Oracle(case, outcome), outcome.result, outcome.values
    curve = case.predicted(values, case.kept).ravel()
    if not np.abs(curve - result.table.calculated).max() <= SAME_CURVE * case.size:
        yield f"the curve is off by {np.abs(curve - result.table.calculated).max() / case.size:.1e} of its height"
        return
    variance = result.sum_of_squares / result.degrees_of_freedom
    least = oracle.fit(dict.fromkeys(values, 0.0) | case.truth)[0]
    ours, unit = (oracle.deviance(values), 1.0) if case.prior else (result.sum_of_squares, variance)
    if ours - least > SAME_FIT * unit:
        yield f"the sum of squares or deviance is {ours:.7g}, and SciPy finds {least:.7g}"
        return
    if case.reading:
        yield from _reading_faults(case, outcome)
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
    has_one_scale = case.sigma != "estimated" or len(case.columns) == 1  # else the study of coverage is the judge
    if has_one_scale and LIMITS_IN_DOUBT not in outcome.codes:
        yield from _limit_faults(case, outcome, oracle, ours, _rises(case, result))


def _rises(case, result):
    """The least and the most by which the objective may have risen at a limit."""
    share = stats.t.isf(0.025, result.degrees_of_freedom) ** 2 / result.degrees_of_freedom
    if case.prior:  # a prior's width is known, so the rise lies between those for a known and an estimated scatter
        return stats.chi2.isf(0.05, 1), result.points * np.log1p(share)
    return (share * result.sum_of_squares,) * 2


def _reading_of(case, outcome):
    """The last experiment, and the entry of what is read off its curve."""
    experiment = list(case.experiments)[-1]
    return experiment, outcome.entries[f"read@{experiment}" if len(case.experiments) > 1 else "read"]


def _reading_faults(case, outcome):
    (experiment, entry), values, function = _reading_of(case, outcome), outcome.values, case.reading.function
    expected = case.read(values, experiment)
    if np.isinf(expected):
        if entry["value"] < HORIZON * case.end:
            yield f"{function} is {entry['value']:.9g}, but SciPy finds no crossing"
        return
    if not np.isclose(entry["value"], expected, rtol=SAME_READING, atol=1e-3 * SAME_READING):
        yield f"{function} is {entry['value']:.9g}, and SciPy finds {expected:.9g}"
        return
    if case.sigma == "estimated" and len(case.columns) > 1:  # each standard error is then widened for itself
        return
    names = list(case.family.parameters)
    errors = np.array([outcome.entries[name]["stderr"] for name in names])
    correlations = np.array([[outcome.result.correlations[one][other] for other in names] for one in names], float)
    moves = np.zeros(len(names))  # of the reading, for a standard error of each parameter
    for index, (name, error) in enumerate(zip(names, errors, strict=True)):
        step = min(0.01 * error, 1e-4 * abs(values[name]))
        above, below = (case.read(values | {name: values[name] + each}, experiment) for each in (step, -step))
        moves[index] = (above - below) / (2 * step) * error
    error = np.sqrt(moves @ correlations @ moves)
    tolerance = SAME_ERROR * (1 + 4 * bool(case.prior))  # with a prior, each has degrees of freedom of its own
    if abs(np.nan_to_num(entry["stderr"]) - error) > tolerance * np.abs(moves).sum() + SAME_READING * abs(expected):
        yield f"the standard error of {function} is {entry['stderr']:.6g}, and SciPy finds {error:.6g}"


def _limit_faults(case, outcome, oracle, least, rises):
    """SciPy follows the profile of one parameter to one limit. Each REPORT must keep within its own on the way."""
    name, side = case.random.choice(list(outcome.values)), case.random.choice(["low", "high"])
    value, limit, point = outcome.values[name], outcome.entries[name][side], outcome.values
    if not np.isfinite(limit) or limit == 0:
        return
    for share in (0.5, 0.9, 1.0):
        objective, point = oracle.fit(point | {name: value + share * (limit - value)}, [name])
        most, height = np.sqrt(max(0.0, objective - least) / np.array(rises))
        if most < 1 - SAME_LIMIT:
            yield from _outside_own_limits(case, outcome, point)
    if height > 1 + SAME_LIMIT and "lag" in point and name != "lag":
        # A fitted break has a valley between each two data points, and the profile is the lowest of them all.
        breaks = np.linspace(case.family.x[0], case.family.x[-1], STARTS_PER_POINT * len(case.family.x))
        objective = min(objective, *(oracle.fit(point | {"lag": lag}, [name])[0] for lag in breaks))
        most, height = np.sqrt(max(0.0, objective - least) / np.array(rises))
    if not (most > 1 - SAME_LIMIT and height < 1 + SAME_LIMIT):
        yield f"at the {side} limit of {name}, SciPy's profile is at {height:.3f} of the threshold"


def _outside_own_limits(case, outcome, point):
    reported = [(case.report[0], case.reported(point), outcome.entries["derived"])]
    if case.reading:
        experiment, entry = _reading_of(case, outcome)
        reported.append((case.reading.function, case.read(point, experiment), entry))
    for formula, value, entry in reported:
        is_beyond_horizon = np.isinf(value) and entry["high"] > HORIZON * case.end
        slack = 1e-6 * max(1.0, abs(entry["value"]))
        if not (value < entry["low"] - slack or value > entry["high"] + slack) or is_beyond_horizon:
            continue
        yield f"the REPORT {formula} is {value:.6g} well within the threshold, but has {entry}"


def _against_rewording(plain, other):
    if abs(plain.aicc - other.aicc) > 2 * SAME_FIT or plain.result.get("variant") != other.result.get("variant"):
        yield f"reworded, AICc goes from {plain.aicc:.3f} to {other.aicc:.3f}"
    elif not {"other_minimum", LIMITS_IN_DOUBT} & (plain.codes | other.codes):
        for name, entry in plain.entries.items():
            distances = [abs(entry[side] - entry["value"]) for side in ("low", "high")]
            width = max([each for each in distances if np.isfinite(each)], default=abs(entry["value"]))
            for key in ("value", "low", "high"):
                ours, theirs = entry[key], other.entries[name][key]
                if not np.isclose(
                    ours, theirs, rtol=0, atol=SAME_LIMIT * width + 1e-9 + 1e-7 * abs(entry["value"]), equal_nan=True
                ):
                    yield f"reworded, the {key} of {name} goes from {ours:.6g} to {theirs:.6g}"


def _against_a_batch(case):
    """The table command fits like columns together, and the first must come out as it does alone, bit for bit."""
    names = case.names(Wording()) | {"a0": "gain", "c": repr(float(case.family.constants.get("c", [0])[0]))}
    table = np.column_stack(
        [case.family.x, case.observed[0, 0], case.observed[0, 0, ::-1], case.noise[0, 0] * case.family.x]
    )
    text = "t y z w\n" + "".join(" ".join(map(repr, row)) + "\n" for row in table.tolist())
    command = [*KINETICS, "fit", "y = " + case.family.signals[0].format(**names), "--format", "csv", "--signal"]
    alone, batched = (
        subprocess.run([*command, each], input=text, capture_output=True, text=True).stdout for each in "y*"
    )
    # The last column has the messages, and a run that is alone has one for the columns that it leaves.
    alone, batched = ([row.rpartition(",")[0] for row in each.splitlines()] for each in (alone, batched))
    if len(alone) < 3 or batched[: len(alone)] != alone:
        yield "in a batch, the result is another"


def judged(seed, number, basic=False):
    """The case's name, the doubts that its results own to, and its faults."""
    with warnings.catch_warnings(action="ignore"):
        case = Case(seed, number, basic)
        plain, other = Outcome(case, case.plain), Outcome(case, case.reworded)
        broken = [each.result for each in (plain, other) if each.result.status in ("invalid", "failed")]
        faults = [f"{each.status}: {each.messages[0].text}" for each in broken]
        if plain.trusted:
            faults += _against_scipy(case, plain)
        if plain.trusted and other.trusted:
            faults += _against_rewording(plain, other)
        if not case.family.cards and number % 8 == 0:
            faults += _against_a_batch(case)
    doubted = [each for each in (plain, other) if not each.trusted or LIMITS_IN_DOUBT in each.codes]
    doubts = [f"{each.result.status} {sorted(each.codes & {*DOUBTS, LIMITS_IN_DOUBT})}" for each in doubted]
    return case.name, doubts, faults
