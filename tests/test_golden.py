import re

import pytest

from tests import golden
from tests.support import DECKS, kinetics, records

NUMBER = re.compile(r"[0-9]+\.?[0-9]*(?:[Eed][-+][0-9]+)?")
SLOW_EXAMPLES = {"hougen_compare", "letagrop_spectra"}  # the tests of their programs run them whole
# Processors round differently. Ahrland's shots carry that into the last digit of figures that are printed with three.
LEFT_TO_ROUNDING = {"ahrland": 1e-2}


@pytest.mark.parametrize(("deck", "method"), golden.PAGES)
def test_page_is_as_pinned(deck, method):
    pages = golden.page(deck, method), golden.path(deck, method).read_text(encoding="utf-8")
    layout, pinned_layout = (re.sub("[0-9]", "0", page) for page in pages)
    numbers, pinned = ([float(each.replace("d", "e")) for each in NUMBER.findall(page)] for page in pages)
    assert layout == pinned_layout and numbers == pytest.approx(pinned, rel=LEFT_TO_ROUNDING.get(deck, 0), abs=0)


def test_no_golden_file_is_forgotten():
    assert set(golden.FOLDER.iterdir()) == {golden.path(*each) for each in golden.PAGES}


@pytest.mark.parametrize("name", sorted({path.stem for path in DECKS.glob("*.deck")} - SLOW_EXAMPLES))
def test_every_example_runs_clean_from_a_pipe(name, tmp_path):
    deck = (DECKS / f"{name}.deck").read_text(encoding="utf-8")
    assert deck.startswith("# ")
    found = records("run", "--brief", stdin=deck, cwd=tmp_path)
    assert found and {each["status"] for each in found} == {"ok"}


def test_an_example_is_printed_as_it_is_stored():
    assert kinetics("example", "carbonate").stdout == (DECKS / "carbonate.deck").read_text(encoding="utf-8")
