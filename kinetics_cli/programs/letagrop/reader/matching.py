"""Read a stream in the layout that it is written in, which is found by trying each in turn."""

from typing import NamedTuple

from kinetics_cli.core.errors import InputError, listed
from kinetics_cli.programs.letagrop.reader.distr import DistrGrammar
from kinetics_cli.programs.letagrop.reader.grammar import StreamGrammar
from kinetics_cli.programs.letagrop.reader.instructions import NOT_GIVEN, RurikStream
from kinetics_cli.programs.letagrop.reader.items import ParsedCards
from kinetics_cli.programs.letagrop.reader.modfnk import ModfnkGrammar
from kinetics_cli.programs.letagrop.reader.nytit import NytitGrammar
from kinetics_cli.programs.letagrop.reader.originals import OriginalGrammar
from kinetics_cli.programs.letagrop.reader.own_layouts import OwnGrammar
from kinetics_cli.programs.letagrop.reader.spefo import SpefoGrammar
from kinetics_cli.reading.lines import Cards

ORIGINAL_GRAMMARS: dict[str, type[OriginalGrammar]] = {
    "nytit": NytitGrammar,
    "spefo": SpefoGrammar,
    "distr": DistrGrammar,
    "modfnk": ModfnkGrammar,
}


class _FailedLayout(NamedTuple):
    grammar: StreamGrammar  # as it stood when it gave up
    error: InputError


def read_stream(cards: Cards, index: int, program: str | None) -> RurikStream:
    """Read the stream that begins on card `index`, as one for the original `program` if that is named.

    Otherwise our own layouts are tried first, so that a stream written in them keeps its meaning.
    """
    if program:
        return _read_with(ORIGINAL_GRAMMARS[program](cards, index, is_named=True), program)

    grammar: StreamGrammar = OwnGrammar(cards, index)
    try:
        return _read_with(grammar, None)
    except InputError as error:
        failures = [_FailedLayout(grammar, error)]
    matches = []
    parsed_cards: ParsedCards = {}
    for candidate, grammar_class in ORIGINAL_GRAMMARS.items():
        grammar = grammar_class(cards, index, is_named=False)
        grammar.parsed_cards = parsed_cards
        try:
            matches.append(_read_with(grammar, candidate))
        except InputError as error:
            failures.append(_FailedLayout(grammar, error))
    if not matches:
        raise _likeliest_error(failures)
    if len(matches) > 1:
        names = listed(str(stream.program).upper() for stream in matches)
        cause = f"this stream fits the layouts of {names}; say which, by --program or a control card"
        raise InputError(cards.place(index), cause)
    return matches[0]


def _read_with(grammar: StreamGrammar, program: str | None) -> RurikStream:
    instructions = grammar.read_instructions()
    return RurikStream(instructions, program, end=grammar.index)


def _likeness(failure: _FailedLayout) -> tuple[bool, bool, int]:
    """Rank a layout by whether the counts suit it, and then by how far the stream could be read.

    Almost any counts suit our own layouts and MODFNK, so those of the other three say most.
    """
    grammar = failure.grammar
    if isinstance(grammar, ModfnkGrammar) and not grammar.data_fit:
        return False, False, 0
    is_strict = not isinstance(grammar, OwnGrammar | ModfnkGrammar)
    return grammar.data_fit and is_strict, grammar.data_fit, grammar.values_read


def _likeliest_error(failures: list[_FailedLayout]) -> InputError:
    """Return the error of the layout that the stream is most like."""
    grammar, error = max(failures, key=_likeness)
    if grammar.data_fit or grammar.sizes.groups == NOT_GIVEN:
        return error
    hint = " (if the stream is for another of LETAGROP's programs, --program will show what that one lacks)"
    return InputError(error.place, error.cause + hint)
