"""Golden files pin the layout of pages. `python -m tests.golden` writes them all anew, to be read as a diff."""

from tests.support import DECKS, ROOT, kinetics

FOLDER = ROOT / "golden_outputs"

# Only pages whose layout is determined, and not left to rounding.
PAGES = [
    ("kore_figure1", "paper"),
    ("kore_figure1", "best"),
    ("kore_table1", "paper"),
    ("avery_table1", "paper"),
    ("hydrazine_gas", "best"),
    ("buffer", "best"),
    ("hougen_bed", "best"),
    ("hougen_descent", "paper"),
    ("letagrop_first_order", "paper"),
    ("letagrop_skrikut", "paper"),
    ("ahrland", "paper"),
    ("robertson", "best"),
    ("adsorption", "best"),
    ("adsorption", "paper"),
]


def path(deck, method):
    return FOLDER / f"{deck}.{method}.txt"


def page(deck, method):
    """Decks whose runs stop short, as the thesis's do, are not among the bundled ones."""
    folder = DECKS if (DECKS / f"{deck}.deck").exists() else ROOT / "tests" / "decks"
    return kinetics("run", f"{deck}.deck", "--method", method, cwd=folder).stdout


if __name__ == "__main__":
    for each in PAGES:
        path(*each).write_text(page(*each), encoding="utf-8")
