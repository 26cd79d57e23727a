"""HOUGEN: Hougen-Watson rate laws for A + B -> C, after a thesis on fitting them to adiabatic data."""

from functools import partial

from kinetics_cli.analysis.model_comparison import Calculation
from kinetics_cli.cards.control import KeywordRun
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.keyword_run import read_statements
from kinetics_cli.cards.readers.censoring import read_censored
from kinetics_cli.cards.readers.data import DATA_CARDS
from kinetics_cli.cards.readers.declarations import DECLARATION_CARDS
from kinetics_cli.cards.readers.method import read_method
from kinetics_cli.cards.readers.observations import OBSERVATION_CARDS
from kinetics_cli.cards.readers.plot import read_plot
from kinetics_cli.cards.statements import CardReader
from kinetics_cli.programs.hougen.cards import HOUGEN_CARDS, CompareLaws
from kinetics_cli.programs.hougen.laws import RATE_LAWS
from kinetics_cli.programs.hougen.listing import page
from kinetics_cli.programs.hougen.run import HougenRun
from kinetics_cli.programs.keyword_task import KeywordTask, solve

__all__ = ["page", "prepare", "solve"]

CARDS: dict[str, CardReader] = {
    **DECLARATION_CARDS,
    **OBSERVATION_CARDS,
    "CENSORED": read_censored,
    **DATA_CARDS,
    **HOUGEN_CARDS,
    "METHOD": partial(read_method, own_methods=["linearize"]),
    "PLOT": read_plot,
}


def _build_variants(run: KeywordRun, files: Files) -> dict[str, Calculation]:
    """Make a calculation for each variant. COMPARE adds one for each usual law that no variant is named after."""
    variants = read_statements(run, CARDS)
    common = variants.get("") or read_statements(run, CARDS, with_variants=False)[""]
    calculations: dict[str, Calculation] = {}
    if common.of_kind(CompareLaws):
        variants.pop("", None)
        for law in RATE_LAWS:
            if law not in variants:
                calculations[law] = HougenRun(common, files, law, is_variant=True)
    for name, statements in variants.items():
        calculations[name] = HougenRun(statements, files, law=None, is_variant=bool(name))
    return calculations


def prepare(run: KeywordRun) -> KeywordTask:
    """Read a run and its files. Raises InputError."""
    return KeywordTask(run, _build_variants)
