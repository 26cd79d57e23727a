"""Give a Study with CORRELATION cards a parameter for each correlation, and a column to measure its distances in.

Under CAR1 the correlation at unit distance may be too near to 0 or 1 to be computed with, and depends on the unit. So
what is fitted is the correlation at the shortest distance in the data, which does not.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.model import CompiledStudy
from kinetics_cli.compiler.normal_errors import check_normal_errors
from kinetics_cli.core.errors import InputError, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import Definition, apply, constant, name_node, spellings_in, symbols_in
from kinetics_cli.study import Caption, DeclaredParameter, Study
from kinetics_cli.study.experiment import Experiment, SerialCorrelation
from kinetics_cli.study.injections import INJECTION

ROW_NUMBER = "(row number)"  # the column along which AR1 counts
MAX_CORRELATION = 1 - 1e-9  # at the usual distance; the errors are then a random walk in all but name
MAX_FITTED_CORRELATION = 1 - 1e-14  # at the shortest distance, where it must still differ from one
SAME_TIME = 1e-13  # times that differ by this share are one, as 0.1 and 0.3/3 are


class _Series(NamedTuple):
    """One column of one experiment."""

    experiment: Experiment
    column: str
    correlation: SerialCorrelation


def fitted_name(correlation: SerialCorrelation) -> str:
    """Return the name of the parameter that is fitted for a correlation, as in `y.phi^0.5`."""
    if correlation.spacing == 1:
        return correlation.name
    return f"{correlation.name}^{correlation.spacing:.6g}"


def positions_of(experiment: Experiment, column: str, correlation: SerialCorrelation) -> Array:
    """Return where each row lies along the series. A row of a table that lacks the column is no gap in it."""
    positions: Array = experiment.rows[correlation.along][0]
    if correlation.kind == "AR1" and column in experiment.rows.lacking:
        positions = positions - np.cumsum(experiment.rows.lacking[column])
    return positions


def _with_row_numbers(experiment: Experiment) -> Experiment:
    """The rows that RANGE and OMIT have set aside are counted too."""
    numbers = np.arange(float(experiment.rows.count))
    left_out = experiment.left_out
    if left_out and left_out.parent_series:
        numbers = np.delete(np.arange(float(len(numbers) + left_out.count)), left_out.parent_series.positions)
    return experiment._replace(rows=experiment.rows.with_column(ROW_NUMBER, numbers))


def _distance_column(experiment: Experiment, inputs: Sequence[str], card: SerialCorrelation) -> str:
    """Return t, or else the one input of the model that changes within the experiment."""
    if experiment.is_input_column("t"):
        return "t"
    if experiment.protocol.vessel and experiment.protocol.vessel.overflows:
        return INJECTION
    own = [name for name in experiment.rows.columns if name in inputs and experiment.is_input_column(name)]
    varied = [
        name for name in own if np.fmax.reduce(experiment.rows[name][0]) > np.fmin.reduce(experiment.rows[name][0])
    ]
    candidates = varied or own[:1]
    if len(candidates) == 1:
        return candidates[0]
    found = f"there are several: {listed(map(quoted, varied))}" if varied else "there is none"
    cause = f"CAR1 measures distances along t, or else along the model's one independent column, but {found}"
    raise InputError(card.place, f"{cause}; name a column t, or use AR1")


def _with_distance_columns(experiment: Experiment, inputs: Sequence[str]) -> Experiment:
    observables = dict(experiment.observables)
    along: dict[str, str] = {}  # by kind
    for name, observable in experiment.observables.items():
        card = observable.correlation
        if not card:
            continue
        if card.kind not in along:
            along[card.kind] = ROW_NUMBER if card.kind == "AR1" else _distance_column(experiment, inputs, card)
        observables[name] = observable._replace(correlation=card._replace(along=along[card.kind]))
    if "AR1" in along:
        experiment = _with_row_numbers(experiment)
    return experiment._replace(observables=observables, rows=experiment.rows.with_reserved_columns(along.values()))


def _distances(series: _Series) -> Array:
    """Return those between the neighbouring readings of a series. Two at one time are refused."""
    experiment, column, card = series
    positions = positions_of(experiment, column, card)
    rows = np.flatnonzero(np.isfinite(experiment.rows[column][0] + positions))
    rows = rows[np.argsort(positions[rows], kind="stable")]
    distances = np.diff(positions[rows])
    is_repeat = distances <= SAME_TIME * np.abs(positions[rows[1:]])
    if is_repeat.any():
        first, second = rows[is_repeat.argmax() :][:2].tolist()
        places = [experiment.rows.place_of(row) for row in (first, second)]
        where = " and ".join(f"{place.source}:{place.line}" for place in places)
        if places[0] == places[1]:
            where = f"rows {first + 1} and {second + 1}"
        cause = f"{quoted(column)} has two values at {card.along} = {positions[first]:g} ({where})"
        remedy = "make each series an experiment of its own, as BY does, or use AR1"
        raise InputError(card.place, f"{cause}, whose errors CAR1 would take to be the same; {remedy}")
    return distances


def _declared(study: Study, card: SerialCorrelation, distances: Array) -> DeclaredParameter:
    """Return the parameter that is fitted. It takes over the guess and the bounds of any PARAMETER card."""
    declared = study.parameters.get(card.name) or DeclaredParameter(Parameter(card.name), card.place)
    declared = declared.with_changes(is_correlation=True)
    given = declared.parameter
    has_sign = card.kind == "AR1" and bool((distances % 2 == 1).any())  # even powers hide it
    lowest = -1.0 if card.kind == "AR1" else 0.0
    if given.initial_guess < lowest or abs(given.initial_guess) >= 1 or given.high <= lowest or given.low >= 1:
        raise InputError(declared.place, f"under {card.kind}, {quoted(card.name)} lies between {lowest:g} and 1")
    highest = min(MAX_CORRELATION ** (card.spacing / float(np.median(distances))), MAX_FITTED_CORRELATION)
    if card.spacing == 1:
        return declared.with_changes(low=max(given.low, -highest if has_sign else 0.0), high=min(given.high, highest))
    return declared.with_changes(
        name=fitted_name(card),
        initial_guess=min(given.initial_guess**card.spacing, highest),
        low=max(given.low, 0.0) ** card.spacing,
        high=min(min(given.high, 1.0) ** card.spacing, highest),
    )


def _spacing(study: Study, card: SerialCorrelation, distances: Array) -> float:
    """A correlation that a CONSTANT or a PRIOR speaks of is left in the user's own unit."""
    has_prior = any(prior.name.text.partition("@")[0] == card.name for prior in study.priors)
    if card.kind == "AR1" or has_prior or card.name in study.definitions:
        return 1.0
    return float(distances.min())


