"""NONLINEST (Barnes, 1969): fit or simulate formulas and rate equations."""

from collections.abc import Iterator, Sequence

from kinetics_cli.analysis.fit import Fit, Plan
from kinetics_cli.analysis.model_comparison import Calculation
from kinetics_cli.cards.builder.study import StudyRules, build_study
from kinetics_cli.cards.control import KeywordRun
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.keyword_run import read_statements
from kinetics_cli.cards.readers.censoring import read_censored
from kinetics_cli.cards.readers.data import DATA_CARDS
from kinetics_cli.cards.readers.declarations import DECLARATION_CARDS
from kinetics_cli.cards.readers.grids import read_simulate, read_sweep
from kinetics_cli.cards.readers.mechanism import MECHANISM_CARDS
from kinetics_cli.cards.readers.method import read_method
from kinetics_cli.cards.readers.observations import OBSERVATION_CARDS
from kinetics_cli.cards.readers.plot import read_plot
from kinetics_cli.cards.readers.protocol import TIME_COURSE_CARDS
from kinetics_cli.cards.readers.reactors import REACTOR_CARDS
from kinetics_cli.cards.readers.spectra import SPECTRAL_CARDS
from kinetics_cli.cards.statements import CardReader, Statements
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import RunResults
from kinetics_cli.programs.nonlinest.plates import WellTask, solve_wells
from kinetics_cli.programs.nonlinest.table_fit import PAPER_METHODS, TableFit, solve_tables
from kinetics_cli.report.fit_page import study_page

CARDS: dict[str, CardReader] = {
    **DECLARATION_CARDS,
    **OBSERVATION_CARDS,
    "CENSORED": read_censored,
    **SPECTRAL_CARDS,
    **DATA_CARDS,
    **MECHANISM_CARDS,
    **TIME_COURSE_CARDS,
    **REACTOR_CARDS,
    "SIMULATE": read_simulate,
    "SWEEP": read_sweep,
    "METHOD": read_method,
    "PLOT": read_plot,
}
RULES = StudyRules("NONLINEST", network="mechanism")

page = study_page


def _build_calculation(statements: Statements, files: Files, is_variant: bool) -> Calculation:
    built = build_study(statements, RULES, files, is_variant)
    if built.simulated_by:
        from kinetics_cli.analysis.simulation import Simulation

        return Simulation(built.study, built.simulated_by, built.notes)
    return Fit(built.study, Plan(PAPER_METHODS, built.methods), built.notes)


def _build_variants(run: KeywordRun, files: Files) -> dict[str, Calculation]:
    variants = read_statements(run, CARDS)
    return {name: _build_calculation(statements, files, bool(name)) for name, statements in variants.items()}


def prepare(run: KeywordRun) -> WellTask:
    """Read a run and its files. Raises InputError."""
    return WellTask(run, _build_variants)


def solve(tasks: Sequence[WellTask | TableFit], options: Options) -> Iterator[RunResults]:
    """Yield the results of all the tasks, those that are alike as one batch."""
    yield from solve_tables([task for task in tasks if isinstance(task, TableFit)], options)
    yield from solve_wells([task for task in tasks if isinstance(task, WellTask)], options)
