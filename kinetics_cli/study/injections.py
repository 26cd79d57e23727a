"""The rows of a cell that overflows. Each carries what the earlier ones did to it, so any of them may be left out."""

import numpy as np

from kinetics_cli.core.errors import InputError
from kinetics_cli.study.rows import Rows

INJECTION, INJECTED = "injection", "dv"
REMAINING = "remaining"  # the share of the cell's first contents that is left after the injection
COLUMNS = (INJECTION, INJECTED, REMAINING)


def with_injections(rows: Rows, volume: float) -> Rows:
    """`rows` are all the injections, in their order."""
    added = rows[INJECTED][0]
    for row in np.flatnonzero(~((added >= 0) & (added < volume)))[:1].tolist():
        if np.isnan(added[row]):
            raise InputError(rows.place_of(row), "this injection has no volume dv, and the later ones depend on it")
        fault = "is negative" if added[row] < 0 else f"is not smaller than the CELL, {volume:g}; give both in one unit"
        raise InputError(rows.place_of(row), f"this injection of {added[row]:g} {fault}")
    if INJECTION not in rows.columns:
        rows = rows.with_column(INJECTION, np.arange(1.0, rows.count + 1))
    return rows.with_column(REMAINING, np.cumprod(1 - added / volume))
