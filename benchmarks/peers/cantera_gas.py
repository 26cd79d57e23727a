"""cantera_gas.py DECK: the ideal gas of a deck's SPECIES cards. The answer is the mean of log10 of the amounts."""

import sys
from pathlib import Path

import cantera
import numpy as np
from timing import report

T = 3500


def job():
    species = []
    for card in Path(sys.argv[1]).read_text().splitlines():
        if card.startswith("SPECIES"):
            _, name, energy, *elements = card.split()
            species.append(cantera.Species(name, {pair[0]: int(pair[2:]) for pair in elements}))
            species[-1].thermo = cantera.ConstantCp(
                300, 5000, cantera.one_atm, [T, float(energy) * cantera.gas_constant * T, 0, 0]
            )
    gas = cantera.Solution(thermo="ideal-gas", species=species)
    gas.TPX = T, cantera.one_atm, "H:2, N:1, O:1"
    mass = 4 * gas.mean_molecular_weight
    gas.equilibrate("TP")
    return float(np.log10(gas.X * mass / gas.mean_molecular_weight).mean())


report(job)
