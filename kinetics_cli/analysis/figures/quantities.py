"""What each state of a model measures, so that only a concentration is labelled as one."""

from typing import NamedTuple

from kinetics_cli.study import Study
from kinetics_cli.units.spelling import parse_unit
from kinetics_cli.units.unit import Unit


class Quantity(NamedTuple):
    """States share a diagram if they have the same quantity and unit."""

    kind: str  # of the diagram: "amounts" of species, or other "states"
    label: str  # of an axis that holds several
    is_stepwise: bool = False  # it changes only at events, as a switch or a counter does


CONCENTRATION = Quantity("amounts", "concentration")
AMOUNT = Quantity("amounts", "amount")
TEMPERATURE = Quantity("states", "temperature")
VOLUME = Quantity("states", "volume")
UNKNOWN = Quantity("states", "value")

# Each quantity with units of the dimensions that it can have.
_BY_UNITS = (
    (CONCENTRATION, ("M", "g/L", "mol/kg", "ppm")),
    (AMOUNT, ("mol",)),
    (Quantity("amounts", "mass"), ("g",)),
    (Quantity("amounts", "pressure"), ("bar",)),
    (TEMPERATURE, ("K",)),
    (VOLUME, ("L",)),
)
# In lower case. These count only for a state that takes part in no reaction with another: T may be toluene.
_BY_NAME = {
    **dict.fromkeys(("t", "temp", "temperature"), TEMPERATURE),
    **dict.fromkeys(("v", "vol", "volume"), VOLUME),
}


def state_quantities(study: Study) -> dict[str, Quantity]:
    """Return the quantity of each state: by its unit if that tells, and otherwise by its part in the model."""
    network = study.network
    equations = [each.equation for each in network.steps] + [each.equation for each in network.equilibria]
    in_reactions = set()
    with_others = set()
    for equation in equations:
        names = {word.text for word in equation.species_words()}
        in_reactions |= names
        if len(names) > 1:
            with_others |= names
    is_gas = any(each.protocol.pressure for each in study.experiments)

    quantities = {}
    for name in network.solutes:
        by_unit = _quantity_of(study.units.species.get(name)) if study.units else None
        if name in network.physical_states:
            quantities[name] = _BY_NAME[name.lower()]
        elif by_unit:
            quantities[name] = by_unit
        elif network.is_kinetic and name not in with_others and name.lower() in _BY_NAME:
            quantities[name] = _BY_NAME[name.lower()]
        elif name in network.odes and name not in in_reactions:
            quantities[name] = UNKNOWN._replace(is_stepwise=network.odes[name].node.value == 0)
        else:
            quantities[name] = AMOUNT if is_gas else CONCENTRATION
    return quantities


def _quantity_of(unit: Unit | None) -> Quantity | None:
    for quantity, examples in _BY_UNITS:
        for example in filter(None, map(parse_unit, examples)):
            if unit and unit.dimension == example.dimension:
                return quantity
    return None
