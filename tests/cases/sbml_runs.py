"""Simulation of an SBML file, by us as a user would do it, and by libroadrunner."""

import re

import numpy as np

import kinetics_cli
from kinetics_cli.jobs.conversion import convert_to_deck
from kinetics_cli.jobs.stream import Source

_SIMULATE_CARD = re.compile(r"^SIMULATE 0 100(\S*) 101$", re.MULTILINE)


def converted(model):
    """Return the deck for a path, or for the text of a model."""
    source = Source.text(model, "model.xml") if isinstance(model, str) else Source.file(str(model))
    return convert_to_deck(source, None)


def simulate(model, times, ids=(), **options):
    """Run the deck at times given as (first, last, count), with an OBSERVE card for each of these ids."""
    first, last, count = times
    probes = "".join(f'OBSERVE probe.{name} = "{"t_" if name == "t" else name}"\n' for name in ids)
    deck = _SIMULATE_CARD.sub(rf"{probes}SIMULATE {first!r} {last!r}\1 {count}", converted(model))
    (found,) = kinetics_cli.run_text(deck, **options)
    return found


def course(model, times):
    """Return all that a simulation gives at these evenly spaced times, by name."""
    found = simulate(model, (float(times[0]), float(times[-1]), len(times)))
    assert found.status == "ok", found.messages
    return {name: np.array(each) for name, each in (found.concentrations | found.get("signals", {})).items()}


def values_of(found, ids):
    """Return the values of the ids that `simulate` was given."""
    return {name: np.array(found.signals[f"probe.{name}"], float) for name in ids}


def by_roadrunner(text, times, relative=1e-10, absolute=1e-14):
    """Return what the id of each species stands for, which is its concentration unless it has only substance units."""
    import libsbml
    import roadrunner

    roadrunner.Logger.disableLogging()
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = relative
    runner.integrator.absolute_tolerance = absolute
    runner.integrator.maximum_num_steps = 1_000_000
    document = libsbml.readSBMLFromString(runner.getSBML())
    selections = {}
    for species in document.getModel().getListOfSpecies():
        name = species.getId()
        selections[name] = name if species.getHasOnlySubstanceUnits() else f"[{name}]"
    for rule in document.getModel().getListOfRules():
        selections.setdefault(rule.getVariable(), rule.getVariable())
    table = np.array(runner.simulate(*times, selections=["time", *selections.values()]))
    return dict(zip(selections, table.T[1:], strict=True))
