"""Random equilibria: does either method ever fail, and do the answers agree with mpmath in every species?"""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np

import kinetics_cli


class System(NamedTuple):
    made_of: np.ndarray  # (species, components); the components are the first species
    log_beta: np.ndarray
    amounts: list  # decimal text, so that the oracle has them exactly
    solids: list

    def deck(self, cards=""):
        lines = ["EQUILIBRIUM", cards, *(f"SOLID S{index}" for index in self.solids)]
        for index in range(self.made_of.shape[1], len(self.made_of)):
            row = self.made_of[index]
            left, right = ([f"{abs(count)} S{i}" for i, count in enumerate(row) if count * way > 0] for way in (1, -1))
            lines.append(
                f"REACTION {' + '.join(left)} <=> {' + '.join([f'S{index}', *right])} : logK = {self.log_beta[index]}"
            )
        return "\n".join(
            [*lines, *(f"INITIAL S{index}={amount}" for index, amount in enumerate(self.amounts)), "END\n"]
        )


def random_system(random, solids=False):
    """Up to 30 species, log K to 100 either way, amounts from 1e-15 to 1000; some absent, some stoichiometric."""
    components = int(random.integers(1, 9))
    complexes = int(random.integers(1, 31 - components))
    rows = random.integers(1, 5, (complexes, components)) * (
        random.random((complexes, components)) < 2.5 / (components + 1)
    )
    rows[np.arange(complexes), random.integers(components, size=complexes)] += 1
    if components > 1 and random.random() < 0.4:  # the first component can be given off, as a proton is
        rows[:, 0] *= np.where(rows[:, 1:].any(axis=1) & (random.random(complexes) < 0.5), -1, 1)
    made_of = np.vstack([np.eye(components, dtype=int), rows])
    log_beta = np.append(
        np.zeros(components), (random.uniform(-1, 1, complexes) * random.choice([10, 30, 100])).round(3)
    )
    amounts, kind = ["0"] * len(made_of), random.integers(4)
    chosen = {
        0: range(components),
        1: np.flatnonzero(random.random(components) < 0.7),
        2: random.choice(len(made_of), 2),
        3: [],
    }[kind]
    for index in chosen:
        amounts[index] = f"{10 ** random.uniform(-15, 3):.3e}"
    if kind == 3:  # exactly the parts of one complex
        digits, power = random.integers(1, 100), random.integers(-15, 1)
        for index, count in enumerate(rows[random.integers(complexes)]):
            amounts[index] = f"{max(count, 0) * digits}e{power}"
    phases = (components + np.flatnonzero(random.random(complexes) < 0.3)).tolist() if solids else []
    return System(made_of, log_beta, amounts, phases)


def oracle_error(system, logs):
    """The largest correction to any species' logarithm that Newton's method makes in 1,500 digits.

    The balances have one root, so it does not matter that the method starts from our answer.
    """
    present = [index for index, value in enumerate(logs) if value is not None]
    if not present:
        return 0.0 if not any(map(float, system.amounts)) else np.inf
    with mpmath.workdps(1500):
        rows = system.made_of[present]
        used = []
        for column in range(rows.shape[1]):
            if np.linalg.matrix_rank(rows[:, [*used, column]]) > len(used):
                used.append(column)
        exact = [
            sum(
                Fraction(amount) * int(count)
                for amount, count in zip(system.amounts, system.made_of[:, column], strict=True)
            )
            for column in used
        ]
        totals = mpmath.matrix([mpmath.mpf(each.numerator) / each.denominator for each in exact])
        matrix, ln10 = mpmath.matrix(rows[:, used].tolist()), mpmath.log(10)
        constants = mpmath.matrix([mpmath.mpf(str(system.log_beta[index])) for index in present]) * ln10
        ours = mpmath.matrix([logs[index] for index in present]) * ln10
        found = constants + matrix * mpmath.lu_solve(matrix.T * matrix, matrix.T * (ours - constants))
        for _ in range(400):
            amounts = found.apply(mpmath.exp)
            step = matrix * mpmath.lu_solve(matrix.T * mpmath.diag(amounts) * matrix, totals - matrix.T * amounts)
            longest = mpmath.norm(step, mpmath.inf)
            found += step / max(1, longest / 2)
            if longest < 1e-300:
                return float(mpmath.norm(found - ours, mpmath.inf))
    return np.inf


def conditions_error(system, logs):
    """With solids: the worst fault in mass action, in saturation, or in a balance beside its largest term."""
    logs, components = np.array(logs, float), system.made_of.shape[1]
    present, solid = ~np.isnan(logs), np.isin(np.arange(len(logs)), system.solids)
    activity = system.log_beta + np.where(system.made_of != 0, system.made_of * logs[:components], 0).sum(axis=1)
    faults = np.where(solid, np.where(present, np.abs(activity), activity), np.abs(activity - logs))
    given, found = (
        each[:, None] * system.made_of for each in (np.array(system.amounts, float), np.nan_to_num(10**logs))
    )
    balances = np.abs((given - found).sum(axis=0)) / (np.abs([given, found]).max(axis=(0, 1)) + 1e-300)
    return float(np.nanmax([*faults, *balances]))


def study(count, checked, method="best", solids=False, seed=1):
    random, tally = np.random.default_rng([seed, solids]), Counter()
    for number in range(count):
        system = random_system(random, solids)
        (found,) = kinetics_cli.run_text(system.deck(), method=method)
        tally[found.status] += 1
        if number < checked:
            logs = [found.log10_concentrations[f"S{index}"][0] for index in range(len(system.made_of))]
            tally["worst error"] = max(
                tally["worst error"], (conditions_error if solids else oracle_error)(system, logs)
            )
    return dict(tally)
