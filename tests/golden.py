"""Golden files pin the layout of pages. `python -m tests.golden` writes them all anew, to be read as a diff."""

from tests.support import DECKS, ROOT, kinetics

FOLDER = ROOT / "golden_outputs"

# Only pages whose digits are all determined, on any processor.
PAGES = [
    ("kore_figure1", "paper"),
    ("kore_figure1", "best"),
    ("kore_table1", "paper"),
    ("avery_table1", "paper"),
    ("hydrazine_gas", "best"),
    ("buffer", "best"),
    ("letagrop_first_order", "paper"),
    ("letagrop_skrikut", "paper"),
    ("robertson", "best"),
    ("adsorption", "best"),
    ("adsorption", "paper"),
]


def path(deck, method):
    return FOLDER / f"{deck}.{method}.txt"


def page(deck, method):
    return kinetics("run", f"{deck}.deck", "--method", method, cwd=DECKS).stdout


if __name__ == "__main__":
    for each in PAGES:
        path(*each).write_text(page(*each), encoding="utf-8")
