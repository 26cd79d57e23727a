"""Where results go: standard output, or a file that is replaced only when the new one is whole."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO


class OutputError(Exception):
    """The output could not be written."""


class Destination:
    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.stream, self.name = stream, name
        self.keep = True  # False leaves the old file as it was

    def write(self, text: str) -> None:
        with blamed(self.name):
            data = memoryview(text.encode("utf-8", "replace"))
            while data:  # a signal or a closing pipe can cut a write short without an error
                data = data[self.stream.write(data) :]
            self.stream.flush()


@contextmanager
def blamed(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{name}: error: cannot be written: {error.strerror or error}") from None


@contextmanager
def _replacing(path: str, old: os.stat_result | None) -> Iterator[Destination]:
    target = os.path.realpath(path)  # a link stays a link
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.part")
    stream = None
    try:
        with blamed(path):
            if old and not os.access(target, os.W_OK):
                raise PermissionError(0, "the file is read-only")
            stream = open(temporary, "xb")  # noqa: SIM115
        destination = Destination(stream, path)
        yield destination
        if destination.keep:
            with blamed(path):
                stream.flush()
                os.fsync(stream.fileno())
                stream.close()
                if old:
                    os.chmod(temporary, stat.S_IMODE(old.st_mode))
                os.replace(temporary, target)
    finally:
        with suppress(OSError):
            if stream:
                stream.close()
        with suppress(OSError):
            os.unlink(temporary)


@contextmanager
def destination(path: str | None) -> Iterator[Destination]:
    if path is None or path in ("-", "/dev/stdout"):
        if sys.stdout is None:
            raise OutputError("standard output: error: cannot be written: it is closed")
        yield Destination(sys.stdout.buffer, "standard output")
        return
    with blamed(path):
        old = os.stat(path) if os.path.exists(path) else None
    if old is None or stat.S_ISREG(old.st_mode):
        with _replacing(path, old) as file:
            yield file
        return
    with blamed(path):  # a device or a named pipe cannot be replaced, and must not be
        stream = open(path, "wb", buffering=0)  # noqa: SIM115
    with stream:
        yield Destination(stream, path)
