"""Models that are made of submodels, in one file or in several."""

import numpy as np
import pytest

from kinetics_cli.core.errors import InputError
from tests.cases.sbml_models import compartment, contents, model, parameters, reaction, species
from tests.cases.sbml_runs import converted, course

T = np.linspace(0, 10, 21)
DECAY = (compartment("cell", 1), species("A", 2), parameters(k=0.1), reaction("r", "A ->", "k*A"))


def submodel(name, definition, attributes=""):
    return f'<comp:submodel comp:id="{name}" comp:modelRef="{definition}" {attributes}/>'


def definitions(**models):
    parts = [
        f'<comp:modelDefinition id="{name}">{contents(*each)}</comp:modelDefinition>' for name, each in models.items()
    ]
    return f"<comp:listOfModelDefinitions>{''.join(parts)}</comp:listOfModelDefinitions>"


def citing(source):
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
    after = f"\n<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    return model(submodel("one", "part"), after=after)


def save(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(files))


def refusal(path):
    with pytest.raises(InputError) as raised:
        converted(path)
    return str(raised.value)


def test_submodels_have_their_replacements_and_their_own_scales_of_time():
    replaced = '<comp:replacedElement comp:submodelRef="one" comp:idRef="k"/>'
    fast = parameters(fast=0.5).replace(
        "></", f"><comp:listOfReplacedElements>{replaced}</comp:listOfReplacedElements></"
    )
    parts = [submodel("one", "decay"), submodel("two", "decay", 'comp:timeConversionFactor="slow"')]
    found = course(model(fast, parameters(slow=4), *parts, after=definitions(decay=DECAY)), T)
    assert found["one__A"] == pytest.approx(2 * np.exp(-0.5 * T), rel=1e-7)
    assert found["two__A"] == pytest.approx(2 * np.exp(-0.1 * T / 4), rel=1e-7)


def test_external_models_are_read_from_beside_the_file_that_cites_them(tmp_path, monkeypatch):
    files = {"m/main.xml": citing("parts/outer.xml"), "m/parts/outer.xml": citing("decay.xml")}
    decoy = model(*DECAY).replace("0.1", "7")
    path = save(tmp_path, files | {"m/parts/decay.xml": model(*DECAY), "decay.xml": decoy})
    monkeypatch.chdir(tmp_path)
    assert course(path, T)["one__one__A"] == pytest.approx(2 * np.exp(-0.1 * T), rel=1e-7)


@pytest.mark.parametrize("source", ["../decay.xml", "{folder}/decay.xml", "file://{folder}/decay.xml", "urn:x:decay"])
def test_an_external_model_outside_the_folder_is_not_read(tmp_path, source):
    path = save(tmp_path, {"m/main.xml": citing(source.format(folder=tmp_path)), "decay.xml": model(*DECAY)})
    assert "main.xml:5:1: the external model" in refusal(path)
    assert "is not read: it must be in this model's folder" in refusal(path)


def test_a_link_does_not_lead_out_of_the_folder(tmp_path):
    path = save(tmp_path, {"m/main.xml": citing("link.xml"), "decay.xml": model(*DECAY)})
    (tmp_path / "m/link.xml").symlink_to(tmp_path / "decay.xml")
    assert "is not read" in refusal(path)


@pytest.mark.parametrize(
    ("part", "complaint"),
    [
        (None, "main.xml:5:1: the external model 'part.xml' is not in this model's folder"),
        (citing("main.xml"), "is a part of itself"),
        (model(*DECAY).replace("<sbml ", "<!DOCTYPE s><sbml "), "part.xml:2:1: a DOCTYPE"),
        (model(*DECAY).replace('value="0.1"', ""), "main.xml:5:1: 'one__k' has no value"),
    ],
)
def test_a_fault_of_an_external_model_is_named(tmp_path, part, complaint):
    files = {"main.xml": citing("part.xml")} | ({"part.xml": part} if part else {})
    assert complaint in refusal(save(tmp_path, files))


def test_a_model_that_is_in_no_file_has_no_folder():
    assert "only if this one is in a file" in refusal(citing("decay.xml"))


def test_submodels_that_multiply_are_refused_before_they_are_made():
    levels = {f"m{n}": [submodel("a", f"m{n + 1}"), submodel("b", f"m{n + 1}")] for n in range(40)}
    assert "passes the limit" in refusal(model(submodel("top", "m0"), after=definitions(**levels, m40=DECAY)))
