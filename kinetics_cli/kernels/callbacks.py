"""Let a kernel call Python back, without losing an exception on the way.

ctypes prints an exception that leaves a callback, and carries on. A `try` inside a function cannot prevent that, since
a signal that came while the kernel ran is raised on entering the function. So the callback resumes a generator, which
is inside its `try` already.
"""

import ctypes
from collections.abc import Callable, Generator

_KernelCallback = ctypes.CFUNCTYPE(ctypes.c_bool)  # it returns false once the kernel is to give up


def _serve(answer: Callable[[], None], failures: list[BaseException]) -> Generator[bool]:
    try:
        while True:
            yield True
            answer()
    except GeneratorExit:
        raise
    except BaseException as failure:
        failures.append(failure)
    while True:
        yield False


class Callback:
    """A context that gives the address of a C function which calls `answer`. It raises whatever that has raised."""

    def __init__(self, answer: Callable[[], None]) -> None:
        self._failures: list[BaseException] = []
        server = _serve(answer, self._failures)
        next(server)
        self._function = _KernelCallback(server.__next__)

    def __enter__(self) -> int:
        return ctypes.c_ssize_t.from_buffer(self._function).value

    def __exit__(self, *_: object) -> None:
        if self._failures:
            raise self._failures.pop()
