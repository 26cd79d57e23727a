"""How amounts relate to activities. Each medium has one number per mixture, its level, on which that depends:

    log amount = log activity + sensitivity * effect(level),    level = log(sum of weight * amount)

For ions the level is the log ionic strength; for a gas it is the log of the total amount, and the pressure is taken
off the effect.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array

DEBYE_HUCKEL_A = 0.509  # water at 25 °C, for concentrations in mol/L


class Medium(NamedTuple):
    kind: str  # "ideal", "gas" or "ions"
    sensitivity: Array  # (species,)
    weight: Array  # (species,)
    # log10 gamma = -a z^2 (sqrt(I) / (1 + b sqrt(I)) - c I)
    a: float = DEBYE_HUCKEL_A
    b: float = 0.0
    c: float = 0.0

    def of(self, species: Array) -> "Medium":
        return self._replace(sensitivity=self.sensitivity[species], weight=self.weight[species])

    def effect(self, level: Array) -> tuple[Array, Array]:
        """And its slope by the level."""
        if self.kind == "gas":
            return level, np.ones(level.shape)
        root, scale = np.exp(level / 2), self.a * np.log(10)
        damped = 1 / (1 + self.b * root)
        return scale * root * (damped - self.c * root), scale * root * (damped * damped / 2 - self.c * root)

    def level(self, logs: Array) -> tuple[Array, Array]:
        """From log amounts (N, m); and the share of each species in it."""
        terms = np.where(self.weight[:, None] > 0, logs + np.log(self.weight)[:, None], -np.inf)
        top = np.maximum(terms.max(axis=0, initial=-np.inf), -1e4)
        parts = np.exp(terms - top)
        whole = np.maximum(parts.sum(axis=0), 1e-300)
        return top + np.log(whole), parts / whole
