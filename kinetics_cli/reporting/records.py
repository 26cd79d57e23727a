"""JSON and CSV: one string per run, for every run of a batch."""

import re
from collections.abc import Iterator

import numpy as np
import orjson

from kinetics_cli.core.lanes import Array, spans
from kinetics_cli.core.results import Results, of_run
from kinetics_cli.reporting.text import UNPRINTABLE, csv_field, csv_fields

ROWS_AT_ONCE = 50_000  # as separate strings, rows take ten times the memory of their text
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


def _points(number: int, table: dict[str, Array], only: dict[str, str]) -> Iterator[str]:
    """`only` names the experiment and the signal, which a table has only where there are several."""
    for span in spans(len(table["calculated"]), ROWS_AT_ONCE):
        part = {name: column[span] for name, column in table.items()}
        blank, first = np.full(len(part["calculated"]), np.nan), next(iter(part))
        x = blank if first in ("observed", "calculated", "experiment") else part[first]
        rows = _rows(np.column_stack([x, part.get("observed", blank), part["calculated"], part.get("residual", blank)]))
        labels = [csv_fields(list(part[key])) if key in part else [csv_field(only[key])] * len(rows) for key in only]
        yield "".join([f"{number},{a},{b},{row}\n" for a, b, row in zip(*labels, rows, strict=True)])


def point_rows(results: Results) -> list[str]:
    texts = []
    for run, head in enumerate(results.heads):
        table = {name: of_run(column, run) for name, column in results.table.items()}
        only = {key: of_run(results.detail.get(key, [""]), run) for key in ("experiment", "signal")}
        parts = [(table, only)] if table else []
        if "concentrations" in results.columns:  # with no data, the species are the signals
            curves = results.columns["concentrations"][0] | results.columns.get("signals", [{}])[0]
            parts = [(table | {"calculated": curve}, only | {"signal": name}) for name, curve in curves.items()]
        texts.append("".join([text for part in parts for text in _points(head.number, *part)]))
    return texts
