"""A reactor written in a random mixture of units gives what it does in bare base units.

The sizes of the units are typed out here, and not taken from the product.
"""

import numpy as np
import pytest

from tests.reactors.helpers import run
from tests.support import said

SIZES = {  # in seconds, litres, moles, joules and kelvin
    "time": {"s": 1, "min": 60, "h": 3600},
    "volume": {"L": 1, "mL": 1e-3, "m3": 1e3, "cm3": 1e-3},
    "flow": {"L/s": 1, "mL/min": 1e-3 / 60, "L/h": 1 / 3600, "m3/h": 1 / 3.6},
    "amount": {"M": 1, "mM": 1e-3, "mol/m3": 1e-3},
    "rate": {"1/s": 1, "1/min": 1 / 60},
    "enthalpy": {"J/mol": 1, "kJ/mol": 1e3, "kcal/mol": 4184},
    "capacity": {"J/(L K)": 1, "kJ/(m3 K)": 1, "cal/(mL K)": 4184, "kJ/(L °C)": 1e3},
    "exchange": {"W/(L K)": 1, "kJ/(L K min)": 1e3 / 60, "kW/(m3 K)": 1},
    "conductance": {"W/K": 1, "kJ/(h K)": 1 / 3.6},
    "temperature": {"K": 1, "°C": 1, "°F": 5 / 9},
    "difference": {"K": 1, "°C": 1, "°F": 5 / 9},
    "ramp": {"K/s": 1, "°C/min": 1 / 60, "°F/h": 5 / 9 / 3600},
}
ZEROS = {"K": 0, "°C": 273.15, "°F": 459.67}


class Writer:
    """With no random generator it writes bare numbers in base units."""

    def __init__(self, random=None):
        self.random = random

    def _in_any_unit(self, values, kind):
        if not self.random:
            return np.asarray(values, float), ""
        unit = str(self.random.choice(list(SIZES[kind])))
        zero = ZEROS[unit] if kind == "temperature" else 0
        return np.asarray(values) / SIZES[kind][unit] - zero, f"{{{unit}}}"

    def __call__(self, value, kind):
        number, unit = self._in_any_unit(value, kind)
        return f"{float(number)!r}{unit}"

    def table(self, **columns):
        written = {name: self._in_any_unit(*column) for name, column in columns.items()}
        lines = ["DATA " + " ".join(name + unit for name, (_, unit) in written.items())]
        for row in zip(*(numbers for numbers, _ in written.values()), strict=True):
            lines.append(" ".join(repr(float(number)) for number in row))
        return "\n".join(lines)


def reaction(w):
    return [
        f"REACTION A -> B : k ; dH = {w(-6e4, 'enthalpy')}",
        "ARRHENIUS k",
        f"CONSTANT k.A={w(2e6, 'rate')} k.E={w(5e4, 'enthalpy')}",
    ]


def dosed_batch(w):
    coolant = f"({w(295, 'temperature')} + {w(0.01, 'ramp')}*t)"
    return [
        f"HEAT {w(4000, 'capacity')} {w(10, 'exchange')} {coolant}",
        f"INITIAL A={w(1.5, 'amount')} T={w(300, 'temperature')}",
        f"AT {w(100, 'time')} EVERY {w(170, 'time')} ADD T={w(3, 'difference')} A={w(0.1, 'amount')}",
        f"WHEN T - {w(300, 'temperature')} > {w(12, 'difference')} SET T=(T - {w(6, 'difference')})",
        f"SIMULATE 0 {w(600, 'time')} 3",
    ]


def fed_batch(w):
    return [
        f"CONSTANT UA={w(20, 'conductance')}",
        f"HEAT {w(4000, 'capacity')} UA/volume (Tj - {w(2, 'difference')})",
        f"VOLUME {w(2, 'volume')}",
        f"FEED q A={w(2, 'amount')} T={w(290, 'temperature')}",
        f"OUTFLOW {w(1e-3, 'flow')}",
        f"INITIAL T={w(305, 'temperature')}",
        f"WHEN volume > {w(3, 'volume')} ADD volume={w(-0.4, 'volume')}",
        f"WHEN Tj - T > {w(8, 'difference')} ADD B={w(0.2, 'amount')}",
        "INPUT q Tj",
        w.table(t=([0, 700], "time"), q=([3e-3, 5e-3], "flow"), Tj=([300, 330], "temperature")),
        f"SIMULATE 0 {w(600, 'time')} 3",
    ]


def flow_reactor(w, card):
    return [
        f"REACTOR {card}",
        f"HEAT {w(4000, 'capacity')} {w(10, 'exchange')} (T0 - gap)",
        f"INITIAL A={w(0.5, 'amount')} T=T0",
        f"CONSTANT gap={w(4, 'difference')}",
        w.table(V=([1, 2], "volume"), q=([4e-3, 5e-3], "flow"), T0=([300, 310], "temperature")),
    ]


def tank(w):
    return flow_reactor(w, "CSTR V/q")


def tube_of_gas(w):
    return flow_reactor(w, f"PLUG (V+{w(0.5, 'volume')})/q GAS")


def outcome(family, writer):
    cards = "\n".join([*reaction(writer), *family(writer), "UNITS s M L" if writer.random else ""])
    found = run(cards)
    assert found["status"] == "ok", f"{said(found)}\n{cards}"
    return found["concentrations"], cards


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("family", [dosed_batch, fed_batch, tank, tube_of_gas])
def test_a_mixture_of_units_changes_nothing(family, seed):
    plain, _ = outcome(family, Writer())
    mixed, cards = outcome(family, Writer(np.random.default_rng(seed)))
    for name, expected in plain.items():
        assert mixed[name] == pytest.approx(expected, rel=1e-6, abs=1e-9), cards
