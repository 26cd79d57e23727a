"""Find the data among the rows of a grid: past titles and headers, and before notes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kinetics_cli.core.errors import InputError, Place, counted
from kinetics_cli.reading.cells import EMPTY, MISSING, TEXT, VALUE, kind_of

_UNIT_IN_BRACKETS = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])$")
_UNIT_AFTER_SLASH = re.compile(r"\s*[/,]\s*[^/,]*$")
_UNITS = re.compile(
    r"[(\[].*[)\]]|[m\u00b5\u03bcunpk]?(?:s|M|mol|L|l|V|A|g|m|Pa)(?:[/ ^-].*)?"
    r"|sec|seconds|min|minutes|h|hr|hours|m?AU|a\.u\.|RFU|RU|OD|K|°?C|%|ppm|atm|bar|-|counts"
)
_MISTYPED = re.compile(r"[-+.,\d]*\d[-+.,\d]*\D?[-+.,\d]*|[OolI][.,]\d+|O|[+-]?inf(inity)?", re.IGNORECASE)


class Layout(NamedTuple):
    headers: list[list[str]]  # the rows that name the columns, top down
    body: list[int]
    numeric: list[int]  # columns
    passed_over: list[int]  # rows with numbers, in or next to the data, that are not data


def without_unit(name: str) -> str:
    return _UNIT_IN_BRACKETS.sub("", name) or name


def aliases(name: str) -> list[str]:
    """'Time (s)', 'Time [s]' and 'Time / s' all answer to 'Time'."""
    return [name, without_unit(name), _UNIT_AFTER_SLASH.sub("", without_unit(name)) or name]


def _numeric_columns(kinds: Sequence[str]) -> list[int]:
    patterns = Counter(kinds)
    least = 2 if any(row.count(VALUE) > 1 for row in patterns) else 1
    votes: Counter[int] = Counter()
    for row, count in patterns.items():
        if row.count(VALUE) >= least:
            for column, kind in enumerate(row):
                votes[column] += {VALUE: count, MISSING: count, TEXT: -count}.get(kind, 0)
    return sorted(column for column, vote in votes.items() if vote > 0)


class _Grid:
    """Rows of cells, and a letter for the kind of each cell."""

    def __init__(self, rows: Sequence[list[str]], place: Callable[[int], Place]) -> None:
        self.rows, self.place = rows, place
        self.kinds = [
            "" if row and row[0].startswith("#") and kind_of(row[0]) == TEXT else "".join(map(kind_of, row))
            for row in rows
        ]
        self.numeric = _numeric_columns(self.kinds)
        self.width = max(self.numeric, default=0) + 1
        picked = {row: "".join(row.ljust(self.width)[column] for column in self.numeric) for row in set(self.kinds)}
        self.seen = [picked[row] for row in self.kinds]  # the kinds in the numeric columns alone
        if not any(VALUE in row for row in picked.values()):
            raise InputError(place(0), "there is no table of numbers in this file")

    def main_stretch(self) -> tuple[list[int], list[int]]:
        """Of the stretches of numbers between rows of words, the largest; and rows like its own in the others."""
        stretches: list[list[int]] = [[]]
        for index, seen in enumerate(self.seen):
            if VALUE in seen or (MISSING in seen and TEXT not in seen and stretches[-1]):
                stretches[-1].append(index)
            elif TEXT in self.kinds[index] and stretches[-1]:
                stretches.append([])
        clean = [[index for index in stretch if TEXT not in self.seen[index]] for stretch in stretches]
        sizes = [sum(self.seen[index].count(VALUE) for index in each) for each in clean]
        main = sizes.index(max(sizes))
        usual = sizes[main] / max(1, len(clean[main]))
        for other, (each, size) in enumerate(zip(clean, sizes, strict=True)):
            if other != main and len(each) >= 2 and size >= max(1.5, 0.75 * usual) * len(each):
                above = range(stretches[max(other, main)][0] - 1, -1, -1)
                cause = "this row of text divides the data; keep one table to a file, or start it with #"
                raise InputError(self.place(next(index for index in above if TEXT in self.kinds[index])), cause)
        others = [index for each in clean[:main] + clean[main + 1 :] for index in each]
        return stretches[main], [index for index in others if self.seen[index].count(VALUE) >= max(2, usual)]

    def is_note(self, index: int) -> bool:
        row, seen = self.rows[index], self.seen[index]
        texts = [row[column] for column, kind in zip(self.numeric, seen, strict=True) if kind == TEXT]
        return any(not _MISTYPED.fullmatch(text) for text in texts) and (len(texts) > 1 or seen[0] == TEXT)

    def _names_columns(self, row: Sequence[str]) -> bool:
        return 2 * sum(bool(row[column]) for column in self.numeric if column < len(row)) > len(self.numeric)

    def without_opening_notes(self, body: list[int]) -> list[int]:
        first = 0
        while first < len(body) - 1 and self.is_note(body[first]):
            first += 1
        earlier = next((self.rows[index] for index in range(body[0] - 1, -1, -1) if any(self.rows[index])), None)
        if first and earlier and self._names_columns(earlier):
            # Under a whole header, a row with one word among its numbers is data with a slip in it.
            corner, words = self.rows[body[first - 1]][0], self.seen[body[first - 1]].count(TEXT)
            first -= words == 1 and any(map(str.isdigit, corner)) and not _UNITS.fullmatch(corner)
        return body[first:]

    def headers_above(self, top: int) -> list[list[str]]:
        headers: list[list[str]] = []
        for index in range(top - 1, max(-1, top - 12), -1):
            row, kinds = self.rows[index], self.kinds[index]
            if not any(row):
                continue
            cells = [row[0].lstrip("# "), *row[1:]]
            if not cells[0] and not kinds and len(row) > self.width:  # the mark of a comment had a cell to itself
                del cells[0]
            several = sum(map(bool, cells)) > 1
            if self._names_columns(cells) or (headers and several):
                headers.insert(0, cells)
                if len(headers) == 3 or VALUE in self.seen[index]:
                    break
            elif headers or (several and VALUE in kinds):
                break
        return headers

    def opens_with_axis(self, body: list[int]) -> bool:
        """A header of wavelengths is all numbers but for its corner."""
        top = self.kinds[body[0]]
        if len(body) > 1 and top[0] in (EMPTY, TEXT) and all(self.kinds[index][0] == VALUE for index in body[1:3]):
            return True
        cells = [self.rows[body[0]][column] for column in self.numeric if column < len(top)]
        return len(body) > 2 and self.numeric[0] > 0 and _is_axis(cells, self.rows[body[1]], self.numeric)


def find_layout(rows: Sequence[list[str]], place: Callable[[int], Place]) -> Layout:
    grid = _Grid(rows, place)
    body, passed_over = grid.main_stretch()
    body = grid.without_opening_notes(body)
    headers = grid.headers_above(body[0])
    if not headers and grid.opens_with_axis(body):
        headers, body = [rows[body[0]]], body[1:]
    while len(body) > 1 and (grid.is_note(body[-1]) or _is_summary(rows[body[-1]])):
        if VALUE in grid.seen[closing := body.pop()]:
            passed_over.append(closing)
    for index in body if headers else ():
        if VALUE in grid.kinds[index][len(headers[-1]) :]:
            cause = f"this row has more cells than the header's {counted(len(headers[-1]), 'name')}"
            raise InputError(place(index), cause + "; a decimal comma needs quotes, or another separator")
    return Layout(headers, body, grid.numeric, sorted(passed_over))


def _is_summary(row: Sequence[str]) -> bool:
    first = next(cell for cell in row if cell)
    return first.lower().rstrip(":") in ("total", "sum", "mean", "average", "avg", "median", "sd", "stdev", "count")


def _is_axis(cells: list[str], below: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row of numbers climbs or falls steadily, as wavelengths do, and quite unlike the row below it."""
    try:
        values, others = [float(cell) for cell in cells], [float(below[column]) for column in numeric]
    except (ValueError, IndexError):
        return False
    steady = len(set(values)) == len(values) and values in (sorted(values), sorted(values, reverse=True))
    return len(values) >= 3 and steady and min(values) > 10 * max(map(abs, others))


def column_names(headers: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """A name for each column, or nothing; and its caption, which may repeat where the name takes in its group's.

    A row of units goes in brackets.
    """
    rows = [[*row, *[""] * (width - len(row))][:width] for row in headers]
    if len(rows) > 1:
        above, below = ([name for name, unit in zip(rows[-2], rows[-1], strict=True) if name or unit], rows[-1])
        repeats = len(set(filter(None, below))) < sum(map(bool, below)) and len(set(filter(None, above))) == len(above)
        if repeats or all(not cell or _UNITS.fullmatch(cell) for cell in below):
            pairs = zip(rows[-2], rows[-1], strict=True)
            rows[-2:] = [[f"{name} ({unit.strip('()[]')})" if unit and name else name for name, unit in pairs]]
    names, group, seen = list(rows[-1]), "", Counter(rows[-1])
    for column, name in enumerate(names):
        group = (rows[-2][column] or group) if len(rows) > 1 else ""
        if name and seen[name] > 1 and group:
            names[column] = f"{group} {name}"
    return names, rows[-1]
