"""NONLINEST (Barnes, 1969): formulas and rate equations."""

from collections.abc import Iterator, Sequence

from kinetics_cli.core.options import Options
from kinetics_cli.core.results import Message, Record, Results
from kinetics_cli.language.data_cards import DATA_CARDS
from kinetics_cli.language.deck import read_drafts
from kinetics_cli.language.experiments import Files
from kinetics_cli.language.fit import Fit, prepared_experiments
from kinetics_cli.language.fit_cards import FIT_CARDS
from kinetics_cli.language.layout import Chemistry, NoChemistry
from kinetics_cli.language.task import Calculation, KeywordTask
from kinetics_cli.programs.nonlinest.cards import MECHANISM_CARDS, has_mechanism, simulates
from kinetics_cli.programs.nonlinest.table_fit import PUBLISHED, TableFit, solve_tables
from kinetics_cli.reading.control import KeywordRun
from kinetics_cli.reporting.fit_page import fit_page, solution_page

CARDS = FIT_CARDS | DATA_CARDS | MECHANISM_CARDS


def _build(run: KeywordRun, files: Files) -> dict[str, Calculation]:
    calculations: dict[str, Calculation] = {}
    for name, draft in read_drafts(run, CARDS).items():
        chemistry: Chemistry = NoChemistry()
        if has_mechanism(draft):
            from kinetics_cli.programs.nonlinest.mechanism import Mechanism

            chemistry = Mechanism(draft)
        messages: list[Message] = []
        experiments = prepared_experiments(draft, chemistry, files, messages)
        if simulates(draft, variant=bool(name)):
            from kinetics_cli.programs.nonlinest.simulation import simulation

            calculations[name] = simulation(draft, experiments, chemistry)
        else:
            calculations[name] = Fit(draft, experiments, chemistry, files, PUBLISHED, messages, bool(name)).results
    return calculations


def prepare(run: KeywordRun) -> KeywordTask:
    return KeywordTask(run, _build)


def solve(tasks: Sequence[KeywordTask | TableFit], options: Options) -> Iterator[Results]:
    yield from solve_tables([task for task in tasks if isinstance(task, TableFit)], options)
    yield from (task.results(options) for task in tasks if isinstance(task, KeywordTask))


def page(record: Record, results: Results, run: int) -> Iterator[str]:
    return solution_page(record, results) if "concentrations" in record else fit_page(record, results, run)
