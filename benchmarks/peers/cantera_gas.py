"""cantera_gas.py DECK N: the gas of a deck's SPECIES cards at N pressures. The answer is the mean of log10 n."""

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
    gas.X = "H:2, N:1, O:1"
    mass, amounts = 4 * gas.mean_molecular_weight, []
    for pressure in np.linspace(1, 100, int(sys.argv[2])):
        gas.TP = T, pressure * cantera.one_atm
        gas.equilibrate("TP")
        amounts.append(gas.X * mass / gas.mean_molecular_weight)
    return float(np.log10(amounts).mean())


report(job)
