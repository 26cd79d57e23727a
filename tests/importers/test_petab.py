"""PEtab and SBML: the public test cases, published models, and small files of our own."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import yaml
from scipy import stats

import kinetics_cli
from tests.cases.places import OUTSIDE
from tests.support import kinetics, needs_outside, records, result, values

MINUS_LLH = {"Boehm": 138.2220, "Bruno": -46.6882, "Crauste": 190.965, "Sneyd": -319.7918, "Fiedler": -58.5839}
MINUS_LLH |= {"Elowitz": -63.2028, "Brannmark": 141.8891, "Fujita": -53.0838}
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'.format
TIME = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
PRODUCT = "<lambda><bvar><ci>u</ci></bvar><bvar><ci>w</ci></bvar><apply><times/><ci>u</ci><ci>w</ci></apply></lambda>"
LATE = f"<piecewise><piece><cn>0</cn><apply><lt/>{TIME}<cn>1</cn></apply></piece>"
LATE += "<otherwise><ci>k</ci></otherwise></piecewise>"
# From t = 1, A leaves a cell of volume 2 at the rate k A, for a room of volume 4. B starts at a third of A.
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfFunctionDefinitions><functionDefinition id="f">{MATH(PRODUCT)}</functionDefinition></listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="2"/><compartment id="room" size="4"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialAmount="6"/>
<species id="B" compartment="room"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0.5"/><parameter id="now" constant="false"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="B">{MATH("<apply><divide/><ci>A</ci><cn>3</cn></apply>")}
</initialAssignment></listOfInitialAssignments>
<listOfRules><assignmentRule variable="now">{MATH(LATE)}</assignmentRule></listOfRules>
<listOfReactions><reaction id="out"><listOfReactants><speciesReference species="A"/></listOfReactants>
<listOfProducts><speciesReference species="B"/></listOfProducts>
<kineticLaw>{MATH("<apply><times/><ci>two</ci><apply><ci>f</ci><ci>now</ci><ci>A</ci></apply></apply>")}
<listOfParameters><parameter id="two" value="2"/></listOfParameters></kineticLaw></reaction></listOfReactions>
</model></sbml>
"""
FILES = {
    "p.yaml": "format_version: 1\nparameter_file: p.tsv\nproblems:\n- sbml_files: [m.xml]\n  condition_files: [c.tsv]\n"
    "  observable_files: [o.tsv]\n  measurement_files: [m.tsv]\n",
    "m.xml": SBML,
    "p.tsv": "parameterId parameterScale lowerBound upperBound nominalValue estimate objectivePriorType "
    "objectivePriorParameters\nk log10 0.01 100 0.4 1 parameterScaleNormal -0.3;0.1\ns lin 0 1 0.2 0\n",
    "c.tsv": "conditionId A\nlow\nhigh 6\n",
    "o.tsv": "observableId observableFormula noiseFormula observableTransformation noiseDistribution\n"
    "a A s log laplace\nb B**1 noiseParameter1_b*b lin normal\n",
    "m.tsv": "observableId simulationConditionId time measurement noiseParameters\n"
    "a low 2 1.9\na high 3 2.4\nb low 3 1.8 0.1\nb low inf 2.6 s\n",
}


def amounts(k, times, initial_a=3.0):
    """Return the concentrations of A and B in closed form."""
    a = initial_a * np.exp(-k * np.maximum(np.array(times) - 1, 0))
    b = initial_a / 3 + (initial_a - a) / 2
    return a, b


@pytest.fixture
def problem(tmp_path):
    def write_files(changed_file="", old="", new=""):
        """Save the problem, with one replacement in one of its files, and return the path of its YAML file."""
        for name, text in FILES.items():
            if name == changed_file:
                text = text.replace(old, new)
            if name.endswith("tsv"):
                text = text.replace(" ", "\t")
            (tmp_path / name).write_text(text)
        return tmp_path / "p.yaml"

    return write_files


def test_replicates_that_follow_each_other_are_no_restart(problem):
    replicate = "".join(f"a low {time} {amounts(0.4, time)[0]}\n" for time in (1, 2, 3, 4))
    (found,) = records("run", problem("m.tsv", "a low 2 1.9\n", 2 * replicate), "--evaluate")
    assert found["points"] == 11
    assert "time_restarts" not in [message["code"] for message in found["messages"]]


def expected_log_likelihood(k):
    medians = np.array([amounts(k, 2)[0], amounts(k, 3, 6)[0]])
    of_a = stats.laplace(np.log(medians), 0.2).logpdf(np.log([1.9, 2.4])) - np.log([1.9, 2.4])
    means = amounts(k, [3, np.inf])[1]
    return of_a.sum() + stats.norm(means, [0.1, 0.2] * means).logpdf([1.8, 2.6]).sum()


def test_an_sbml_model_runs_as_its_closed_form_says(problem):
    model = problem().with_name("m.xml")
    found = result(kinetics("convert", model).stdout.replace("SIMULATE 0 100 101", "SIMULATE 0 4 9"))
    assert np.array(list(found.concentrations.values())) == pytest.approx(
        np.array(amounts(0.5, np.arange(9) / 2)), rel=1e-8
    )


