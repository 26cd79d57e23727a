"""Whether the reactions of an equilibrium conserve matter and charge."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from kinetics_cli.core.errors import InputError, Place, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.language.equilibrium_cards import Reaction
from kinetics_cli.models.equilibria.network import Row, creation

_CHARGE = re.compile(r"(.+?)(?:([+-])(\d+)|(\++|-+))(?:\((?:aq|g|s)\))?")
_AMBIGUOUS = re.compile(r"[A-Z][a-z]?\d+[+-]")


def cited(reactions: Iterable[Reaction]) -> str:
    return listed((f"'{each.equation}' (line {each.equation.place.line})" for each in reactions), 5)


def check_matter(reactions: Sequence[Reaction], rows: Sequence[Row], species: Sequence[str]) -> None:
    if (extents := creation(rows, len(species))) is None:
        return
    guilty = np.flatnonzero(np.abs(extents) > 1e-9).tolist()
    made = [
        name
        for index, name in enumerate(species)
        if sum(extents[each] * rows[each].get(index, 0) for each in guilty) > 1e-7
    ]
    cause = (
        f"{cited(reactions[each] for each in guilty)} {'makes' if len(guilty) == 1 else 'together make'} matter from "
        f"nothing: {listed(made)}; if water is left out, write it in and name it on a SOLVENT card"
    )
    raise InputError(reactions[guilty[-1]].equation.place, cause)


def charge_of(name: str) -> float:
    """NaN where the name leaves it in doubt, as Ca2+ and NH4+ do."""
    if not (match := _CHARGE.fullmatch(name)):
        return 0.0
    size = int(match[3]) if match[3] else len(match[4])
    return math.nan if _AMBIGUOUS.fullmatch(name) else size if (match[2] or match[4])[0] == "+" else -size


def check_charges(
    reactions: Sequence[Reaction], rows: Sequence[Row], species: Sequence[str], charges: Array, needed_by: Place
) -> None:
    for name, charge in zip(species, charges, strict=True):
        if math.isnan(charge):
            cause = f"the charge of {quoted(name)} is ambiguous: the digit may count atoms or charges"
            raise InputError(needed_by, f"{cause}; give it as CHARGE {name}=...")
    for reaction, row in zip(reactions, rows, strict=True):
        if abs(gain := sum(float(count) * charges[index] for index, count in row.items())) > 1e-9:
            cause = f"the charge is not balanced in '{reaction.equation}': it changes by {gain:+g}"
            raise InputError(reaction.equation.place, cause)
