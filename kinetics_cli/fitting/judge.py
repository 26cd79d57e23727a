"""Judge a solution: is it a minimum, do the data determine it, and how far can each number be trusted?"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.errors import listed
from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.projection import joined
from kinetics_cli.core.quantiles import t_quantile
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, OK, UNDETERMINED, Estimates, Message, Record
from kinetics_cli.fitting.residual_checks import PointName, check_residuals, variation
from kinetics_cli.solvers.trust_region import polish
from kinetics_cli.uncertainty.covariance import LinearTheory, linear_theory
from kinetics_cli.uncertainty.linearity import not_linear

if TYPE_CHECKING:
    from kinetics_cli.uncertainty.profile import Limits

TAIL = 0.05
LEAST_REACH = 300.0  # times the rounding: exact data are probed this far out, where a rise can be seen
SHORT = 0.25  # of the variance: a point that one more step would lower by more is half a standard error off
FIGURES = 1e-4  # on exact data the variance is no yardstick, and four figures in every parameter will do
REFIT_TOLERANCE = 1e-4  # profile and UNCERT refits need the sum of squares, not its last digits
PROFILE_ERROR, LINEARITY_ERROR = 1e-3, 1e-2  # of the model, beside the reach
RESTARTS = 3


class Rivals(NamedTuple):
    """Other minima that the search met."""

    values: Array  # (runs, K, P)
    sum_of_squares: Array  # (runs, K): infinite where there is none


@dataclass
class Verdict:
    """All runs of one problem."""

    problem: Problem
    theory: LinearTheory
    estimates: Estimates  # everything, then the derived quantities
    status: list[str]
    messages: defaultdict[int, list[Message]] = field(default_factory=lambda: defaultdict(list))
    profiles: "Limits | None" = None

    @property
    def freedom(self) -> Array:
        freedom: Array = self.problem.points - self.theory.rank
        return freedom

    def condemn(self, run: int, status: str, text: str) -> None:
        if self.status[run] == OK:
            self.status[run] = status
        self.messages[run].append(Message(status, text))

    def columns(self) -> Record:
        """The fields that every fit has. The variance counts as a parameter in AICc."""
        points, count, squares = self.problem.points, self.theory.rank + 1, self.theory.sum_of_squares
        penalty = np.where(points > count + 1, 2 * count * points / (points - count - 1), np.nan)
        return {
            "points": [points],
            "degrees_of_freedom": self.freedom,
            "sum_of_squares": squares,
            "aicc": points * np.log(squares / points) + penalty,
        }

    def profile_paths(self) -> dict[int, list[tuple[str, float, Array]]]:
        """For each run: a name, its best value, and the values and heights met along its profile."""
        paths, limits = defaultdict(list), self.profiles
        for lane in range(0, len(limits.run), 2) if limits else ():  # the two sides of each lie together
            assert limits
            run, index = int(limits.run[lane]), int(limits.entry[lane])
            paths[run].append(
                (
                    self.estimates.names[index],
                    self.estimates.value[run, index],
                    limits.path[lane : lane + 2].reshape(-1, 2),
                )
            )
        return dict(paths)

    def calculated(self) -> Array:
        """(runs, values)."""
        return joined([fit.calculated() for fit in self.theory.fits])


def _linear_estimates(
    problem: Problem, theory: LinearTheory, deviation: Array, student: Array
) -> tuple[Estimates, Array]:
    """Estimates by the linear theory, and which of them (runs, N + derived) lie along a flat direction."""
    runs = np.arange(problem.runs)
    values, spreads, unknown = [theory.values], [theory.spread], [theory.unknown]
    for quantity in problem.derived:
        uses = list(quantity.uses)
        value, gradient = quantity.evaluate(theory.values[:, uses], runs)
        moves = np.zeros(len(runs), bool)
        for run, directions in theory.flat.items():
            parts = directions[:, uses] * gradient[run]
            moves[run] = (np.abs(parts.sum(axis=1)) > FIGURES * np.abs(parts).sum(axis=1)).any()
        values.append(value)
        spreads.append(np.sqrt(np.abs(dot(dot(theory.matrix(uses), gradient[:, None]), gradient))))
        unknown.append(moves)
    value, open_ended = np.column_stack(values), np.column_stack(unknown)
    stderr = np.where(open_ended, np.nan, np.column_stack(spreads) * deviation[:, None])
    stderr[:, : len(problem.fitted)][(theory.spread == 0) & problem.fitted] = np.nan  # held at zero by NONNEGATIVE
    names = [parameter.name for parameter in problem.everything] + [quantity.name for quantity in problem.derived]
    half = stderr * student[:, None]
    return Estimates(names, value, stderr, value - half, value + half, np.zeros(value.shape, bool)), open_ended


def _short_of_minimum(problem: Problem, theory: LinearTheory, variance: Array) -> Array:
    """The gradient test, whatever the solver believes."""
    count = len(problem.parameters)
    pull = dot(theory.axes, joined([fit.residual for fit in theory.fits])[:, None])
    values, gain = theory.values[:, :count], dot(pull, pull)
    step = dot(theory.shared[:, :count], pull[:, None])
    suspect = (gain > SHORT * variance) & (np.abs(step) > FIGURES * np.abs(values)).any(axis=1)
    # That step ignores bounds and plateaus, so let the solver show that it can really be had.
    if len(runs := np.flatnonzero(suspect)):
        lower = polish(problem, values[runs], runs, tolerance=REFIT_TOLERANCE, steps=30).sum_of_squares
        suspect[runs] = theory.sum_of_squares[runs] - lower > SHORT * variance[runs]
    short: Array = suspect
    return short


def _name_flat_directions(verdict: Verdict) -> None:
    from kinetics_cli.fitting.flat_directions import describe_flat

    theory, spectral = verdict.theory, verdict.problem.spectral
    for run, directions in theory.flat.items():
        if len(essential := directions[directions[:, ~spectral].any(axis=1)]):
            text = describe_flat(essential, verdict.estimates.names, theory.values[run], theory.lengths[run])
            verdict.condemn(run, UNDETERMINED, text)
        else:
            names = (verdict.estimates.names[index] for index in np.flatnonzero(theory.unknown[run]).tolist())
            text = f"the data fix only sums of {listed(names, 6)}; the other parameters do not depend on that"
            verdict.messages[run].append(Message("not_identifiable", text))


def _cheaper(problem: Problem, reach: Array, share: float) -> Problem:
    """The problem with a model whose error is no more than this share of the `reach` that is to be measured."""
    accuracy = share * min(1e-3, problem.model.accuracy * float(np.min(reach / problem.rounding)))
    return problem.at_accuracy(accuracy) if accuracy > problem.model.accuracy else problem


def _profile(verdict: Verdict, wanted: Array, reach: Array, drawn: bool) -> "Limits":
    from kinetics_cli.uncertainty.profile import Profiler

    problem, estimates = verdict.problem, verdict.estimates
    tolerance, foresight = np.sqrt(np.array([2e-5, 1e-3]) / problem.points)  # from shares of the variance
    solver = partial(polish, tolerance=tolerance, foresight=foresight, steps=30 if problem.model.dear else 100)
    cheaper, runs = _cheaper(problem, reach, PROFILE_ERROR), np.arange(problem.runs)

    def limits_at(height: float) -> "Limits":
        found = Profiler(cheaper, verdict.theory, runs, height * reach, solver).limits(wanted)
        return found._replace(path=found.path * [1, height])

    limits = limits_at(1.0)
    if drawn:  # limits at other heights give the picture its points
        paths = [limits.path, *(limits_at(height).path for height in (0.3, 0.65, 1.4))]
        limits = limits._replace(path=np.concatenate(paths, axis=1))
    for side, chosen in ((estimates.low, ~limits.upper), (estimates.high, limits.upper)):
        side[limits.run[chosen], limits.entry[chosen]] = limits.limit[chosen]
    estimates.profiled[wanted] = True
    endless = defaultdict(list)
    for run, index in zip(limits.run[limits.at_infinity], limits.entry[limits.at_infinity], strict=True):
        if index < len(problem.everything) and not problem.spectral[index]:
            endless[int(run)].append(estimates.names[index])
            estimates.stderr[run, index] = np.nan
    for run, names in endless.items():
        text = (
            f"the fit is as good or better with {listed(dict.fromkeys(names))} at infinity: there is no finite optimum"
        )
        verdict.condemn(run, UNDETERMINED, text)
    return limits


def _warn_of_limits(verdict: Verdict, sound: Array) -> None:
    problem, theory = verdict.problem, verdict.theory
    count, everything = len(problem.parameters), len(problem.everything)
    names = verdict.estimates.names
    value, low, high = (array[:, :everything] for array in (verdict.estimates.value, *verdict.estimates[3:5]))
    bound = (value[:, :count] == problem.low) | (value[:, :count] == problem.high)
    for run in np.flatnonzero(bound.any(axis=1)).tolist():
        held = listed(f"{names[index]} = {value[run, index]:g}" for index in np.flatnonzero(bound[run]).tolist())
        verdict.messages[run].append(Message("at_bound", f"held by a bound: {held}; the data would go further"))
    # Limits that take in zero are no fault in an offset near zero, so the width must also matter to the curve.
    runs, width = np.arange(problem.runs), high - low
    matters = width * theory.lengths > variation(problem, runs)[:, None]
    matters[:, :count] |= (width[:, :count] > 0.5 * of_runs(problem.scale, runs)) | (problem.low >= 0)
    matters[:, :count] &= ~bound
    wide = np.isinf(width) | (matters & (width > 2 * np.abs(value)))
    for factor, energy, _ in problem.pairs:  # a factor is an extrapolation to infinite temperature, and is always wide
        wide[:, factor] = (high[:, factor] > 100 * low[:, factor]) & (width[:, energy] > 0.5 * np.abs(value[:, energy]))
        wide[:, energy] |= wide[:, factor]
    wide &= ~problem.spectral & sound[:, None]
    for run in np.flatnonzero(wide.any(axis=1)).tolist():
        text = (
            f"{listed(names[index] for index in np.flatnonzero(wide[run]).tolist())}: the limits are open, or very wide"
        )
        verdict.messages[run].append(Message("poorly_determined", text))


def _warn_of_rivals(verdict: Verdict, rivals: Rivals, reach: Array) -> None:
    estimates, count = verdict.estimates, rivals.values.shape[2]
    value, low, high = (array[:, None, :count] for array in (estimates.value, estimates.low, estimates.high))
    apart = np.abs(rivals.values - value) > FIGURES * 10 * np.abs(value)
    outside = apart & ~((rivals.values >= low) & (rivals.values <= high))
    level = rivals.sum_of_squares <= (verdict.theory.sum_of_squares + reach * reach)[:, None]
    for run in np.flatnonzero((outside.any(axis=2) & level).any(axis=1)).tolist():
        if verdict.status[run] == OK:
            which = int((outside[run].any(axis=1) & level[run]).argmax())
            place = listed(
                f"{estimates.names[i]} = {rivals.values[run, which, i]:.6g}"
                for i in np.flatnonzero(outside[run, which]).tolist()
            )
            text = f"another minimum fits as well (sum of squares {rivals.sum_of_squares[run, which]:.6g}), at {place}"
            verdict.messages[run].append(Message("other_minimum", text))


def _add_uncert(verdict: Verdict, deviation: Array, options: Options) -> None:
    from kinetics_cli.uncertainty.uncert import uncert

    found = np.full(verdict.estimates.value.shape, np.nan)
    runs = np.flatnonzero(np.isin(verdict.status, [OK, UNDETERMINED]) & np.isfinite(deviation))
    if len(runs):
        solver = partial(polish, tolerance=REFIT_TOLERANCE)
        values = verdict.theory.values[runs]
        found[runs], used = uncert(verdict.problem, values, runs, deviation[runs], solver, options.uncert, options.seed)
        for run, count in zip(runs[used < options.uncert].tolist(), used[used < options.uncert], strict=True):
            text = f"{options.uncert - count} of {options.uncert} UNCERT trials did not converge, and are left out"
            verdict.messages[run].append(Message("uncert_incomplete", text))
    verdict.estimates = verdict.estimates._replace(uncert=np.where(np.isnan(verdict.estimates.stderr), np.nan, found))


def evaluated(problem: Problem, parameters: Array) -> Verdict:
    """The fit at given values, with no claim that they are the best."""
    theory = linear_theory(problem, parameters, np.arange(problem.runs))
    unknown = np.full(problem.runs, np.nan)
    verdict = Verdict(problem, theory, _linear_estimates(problem, theory, unknown, unknown)[0], [OK] * problem.runs)
    for run in np.flatnonzero(np.isinf(theory.sum_of_squares)).tolist():
        verdict.condemn(run, FAILED, "the model or its sum of squares is not finite at these values")
    return verdict


def judge(
    problem: Problem,
    solution: Solution,
    options: Options,
    name_point: PointName,
    rivals: Rivals | None = None,
    restarts: int = 0,
) -> Verdict:
    """`solution` has one lane per run. With `restarts`, a lower point met by a profile is followed to its minimum."""
    runs = np.arange(problem.runs)
    theory = linear_theory(problem, solution.parameters, runs)
    squares, freedom = theory.sum_of_squares, problem.points - theory.rank
    deviation = np.where(freedom > 0, np.sqrt(squares / freedom), np.nan)
    student = np.full(len(runs), 2.0)
    for each in set(freedom[freedom > 0].tolist()):
        student[freedom == each] = t_quantile(TAIL, each)
    reach = np.fmax(student * deviation, np.fmax(LEAST_REACH * problem.rounding, 1e-150))
    estimates, flat = _linear_estimates(problem, theory, deviation, student)
    verdict = Verdict(problem, theory, estimates, [OK] * len(runs))

    finite = np.isfinite(squares)
    short = _short_of_minimum(problem, theory, (reach / student) ** 2) & finite
    for run in np.flatnonzero(~finite).tolist():
        verdict.condemn(run, FAILED, "the model or its sum of squares is not finite")
        theory.flat.pop(run, None)
    for run in np.flatnonzero(short).tolist():
        verdict.condemn(run, NOT_CONVERGED, "the fit stopped short of a minimum; these values are not estimates")
        theory.flat.pop(run, None)
    if theory.flat:
        _name_flat_directions(verdict)

    sound = finite & ~short
    wanted = (
        np.ones(flat.shape, bool)
        if options.profile
        else not_linear(_cheaper(problem, reach, LINEARITY_ERROR), theory, runs, reach)
    )
    wanted[:, : len(problem.fitted)] &= problem.fitted & (theory.spread > 0) & (options.profile | ~problem.spectral)
    wanted[:, len(problem.fitted) :] &= np.array([bool(quantity.uses) for quantity in problem.derived], bool)
    wanted &= sound[:, None] & ~flat & np.isfinite(estimates.value)
    if wanted.any():
        from kinetics_cli.uncertainty.walk import BEATEN

        limits = _profile(verdict, wanted, reach, drawn=options.profile and options.curves)
        verdict.profiles = limits if options.profile else None
        lower = limits.lowest < (squares - 1e-3 * reach * reach)[limits.run]
        if restarts and lower.any():
            return judge(
                problem, _restarted(problem, solution, limits, lower), options, name_point, rivals, restarts - 1
            )
        for run in set(limits.run[limits.lowest < (squares - BEATEN * reach * reach)[limits.run]].tolist()):
            verdict.condemn(run, NOT_CONVERGED, "a profile found a lower sum of squares; this is not the best minimum")

    for run in np.flatnonzero(sound & ~solution.converged).tolist():
        if verdict.status[run] == OK:
            verdict.condemn(run, NOT_CONVERGED, "the method stopped before its test of convergence was met")
    for array in (estimates.stderr, estimates.low, estimates.high):
        array[~sound | (freedom <= 0)] = np.nan
    for run in np.flatnonzero(sound & (freedom <= 0)).tolist():
        text = "there are as many parameters as points, so nothing is left to estimate errors from"
        verdict.messages[run].append(Message("no_freedom", text))
    _warn_of_limits(verdict, np.array([status == OK for status in verdict.status]))
    if rivals is not None:
        _warn_of_rivals(verdict, rivals, reach)
    for run, message in check_residuals(problem, theory, runs, name_point):
        if sound[run]:
            verdict.messages[run].append(message)
    if options.uncert:
        _add_uncert(verdict, deviation, options)
    return verdict


def _restarted(problem: Problem, solution: Solution, limits: "Limits", lower: Array) -> Solution:
    order = np.flatnonzero(lower)[np.argsort(limits.lowest[lower], kind="stable")]
    runs, first = np.unique(limits.run[order], return_index=True)
    better = polish(problem, limits.lowest_at[order[first]], runs)
    parameters, squares, converged = (array.copy() for array in solution[:3])
    parameters[runs], squares[runs], converged[runs] = better[:3]
    return Solution(parameters, squares, converged, solution.trace)
