"""Every short cut that reading takes past its libraries and its careful code. Each gives their answer, or none.

A target of the benchmarks needs each of them: `python -m benchmarks fast_paths` times the job with it and without.
"""

import io
import math
import re
import warnings
from collections.abc import Sequence
from itertools import islice

import numpy as np

from kinetics_cli.core.lanes import Array

FEW = 8  # rows: these are read one by one
LARGE = 1 << 18  # bytes: past this, the middle of a table is first tried as plain numbers
EDGE = 1 << 16  # bytes at each end of such a table that are read with full care
EDGE_LINES = 8  # and at least so many lines, where they are very long

_MINUS_ZERO = re.compile(rb"-0[],]")  # as a whole number it would lose its sign


def is_plain_ascii(data: bytes) -> bool:
    """Such bytes are their own text, with no call of charset-normalizer for each line of a deck."""
    return data.isascii()


def plain_numbers(text: str) -> list[float] | None:
    """The fast way, for text that holds only finite numbers and blanks. None says nothing about other text."""
    if not text.isascii() or "_" in text:
        return None
    try:
        values = list(map(float, text.split()))
    except ValueError:
        return None
    return values if math.isfinite(sum(values)) else None


def _as_json(texts: list[str]) -> "Array | None":
    """Most numbers are written as JSON would have them, and its parser is three times as fast as `float`."""
    data = "\n".join(map(str.strip, texts)).encode("ascii", "replace").replace(b"\t", b" ")
    if data.translate(None, b"0123456789.eE+- \n"):
        return None
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    import orjson

    data = b"[[" + data.replace(b" ", b",").replace(b"\n", b"],[") + b"]]"
    try:
        return None if _MINUS_ZERO.search(data) else np.array(orjson.loads(data), float)
    except ValueError:
        return None


def plain_rows(texts: list[str], width: int) -> "Sequence[Sequence[float]] | Array":
    """`plain_numbers` of each text, up to the first that is not `width` of them."""
    if len(texts) > FEW and (block := _as_json(texts)) is not None and block.shape[1] == width:
        return block
    rows = []
    for text in texts:
        if (row := plain_numbers(text)) is None or len(row) != width:
            break
        rows.append(row)
    return rows


def middle_of(data: bytes) -> slice | None:
    """The whole lines of a large table that lie between its edges."""
    half = len(data) // 2
    edge = max(EDGE, EDGE_LINES * (data.find(b"\n", half) - data.rfind(b"\n", 0, half)))
    start, end = data.find(b"\n", edge) + 1, data.rfind(b"\n", 0, len(data) - edge) + 1
    return slice(start, end) if len(data) > LARGE and 0 < start < end else None


def plain_block(data: bytes, middle: slice, count: int, delimiter: str | None, decimal: str) -> "Array | None":
    """(rows, columns): those `count` lines by NumPy's reader, if they are finite numbers alone."""
    if decimal == ",":
        if data.find(b".", middle.start, middle.stop) >= 0 or delimiter == ",":
            return None
        data = data.replace(b",", b".")
    stream = io.BytesIO(data)
    stream.seek(middle.start)
    lines = islice(io.TextIOWrapper(stream, "latin-1", newline="\n"), count)
    try:
        with warnings.catch_warnings(action="ignore"):
            block = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return None if np.isinf(block).any() else block
