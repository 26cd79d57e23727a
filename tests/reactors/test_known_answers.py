"""The bundled decks give back their constants, and published and outside data give their answers."""

import numpy as np
import pytest

from tests.cases.places import OUTSIDE
from tests.cases.reactor_decks import TRUTHS, VAN_DE_VUSSE, methane_deck
from tests.support import DECKS, bundled, needs_outside, result, rows, said, values

TABLES = OUTSIDE / "reactors"


@pytest.mark.parametrize("name", TRUTHS)
def test_a_bundled_reactor_gives_back_its_constants(name):
    (found,) = bundled(name)
    assert found["status"] == "ok"
    assert not [each for each in found["messages"] if each["level"] == "warning"], said(found)
    for quantity, truth in TRUTHS[name].items():
        error = values(found, "stderr")[quantity]
        assert abs(values(found)[quantity] - truth) < 3 * error < 0.2 * truth


def test_the_bed_of_the_thesis_needs_its_printed_weight_of_catalyst():
    (found,) = bundled("adiabatic_bed")
    assert values(found)["weight"] == pytest.approx(256.523254, abs=2e-5)


def test_the_bed_of_the_thesis_has_the_temperatures_of_its_generator():
    """Its closed form gives T as each mole of A reacts, and the quadrature of appendix F-10 the weight there."""
    (generated,) = bundled("hougen_bed")
    cards = (DECKS / "adiabatic_bed.deck").read_text()
    found = result(cards.replace("SWEEP W 0 300 7\n", f"DATA W\n{rows(generated['table']['weight'])}"))
    reacted = np.arange(1, 11)
    assert 45 * np.array(found["signals"]["X"]) == pytest.approx(reacted, rel=1e-8)
    assert found["concentrations"]["T"] == pytest.approx(1200 - 50000 / 61.8 * np.log(1 - reacted / 100), rel=1e-9)


def test_with_kirchhoffs_law_the_bed_of_the_thesis_is_hotter():
    cards = (DECKS / "adiabatic_bed.deck").read_text().replace("dH = -50000", "dH = -50000 - 61.8*(T - 1200)")
    found = result(cards.replace("END", "REPORT outlet = at(T, reaches(conversion(A), 10/45))\nEND"))
    assert values(found)["outlet"] == pytest.approx(1200 + 50000 * 10 / (61.8 * 90))


@needs_outside
def test_the_van_de_vusse_tank_gives_its_constants():
    found = result(VAN_DE_VUSSE.format(path=TABLES / "cstr_van_de_vusse.csv"))
    assert values(found) == pytest.approx({"k1": 0.860669, "k2": 1.627205, "k3": 1.680583e-4}, rel=1e-6)


@needs_outside
def test_the_methane_bed_ranks_its_three_rate_laws():
    """The second figure is also that of `benchmarks/peers/scipy_methane.py`."""
    found = result(methane_deck(TABLES / "methane_oxidation.csv"))
    assert {each["status"] for each in found["ranking"]} == {"ok"}
    chi_squares = {each["name"]: each["sum_of_squares"] for each in found["ranking"]}
    expected = {"mars_van_krevelen": 109.174, "langmuir_hinshelwood": 112.053, "first_order": 271.118}
    assert chi_squares == pytest.approx(expected, abs=1e-3)
