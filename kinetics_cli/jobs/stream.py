"""Turn sources into tasks, and tasks into blocks that are solved together, as the input arrives."""

import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from kinetics_cli.cards.control import InvalidRun, KeywordRun, KoreRun, OverdueRun
from kinetics_cli.cards.deck_reader import DeckReader, DeckRun
from kinetics_cli.core.deadline import OutOfTimeError, time_limit
from kinetics_cli.core.errors import InputError, InstallationError
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.options import Options
from kinetics_cli.jobs.foreign_files import ImportedDeck, import_foreign_file
from kinetics_cli.programs import Task, program
from kinetics_cli.reading.lines import Cards, open_source, source_name

if TYPE_CHECKING:
    from kinetics_cli.cards.stream_run import InstructionStream, StreamRun
    from kinetics_cli.tables.table import Table

BLOCK_WEIGHT = 1 << 17  # values in a block of light runs: enough to hide NumPy's overhead, few enough for the cache
MIN_RUN_WEIGHT = 40  # what a run costs beyond its values
MAX_LIKE_RUNS = 32  # fits of a mechanism in one batch: more gain little, and keep the first answer waiting
MAX_LIKE_RUNS_PER_WORKER = 6  # so that even a dozen are shared out

# A fault of a whole source stands among the tasks as an InputError. None says that the input has paused.
JobEntry: TypeAlias = "Task | InputError | None"


class Source(NamedTuple):
    """A file, a pipe or a text that holds decks."""

    name: str
    open: Callable[[], AbstractContextManager[io.BufferedIOBase]]
    encoding: str | None = None  # also of the files that it names
    tables: Mapping[str, "Table"] = NOTHING  # held in memory, by the names that DATA FILE may give

    @classmethod
    def file(cls, path: str, encoding: str | None = None) -> "Source":
        """Make the source of a file, or of the standard input if the path is "-"."""
        return cls(source_name(path), lambda: open_source(path), encoding)

    @classmethod
    def text(cls, text: str, name: str) -> "Source":
        """Make the source of a text, which messages call `name`."""
        return cls(name, lambda: _as_bytes(text))


def _as_bytes(text: str) -> io.BytesIO:
    return io.BytesIO(text.encode("utf-8", "replace"))


def internal_fault_message(error: Exception) -> str:
    """Return the message for an exception that is no fault of the input."""
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run"
    if isinstance(error, InstallationError):
        return str(error)
    return f"a fault in kinetics itself stopped this run ({type(error).__name__}: {error}); please report it"


def read_rurik_stream(cards: Cards, index: int, original: str | None) -> "InstructionStream":
    """Read a stream for the deck reader, and load LETAGROP only when a deck has one."""
    from kinetics_cli.programs.letagrop.reader.matching import read_stream

    return read_stream(cards, index, original)


def deck_tasks(
    sources: Sequence[Source], seconds: float | None = None, original: str | None = None, evaluating: bool = False
) -> Iterator[JobEntry]:
    """Yield a task for each run of the sources, which are numbered through.

    `seconds` is the time limit of each run, and `original` the LETAGROP program that bare streams are for.
    `evaluating` says that the models will only be evaluated at their initial guesses.
    """
    number = 1
    for source in sources:
        reader = None
        try:
            with source.open() as stream:
                cards = Cards(stream, source.name, source.encoding)
                if cards.may_block:
                    yield None
                imported = import_foreign_file(cards, source.encoding, evaluating=evaluating)
                if imported:
                    cards = Cards(_as_bytes(imported.text), cards.source)
                reader = DeckReader(cards, number, read_rurik_stream, original)
                for run in reader.runs():
                    yield _entry_of(run, source, imported, seconds)
        except InputError as error:
            yield error
        if reader:
            number = reader.number


def _entry_of(run: "DeckRun | None", source: Source, imported: ImportedDeck | None, seconds: float | None) -> JobEntry:
    if run is None or isinstance(run, (KoreRun, InvalidRun)):
        return run
    if isinstance(run, KeywordRun):
        run = run._replace(tables=source.tables, encoding=source.encoding)
        if imported:
            run = run._replace(notes=imported.notes, tables={**source.tables, **imported.tables}, converted=True)
    return _prepare_task(run, seconds)


def _prepare_task(run: "KeywordRun | StreamRun", seconds: float | None) -> Task:
    """Have a run validated by its program. Whatever goes wrong becomes a task too, which reports it."""
    try:
        its_program = program(run.head.kind)
        if isinstance(run, KeywordRun):
            from kinetics_cli.cards.card_counts import check_card_counts

            check_card_counts(run, getattr(its_program, "CARDS", ()))
        with time_limit(seconds):
            return its_program.prepare(run)
    except OutOfTimeError:
        return OverdueRun(run.head)
    except InputError as error:
        return InvalidRun(run.head, error)
    except RecursionError:
        return InvalidRun(run.head, InputError(run.control, "the formulas of this run are nested too deeply"))
    except Exception as error:  # one run must not take the job down
        return InvalidRun(run.head, InputError(run.control, internal_fault_message(error)))


def _weight(task: Task) -> int:
    """Return the cost of a task, counted in values. One that gives no `weight` fills a block."""
    if isinstance(task, KoreRun):
        return max(MIN_RUN_WEIGHT, len(task.values))
    if isinstance(task, InvalidRun):
        return MIN_RUN_WEIGHT
    return getattr(task, "weight", BLOCK_WEIGHT)


def gather_blocks(entries: Iterable[JobEntry], max_like_runs: int = 1) -> Iterator[list[Task] | InputError | None]:
    """Gather tasks into blocks, in order. An error or a pause ends a block, and is passed on.

    Light runs go together, and a heavy run ends its block. But heavy runs that follow each other with the same
    `batch_key` share a block, up to `max_like_runs` of them.
    """
    block: list[Task] = []
    weight = 0
    last_batch_key = None
    for entry in entries:
        batch_key = getattr(entry, "batch_key", None) if max_like_runs > 1 else None
        is_task = entry is not None and not isinstance(entry, InputError)
        continues_block = is_task and last_batch_key in (None, batch_key)
        if block and not continues_block:
            yield block
            block = []
            weight = 0
        if entry is None or isinstance(entry, InputError):
            yield entry
            continue
        block.append(entry)
        last_batch_key = batch_key
        if batch_key:
            weight += math.ceil(BLOCK_WEIGHT / max_like_runs)
        else:
            weight += _weight(entry)
        if weight >= BLOCK_WEIGHT:
            yield block
            block = []
            weight = 0
    if block:
        yield block


def batch_size_limit(options: Options, spread_out: bool = False) -> int:
    """Return how many like runs may be fitted as one batch. `spread_out` says that workers will share the job.

    The papers' methods take one run at a time, and a time limit and a figure each belong to one run.
    """
    uses_default_search = options.method == "best" and options.guess_policy != "evaluate"
    if not uses_default_search or options.time_limit is not None or options.with_figures:
        return 1
    return MAX_LIKE_RUNS_PER_WORKER if spread_out else MAX_LIKE_RUNS
