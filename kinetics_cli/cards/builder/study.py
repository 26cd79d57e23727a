"""Build a Study from the statements of a run, or of one variant of it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from kinetics_cli.cards.builder.experiments import Loaded, load_experiments, prepare_experiments
from kinetics_cli.cards.builder.observables import with_fitted_observables, with_simulated_observables
from kinetics_cli.cards.builder.protocol import with_protocols
from kinetics_cli.cards.builder.scope import Scopes
from kinetics_cli.cards.builder.wanted_names import find_wanted_names
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.readers.declarations import ReportRequest
from kinetics_cli.cards.readers.grids import Sweep, TimeGrid
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.cards.readers.observations import Observe
from kinetics_cli.cards.readers.protocol import BuretteAmount, VesselAmount, VesselVolume
from kinetics_cli.cards.readers.units import CardWarning, UnitsInUse
from kinetics_cli.cards.statements import Let, MethodChoice, Statements
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.tree import Definition, Quantity, spellings_in
from kinetics_cli.study import Caption, Plot, Prior, Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTION_COLUMNS
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.reactors import FlowReactor


class StudyRules(NamedTuple):
    """How one program differs from the others in what it makes of its statements."""

    program: str  # its control word, for messages
    # Rate equations, a mixture at equilibrium, or formulas alone.
    network: Literal["mechanism", "mixture", "none"]
    fits: bool = True  # unless SIMULATE or SWEEP says otherwise; if false, each row is a mixture to be solved
    titrates: bool = False  # the rows are additions to a vessel, in which base may be a negative amount of protons
    implied_columns: tuple[str, ...] = ()  # that it looks for by itself, besides those that the network implies
    needs_kelvin: bool = False  # T is an absolute temperature, even with no ARRHENIUS card


class BuiltStudy(NamedTuple):
    """A Study, and what else its statements have to tell the program."""

    study: Study
    notes: Sequence[Message]  # about the data and the network
    methods: Sequence[MethodChoice]
    simulated_by: str  # the card or program that asks for a simulation, for messages; empty for a fit


class _NetworkFacts(NamedTuple):
    network: ReactionNetwork
    implied_columns: Sequence[str] = ()
    notes: Sequence[Message] = ()


def build_study(statements: Statements, rules: StudyRules, files: Files, is_variant: bool = False) -> BuiltStudy:
    """Build the Study that the statements describe, reading the files that they name.

    `is_variant` says that it is one of several candidate models. Raises InputError at the first fault.
    """
    facts = _build_network(statements, rules)
    notes = [warning.message for warning in statements.of_kind(CardWarning)]
    implied_columns = [*rules.implied_columns, *facts.implied_columns]
    wanted = find_wanted_names(statements, implied_columns)
    loaded = load_experiments(statements, wanted, files, notes)
    units = None
    if _has_units(statements, loaded):
        from kinetics_cli.cards.builder.units import settle_units

        statements, loaded, units, on_units = settle_units(statements, facts.network, loaded, rules.needs_kelvin)
        notes += on_units
        facts = _build_network(statements, rules)  # with plain numbers in its formulas
    experiments, scopes = prepare_experiments(loaded, wanted, implied_columns, files, notes)
    study = _assemble(statements, facts.network, experiments, is_variant)._replace(units=units)

    if rules.network == "mechanism":
        from kinetics_cli.cards.builder.rate_constants import with_rate_constants

        study = with_rate_constants(study, statements, scopes)

    simulated_by = _simulated_by(study, statements, scopes, rules)
    if simulated_by:
        for name, declared in study.random_parameters.items():
            cause = f"{simulated_by} makes no fit, so {quoted(name)} cannot be RANDOM: give it a CONSTANT card"
            raise InputError(declared.place, cause)
        study = _complete_for_simulation(study, statements, scopes, simulated_by)
    else:
        study = _with_plot_columns(with_protocols(study, scopes))
        study = with_fitted_observables(study, statements, scopes, files, notes)

    study = study._replace(captions=_captions(study, statements))
    return BuiltStudy(study, [*notes, *facts.notes], statements.of_kind(MethodChoice), simulated_by)


def _has_units(statements: Statements, loaded: Sequence[Loaded]) -> bool:
    """Tell whether anything in a run has a unit. The code for units is not loaded for a run that has none."""
    if any(isinstance(statement, UnitsInUse | TemperatureLaw) for statement in statements.items):
        return True
    for experiment, _ in loaded:
        if any(isinstance(formula.node, Quantity) for formula in experiment.definitions.values()):
            return True
        if experiment.rows.headings or not all(
            name.isalnum() or name.isidentifier() for name in experiment.rows.columns
        ):
            from kinetics_cli.cards.builder.stated_units import any_has_unit

            if any_has_unit(experiment.rows):
                return True
    return False


def _build_network(statements: Statements, rules: StudyRules) -> _NetworkFacts:
    """Build the kind of network that the program has. The code of the other kind is not loaded."""
    if rules.network == "none":
        return _NetworkFacts(ReactionNetwork())
    if rules.network == "mechanism":
        from kinetics_cli.cards.builder.mechanism import build_mechanism, columns_implied_by, mechanism_messages

        network = build_mechanism(statements)
        return _NetworkFacts(
            network, columns_implied_by(network, statements), list(mechanism_messages(network, statements))
        )

    from kinetics_cli.cards.builder.mixture import build_mixture

    if not rules.titrates:
        swept = [sweep.name for sweep in statements.anywhere(Sweep)]
        ions = [name for name in swept if name.text[-1] in "+-"]  # no formula could name these, so they are species
        network, notes = build_mixture(statements, ions)
        return _NetworkFacts(network, network.solutes, notes)

    amounts = statements.anywhere(VesselAmount, BuretteAmount)
    network, notes = build_mixture(statements, [Word(amount.name.text, amount.place) for amount in amounts])
    has_cell = any(volume.overflows for volume in statements.anywhere(VesselVolume))
    volume_columns = INJECTION_COLUMNS if has_cell else ("v",)
    return _NetworkFacts(network._replace(signed_amounts=True), [*network.solutes, *volume_columns], notes)


def _assemble(
    statements: Statements, network: ReactionNetwork, experiments: Sequence[Experiment], is_variant: bool
) -> Study:
    """Make a Study of the experiments, with what is declared for the whole run."""
    definitions = statements.formulas(Let)
    reports = {}
    for report in statements.of_kind(ReportRequest):
        name = report.name.text
        if name in definitions:  # a variant may have made it a parameter
            reports[name] = definitions[name]
    last_priors = {prior.name.text: prior for prior in statements.of_kind(Prior)}
    plot = None
    for later in statements.of_kind(Plot):
        plot = later.overriding(plot) if plot else later
    return Study(
        place=statements.place,
        experiments=tuple(experiments),
        network=network,
        parameters=statements.parameters(),
        definitions=definitions,
        reports=reports,
        priors=tuple(last_priors.values()),
        plot=plot,
        named_experiments=bool(statements.experiments),
        is_variant=is_variant,
    )


def _simulated_by(study: Study, statements: Statements, scopes: Scopes, rules: StudyRules) -> str:
    if not rules.fits:
        return rules.program
    if statements.anywhere(TimeGrid):
        return "SIMULATE"
    if statements.anywhere(Sweep):
        return "SWEEP"
    if statements.anywhere(FlowReactor):
        from kinetics_cli.cards.builder.reactors import has_only_conditions

        if has_only_conditions(study, statements, scopes):
            return "a REACTOR with no observed column"
    return ""


def _complete_for_simulation(study: Study, statements: Statements, scopes: Scopes, simulated_by: str) -> Study:
    """Give each experiment its protocol, the points to simulate at, and the signals to work out there."""
    from kinetics_cli.cards.builder.grids import with_sweeps, with_time_grids

    if simulated_by == "SIMULATE":
        study = with_protocols(study, scopes)
        if study.is_variant:
            place = statements.anywhere(TimeGrid)[0].place
            raise InputError(place, "variants are ranked by their fits, and SIMULATE makes no fit")
        study = with_time_grids(study, statements, scopes)
        if study.is_steady:
            from kinetics_cli.cards.builder.reactors import check_grids_have_effect

            check_grids_have_effect(study, statements)
    else:
        has_data = any(experiment.rows.columns for experiment in study.experiments)
        if simulated_by == "SWEEP" and (study.is_variant or has_data):
            place = statements.anywhere(Sweep)[0].place
            raise InputError(place, "SWEEP makes no fit, so it takes no DATA, TRY or VARIANT")
        study = with_sweeps(study, statements, scopes)
        study = _with_plot_columns(with_protocols(study, scopes))
    return with_simulated_observables(study, statements, scopes, simulated_by)


def _with_plot_columns(study: Study) -> Study:
    """Mark the columns that the x of a PLOT card names as having a use."""
    if not (study.plot and study.plot.x):
        return study
    names = spellings_in(study.plot.x.node)
    return study.with_rows(lambda experiment: experiment.rows.with_reserved_columns(names))


def _caption(name: str, formula: Definition, experiment: str = "") -> Caption:
    return Caption(f"{name} = {as_text(formula.node)}", experiment)


def _captions(study: Study, statements: Statements) -> tuple[Caption, ...]:
    """Return the formulas for the listing. An experiment's constants are left out, since there may be thousands."""
    captions = []
    for name, formula in statements.formulas(Observe).items():
        captions.append(_caption(name, formula))
    for name, formula in study.definitions.items():
        captions.append(_caption(name, formula))
    for own in statements.experiments:
        for name, formula in own.formulas(Observe).items():
            captions.append(_caption(name, formula, own.name))
        for name, formula in own.formulas(Let).items():
            if formula.node.operands:
                captions.append(_caption(name, formula, own.name))
    return tuple(captions)
