"""Standard error: complaints always, and colour and a progress bar only on a terminal."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

QUIET_SECONDS = 1.0  # a shorter job never loads the bar


def complain(text: str) -> None:
    """A standard error that is closed or full must not stop the results."""
    if text and sys.stderr is not None:
        if sys.stderr.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
            text = text.replace(": error: ", ": \x1b[1;31merror:\x1b[0m ")
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


class Progress:
    """Results that go to the terminal are their own progress, so there is no bar beside them."""

    def __init__(self, to_terminal: bool) -> None:
        self._runs, self._lock, self._closed = 0, threading.Lock(), False
        self._bar: Any = None
        self._timer = threading.Timer(QUIET_SECONDS, self._show)
        if not to_terminal and sys.stderr is not None and sys.stderr.isatty():
            self._timer.daemon = True
            self._timer.start()

    def _show(self) -> None:
        from rich import progress
        from rich.console import Console

        with self._lock:
            if not self._closed:
                columns = progress.BarColumn(), "{task.completed:,.0f} runs", progress.TimeElapsedColumn()
                self._bar = progress.Progress(
                    *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
                )
                self._bar.add_task("", total=None, completed=self._runs)
                self._bar.start()

    def advance(self, runs: int, complaints: str) -> None:
        with self._lock:
            self._runs += runs
            if self._bar is None:
                complain(complaints)
                return
            self._bar.update(self._bar.task_ids[0], completed=self._runs)
            if complaints:
                self._bar.stop()
                complain(complaints)
                self._bar.start()

    def close(self) -> None:
        self._timer.cancel()
        with self._lock:
            self._closed = True
            if self._bar is not None:
                self._bar.stop()
