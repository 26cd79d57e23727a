"""Refuse what does not go with correlated errors or with errors in x, both of which are worked out for normal ones."""

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.study import Study


def check_normal_errors(study: Study, place: Place, what: str) -> None:
    """Raise an `InputError` at the `place` of the card, which a message calls `what`."""
    for name, declared in study.random_parameters.items():
        cause = f"{what} does not go with a RANDOM parameter"
        raise InputError(place, f"{cause}, which {quoted(name)} is on line {declared.place.line}")
    for experiment in study.experiments:
        for name, observable in experiment.observables.items():
            if observable.distribution.family != "normal":
                cause = f"{what} needs NORMAL or LOGNORMAL errors in every column that is fitted"
                raise InputError(place, f"{cause}, but {quoted(name)} has {observable.distribution} errors")
            if name in experiment.rows.censoring:
                raise InputError(place, f"{what} does not go with censored values, which {quoted(name)} has")
    for prior in study.priors:
        if prior.distribution.family != "normal":
            raise InputError(place, f"{what} does not go with a LAPLACE prior, which line {prior.place.line} has")
