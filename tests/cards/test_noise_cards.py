"""No card on the noise is ignored in silence, and a wrong one gets a message by which it can be mended."""

import numpy as np
import pytest

import kinetics_cli
from tests.support import codes, kinetics, result, rows, said, values

HEAD = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\n"
T = np.arange(12.0)
Y = 2 * np.exp(-0.3 * T) + 0.01 * np.cos(T)
DATA = f"DATA t y\n{rows(T, Y)}"


def fit(cards):
    return result(f"{HEAD}{cards}\n{DATA}END\n")


@pytest.mark.parametrize(
    ("cards", "line", "words"),
    [
        ("CENSORED y BELOW 0.06\nCENSORED y BELOW 0.02", 6, "BELOW already, on line 5"),
        ("CENSORED y ABOVE 3\nCENSORED * ABOVE 4", 6, "put the card for * first"),
        ("CORRELATION y : AR1\nCORRELATION y : CAR1", 6, "CORRELATION already, on line 5"),
        ("CORRELATION y : AR1\nREPORT tau = y.tau", 6, "needs CAR1"),
        ("CORRELATION y : AR1\nCONSTANT y.tau = 5", 6, "needs CAR1"),
        ("CORRELATION y : CAR1\nCONSTANT y.tau = 0", 6, "above zero"),
        ("CORRELATION y : CAR1\nCONSTANT y.tau = 1e30", 6, "so long"),
        ("CORRELATION y : CAR1\nCONSTANT y.tau = 5\nCONSTANT y.phi = 0.5", 6, "keep one"),
        ("CORRELATION y : CAR1\nPRIOR y.tau 5 1", 6, "worked out from 'y.phi'"),
        ("CORRELATION y : CAR1\nPARAMETER y.tau", 6, "worked out from 'y.phi'"),
        ("CORRELATION y : CAR1\nEXPERIMENT e\nCONSTANT y.tau = 5", 7, "only for the whole run"),
        ("SIGMA y = 0.01\nSIGMA y = fitted(y)", 6, "line 5 has SIGMA for the same columns"),
        ("SIGMA t = 0.1\nSIGMA t = 0.5", 6, "keep one"),
        ("ERRORS y : STUDENT\nERRORS y : NORMAL", 6, "line 5 has ERRORS"),
        ("CORRELATION y AR1", 5, "no ':' to end its columns; does it belong before 'AR1'?"),
        ("RANDOM a", 5, "PARAMETER a RANDOM"),
        ("CONSTANT c = 1\nSIGMA c = 0.1", 6, "LOCAL parameter with a PRIOR"),
        ("ERRORS y : LOGNORMAL\nCENSORED y BELOW 0\nEXPERIMENT e\nDATA t y\n20 ND\nEXPERIMENT f", 6, "limit of det"),
        ("ERRORS y : LOGNORMAL\nEXPERIMENT e\nDATA t y\n20 <0\nEXPERIMENT f", 8, "check the limit"),
        ("CENSORED y BELOW 0.1*t\nCENSORED y ABOVE 1", 6, "upper limit, 1, at <text>:18"),
    ],
)
def test_a_card_that_cannot_work_is_refused_at_its_line(cards, line, words):
    found = fit(cards)
    assert found.status == "invalid" and f"<text>:{line}:" in said(found) and words in said(found)


@pytest.mark.parametrize("rest", ["UNDER 0.05", "< 0.05", "<=0.05", "0.05", "BELLOW 0.05 ABOV 3"])
def test_the_word_in_the_place_of_below_is_pointed_at(rest):
    assert f"<text>:5:12: expected BELOW or ABOVE, but found '{rest.split()[0]}'" in said(fit(f"CENSORED y {rest}"))


@pytest.mark.parametrize(
    "cards",
    [
        "CENSORED y BELOW 0.2\nCENSORED y ABOVE 3",
        "CENSORED * BELOW 0.5\nCENSORED y BELOW 0.2",
        "CENSORED y BELOW 0.5\nEXPERIMENT e\nCENSORED y BELOW 0.2",
        "CENSORED y BELOW 0.5\nVARIANT v\nCENSORED y BELOW 0.2\nENDVARIANT",
    ],
)
def test_a_narrower_card_overrules_a_wider_one(cards):
    assert values(fit(cards)) == pytest.approx(values(fit("CENSORED y BELOW 0.2")))


@pytest.mark.parametrize(
    ("cards", "constant", "words"),
    [
        ("", "y.phi", "needs the card CORRELATION y"),
        ("CORRELATION y : AR1", "phi", "is called 'y.phi'"),
        ("CORRELATION * : CAR1", "y.tau", "is called '*.tau'"),
    ],
)
def test_a_constant_that_misses_its_correlation_is_warned_of(cards, constant, words):
    found = fit(f"{cards}\nCONSTANT {constant} = 0.8")
    assert "unused_constant" in codes(found) and words in said(found)
    assert values(found) == values(fit(cards))


@pytest.mark.parametrize(
    "cards",
    [
        "CONSTANT phi = 0.8\nCONSTANT dye.tau = 4",
        "CORRELATION y : AR1\nCONSTANT phi = 0.8\nREPORT yield = phi*a",
        'CORRELATION * : AR1\nCONSTANT "*.phi" = 0.8',
        'CORRELATION * : CAR1\nREPORT ms = 1000*"*.tau"',
        "CONSTANT y.tau = 2\nVARIANT u\nENDVARIANT\nVARIANT v\nCORRELATION y : CAR1\nENDVARIANT",
    ],
)
def test_other_constants_are_not(cards):
    found = fit(cards)
    assert found.status == "ok" and "unused_constant" not in codes(found)


def test_an_error_in_the_temperature_of_a_law_gets_advice_that_works():
    def deck(cards):
        data = "".join(
            f"EXPERIMENT e{kelvin} T={kelvin}\nDATA t A\n{rows(T, np.exp(-k * T) + 0.001 * np.cos(5 * T))}"
            for kelvin in (290, 300, 310)
            for k in [0.3 * np.exp(-5000 * (1 / kelvin - 1 / 300))]
        )
        return f"NONLINEST\nREACTION A -> B : k\nINITIAL A=1\n{cards}\n{data}END\n"

    assert "with a PRIOR, and write the rate constant out with LET" in said(result(deck("EYRING k\nSIGMA T = 0.5")))
    law = "LET k = k0*exp(-E*(1/(T + dT) - 1/300))\nPARAMETER k0 1\nPARAMETER E 3000"
    mended = result(deck(f"{law}\nPARAMETER dT 0 LOCAL\nPRIOR dT 0 0.5"))
    assert mended.status == "ok" and values(mended)["E"] == pytest.approx(5000, rel=0.01)


def test_python_and_the_command_each_name_their_own_way_to_give_a_limit():
    data = {"t": [0, 1, 2, 3, 9], "y": [2, 1.1, 0.5, 0.26, "ND"]}
    with pytest.raises(ValueError, match="the argument below=,"):
        kinetics_cli.fit("y = a*exp(-k*t)", data)
    with pytest.raises(ValueError, match="below must be a finite number"):
        kinetics_cli.fit("y = a*exp(-k*t)", data, below="loq")
    assert "--below" in kinetics("fit", "y = a*exp(-k*t)", stdin="t y\n0 2\n1 1.1\n2 0.5\n9 ND\n").stderr
