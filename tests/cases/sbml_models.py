"""Small SBML models, written from infix formulas by libSBML."""

import re

import libsbml

CORE = "http://www.sbml.org/sbml/level3/version2/core"
COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"


def math(formula):
    """Return the MathML for a formula, or nothing for None."""
    if formula is None:
        return ""
    settings = libsbml.L3ParserSettings()
    settings.setComparisonCaseSensitivity(True)
    tree = libsbml.parseL3FormulaWithSettings(str(formula), settings)
    assert tree, formula
    return " ".join(libsbml.writeMathMLToString(tree).partition("?>")[2].split())


def _element(tag, contents="", **attributes):
    texts = {key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()}
    written = "".join(f' {key}="{text}"' for key, text in texts.items() if text is not None)
    return f"<{tag}{written}>{contents}</{tag}>"


def _list(tag, elements):
    return _element(tag, "".join(elements)) if elements else ""


def compartment(name, size, **attributes):
    return _element("compartment", id=name, size=size, **{"spatialDimensions": 3, "constant": False} | attributes)


def species(name, concentration=None, place="cell", amount=None, **attributes):
    flags = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False} | attributes
    return _element(
        "species", id=name, compartment=place, initialConcentration=concentration, initialAmount=amount, **flags
    )


def parameters(**values):
    return "\n".join(_element("parameter", id=name, value=value, constant=False) for name, value in values.items())


def function(name, formula):
    return _element("functionDefinition", math(formula), id=name)


def initially(name, formula):
    return _element("initialAssignment", math(formula), symbol=name)


def rule(name, formula):
    return _element("assignmentRule", math(formula), variable=name)


def rate_rule(name, formula):
    return _element("rateRule", math(formula), variable=name)


def constraint(formula):
    return _element("constraint", math(formula))


def _references(side):
    """A coefficient may be a number, or an id and its value, as in n=2."""
    references = []
    for term in filter(None, map(str.strip, side.split(" + "))):
        coefficient, _, name = term.rpartition(" ")
        label, _, value = coefficient.rpartition("=")
        attributes = {"id": label or None, "stoichiometry": value or 1, "constant": not label}
        references.append(_element("speciesReference", species=name, **attributes))
    return references


def reaction(label, equation, rate, **attributes):
    left, right = equation.split("->")
    sides = _list("listOfReactants", _references(left)) + _list("listOfProducts", _references(right))
    return _element("reaction", sides + _element("kineticLaw", math(rate)), id=label, reversible=False, **attributes)


def event(trigger, sets, delay=None, priority=None, at_start=False, persistent=True, snapshot=True, **attributes):
    parts = [_element("trigger", math(trigger), initialValue=not at_start, persistent=persistent)]
    if priority is not None:
        parts.append(_element("priority", math(priority)))
    if delay is not None:
        parts.append(_element("delay", math(delay)))
    assignments = [_element("eventAssignment", math(formula), variable=name) for name, formula in sets.items()]
    parts.append(_list("listOfEventAssignments", assignments))
    return _element("event", "".join(parts), useValuesFromTriggerTime=snapshot, **attributes)


_LISTS = {
    "listOfFunctionDefinitions": "functionDefinition",
    "listOfCompartments": "compartment",
    "listOfSpecies": "species",
    "listOfParameters": "parameter",
    "listOfInitialAssignments": "initialAssignment",
    "listOfRules": "assignmentRule|rateRule|algebraicRule",
    "listOfConstraints": "constraint",
    "listOfReactions": "reaction",
    "listOfEvents": "event",
    "comp:listOfSubmodels": "comp:submodel",
}


def contents(*elements):
    """Sort elements into the lists of a model, one to a line."""
    lists = []
    for tag, kinds in _LISTS.items():
        lists.append(_list(tag, [f"\n{each}" for each in elements if re.match(rf"<({kinds})\b", each)]))
    return "".join(lists)


def model(*elements, after="", **attributes):
    """Return the text of a file. If it has no compartment, it gets a `cell` of size 1. `after` follows the model."""
    if not any(each.startswith("<compartment") for each in elements):
        elements = (compartment("cell", 1), *elements)
    body = _element("model", contents(*elements), id="main", **attributes) + after
    package = {"xmlns:comp": COMP, "comp:required": True} if "<comp:" in body else {}
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + _element(
        "sbml", body, xmlns=CORE, level=3, version=2, **package
    )


def random_model_with_events(random):
    """A chain of reactions through two compartments, with events of every kind that libroadrunner shares with us."""
    names = ["A", "B", "C", "D"]
    places = dict(zip(names, random.choice(["cell", "room"], 4), strict=True))

    def number(low, high):
        return round(random.uniform(low, high), 4)

    elements = [compartment("cell", number(0.5, 2)), compartment("room", number(0.5, 2))]
    elements.append(parameters(k=number(0.2, 0.6), count=0))
    for name in names:
        elements.append(species(name, number(0.5, 2), places[name], hasOnlySubstanceUnits=bool(random.random() < 0.2)))
    elements.append(reaction("feed", "-> A", number(0.05, 0.3)))
    for source, target in zip(names, [*names[1:], ""], strict=True):
        equation = f"{source} -> {random.integers(1, 3)} {target}" if target else f"{source} ->"
        elements.append(reaction(f"from_{source}", equation, f"{number(0.5, 1.5)}*k*{source}*{places[source]}"))
    if random.random() < 0.3:
        elements.append(rate_rule("room", "0.05*room"))

    shared_time = f"time > {number(1, 6)}"
    count = random.integers(1, 5)
    for priority in random.permutation(4)[:count]:
        watched, target, other = random.choice(names, 3)
        trigger = random.choice([shared_time, f"{watched} {random.choice(['<', '>'])} {number(0.3, 2)}"])
        sets = {"count": "count + 1"}
        sets |= [
            {target: f"{number(0.3, 1)}*{other} + {number(0.2, 1)}"},
            {"k": f"{number(0.2, 0.6)} + 0.01*{other}"},
            {"cell": number(0.5, 2)},
        ][random.integers(3)]
        flags = dict(zip(("at_start", "persistent", "snapshot"), map(bool, random.integers(2, size=3)), strict=True))
        delay = number(0.2, 1.5) if random.random() < 0.5 else None
        if delay and count > 1:  # libroadrunner 2.12 may drop such an event among others, though its trigger holds
            flags["persistent"] = True
        elements.append(event(trigger, sets, delay, priority, **flags))
    return model(*elements)
