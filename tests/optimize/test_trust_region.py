"""Descent in a trust region reaches SciPy's minimum within bounds, and a lane does not depend on its neighbours."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from kinetics_cli.optimize.trust_region import trust_region_descent
from tests.cases.problems import problem_of
from tests.support import rows

pytestmark = pytest.mark.usefixtures("quiet")

TIMES = np.linspace(0.2, 8, 30)
STARTS = np.array([[1.0, 2.0, 1.0, 0.05], [5.0, 0.9, 0.3, 0.2], [0.4, 4.0, 3.0, 0.01]])


def two_decays(values):
    a, k1, b, k2 = values
    return a * np.exp(-k1 * TIMES) + b * np.exp(-k2 * TIMES)


OBSERVED = two_decays([2, 1.5, 0.7, 0.12]) + 0.005 * np.random.default_rng(3).standard_normal(len(TIMES))


def problem_with(highest):
    bounds = "".join(f"PARAMETER {name} ? 0.001 {high}\n" for name, high in highest.items())
    return problem_of(
        f"NONLINEST\nMODEL y = a*exp(-k1*t) + b*exp(-k2*t)\n{bounds}DATA t y\n{rows(TIMES, OBSERVED)}END\n"
    )


@pytest.mark.parametrize("highest_k2", [0.5, 0.1], ids=["inside the bounds", "on a bound"])
def test_it_reaches_scipys_minimum(highest_k2):
    highest = {"a": 10, "k1": 10, "b": 10, "k2": highest_k2}
    bounds = (0.001, list(highest.values()))
    expected = least_squares(lambda values: two_decays(values) - OBSERVED, STARTS[0], bounds=bounds, xtol=1e-14)
    found = trust_region_descent(problem_with(highest), STARTS, np.zeros(3, int), steps=100)
    assert found.sum_of_squares == pytest.approx([2 * expected.cost] * 3, rel=1e-4)
    assert found.parameters == pytest.approx(np.tile(expected.x, (3, 1)), rel=2e-3)


def test_a_lane_has_the_same_bits_alone_as_in_a_batch():
    problem = problem_with({"a": 10, "k1": 10, "b": 10, "k2": 0.1})
    together = trust_region_descent(problem, STARTS, np.zeros(3, int), steps=6)
    for lane, start in enumerate(STARTS):
        alone = trust_region_descent(problem, start[None], np.zeros(1, int), steps=6)
        assert alone.parameters[0].tolist() == together.parameters[lane].tolist()


def test_a_start_at_which_the_model_has_no_value_harms_no_other():
    problem = problem_of(f"NONLINEST\nMODEL y = log(c*t)\nPARAMETER c\nDATA t y\n{rows(TIMES, np.log(3 * TIMES))}END\n")
    found = trust_region_descent(problem, np.array([[-1.0], [0.1]]), np.zeros(2, int), steps=50)
    assert found.sum_of_squares[0] == np.inf
    assert found.parameters[1, 0] == pytest.approx(3, rel=1e-5)
