"""Write arguments.h: the constants, records and kernels that the Python side declares, as C."""

import re
from enum import IntEnum

from kinetics_cli.kernels import arguments, letagrop_arguments, thresholds
from kinetics_cli.kernels.arguments import FLAG, INDEX, INTEGER, REAL
from kinetics_cli.kernels.layout import Field, record_layout

KERNELS = arguments.KERNELS | letagrop_arguments.LETAGROP_KERNELS
DECLARATIONS = vars(arguments) | vars(letagrop_arguments)
C_TYPES = {REAL: "double", INTEGER: "int64_t", INDEX: "Index", FLAG: "bool"}

OPENING = """\
// The build writes this file from kernels/*arguments.py and kernels/thresholds.py, which have the comments.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32)
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif
"""
TYPE_NAMES = """
typedef uint32_t Index; // as it is stored in an array
typedef ptrdiff_t Count; // the length of an axis, or a position along one
typedef double Row[SIMD_WIDTH]; // one SIMD vector in memory
"""


def _constants() -> list[str]:
    lines = []
    for name, value in (DECLARATIONS | vars(thresholds)).items():
        if name.isupper() and type(value) in (int, float):
            lines.append(f"#define {name} ({value!r})")
    return lines


def _enumerations() -> list[str]:
    """Return each IntEnum as an enum, in which TapeStage.PRELUDE is TAPE_STAGE_PRELUDE."""
    lines = []
    for name, value in DECLARATIONS.items():
        if isinstance(value, type) and issubclass(value, IntEnum) and len(value):
            prefix = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).upper()
            members = [f"    {prefix}_{member.name} = {member.value}," for member in value]
            lines += ["enum {", *members, "};", ""]
    return lines


def _member(field: Field) -> str:
    """Declare a field. An array is a pointer to its first element, which takes in any last axes of fixed length."""
    c_type = C_TYPES[field.dtype] if isinstance(field.dtype, str) else field.dtype.__name__
    if not field.axes:
        return f"    {c_type} {field.name};"
    fixed = ""
    for axis in reversed(field.axes[1:]):
        if isinstance(axis, str):
            break
        fixed = f"[{axis}]{fixed}"
    declarator = f"(*{field.name}){fixed}" if fixed else f"*{field.name}"
    return f"    {c_type} {declarator}; // ({', '.join(map(str, field.axes))})"


def _struct(record_class: type) -> list[str]:
    layout = record_layout(record_class)
    lines = ["typedef struct {", *map(_member, layout.fields)]
    for axis in layout.named_axes:
        name = "width" if axis == "W" else "n_" + axis.replace(" ", "_")
        lines.append(f"    Count {name};")
    return [*lines, f"}} {record_class.__name__};", ""]


def _record_classes() -> list[type]:
    """Return the records that the kernels take, each after those that it has arrays of."""
    classes = []
    for of_kernel in KERNELS.values():
        for record_class in of_kernel:
            classes += [field.dtype for field in record_layout(record_class).fields if isinstance(field.dtype, type)]
            classes.append(record_class)
    return list(dict.fromkeys(classes))


def header_text() -> str:
    """Return the text of arguments.h."""
    lines = [OPENING, *_constants(), TYPE_NAMES, *_enumerations()]
    for record_class in _record_classes():
        lines += _struct(record_class)
    for name, record_classes in KERNELS.items():
        parameters = ", ".join(f"const {record_class.__name__} *" for record_class in record_classes)
        lines.append(f"EXPORTED bool {name}({parameters});")
    lines.append("EXPORTED int widest_instruction_set(void);\n")
    return "\n".join(lines)
