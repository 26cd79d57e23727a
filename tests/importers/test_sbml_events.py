"""SBML's events, against closed forms and against libroadrunner."""

import math

import numpy as np
import pytest

from tests.cases.sbml_models import (
    compartment,
    event,
    model,
    parameters,
    random_model_with_events,
    rate_rule,
    reaction,
    rule,
    species,
)
from tests.cases.sbml_runs import by_roadrunner, converted, course

T = np.linspace(0, 10, 21)
CLOCK = (parameters(x=0, p=1), rate_rule("x", 1))


def close(expected):
    return pytest.approx(expected + 0 * T, rel=1e-7, abs=1e-10)


def jump(time, before, after):
    return close(np.where(time > T, before, after))


def test_a_species_is_refilled_each_time_that_it_runs_low():
    text = model(species("A", 1), reaction("r", "A ->", "0.5*A"), event("A < 0.4", {"A": 1}, id="refill"))
    assert course(text, T)["A"] == close(np.exp(-0.5 * (T % (math.log(2.5) / 0.5))))
    assert "\nWHEN A < 0.4 SET A=1  # refill\n" in converted(text)


@pytest.mark.parametrize(("snapshot", "value"), [(True, 2.1), (False, 2.1 + 4.2)])
def test_a_delayed_event_takes_its_values_from_the_moment_that_it_names(snapshot, value):
    text = model(*CLOCK, event("x > 2.1", {"p": "x"}, delay="2*x", snapshot=snapshot))
    assert course(text, T)["p"] == jump(6.3, 1, value)


@pytest.mark.parametrize(("persistent", "value"), [(True, 5), (False, 1)])
def test_an_event_that_is_not_persistent_is_dropped_with_its_trigger(persistent, value):
    text = model(*CLOCK, event("x > 2.1 && x < 3", {"p": 5}, delay=2, persistent=persistent))
    assert course(text, T)["p"] == jump(4.1, 1, value)


def test_events_that_are_not_persistent_all_happen_while_their_trigger_holds():
    delays = {"a": 0.92, "b": 0.9, "c": 0.95}
    events = [event("time > 1.2", {name: 1}, delay, persistent=False) for name, delay in delays.items()]
    found = course(model(parameters(a=0, b=0, c=0), *events), T)
    assert [found[name] for name in delays] == [jump(2.1, 0, 1)] * 3


@pytest.mark.parametrize(("trigger", "first"), [("time > 2", 2.5), ("time >= 2", 2)])
def test_a_strict_trigger_is_false_at_its_own_time(trigger, first):
    assert course(model(*CLOCK, event(trigger, {"p": 5})), T)["p"] == jump(first, 1, 5)


@pytest.mark.parametrize(("at_start", "value"), [(True, 5), (False, 1)])
def test_a_trigger_that_holds_at_the_start_fires_only_if_it_was_false_before(at_start, value):
    assert course(model(*CLOCK, event("x < 4", {"p": 5}, at_start=at_start)), T)["p"] == close(value)


@pytest.mark.parametrize(("priority", "value"), [("x", 5), ("-x", 8)])
def test_events_that_are_due_together_go_by_priority(priority, value):
    events = [event("time > 2.2", {"p": "p + 3"}, priority=0, snapshot=False)]
    events += [event("time > 2.2", {"p": "2*p"}, priority=priority, snapshot=False)]
    assert course(model(*CLOCK, *events), T)["p"] == jump(2.2, 1, value)


def test_the_assignments_of_an_event_are_made_together_and_may_fire_another():
    events = [event("time > 2.2", {"p": "q", "q": "p"}), event("p > 5", {"s": "10*q"})]
    found = course(model(parameters(p=1, q=7, s=0), *events), T)
    assert (found["p"], found["q"], found["s"]) == (jump(2.2, 1, 7), jump(2.2, 7, 1), jump(2.2, 0, 10))


def test_an_event_may_set_a_coefficient():
    text = model(species("A", 0), reaction("r", "-> n=2 A", 1), event("time > 2.2", {"n": 5}))
    assert course(text, T)["A"] == close(2 * T + 3 * np.maximum(T - 2.2, 0))


@pytest.mark.parametrize("sets", [{"cell": 8}, {"p": 4}])
def test_a_compartment_that_jumps_keeps_the_amounts_in_it(sets):
    elements = [compartment("cell", 2), parameters(p=1), species("A", 3), species("R", 1), rate_rule("R", 1)]
    if "p" in sets:
        elements.append(rule("cell", "2*p"))
    found = course(model(*elements, species("B", 1), event("time > 2.2", sets | {"B": 6})), T)
    assert (found["A"], found["R"]) == (jump(2.2, 3, 0.75), jump(2.2, 1 + T, 0.8 + T - 2.2))
    assert found["B"] == jump(2.2, 1, 1.5)  # the new concentration is that in the old size


def test_a_concentration_from_the_time_of_the_trigger_is_put_into_the_size_of_a_later_time():
    elements = [compartment("cell", 1), rate_rule("cell", 1), species("A", 1), *CLOCK]
    found = course(model(*elements, event("x > 2.1", {"A": "x"}, delay=2)), T)
    assert found["A"] == jump(4.1, 1 / (1 + T), 2.1 * 5.1 / (1 + T))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_model_with_events_agrees_with_libroadrunner(seed):
    text = random_model_with_events(np.random.default_rng(seed))
    ours = course(text, T)
    for name, theirs in by_roadrunner(text, (0, 10, 21)).items():
        assert ours[name] == pytest.approx(theirs, rel=1e-5, abs=1e-8), name
