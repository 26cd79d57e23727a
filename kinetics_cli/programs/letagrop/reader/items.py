"""Read the numbers of a stream, one by one.

They are bare, so one slip shifts all that follows. Every number is therefore read as a named item and checked against
what is known so far, which makes the first wrong one as near to the slip as it can be.
"""

from collections import deque
from typing import TypeAlias

from kinetics_cli.cards.control import ends_data, is_skipped
from kinetics_cli.core.errors import MAX_VALUES, InputError, Place
from kinetics_cli.programs.letagrop.reader.instructions import StreamSizes
from kinetics_cli.reading.lines import Cards, without_comment
from kinetics_cli.reading.numbers import ListItem, parse_list_items

# A stream is read in each layout in turn, and the wrong ones soon give up. So only its start is worth keeping.
MAX_SHARED_VALUES = 5000

# By the index of a card, and whether a comma came before it: its items, and whether it ends with a comma.
ParsedCards: TypeAlias = dict[tuple[int, bool], tuple[list[ListItem], bool]]


class ItemReader:
    """A cursor on the cards of a stream. An argument `what` names the item that is expected, for error messages."""

    name = ""  # of the layout, for messages

    def __init__(self, cards: Cards, index: int) -> None:
        self.cards = cards
        self.index = index  # of the next card
        self.rurik = 0  # the instruction that is being read; 0 between instructions
        self.sizes = StreamSizes()
        self.values_read = 0
        self.parsed_cards: ParsedCards = {}  # readers that strip comments alike may share this
        self._values_implied = 0  # that the stream makes or prints without giving them
        self._waiting = deque[ListItem]()  # the rest of the present card
        self._card = index  # of the last number
        self._item = ListItem(0.0, 1, 0, 1)  # the same
        self._row: list[tuple[int, ListItem]] = []  # both of those for each number that `numbers` last gave
        self._repeats_taken = 0  # of an item such as 3*1
        self._after_comma = True

    def strip_comment(self, card: str) -> str:
        """Return the part of a card that holds numbers."""
        return without_comment(card)

    @property
    def place(self) -> Place:
        """The place of the last number."""
        return self.cards.place(self._card).at(self._item.start, self._item.end)

    def error(self, cause: str, place: Place | None = None) -> InputError:
        """Make an error that names the layout and the instruction. By default it points to the last number."""
        subject = self.name
        if self.rurik:
            subject = f"{self.name} Rurik {self.rurik}".strip()
        if subject:
            cause = f"{subject}: {cause}"
        return InputError(place or self.place, cause)

    def error_in_row(self, position: int, cause: str) -> InputError:
        """Make an error that points to one of the numbers that `numbers` last gave."""
        self._card, self._item = self._row[position]
        return self.error(cause)

    def _parse_card(self, what: str) -> tuple[list[ListItem], bool]:
        card = self.cards.get(self.index)
        if card is None or ends_data(card):
            expected = f"{what} is expected" if self.rurik else "a Rurik number is expected; -1 ends a stream"
            raise self.error(f"the stream has no end: it stops where {expected}", self.cards.place(self.index))
        if is_skipped(card):
            return [], self._after_comma
        return parse_list_items(self.strip_comment(card), self._after_comma)

    def _read_card(self, what: str) -> None:
        key = self.index, self._after_comma
        parsed = self.parsed_cards.get(key) or self._parse_card(what)
        items, self._after_comma = parsed
        if items and self.values_read + len(items) <= MAX_SHARED_VALUES:
            self.parsed_cards[key] = parsed
        self._card = self.index
        self.index += 1
        self._waiting.extend(items)

    def number(self, what: str) -> float:
        """Read the next number."""
        while not self._waiting:
            self._read_card(what)
        item = self._item = self._waiting[0]
        self.values_read += 1
        self._repeats_taken += 1
        if self._repeats_taken == item.repeats:
            self._repeats_taken = 0
            self._waiting.popleft()
        if item.fault:
            raise self.error(f"expected {what}, but {item.fault}")
        if self.values_read > MAX_VALUES:
            raise self.error(f"expected {what}, but the run passes the limit of {MAX_VALUES:,} values")
        return item.value

    def integer(self, what: str, low: int, high: int = MAX_VALUES) -> int:
        """Read a whole number from `low` to `high`."""
        value = self.number(what)
        if not (value.is_integer() and low <= value <= high):
            allowed = f"from {low} to {high:,}" if low <= high else "of which there is none yet"
            raise self.error(f"expected {what}, a whole number {allowed}, but found {value:g}")
        return int(value)

    def numbers(self, count: int, what: str, of: str = "") -> list[float]:
        """Read a row of numbers. Messages call the second of them "{what} 2{of}"."""
        self.check_room(count)
        values = []
        self._row = []
        for index in range(1, count + 1):
            values.append(self.number(f"{what} {index}{of}"))
            self._row.append((self._card, self._item))
        return values

    def text(self, what: str) -> Place:
        """Read the next card, whole."""
        if self.cards.get(self.index) is None:
            raise self.error(f"the stream has no end: it stops where {what} is expected")
        self.index += 1
        return self.cards.place(self.index - 1)

    def check_room(self, values: int) -> None:
        """Refuse a count that announces too many values, before any of them is read or made."""
        if self.values_read + self._values_implied + values > MAX_VALUES:
            raise self.error(f"with {values:,} more, the run passes the limit of {MAX_VALUES:,} values")

    def count_implied(self, values: int) -> None:
        """Count values that will be made without being read toward the size limit."""
        self.check_room(values)
        self._values_implied += values

    def check_end_of_card(self, reason: str) -> None:
        """Refuse any further number on the present card."""
        if self._waiting:
            self._item = self._waiting[0]
            raise self.error(f"nothing may follow on this card: {reason}")

    def require(self, is_given: bool, what: str) -> None:
        """Refuse the present instruction unless an earlier one has given `what`."""
        if not is_given:
            raise self.error(f"this comes before the stream has {what}")

    def require_type(self) -> None:
        """Refuse the present instruction unless Rurik 9 has come."""
        self.require(self.sizes.problem_type > 0, "its Typ (Rurik 9)")

    def require_data(self) -> None:
        """Refuse the present instruction unless the stream has data."""
        self.require(self.sizes.groups > 0, "data (Rurik 6)")

    def require_parameters(self) -> None:
        """Refuse the present instruction unless Rurik 7 has come."""
        self.require(self.sizes.parameters >= 0, "parameters (Rurik 7)")
