"""What a REPORT adds to the cost of its fit, and where the time goes when each row of a table is an experiment."""

import cProfile
import pstats
import statistics

import kinetics_cli
from benchmarks.measure import figure, processes, row, warm
from benchmarks.races import written
from kinetics_cli.kernels.calling import run_checked
from tests.cases.places import KINETICS, OUTSIDE
from tests.cases.reports import report_cases

MAX_REPORT_COST = 2  # times that of the fit without it
MIN_INTEGRATOR_PERCENT = 80
KNORR = OUTSIDE / "reactors" / "knorr_ramps.deck"


def _median_and_worst(costs):
    worst = max(costs, key=costs.get)
    median = figure(statistics.median(costs.values()))
    return f"{median} at the median; {figure(costs[worst], at_most=MAX_REPORT_COST)} for `{worst}`"


def _reports(folder):
    for name, case in report_cases().items():
        decks = [written(folder, f"{index}.deck", case.deck(each)) for index, each in enumerate([None, *case.reports])]
        fit, *others = processes(*([*KINETICS, "run", deck, "--brief"] for deck in decks))
        whole = {report: usage.seconds / fit.seconds for report, usage in zip(case.reports, others, strict=True)}
        fit, *others = warm(*(lambda deck=deck: list(kinetics_cli.run(deck, brief=True)) for deck in decks))
        in_process = {report: seconds / fit for report, seconds in zip(case.reports, others, strict=True)}
        row(f"A fit with one `REPORT` over the fit alone: {name}", *map(_median_and_worst, (whole, in_process)))


def _share_in_integrator():
    """Profiling slows the Python and not the kernels, so the true share is a little higher."""
    profile = cProfile.Profile()
    profile.runcall(lambda: list(kinetics_cli.run(KNORR, brief=True)))
    times = pstats.Stats(profile).get_stats_profile()
    percent = 100 * times.func_profiles[run_checked.__name__].cumtime / times.total_tt
    share = f"{figure(percent, '%', at_least=MIN_INTEGRATOR_PERCENT)} of {times.total_tt:.3g} s"
    row("Knorr's experiments of one row each: the time that is spent in the integrator", once_warm=share)


def measure(folder):
    _reports(folder)
    if KNORR.exists():
        _share_in_integrator()
