"""The blanks of a table, to be taken from its signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array, finite_pairs
from kinetics_cli.core.wells import well_in
from kinetics_cli.reading.tables.courses import Course
from kinetics_cli.reading.tables.table import Table


def _label_among(name: str, groups: Mapping[str, Array]) -> str | None:
    return name if name in groups else next((each for each in groups if well_in(each) == well_in(name) != ""), None)


class Blanks:
    """Each is a column; or in a long table, one of its `groups` of rows."""

    def __init__(self, table: Table, names: Sequence[str], groups: Mapping[str, Array], place: Place) -> None:
        self._table, self._groups = table, groups
        found = {name: None if table.has(name) else _label_among(name, groups) for name in names}
        self.labels = [label for label in found.values() if label is not None]
        self.columns = [table.column(name, place) for name, label in found.items() if label is None]

    def _at(self, times: Array, own_times: Array, values: Array) -> Array:
        """Joined by straight lines where it was read at other times."""
        if np.array_equal(times, own_times, equal_nan=True):
            return values
        x, y = finite_pairs(own_times, values)
        return np.interp(times, x, y) if len(x) else np.full(len(times), np.nan)

    def under(self, signal: int, rows: Array, course: Course) -> Array:
        """In these rows, the mean of those that have a value."""
        numbers = self._table.numbers
        sources = [(column, rows) for column in self.columns] + [(signal, self._groups[each]) for each in self.labels]
        times = numbers(course.clock_of(signal))[rows]
        each = np.array(
            [self._at(times, numbers(course.clock_of(column))[own], numbers(column)[own]) for column, own in sources]
        )
        counts = np.isfinite(each).sum(axis=0)
        mean: Array = np.nansum(each, axis=0) / np.where(counts, counts, np.nan)
        return mean
