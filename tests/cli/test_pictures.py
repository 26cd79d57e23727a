import os
import re

import pytest

from tests.support import DECKS, kinetics

ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "HOME"} | {"LANG": "C", "LC_ALL": "C"}


def words(path):
    return re.findall(r">([^<>]+)</text>", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("deck", "options", "expected"),
    [
        ("kore_figure1", ["--profile"], ["residual", "profile |t|, over its 95% value"]),
        ("stopped_flow", [], ["residual", "absorptivity", "concentration"]),
        ("diprotic_acid", [], ["residual", "H2L"]),
        ("carbonate", [], ["pH", "HCO3-"]),
        ("buffer", [], ["log10 concentration"]),
        ("robertson", [], ["concentration"]),
        ("letagrop_first_order", [], ["residual"]),
        ("hougen_figure9", [], ["calculated", "sum of squares"]),
    ],
)
def test_every_kind_of_run_is_drawn(deck, options, expected, tmp_path):
    done = kinetics("run", DECKS / f"{deck}.deck", "--plot", tmp_path / "a.svg", *options)
    assert (done.returncode, done.stderr) == (0, "") and set(expected) <= set(words(tmp_path / "a.svg"))
    assert done.stdout == kinetics("run", DECKS / f"{deck}.deck", *options).stdout


def test_many_runs_make_pages_or_numbered_files_and_the_bytes_repeat(tmp_path):
    for name in ("a.pdf", "b.pdf", "c.png"):
        kinetics("run", DECKS / "kore_table1.deck", "--plot", tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["a.pdf", "b.pdf", "c-1.png", "c-2.png", "c-3.png", "c-4.png"]
    assert (tmp_path / "a.pdf").read_bytes() == (tmp_path / "b.pdf").read_bytes()
    assert b"/Count 4" in (tmp_path / "a.pdf").read_bytes()


def test_names_stay_text_and_rows_left_out_are_grey_with_no_home_or_locale(tmp_path):
    table = "t,$\\frac{$ µ\n0,9\n1,5\n2,3.1\n3,2\n4,1.5\n5,1.2\n"
    done = kinetics("kore", "--range", "t=1:9", "--plot", tmp_path / "a.svg", stdin=table, env=ENVIRONMENT)
    assert (
        (done.returncode, done.stderr) == (0, "") and "$\\frac{$ µ" in words(tmp_path / "a.svg") and "µ" in done.stdout
    )
    assert "stroke: #b2b2b2" in (tmp_path / "a.svg").read_text(encoding="utf-8")
