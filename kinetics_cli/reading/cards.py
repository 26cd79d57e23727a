"""Lines of text from a file or a pipe, read as they are needed."""

import codecs
import io
import os
import re
import select
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from kinetics_cli.core.errors import MAX_CARD_BYTES, InputError, Place

CHUNK = 1 << 20
STANDARD_INPUT = "<stdin>"

_COMMENT = re.compile(r'"[^"]*"|(?<!\S)#')
_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or code for code in range(0x80, 0xA0)}


class PauseError(Exception):
    """More input is needed and none is waiting, so results that are ready should be written first."""


def without_comment(card: str) -> str:
    if "#" in card:
        for match in _COMMENT.finditer(card):
            if match[0] == "#":
                return card[: match.start()]
    return card


def whole_card(source: str, line: int, card: str) -> Place:
    """Without its margins and comment."""
    return Place(source, line, card=card).at(len(card) - len(card.lstrip()), len(without_comment(card).rstrip()))


def source_name(path: str) -> str:
    """The name by which messages and results know a file. It is valid Unicode, whatever the bytes of the path."""
    return STANDARD_INPUT if path == "-" else os.fsencode(path).decode("utf-8", "replace")


@contextmanager
def opened(path: str) -> Iterator[io.BufferedIOBase]:
    try:
        if path == "-" and sys.stdin is None:
            raise OSError(0, "it is closed")
        stream = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise unreadable(source_name(path), error) from None
    try:
        assert isinstance(stream, io.BufferedIOBase)
        yield stream
    finally:
        if path != "-":
            stream.close()


def unreadable(source: str, error: Exception) -> InputError:
    return InputError(Place(source), f"cannot be read: {getattr(error, 'strerror', None) or error}")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16, if these first bytes carry its mark or its pattern of zeros."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:200:2], start[1:200:2]
    if len(odd) >= 4:
        for zeros, text, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > 0.9 * len(zeros) and 0 not in text:
                return name
    return None


def _decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        if len(lines := data.splitlines(keepends=True)) > 1:  # files joined by cat need not share an encoding
            return "".join(map(_decoded, lines))
        return data.decode("latin-1").translate(_WINDOWS)


def text_lines(data: bytes) -> list[str]:
    """UTF-8, or else the Windows superset of Latin-1; any line ending; no byte-order marks."""
    text = _decoded(data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.replace("\ufeff", "").split("\n")
    if lines[-1] in ("", "\x1a"):  # the end-of-file mark of DOS
        lines.pop()
    return lines


def check_is_text(start: bytes, source: str) -> None:
    sample = start[:4096]
    controls = len(sample) - len(sample.translate(None, bytes([*range(7), *range(14, 26), *range(28, 32)])))
    if controls > max(1, len(sample) // 20) or 0 in sample[:16]:
        raise InputError(Place(source, 1), "this is a binary file, not text")


class Cards:
    """A window on the lines of one source: `lines[0]` is line `passed + 1`."""

    def __init__(self, stream: io.BufferedIOBase, source: str) -> None:
        self.source, self.lines, self.passed = source, list[str](), 0
        self.too_long: list[int] = []  # the numbers of cards past the limit; only their first bytes are kept
        self.may_pause = False
        self._stream, self._rest, self._started, self._ended = stream, b"", False, False
        self._wide: codecs.IncrementalDecoder | None = None
        self._after_return = self._skipping = False
        try:
            self.live = not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
        except OSError:
            self.live = False

    def get(self, index: int) -> str | None:
        """None past the end of the input."""
        while index >= len(self.lines):
            if self._ended:
                return None
            self._read()
        return self.lines[index]

    def place(self, index: int) -> Place:
        """The whole of a card, or of the last one if the input ends before it."""
        index = min(index, len(self.lines) - 1)
        return whole_card(self.source, self.passed + index + 1, self.lines[index])

    def forget(self, count: int) -> None:
        del self.lines[:count]
        self.passed += count

    def _waiting(self) -> bool:
        try:
            return bool(select.select([self._stream], [], [], 0.02)[0])
        except (OSError, ValueError):  # Windows cannot ask this of a pipe
            return False

    def _bytes(self) -> bytes:
        try:
            data = self._stream.read1(CHUNK)
        except OSError as error:
            raise unreadable(self.source, error) from None
        self._ended = not data
        if not self._started:
            self._started = True
            if encoding := wide_encoding(data):
                self._wide = codecs.getincrementaldecoder(encoding)("replace")
            else:
                check_is_text(data, self.source)
        return self._wide.decode(data, self._ended).encode() if self._wide else data

    def _read(self) -> None:
        if self.live and self.may_pause and not self._waiting():
            raise PauseError
        data = self._bytes()
        if self._after_return and data.startswith(b"\n"):
            data = data[1:]
        self._after_return = data.endswith(b"\r")
        first_end = min((end for end in (data.find(b"\n"), data.find(b"\r")) if end >= 0), default=len(data))
        if not self._skipping and len(self._rest) + first_end > MAX_CARD_BYTES:
            self.lines += text_lines(self._rest[:60] + b"\0")
            self.too_long.append(self.passed + len(self.lines))
            self._rest, self._skipping = b"", True
        if self._skipping:
            self._skipping = first_end == len(data)
            data = data[first_end + 1 + data.startswith(b"\r\n", first_end) :]
        data = self._rest + data
        whole = len(data) if self._ended else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self._rest = data[whole:]
        self.lines += text_lines(data[:whole])
