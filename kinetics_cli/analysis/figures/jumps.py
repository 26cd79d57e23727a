"""Find where solved curves jump, so that they can be solved again more finely there and drawn with upright steps."""

from collections.abc import Iterable

import numpy as np

from kinetics_cli.compiler.model import CompiledStudy, ParameterValues
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.models.ode.rate_equations import RateEquations
from kinetics_cli.study.experiment import Experiment

SEARCH_POINTS = 2000  # evenly spaced, at which to look first: more than a panel has pixels
SHARPENING_ROUNDS = 2
PARTS = 16  # into which each round cuts an interval, so a jump ends up narrower than 1/500,000 of the axis
MIN_JUMP = 0.003  # of the range of a curve: about the width of its line
ROUNDING_SHARE = 1e-6  # of a curve's size: a change as small as this may be the integrator's error
SAME_PLACE_SHARE = 1e-9  # two places that differ by less than this share have no gradient between them
EVENT_MARGIN = 1e-7  # of its time: this far to either side of an event is clear of the error in that time
MIN_BREAK_RATIO = 10.0  # of the gradients beside it: a jump that is as sharp as this has no states within it
MAX_INTERVALS = 1000  # that one round cuts; more jumps than this could not be told apart


def has_events(experiment: Experiment) -> bool:
    """Whether anything happens at once in it: an event, or a feed that starts or stops."""
    vessel = experiment.protocol.stirred_vessel
    feeds = vessel.feeds if vessel else ()
    return bool(experiment.protocol.events) or any(feed.start or feed.end for feed in feeds)


def search_times(model: CompiledStudy, values: ParameterValues) -> dict[str, Array]:
    """Return the times at which to look first, for each experiment that has events.

    Some lie just before and after each event, so no brief pulse is missed.
    """
    experiments = model.layout.experiments
    ends = np.array([np.nanmax(each.rows["t"], initial=0.0) if each.rows.count else 0.0 for each in experiments])
    known = np.empty((len(experiments), 0))
    if isinstance(model.states, RateEquations):
        parameters = model.parameter_matrix(values)
        given = model.states.event_times(parameters, ONLY_RUN)
        found = model.states.found_events(parameters, ONLY_RUN, ends, with_sensitivities=False)
        known = np.hstack([each[..., 0] for each in (given, found) if each.size] or [known])

    by_experiment = {}
    for experiment, end, times in zip(experiments, ends, known, strict=True):
        times = np.unique(times[(times > 0) & (times <= end)])[:MAX_INTERVALS]
        if has_events(experiment) or len(times):
            beside_events = np.outer(times, [1 - EVENT_MARGIN, 1 + EVENT_MARGIN])
            by_experiment[experiment.name] = np.append(np.linspace(0, end, SEARCH_POINTS), beside_events)
    return by_experiment


def rows_after_breaks(experiment: Experiment, along: Array, states: Iterable[Array], rows: Array) -> Array:
    """Return the first row on each new branch of a tank, which has no steady states between one branch and the next.

    `rows` are those of one sharpened curve, in order. At a break, a state changes visibly, and far faster than nearby.
    """
    reactor = experiment.protocol.reactor
    if not (reactor and reactor.is_tank):
        return rows[:0]
    is_distinct = np.diff(along[rows], prepend=-np.inf) > SAME_PLACE_SHARE * np.abs(along[rows])
    rows = rows[is_distinct]
    widths = np.diff(along[rows])
    found = []
    for state in states:
        curve = state[rows]
        rounding = ROUNDING_SHARE * np.fmax.reduce(np.abs(curve))
        changes = np.abs(np.diff(curve))
        gradients = np.pad(changes / widths, 1)
        is_steep = gradients[1:-1] > MIN_BREAK_RATIO * np.fmax(gradients[:-2], gradients[2:])
        is_visible = changes > rounding + MIN_JUMP * (np.fmax.reduce(curve) - np.fmin.reduce(curve))
        found.append(is_steep & is_visible)
    after: Array = rows[1:][np.any(found, axis=0)]
    return after


def times_within_jumps(times: Array, curves: Iterable[Array]) -> Array:
    """Return further times, within the intervals where a curve changes far more than the gradients beside them imply.

    `times` ascend, and no two are alike.
    """
    widths = np.diff(times)
    largest = np.zeros(len(widths))
    for curve in curves:
        finite = curve[np.isfinite(curve)]
        if len(finite) < 2 or np.ptp(finite) <= ROUNDING_SHARE * np.abs(finite).max():
            continue
        gradients = np.diff(curve) / widths
        changes = np.abs(np.diff(gradients, prepend=np.inf, append=np.inf))
        unexplained = np.minimum(changes[:-1], changes[1:]) * widths
        largest = np.fmax(largest, unexplained / np.ptp(finite))
    chosen = np.argsort(-largest)[:MAX_INTERVALS]
    chosen = chosen[largest[chosen] > MIN_JUMP]
    within: Array = times[chosen, None] + widths[chosen, None] * np.arange(1, PARTS) / PARTS
    return within.ravel()