def _check_fixed(study: Study, card: SerialCorrelation) -> None:
    definition = study.definitions[card.name]
    value = definition.node.value if definition.node.kind == "number" else math.nan
    lowest = -1.0 if card.kind == "AR1" else 0.0
    if not (value >= lowest and abs(value) < 1):
        raise InputError(
            definition.place, f"under {card.kind}, {quoted(card.name)} is a number between {lowest:g} and 1"
        )


def _check_time(study: Study, card: SerialCorrelation) -> None:
    """Refuse the cards on the correlation time that could have no effect. A variant may share them with another."""
    name = card.time_name
    places = [prior.place for prior in study.priors if prior.name.text.partition("@")[0] == name]
    if name in study.parameters:
        places.append(study.parameters[name].place)
    if card.kind == "CAR1" and places:
        cause = f"{quoted(name)} is worked out from {quoted(card.name)}, which is exp(-1/tau)"
        raise InputError(places[0], f"{cause}; put this card on that, or fix either with CONSTANT")
    if card.kind == "CAR1":
        return
    formulas = [each for own, each in study.every_definition() if name in (own, *spellings_in(each.node))]
    places += [each.place for each in formulas]
    is_shared = study.is_variant and name in study.definitions
    if places and not is_shared:
        cause = f"the correlation time {quoted(name)} needs CAR1, and line {card.place.line} has AR1"
        raise InputError(places[0], f"{cause}, which counts rows; use CAR1, or {quoted(card.name)}")


