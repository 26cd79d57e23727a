"""Call a kernel. Machine code checks nothing, so every array is held against its annotation here."""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import KERNELS, fields_of

CACHE_LINE = 64  # bytes: eight numbers that straddle two lines cost twice as much


class Packed(NamedTuple):
    record: Any  # it keeps the arrays alive
    table: "ctypes.Array[ctypes.c_ssize_t]"  # of each array, its address and then its shape
    lengths: dict[str | int, int]  # of the axes

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process."""
        return packed, (self.record,)


def _agree(lengths: dict[str | int, int], axis: str | int, length: int) -> None:
    if lengths.setdefault(axis, axis if isinstance(axis, int) else length) != length:
        raise ValueError(f"the axis '{axis}' has the lengths {lengths[axis]} and {length}")


def packed(record: Any) -> Packed:
    table, lengths, kind = [], dict[str | int, int](), record.__class__
    for array, (name, (dtype, axes)) in zip(record, fields_of(kind).items(), strict=True):
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise ValueError(f"'{name}' is not a contiguous array of {dtype}")
        for axis, length in zip(axes, array.shape, strict=True):
            _agree(lengths, axis, length)
        table += [array.ctypes.data, *array.shape]
    return Packed(record, (ctypes.c_ssize_t * len(table))(*table), lengths)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Of zeros."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % CACHE_LINE
    return memory[first : first + size].view(dtype).reshape(shape)


def blank(record: type, lengths: dict[str | int, int]) -> Packed:
    """A record of zeros, with axes of these lengths."""
    fields = fields_of(record).values()
    shapes = [tuple(axis if isinstance(axis, int) else lengths[axis] for axis in axes) for _, axes in fields]
    return packed(record(*(aligned(shape, dtype) for shape, (dtype, _) in zip(shapes, fields, strict=True))))


def call(name: str, *arguments: Packed) -> None:
    from kinetics_cli.kernels.loading import kernel

    if tuple(type(each.record) for each in arguments) != KERNELS[name]:
        raise TypeError(f"these are not the arguments of '{name}'")
    lengths: dict[str | int, int] = {}
    for each in arguments:
        for axis, length in each.lengths.items():
            _agree(lengths, axis, length)
    tables = (ctypes.c_void_p * len(arguments))(*(ctypes.addressof(each.table) for each in arguments))
    function, finished, exception = kernel(name), ctypes.c_int(), ctypes.c_void_p()
    while not finished.value:
        check_time()
        if function(ctypes.byref(finished), ctypes.byref(exception), tables):
            raise RuntimeError(f"the kernel '{name}' has failed")
