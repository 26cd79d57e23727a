"""The commands. Each imports what it needs when it runs, so that `--help` and small decks start fast."""

from typing import Any

import click

from kinetics_cli import __version__
from kinetics_cli.cli.shared import finish, job_options, print_text, run_entries
from kinetics_cli.core.errors import quoted, suggestion

_FILE = click.Path(allow_dash=True, readable=False)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="kinetics %(version)s")
def kinetics() -> None:
    """Fit chemical kinetics and equilibria from card decks.

    \b
    Examples:
      kinetics example                               list the bundled decks
      kinetics example kore_figure1 | kinetics run   run one
      kinetics run job.deck --format csv -o out.csv  run your own

    \b
    Exit status:
      0  every run is ok
      1  a fit is undetermined, did not converge or failed
      2  wrong usage, or input that is unreadable or invalid
      3  the output could not be written
    """


@kinetics.command()
@click.argument("decks", nargs=-1, type=_FILE, metavar="[DECK]...")
@job_options
def run(decks: tuple[str, ...], **chosen: Any) -> None:
    """Run every run of every deck, in order.

    With no DECK, or with -, read standard input.

    \b
    The simplest deck is a first-order run: the counts of title cards and of
    points, the titles, then pairs of time and signal.
      1 5
      My first run
      0 1.00  10 0.62  20 0.37  40 0.14  80 0.02

    \b
    Examples:
      kinetics run job.deck
      kinetics run job.deck --method paper
      kinetics run job.deck --uncert 200 --format json
      cat *.deck | kinetics run --format csv -o constants.csv
    """
    from kinetics_cli.jobs.stream import Source, deck_tasks

    paths = decks or ("-",)
    run_entries(deck_tasks([Source.file(path) for path in paths]), paths, chosen)


@kinetics.command()
@click.argument("decks", nargs=-1, type=_FILE, metavar="[DECK]...")
def check(decks: tuple[str, ...]) -> None:
    """Read decks and report every error, without fitting.

    \b
    Example:
      kinetics check job.deck && kinetics run job.deck
    """
    from kinetics_cli.jobs.job import check_job
    from kinetics_cli.jobs.stream import Source, deck_tasks

    finish(lambda: check_job(deck_tasks([Source.file(path) for path in decks or ("-",)])))


def _example_names(_context: click.Context, _argument: click.Parameter, start: str) -> list[str]:
    from kinetics_cli.jobs.examples import examples

    return [name for name in examples() if name.startswith(start)]


@kinetics.command()
@click.argument("name", required=False, shell_complete=_example_names)
def example(name: str | None) -> None:
    """List the bundled decks, or print one.

    \b
    Examples:
      kinetics example
      kinetics example kore_figure1 > mine.deck
    """
    from kinetics_cli.jobs.examples import examples, summary

    decks = examples()
    if name is None:
        width = max(map(len, decks))
        finish(lambda: print_text("".join(f"{each:<{width}}  {summary(path)}\n" for each, path in decks.items())))
    deck = decks.get(name.removesuffix(".deck"))
    if deck is None:
        hint = suggestion(name, decks) or "; 'kinetics example' lists them"
        raise click.UsageError(f"there is no example {quoted(name)}{hint}")
    finish(lambda: print_text(deck.read_text(encoding="utf-8")))
