"""Fit candidate models and rank them. Many are first prescreened, and only those that may still win get a full fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from kinetics_cli.analysis.ranking import (
    best_with_ranking,
    has_message,
    have_same_data,
    overdispersion_between,
    rank_key,
)
from kinetics_cli.core.deadline import OutOfTimeError, check_time
from kinetics_cli.core.errors import listed
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import NOTE, Message, RunHeader, RunResults

MIN_VARIANTS_TO_PRESCREEN = 4  # with fewer, that would cost more than it saves
PRESCREEN_EFFORT = 0.2  # of the usual search
HOPELESS_AICC_GAP = 10.0  # a variant so far behind has less than a hundredth of the leader's weight
ONLY_PRESCREENED = Message(
    "variant_short",
    "it is far behind a variant that leaves only noise, so it had a short search and Wald intervals; "
    "--limits profile fits every variant in full",
    NOTE,
)


class Calculation(Protocol):
    """A fit, a selection or a simulation that has been found valid."""

    def results(self, headers: Sequence[RunHeader], options: Options, /) -> RunResults:
        """Carry it out."""


class _VariantFit(NamedTuple):
    name: str
    results: RunResults
    is_final: bool  # if not, the variant comes again unless the time runs out


def compare_variants(calculations: Mapping[str, Calculation], header: RunHeader, options: Options) -> RunResults:
    """Return the results of the best variant, with the ranking of all that the time limit has let be fitted."""
    fits: dict[str, _VariantFit] = {}
    try:
        for fit in _fit_variants(calculations, header, options):
            fits[fit.name] = fit
    except OutOfTimeError:
        if not fits:
            raise
    best = best_with_ranking({name: fit.results for name, fit in fits.items()})
    unfinished = [name for name in calculations if name not in fits or not fits[name].is_final]
    if unfinished:
        best.cut_short(options, f"before {listed(unfinished)} had been fitted")
    return best


def _fit_variants(
    calculations: Mapping[str, Calculation], header: RunHeader, options: Options
) -> Iterator[_VariantFit]:
    """Yield each fit as soon as it is done, so that the time limit loses none."""
    order = list(calculations)
    prescreened: dict[str, RunResults] = {}
    if len(calculations) >= MIN_VARIANTS_TO_PRESCREEN and not options.profile and options.method == "best":
        effort = PRESCREEN_EFFORT * options.effort
        quick = options._replace(effort=effort, interval_method="linear", uncert=0, resample=0)
        for name, calculation in calculations.items():
            check_time()
            prescreened[name] = calculation.results([header], quick)
            yield _VariantFit(name, prescreened[name], is_final=False)
        order.sort(key=lambda name: rank_key(prescreened[name]))

    leader: RunResults | None = None
    for name in order:
        if prescreened and leader and _is_hopeless(prescreened[name], leader):
            results = prescreened[name]
            results.messages = {0: [*results.messages[0], ONLY_PRESCREENED]}
            yield _VariantFit(name, results, is_final=True)
            continue
        check_time()
        results = calculations[name].results([header], options)
        leader = min(leader or results, results, key=rank_key)
        yield _VariantFit(name, results, is_final=not has_message(results, "time_limit"))


def _is_hopeless(variant: RunResults, leader: RunResults) -> bool:
    """If the leader leaves only noise, no variant can be far better, however long it is searched."""
    gap = (rank_key(variant).aicc - rank_key(leader).aicc) / overdispersion_between(leader, variant)
    if not HOPELESS_AICC_GAP < gap < math.inf:
        return False
    return not has_message(leader, "residual_trend") and have_same_data([variant, leader])
