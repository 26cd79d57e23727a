"""Parsing of an SBML file by libSBML, with the refusal of what is unsafe, unsound or not supported."""

import difflib
import re
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from kinetics_cli.core.errors import MAX_SPECIES, InputError, Place, quoted

MAX_XML_DEPTH = 400  # of elements within elements: libSBML would run out of stack long after

_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath", "comp")  # the last is flattened
# An attribute too many or too few is common in published files. Errors of these kinds could lose a formula.
_FATAL_ERROR_CATEGORIES = (libsbml.LIBSBML_CAT_MATHML_CONSISTENCY, libsbml.LIBSBML_CAT_XML)
# But libSBML passes over a name that it does not know, and a slip in one of these would change the model in silence.
_TELLING_NAMES = (
    "listOfFunctionDefinitions", "listOfCompartments", "listOfSpecies", "listOfParameters", "listOfLocalParameters",
    "listOfRules", "listOfInitialAssignments", "listOfReactions", "listOfReactants", "listOfProducts", "listOfEvents",
    "listOfEventAssignments", "speciesReference", "initialAssignment", "assignmentRule", "rateRule", "reaction",
    "kineticLaw", "event", "eventAssignment", "trigger", "delay", "priority", "stoichiometry", "stoichiometryMath",
    "denominator", "boundaryCondition", "hasOnlySubstanceUnits", "conversionFactor", "initialAmount",
    "initialConcentration", "constant", "initialValue", "persistent", "useValuesFromTriggerTime",
)  # fmt: skip
MIN_SLIP_LIKENESS = 0.85  # difflib's ratio, for about one wrong letter in seven
_UNKNOWN_NAME = re.compile(r"(?:Element|Attribute) '(\w+)' is not part of the definition")


def place_of_element(element: Any, source: str) -> Place:
    """Return the place of one of libSBML's elements or errors."""
    return Place(source, element.getLine() or 1)


def _check_xml(text: str, source: str) -> None:
    """Refuse XML that is malformed, is nested too deeply or has a document type, before libSBML sees it.

    Entities need a document type, so with none, nothing is fetched or expanded.
    """
    parser = expat.ParserCreate()
    depth = 0
    number_type = ""  # within a number. libSBML would read as much of one as it can, and take 0,01 for 0

    def refuse(cause: str) -> NoReturn:
        raise InputError(Place(source, parser.CurrentLineNumber), cause)

    def on_doctype(*_: object) -> None:
        refuse("a DOCTYPE, with its entities, has no place in SBML and is not read")

    def on_element_start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, number_type
        number_type = attributes.get("type", "real") if name.rpartition(":")[2] == "cn" else ""
        depth += 1
        if depth > MAX_XML_DEPTH:
            refuse(f"the elements pass the limit of {MAX_XML_DEPTH} deep")

    def on_element_end(*_: object) -> None:
        nonlocal depth, number_type
        number_type = ""
        depth -= 1

    def on_text(text: str) -> None:
        if number_type and ("," in text or (number_type == "integer" and text.partition(".")[2].strip("0 \t\r\n"))):
            refuse(f"{quoted(text.strip())} is not a number of the type {quoted(number_type)}")

    parser.StartDoctypeDeclHandler = on_doctype
    parser.StartElementHandler = on_element_start
    parser.EndElementHandler = on_element_end
    parser.CharacterDataHandler = on_text
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"this is not sound XML: {expat.ErrorString(error.code)}"
        raise InputError(Place(source, error.lineno), cause) from None


def errors_of(document: Any) -> list[Any]:
    """Return the errors that libSBML has found in a document, without its warnings."""
    found = [document.getError(index) for index in range(document.getNumErrors())]
    return [error for error in found if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _refuse_slip(error: Any, source: str) -> None:
    """Refuse an unknown element or attribute whose name is nearly one that matters."""
    unknown = _UNKNOWN_NAME.search(error.getMessage())
    if not unknown or unknown[1] in _TELLING_NAMES:
        return
    meant = difflib.get_close_matches(unknown[1], _TELLING_NAMES, n=1, cutoff=MIN_SLIP_LIKENESS)
    if meant:
        cause = f"SBML has no {quoted(unknown[1])}; did you mean {quoted(meant[0])}?"
        raise InputError(place_of_element(error, source), cause)


def _refuse_fatal_errors(document: Any, source: str) -> None:
    has_model = document.getModel() is not None
    for error in errors_of(document):
        _refuse_slip(error, source)
        if not has_model or error.getCategory() in _FATAL_ERROR_CATEGORIES:
            raise InputError(place_of_element(error, source), f"this is not sound SBML: {error.getShortMessage()}")
    if not has_model:
        raise InputError(Place(source, 1), "this XML file holds no SBML model")


def _package_changes_model(document: Any, package: str) -> bool:
    if package in _HARMLESS_PACKAGES:
        return False
    return package == "fbc" or bool(document.getPackageRequired(package))


def _refuse_unsupported_packages(document: Any, source: str) -> None:
    for index in range(document.getNumPlugins()):
        package = document.getPlugin(index).getPackageName()
        if _package_changes_model(document, package):
            raise InputError(Place(source, document.getLine()), f"the SBML package {quoted(package)} is not supported")


def check_supported(model: Any, source: str) -> None:
    """Refuse a model that has what rate equations cannot express."""
    species = list(model.getListOfSpecies())
    elements_by_feature = {
        "algebraic rules": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
        "fast reactions": [each for each in model.getListOfReactions() if each.isSetFast() and each.getFast()],
        f"more than {MAX_SPECIES:,} species": species[MAX_SPECIES:],
    }
    for feature, elements in elements_by_feature.items():
        if len(elements):
            raise InputError(place_of_element(elements[0], source), f"SBML models with {feature} are not supported")


def parse_sbml(text: str, source: str) -> Any:
    """Return libSBML's document for a text. It is sure to hold a model, and to need no package that we lack."""
    _check_xml(text, source)
    if text.startswith("<?xml"):  # the text is decoded by now, whatever encoding this declares
        _, _, text = text.partition("?>")
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    _refuse_fatal_errors(document, source)
    _refuse_unsupported_packages(document, source)
    return document
