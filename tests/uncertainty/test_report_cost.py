"""The work that the confidence interval of a REPORT takes, counted in evaluations of the model and of the curve."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import t as student_t

from kinetics_cli.compiler.curve_reports import CurveReport
from kinetics_cli.models.signals import SignalModel
from kinetics_cli.optimize import boundary_newton
from tests.cases.mechanisms import table
from tests.cases.reports import report_cases
from tests.support import result

CASES = report_cases()
EVERY_REPORT = [(name, report) for name, case in CASES.items() for report in case.reports]


@pytest.fixture
def work(monkeypatch):
    """Count the points at which the model is evaluated, and the calls that read a curve."""
    counts = Counter()
    predict = SignalModel.predict
    make_calls = CurveReport._make_calls

    def counted_predict(self, parameters, *arguments):
        counts["points"] += len(parameters)
        return predict(self, parameters, *arguments)

    def counted_calls(self, *arguments, **options):
        counts["readings"] += 1
        return make_calls(self, *arguments, **options)

    monkeypatch.setattr(SignalModel, "predict", counted_predict)
    monkeypatch.setattr(CurveReport, "_make_calls", counted_calls)
    return counts


@pytest.mark.parametrize(("name", "report"), EVERY_REPORT)
def test_a_report_takes_fewer_evaluations_than_its_fit_and_few_readings(name, report, work):
    result(CASES[name].deck())
    of_fit = work.pop("points")
    quantities = result(CASES[name].deck(report))["derived"]
    assert all(quantity["low"] < quantity["value"] for quantity in quantities.values())
    assert work["points"] - of_fit <= of_fit
    # A level that may never be reached needs the extremes of its margin too.
    assert work["readings"] <= (16 if name == "plateau" else 8) * len(quantities)


@pytest.mark.parametrize(("name", "report"), [pair for pair in EVERY_REPORT if pair[0] in ("mechanism", "doses")])
def test_newtons_method_gives_the_endpoints_that_following_the_profile_does(name, report, monkeypatch):
    direct = result(CASES[name].deck(report), limits="profile")
    monkeypatch.setattr(boundary_newton, "MAX_BOUNDARY_STEPS", 0)
    followed = result(CASES[name].deck(report), limits="profile")
    for kind in ("parameters", "derived"):
        for key, expected in followed[kind].items():
            found = direct[kind][key]
            width = expected["high"] - expected["low"]
            assert (found["low"], found["high"]) == pytest.approx((expected["low"], expected["high"]), abs=1e-3 * width)


def test_a_reading_that_falls_to_zero_within_the_region_is_not_chased_through_all_the_decades(work):
    """With the rise infinitely fast, the curve starts above the level, and still fits within the threshold."""
    times = np.arange(2.0, 22, 2)
    observed = 2 * (np.exp(-0.12 * times) - np.exp(-1.3 * times)) + 0.08 * np.cos(2.5 * times)
    case = CASES["formula"]._replace(data="DATA t y\n" + table(times, observed))
    found = result(case.deck("reaches(y, 1)"), noise="independent")

    def residuals(point):
        return point[0] * np.exp(-point[1] * times) - observed

    freedom = len(times) - 3
    threshold = found["sum_of_squares"] * (1 + student_t.ppf(0.975, freedom) ** 2 / freedom)
    assert 2 * least_squares(residuals, [2, 0.1]).cost < threshold
    assert found["derived"]["q"]["low"] == 0 < found["derived"]["q"]["high"] < times[0]
    assert work["readings"] < 300
