"""Censored cells as people write them, in tables and on cards, give the fit that SciPy's Tobit likelihood gives."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import kinetics_cli
from tests.cases import censoring
from tests.report.drawing import draw_deck, points
from tests.support import codes, kinetics, records, result, results, said, values

TIMES = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
MEASURED = ["1.02", "0.58", "0.39", "0.21", "0.15", "0.07", None, "0.06", None, None]
FORMULA = "y = a*exp(-k*t)"
CARDS = f"NONLINEST\nMODEL {FORMULA}\nPARAMETER a\nPARAMETER k\n"


@cache
def expected():
    is_censored = np.array([cell is None for cell in MEASURED])
    observed = np.array([float(cell or 0.05) for cell in MEASURED])

    def cost(point):
        law = stats.norm(point[0] * np.exp(-point[1] * np.array(TIMES)), abs(point[2]))
        return -np.where(is_censored, law.logcdf(observed), law.logpdf(observed)).sum()

    (a, k, _), _ = censoring.simplex(cost, [1, 0.5, 0.02])
    return pytest.approx({"a": a, "k": k}, rel=1e-5)


def lines(mark, row="{t},{y}", cell=str):
    return "".join(row.format(t=t, y=cell(y) if y else mark) + "\n" for t, y in zip(TIMES, MEASURED, strict=True))


def of_file(tmp_path, text, cards="", options="", model=CARDS):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    return result(f'{model}{cards}DATA FILE "{tmp_path / "d.csv"}" {options}\nEND\n')


def inline(mark, cards="", model=CARDS):
    return result(f"{model}{cards}DATA t y\n{lines(mark, '{t} {y}')}END\n")


SIGNS = ["<0.05", "< 0.05", "<=0.05", "\u22640.05", "\u2264 5e-2", "<.05"]
WORDS = ["ND", "n.d.", "BLQ", "BQL", "<LOQ", "< LOD", "bloq", "0.05", "0"]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("mark", [*SIGNS, *WORDS])
def test_each_spelling_in_a_file(mark, delimiter, tmp_path):
    cards = "CENSORED y BELOW 0.05\n" * (mark in WORDS)
    found = of_file(tmp_path, f"t{delimiter}y\n" + lines(mark, f"{{t}}{delimiter}{{y}}"), cards)
    assert (found.points, codes(found), values(found)) == (10, {"censored"}, expected())


@pytest.mark.parametrize("mark", [*SIGNS, *WORDS])
def test_each_spelling_on_cards_even_at_the_start_of_a_row(mark):
    cards = "CENSORED y BELOW 0.05\n" * (mark in WORDS)
    assert values(result(f"{CARDS}{cards}DATA y t\n{lines(mark, '{y} {t}')}END\n")) == expected()
    columns = f"COLUMN t = {' '.join(map(str, TIMES))}\nCOLUMN y = {lines(mark, '{y}').replace(chr(10), ' ')}\n"
    assert values(result(f"{CARDS}{cards}{columns}END\n")) == expected()


@pytest.mark.parametrize(
    "text",
    [
        "t;y\n" + lines("<0,05", "{t};{y}", lambda cell: cell.replace(".", ",")),
        "t,y\n" + lines("<0.05 uM", cell="{} uM".format),
        "t,y\n" + lines("<50 nM", cell="{} uM".format),
        "t,y (\u00b5M)\n" + lines("<0.05 uM"),
        "t," + lines("<0.05", "{t}").replace("\n", ",")[:-1] + "\ny," + lines("<0.05", "{y}").replace("\n", ",")[:-1],
    ],
    ids=["decimal comma", "units", "mixed units", "unit in the heading", "transposed"],
)
def test_notations_and_layouts(text, tmp_path):
    assert values(of_file(tmp_path, text)) == expected()


def test_a_limit_in_another_unit_than_its_column_is_refused(tmp_path):
    found = of_file(tmp_path, "t,y (uM)\n" + lines("<50 nM"))
    assert found.status == "invalid" and "d.csv:8" in said(found)


def test_a_workbook_and_a_data_frame(tmp_path):
    cells = [float(cell) if cell else "<0.05" for cell in MEASURED]
    book = openpyxl.Workbook()
    for row in [("t", "y"), *zip(TIMES, cells, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    assert values(result(f'{CARDS}DATA FILE "{tmp_path / "d.xlsx"}"\nEND\n')) == expected()
    assert values(kinetics_cli.fit(FORMULA, pd.DataFrame({"t": TIMES, "y": cells}))) == expected()
    assert values(kinetics_cli.fit(FORMULA, {"t": TIMES, "y": [y or "ND" for y in MEASURED]}, below=0.05)) == expected()


def test_a_plate_with_a_grid_for_each_time(tmp_path):
    wells = "".join(letter + ",{y}" * 6 + "\n" for letter in "ABCD")
    grid = f"Time: {{t}} s\n,1,2,3,4,5,6\n{wells}\n"
    (tmp_path / "p.csv").write_text(lines("<0.05", grid))
    found = records("fit", FORMULA, tmp_path / "p.csv", "--signal", "*")
    assert [values(each) for each in found] == [expected()] * 24


@pytest.mark.parametrize(
    ("text", "cards", "options"),
    [
        ("t,what,value\n" + lines("ND", "{t},y,{y}\n{t},z,1"), "CENSORED y BELOW 0.05\n", "PIVOT what value"),
        ("t,y,run\n" + lines("<0.05", "{t},{y},a") + lines("<0.05", "{t},{y},b"), "", "BY run"),
        ("t,y,run\n" + lines("<0.05", "{t},{y},a") + lines("ND", "{t},{y},b"), "", "WHERE run=a"),
        ("t,p,q\n" + lines("ND", "{t},{y},{y}"), "CENSORED y BELOW 0.05\n", "t SERIES y"),
        ("t,y\n" + lines("<0.05") + "20,ND\n21,<9\n", "RANGE t 0 20\nOMIT t 20\n", ""),
        ("t,y,loq\n" + lines("ND", "{t},{y},0.01"), "CONSTANT f = 5\nLET m = f*loq\nCENSORED * BELOW m\n", ""),
        ("t,y,b\n" + lines("ND", "{t},{y},1", lambda y: float(y) + 1), "CENSORED y BELOW 1.05\n", "BLANK b"),
    ],
    ids=["PIVOT", "BY", "WHERE", "SERIES", "RANGE", "formula", "BLANK"],
)
def test_limits_go_with_their_rows(text, cards, options, tmp_path):
    found = of_file(tmp_path, text, cards, options)
    assert values(found) == expected()
    assert all(message["level"] == "note" for message in found.messages)


def test_a_long_table_is_censored_at_its_ends_and_in_its_middle(tmp_path):
    noise = np.random.default_rng(0).normal(5, 1, 40_000).round(6)
    for row in (-2, 20_000):
        cells = list(map(str, noise))
        cells[row] = "<4"
        text = "t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(cells))
        found = of_file(tmp_path, text, model="NONLINEST\nMODEL y = a\nPARAMETER a\n")
        assert found.points == 40_000 and "1 point censored" in said(found)
        assert found.table.observed[row] == 4


@pytest.mark.parametrize(
    "model", ["-y = -a*exp(-k*t)", "2*y + t = 2*a*exp(-k*t) + t", "1 - y = 1 - a*exp(-k*t)"], ids=str
)
def test_a_left_side_carries_the_limit_and_turns_it_round_if_it_falls(model):
    assert values(inline("ND", "CENSORED y BELOW 0.05\n", CARDS.replace(FORMULA, model))) == expected()
    assert values(kinetics_cli.fit(model, {"t": TIMES, "y": [y or "<0.05" for y in MEASURED]})) == expected()


def test_the_logarithm_of_a_censored_column_is_fitted_as_lognormal_errors_are():
    logarithmic = inline("0", "CENSORED y BELOW 0.05\n", CARDS.replace(FORMULA, "log(y) = log(a) - k*t"))
    assert values(logarithmic) == pytest.approx(values(inline("<0.05", "ERRORS y : LOGNORMAL\n")), rel=1e-6)


def test_an_overflow_is_lost_without_a_limit_and_censored_with_one(tmp_path):
    text = "t,y\n" + lines("OVRFLW", cell=lambda cell: 3 - float(cell))
    model = CARDS.replace("= a*", "= 3 - a*")
    lost = of_file(tmp_path, text, model=model)
    assert lost.points == 7 and "CENSORED y ABOVE" in said(lost)
    assert values(of_file(tmp_path, text, "CENSORED y ABOVE 2.95\n", model=model)) == expected()
    (found,) = records("fit", "y = 3 - a*exp(-k*t)", tmp_path / "d.csv", "--above", 2.95)
    assert values(found) == expected()


@pytest.mark.parametrize(
    ("mark", "cards", "line", "words"),
    [
        ("ND", "", 12, "CENSORED y BELOW"),
        (">ULOQ", "", 12, "CENSORED y ABOVE"),
        ("ND", "CENSORED y BELOW 2\n", 5, "every value of 'y' is censored"),
        ("ND", "CENSORED y BELOW a\n", 5, "only constants and columns"),
        ("ND", "CENSORED t BELOW 1\n", 5, "not a column that is fitted"),
        ("ND", "CENSORED y 0.05\n", 5, "BELOW or ABOVE"),
        ("ND", "CENSORED y BELOW 1 ABOVE 0.5\n", 5, "not below its upper limit"),
        ("ND", "LET m = n\nLET n = m\nCENSORED y BELOW m\n", None, "by itself"),
        ("<0", "ERRORS y : POISSON\n", 13, "cannot be negative"),
        ("<0", "ERRORS y : LOGNORMAL\n", 13, "above zero"),
        (
            "ND",
            "CENSORED y BELOW 0.05\nEXPERIMENT b\nSIGMA y = ?\nDATA t y\n9 ND\nEXPERIMENT a\n",
            9,
            "cannot be estimated",
        ),
        ("<0.05", "MODEL (y - 0.3)^2 = a\n", 5, "only rise or only fall"),
        ("<0.05", "MODEL z = a*y\nCOLUMN z = 1 2 3 4 5 6 7 8 9 9\n", 14, "only a signal"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_line(mark, cards, line, words):
    found = inline(mark, cards)
    assert found.status == "invalid" and words in said(found)
    assert line is None or f"<text>:{line}:" in said(found)


def test_a_censored_input_is_refused_with_its_line(tmp_path):
    text = "t,y\n" + lines("0.04").replace("1,", "<1,")
    assert "d.csv:3:" in said(of_file(tmp_path, text))
    assert "<text>:7:" in said(result(f"{CARDS}DATA t y\n{text[4:]}END\n"))
    for command in (["fit", FORMULA], ["kore"]):
        done = kinetics(*command, tmp_path / "d.csv")
        assert done.returncode == 2 and "d.csv:3:" in done.stderr and "only a signal" in done.stderr


def test_the_table_commands_lose_only_the_wells_that_are_at_fault(tmp_path):
    (tmp_path / "d.csv").write_text("t,A1,A2,A3\n" + lines("<0.05", "{t},{y},<1,ND"))
    good, wholly_censored, without_limit = records("fit", FORMULA, tmp_path / "d.csv", "--signal", "*")
    assert values(good) == expected()
    assert "d.csv:2:" in said(wholly_censored) and "every value of 'A2'" in said(wholly_censored)
    assert "d.csv:2:" in said(without_limit) and "--below" in said(without_limit)


def test_kore_gives_the_fit_of_its_formula(tmp_path):
    (tmp_path / "d.csv").write_text("t,y\n" + lines("ND"))
    (kore,) = records("kore", tmp_path / "d.csv", "--below", 0.05)
    formula = inline("<0.05", model=CARDS.replace(FORMULA, "y = a + b*exp(-k*t)") + "PARAMETER b\n")
    assert values(kore) == pytest.approx(values(formula), rel=1e-5)
    assert kore["log_likelihood"] == pytest.approx(formula.log_likelihood)
    assert kinetics("kore", tmp_path / "d.csv", "--below", 0.05).stdout.count(" below\n") == 3
    assert kore["table"]["censored"] == formula.table.censored == ["" if y else "below" for y in MEASURED]
    assert kinetics("kore", tmp_path / "d.csv", "--below", 0.05, "--method", "paper").returncode == 2


def test_the_wells_of_a_mechanism_keep_their_own_limits_in_a_batch():
    cards = "NONLINEST\nREACTION A -> B : k\nINITIAL A=a\nPARAMETER a\nDATA t A\n"
    decks = [f"{cards}{lines(mark, '{t} {y}')}END\n" for mark in ("0.05", "<0.01", "<0.05", "0.05")]
    together = results("".join(decks))
    assert values(together[2]) == expected()
    assert [each.parameters for each in together] == [result(deck).parameters for deck in decks]


def test_variants_are_ranked_only_if_they_censor_the_same_points():
    rivals = "VARIANT one\n{}ENDVARIANT\nVARIANT two\nCONSTANT k = 0.2\nENDVARIANT\n"
    found = inline("<0.05", rivals.format(""))
    assert (found.variant, values(found)) == ("one", expected())
    assert "cannot be compared" in said(inline("0.05", rivals.format("CENSORED y BELOW 0.05\n")))


def test_a_figure_has_an_arrow_at_each_limit_and_no_residual_there(quiet):
    figure, _ = draw_deck(f"{CARDS}CENSORED y ABOVE 1\nDATA t y\n{lines('<0.05', '{t} {y}')}END\n")
    measured, below, above = points(figure.axes[0])
    assert np.isfinite(measured.get_ydata()).sum() == np.isfinite(points(figure.axes[1])[0].get_ydata()).sum() == 6
    assert below.get_xydata().tolist() == [[6, 0.05], [8, 0.05], [9, 0.05]]
    assert above.get_xydata().tolist() == [[0, 1]]
    assert below.get_marker().vertices[:, 1].max() == above.get_marker().vertices[:, 1].min() == 0


def test_the_classical_fit_of_a_rate_law_refuses_limits():
    table = "DATA T pA pB pC r\n" + "".join(f"900 {p} 1 {p % 3} {r}\n" for p, r in enumerate(["<1", *range(2, 12)], 1))
    found = result(f"HOUGEN\nMETHOD LINEARIZE\n{table}END\n")
    assert "<text>:2:" in said(found) and "limits of censored values" in said(found)
