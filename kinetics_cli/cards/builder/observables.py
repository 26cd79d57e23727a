"""Decide which column measures what, by matching the OBSERVE, ABSORBANCE and SHIFT statements to the data."""

from kinetics_cli.cards.builder.censoring import refuse_censored_inputs, with_censoring
from kinetics_cli.cards.builder.idle_constants import idle_correlation_constants
from kinetics_cli.cards.builder.noise import with_noise_statements
from kinetics_cli.cards.builder.scope import Scope, Scopes
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.readers.censoring import CensoringLimit
from kinetics_cli.cards.readers.left_sides import LeftSide
from kinetics_cli.cards.readers.observations import Correlation, DistributionChoice, Observe, Sigma
from kinetics_cli.cards.readers.spectra import KnownSpectrum, SpectralColumns
from kinetics_cli.cards.statements import Statement, Statements
from kinetics_cli.core.errors import InputError, Word
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment, Observable
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.rows import missing_column_error
from kinetics_cli.study.size_limits import check_fit_size


def with_fitted_observables(
    study: Study, statements: Statements, scopes: Scopes, files: Files, notes: list[Message]
) -> Study:
    """Give the study an observable for each column that is to be fitted. Warnings about files are added to `notes`."""
    experiments = [_with_formula_observables(each, scopes[each.name], study.network) for each in study.experiments]
    study = study._replace(experiments=tuple(experiments))
    _check_formulas_have_columns(study, statements, scopes)
    if statements.anywhere(SpectralColumns) or statements.of_kind(KnownSpectrum):
        from kinetics_cli.cards.builder.spectra import with_spectral_observables

        study = with_spectral_observables(study, statements, scopes, files, notes)
    study = with_noise_statements(study, statements, scopes)
    notes.extend(idle_correlation_constants(study))
    check_fit_size(study, statements.variant_count)
    study = with_censoring(study, statements, scopes)
    return study._replace(experiments=tuple(map(_subtract_blanks, study.experiments)))


def with_simulated_observables(study: Study, statements: Statements, scopes: Scopes, simulated_by: str) -> Study:
    """Give a study with no data an observable for every OBSERVE card, and refuse the cards that only a fit can use."""
    for_a_fit: list[Statement] = statements.anywhere(
        SpectralColumns, Sigma, DistributionChoice, Correlation, CensoringLimit
    )
    for_a_fit += study.priors
    if for_a_fit:
        first_place = min(statement.place for statement in for_a_fit)
        raise InputError(first_place, f"this card is for a fit, and {simulated_by} makes none")
    refuse_censored_inputs(study)

    experiments = []
    for experiment in study.experiments:
        formulas = scopes[experiment.name].formulas(Observe)
        observables = {name: Observable(formula) for name, formula in formulas.items()}
        experiments.append(experiment._replace(observables=observables))
    return study._replace(experiments=tuple(experiments))


def _with_formula_observables(experiment: Experiment, scope: Scope, network: ReactionNetwork) -> Experiment:
    """Observe each column that has an OBSERVE card. In a mechanism, a column that is named as a species needs none."""
    formulas = scope.formulas(Observe)
    species_columns = set(network.species) if network.is_kinetic else set()
    for card in scope.of_kind(SpectralColumns):
        species_columns.difference_update(word.text for word in card.columns)

    observables = {}
    for name in experiment.rows.columns:
        if name in formulas or name in species_columns:
            observables[name] = Observable(formulas.get(name))
    return experiment._replace(observables=observables)


def _check_formulas_have_columns(study: Study, statements: Statements, scopes: Scopes) -> None:
    """Refuse an OBSERVE card whose column is in no experiment that it applies to."""
    signals_in_use = set()
    observed_columns: set[str] = set()
    for experiment in study.experiments:
        signals_in_use.update({observable.signal for observable in experiment.observables.values()})
        observed_columns.update(experiment.observables)

    for section in (statements, *statements.experiments):
        for observe in section.of_kind(Observe):
            is_overridden = section is statements and observe.name.text in observed_columns
            if observe.formula not in signals_in_use and not is_overridden:
                raise _missing_column(observe, study, statements, scopes)


def _missing_column(observe: Observe, study: Study, statements: Statements, scopes: Scopes) -> InputError:
    """Return the error for an OBSERVE card with no column. Of a left side such as log(y), it names what is missing."""
    column = observe.name.text
    tables = []
    known = set(study.definitions)
    for experiment in study.experiments:
        if scopes[experiment.name].formulas(Observe).get(column) is observe.formula:
            tables.append(experiment.rows)
            known.update(experiment.rows.columns)
    left_sides = [side.formula.node for side in statements.of_kind(LeftSide) if side.name.text == column]
    unknown = [name for name in spellings_in(*left_sides) if name not in known]
    missing = unknown[0] if unknown else column
    return missing_column_error(Word(missing, observe.place), tables)


def _subtract_blanks(experiment: Experiment) -> Experiment:
    """Take the blank from each observed column, in the rows that are set aside too."""
    left_out = experiment.left_out
    if left_out:
        left_out = left_out.subtract_blanks(experiment.observables)
    return experiment._replace(rows=experiment.rows.subtract_blanks(experiment.observables), left_out=left_out)
