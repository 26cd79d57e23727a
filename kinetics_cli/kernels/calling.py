"""Call a kernel through ctypes. C checks nothing, so every array is checked against its annotation here."""

import ctypes
import math
import struct
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import FLAG, INTEGER, KERNELS, REAL
from kinetics_cli.kernels.layout import record_layout
from kinetics_cli.kernels.loading import kernel_library

CACHE_LINE = 64  # bytes: a SIMD vector that straddles two lines costs twice as much
MAX_REMEMBERED_SHAPES = 1024  # of records that have passed their check; a fit meets the same few again and again
STRUCT_CODES: dict[str | type, str] = {REAL: "d", INTEGER: "q", FLAG: "?"}  # of single numbers, for the struct module

AxisLengths: TypeAlias = dict[str, int]


class PackedRecord(NamedTuple):
    """A record that has been checked, with the C struct from which a kernel reads it."""

    record: Any  # it keeps the arrays alive
    packed: bytes
    lengths: AxisLengths  # shared among records of one shape, so never to be changed

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the record alone, since addresses mean nothing in another process."""
        return pack_record, (self.record,)


@cache
def numpy_dtype(dtype: str | type) -> np.dtype[Any]:
    """Return the dtype that an annotation names. A record of numbers is aligned as C aligns its struct."""
    if isinstance(dtype, str):
        return np.dtype(dtype)
    return np.dtype([(field.name, field.dtype) for field in record_layout(dtype).fields], align=True)


class _Packer(NamedTuple):
    """What it takes to pack any record of one class."""

    arrays: list[tuple[int, str, np.dtype[Any]]]  # the position, name and dtype of each field that is an array
    c_struct: struct.Struct


@cache
def _packer(record_class: type) -> _Packer:
    layout = record_layout(record_class)
    arrays = []
    codes = ""
    for position, field in enumerate(layout.fields):
        if field.axes:
            arrays.append((position, field.name, numpy_dtype(field.dtype)))
            codes += "P"
        else:
            codes += STRUCT_CODES[field.dtype]
    codes += "n" * len(layout.named_axes)
    return _Packer(arrays, struct.Struct(codes + "0P"))  # the last pads it to a whole pointer, as C does


def _check_length(axis: str | int, expected: int, length: int) -> None:
    if length != expected:
        raise ValueError(f"the axis '{axis}' has the lengths {expected} and {length}")


@lru_cache(MAX_REMEMBERED_SHAPES)
def _axis_lengths(record_class: type, shapes: tuple[tuple[int, ...], ...]) -> AxisLengths:
    """Return the lengths of the named axes, in the order of the layout. Raise a ValueError if the shapes disagree."""
    lengths: AxisLengths = {}
    array_fields = [field for field in record_layout(record_class).fields if field.axes]
    for field, shape in zip(array_fields, shapes, strict=True):
        for axis, length in zip(field.axes, shape, strict=True):
            expected = axis if isinstance(axis, int) else lengths.setdefault(axis, length)
            _check_length(axis, expected, length)
    return lengths


def _address(array: Array) -> int:
    """Return where a contiguous array begins. The first way is five times as fast, but takes no other array."""
    if array.flags.writeable and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data


def pack_record(record: Any) -> PackedRecord:
    """Check the dtype, layout and shape of each array of a record, and make its struct."""
    record_class: type = type(record)
    packer = _packer(record_class)
    members = list(record)
    shapes = []
    for position, name, dtype in packer.arrays:
        array = members[position]
        flags = array.flags
        if array.dtype != dtype or not (flags.c_contiguous and flags.aligned):
            raise ValueError(f"'{name}' is not a contiguous array of {dtype}")
        shapes.append(array.shape)
        members[position] = _address(array)
    lengths = _axis_lengths(record_class, tuple(shapes))
    return PackedRecord(record, packer.c_struct.pack(*members, *lengths.values()), lengths)


def aligned_zeros(shape: tuple[int, ...], dtype: str | type) -> Array:
    """Return an array of zeros that begins at the start of a cache line."""
    element = numpy_dtype(dtype)
    memory = np.zeros(math.prod(shape) * element.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, element, memory, offset=-_address(memory) % CACHE_LINE)


def allocate_record(record_class: type, lengths: AxisLengths) -> PackedRecord:
    """Allocate a record of arrays of zeros, whose named axes have these lengths."""
    arrays = []
    for field in record_layout(record_class).fields:
        shape = tuple(axis if isinstance(axis, int) else lengths[axis] for axis in field.axes)
        arrays.append(aligned_zeros(shape, field.dtype))
    return pack_record(record_class(*arrays))


@cache
def _records_of_kernel(name: str) -> tuple[type, ...]:
    if name in KERNELS:
        return KERNELS[name]
    from kinetics_cli.kernels.letagrop_arguments import LETAGROP_KERNELS

    return LETAGROP_KERNELS[name]


def check_arguments(name: str, arguments: Sequence[PackedRecord]) -> list[bytes]:
    """Check that these are the records of a kernel, and that their axes agree. Return their structs."""
    lengths: AxisLengths = {}
    structs = []
    for argument, record_class in zip(arguments, _records_of_kernel(name), strict=True):
        if type(argument.record) is not record_class:
            raise TypeError(f"these are not the arguments of '{name}'")
        for axis in lengths.keys() & argument.lengths.keys():
            _check_length(axis, lengths[axis], argument.lengths[axis])
        lengths |= argument.lengths
        structs.append(argument.packed)
    return structs


def run_checked(name: str, structs: Sequence[bytes]) -> None:
    """Run a kernel on what `check_arguments` has returned. Their records must still be alive."""
    kernel = getattr(kernel_library(), name)
    kernel.restype = ctypes.c_bool  # and ctypes passes each struct, being bytes, as a pointer
    finished = False
    while not finished:
        check_time()
        finished = kernel(*structs)


def call_kernel(name: str, *arguments: PackedRecord) -> None:
    """Run a kernel until it has finished. It returns now and then, and the time limit is checked each time."""
    run_checked(name, check_arguments(name, arguments))
