"""JSON and CSV: one string per run, for every run of a batch."""

import re

import numpy as np
import orjson

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Results
from kinetics_cli.reporting.text import UNPRINTABLE, csv_field, csv_fields

_LINE_FEED_ASIDE = re.compile(UNPRINTABLE.pattern.replace("\x00-\x1f", ""))


def _rows(numbers: Array) -> list[str]:
    """(rows, columns) -> comma-separated text at full precision, with nothing for what is not finite."""
    if not numbers.size:
        return []
    text = orjson.dumps(np.ascontiguousarray(numbers, float), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text[2:-2].replace("null", "").split("],[")


def json_lines(results: Results, brief: bool) -> list[str]:
    lines = (orjson.dumps(results.record(run, brief)).decode() for run in range(len(results.heads)))
    return [
        (line if line.isprintable() else _LINE_FEED_ASIDE.sub(lambda m: f"\\u{ord(m[0]):04x}", line)) + "\n"
        for line in lines
    ]


def parameter_rows(results: Results) -> list[str]:
    groups = [group for group in (results.parameters, results.derived) if group and group.names]
    names = [csv_field(name) + "," for group in groups for name in group.names]
    numbers = [np.stack([group.value, group.stderr, group.low, group.high], axis=-1) for group in groups]
    titles = csv_fields([" ".join(head.titles) for head in results.heads])
    sources = csv_fields([head.source for head in results.heads])
    starts = [
        f"{head.number},{source},{head.kind},{title},{status},"
        for head, source, title, status in zip(results.heads, sources, titles, results.status, strict=True)
    ]
    if not groups:
        return [f"{start},,,,\n" for start in starts]
    rows = _rows(np.concatenate(numbers, axis=1).reshape(-1, 4))
    by_name = [
        [f"{start}{name}{row}\n" for start, row in zip(starts, rows[index :: len(names)], strict=True)]
        for index, name in enumerate(names)
    ]
    return list(map("".join, zip(*by_name, strict=True)))


def _species_as_signals(table: dict[str, Array], curves: dict[str, Array]) -> dict[str, Array]:
    count = len(next(iter(curves.values())))
    repeated = {name: np.tile(column, len(curves)) for name, column in table.items()}
    return repeated | {"calculated": np.concatenate(list(curves.values())), "signal": np.repeat(list(curves), count)}


def point_rows(results: Results) -> list[str]:
    texts = []
    for run, head in enumerate(results.heads):
        table = {name: column[run % len(column)] for name, column in results.table.items()}
        if "concentrations" in results.columns:
            table = _species_as_signals(
                table, results.columns["concentrations"][0] | results.columns.get("signals", [{}])[0]
            )
        if not table:
            texts.append("")
            continue
        blank = np.full(len(table["calculated"]), np.nan)
        first = next(iter(table))
        x = blank if first in ("observed", "calculated", "experiment") else table[first]
        rows = _rows(
            np.column_stack([x, table.get("observed", blank), table["calculated"], table.get("residual", blank)])
        )
        labels = []
        for key in ("experiment", "signal"):
            only = results.detail.get(key, [""])  # the table names these only where there are several
            labels.append(csv_fields(list(table[key]) if key in table else [only[run % len(only)]] * len(rows)))
        texts.append("".join([f"{head.number},{a},{b},{row}\n" for a, b, row in zip(*labels, rows, strict=True)]))
    return texts
