"""Apply the SIGMA, ERRORS and CORRELATION statements to the columns that they name."""

from collections.abc import Collection, Sequence
from functools import partial

from kinetics_cli.cards.builder.column_patterns import matching_columns
from kinetics_cli.cards.builder.scope import Scopes
from kinetics_cli.cards.readers.left_sides import LeftSide
from kinetics_cli.cards.readers.observations import Correlation, DistributionChoice, Sigma
from kinetics_cli.cards.statements import Statements
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import ColumnNoise, Experiment, InputNoise, Observable, SerialCorrelation
from kinetics_cli.study.rows import Rows
from kinetics_cli.study.usage import NameUsage

_NoiseStatement = Sigma | DistributionChoice | Correlation


def _noise_statements(statements: Statements) -> list[_NoiseStatement]:
    return [each for each in statements.items if isinstance(each, _NoiseStatement)]


def _fitted_columns(word: Word, fitted: Sequence[str], left_sides: Sequence[LeftSide]) -> list[str]:
    """Return the fitted columns that a word stands for. Where log(y) is fitted, y stands for it too."""
    columns = matching_columns(word, fitted, fitted)
    if columns:
        return columns
    transforms = [side.name.text for side in left_sides if spellings_in(side.formula.node) == [word.text]]
    return [name for name in transforms if name in fitted]


def _apply(card: _NoiseStatement, word: Word, observable: Observable, group_suffix: str) -> Observable:
    if isinstance(card, DistributionChoice):
        return observable._replace(distribution=card.distribution)
    if isinstance(card, Correlation):
        return observable._replace(correlation=SerialCorrelation(card.kind, f"{word.text}.phi", word.place))
    group = " ".join(word.text for word in card.columns) + group_suffix
    return observable._replace(noise=ColumnNoise(card.formula, group, card.absolute))


def _not_fitted(word: Word, card: _NoiseStatement, study: Study) -> InputError:
    constants = {name for name, definition in study.every_definition() if definition.node.kind == "number"}
    if isinstance(card, Sigma) and word.text in constants:
        cause = f"{quoted(word.text)} is a constant, and only a column can have a SIGMA"
        return InputError(word.place, f"{cause}; {study.how_to_fit_condition(word.text)}")
    keyword = "CORRELATION" if isinstance(card, Correlation) else "ERRORS"
    consequence = "SIGMA has nothing to weight" if isinstance(card, Sigma) else f"{keyword} has nothing to describe"
    return InputError(word.place, f"{quoted(word.text)} is not a column that is fitted, so {consequence}")


def _input_noise(word: Word, card: Sigma, left_sides: Sequence[LeftSide]) -> InputNoise:
    if card.formula is None:
        cause = f"{quoted(word.text)} is not a column that is fitted, and the errors of an input cannot be estimated"
        raise InputError(word.place, f"{cause}: give their standard deviation")
    for side in left_sides:
        if word.text in spellings_in(side.formula.node):
            cause = f"{quoted(word.text)} is part of what is fitted, {side.name.text}, so it takes no SIGMA of its own"
            raise InputError(word.place, f"{cause}; move it to the right side of the formula")
    return InputNoise(card.formula, card.absolute, word.place)


def _with_input_noise(
    experiment: Experiment, cards: Sequence[_NoiseStatement], words: Collection[Word], left_sides: Sequence[LeftSide]
) -> Experiment:
    """Give errors to the independent columns that these `words` name on any of the SIGMA cards."""
    input_noise = {}
    for card in cards:
        for word in card.columns:
            if isinstance(card, Sigma) and word in words and experiment.is_input_column(word.text):
                input_noise[word.text] = _input_noise(word, card, left_sides)
    return experiment._replace(input_noise=input_noise) if input_noise else experiment


def _with_noise_columns_reserved(usage: NameUsage, experiment: Experiment) -> Rows:
    """The columns that give the deviations of the inputs have a use, though a prediction needs none of them."""
    formulas = [each.formula.node for each in experiment.input_noise.values()]
    return experiment.rows.with_reserved_columns(usage.columns(experiment, formulas) - usage.columns(experiment))


def with_noise_statements(study: Study, statements: Statements, scopes: Scopes) -> Study:
    """Give each observable its standard deviation and its error distribution, and each input its errors.

    A later card overrides an earlier one, so an experiment's own override the common ones.
    """
    left_sides = statements.of_kind(LeftSide)
    common_cards = [(card, "") for card in _noise_statements(statements)]
    card_of_word: dict[Word, _NoiseStatement] = {}
    matched_words = set()
    experiments = []
    for experiment in study.experiments:
        # A standard deviation that an experiment's own card asks to have estimated is not shared with the others.
        own_cards = [(card, f"@{experiment.name}") for card in _noise_statements(scopes[experiment.name].own)]
        observables = dict(experiment.observables)
        fitted = list(observables)
        for card, group_suffix in (*common_cards, *own_cards):
            for word in card.columns:
                card_of_word[word] = card
                columns = _fitted_columns(word, fitted, left_sides)
                if columns:
                    matched_words.add(word)
                for column in columns:
                    observables[column] = _apply(card, word, observables[column], group_suffix)
        experiments.append(experiment._replace(observables=observables))

    unmatched = {word: card for word, card in card_of_word.items() if word not in matched_words}
    has_observables = all(each.observables for each in experiments)  # one with nothing to fit is the greater fault
    if not (unmatched and has_observables):
        return study._replace(experiments=tuple(experiments))

    for index, experiment in enumerate(experiments):
        cards = [*_noise_statements(statements), *_noise_statements(scopes[experiment.name].own)]
        experiments[index] = _with_input_noise(experiment, cards, unmatched, left_sides)
    for word, card in unmatched.items():
        holders = [each for each in experiments if word.text in each.input_noise]
        if not (isinstance(card, Sigma) and holders):
            raise _not_fitted(word, card, study)
    study = study._replace(experiments=tuple(experiments))
    return study.with_rows(partial(_with_noise_columns_reserved, NameUsage(study)))
