"""RANDOM beside the other cards and options: it works with them, or is refused at its card."""

import csv
import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from tests.cases.random_effects import CASES, DECAY
from tests.support import kinetics, result

RATE = CASES["rate"]
OBSERVED, _ = RATE.simulate(5, seed=2)
DECK = RATE.deck(OBSERVED)


def refusal(deck, **options):
    found = result(deck, **options)
    assert found["status"] == "invalid"
    return found["messages"][0]["text"]


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("k LOCAL RANDOM", "both LOCAL and RANDOM"),
        ("k RANDOM LOG LOCAL", "both LOCAL and RANDOM"),
        ("k LOG", "LOG goes with RANDOM"),
        ("k 0 RANDOM LOG", "initial guess must be above zero"),
        ("k -1 RANDOM LOG", "initial guess must be above zero"),
        ("k 1 -1 2 RANDOM LOG", "bounds must leave it above zero"),
        ("k ? ? 0 RANDOM LOG", "bounds must leave it above zero"),
        ("k 3 1 2 RANDOM", "outside its bounds"),
        ("k RANDOM UNIFORM", "UNIFORM"),
    ],
)
def test_a_wrong_card_is_refused_at_its_line(card, cause):
    text = refusal(DECK.replace("k RANDOM LOG", card))
    assert text.startswith("<text>:4:") and cause in text


@pytest.mark.parametrize(
    ("card", "line", "cause"),
    [
        ("METHOD NONLINEST", 5, "METHOD NONLINEST cannot fit RANDOM"),
        ("METHOD NONE", 5, "METHOD NONE cannot fit RANDOM"),
        ("ERRORS y : LAPLACE", 4, "LAPLACE errors"),
        ("PRIOR a 100 1 LAPLACE", 5, "LAPLACE prior"),
        ("PRIOR k@e1 0.2 0.1", 5, "not on one experiment's value"),
        ("CORRELATION y : AR1", 5, "does not go with a RANDOM"),
        ("SIGMA t = 0.1", 5, "does not go with a RANDOM"),
        ("CONSTANT k.sd=0.3", 5, "PRIOR k.sd"),
    ],
)
def test_a_card_that_cannot_go_with_it_is_refused(card, line, cause):
    text = refusal(RATE.deck(OBSERVED, card))
    assert text.startswith(f"<text>:{line}:") and cause in text


@pytest.mark.parametrize("option", ["--uncert 20", "--resample 20", "--method paper", "--evaluate"])
def test_an_option_that_cannot_go_with_it_is_refused(option):
    done = kinetics("run", "-", *option.split(), stdin=DECK)
    assert done.returncode == 2
    assert ":4:" in done.stderr and f"{option.removesuffix(' 20')} cannot be combined with RANDOM" in done.stderr


@pytest.mark.parametrize("count", [1, 2])
def test_it_needs_three_experiments(count):
    text = refusal(RATE.deck(OBSERVED[:count]))
    assert text.startswith("<text>:4:") and "at least 3 experiments" in text
    assert result(RATE.deck(OBSERVED[:3]))["status"] == "ok"


def test_a_simulation_does_not_ignore_it():
    text = refusal(f"NONLINEST\n{DECAY}CONSTANT a=1\nPARAMETER k 0.2 RANDOM\nSIMULATE 0 1 5\nEND\n")
    assert text.startswith("<text>:4:") and "cannot be RANDOM" in text


def test_guesses_and_bounds_are_those_of_the_median():
    free = result(DECK)["parameters"]
    guessed = result(DECK.replace("k RANDOM", "k 30 0 inf RANDOM"))["parameters"]
    assert guessed["k"]["value"] == pytest.approx(free["k"]["value"], rel=1e-4)
    held = result(DECK.replace("k RANDOM", "k 0.35 0.33 1 RANDOM"))
    assert [each["code"] for each in held["messages"]] == ["at_bound"]
    assert held["parameters"]["k"]["value"] == held["parameters"]["k"]["low"] == 0.33
    assert held["parameters"]["k@e0"]["value"] == pytest.approx(free["k@e0"]["value"], rel=0.02)


def test_a_report_is_given_at_the_medians_and_in_each_experiment():
    reports = "REPORT half = ln(2)/k\nREPORT auc = a/k\nREPORT cv = sqrt(exp(k.sd^2) - 1)\nREPORT ratio = k@e0/k@e1"
    found = result(RATE.deck(OBSERVED, reports))
    parameters, derived = found["parameters"], found["derived"]
    for suffix in ("", "@e3"):
        k = parameters["k" + suffix]
        expected = np.log(2) / np.array([k["value"], k["high"], k["low"]])
        assert [derived["half" + suffix][field] for field in ("value", "low", "high")] == pytest.approx(expected)
    assert derived["cv"]["high"] == pytest.approx(np.sqrt(np.expm1(parameters["k.sd"]["high"] ** 2)))
    assert derived["auc"]["high"] == pytest.approx(parameters["a"]["value"] / parameters["k"]["low"], rel=0.02)

    first, second = parameters["k@e0"], parameters["k@e1"]
    shares = np.array([each["stderr"] / each["value"] for each in (first, second)])
    variance = shares @ shares - 2 * found["correlations"]["k@e0"]["k@e1"] * shares.prod()
    assert derived["ratio"]["stderr"] == pytest.approx(first["value"] / second["value"] * np.sqrt(variance))