@pytest.mark.slow
def test_a_problem_has_its_likelihood_and_its_prior_and_its_deck_gives_the_same(problem):
    assert records("run", "--evaluate", problem())[0]["log_likelihood"] == pytest.approx(
        expected_log_likelihood(0.4), abs=1e-7
    )
    (direct,) = kinetics_cli.run(problem())
    converted = result(kinetics("convert", problem()).stdout)
    grid = np.geomspace(0.4, 0.55, 600)
    posterior = [expected_log_likelihood(k) + stats.norm(-0.3, 0.1).logpdf(np.log10(k)) for k in grid]
    assert values(direct) == pytest.approx({"k": grid[np.argmax(posterior)]}, rel=1e-3)
    assert direct.parameters == converted.parameters
    assert len(direct.table.observed) == 4


DELAY = '<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/delay">d</csymbol><ci>A</ci><cn>1</cn></apply>'


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("p.yaml", "version: 1", "version: 2.0.0", "p.yaml:1:1: error: PEtab format 2.0.0 is not supported"),
        (
            "p.yaml",
            "p.tsv",
            "!!python/object/apply:os.getcwd []",
            "p.yaml:1:1: error: this PEtab problem has no 'parameter_file'",
        ),
        ("p.yaml", "c.tsv", "lost.tsv", "p.yaml:5:1: error: lost.tsv: cannot be read"),
        ("m.xml", 'id="out"', 'id="out" fast="true"', "m.xml:11:1: error: SBML models with fast reactions are not"),
        ("m.xml", "<cn>3</cn>", DELAY, "m.xml:8:1: error: the function 'delay' is not supported"),
        ("m.xml", "<sbml ", '<!DOCTYPE s [<!ENTITY e "e">]><sbml ', "m.xml:2:1: error: a DOCTYPE"),
        ("m.xml", "</sbml>", "", "this is not sound XML"),
        (
            "m.xml",
            "<ci>u</ci><ci>w</ci></apply>",
            "<apply><ci>f</ci><ci>u</ci><ci>w</ci></apply></apply>",
            "uses itself",
        ),
        (
            "m.tsv",
            "a high",
            "a hihg",
            "m.tsv:3:1: error: in column 'simulationConditionId', 'hihg' is not in the table",
        ),
        (
            "m.tsv",
            "2.6 s",
            "2.6 z",
            "m.tsv:5:1: error: in column 'noiseParameters', 'z' is not a number or a parameter",
        ),
        ("m.tsv", "1.9", "-1.9", "m.tsv:2:1: error: in column 'measurement', -1.9"),
        ("o.tsv", "B**1", "C", "o.tsv:3:1: error: in column 'observableFormula', 'C' is not an id"),
        ("c.tsv", "Id A", "Id Z", "c.tsv:1:1: error: the column 'Z' is not an id of the model"),
        (
            "p.tsv",
            "parameterScaleNormal",
            "logLaplace",
            "p.tsv:2:1: error: in column 'objectivePriorType', 'logLaplace' is not supported",
        ),
    ],
)
def test_what_is_wrong_or_not_supported_is_named_with_its_file_and_line(
    problem, monkeypatch, name, old, new, complaint
):
    monkeypatch.chdir(problem(name, old, new).parent)
    with pytest.raises(ValueError) as raised:
        list(kinetics_cli.run("p.yaml"))
    assert complaint.replace(" error:", "") in str(raised.value)


def test_a_missing_extra_is_named(problem):
    script = "import sys; sys.modules['libsbml'] = None; from kinetics_cli.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, "run", problem()], capture_output=True, text=True)
    assert done.returncode == 2
    assert 'pip install ".[sbml]"' in done.stderr


@needs_outside
def test_the_twenty_cases_of_the_test_suite():
    cases = sorted((OUTSIDE / "petab" / "suite").glob("*/_????.yaml"))
    for case, found in zip(cases, records("run", "--evaluate", *cases), strict=True):
        solution = yaml.safe_load(case.with_stem(f"{case.stem}_solution").read_text())
        simulated = csv.DictReader(
            case.with_name(solution["simulation_files"][0]).read_text().splitlines(), delimiter="\t"
        )
        assert (found["log_likelihood"], found["sum_of_squares"]) == pytest.approx(
            (solution["llh"], solution["chi2"]), abs=1e-5
        )
        assert sorted(found["table"]["calculated"]) == pytest.approx(
            sorted(float(each["simulation"]) for each in simulated), abs=1e-5
        )
    assert len(cases) == 20


@needs_outside
@pytest.mark.parametrize("name", MINUS_LLH)
def test_a_published_model_has_its_published_likelihood(name):
    (path,) = (OUTSIDE / "petab" / "benchmark").glob(f"{name}*/*.yaml")
    assert records("run", "--evaluate", path)[0]["log_likelihood"] == pytest.approx(-MINUS_LLH[name], abs=0.01)


@needs_outside
def test_boehm_is_fitted_with_its_noise_with_no_initial_guess():
    (path,) = (OUTSIDE / "petab" / "benchmark").glob("Boehm*/*.yaml")
    (found,) = records("run", "--ignore-starts", path)
    assert found["status"] == "ok"
    assert found["log_likelihood"] == pytest.approx(-MINUS_LLH["Boehm"], abs=0.01)
