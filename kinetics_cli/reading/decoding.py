"""Bytes become text here, by charset-normalizer or by the encoding that the user names."""

import codecs

from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.reading.fast_paths import is_plain_ascii

SAMPLE = 200  # bytes from the start of a source, by which to tell whether it is UTF-16
_ANY_LINE = ["ascii", "utf_8", "cp1252", "latin_1"]
WIDE_ZEROS = 1 / 4  # of its bytes: every digit, blank and Latin letter in UTF-16 has one zero in its two
_CONTROLS = bytes([*range(7), *range(14, 26), *range(28, 32)])
MOST_CONTROLS = 1 / 20  # of the first page of a text file


def _decoded(data: bytes) -> str:
    """For the encodings that share their line ends with ASCII."""
    if is_plain_ascii(data):
        return data.decode()
    from charset_normalizer import from_bytes

    # Its measure of mess is made for prose, and takes units and arrows in UTF-8 for a sign of cp1252. Given one byte
    # to measure and no threshold, it chooses the first of these encodings that fits all the bytes.
    return str(from_bytes(data, steps=1, chunk_size=1, threshold=float("inf"), cp_isolation=_ANY_LINE).best())


def _wide_encoding(start: bytes) -> str | None:
    sample = start[: min(SAMPLE, len(start) // 2 * 2)]
    unmarked = sample.count(0) > WIDE_ZEROS * len(sample)
    if is_plain_ascii(sample) and not unmarked:
        return None
    from charset_normalizer import from_bytes

    # Any bytes at all are some text in UTF-16, so without a mark it is offered only for those that look like it.
    candidates = ["utf_16", "utf_16_le", "utf_16_be"] if unmarked else ["utf_16"]
    match = from_bytes(sample, threshold=float("inf"), cp_isolation=candidates).best()
    return match.encoding if match else None


class Transcoder:
    """Makes UTF-8 of a source whose encoding is named or wide, so that its lines can be cut apart as bytes.

    One that is not text is refused at its first piece.
    """

    def __init__(self, start: bytes, source: str, encoding: str | None) -> None:
        self._source, self._encoding, self._lines = source, encoding or _wide_encoding(start), 0
        errors = "strict" if encoding else "replace"
        self._decoder = codecs.getincrementaldecoder(self._encoding)(errors) if self._encoding else None
        self._checked = False

    def __call__(self, data: bytes, last: bool) -> bytes:
        data = self._transcoded(data, last)
        if not self._checked:
            self._checked = True
            _check_is_text(data, self._source)
        return data

    def _transcoded(self, data: bytes, last: bool) -> bytes:
        if self._decoder is None:
            return data
        try:
            text = self._decoder.decode(data, last)
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            place = Place(self._source, self._lines + before.count(b"\n") + 1)
            raise InputError(place, f"this line is not in the encoding {self._encoding}") from None
        self._lines += text.count("\n")
        return text.encode("utf-8", "replace")


def _check_is_text(start: bytes, source: str) -> None:
    """After transcoding."""
    page = start[:4096]
    controls = len(page) - len(page.translate(None, _CONTROLS))
    if controls > max(1, MOST_CONTROLS * len(page)) or 0 in page[:16]:
        raise InputError(Place(source, 1), "this is a binary file, not text")


def text_lines(data: bytes) -> list[str]:
    """With any line ending, and no byte-order marks. Each is decoded alone, since joined files may differ."""
    pieces = [data] if is_plain_ascii(data) else data.splitlines(keepends=True)
    text = "".join(map(_decoded, pieces))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.replace("\ufeff", "").split("\n")
    if lines[-1] in ("", "\x1a"):  # the end-of-file mark of DOS
        lines.pop()
    return lines
