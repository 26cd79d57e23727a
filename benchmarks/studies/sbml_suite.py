"""python -m benchmarks.studies.sbml_suite FOLDER [CASE...]: the semantic cases of the SBML test suite.

FOLDER is cases/semantic of sbmlteam/sbml-test-suite on GitHub. Each case is converted from its newest level,
simulated at the suite's times, and compared with the suite's results at the suite's tolerances. With LEVEL=l2v4 or the
like in the environment, the cases that have a file of that level are run from it instead.
"""

import csv
import os
import sys
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

from kinetics_cli.core.errors import InputError
from tests.cases.sbml_runs import simulate, values_of

TIME_LIMIT = 60


def _settings(case):
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def _ids(text):
    return [each.strip() for each in text.split(",") if each.strip()]


def _flat_document(path):
    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    return document


def _size_factors(path, settings):
    """For each species that the suite wants otherwise than its id stands for: its compartment, and the power of it."""
    document = _flat_document(path)
    factors = {}
    for species in document.getModel().getListOfSpecies():
        compartment = document.getModel().getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
            continue
        is_amount = species.getHasOnlySubstanceUnits()
        if species.getId() in _ids(settings["concentration" if is_amount else "amount"]):
            factors[species.getId()] = (compartment.getId(), -1 if is_amount else 1)
    return factors


def _citing_reactions(path, ids):
    """Return the model, as a text with a rule for each reaction among these ids if there are any.

    A deck names the rate of a reaction only if a formula of the model does.
    """
    flat = _flat_document(path)
    reactions = [name for name in ids if flat.getModel().getReaction(name)]
    if not reactions:
        return path
    document = libsbml.readSBMLFromFile(str(path))
    for name in reactions:
        parameter = document.getModel().createParameter()
        parameter.setId(f"rate_of_{name}")
        parameter.setConstant(False)
        rule = document.getModel().createAssignmentRule()
        rule.setVariable(parameter.getId())
        rule.setMath(libsbml.parseL3Formula(name))
    return libsbml.writeSBMLToString(document)


def judge(case, path):
    """Return "right", "wrong", "refused" or "failed", and what there is to say."""
    settings = _settings(case)
    variables = _ids(settings["variables"])
    factors = _size_factors(path, settings) if settings["duration"] else {}
    wanted = list(dict.fromkeys([*variables, *(compartment for compartment, _ in factors.values())]))
    start = float(settings["start"] or 0)
    times = (start, start + float(settings["duration"] or 1), int(settings["steps"] or 1) + 1)
    try:
        found = simulate(_citing_reactions(path, wanted), times, wanted, time_limit=TIME_LIMIT)
    except InputError as error:
        return "refused", error.cause
    if found.status != "ok":
        return "failed", " | ".join(message.text for message in found.messages)

    ours = values_of(found, wanted)
    header, *rows = filter(None, csv.reader((case / f"{case.name}-results.csv").read_text().splitlines()))
    columns = dict(zip(map(str.strip, header), np.array(rows, float).T, strict=True))
    for name in variables:
        value = ours[name]
        if name in factors:
            compartment, power = factors[name]
            value = value * ours[compartment] ** power
        tolerances = {"atol": float(settings["absolute"]), "rtol": float(settings["relative"])}
        agrees = np.isclose(value, columns[name], equal_nan=True, **tolerances)
        if not agrees.all():
            row = agrees.argmin()
            return "wrong", f"{name} is {value[row]:.8g} in row {row}, and should be {columns[name][row]:.8g}"
    return "right", ""


def main(folder, *numbers):
    outcomes = Counter()
    refusals = Counter()
    for case in sorted(Path(folder).glob("[0-9]*")):
        paths = sorted(case.glob(f"{case.name}-sbml-{os.environ.get('LEVEL', 'l?v?')}.xml"))
        if not paths or (numbers and case.name not in numbers):
            continue
        outcome, remark = judge(case, paths[-1])
        outcomes[outcome] += 1
        if outcome == "refused":
            refusals[remark] += 1
        if outcome != "right":
            print(case.name, outcome, remark, flush=True)
    for cause, count in refusals.most_common():
        print(f"{count:5} refused: {cause}")
    print("SBML test suite:", dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
