"""A scanner that reads one keyword card from left to right, and knows the column of everything on it."""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from kinetics_cli.core.errors import InputError, Place, Word, quoted
from kinetics_cli.formulas.parse import (
    NAME_PATTERN,
    UNSIGNED_NUMBER,
    ParsedFormula,
    parse,
    parse_condition,
    unexpected_token_message,
)
from kinetics_cli.formulas.suffixes import (
    StatedUnit,
    advice_on_detached_unit,
    advice_on_reciprocal_unit,
    read_unit_suffix,
)
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.reading.lines import without_comment
from kinetics_cli.reading.numbers import TYPOGRAPHY_TO_ASCII, describe_bad_number, parse_number

if TYPE_CHECKING:
    from kinetics_cli.units.unit import Unit

_ARROWS = "\u2192\u27f6\u21cc\u21c4\u21cb\u2194\u27f7\u21d4"
_UNCHARGED_NAME = rf'[^\s\d+\-:=<>",{_ARROWS}][^\s+\-:=<>",{_ARROWS}]*'
# A sign belongs to the name only if it ends it, and is not the start of an arrow.
_SPECIES = rf"{_UNCHARGED_NAME}(?:[+-]\d+|\++|(?:-(?!>))+)?"
_AFTER_CHARGE = r"[^\s:=<>,-][^\s:=<>,]*"  # the B of A+B
_QUOTED = r'"[^"]+"'
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


