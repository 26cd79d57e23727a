"""What a prediction has to know of the units that the inputs of a run were given in."""

from kinetics_cli.cards.builder.units.inference import Inference
from kinetics_cli.cards.builder.units.slots import Role
from kinetics_cli.cards.builder.units.temperature_doubts import scale_in_use
from kinetics_cli.formulas.tree import Quantity
from kinetics_cli.study.units import StudyUnits
from kinetics_cli.units.table import TEMPERATURE
from kinetics_cli.units.unit import KELVIN, Unit


def with_units_as_given(units: StudyUnits, inference: Inference) -> StudyUnits:
    """Add the unit that each constant was written in, and the scale of each temperature that is now in kelvin."""
    as_given: dict[str, Unit] = {}
    for filled in inference.filled:
        if filled.slot.role is Role.DEFINITION and isinstance(filled.formula.node, Quantity):
            as_given.setdefault(filled.slot.name, filled.formula.node.unit)
    is_absolute = {}
    for name, unit in {**units.names, **units.columns, **units.species}.items():
        if unit.dimension != TEMPERATURE:
            continue
        count = inference.counts.count(name)
        if count is not None:
            is_absolute[name] = count == 1
        if count == 0:
            as_given.pop(name, None)
        if count == 1 and unit == KELVIN and (scale := scale_in_use(inference)) and scale.is_of_run:
            as_given[name] = scale.unit
    return units._replace(as_given=as_given, is_absolute=is_absolute)
