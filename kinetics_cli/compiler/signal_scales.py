"""Give signals of different kinds a standard deviation each, so that no estimate depends on their units."""

from kinetics_cli.compiler.deviations import is_dimensionless
from kinetics_cli.compiler.resolved import ResolvedStudy
from kinetics_cli.formulas.tree import structural_ids
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import ColumnNoise

_GIVEN = ""  # stands for the kind of all the signals whose SIGMA or distribution has taken their units away


def _kinds(resolved: ResolvedStudy) -> dict[tuple[int, str], str]:
    """Return the kind of each signal, by experiment and column. Columns of one formula have the first one's."""
    kinds = {}
    shape_of = structural_ids([channel.node for channel in resolved.channels])
    kind_of_shape: dict[int, str] = {}
    merged: dict[str, str] = {}
    for channel in resolved.channels:
        first_alike = kind_of_shape.get(shape_of[channel.node], channel.kind)
        kind = merged.setdefault(channel.kind, first_alike)
        kind_of_shape.setdefault(shape_of[channel.node], kind)
        for experiment in channel.among:
            kinds[experiment, channel.column] = kind
    for group in resolved.groups:
        for experiment in group.among:
            for column in group.columns:
                kinds[experiment, column] = group.kind
    return kinds


def with_scales_by_kind(study: Study, resolved: ResolvedStudy) -> Study:
    """Return the study as if each kind of signal with no SIGMA had `SIGMA ... = ?`; itself, if all are of one kind."""
    unweighted = {}
    summed_kinds = set()
    for (experiment, column), kind in _kinds(resolved).items():
        observable = study.experiments[experiment].observables[column]
        if observable.noise is None and not is_dimensionless(observable.distribution):
            unweighted[experiment, column] = kind
            summed_kinds.add(kind)
        elif observable.noise is None or observable.noise.formula:
            summed_kinds.add(_GIVEN)
    if len(summed_kinds) <= 1:
        return study

    observables = [dict(experiment.observables) for experiment in study.experiments]
    for (experiment, column), kind in unweighted.items():
        noise = ColumnNoise(None, group=kind)
        observables[experiment][column] = observables[experiment][column]._replace(noise=noise)
    pairs = zip(study.experiments, observables, strict=True)
    return study._replace(experiments=tuple(experiment._replace(observables=own) for experiment, own in pairs))
