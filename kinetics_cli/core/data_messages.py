"""Messages on data that took no part in a fit, which decks and table commands share."""

from collections.abc import Collection, Iterator, Sequence

from kinetics_cli.core.errors import counted, listed, quoted
from kinetics_cli.core.results import Message


def left_out(outside: int, missing: int) -> Iterator[Message]:
    reasons = [f"{counted(outside, 'row')} left out by range"] * bool(outside)
    reasons += [f"{counted(missing, 'point')} left out for a missing value"] * bool(missing)
    if reasons:
        yield Message("rows_left_out", "; ".join(reasons))


def time_restarts(lines: Sequence[int], advice: str) -> Message:
    text = f"time jumps back at line {listed(map(str, lines))}, and the traces are fitted as one"
    return Message("time_restarts", f"{text}; unless they are replicates, {advice}")


def unused_columns(names: Collection[str], reason: str = "") -> Iterator[Message]:
    if names:
        columns = f"column{'s' * (len(names) > 1)} {listed(map(quoted, names))}"
        yield Message("unused_column", f"not used: the {columns}{reason}")
