"""The options that choose from a table."""

import math
from typing import TYPE_CHECKING, Any

import click

from kinetics_cli.cli.shared import with_options
from kinetics_cli.core.laws import LAWS

if TYPE_CHECKING:
    from kinetics_cli.jobs.table_jobs import Selection


def _pairs(_context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = [(name.strip(), value.strip()) for name, _, value in (text.rpartition("=") for text in texts)]
    if not all(name for name, _ in pairs):
        raise click.BadParameter(f"write it as {option.metavar}")
    return pairs


def _number(text: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise click.BadParameter(f"{text!r} is not a number")


def starting_values(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, float]]:
    values = [(name, _number(value)) for name, value in _pairs(context, option, texts)]
    if not all(math.isfinite(value) for _, value in values):
        raise click.BadParameter("a start must be finite")
    return values


def _ranges(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, float, float]]:
    ranges = []
    for name, span in _pairs(context, option, texts):
        low, colon, high = span.partition(":")
        if not colon:
            raise click.BadParameter(f"write it as {option.metavar}")
        ranges.append((name, _number(low or "-inf"), _number(high or "inf")))
    return ranges


table_options = with_options(
    click.option(
        "--signal",
        "signals",
        multiple=True,
        metavar="COL",
        help="A column to fit, one run each; '*' is all that have no other use.",
    ),
    click.option("--by", metavar="COL", help="One run for each value of this column."),
    click.option(
        "--range",
        "ranges",
        multiple=True,
        metavar="COL=FROM:TO",
        callback=_ranges,
        help="Keep the rows in this closed range; either end may be left out.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COL=TEXT",
        callback=_pairs,
        help="Read only the rows that have this text in this column.",
    ),
    click.option(
        "--errors",
        type=click.Choice(list(LAWS), case_sensitive=False),
        default="normal",
        help="Their law (default normal): lognormal if in proportion, poisson for counts, student for outliers.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook (default: the first with numbers)."),
    click.option("--transpose", is_flag=True, help="The rows of the table are its signals."),
    click.option(
        "--decimal",
        type=click.Choice(["comma", "point"]),
        help="The decimal mark, where the numbers leave it in doubt.",
    ),
)


def selection_of(chosen: dict[str, Any]) -> "Selection":
    """Take these options out of a command's."""
    from kinetics_cli.jobs.table_jobs import Selection
    from kinetics_cli.reading.tables import TableOptions

    decimal = {"comma": ",", "point": ".", None: ""}[chosen.pop("decimal")]
    reading = TableOptions(chosen.pop("sheet"), chosen.pop("transpose"), decimal, chosen.pop("encoding"))
    return Selection(
        chosen.pop("signals"),
        chosen.pop("by"),
        chosen.pop("ranges"),
        chosen.pop("where"),
        reading,
        chosen["time_limit"],
    )
