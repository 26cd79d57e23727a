"""Seeded decks that are hard for an integrator or a search. SciPy or a closed form makes their data."""

import numpy as np
from scipy.integrate import odeint
from scipy.special import wrightomega

from tests.cases.mechanisms import table

PEAK_NOISE = 0.01


def slow_depletion_deck():
    """Michaelis-Menten decay with a small Km: a straight line that turns a sharp corner as the substrate runs out."""
    top_rate, km, times = 0.085, 0.02, np.arange(21.0)
    substrate = km * wrightomega(np.log(1 / km) + (1 - top_rate * times) / km)  # Schnell and Mendoza's closed form
    substrate += 0.003 * np.random.default_rng(0).standard_normal(len(times))
    cards = "REACTION A -> B : rate = k*A/(Km + A)\nPARAMETER Km ? 0 inf\nPARAMETER k\nINITIAL A=1\n"
    return f"NONLINEST\n{cards}DATA t A\n{table(times, substrate)}END\n"


def sixty_species_deck():
    """A chain in which every third step is of second order. It has 30 constants, no starts, and every species seen."""
    species, constants, random = 60, 30, np.random.default_rng(0)
    steps = np.arange(species - 1)
    second_order = steps % 3 == 0
    rate_constants = random.uniform(0.7, 3.0, constants)[steps % constants] * np.where(second_order, 5, 1)

    def right_hand_side(amounts, _time):
        rates = rate_constants * amounts[:-1] * np.where(second_order, amounts[:-1], 1.0)
        return np.append(0.0, rates) - np.append(rates, 0.0)

    times = np.linspace(0.2, 90, 30)
    amounts = odeint(right_hand_side, np.eye(species)[0], [0, *times], rtol=1e-10, atol=1e-12)[1:]
    amounts += 0.001 * random.standard_normal(amounts.shape)
    cards = ["NONLINEST"]
    for step in steps:
        if second_order[step]:
            cards.append(f"REACTION 2 S{step} -> S{step} + S{step + 1} : 5*k{step % constants}")
        else:
            cards.append(f"REACTION S{step} -> S{step + 1} : k{step % constants}")
    cards += [f"PARAMETER k{number} ? 0 inf" for number in range(constants)]
    cards += ["INITIAL S0=1", "DATA t " + " ".join(f"S{number}" for number in range(species))]
    return "\n".join(cards) + f"\n{table(times, *amounts.T)}END\n"


def fifteen_peaks_deck():
    """Gaussian peaks that overlap their neighbours, with 45 parameters and no starts."""
    peaks, random, x = 15, np.random.default_rng(0), np.linspace(0, 150, 600)
    heights, widths = random.uniform(0.5, 2, peaks), random.uniform(1.5, 3, peaks)
    centres = 5 + 10 * np.arange(peaks) + random.uniform(-2, 2, peaks)
    y = np.exp(-(((x[:, None] - centres) / widths) ** 2)) @ heights + PEAK_NOISE * random.standard_normal(len(x))
    model = " + ".join(f"a{peak}*exp(-((x - c{peak})/w{peak})^2)" for peak in range(peaks))
    parameters = "".join(f"PARAMETER {name}{peak}\n" for peak in range(peaks) for name in "acw")
    return f"NONLINEST\nMODEL y = {model}\n{parameters}DATA x y\n{table(x, y)}END\n"
