"""The shots of pit mapping, against linear algebra and SciPy."""

import numpy as np
import pytest
from scipy.optimize import nnls

from kinetics_cli.core.deadline import OutOfTimeError, time_limit
from kinetics_cli.kernels.calling import pack_record
from kinetics_cli.kernels.letagrop_arguments import LinearResiduals
from kinetics_cli.published.pit_mapping.events import ShotCaption
from kinetics_cli.published.pit_mapping.pit import LinearObjective, ParameterSet, Pit, ShotSettings
from kinetics_cli.published.pit_mapping.shots import shoot, shoot_and_reject

POINTS = 60


def linear_case(seed, truth):
    random = np.random.default_rng(seed)
    basis = random.random((POINTS, len(truth)))
    return basis, basis @ truth + 0.01 * random.standard_normal(POINTS)


def pit_of(basis, observed, protected, in_kernel=False, group=0, events=None):
    def objective(values):
        return float(np.sum((basis @ values - observed) ** 2)), None

    residuals = pack_record(LinearResiduals(basis, observed[None], np.ones((1, POINTS))))
    count = basis.shape[1]
    parameters = ParameterSet.from_values([1.0] * count, protected)
    parameters.step_basis[:] = -0.1
    return Pit(
        parameters,
        LinearObjective(residuals, 0) if in_kernel else objective,
        POINTS,
        lower_parameters=0,
        rounding=1e-20,
        settings=ShotSettings(),
        on_event=([] if events is None else events).append,
        heard=frozenset(ShotCaption),
        group=group,
        varied=list(range(count)),
    )


@pytest.mark.parametrize("in_kernel", [False, True])
@pytest.mark.parametrize("count", [1, 2, 5, 25])
def test_one_shot_gives_linear_least_squares_and_conjugate_axes(count, in_kernel):
    basis, observed = linear_case(count, np.linspace(-1, 2, count))
    best, (least,) = np.linalg.lstsq(basis, observed)[:2]
    normal = basis.T @ basis
    pit = pit_of(basis, observed, protected=False, in_kernel=in_kernel)
    shoot(pit)
    assert pit.parameters.values == pytest.approx(best, abs=1e-8)
    assert pit.min_squares == pytest.approx(least)
    deviations = np.sqrt(np.diag(np.linalg.inv(normal)) * least / (POINTS - count))
    assert pit.parameters.deviation == pytest.approx(deviations, rel=1e-5)
    twisted = pit.parameters.twist.T @ normal @ pit.parameters.twist
    assert np.triu(twisted, 1) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_protected_parameters_end_at_the_nonnegative_least_squares_solution(seed):
    truth = np.random.default_rng(seed).normal(0.2, 1, 2 + seed % 9)
    basis, observed = linear_case(seed, truth)
    pit = pit_of(basis, observed, protected=True, in_kernel=True, group=1)
    shoot(pit)
    assert pit.parameters.values == pytest.approx(nnls(basis, observed)[0], abs=1e-7)


def test_subsets_of_the_suspects_are_tried_in_the_order_of_the_paper():
    events = []
    basis = np.eye(POINTS)[:, :3].copy()
    shoot(pit_of(basis, -np.ones(POINTS), protected=True, group=1, events=events))
    held = [event.figures.numbers for event in events if event.caption is ShotCaption.HELD_AT_ZERO]
    assert held == [[1], [2], [3], [1, 2], [1, 3], [2, 3]]


def test_the_selectors_shot_rejects_the_species_that_are_absent():
    basis, observed = linear_case(3, np.array([1.0, 0.0, 2.0, 0.0, 1.5]))
    pit = pit_of(basis, observed, protected=True)
    shoot(pit)
    assert shoot_and_reject(pit, threshold=3.0) == [1, 3]
    assert pit.parameters.values[[0, 2, 4]] == pytest.approx(np.linalg.lstsq(basis[:, [0, 2, 4]], observed)[0])


def test_a_failure_of_the_objective_ends_the_shot_and_is_raised():
    trials = []

    def objective(values):
        trials.append(values)
        if len(trials) == 4:
            raise LookupError
        return float(values @ values), None

    pit = pit_of(*linear_case(0, np.ones(3)), protected=False)
    pit.objective = objective
    with pytest.raises(LookupError):
        shoot(pit)
    assert len(trials) == 4


def test_a_time_limit_stops_a_shot_that_never_asks_python_for_u():
    count = 400  # a whole shot takes more than ten seconds
    random = np.random.default_rng(0)
    pit = pit_of(random.random((POINTS, count)), random.random(POINTS), protected=False, in_kernel=True)
    pit.heard = frozenset()
    with pytest.raises(OutOfTimeError), time_limit(0.05):
        shoot(pit)
