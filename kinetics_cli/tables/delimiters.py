"""Detection of the delimiter of a text file: each candidate splits a sample of lines, and the numbers are counted."""

from collections.abc import Sequence
from functools import cache

from kinetics_cli.tables.cells import QUANTITY, TEXT, VALUE, kinds_of
from kinetics_cli.tables.grid import filled_cells
from kinetics_cli.tables.text import WHITESPACE, split_line

# In the order of preference, and whitespace comes last. A tab or a semicolon outranks a comma, which may be decimal.
PUNCTUATION_DELIMITERS = ("\t", ";", "|", ",")
DELIMITER_SAMPLE_LINES = 100  # spread evenly over the file
DELIMITER_SAMPLE_WIDTH = 2000  # characters of each of those lines
MIN_DATA_LINES = 3  # that a delimiter must yield to be preferred to whitespace outright
MIN_SCORE_FRACTION = 0.5  # of the best score: a delimiter with this much is still a candidate, and preference decides

KindsByDelimiter = dict[str, list[str]]  # the kinds of the cells of each sampled line, as each delimiter splits it


def _count_data_lines(rows: Sequence[str]) -> int:
    """Count the lines that have several numbers, and more of them than words."""
    return sum(kinds.count(VALUE) > max(1, kinds.count(TEXT)) for kinds in rows)


def _whitespace_splits_only_sentences(kinds: KindsByDelimiter) -> bool:
    """Tell whether punctuation finds more data than whitespace does. A long log has numbers too, among more words."""
    counts = {delimiter: _count_data_lines(rows) for delimiter, rows in kinds.items()}
    by_whitespace = counts.pop(WHITESPACE)
    by_commas = counts.pop(",")  # these need a wide lead, since they also split decimal numbers
    return max(counts.values()) >= max(MIN_DATA_LINES, by_whitespace) or by_commas > 2 * by_whitespace + 2


def _count_lines_with_numbers(kinds: KindsByDelimiter, min_numbers: int) -> dict[str, int]:
    """For each delimiter, count the lines that it splits into several cells, of which so many are numbers."""
    counts = {}
    for delimiter, rows in kinds.items():
        counts[delimiter] = sum(len(row) > 1 and row.count(VALUE) >= min_numbers for row in rows)
    return counts


def _likely_delimiters(kinds: KindsByDelimiter, sample_size: int) -> list[str]:
    """Return the delimiters that make numbers of nearly as many lines as the best does, in the order of preference."""
    scores = _count_lines_with_numbers(kinds, min_numbers=2)
    covers_a_tenth = max(scores.values()) * 10 > sample_size
    if not covers_a_tenth and WHITESPACE in kinds:  # each line may be a label with one number
        scores = _count_lines_with_numbers(kinds, min_numbers=1)
    best_score = max(scores.values())
    return [delimiter for delimiter, score in scores.items() if score >= MIN_SCORE_FRACTION * best_score]


def _divides_every_line(sample: Sequence[str], delimiter: str) -> bool:
    """Tell whether a delimiter splits every line, and finds a number in half of them.

    Then commas lie within the cells, however many numbers they would make of a typo such as 1,5,0.
    """
    if not all(delimiter in line for line in sample if line.strip()):
        return False
    rows = [filled_cells(split_line(line, delimiter)) for line in sample if line.strip()]
    if not rows or not all(len(row) > 1 and not row[0].endswith(",") for row in rows):
        return False
    rows_with_numbers = sum(VALUE in kinds_of(row) for row in rows)
    return 2 * rows_with_numbers >= len(rows)


def _count_words_among_numbers(rows: Sequence[str]) -> int:
    return sum(kinds.count(TEXT) for kinds in rows if VALUE in kinds)


def _whitespace_lies_within_cells(by_delimiter: Sequence[str], by_whitespace: Sequence[str]) -> bool:
    """Tell whether a delimiter gives every line as many cells and whitespace does not, as for '2 000' or 'Sample 3'."""
    widths = {len(kinds) for kinds in by_delimiter if kinds.strip()}
    widths_by_whitespace = {len(kinds) for kinds in by_whitespace if kinds.strip()}
    is_rectangle = len(widths) == 1 and min(widths) > 1
    if not is_rectangle or len(widths_by_whitespace) <= 1:
        return False
    for kinds, whitespace_kinds in zip(by_delimiter, by_whitespace, strict=True):
        spoils_numbers = VALUE not in kinds or kinds.count(TEXT) > whitespace_kinds.count(TEXT)
        if VALUE in whitespace_kinds and spoils_numbers:
            return False
    return True


def detect_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that makes numbers of most lines."""
    stride = max(1, len(lines) // DELIMITER_SAMPLE_LINES)
    sample = [line[:DELIMITER_SAMPLE_WIDTH] for line in lines[::stride]]
    kinds: KindsByDelimiter = {}
    kinds_of_row = cache(kinds_of)  # every delimiter that a line lacks leaves the same row of one cell
    for delimiter in (*PUNCTUATION_DELIMITERS, WHITESPACE):
        rows = [tuple(split_line(line, delimiter)) for line in sample]
        kinds[delimiter] = [kinds_of_row(row).replace(QUANTITY, VALUE) for row in rows]
    if _whitespace_splits_only_sentences(kinds):
        del kinds[WHITESPACE]

    likely = _likely_delimiters(kinds, len(sample))
    best = likely[0]
    if best == ",":
        for delimiter in ("\t", ";"):
            if _divides_every_line(sample, delimiter):
                return delimiter
        if WHITESPACE in likely:
            best = min(likely, key=lambda delimiter: _count_words_among_numbers(kinds[delimiter]))
    if best == WHITESPACE:
        for delimiter in PUNCTUATION_DELIMITERS:
            if _whitespace_lies_within_cells(kinds[delimiter], kinds[WHITESPACE]):
                return delimiter
    return best
