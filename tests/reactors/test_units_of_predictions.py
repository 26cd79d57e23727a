"""The units in which `predict` takes its inputs."""

import numpy as np
import pytest

from tests.reactors.helpers import run
from tests.support import rows

CELSIUS = np.array([150.0, 170, 190, 210])


def outlet(celsius):
    return 1 / (1 + 2 * 0.4 * np.exp(-7000 * (1 / (celsius + 273.15) - 1 / 450)))


TANK = "REACTION A -> B : k\nARRHENIUS k REFERENCE 450K\nREACTOR CSTR 2min\nINITIAL A=1\n"


@pytest.fixture(scope="module")
def in_celsius():
    return run(f"{TANK}DATA T{{°C}} A\n{rows(CELSIUS, outlet(CELSIUS))}")


@pytest.mark.parametrize("column", [{"T (°C)": 200}, {"T (K)": 473.15}, {"T [°F]": 392}])
def test_a_name_may_give_its_unit(in_celsius, column):
    assert in_celsius.predict(column)["A"] == pytest.approx([outlet(200)], rel=1e-6)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"T": 200}, r"may be in °C.*or in K.*T \(°C\)"),
        ({"T (min)": 200}, "cannot be converted"),
        ({"T (K)": 473, "T (°C)": 200}, "twice"),
        ({"x (K)": 473}, "not an input"),
    ],
)
def test_a_doubtful_input_is_refused(in_celsius, column, cause):
    with pytest.raises(ValueError, match=cause):
        in_celsius.predict(column)


def test_a_table_in_kelvin_takes_bare_kelvin():
    found = run(f"{TANK}DATA T{{K}} A\n{rows(CELSIUS + 273.15, outlet(CELSIUS))}")
    assert found.predict(T=473.15)["A"] == pytest.approx([outlet(200)], rel=1e-6)


def test_a_simulation_tells_its_temperatures_from_its_differences():
    cards = "REACTION A -> B : 0 ; dH=0\nHEAT 1 1 (base + gap)\nCONSTANT base=20°C gap=5°C\nINITIAL A=1 T=base\n"
    found = run(f"{cards}SIMULATE 0 1min 2\nUNITS s")
    predicted = found.predict({"t (h)": 1 / 60, "base (°C)": 40, "gap (°F)": 18})
    assert predicted["T"] == pytest.approx([323.15 - 10 / np.e])
    assert found.predict(t=60, gap=10)["T"] == pytest.approx([303.15 - 10 / np.e])
    for name in ("T", "base"):
        with pytest.raises(ValueError, match="may be in °C"):
            found.predict({"t": 60, name: 40})


def test_a_constant_that_was_converted_needs_its_unit():
    t = np.array([10.0, 20, 40])
    cards = "REACTION A -> B : 0\nVOLUME V\nPARAMETER V 1L\nCONSTANT q=3{L/h}\nFEED q A=1\n"
    found = run(f"{cards}DATA t{{min}} A\n{rows(t, 0.05 * t / (2 + 0.05 * t))}")
    assert found.predict({"t": 20, "q (L/h)": 6})["A"] == pytest.approx([0.5], rel=1e-6)
    with pytest.raises(ValueError, match="may be in L/h"):
        found.predict(t=20, q=6)
