"""The extremes on the boundary of a confidence region, against closed forms and SciPy's constrained optimiser."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from kinetics_cli.core.model import DataBlock, Model, Prediction
from kinetics_cli.core.problem import Parameter, Problem
from kinetics_cli.core.solver import BoundaryGoal
from kinetics_cli.optimize.boundary_newton import maximize_on_boundary

pytestmark = pytest.mark.usefixtures("quiet")

TIMES = np.linspace(0.5, 10, 15)
NOISE = np.random.default_rng(4).standard_normal(len(TIMES))


class CountedModel(Model):
    """`function` takes parameters (P,), which may be complex, and returns the calculated values."""

    def __init__(self, function):
        self.function = function
        self.evaluations = 0

    def predict(self, parameters, runs, with_jacobian):
        self.evaluations += len(parameters)
        values = np.array([self.function(point) for point in parameters])
        steps = 1e-30j * np.eye(parameters.shape[1])
        jacobian = np.array([[self.function(point + step).imag * 1e30 for step in steps] for point in parameters])
        return [Prediction(values[:, None], (), lambda _: jacobian[:, None])]


def extremes(function, observed, optimum, rise, quantities, low=(-np.inf, -np.inf)):
    """Return what the solver finds with one lane for each quantity, and the evaluations that it takes."""
    model = CountedModel(function)
    parameters = tuple(Parameter(name, low=bound) for name, bound in zip("ab", low, strict=True))
    count = len(quantities)
    block = DataBlock(np.tile(observed, (count, 1, 1)))
    problem = Problem(model, (block,), parameters, scale=np.ones((1, 2)))

    def quantity(points, lanes):
        steps = 1e-30j * np.eye(2)
        pairs = list(zip(points, lanes, strict=True))
        gradients = [[quantities[lane](point + step).imag * 1e30 for step in steps] for point, lane in pairs]
        return np.array([quantities[lane](point) for point, lane in pairs]), np.array(gradients)

    threshold = np.sum((function(optimum) - observed) ** 2) + rise
    goal = BoundaryGoal(quantity, np.full(count, threshold), np.full(count, rise), np.ones(count), np.zeros(count, int))
    found = maximize_on_boundary(problem, np.tile(optimum, (count, 1)), np.arange(count), goal)
    return found.extreme, model.evaluations


def by_scipy(function, observed, optimum, rise, quantity, bounds):
    threshold = np.sum((function(optimum) - observed) ** 2) + rise
    inside = {"type": "ineq", "fun": lambda point: (threshold - np.sum((function(point) - observed) ** 2)) / rise}
    options = {"ftol": 1e-13}
    return -minimize(lambda point: -quantity(point), optimum, constraints=inside, bounds=bounds, options=options).fun


def line(point):
    return point[0] + point[1] * TIMES


def saturation(point):
    return point[0] * TIMES / (point[1] + TIMES)


def test_a_linear_model_gives_the_ends_of_its_ellipse():
    observed = 2 + 0.5 * TIMES + 0.1 * NOISE
    design = np.column_stack([np.ones(len(TIMES)), TIMES])
    optimum = np.linalg.lstsq(design, observed)[0]
    weights = np.array([[1, 0], [-1, 0], [0, 1], [1, -3]])
    quantities = [lambda point, row=row: row @ point for row in weights]
    found, _ = extremes(line, observed, optimum, 0.04, quantities)
    variances = np.diag(weights @ np.linalg.inv(design.T @ design) @ weights.T)
    assert found - weights @ optimum == pytest.approx(np.sqrt(0.04 * variances), rel=1e-4)


QUANTITIES = [
    lambda point: point[1],
    lambda point: -point[1],
    lambda point: point[0] / point[1],
    lambda point: -point[0] / point[1],
]


@pytest.mark.parametrize("seed", range(5))
def test_a_curved_region_gives_scipys_extremes_in_a_few_evaluations_each(seed):
    observed = saturation([3, 2]) + 0.15 * np.random.default_rng(seed).standard_normal(len(TIMES))
    optimum = least_squares(lambda point: saturation(point) - observed, [3, 2], xtol=1e-14, ftol=1e-14).x
    found, evaluations = extremes(saturation, observed, optimum, 0.1, QUANTITIES, low=(0, 0))
    at_optimum = np.array([quantity(optimum) for quantity in QUANTITIES])
    near = [(value / 2, 2 * value) for value in optimum]
    expected = np.array([by_scipy(saturation, observed, optimum, 0.1, quantity, near) for quantity in QUANTITIES])
    assert found - at_optimum == pytest.approx(expected - at_optimum, rel=1e-4)
    assert evaluations <= 1 + 4 * len(QUANTITIES)


def test_a_lane_has_the_same_bits_whatever_its_neighbours():
    observed = saturation([3, 2]) + 0.15 * NOISE
    optimum = least_squares(lambda point: saturation(point) - observed, [3, 2]).x
    together, _ = extremes(saturation, observed, optimum, 0.1, QUANTITIES)
    alone = [extremes(saturation, observed, optimum, 0.1, [quantity])[0][0] for quantity in QUANTITIES]
    assert together.tolist() == alone


def test_another_parameter_stops_at_its_bound():
    observed = 2 + 0.5 * TIMES + 0.1 * NOISE
    optimum = least_squares(lambda point: line(point) - observed, [2, 0.5]).x
    least_intercept = optimum[0] - 0.02
    found, _ = extremes(line, observed, optimum, 0.04, QUANTITIES[:1], low=(least_intercept, -np.inf))
    expected = by_scipy(line, observed, optimum, 0.04, QUANTITIES[0], [(least_intercept, None), (None, None)])
    assert found[0] - optimum[1] == pytest.approx(expected - optimum[1], rel=1e-4)


def test_an_open_side_has_no_extreme():
    observed = saturation([30, 60]) + 0.15 * NOISE
    optimum = least_squares(lambda point: saturation(point) - observed, [30, 60], bounds=(0, 1e3)).x
    at_infinity = np.linalg.lstsq(TIMES[:, None], observed)[1][0]
    rise = 0.1 + max(0.0, at_infinity - np.sum((saturation(optimum) - observed) ** 2))
    found, _ = extremes(saturation, observed, optimum, rise, QUANTITIES[:1], low=(0, 0))
    assert np.isnan(found[0])