def test_variants_with_and_without_it_are_ranked_by_one_measure():
    variants = "VARIANT varying\nENDVARIANT\nVARIANT pooled\nPARAMETER k\nENDVARIANT\n"
    variants += "VARIANT unused\nMODEL y = a/(1 + t)\nENDVARIANT\nEND"
    ranking = result(DECK.replace("END", variants))["ranking"]
    assert [each["name"] for each in ranking] == ["varying", "pooled", "unused"]

    alike, _ = CASES["faint variation"].simulate(6, seed=1)  # its k.sd is zero, so only the count of parameters differs
    pooled, varying, _ = result(RATE.deck(alike).replace("END", variants))["ranking"]
    assert pooled["name"] == "pooled"
    assert varying["aicc"] - pooled["aicc"] == pytest.approx(2 * 48 * (4 / 43 - 3 / 44), abs=1e-3)


def test_a_prediction_follows_the_curve_of_its_experiment():
    found = result(DECK)
    a, k = (found["parameters"][name]["value"] for name in ("a", "k@e2"))
    assert found.predict(t=[4, 30], experiment="e2")["y"] == pytest.approx(a * np.exp(-k * np.array([4, 30])))


def test_a_titration_gives_the_overall_constant_at_the_medians():
    case = CASES["titration"]
    observed, _ = case.simulate(4, seed=1)
    found = result(case.deck(observed).replace("logK = b", "logK = b + 1"))
    assert found["species"]["ML"]["log_beta"]["low"] == pytest.approx(found["parameters"]["b"]["low"] + 1)
    assert not found.get("derived")


@pytest.mark.parametrize("form", ["listing", "csv", "wide", "summary", "points"])
def test_every_format_shows_it(form):
    done = kinetics("run", "-", "--format", form, "--bands", stdin=DECK)
    assert (done.returncode, done.stderr) == (0, "")
    if form == "points":
        assert len(list(csv.DictReader(done.stdout.splitlines()))) == OBSERVED.size
    else:
        assert "k.sd" in done.stdout and "k@e4" in done.stdout


def test_a_figure_has_the_bands_and_the_profiles(tmp_path):
    pytest.importorskip("matplotlib")
    figure = tmp_path / "fit.svg"
    deck = RATE.deck(OBSERVED, "PRIOR k.sd 0.3 0.2")
    done = kinetics("run", "-", "--plot", figure, "--bands", "--profile", stdin=deck)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(label in figure.read_text() for label in ("e0", "e4", "k.sd"))


def test_wherever_the_time_limit_comes_it_gives_the_best_values_so_far(monkeypatch):
    clock = itertools.count()  # it moves on by a second each time that it is read
    monkeypatch.setattr("kinetics_cli.core.deadline.time", SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.setattr("kinetics_cli.core.deadline.OVERTIME_SECONDS", 50)
    table = {"e": np.repeat(np.arange(5), len(RATE.x)), "t": np.tile(RATE.x, 5), "y": OBSERVED.ravel()}
    fit = partial(result, f"NONLINEST\n{RATE.cards}\nDATA FILE d BY e\nEND\n", tables={"d": table}, profile=True)
    assert not fit(time_limit=1e6)["messages"]
    outcomes = set()
    for limit in range(25, next(clock) - 30, 3):
        found = fit(time_limit=limit)
        outcomes.add((found["status"], found["messages"][0]["code"], "k.sd" in found["parameters"]))
        assert 0.1 < found["parameters"]["k"]["value"] < 0.3 and found["parameters"]["k"]["low"] is None
    in_search, in_fit = ("not_converged", "time_limit", False), ("not_converged", "time_limit", True)
    assert outcomes == {in_search, in_fit, ("ok", "limits_unfinished", True)}


def test_species_are_selected_by_the_marginal_likelihood():
    case = CASES["titration"]
    observed, _ = case.simulate(5, seed=1)
    cards = case.cards.replace(
        "REACTION M + L <=> ML : logK = b\n", "REACTION M + L <=> ML : logK = b\nTRY M + 2 L <=> ML2\n"
    )
    found = result(case._replace(cards=cards).deck(observed))
    assert (found["status"], found["selected"]) == ("ok", [])
    assert found["log_likelihood"] == pytest.approx(result(case.deck(observed))["log_likelihood"], abs=1e-3)