@cache
def _regex(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


class Measure(float):
    """A number with a unit, in a field that holds no formula. It becomes a plain number before a Study is made."""

    unit: "Unit"
    place: Place
    is_implied = False  # it was typed with no unit, on a card whose other numbers have one

    @classmethod
    def of(cls, value: float, unit: "Unit", place: Place) -> "Measure":
        measure = cls(value)
        measure.unit = unit
        measure.place = place
        return measure


class Scanner:
    """A position on one card. Patterns are regular expressions that match in any case, after any blanks.

    An argument `expected` says in words what should come next, for the InputError that is raised if it does not.
    """

    def __init__(self, place: Place, with_units: bool = True) -> None:
        self.place = place
        self._with_units = with_units  # after the numbers in its formulas
        self.has_units = False  # whether any has been read
        self.text = without_comment(place.card.translate(TYPOGRAPHY_TO_ASCII)).rstrip()
        self.position = 0

    def _skip_blanks(self) -> None:
        while self.position < len(self.text) and self.text[self.position].isspace():
            self.position += 1

    def done(self) -> bool:
        """Tell whether the whole card has been read."""
        self._skip_blanks()
        return self.position >= len(self.text)

    def sees(self, pattern: str) -> bool:
        """Tell whether the pattern comes next, without reading past it."""
        self._skip_blanks()
        return bool(_regex(pattern).match(self.text, self.position))

    def take(self, pattern: str) -> Word | None:
        """Read the pattern if it comes next."""
        self._skip_blanks()
        match = _regex(pattern).match(self.text, self.position)
        if not match:
            return None
        self.position = match.end()
        return Word(match[0], self.place.at(*match.span()))

    def need(self, pattern: str, expected: str) -> Word:
        """Read the pattern, which must come next."""
        word = self.take(pattern)
        if word is None:
            raise self.fault(expected)
        return word

    def fault(self, expected: str) -> InputError:
        """Return the error that says what was expected here, and what was found."""
        found = self.take(r"\S+")
        if found is None:
            end = self.place.at(self.position, self.position + 1)
            return InputError(end, f"expected {expected}, but the card ends")
        advice = advice_on_detached_unit(self.text[: found.place.column - 1], found.text)
        return InputError(found.place, f"expected {expected}, but found {quoted(found.text)}{advice}")

    def end(self) -> None:
        """Refuse anything further on the card."""
        if not self.done():
            raise self.fault("the end of the card")

    def keyword(self, *words: str) -> str:
        """Read one of these words if it comes next. Return it in capitals, or else an empty string."""
        found = self.take(rf"(?:{'|'.join(words)})(?!\S)")
        return found.text.upper() if found else ""

    def _bare_or_quoted(self, pattern: str, expected: str) -> Word:
        word = self.need(f"{_QUOTED}|{pattern}", expected)
        return Word(word.text.strip('"'), word.place)

    def name(self, expected: str = "a name") -> Word:
        """Read a name as a formula would have it, or any text in double quotes."""
        return self._bare_or_quoted(NAME_PATTERN, expected)

    def label(self, expected: str) -> Word:
        """Read any text without blanks, such as a column called 400 or an experiment called 2b."""
        word = self._bare_or_quoted(r'[^\s=:,"]+', expected)
        self.take(",")
        return word

    def column(self, expected: str) -> tuple[Word, StatedUnit | None]:
        """Read the label of a column, and the unit in braces that may follow it, as in t{min}."""
        word = self._bare_or_quoted(r'[^\s=:,"][^\s=:,"{]*', expected)
        stated = None
        if self.text.startswith("{", self.position):
            suffix = read_unit_suffix(self.text, self.position, self.place)
            assert suffix
            stated = StatedUnit(suffix.unit, self.place.at(self.position, suffix.end))
            self.position = suffix.end
            self.has_units = True
        self.take(",")
        return word, stated

    def path(self, expected: str = "the name of a file") -> Word:
        """Read up to the next blank, or any text in double quotes."""
        return self._bare_or_quoted(r"\S+", expected)

    def species(self) -> Word:
        """Read the name of a species, which may end in a charge."""
        self._refuse_joined_coefficient()
        word = self._bare_or_quoted(_SPECIES, "a species")
        self._refuse_joined_species(word)
        return word

    def _refuse_joined_coefficient(self) -> None:
        """Refuse 2A, which is meant for 2 A."""
        coefficient = self.take(rf"\d+(?:\.\d+)?(?={_UNCHARGED_NAME})")
        if coefficient:
            name = self.need(_SPECIES, "a species").text
            mended = quoted(f"{coefficient.text} {name}")
            place = self.place.at(coefficient.place.column - 1, self.position)
            raise InputError(place, f"a species cannot start with a digit; write {mended}, with a blank")

    def _refuse_joined_species(self, word: Word) -> None:
        """Refuse A+B, of which the ion A+ has just been read."""
        if word.text[-1] not in "+-0123456789":
            return
        rest = _regex(_AFTER_CHARGE).match(self.text, self.position)
        if rest and rest[0][0] not in _ARROWS:
            whole = word.text + rest[0]
            mended = quoted(whole.replace("+", " + "))
            cause = f"{quoted(whole)} is not a species; write {mended} with blanks, or put a name in quotes"
            raise InputError(self.place.at(word.place.column - 1, rest.end()), cause)

    def number(self, expected: str, infinite: bool = False) -> float:
        """Read a number, which must be finite unless `infinite` allows inf."""
        word = self.need(r"[^\s,]+", expected)
        if infinite and _INFINITY.fullmatch(word.text):
            return float(word.text)
        value = parse_number(word.text)
        if value is None:
            numeral, slash, divisor = word.text.partition("/")
            advice = (
                "; this one takes no unit" if "{" in word.text else advice_on_reciprocal_unit(numeral + slash, divisor)
            )
            raise InputError(word.place, f"expected {expected}, but {describe_bad_number(word.text)}{advice}")
        self.take(",")
        return value

    def measure(self, expected: str, infinite: bool = False) -> float:
        """Read a number as `number` does, or a `Measure` if a unit follows it."""
        start = self.position
        numeral = self.take(rf"[+-]?{UNSIGNED_NUMBER}")
        suffix = read_unit_suffix(self.text, self.position, self.place) if numeral else None
        value = parse_number(numeral.text) if numeral else None
        if numeral is None or suffix is None or value is None:
            self.position = start
            return self.number(expected, infinite)
        self.position = suffix.end
        self.has_units = True
        self.take(",")
        return Measure.of(value, suffix.unit, self.place.at(numeral.place.column - 1, suffix.end))

    def count(self, expected: str, limit: int) -> int:
        """Read a whole number from 1 to the limit."""
        word = self.need(r"\d+(?!\S)", expected)
        count = float(word.text)  # int() refuses thousands of digits
        if not 1 <= count <= limit:
            raise InputError(word.place, f"this count must be from 1 to the limit of {limit:,}")
        return int(count)

    def formula(self) -> Definition:
        """Read the longest formula that starts here."""
        return self._parsed(parse)

    def condition(self) -> Definition:
        """Read the longest condition that starts here."""
        return self._parsed(parse_condition)

    def _parsed(self, parser: Callable[[str, int, Place, bool], ParsedFormula]) -> Definition:
        self._skip_blanks()
        start = self.position
        node, self.position, has_units = parser(self.text, start, self.place, self._with_units)
        self.has_units |= has_units
        place = self.place.at(start, self.position)
        if node.kind == "number" and not math.isfinite(node.value):
            raise InputError(place, "this formula has no finite value")
        return Definition(node, place)

    def last_formula(self) -> Definition:
        """Read a formula that must reach to the end of the card."""
        definition = self.formula()
        rest = self.take(r"\w+|\S")
        if rest:
            advice = advice_on_detached_unit(self.text[: rest.place.column - 1], rest.text)
            raise InputError(rest.place, unexpected_token_message(rest.text) + advice)
        return definition

    def equals_sign(self, name: Word) -> None:
        """Read the '=' that must follow this name."""
        if not self.take("="):
            error = self.fault(f"'=' after {quoted(name.text)}")
            advice = advice_on_detached_unit(self.text[: name.place.column - 1], name.text)
            raise InputError(error.place, error.cause + advice)

    def settings(self, read_name: Callable[[], Word], until: str = "") -> list[tuple[Word, Definition]]:
        """Read one or more of name=formula, to the end of the card or to a word that the pattern `until` matches."""
        found = []
        while True:
            name = read_name()
            self.equals_sign(name)
            found.append((name, self.formula()))
            if self.sees(r",\d"):  # a decimal comma
                raise InputError(self.need(",", "").place, unexpected_token_message(","))
            self.take(",")
            if self.done() or (until and self.sees(rf"(?:{until})(?!\S)(?!\s*=)")):
                return found

    def numeric_settings(self, read_name: Callable[[], Word]) -> dict[Word, float]:
        """Read one or more of name=number, to the end of the card."""
        values = {}
        for name, formula in self.settings(read_name):
            if formula.node.kind != "number":
                raise InputError(formula.place, "this must be a number" + (", with no unit" if self.has_units else ""))
            values[name] = formula.node.value
        return values
