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


def find_layout(rows: Sequence[list[str]], place: Callable[[int], Place]) -> Layout:
    kinds = [
        "" if row and row[0].startswith("#") and kind_of(row[0]) == TEXT else "".join(map(kind_of, row)) for row in rows
    ]
    numeric = _numeric_columns(kinds)
    if not numeric:
        raise InputError(place(0), "there is no table of numbers in this file")
    width = numeric[-1] + 1
    seen = {row: "".join(row.ljust(width)[column] for column in numeric) for row in set(kinds)}

    # Stretches of rows with numbers, between rows of words alone.
    stretches: list[list[int]] = [[]]
    for index, row in enumerate(kinds):
        if VALUE in seen[row] or (MISSING in seen[row] and TEXT not in seen[row] and stretches[-1]):
            stretches[-1].append(index)
        elif TEXT in row and stretches[-1]:
            stretches.append([])
    clean = [[index for index in stretch if TEXT not in seen[kinds[index]]] for stretch in stretches]
    sizes = [sum(seen[kinds[index]].count(VALUE) for index in each) for each in clean]
    main = sizes.index(max(sizes))
    body, usual = stretches[main], sizes[main] / max(1, len(clean[main]))
    for other, (each, size) in enumerate(zip(clean, sizes, strict=True)):
        if other != main and len(each) >= 2 and size >= max(1.5, 0.75 * usual) * len(each):
            words = stretches[max(other, main)][0] - 1
            words = next(index for index in range(words, -1, -1) if TEXT in kinds[index])
            raise InputError(
                place(words), "this row of text divides the data; keep one table to a file, or start it with #"
            )

    def is_note(index: int) -> bool:
        texts = [rows[index][column] for column, kind in zip(numeric, seen[kinds[index]], strict=True) if kind == TEXT]
        return any(not _MISTYPED.fullmatch(text) for text in texts) and (
            len(texts) > 1 or seen[kinds[index]][0] == TEXT
        )

    def names_columns(row: Sequence[str]) -> bool:
        return 2 * sum(bool(row[column]) for column in numeric if column < len(row)) > len(numeric)

    passed_over = [
        index
        for each in clean[:main] + clean[main + 1 :]
        for index in each
        if seen[kinds[index]].count(VALUE) >= max(2, usual)
    ]
    first = 0
    while first < len(body) - 1 and is_note(body[first]):
        first += 1
    earlier = next((index for index in range(body[0] - 1, -1, -1) if any(rows[index])), None)
    if (
        first
        and earlier is not None
        and names_columns(rows[earlier])
        and not _UNITS.fullmatch(rows[body[first - 1]][0])
    ):
        # Under a whole header, a row with one word among its numbers is data with a slip in it.
        first -= seen[kinds[body[first - 1]]].count(TEXT) == 1 and any(map(str.isdigit, rows[body[first - 1]][0]))
    above = [index for index in range(body[first] - 1, max(-1, body[first] - 12), -1) if any(rows[index])]
    uncommented = {index: [rows[index][0].lstrip("# "), *rows[index][1:]] for index in above}
    headers: list[list[str]] = []
    for index in above:
        cells = (
            uncommented[index][1:]
            if not uncommented[index][0] and not kinds[index] and len(rows[index]) > width
            else uncommented[index]
        )
        if not names_columns(cells) and not (headers and sum(map(bool, cells)) > 1):
            if headers or (kinds[index] and sum(map(bool, cells)) > 1 and VALUE in kinds[index]):
                break
            continue
        headers.insert(0, cells)
        if len(headers) == 3 or VALUE in seen[kinds[index]]:
            break
    body, top = body[first:], kinds[body[first]]
    # A header of wavelengths is all numbers but for its corner.
    if (
        not headers
        and len(body) > 1
        and all(top[0] in (EMPTY, TEXT) and kinds[index][0] == VALUE for index in body[1:3])
    ) or (
        not headers
        and len(body) > 2
        and numeric[0] > 0
        and _is_axis([rows[body[0]][c] for c in numeric if c < len(top)], rows[body[1]], numeric)
    ):
        headers, body = [rows[body[0]]], body[1:]
    last = len(body)
    while last > 1 and (is_note(body[last - 1]) or _is_summary(rows[body[last - 1]])):
        last -= 1
    passed_over += [index for index in body[last:] if seen[kinds[index]].count(VALUE) > 0]
    body = body[:last]
    if headers and (
        longer := [
            index
            for index in body
            if any(rows[index][len(headers[-1]) :]) and VALUE in kinds[index][len(headers[-1]) :]
        ]
    ):
        cause = f"this row has more cells than the header's {counted(len(headers[-1]), 'name')}"
        raise InputError(place(longer[0]), cause + "; a decimal comma needs quotes, or another separator")
    return Layout(headers, body, numeric, sorted(passed_over))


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
