"""A process pool that can be shut down after its workers have been killed."""

import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.context import SpawnContext
from multiprocessing.queues import SimpleQueue
from typing import Any

SHUTDOWN_SECONDS = 2.0  # it takes milliseconds, unless a reply has been cut short


class _Context(SpawnContext):
    """It keeps the queues that it makes, by which the workers reply."""

    def __init__(self) -> None:
        self.queues: list[SimpleQueue[Any]] = []

    def SimpleQueue(self) -> "SimpleQueue[Any]":
        self.queues.append(SimpleQueue(ctx=self))
        return self.queues[-1]


class KillableExecutor(ProcessPoolExecutor):
    """A worker that is killed as it replies leaves half a message, for whose rest the executor would wait for ever."""

    def __init__(self, width: int, initializer: Callable[[str], None], argument: str) -> None:
        self._context = _Context()
        super().__init__(width, self._context, initializer, (argument,))

    def shut_down_after_kill(self) -> None:
        """Shut down. If that stalls, close our own end of the queue of replies, so that the wait meets its end."""
        timers = [threading.Timer(SHUTDOWN_SECONDS, queue.close) for queue in self._context.queues]
        for timer in timers:
            timer.start()
        try:
            self.shutdown()
        finally:
            for timer in timers:
                timer.cancel()
                timer.join()
            self._context.queues.clear()  # their semaphores must be freed before the process ends by a signal
