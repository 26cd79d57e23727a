"""Mechanisms and the Hougen-Watson law: against SciPy and COPASI."""

import kinetics_cli
from benchmarks import mechanisms
from benchmarks.measure import OUTSIDE, ROOT
from benchmarks.races import growth, race, written
from benchmarks.studies.hougen import GENERATE

POLISH = "METHOD BEST search=off\nEND\n"
# As many starts as our search races, for three rate constants and for eight constants of a formula.
ENZYME_STARTS, HOUGEN_STARTS = 10, 96


def polished(deck):
    return deck.removesuffix("END\n") + POLISH


def pinene_deck(cards):
    return f"""NONLINEST
REACTION pinene -> dipentene : k1
REACTION pinene -> alloocimene : k2
REACTION alloocimene -> pyronene : k3
REACTION alloocimene <=> dimer : k4, k5
INITIAL pinene=100
DATA FILE "{OUTSIDE}/cops/pinene.csv"
{cards}"""


def measure(folder):
    def scipy(job, **given):
        return ["scipy_fits", job, written(folder, f"{job}.json", given)]

    theirs = scipy(
        "barnes", experiments=list(mechanisms.barnes_experiments()), start=list(mechanisms.BARNES_START.values())
    )
    usual = written(folder, "usual.deck", polished(mechanisms.barnes_deck()))
    race("Barnes's size from a good start against solve_ivp", folder, usual, theirs, once_warm=5)
    unstarted = written(folder, "none.deck", mechanisms.barnes_deck(None))
    race("The same, we with no start", folder, unstarted, theirs, whole=1 / 3, once_warm=1 / 3)
    growth("120 experiments over 12", usual, written(folder, "many.deck", polished(mechanisms.barnes_deck(repeats=10))))

    theirs = scipy(
        "enzyme", experiments=list(mechanisms.enzyme_experiments()), times=mechanisms.ENZYME_TIMES, starts=ENZYME_STARTS
    )
    race(
        "Stiff enzyme, no start, against odeint from 10 starts",
        folder,
        ROOT / "decks/enzyme_stiff.deck",
        theirs,
        once_warm=3,
    )

    if (table := OUTSIDE / "cops" / "pinene.csv").exists():
        started = pinene_deck("".join(f"PARAMETER k{number} 1e-4\n" for number in range(1, 6)) + POLISH)
        theirs = ["copasi_pinene", table, "Levenberg - Marquardt"]
        race("Pinene from a good start against COPASI", folder, written(folder, "pinene.deck", started), theirs)
        unstarted, theirs = written(folder, "pinene.deck", pinene_deck("END\n")), [*theirs[:2], "Particle Swarm"]
        race("Pinene, no start, against COPASI's swarm", folder, unstarted, theirs, whole=5)

    (generated,) = kinetics_cli.run_text(f"HOUGEN\n{GENERATE}METHOD NONE\nEND\n")
    columns = [generated.table[name] for name in ("T", "pA", "pB", "pC", "observed")]
    ours = written(folder, "hougen.deck", f"HOUGEN\n{GENERATE}END\n")
    theirs = scipy("hougen", columns=columns, starts=HOUGEN_STARTS)
    race("Hougen-Watson, 168 points, no start, against least_squares from 96 starts", folder, ours, theirs, once_warm=5)
