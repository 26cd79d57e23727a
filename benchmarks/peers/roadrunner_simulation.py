"""Simulate an SBML file with libroadrunner, and write its table: MODEL SPECIES."""

import sys

import roadrunner
from timing import report


def simulate():
    runner = roadrunner.RoadRunner(sys.argv[1])
    runner.integrator.relative_tolerance = 1e-10  # for about the eight figures that we print
    runner.integrator.absolute_tolerance = 1e-12
    table = runner.simulate(0, 100, 101)
    print(table.tolist())
    return table[f"[{sys.argv[2]}]"][-1]


report(simulate)
