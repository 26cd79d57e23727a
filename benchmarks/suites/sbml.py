"""Simulations with events, from the SBML file and from its deck, against libroadrunner."""

import json

from benchmarks.measure import in_turns, peer, process, ratio, row
from benchmarks.races import TURNS, reported, written
from tests.cases.places import KINETICS
from tests.cases.sbml_models import event, model, parameters, reaction, species
from tests.cases.sbml_runs import converted


def dosed_chain(length, doses, rate):
    """A chain of saturable steps from S0. Each of the first `doses` species is topped up whenever it runs low."""
    elements = [parameters(V=rate, Km=0.5), *(species(f"S{index}", 1) for index in range(length))]
    for index in range(length):
        product = f"S{index + 1}" if index + 1 < length else ""
        law = f"cell*V*{1 + index / length}*S{index}/(Km + S{index})"
        elements.append(reaction(f"step{index}", f"S{index} -> {product}", law))
    for index in range(doses):
        elements.append(event(f"S{index} < 0.4", {f"S{index}": f"S{index} + 0.7"}))
    return model(*elements)


def _race(folder, job, text, last):
    path = written(folder, "model.xml", text)
    deck = written(folder, "model.deck", converted(text))
    ours, theirs = folder / "ours.json", folder / "theirs.txt"
    for form, source in (("deck", deck), ("SBML file", path)):
        own, other = in_turns(
            lambda source=source: process([*KINETICS, "run", source, "--format", "json"], ours),
            lambda: process(peer("roadrunner_simulation", path, last), theirs),
            least=3,
            **TURNS,
        )
        own_answer = json.loads(ours.read_text())["concentrations"][last][-1]
        other_answer = reported(theirs.read_text().splitlines())["answer"]
        row(
            f"{job}, from its {form}, against libroadrunner",
            ratio(other.seconds, own.seconds, at_least=1),
            megabytes=f"{own.megabytes:.0f}, {other.megabytes:.0f}",
            answers=f"{own_answer:.7g}, {other_answer:.7g}",
        )


def measure(folder):
    _race(folder, "3 species, and an event that fires 40 times", dosed_chain(3, 1, 0.5), "S2")
    _race(folder, "3 species, and an event that fires 4,000 times", dosed_chain(3, 1, 50), "S2")
    _race(folder, "30 species and 5 events", dosed_chain(30, 5, 0.5), "S29")
    _race(folder, "300 species and 20 events", dosed_chain(300, 20, 0.5), "S299")
