"""Seeded random networks in every reactor, against balances in moles that SciPy integrates."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.reactors.helpers import simulated

SPECIES = ["A", "B", "C", "D"]
EQUATIONS = {
    "A -> B": ([1, 0, 0, 0], [0, 1, 0, 0]),
    "2 A -> C": ([2, 0, 0, 0], [0, 0, 1, 0]),
    "A + B -> C": ([1, 1, 0, 0], [0, 0, 1, 0]),
    "C -> B + D": ([0, 0, 1, 0], [0, 1, 0, 1]),
    "C -> 2 D": ([0, 0, 1, 0], [0, 0, 0, 2]),
    "B + C -> 3 D": ([0, 1, 1, 0], [0, 0, 0, 3]),
}
TIGHT = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-13}
CAPACITY, EXCHANGE, COOLANT, FIRST = 2.0, 0.5, 390.0, 400.0


class Network:
    """Four of the steps, with their constants and enthalpies."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        chosen = random.choice(list(EQUATIONS), 4, replace=False)
        self.orders, made = (np.array(side) for side in zip(*map(EQUATIONS.get, chosen), strict=True))
        self.changes = made - self.orders
        self.constants, self.enthalpies = (10 ** random.uniform(-1, 0.5, 4)).round(3), random.integers(-40, 20, 4)
        self.amounts, self.fed = random.uniform(0.1, 1.5, (2, 4)).round(3)
        self.cards = f"HEAT {CAPACITY} {EXCHANGE} {COOLANT}\nINITIAL {self.settings(self.amounts)} T={FIRST}\n"
        for equation, k, enthalpy in zip(chosen, self.constants, self.enthalpies, strict=True):
            self.cards += f"REACTION {equation} : {k}*exp(10 - 4000/T) ; dH = {enthalpy}\n"

    def settings(self, amounts):
        return " ".join(f"{name}={amount}" for name, amount in zip(SPECIES, amounts, strict=True))

    def sources(self, concentrations, kelvin):
        """Of the species, and of heat over the capacity."""
        rates = self.constants * np.exp(10 - 4000 / kelvin) * np.prod(concentrations**self.orders, axis=1)
        return np.append(rates @ self.changes, (EXCHANGE * (COOLANT - kelvin) - rates @ self.enthalpies) / CAPACITY)


def last_state(cards):
    found = simulated(cards)
    return np.array([found[name][-1] for name in [*SPECIES, "T"]])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gas", ["", "GAS"])
@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
def test_a_flow_reactor_follows_its_balances(kind, gas, seed):
    network = Network(seed)
    inlet = np.append(network.amounts, FIRST)

    def concentrations(state):
        expansion = state[:4].sum() / inlet[:4].sum() * state[4] / FIRST if gas else 1
        return state[:4] / expansion

    def balances(_, state):
        return 2 * network.sources(concentrations(state), state[4]) + (kind == "CSTR") * (inlet - state)

    outlet = solve_ivp(balances, (0, 200 if kind == "CSTR" else 1), inlet, **TIGHT).y[:, -1]
    expected = np.append(concentrations(outlet), outlet[4])
    assert last_state(f"{network.cards}REACTOR {kind} 2 {gas}") == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_fed_and_drained_vessel_follows_its_balances(seed):
    network = Network(seed)

    def balances(_, extensive):
        volume, contents = extensive[5], extensive[:5] / extensive[5]
        change = (
            volume * network.sources(contents[:4], contents[4]) + 0.3 * np.append(network.fed, 380) - 0.1 * contents
        )
        return np.append(change, 0.2)

    end = solve_ivp(balances, (0, 3), 2 * np.array([*network.amounts, FIRST, 1]), **TIGHT).y[:, -1]
    cards = f"{network.cards}VOLUME 2\nFEED 0.3 {network.settings(network.fed)} T=380\nOUTFLOW 0.1\nSIMULATE 0 3 2"
    assert last_state(cards) == pytest.approx(end[:5] / end[5], rel=1e-7, abs=1e-10)