def _with_fixed_time(study: Study, card: SerialCorrelation) -> Study:
    """Return the study with the correlations that follow from a CONSTANT card for the correlation time."""
    definition = study.definitions[card.time_name]
    has_prior = any(prior.name.text.partition("@")[0] == card.name for prior in study.priors)
    if has_prior or card.name in study.definitions or card.name in study.parameters:
        cause = f"{quoted(card.time_name)} fixes {quoted(card.name)}, which has a card of its own"
        raise InputError(definition.place, f"{cause}; keep one of the two")
    time = definition.node.value if definition.node.kind == "number" else math.nan
    if not time > 0:
        raise InputError(definition.place, f"the correlation time {quoted(card.time_name)} is a number above zero")
    at_spacing = math.exp(-card.spacing / time)
    if at_spacing > MAX_FITTED_CORRELATION:
        raise InputError(definition.place, "this correlation time is so long that neighbouring errors are the same")
    definitions = dict(study.definitions)
    definitions[card.name] = Definition(constant(math.exp(-1 / time)), definition.place)
    definitions[fitted_name(card)] = Definition(constant(at_spacing), definition.place)
    return study._replace(definitions=definitions)


def _with_time(study: Study, card: SerialCorrelation) -> Study:
    """Return the study with a formula for the correlation time, which a REPORT may use."""
    time = Definition(constant(-card.spacing) / apply("log", name_node(fitted_name(card))), card.place)
    return study._replace(definitions={**study.definitions, card.time_name: time})


def _with_parameter(study: Study, members: Sequence[_Series]) -> tuple[Study, float]:
    """Return the study with the parameter that these series share, and the distance at which it holds."""
    card = members[0].correlation
    for experiment, _, other in members:
        if other.kind != card.kind:
            cause = f"{quoted(card.name)} is one parameter, so it cannot be {card.kind} in one experiment"
            raise InputError(other.place, f"{cause} and {other.kind} in another")
        for name in (card.name, card.time_name):
            if name in experiment.definitions:
                cause = f"{quoted(name)} can be fixed only for the whole run, outside any EXPERIMENT"
                raise InputError(experiment.definitions[name].place, cause)
    _check_time(study, card)
    distances = np.concatenate([_distances(series) for series in members])
    if not len(distances):
        raise InputError(
            card.place, "errors are correlated only within an experiment, and none has two of these values"
        )
    card = card._replace(spacing=_spacing(study, card, distances))
    columns = listed(dict.fromkeys(series.column for series in members), 4)
    way = "in the order of the rows" if card.kind == "AR1" else f"along {card.along}"
    study = study._replace(captions=(*study.captions, Caption(f"correlation of {columns}: {card.kind} {way}")))
    if card.kind == "CAR1" and card.time_name in study.definitions:
        return _with_fixed_time(study, card), card.spacing
    if card.name in study.definitions:
        _check_fixed(study, card)
        return _with_time(study, card) if card.kind == "CAR1" else study, card.spacing

    parameters = {name: each for name, each in study.parameters.items() if name != card.name}
    parameters[fitted_name(card)] = _declared(study, card, distances)
    definitions = dict(study.definitions)
    if card.spacing != 1:
        at_unit_distance = name_node(fitted_name(card)) ** constant(1 / card.spacing)
        definitions[card.name] = Definition(at_unit_distance, card.place)
    study = study._replace(parameters=parameters, definitions=definitions)
    return _with_time(study, card) if card.kind == "CAR1" else study, card.spacing


def _with_spacings(experiment: Experiment, spacings: dict[str, float]) -> Experiment:
    observables = dict(experiment.observables)
    for name, observable in experiment.observables.items():
        card = observable.correlation
        if card:
            observables[name] = observable._replace(
                correlation=card._replace(spacing=spacings[card.name], rows=experiment.rows.count)
            )
    return experiment._replace(observables=observables)


def with_correlation_parameters(compiled: CompiledStudy) -> Study:
    """Return the Study as it is to be fitted. Raises InputError if its correlations cannot be."""
    study = compiled.study
    used = [symbol.name for symbol in symbols_in(*compiled.resolved.nodes) if symbol.kind is SymbolKind.COLUMN]
    experiments = [_with_distance_columns(each, used) for each in study.experiments]
    by_name: defaultdict[str, list[_Series]] = defaultdict(list)
    for experiment in experiments:
        for column, observable in experiment.observables.items():
            if observable.correlation:
                by_name[observable.correlation.name].append(_Series(experiment, column, observable.correlation))
    spacings = {}
    for name, members in by_name.items():
        check_normal_errors(study, members[0].correlation.place, "CORRELATION")
        study, spacings[name] = _with_parameter(study, members)
    return study._replace(experiments=tuple(_with_spacings(each, spacings) for each in experiments))
