"""Refuse a run of too many cards before any is parsed, which takes a hundred times as long as counting them."""

from collections import Counter
from collections.abc import Iterable

from kinetics_cli.cards.control import KeywordRun, first_word, is_skipped
from kinetics_cli.core.errors import (
    MAX_CARDS,
    MAX_CONDITIONAL_EVENTS,
    MAX_EVENTS,
    MAX_EXPERIMENTS,
    MAX_LINEAR_PARAMETERS,
    MAX_PARAMETERS,
    MAX_REACTIONS,
    MAX_REPORTS,
    MAX_TRY_SPECIES,
    MAX_VALUES,
    MAX_VARIANTS,
    past_limit,
)

MAX_BY_KEYWORD = {  # in one variant, with the cards outside it
    "parameter": MAX_PARAMETERS + MAX_LINEAR_PARAMETERS,
    "experiment": MAX_EXPERIMENTS,
    "reaction": MAX_REACTIONS,
    "at": MAX_EVENTS,
    "when": MAX_CONDITIONAL_EVENTS,
    "report": MAX_REPORTS,
    "try": MAX_TRY_SPECIES,
}
_EXPLANATIONS = {
    "parameter": f"; {MAX_PARAMETERS:,} parameters may be nonlinear, and {MAX_LINEAR_PARAMETERS:,} linear",
}
_VARIANT_KEYWORDS = ("variant", "endvariant")


class _CardCounter:
    """Counts the cards of a run. Those outside every variant are read again for each, so they count once for each."""

    def __init__(self, run: KeywordRun) -> None:
        self._run = run
        self._variant_cards: list[int] = []  # the index of each VARIANT card
        self._is_within_variant = False
        self._outside_by_keyword = Counter[str]()
        self._inside_by_keyword = Counter[str]()  # of the open variant
        self._cards_outside = 0
        self._cards_inside = 0  # of all the variants
        self._rows_outside: list[str] = []

    def add_card(self, index: int, keyword: str) -> None:
        """Count a card that is not a row of data, and refuse it if it is one too many."""
        if keyword == "variant":
            self._variant_cards.append(index)
            if len(self._variant_cards) > MAX_VARIANTS:
                raise past_limit(self._run.place(index), MAX_VARIANTS, "variants")

        if keyword in _VARIANT_KEYWORDS:
            self._is_within_variant = keyword == "variant"
            self._inside_by_keyword.clear()
        elif self._is_within_variant:
            self._inside_by_keyword[keyword] += 1
            self._cards_inside += 1
        else:
            self._outside_by_keyword[keyword] += 1
            self._cards_outside += 1

        limit = MAX_BY_KEYWORD.get(keyword, MAX_CARDS)
        if self._outside_by_keyword[keyword] + self._inside_by_keyword[keyword] > limit:
            explanation = _EXPLANATIONS.get(keyword, "")
            raise past_limit(self._run.place(index), limit, f"{keyword.upper()} cards", explanation)
        readings = max(1, len(self._variant_cards))
        if self._cards_outside * readings + self._cards_inside > MAX_CARDS:
            explanation = "; those outside the variants count once for each" if self._variant_cards else ""
            raise past_limit(self._run.place(index), MAX_CARDS, "cards that are not rows of data", explanation)

    def add_row(self, row: str) -> None:
        if not self._is_within_variant:
            self._rows_outside.append(row)

    def check_shared_data(self) -> None:
        """Refuse data outside the variants if a copy for each would be too many values."""
        if len(self._variant_cards) < 2:
            return
        values = 0
        for row in self._rows_outside:
            if not is_skipped(row):
                values += len(row.partition("#")[0].split())
        if values * len(self._variant_cards) > MAX_VALUES:
            first_too_many = self._variant_cards[MAX_VALUES // values]
            explanation = f"; each variant holds the {values:,} values of the data"
            raise past_limit(self._run.place(first_too_many), MAX_VALUES, "values", explanation)


def check_card_counts(run: KeywordRun, keywords: Iterable[str]) -> None:
    """Refuse a run of too many cards. One that opens with none of the program's `keywords` is taken for a row."""
    counter = _CardCounter(run)
    known = {*map(str.lower, keywords), *_VARIANT_KEYWORDS}
    for index, card in enumerate(run.cards):
        keyword = first_word(card)
        if keyword in known:
            counter.add_card(index, keyword)
        else:
            counter.add_row(card)
    counter.check_shared_data()
