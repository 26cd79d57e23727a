"""Fits whose sum of squares jumps or kinks where an event passes a point, against a random search of a closed form."""

import pytest

from tests.cases.event_fits import FAMILIES, fit


@pytest.mark.parametrize("seed", [7, 19, 20, 25])
def test_a_minimum_against_a_cliff_has_converged(seed):
    outcome = fit(FAMILIES["a top-up at a known level"], seed)
    assert outcome.status == "ok"
    assert outcome.excess < 0.1


@pytest.mark.parametrize("seed", [24, 2093, 2099])
def test_the_search_leaves_a_minimum_that_has_points_on_the_wrong_side_of_a_jump(seed):
    assert fit(FAMILIES["a top-up at a known level"], seed).excess < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_slice_of_each_family_reaches_its_optimum_with_intervals_that_hold(name):
    outcomes = [fit(FAMILIES[name], seed) for seed in range(10)]
    assert {outcome.status for outcome in outcomes} == {"ok"}
    assert max(outcome.excess for outcome in outcomes) < 0.1
    covered = [holds for outcome in outcomes for holds in outcome.covered]
    assert sum(covered) >= 0.8 * len(covered)
