"""Random initial guesses for equilibria: each constant such that its species matters somewhere in the data."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np

from kinetics_cli.compiler.stoichiometry import Stoichiometry
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.tree import Node

PROTON_RANGE = (1e-12, 1e-1)  # of the free concentration: pH 12 to 1
USUAL_TOTAL = 1e-3  # where none is known
TOTAL_FACTORS = (0.3, 3.0)  # between a fitted total and one that is known
LN_K_DEVIATION = 1.5  # about the value at which the species would just matter
CHANCE_MOSTLY_BOUND = 0.3  # that other species hold most of a component
MIN_FREE_SHARE = 1e-5  # of a component, that they may then leave
SMALLEST_TOTAL = 1e-300  # keeps its logarithm finite


def guess_totals(
    guesser: Guesser, stoichiometry: Stoichiometry, amounts: Sequence[Node], fixed: Collection[str]
) -> dict[str, Array]:
    """Guess the parameters of the amounts, and return a likely total of each species.

    `amounts` are log activities for the species that are `fixed`.
    """
    sizes = {}
    for name, node in zip(stoichiometry.species, amounts, strict=True):
        if node.value != 0 and not guesser.has_unguessed(node):
            sample = guesser.sample(node)
            sizes[name] = np.exp(sample) if name in fixed else np.abs(sample)
    known = [size for name, size in sizes.items() if name not in fixed] or [np.full((1, guesser.count), USUAL_TOTAL)]
    for name, node in zip(stoichiometry.species, amounts, strict=True):
        if guesser.has_unguessed(node):
            guesser.complete(node, None if name in fixed else _total_near_one_of(guesser, known))

    for species, formation in stoichiometry.formations.items():
        if species in sizes:  # a complex that is put in brings its components
            for part in formation.parts:
                sizes.setdefault(part, sizes[species])
    usual = known[0]
    sizes = dict.fromkeys(stoichiometry.network.solutes, usual) | sizes
    return {name: np.where(size > 0, size, usual + SMALLEST_TOTAL) for name, size in sizes.items()}


def _total_near_one_of(guesser: Guesser, known: Sequence[Array]) -> Array:
    """Draw a total near that of any of the known species, each taken at a random row.

    A mixture changes abruptly where two totals are equivalent, and a descent seldom crosses such an end point. These
    guesses fall on both sides of each.
    """
    choice = guesser.random.integers(len(known), size=(1, guesser.count))
    chosen = reduce(np.maximum, known)  # stands in for a total that is zero at its row
    for index, total in enumerate(known):
        chosen = np.where((choice == index) & (total > 0), total, chosen)
    near: Array = chosen * guesser.log_uniform(*TOTAL_FACTORS)
    return near


def guess_constants(
    guesser: Guesser,
    stoichiometry: Stoichiometry,
    constants: Sequence[Node],
    totals: Mapping[str, Array],
    fixed: Collection[str],
) -> dict[str, Array]:
    """Guess the parameters of the equilibrium constants, and return a likely concentration of each species."""
    network = stoichiometry.network
    like_protons = _like_protons(stoichiometry, fixed)
    not_limiting = {*like_protons, *fixed}
    sizes = dict(totals)
    for species, formation in stoichiometry.formations.items():
        limiting = [totals[part] for part, count in formation.parts.items() if count > 0 and part not in not_limiting]
        sizes[species] = reduce(np.minimum, limiting) if limiting else guesser.log_uniform(*PROTON_RANGE)

    for equilibrium, node in zip(network.equilibria, constants, strict=True):
        ln_k = LN_K_DEVIATION * guesser.random.standard_normal((1, guesser.count))
        for name, count in equilibrium.equation.net_coefficients().items():
            if name in like_protons:
                ln_k = ln_k + count * np.log(guesser.log_uniform(*PROTON_RANGE))
            elif name not in network.solvents and name not in network.solids:
                is_mostly_bound = guesser.random_mask(CHANCE_MOSTLY_BOUND) & (name not in stoichiometry.formations)
                free_share = np.where(is_mostly_bound, guesser.log_uniform(MIN_FREE_SHARE, 1.0), 1.0)
                ln_k = ln_k + count * np.log(sizes[name] * free_share)
        in_each_form = {"K": np.exp(ln_k), "lnK": ln_k, "logK": ln_k / LN10, "pK": -ln_k / LN10}
        value = in_each_form[equilibrium.form]
        guesser.match(node, value, exact=True)
        guesser.complete(node, value)
    return sizes


def _like_protons(stoichiometry: Stoichiometry, fixed: Collection[str]) -> set[str]:
    """Return the components that can be given off as well as taken up, whose totals are no guide to free amounts."""
    given_off: set[str] = set()
    for formation in stoichiometry.formations.values():
        given_off.update(part for part, count in formation.parts.items() if count < 0)
    return given_off.difference(fixed)
