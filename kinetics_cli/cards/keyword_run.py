"""Read the cards of a keyword run into statements, once for each of its variants."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from kinetics_cli.cards.collector import StatementCollector
from kinetics_cli.cards.control import KeywordRun, first_word, is_skipped
from kinetics_cli.cards.readers.inline_data import InlineData, InlineRowReader
from kinetics_cli.cards.readers.units import remarks_on_units
from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import CardReader, Statement, Statements
from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import MAX_FAULTS, MAX_VALUES, InputError, declared_twice, quoted, suggestion
from kinetics_cli.reading.lines import without_comment
from kinetics_cli.reading.marks import LIMIT_WORD, SIGN

# The start of a row of data.
_ROW = re.compile(rf"\s*(?:[-+.\d?\u2212]|(?:NA|nan|inf)\b|{SIGN}|{LIMIT_WORD}(?![^\s,]))", re.IGNORECASE)

# Bare words are all that these cards need, so many a title in capitals would parse as one.
_KEYWORDS_OF_PROSE = ("VOLUME", "FEED", "OUTFLOW", "REACTOR", "HEAT")
_WORDS_WITHIN_CARDS = {"CSTR", "PLUG", "GAS", "FROM", "TO", "t"}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w(])")

# The number of values in a long run is estimated from a sample of its cards. They are counted only if the estimate
# is between these shares of the limit, where it might be on the wrong side.
_SAMPLED_CARDS = 1000
_SURELY_WITHIN_LIMIT = 0.9
_SURELY_PAST_LIMIT = 1.02


class _VariantCards(NamedTuple):
    """The indices of a run's cards, without VARIANT and ENDVARIANT."""

    outside: list[int]
    inside: dict[str, list[int]]  # by the name of the variant


def _first_card_line(run: KeywordRun) -> int:
    return run.head.line + len(run.head.titles) + 1


def _read_card(run: KeywordRun, index: int, readers: Mapping[str, CardReader]) -> Iterable[Statement]:
    """Hand one card to the reader of its keyword."""
    card = Scanner(run.place(index))
    keyword = card.need(r"[A-Za-z]+(?![\w])|\S+", "a keyword")
    reader = readers.get(keyword.text.upper())
    if reader:
        yield from reader(card)
        yield from remarks_on_units(card)
        return

    if _ROW.match(card.text):
        raise InputError(keyword.place, "this row of numbers does not follow a DATA card")
    hint = suggestion(keyword.text, [*readers, "VARIANT", "ENDVARIANT", "END"])
    if keyword.text.upper() in ("RANDOM", "LOCAL") and "PARAMETER" in readers:
        name = card.take(r"\w[\w.]*")
        hint = f"; it goes at the end of one, as in PARAMETER {name.text if name else 'k'} {keyword.text.upper()}"
    if not hint and index == 0:
        hint = "; if it is a title, count it on the control card"
    raise InputError(keyword.place, f"{quoted(keyword.text)} is not a card of {run.head.kind.upper()}{hint}")


def _is_data_row(text: str, table: InlineRowReader, readers: Mapping[str, CardReader]) -> bool:
    """Tell whether a line after a DATA card is one of its rows, and not the next card."""
    if first_word(text).upper() in readers and not table.is_labelled_row(text):
        return False
    return bool(_ROW.match(text)) or table.may_open_with_word


def _read_cards(
    run: KeywordRun,
    indices: Iterable[int],
    readers: Mapping[str, CardReader],
    collector: StatementCollector,
    faults: list[InputError],
) -> None:
    """Give the statements of these cards to the collector. A faulty card is added to `faults`, and passed over."""
    first_line = _first_card_line(run)
    table: InlineRowReader | None = None  # of the DATA card whose rows are being read
    last_card_failed = False  # it may have been meant for DATA, so the rows after it are no further faults
    for index in indices:
        check_time()
        text = run.cards[index]
        if table and table.add_plain_row(text, first_line + index):
            continue
        if is_skipped(text) or (last_card_failed and _ROW.match(text)):
            continue
        try:
            if table and _is_data_row(text, table, readers):
                table.add_row(Scanner(run.place(index)))
                continue
            if table:
                collector.add(table.statement())
                table = None
            last_card_failed = True
            for statement in _read_card(run, index, readers):
                if isinstance(statement, InlineData):
                    table = InlineRowReader(statement)
                else:
                    collector.add(statement)
            last_card_failed = False
        except InputError as error:
            faults.append(error)
            if len(faults) >= MAX_FAULTS:
                return
    if table:
        collector.add(table.statement())


def _read_variant(card: Scanner) -> Iterable[Statement]:
    card.label("the name of the variant")
    card.end()
    return ()


def _read_end_of_variant(card: Scanner) -> Iterable[Statement]:
    card.end()
    return ()


