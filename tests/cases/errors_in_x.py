"""Seeded data with errors in x, and an oracle that fits every true x by brute force."""

import numpy as np
from scipy.optimize import least_squares

from tests.cases.correlated_errors import coverage, table

SUBSTRATE = 0.5 * 2.0 ** np.arange(8)
RATE_ERROR = 0.05
MICHAELIS_MENTEN = "NONLINEST\nMODEL v = V*S/(Km + S)\nPARAMETER V\nPARAMETER Km\n"
CARDS = {
    "no card": "",
    "relative": f"SIGMA S = 0.05*S\nSIGMA v = {RATE_ERROR}\n",
    "absolute": f"SIGMA S = 0.05*S\nSIGMA v = {RATE_ERROR} ABSOLUTE\n",
    "v estimated": "SIGMA S = 0.05*S\n",
}


def brute_force(model, start, x, x_deviation, y, y_deviation):
    """Return the parameters, their covariance for unit variance, and the sum of squares. `x` is (inputs, rows)."""
    count = len(start)
    x = np.atleast_2d(x)

    def residuals(unknowns):
        shifts = unknowns[count:].reshape(x.shape)
        of_signals = np.ravel((y - model(unknowns[:count], *(x + shifts * x_deviation))) / y_deviation)
        return np.append(np.nan_to_num(of_signals), shifts)

    first = np.append(start, np.zeros(x.size))
    size = np.append(np.abs(start), np.ones(x.size))
    found = least_squares(residuals, first, "3-point", x_scale=size, xtol=1e-14, ftol=1e-14, gtol=1e-12)
    return found.x[:count], np.linalg.inv(found.jac.T @ found.jac)[:count, :count], 2 * found.cost


def case(cards, replicates, rate_error, random):
    substrate = np.tile(SUBSTRATE, replicates)
    true = substrate * (1 + 0.05 * random.standard_normal(len(substrate)))
    rate = 10 * true / (4 + true) + rate_error * random.standard_normal(len(true))
    cards = CARDS[cards].replace(f"v = {RATE_ERROR}", f"v = {rate_error}")
    return f"{MICHAELIS_MENTEN}{cards}{table('S v', substrate, rate)}END\n", {"V": 10.0, "Km": 4.0}


def study(cards, replicates, rate_error, count, seed=0, **options):
    """Michaelis-Menten rates at 8 concentrations, whose errors are 5%."""
    random = np.random.default_rng([seed, replicates])
    return coverage((case(cards, replicates, rate_error, random) for _ in range(count)), **options)
