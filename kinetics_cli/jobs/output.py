"""Where results go: standard output, or a file that is replaced only when the new one is whole."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import BinaryIO

from kinetics_cli.jobs.permissions import OWNER_ONLY, apply_permissions, permissions_of

NEW_FILE_MODE = 0o666  # the system takes the umask from it, as for any new file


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
def _replacing(path: str) -> Iterator[Destination]:
    """Other hard links to the old file keep the old contents: writing through them could not be all or nothing."""
    target = os.path.realpath(path)  # a link stays a link
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.part")
    stream = None
    try:
        with blamed(path):
            old = permissions_of(target)
            if old and not os.access(target, os.W_OK):
                raise PermissionError(0, "the file is read-only")
            mode = old.mode & OWNER_ONLY if old else NEW_FILE_MODE
            stream = open(temporary, "xb", opener=partial(os.open, mode=mode))  # noqa: SIM115
        destination = Destination(stream, path)
        yield destination
        if destination.keep:
            with blamed(path):
                stream.flush()
                if latest := permissions_of(target) or old:  # they may have been changed while the job ran
                    apply_permissions(stream.fileno(), latest)
                os.fsync(stream.fileno())
                stream.close()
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
        with _replacing(path) as file:
            yield file
        return
    with blamed(path):  # a device or a named pipe cannot be replaced, and must not be
        stream = open(path, "wb", buffering=0)  # noqa: SIM115
    with stream:
        yield Destination(stream, path)
