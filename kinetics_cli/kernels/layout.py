"""How a record is laid out as a C struct: its own fields in order, and then the length of each named axis.

The build and the caller both go by this, and the build has no NumPy.
"""

from functools import cache
from typing import Any, NamedTuple, get_type_hints

from kinetics_cli.kernels.arguments import FLAG, INTEGER, REAL

NUMBER_DTYPES = {float: REAL, int: INTEGER, bool: FLAG}


class Field(NamedTuple):
    """What the annotation of one field says."""

    name: str
    dtype: str | type  # NumPy's name for it, or the class of a record of numbers
    axes: tuple[str | int, ...]  # each a name or a fixed length; a single number has none


class RecordLayout(NamedTuple):
    """The members of a record's struct."""

    fields: tuple[Field, ...]
    named_axes: tuple[str, ...]


@cache
def record_layout(record_class: Any) -> RecordLayout:
    """Return the layout of a class of record."""
    fields = []
    for name, annotation in get_type_hints(record_class, include_extras=True).items():
        if annotation in NUMBER_DTYPES:
            fields.append(Field(name, NUMBER_DTYPES[annotation], ()))
        else:
            dtype, *axes = annotation.__metadata__
            fields.append(Field(name, dtype, tuple(axes)))
    named_axes = [axis for field in fields for axis in field.axes if isinstance(axis, str)]
    return RecordLayout(tuple(fields), tuple(dict.fromkeys(named_axes)))
