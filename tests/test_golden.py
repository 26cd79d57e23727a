import pytest

from tests import golden
from tests.support import DECKS, kinetics, records


@pytest.mark.parametrize(("deck", "method"), golden.PAGES)
def test_page_is_as_pinned(deck, method):
    assert golden.page(deck, method) == golden.path(deck, method).read_text(encoding="utf-8")


def test_no_golden_file_is_forgotten():
    assert set(golden.FOLDER.iterdir()) == {golden.path(*each) for each in golden.PAGES}


@pytest.mark.parametrize("name", [path.stem for path in sorted(DECKS.glob("*.deck"))])
def test_every_example_runs_clean_from_a_pipe(name, tmp_path):
    deck = kinetics("example", name).stdout
    assert deck.startswith("# ")
    found = records("run", "--brief", stdin=deck, cwd=tmp_path)
    assert found and {each["status"] for each in found} == {"ok"}
