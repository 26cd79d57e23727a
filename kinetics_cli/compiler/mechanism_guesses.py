"""Random initial guesses for a mechanism: each step should do something within the times that were observed."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from kinetics_cli.compiler.events import ProtocolEvents
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.landmarks import switching_function
from kinetics_cli.formulas.operations import NONSMOOTH_FUNCTIONS
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import TIME, concentration
from kinetics_cli.formulas.tree import Definition, Node, walk
from kinetics_cli.study.network import ReactionStep

MIN_INTERMEDIATE_SHARE = 0.2  # of the least amount that is known: an intermediate may be as scarce as this
AMOUNT_FACTORS = (0.3, 3.0)  # between a fitted amount and the likely size of its species
DILUTION_FACTORS = (0.01, 1.0)  # what a dilution that is fitted may leave
EVENT_TIME_SHARES = (0.01, 1.0)  # of the last time: when an event may come
RATE_TIMES_TIME = (0.15, 8.0)  # k t at an observed time: from a step that has hardly begun to one that is over
OBSERVED_TIME_SHARE = 0.5  # of the guesses. Most evenly spaced times are late, and would suggest no fast step
COMMON_TIME_SHARE = 0.3  # of the guesses give all steps one time scale, as a cycle or an oscillation needs


def guess_amounts(
    guesser: Guesser, layout: Layout, initial: Mapping[str, Node], events: ProtocolEvents
) -> dict[str, Array]:
    """Guess the parameters of the amounts and events, and return a likely concentration of each species.

    That is one of the amounts that are known of it, or else lies among those of the other species.
    """
    changes = events.changes
    sources = {}  # the formulas of all that is put in of each species
    sizes = {}
    for index, (name, node) in enumerate(initial.items()):
        sources[name] = [node, *(change.additions[index] for change in changes)]
        amounts = _known_amounts(guesser, layout, name, sources[name])
        if amounts.size:
            sizes[name] = amounts.take(guesser.random.integers(amounts.shape[1], size=guesser.count), axis=1)

    known = list(sizes.values()) or [_signal_size(layout).repeat(guesser.count, axis=1)]
    least = reduce(np.minimum, known)
    most = reduce(np.maximum, known)
    for name in initial:
        if name not in sizes:
            highest = np.where(guesser.random_mask(0.5), least, most)
            sizes[name] = guesser.log_uniform(MIN_INTERMEDIATE_SHARE * least, highest)

    for name, nodes in sources.items():
        for node in nodes:
            guesser.complete(node, sizes[name] * guesser.log_uniform(*AMOUNT_FACTORS))
    for change in changes:
        for node in change.factors:
            guesser.complete(node, guesser.log_uniform(*DILUTION_FACTORS))
        if guesser.has_unguessed(change.fitted_time):
            guesser.complete(change.fitted_time, _largest(layout, "t") * _share_of_run(guesser))
    return sizes


def _share_of_run(guesser: Guesser) -> Array:
    """Draw when an event comes, as a share of the last time: evenly, or evenly in the logarithm."""
    evenly = guesser.random.random((1, guesser.count))
    return np.where(guesser.random_mask(0.5), evenly, guesser.log_uniform(*EVENT_TIME_SHARES))


def guess_triggers(guesser: Guesser, times: Array, sizes: Mapping[str, Array], events: ProtocolEvents) -> None:
    """Guess the parameters of the events that wait for a condition: their thresholds, delays and amounts."""
    if not events.triggers:
        return
    last_time = float(np.nanmax(times, initial=0.0)) or 1.0
    _guess_switches(guesser, last_time, sizes, [trigger.condition for trigger in events.triggers])
    guesser.values |= {concentration(name): size for name, size in sizes.items()}
    guesser.values[TIME] = last_time * _share_of_run(guesser)
    for trigger in events.triggers:
        guesser.complete(trigger.delay, last_time * guesser.log_uniform(*EVENT_TIME_SHARES))
        for name, factor, addition in zip(events.species, trigger.factors, trigger.additions, strict=True):
            guesser.complete(addition, sizes[name] * guesser.log_uniform(*AMOUNT_FACTORS))
            guesser.complete(factor, guesser.log_uniform(*DILUTION_FACTORS))
        for node in trigger.formulas():
            guesser.complete(node, None)


def guess_rates(
    guesser: Guesser,
    times: Array,
    sizes: Mapping[str, Array],
    steps: Sequence[tuple[ReactionStep, Node]],
    odes: Mapping[str, Node],
) -> None:
    """Guess the parameters of the rates. `steps` come with their rates, and `odes` were written as rate equations."""
    times = times[times > 0] if (times > 0).any() else np.ones(1)
    mean_spacing = times.max() / len(set(times.tolist()))

    def time_constant() -> Array:
        """Draw one of the observed times, or one that is evenly spread in the logarithm down to their spacing."""
        observed = times[guesser.random.integers(len(times), size=guesser.count)]
        spread = guesser.log_uniform(mean_spacing, times.max())
        return np.where(guesser.random_mask(OBSERVED_TIME_SHARE), observed, spread)

    common_time = time_constant()
    has_common_time = guesser.random_mask(COMMON_TIME_SHARE)

    def first_order_constant() -> Array:
        extent = guesser.log_uniform(*RATE_TIMES_TIME)
        drawn: Array = extent / np.where(has_common_time, common_time, time_constant())
        return drawn

    _guess_switches(guesser, float(times.max()), sizes, [*(rate for _, rate in steps), *odes.values()])
    guesser.values |= {concentration(name): size for name, size in sizes.items()}
    guesser.values[TIME] = 1 / first_order_constant()
    most = reduce(np.maximum, sizes.values())
    targets = []  # each formula, with the size that it should have
    for step, rate in steps:
        # A step turns over anything from its scarcest reactant (binding) to the most abundant species (catalysis).
        reactants = step.equation.left or step.equation.right
        scarcest = reduce(np.minimum, [sizes[word.text] for _, word in reactants])
        turnover = np.where(guesser.random_mask(0.5), scarcest, guesser.log_uniform(scarcest, most))
        targets.append((rate, turnover * first_order_constant()))
    for name, right_hand_side in odes.items():
        targets.append((right_hand_side, sizes[name] * first_order_constant()))
    for node, size in targets:
        guesser.match(node, size)
    for node, size in targets:
        guesser.complete(node, size)


def _guess_switches(guesser: Guesser, last_time: float, sizes: Mapping[str, Array], rates: Sequence[Node]) -> None:
    """Put each step, kink and threshold of the rates at a time or concentration of its own, anywhere in the run."""
    for node in walk(rates):
        if node.kind not in NONSMOOTH_FUNCTIONS or not guesser.has_unguessed(node):
            continue
        progress = guesser.random.random((1, guesser.count))
        guesser.values |= {concentration(name): size * progress for name, size in sizes.items()}
        guesser.values[TIME] = last_time * progress
        switch = switching_function(node)
        if switch is not None:
            guesser.put_at_zero(switch)


def _largest(layout: Layout, column: str) -> Array:
    """Return the largest size (runs, 1) of a column's values."""
    largest: Array = np.nan_to_num(np.abs(layout.column(column))).max(axis=1, keepdims=True)
    return largest


def _known_amounts(guesser: Guesser, layout: Layout, name: str, sources: Sequence[Node]) -> Array:
    """Return the positive amounts (runs, amounts) of a species, as it is put in or else as it is observed."""
    amounts = np.zeros((1, 0))
    given = [node for node in sources if not guesser.has_unguessed(node) and not layout.uses([node])]
    if given:
        values = [np.atleast_2d(np.abs(evaluate(node, guesser.data))) for node in given]
        runs = max(map(len, values))
        amounts = np.hstack([np.broadcast_to(each, (runs, each.shape[1])) for each in values])
    if not amounts.any() and any(name in each.rows.columns for each in layout.experiments):
        amounts = _largest(layout, name)
    return amounts[:, (amounts > 0).all(axis=0)]


def _signal_size(layout: Layout) -> Array:
    """Return the size (runs, 1) of the first signal, which is the only guide where no amount is known."""
    for experiment in layout.experiments:
        for column, observable in experiment.observables.items():
            if isinstance(observable.signal, Definition):
                largest = _largest(layout, column)
                return np.where(largest > 0, largest, 1.0)
    return np.ones((1, 1))
