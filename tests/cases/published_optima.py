"""Published problems from the PEtab benchmark collection, each with the best optimum that is known of it."""

import json
import resource
import subprocess
from typing import NamedTuple

from tests.cases.places import KINETICS, OUTSIDE

REACHED = 0.1  # in -ln L


class Known(NamedTuple):
    """From S. Persson's multistart comparison of optimisers (github.com/CleonII/Master-Thesis)."""

    optimum: float  # the least -ln L
    seconds: float  # for one hit with the quickest of his optimisers, on his machines


KNOWN = {
    "Rahman": Known(21.1535, 0.9),
    "Bruno": Known(-46.6882, 2.5),
    "Boehm": Known(138.2220, 5.6),
    "Sneyd": Known(-319.7923, 37),
    "Fiedler": Known(-58.5864, 106),
    "Oliveira": Known(7904.9456, 13),
    "Okuonghae": Known(373.5488, 60),
    "Crauste": Known(190.9640, 63),
    "Brannmark": Known(141.8249, 309),
    "Fujita": Known(-66.5810, 1860),
    "Elowitz": Known(-65.6332, 6630),
}


class Search(NamedTuple):
    excess: float  # of -ln L over the best known
    is_unsure: bool
    seconds: float  # of the processor

    @property
    def has_reached(self):
        return self.excess < REACHED


def problem_file(name):
    (path,) = (OUTSIDE / "petab" / "benchmark").glob(f"{name}_*/*.yaml")
    return path


def _seconds_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def search(name, seed, *options):
    """Fit one problem with no initial guess, as a whole process."""
    command = [*KINETICS, "run", problem_file(name), "--ignore-starts", "--seed", str(seed), "--format", "json"]
    began = _seconds_of_children()
    found = json.loads(subprocess.run([*command, "--brief", *options], capture_output=True).stdout)
    is_unsure = any(message["code"] == "search_unsure" for message in found["messages"])
    return Search(-found["log_likelihood"] - KNOWN[name].optimum, is_unsure, _seconds_of_children() - began)