def _reads_as_prose(title: str, run: KeywordRun) -> bool:
    """Tell whether a title such as HEAT TREATMENT has no '=', and has a word that no card of the run uses.

    VOLUME 2 is a title too, in a run that has no use for a volume.
    """
    text = without_comment(title)
    words = set(_WORD.findall(text)[1:]) - _WORDS_WITHIN_CARDS
    cards = " ".join(card for card in run.cards if not _ROW.match(card))
    in_use = set(_WORD.findall(cards))
    if first_word(text) == "volume" and {"feed", "outflow", "volume"}.isdisjoint(map(str.lower, in_use)):
        return True
    return "=" not in text and not words.issubset(in_use)


def _check_titles(run: KeywordRun, readers: Mapping[str, CardReader]) -> None:
    """Refuse a title that parses as a card, and that also has its keyword in capitals or holds an '='."""
    if run.converted:  # its titles were counted by the program
        return
    all_readers = {**readers, "VARIANT": _read_variant, "ENDVARIANT": _read_end_of_variant}
    for index, title in enumerate(run.head.titles, -len(run.head.titles)):
        keyword = re.match(r"\s*([A-Za-z]+)", title)
        if not keyword or keyword[1].upper() not in all_readers:
            continue
        looks_like_card = keyword[1].isupper() or "=" in without_comment(title)
        if not looks_like_card or (keyword[1] in _KEYWORDS_OF_PROSE and _reads_as_prose(title, run)):
            continue
        try:
            list(_read_card(run, index, all_readers))
        except InputError:
            continue
        cause = "this card is counted as a title; is the count of titles too high? If it is one, reword it"
        raise InputError(run.place(index), cause)


def _split_by_variant(run: KeywordRun) -> _VariantCards:
    """Sort the cards into those outside every variant and those within each."""
    cards = _VariantCards([], {})
    opened_at: dict[str, int] = {}  # the index of each VARIANT card
    current = cards.outside
    for index, text in enumerate(run.cards):
        keyword = "" if text[:1].isdigit() else first_word(text)  # most lines are rows, and need not be split
        if keyword not in ("variant", "endvariant"):
            current.append(index)
            continue

        card = Scanner(run.place(index))
        card.keyword(keyword)
        is_within_variant = current is not cards.outside
        if keyword == "variant":
            if is_within_variant:
                raise InputError(card.place, "the last VARIANT has no ENDVARIANT")
            name = card.label("the name of the variant")
            if name.text in opened_at:
                raise declared_twice(name, run.place(opened_at[name.text]))
            opened_at[name.text] = index
            current = cards.inside[name.text] = []
        else:
            if not is_within_variant:
                raise InputError(card.place, "no VARIANT is open")
            current = cards.outside
        card.end()

    if current is not cards.outside:
        raise InputError(run.place(max(opened_at.values())), "this VARIANT has no ENDVARIANT")
    return cards


def _count_values(cards: Iterable[str]) -> int:
    return sum(len(card.split()) for card in cards if _ROW.match(card))


def _check_value_count(run: KeywordRun) -> None:
    """Refuse a run of too many values. A sample is judged first, so one far past the limit is never read."""
    characters = sum(map(len, run.cards))
    if characters <= 2 * MAX_VALUES:  # a value takes a digit and a blank at least
        return
    sample = run.cards[:: len(run.cards) // _SAMPLED_CARDS + 1]
    estimate = _count_values(sample) * len(run.cards) / len(sample)
    if estimate <= _SURELY_WITHIN_LIMIT * MAX_VALUES:
        return
    if estimate > _SURELY_PAST_LIMIT * MAX_VALUES or _count_values(run.cards) > MAX_VALUES:
        raise InputError(run.control, f"this run passes the limit of {MAX_VALUES:,} values")


def _combine_faults(faults: Iterable[InputError]) -> InputError:
    """Make one error of all, in the order of their lines. Each variant meets the faults outside it again."""
    distinct = {str(fault): fault for fault in faults}
    first, *others = sorted(distinct.values(), key=lambda fault: fault.place.line)
    return InputError(first.place, first.cause, tuple(others))


def read_statements(
    run: KeywordRun, readers: Mapping[str, CardReader], with_variants: bool = True
) -> dict[str, Statements]:
    """Read a run with a program's table of cards, and return the statements of each variant by its name.

    A run with no variants has one entry, with an empty name. So has any run if `with_variants` is false, and the cards
    within its variants are then passed over.
    """
    _check_titles(run, readers)
    _check_value_count(run)
    cards = _split_by_variant(run)
    variant_count = max(1, len(cards.inside))
    to_read: dict[str, list[int]] = {"": []}
    if cards.inside and with_variants:
        to_read = cards.inside

    first_line = _first_card_line(run)
    variants = {}
    faults: list[InputError] = []
    for name, inside in to_read.items():
        collector = StatementCollector(run.control)
        _read_cards(run, cards.outside, readers, collector, faults)
        if inside:
            collector.begin_variant(frozenset(first_line + index for index in cards.outside))
            _read_cards(run, inside, readers, collector, faults)
        variants[name] = collector.statements(variant_count)
    if faults:
        raise _combine_faults(faults)
    return variants


def model_cards(run: KeywordRun) -> list[str]:
    """Return the cards of a run that do not give data."""
    return [card for card in run.cards if not (_ROW.match(card) or is_skipped(card) or first_word(card) == "data")]
