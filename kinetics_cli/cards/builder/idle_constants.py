"""Warn of a constant that nothing uses, and whose name shows that it was meant to fix a correlation."""

from collections.abc import Iterator

from kinetics_cli.cards.builder.column_patterns import matching_columns
from kinetics_cli.core.errors import Word, quoted
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import SerialCorrelation
from kinetics_cli.study.usage import NameUsage


def _remedy(study: Study, name: Word, cards: list[SerialCorrelation]) -> str:
    """Say how the constant would fix a correlation. The text is empty if it does, or if it may have another purpose."""
    if any(name.text in (card.name, card.time_name) for card in cards):
        return ""
    columns, _, ending = name.text.rpartition(".")
    is_time = ending.lower() == "tau"
    if cards:
        meant = cards[0].time_name if is_time and cards[0].kind == "CAR1" else cards[0].name
        return f"the correlation of line {cards[0].place.line} is called {quoted(meant)}"
    fitted = [column for experiment in study.experiments for column in experiment.observables]
    if study.is_variant or not matching_columns(Word(columns, name.place), fitted, fitted):
        return ""  # another variant may have the card
    return f"to fix a correlation, it needs the card CORRELATION {columns} : {'CAR1' if is_time else 'AR1 or CAR1'}"


def idle_correlation_constants(study: Study) -> Iterator[Message]:
    """Yield a warning for each name such as `phi` or `y.tau` that has no effect."""
    suspects: dict[str, Definition] = {}
    for name, definition in study.every_definition():
        if name.rpartition(".")[2].lower() in ("phi", "tau") and name not in study.reports:
            suspects.setdefault(name, definition)
    if not suspects:
        return
    usage = NameUsage(study)
    cards = []
    for experiment in study.experiments:
        cards += [each.correlation for each in experiment.observables.values() if each.correlation]
        for name in usage.names(experiment).intersection(suspects):
            del suspects[name]
    for name, definition in suspects.items():
        remedy = _remedy(study, Word(name, definition.place), cards)
        if remedy:
            yield Message("unused_constant", f"{quoted(name)} has no effect; {remedy}", place=definition.place)
