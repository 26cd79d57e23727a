"""The thesis's original descent for its own rate law, written apart from ours as an oracle."""

import numpy as np
from scipy.optimize import brentq


def rates_and_slopes(table, constants, slip=False):
    """With `slip`, the slope by E has pA in place of pB, as in the listing of appendix F-4."""
    temperature, *pressures = table[:4]
    factors, energies = constants[::2], constants[1::2]
    k, *adsorption = factors[:, None] * np.exp(energies[:, None] / temperature)
    covered = np.array(adsorption) * pressures
    sites = 1 + covered.sum(axis=0)
    rates = k * covered[0] * covered[1] / sites**2
    by_logs = rates * np.vstack([np.ones(len(k)), np.array([[1], [1], [0]]) - 2 * covered / sites])
    slopes = np.empty((8, len(k)))
    slopes[::2], slopes[1::2] = by_logs / factors[:, None], by_logs / temperature
    if slip:
        slopes[4] = rates * (1 - 2 * adsorption[1] * pressures[0] / sites) / factors[2]
    return rates, slopes


def descend(table, constants, step, slip=False, pauses=1):
    """`table` is T, pA, pB, pC and r. The program pauses at each step that gains under 0.5%, and is stopped at one."""
    least, base, heading = np.inf, constants, None
    while True:
        rates, slopes = rates_and_slopes(table, constants, slip)
        errors = rates - table[4]
        squares, direction = errors @ errors, (1 + constants**2) * (slopes @ errors)
        direction /= np.linalg.norm(direction)
        if 0 <= least - squares <= 0.005 * squares and not (pauses := pauses - 1):
            return constants
        if not squares <= least or (heading is not None and direction @ heading <= 0):
            step /= 4
        else:
            step *= 1 if heading is None else 0.5 + (direction @ heading) ** 4
            least, base, heading = squares, constants, direction
        constants = base - step * heading


def scale_factor(table, constants, index):
    """Appendix F-7: the scaled value at which one unit more gives the sum of squares that A + 1 gives."""
    exact = rates_and_slopes(table, constants)[0]

    def squares(changed, value):
        errors = rates_and_slopes(table, np.where(np.arange(8) == changed, value, constants))[0] - exact
        return errors @ errors

    wanted = squares(0, constants[0] + 1)
    least = 1e-4 if index == 6 else 0.2
    return brentq(lambda scaled: squares(index, constants[index] * (1 + 1 / scaled)) - wanted, least, 1e4)
