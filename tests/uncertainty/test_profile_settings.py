"""A changed setting of the profiles changes the work that they do, and they still give the closed-form intervals.

The model is a straight line, written as y = A + t/b so that it is not linear in b. Its confidence region is an exact
ellipse in the intercept and the slope.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.derived_quantity import DerivedQuantity
from kinetics_cli.core.model_wrappers import ModelWrapper
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.uncertainty.covariance import asymptotic_covariance
from kinetics_cli.uncertainty.profile_likelihood.penalty_method import DerivedQuantityProfiler
from kinetics_cli.uncertainty.profile_likelihood.profiler import Profiler
from kinetics_cli.uncertainty.profile_likelihood.settings import ProfileSettings
from tests.cases.studies import TIMES, study

pytestmark = pytest.mark.usefixtures("quiet")

RUNS = np.zeros(1, int)
RADIUS = 1.0  # the square root of the rise in the sum of squares at an endpoint
OBSERVED = 2 + 0.5 * TIMES + 0.3 * np.random.default_rng(1).standard_normal(len(TIMES))
DESIGN = np.column_stack([np.ones(len(TIMES)), TIMES])
INTERCEPT, SLOPE = np.linalg.lstsq(DESIGN, OBSERVED)[0]
ELLIPSE = RADIUS**2 * np.linalg.inv(DESIGN.T @ DESIGN)

INTERVAL_OF_B = 1 / (SLOPE + np.array([1, -1]) * np.sqrt(ELLIPSE[1, 1]))
INTERVAL_OF_A = INTERCEPT + np.array([-1, 1]) * np.sqrt(ELLIPSE[0, 0])
# A*b is the intercept over the slope, whose interval is given by Fieller's theorem.
INTERVAL_OF_PRODUCT = np.sort(
    np.roots([SLOPE**2 - ELLIPSE[1, 1], -2 * (INTERCEPT * SLOPE - ELLIPSE[0, 1]), INTERCEPT**2 - ELLIPSE[0, 0]])
)


def product_and_gradient(values, _runs):
    return values.prod(axis=1), values[:, ::-1]


def counted_profiler(settings):
    """Return a profiler about the best fit, and a list that gains an entry for each of its refits."""
    problem = StudyProblem(compile_study(study("A + t/b", {"t": TIMES, "y": OBSERVED}, "b A"))).problem
    problem = replace(problem, derived=(DerivedQuantity("product", (0, 1), product_and_gradient),))
    asymptotics = asymptotic_covariance(problem, np.array([[1 / SLOPE]]), RUNS)
    refits = []

    def solver(problem, starts, *arguments, **options):
        refits.extend(starts)
        return levenberg_marquardt(problem, starts, *arguments, **options)

    radius = np.full((1, 3, 2), RADIUS)
    return Profiler(problem, problem.model.accuracy, asymptotics, radius, solver, settings), refits


def parameter_intervals(settings):
    profiler, refits = counted_profiler(settings)
    intervals = [endpoints.endpoint for endpoints in profiler.parameter_endpoints(np.ones((1, 2), bool))]
    return np.array(intervals), len(refits)


def product_interval(settings):
    profiler, refits = counted_profiler(settings)
    known = np.array([[INTERVAL_OF_B, INTERVAL_OF_A]])
    endpoints = DerivedQuantityProfiler(profiler, RUNS, 2, known).find_endpoints({0: []})
    return endpoints.endpoint, len(refits)


@pytest.mark.parametrize("change", [{"first_step": 0.001}, {"first_step": 0.1, "max_step": 0.02}], ids=str)
def test_shorter_steps_take_more_refits_to_the_same_intervals(change):
    _, usual_refits = parameter_intervals(ProfileSettings())
    intervals, refits = parameter_intervals(ProfileSettings(**change))
    assert refits > usual_refits
    assert intervals == pytest.approx(np.array([INTERVAL_OF_B, INTERVAL_OF_A]), rel=1e-4)


def test_a_tighter_tolerance_takes_more_refits_and_gives_more_figures():
    _, usual_refits = parameter_intervals(ProfileSettings())
    tight = ProfileSettings(height_tolerance=1e-10, straight_height_tolerance=1e-10, cliff_width=1e-12)
    intervals, refits = parameter_intervals(tight._replace(small_jump_width=1e-12))
    assert refits > usual_refits
    assert intervals[0] == pytest.approx(INTERVAL_OF_B, rel=1e-9)


def test_the_penalty_method_takes_the_profilers_settings_and_gives_fiellers_interval():
    usual_interval, usual_refits = product_interval(ProfileSettings())
    interval, refits = product_interval(ProfileSettings(first_step=0.01, penalty_weight=30.0))
    assert refits > usual_refits
    assert interval == pytest.approx(INTERVAL_OF_PRODUCT, rel=1e-3)
    assert usual_interval == pytest.approx(INTERVAL_OF_PRODUCT, rel=1e-3)


def test_profiles_stop_as_soon_as_they_meet_a_point_from_which_the_fit_is_to_start_again():
    """The slope 1/b is best at zero, so the sum of squares goes on falling from any finite b."""
    observed = 2 - 1e-3 * TIMES + 0.3 * np.cos(2 * np.pi * TIMES)
    problem = StudyProblem(compile_study(study("A + t/b", {"t": TIMES, "y": observed}, "b A"))).problem
    asymptotics = asymptotic_covariance(problem, np.array([[1e4]]), RUNS)
    least = asymptotics.sum_of_squares

    def endpoints(restart_below):
        radius = np.ones((1, 2, 2))
        profiler = Profiler(problem, 1e-16, asymptotics, radius, levenberg_marquardt, restart_below=restart_below)
        return next(profiler.parameter_endpoints(np.array([[True, False]])))

    whole = endpoints(np.nan)
    stopped = endpoints(least - 1e-7)
    assert whole.endpoint[1] == np.inf and np.isfinite(whole.endpoint[0])
    assert np.isnan(stopped.endpoint).all() and stopped.lowest_sum_of_squares.min() < least - 1e-7
    assert np.isfinite(stopped.path[..., 0]).sum() < np.isfinite(whole.path[..., 0]).sum() / 2


class LosesItsDigits(ModelWrapper):
    """It has no value once b is past `edge`. At full accuracy it is also out by 0.2 once b is past `doubtful`."""

    def __init__(self, inner, doubtful, edge):
        super().__init__(inner)
        self.doubtful = doubtful
        self.edge = edge
        self.error = 0.0

    def at_accuracy(self, _accuracy):
        full = copy(self)
        full.error = 0.2 * (-1) ** np.arange(len(TIMES))
        return full

    def predict(self, parameters, runs, with_jacobian):
        (prediction,) = self.inner.predict(parameters, runs, with_jacobian)
        b = parameters[:, 0, None, None]
        error = np.where(b > self.edge, np.nan, (b > self.doubtful) * self.error)
        return [prediction._replace(offset=prediction.offset + error)]


@pytest.mark.parametrize("has_edge", [True, False])
def test_an_end_that_the_full_model_disputes_is_to_be_sought_again_unless_the_model_fails_there(has_edge):
    profiler, _ = counted_profiler(ProfileSettings())
    halfway = (1 / SLOPE + INTERVAL_OF_B[1]) / 2
    model = LosesItsDigits(profiler.problem.model, (1 / SLOPE + halfway) / 2, halfway if has_edge else np.inf)
    profiler.problem = replace(profiler.problem, model=model)
    (endpoints,) = profiler.parameter_endpoints(np.array([[True, False]]))
    assert endpoints.endpoint == pytest.approx([INTERVAL_OF_B[0], halfway if has_edge else INTERVAL_OF_B[1]], rel=1e-4)
    assert endpoints.confirmed.tolist() == [True, has_edge]
    assert endpoints.unproved.tolist() == [False, has_edge]
