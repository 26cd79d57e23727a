"""EQUILIBRIUM (Avery, 1982): every concentration of a mixture, from its reactions."""

from kinetics_cli.core.errors import InputError
from kinetics_cli.core.results import Message
from kinetics_cli.language.data_cards import DATA_CARDS
from kinetics_cli.language.deck import read_drafts
from kinetics_cli.language.equilibria import Mixture
from kinetics_cli.language.equilibrium_cards import EQUILIBRIUM_CARDS
from kinetics_cli.language.experiments import Files, experiments_of
from kinetics_cli.language.fit_cards import FIT_CARDS
from kinetics_cli.language.reactions import amounts_card
from kinetics_cli.language.task import Calculation, KeywordTask, solve
from kinetics_cli.programs.equilibrium.listing import page
from kinetics_cli.programs.equilibrium.speciation import Speciation
from kinetics_cli.programs.equilibrium.sweeps import Sweep, read_sweep, swept
from kinetics_cli.reading.control import KeywordRun

__all__ = ["page", "prepare", "solve"]

CARDS = (
    {name: FIT_CARDS[name] for name in ("CONSTANT", "LET", "REPORT", "OBSERVE", "EXPERIMENT")}
    | DATA_CARDS
    | EQUILIBRIUM_CARDS
    | {"SWEEP": read_sweep, "START": amounts_card("START")}
)


def _build(run: KeywordRun, files: Files) -> dict[str, Calculation]:
    drafts = read_drafts(run, CARDS)
    if "" not in drafts:
        raise InputError(run.control, "variants are ranked by their fits, and EQUILIBRIUM makes no fit; use TITRATION")
    draft, messages = drafts[""], list[Message]()
    sweeps = [each.name for each in draft.scoped(Sweep)]
    mixture = Mixture(draft, [word for word in sweeps if word.text[-1] in "+-"])
    experiments = [
        swept(each, len(mixture.species)) for each in experiments_of(draft, files, mixture.species, messages)
    ]
    return {"": Speciation(draft, experiments, mixture, [*messages, *mixture.messages]).results}


def prepare(run: KeywordRun) -> KeywordTask:
    return KeywordTask(run, _build)
