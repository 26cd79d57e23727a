"""The work that the confidence interval of a REPORT takes, counted in evaluations of the model and of the curve."""

from collections import Counter

import pytest

from kinetics_cli.compiler.curve_reports import CurveReport
from kinetics_cli.models.signals import SignalModel
from kinetics_cli.optimize import boundary_newton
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
