"""Simulated fits with REPORT cards of each kind, on which the cost of a REPORT is measured."""

from typing import NamedTuple

import numpy as np

from tests.cases.mechanisms import solved, table


class ReportCase(NamedTuple):
    cards: str
    data: str
    reports: tuple[str, ...]

    def deck(self, report=None):
        card = f"REPORT q = {report}\n" if report else ""
        return f"NONLINEST\n{self.cards}{card}{self.data}\nEND\n"


def _data(times, signal, noise, seed=1):
    return "DATA t y\n" + table(times, signal + noise * np.random.default_rng(seed).standard_normal(len(times)))


def _bateman(times, fast, slow):
    elapsed = np.maximum(times, 0.0)
    return fast / (fast - slow) * (np.exp(-slow * elapsed) - np.exp(-fast * elapsed))


def _intermediate(times, excess):
    def rates(y):
        return [-0.5 * y[0] * y[1], -0.5 * y[0] * y[1], 0.5 * y[0] * y[1] - 0.2 * y[2]]

    return solved(rates, [1, excess, 0], times)[2]


def _fed_product(times):
    """B is fed at a steady rate until t = 15. The last state is the time itself."""

    def rates(y):
        reaction = 0.1 * y[0] * y[1]
        return [-reaction, 0.1 * (y[3] < 15) - reaction, reaction, 1.0]

    return solved(rates, [1, 0, 0, 0], times)[2]


def report_cases():
    """Return the cases by name. Their noise is large enough that the intervals need profiles."""
    short = np.linspace(0.5, 20, 14)
    long = np.linspace(1, 48, 20)
    two_steps = "REACTION A + B -> C : k1\nREACTION C -> D : k2\nPARAMETER e\nOBSERVE y = e*C\n"
    experiments = []
    for number in range(6):
        excess = 0.5 + 0.4 * number
        data = _data(short, 2 * _intermediate(short, excess), 0.1, number)
        experiments.append(f"EXPERIMENT e{number}\nINITIAL A=1 B={excess:g}\n{data}")
    return {
        "formula": ReportCase(
            "MODEL y = a*(exp(-k1*t) - exp(-k2*t))\nPARAMETER a\nPARAMETER k1 0.1\nPARAMETER k2 1\n",
            _data(short, 2.4 * _bateman(short, 0.8, 0.15), 0.08),
            ("reaches(y, 1)", "peak(y)", "peak_at(y)", "area(y, 0, 20)", "k2/k1"),
        ),
        "plateau": ReportCase(
            "MODEL y = K/(1 + exp(-r*(t - m)))\nPARAMETER K\nPARAMETER r\nPARAMETER m\n",
            _data(short, 5 / (1 + np.exp(-0.4 * (short - 13))), 0.2),
            ("reaches(y, 4.6)", "K*r/4"),
        ),
        "mechanism": ReportCase(
            f"{two_steps}INITIAL A=1 B=1.5\n",
            _data(short, 2 * _intermediate(short, 1.5), 0.03),
            ("reaches(D, 0.5)", "peak(C)", "peak_at(C)", "area(C, 0, 20)", "e*k1"),
        ),
        "doses": ReportCase(
            "REACTION G -> C : ka\nREACTION C -> : ke\nINITIAL G=1\nAT 12 ADD G=1\nAT 24 ADD G=1\nAT 36 ADD G=1\n"
            "PARAMETER V\nOBSERVE y = C/V\n",
            _data(long, sum(_bateman(long - dose, 0.9, 0.12) for dose in (0, 12, 24, 36)) / 2, 0.02),
            ("reaches(y, 0.44)", "peak(y)", "peak_at(y)", "area(y, 0, 48)", "ke*V"),
        ),
        "fed batch": ReportCase(
            "REACTION A + B -> C : k\nREACTION -> B : rate = 0.1*step(15 - t)\nINITIAL A=1\nOBSERVE y = C\n",
            _data(long, _fed_product(long), 0.05),
            ("reaches(C, 0.9)", "peak(B)", "area(B, 0, 40)"),
        ),
        "six experiments": ReportCase(two_steps, "\n".join(experiments), ("reaches(D, 0.3)", "area(C, 0, 20)")),
    }
