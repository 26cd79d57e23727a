"""`kinetics fit`: one formula for many columns or groups of a table, those of one length fitted together."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.analysis.fit import Fit, Plan
from kinetics_cli.cards.readers.left_sides import LeftSide, read_left_side, with_left_side
from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.table_origin import TableOrigin, with_origins
from kinetics_cli.core.distribution_names import DISTRIBUTIONS
from kinetics_cli.core.errors import (
    MAX_CARD_BYTES,
    MAX_LINEAR_PARAMETERS,
    MAX_PARAMETERS,
    InputError,
    Place,
    Word,
    listed,
    past_limit,
    quoted,
    suggestion,
)
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Parameter
from kinetics_cli.core.results import Message, RunHeader, RunResults
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.tree import Definition, spellings_in, walk
from kinetics_cli.published.method import Method
from kinetics_cli.study import Caption, DeclaredParameter, Study
from kinetics_cli.study.experiment import Experiment, Observable
from kinetics_cli.study.rows import Heading, RowOrigins, Rows
from kinetics_cli.study.size_limits import check_fit_size

if TYPE_CHECKING:
    from kinetics_cli.units.unit import Unit

PAPER_METHODS = (Method("rosenbrock"), Method("nonlinest"))  # the chain that `--method paper` stands for
_FORMULA_SOURCE = "<formula>"


class TableFit(NamedTuple):
    """One run of `kinetics fit`, as a task."""

    head: RunHeader
    formula: str
    starts: tuple[tuple[str, float], ...]  # the initial guesses
    search: bool
    columns: Mapping[str, Array]  # by their names in the formula, with no value missing
    origin: TableOrigin

    @property
    def weight(self) -> int:
        """How much of a block it fills, counted in values."""
        return 2 * sum(map(len, self.columns.values()))


def solve_tables(tasks: Sequence[TableFit], options: Options) -> Iterator[RunResults]:
    """Yield the results of each batch of like tasks. A fault of one run's data makes the caller try it in parts."""

    def batch_key(task: TableFit) -> Hashable:
        alone = task.head.number if options.with_figures else None  # a figure belongs to one run
        lengths = tuple((name, len(values)) for name, values in task.columns.items())
        return task.formula, alone, lengths, task.origin.limits is None, tuple(_column_units(task).items())

    for alike in grouped(tasks, batch_key).values():
        results = _batch_fit(alike, options).results([task.head for task in alike], options)
        yield with_origins(results, {task.head.number: task.origin for task in alike})


def _column_units(task: TableFit) -> dict[str, "Unit"]:
    from kinetics_cli.units.headings import unit_in_heading  # a deck has no need of it

    units = {name: unit_in_heading(label) for name, label in task.origin.labels.items()}
    return {name: unit for name, unit in units.items() if unit is not None}


def read_formula(text: str) -> tuple[Word, Definition, LeftSide | None]:
    """Return the name on the left of a formula, its right side, and its left side if that is a formula too."""
    if len(text) > MAX_CARD_BYTES:
        raise InputError(Place(_FORMULA_SOURCE, 1), f"this formula passes the limit of {MAX_CARD_BYTES >> 20} MiB")
    card = Scanner(Place(_FORMULA_SOURCE, 1, card=text.replace("\n", " ")), with_units=False)
    left, side = read_left_side(card, 'the column to fit, as in "y = a*x"')
    card.need("=", "'=', as in \"y = a*x\"")
    return left, card.last_formula(), side


def parameter_names(definition: Definition, columns: Sequence[str], guessed: Sequence[str]) -> list[str]:
    """Return the names in a formula that are no columns. Raises InputError unless all that are `guessed` are such."""
    names = [name for name in spellings_in(definition.node) if name not in columns and name != "pi"]
    if len(names) > MAX_PARAMETERS + MAX_LINEAR_PARAMETERS:
        raise past_limit(definition.place, MAX_PARAMETERS, f"nonlinear and {MAX_LINEAR_PARAMETERS:,} linear parameters")
    known = set(names)
    for node in walk([definition.node]):
        name = node.spelling
        if name in known and node.place and not name.replace(".", "_").isidentifier():  # so it must be a heading
            raise InputError(node.place, f"there is no column {quoted(name)}{suggestion(name, columns)}")
    for name in guessed:
        if name not in known:
            hint = suggestion(name, names) or f": they are {listed(names)}"
            raise InputError(Place("--start"), f"{quoted(name)} is not a parameter{hint}")
    return names


def _batch_fit(tasks: Sequence[TableFit], options: Options) -> Fit:
    study, notes = _with_units(_batch_study(tasks, options), tasks[0])
    check_fit_size(study)
    chosen = [] if tasks[0].search else [(Method("best", {"search": False}), study.place)]
    fit = Fit(study, Plan(PAPER_METHODS, chosen), notes)
    counted_by_each_run = ("rows_left_out", "censored")
    fit.notes = [[each for each in fit.notes[0] if each.code not in counted_by_each_run]]
    return fit


def _with_units(study: Study, task: TableFit) -> tuple[Study, list[Message]]:
    """Work out the units of the parameters, if the headings give any."""
    columns = _column_units(task)
    if not columns:
        return study, []

    from kinetics_cli.programs.nonlinest.formula_units import formula_units

    left, definition, side = read_formula(task.formula)
    units, notes = formula_units(left.text, definition, side, columns, study.parameters)
    return study._replace(units=units), notes


def _batch_study(tasks: Sequence[TableFit], options: Options) -> Study:
    """Build the Study of like tasks, with no cards."""
    first = tasks[0]
    place = first.head.place
    left, definition, side = read_formula(first.formula)
    guesses = dict(first.starts)
    parameters = {}
    for name in parameter_names(definition, list(first.columns), list(guesses)):
        parameters[name] = DeclaredParameter(Parameter(name, guesses.get(name, np.nan)), definition.place)

    columns = {}
    for name in first.columns:
        columns[name] = np.array([task.columns[name] for task in tasks])
    headings = {name: Heading(name, name, label) for name, label in first.origin.labels.items()}
    rows = replace(Rows.of(columns, place), headings=headings).with_origins(place.source, first.origin.lines)
    limits = [task.origin.limits for task in tasks if task.origin.limits is not None]
    if limits:
        rows = rows.with_limits({first.origin.signal_name: np.vstack(limits)})
    if side:
        rows = with_left_side(rows, side, {})
    experiment = Experiment(
        "1",
        place,
        rows,
        observables={left.text: Observable(definition, distribution=DISTRIBUTIONS[options.errors])},
        left_out=Rows.of(first.origin.left_out, place) if options.with_figures else None,  # only a figure shows them
        rows_as_read=[_rows_as_read(task, rows) for task in tasks],
    )
    caption = Caption(f"{left.text} = {as_text(definition.node)}")
    return Study(place, (experiment,), parameters=parameters, captions=(caption,))


def _rows_as_read(task: TableFit, batch: Rows) -> Rows:
    """Return rows with no columns, which say only where those of one run came from."""
    assert batch.origins
    files = batch.origins.files
    if task.head.file != batch.place.source:
        files = np.full(batch.count, task.head.file, object)
    return Rows(batch.count, {}, (), batch.place, origins=RowOrigins(files, task.origin.lines))
