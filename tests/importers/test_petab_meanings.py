"""What the ids, formulas, conditions and bounds of a PEtab problem mean, against closed forms."""

import math

import numpy as np
import pytest

from tests.cases.sbml_models import compartment, event, model, parameters, rate_rule, reaction, rule, species
from tests.importers.test_petab import FILES
from tests.support import codes, kinetics, records, values

DECAY = (species("A", 2), species("B", 3), parameters(k=0.2), reaction("r", "A -> B", "cell*k*A"))
LEFT = 2 * math.exp(-0.2 * 5)  # of A at t = 5


@pytest.fixture
def problem(tmp_path):
    def write(elements, formula="A", noise="1", conditions="conditionId\nc", rows=(",c,5,1",), table=(), name="o"):
        """Save a problem with one observable. A row is the conditions before and after t = 0, a time and a value."""
        header = "observableId,preequilibrationConditionId,simulationConditionId,time,measurement"
        parameter_rows = ["parameterId,lowerBound,upperBound,nominalValue,estimate", *(table or ["k,0.01,9,0.2,1"])]
        tables = {
            "p.tsv": "\n".join(parameter_rows),
            "c.tsv": conditions,
            "m.tsv": "\n".join([header, *(f"{name},{row}" for row in rows)]),
        }
        files = {path: text.replace(",", "\t") for path, text in tables.items()}
        files["o.tsv"] = f"observableId\tobservableFormula\tnoiseFormula\n{name}\t{formula}\t{noise}"
        for path, text in (files | {"p.yaml": FILES["p.yaml"], "m.xml": model(*elements)}).items():
            (tmp_path / path).write_text(text)
        return tmp_path / "p.yaml"

    return write


def evaluated(path):
    (found,) = records("run", "--evaluate", path)
    assert "table" in found, found["messages"]
    return found


def calculated(path):
    return pytest.approx(evaluated(path)["table"]["calculated"], rel=1e-6, abs=1e-9)


def test_the_functions_have_the_meanings_of_petab(problem):
    formula = "log(8, 2) + 10*log(10, A) + 100*log2(A) + log10(A) + log(A) + sign(1 - A)*pi + 1e-1*time + log (9,3)"
    expected = 3 + 10 * math.log(10, LEFT) + 100 * math.log2(LEFT) + math.log10(LEFT) + math.log(LEFT) + math.pi + 2.5
    assert calculated(problem(DECAY, formula)) == [expected]


def test_a_parameter_may_have_any_id(problem):
    ids = ["pi", "time", "avogadro", "inf", "nan_", "true", "exponentiale", "t", "t_", "y", "log", "E", "e1"]
    table = [f"{name},,,{2**power},0" for power, name in enumerate(ids)]
    assert calculated(problem(DECAY, f"A*({'+'.join(ids)})", table=[*table, "k,0,1,0.2,1"])) == [LEFT * (2**13 - 1)]


@pytest.mark.parametrize("name", ["t", "y", "pi", "A", "k", "BY", "FILE", "ABSOLUTE"])
def test_an_observable_may_have_any_id(problem, name):
    assert calculated(problem(DECAY, name=name)) == [LEFT]


@pytest.mark.parametrize(
    "elements",
    [
        [species("y", 2), reaction("r", "y ->", "k*y")],
        [parameters(y=2), rate_rule("y", "-k*y")],
        [parameters(y=None), species("A", 2), reaction("r", "A ->", "k*A"), rule("y", "A")],
        [parameters(y=2), event("time > 1", {"y": "2*exp(-5*k)"})],
    ],
)
def test_y_in_the_noise_is_the_id_and_not_the_measurement(problem, elements):
    found = evaluated(problem([*elements, parameters(k=0.2)], "y", "0.1*y"))
    assert found["sum_of_squares"] == pytest.approx(((1 - LEFT) / (0.1 * LEFT)) ** 2, rel=1e-6)


def test_a_condition_may_cite_a_species_or_a_rule(problem):
    elements = [*DECAY, parameters(twice=None), rule("twice", "2*B")]
    path = problem(elements, conditions="conditionId,A\nc,B\nd,twice\ne,-1", rows=[",c,5,1", ",d,5,1", ",e,5,1"])
    assert calculated(path) == [1.5 * LEFT, 3 * LEFT, -0.5 * LEFT]


def test_after_preequilibration_a_cited_species_has_the_value_that_it_reached(problem):
    path = problem(DECAY, conditions="conditionId,A\npre,\nc,B", rows=["pre,c,0,1", "pre,c,5,1"])
    assert calculated(path) == [5, 2.5 * LEFT]


def test_a_condition_may_change_what_had_no_effect_on_the_preequilibration(problem):
    elements = [*DECAY, parameters(width=1)]
    path = problem(elements, "B", "width", "conditionId,cell,width\npre,1,3\nc,2,4", ["pre,c,5,1"])
    assert evaluated(path)["sum_of_squares"] == pytest.approx(1, rel=1e-6)


def test_a_condition_sets_the_concentration_in_a_growing_compartment(problem):
    elements = [compartment("cell", 2), rate_rule("cell", "k*cell"), parameters(k=0.2), species("A", amount=4)]
    path = problem(elements, conditions="conditionId,A,cell\nc,6,5\nd,,", rows=[",c,5,1", ",d,5,1"])
    assert calculated(path) == [3 * LEFT, LEFT]


PULSE = reaction("dose", "-> A", "piecewise(height, 400 < time && time < 403, 0)")


@pytest.mark.parametrize("dose", [PULSE, event("time > 400", {"A": "A + 3*height"})])
def test_a_steady_state_comes_after_every_dose(problem, dose):
    assert calculated(problem([*DECAY, parameters(height=2), dose], "B", rows=[",c,inf,1"])) == [11]


def test_preequilibration_takes_in_the_doses_of_its_own_condition(problem):
    conditions = "conditionId,height\ndosed,2\nc,0"
    path = problem([*DECAY, parameters(height=1), PULSE], "B", "1", conditions, ["dosed,c,1,1", "c,dosed,1000,1"])
    assert calculated(path) == [11, 11]


def test_preequilibration_with_events_is_refused(problem):
    path = problem([*DECAY, event("A < 1", {"B": 0})], rows=["c,c,1,1"])
    assert "m.tsv:2:1: error: in column 'preequilibrationConditionId', pre-equilibration with events" in (
        kinetics("run", path).stderr
    )


def test_a_model_with_an_event_is_fitted(problem):
    times = np.arange(1, 12)
    exact = 2 * np.exp(-0.35 * (times % (math.log(4) / 0.35)))
    rows = [f",c,{time},{value}" for time, value in zip(times, exact, strict=True)]
    (found,) = records("run", problem([*DECAY, event("A < 0.5", {"A": 2})], noise="0.05", rows=rows))
    assert values(found) == pytest.approx({"k": 0.35}, rel=1e-5)


@pytest.mark.parametrize(("bounds", "best"), [("0.01,0.1", 0.1), ("0.5,2", 0.5)])
def test_a_fit_keeps_to_its_bounds_and_an_evaluation_to_the_nominal_value(problem, bounds, best):
    path = problem(DECAY, rows=[f",c,5,{LEFT}", ",c,0,2"], table=[f"k,{bounds},0.2,1"])
    (found,) = records("run", path)
    assert values(found) == pytest.approx({"k": best})
    assert "nominal_outside_bounds" in codes(found)
    assert calculated(path) == [2, LEFT]
