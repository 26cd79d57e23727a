"""The group of commands, and `run`. The others are in `deck_commands.py` and `table_commands.py`.

Each imports what it needs when it runs, so that `--help` and small decks start fast. Its docstring is its help text.
"""

from typing import Any

import click

from kinetics_cli import __version__
from kinetics_cli.cli.job_options import (
    INPUT_FILE,
    STANDARD_INPUT_PATHS,
    expand_wildcards,
    job_options,
    program_option,
    run_entries,
)
from kinetics_cli.core.options import Options


class _LazyGroup(click.Group):
    """A group that takes in the commands other than `run`, with their many options, only once they may be wanted."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_other_commands()
        return super().list_commands(ctx)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            self._add_other_commands()
        return super().get_command(ctx, cmd_name)

    def _add_other_commands(self) -> None:
        from kinetics_cli.cli.deck_commands import check, convert, example, reproduce
        from kinetics_cli.cli.table_commands import fit, kore, tables

        for command in (kore, fit, tables, check, convert, example, reproduce):
            self.add_command(command)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="kinetics %(version)s")
def kinetics() -> None:
    """Fit chemical kinetics and equilibria, from card decks or plain tables.

    \b
    Examples:
      kinetics example                               list the bundled decks
      kinetics example kore_figure1 | kinetics run   run one
      kinetics run job.deck --format csv -o out.csv  run your own
      kinetics tables export.txt                     what an instrument's file holds
      kinetics kore plate.csv                        a rate constant for each column
      kinetics fit "v = Vmax*S/(Km + S)" rates.csv   any formula, with no initial guess

    \b
    Exit status:
      0  every run is ok
      1  a fit is undetermined, did not converge or failed; with --strict, any warning
      2  wrong usage, or input that is unreadable or invalid
      3  the output could not be written
    """


@kinetics.command()
@click.argument("decks", nargs=-1, type=INPUT_FILE, callback=expand_wildcards, metavar="[DECK]...")
@program_option
@click.option("--evaluate", is_flag=True, help="Fit nothing: compare the data with the model at its initial guesses.")
@click.option("--no-search", is_flag=True, help="Only refine the initial guesses, to the nearest local minimum.")
@click.option("--ignore-starts", is_flag=True, help="Search as if no initial guess were given.")
@job_options
def run(
    decks: tuple[str, ...], program: str | None, evaluate: bool, no_search: bool, ignore_starts: bool, **arguments: Any
) -> None:
    """Run every run of every deck, in order.

    A deck can hold a mechanism, an equilibrium, a titration, or a global fit
    of several experiments. With no DECK, or with -, read standard input.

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

    options = Options(guess_policy=_guess_policy(evaluate, no_search, ignore_starts))
    paths = decks or STANDARD_INPUT_PATHS
    sources = [Source.file(path, arguments["encoding"]) for path in paths]
    run_entries(deck_tasks(sources, arguments["time_limit"], program, evaluate), paths, arguments, options)


def _guess_policy(evaluate: bool, no_search: bool, ignore_starts: bool) -> str:
    """What the flags of `run` say is to be done with the initial guesses."""
    flags = {"evaluate": evaluate, "polish": no_search, "ignore": ignore_starts}
    policies = [policy for policy, is_given in flags.items() if is_given]
    if len(policies) > 1:
        raise click.UsageError("choose one of --evaluate, --no-search and --ignore-starts")
    return policies[0] if policies else "search"
