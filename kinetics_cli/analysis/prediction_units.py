"""Bring the columns of a prediction to the units that the model works in."""

from collections.abc import Mapping, Sequence

from kinetics_cli.analysis.result_units import column_unit
from kinetics_cli.core.errors import quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.units.headings import split_heading
from kinetics_cli.units.unit import Unit


def _model_unit(study: Study, name: str) -> Unit | None:
    assert study.units
    return column_unit(study, name) or study.units.names.get(name)


def _unit_as_given(study: Study, chosen: Sequence[Experiment], name: str, is_fit: bool) -> Unit | None:
    """Return the unit in which the deck or its data gave an input, if that is not the one that the results show."""
    assert study.units
    given = study.units.as_given.get(name)
    if not is_fit:  # the inputs of a simulation are in the units of its results, which keep no scale of temperature
        return given if given and given.zero else None
    stated = chosen[0].rows.stated_units.get(name)
    return stated.as_read if stated and stated.as_read else given


def _converted(study: Study, name: str, unit: Unit, values: Array) -> Array:
    assert study.units
    kept = _model_unit(study, name)
    if kept is None:
        raise ValueError(f"{quoted(name)} has no known unit in this model, so give it with none")
    conversion = unit.conversion_to(kept)
    if conversion is None:
        raise ValueError(f"{quoted(name)} is in {kept}, and {unit} cannot be converted to that")
    is_absolute = study.units.is_absolute.get(name)
    if conversion.offset and is_absolute is None:
        raise ValueError(f"{quoted(name)} may be a temperature or a difference, so give it in {kept}")
    return (conversion if is_absolute else conversion.of_differences()).array(values)


def in_model_units(
    study: Study, chosen: Sequence[Experiment], columns: Mapping[str, Array], known: set[str], is_fit: bool
) -> dict[str, Array]:
    """Convert the columns whose names have a unit, as "T (°C)" has. Raises ValueError for a bare one that needs it."""
    converted = {}
    for heading, values in columns.items():
        name, unit = (heading, None) if heading in known else split_heading(heading)
        if name not in known:
            converted[heading] = values
        elif name in converted:
            raise ValueError(f"{quoted(name)} is given twice")
        elif unit:
            converted[name] = _converted(study, name, unit, values)
        else:
            given = _unit_as_given(study, chosen, name, is_fit)
            kept = _model_unit(study, name)
            if given and kept and not given.is_same_as(kept):
                cause = f"{quoted(name)} may be in {given}, as in the input, or in {kept}, as in the results"
                raise ValueError(f'{cause}; give its unit, as in predict({{"{name} ({given})": ...}})')
            converted[name] = values
    return converted
