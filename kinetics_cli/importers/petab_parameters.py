"""Writing of the PARAMETER and PRIOR cards for a PEtab table of parameters.

A deck has its parameters on the linear scale. Positive bounds make the search logarithmic, as a logarithmic scale asks.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from kinetics_cli.core.errors import listed
from kinetics_cli.core.results import NOTE, Message
from kinetics_cli.formulas.tree import Definition, constant
from kinetics_cli.importers.card_text import assignment_cards, format_exact, unit_suffix
from kinetics_cli.importers.petab_files import PetabRow
from kinetics_cli.reading.numbers import parse_number

PETAB_SCALES = ("lin", "log", "log10")  # the first is the default
MAX_PRIOR_EXPONENT = 700.0  # `math.exp` overflows a little above it

_LOG_OF_BASE = {"log": 1.0, "log10": math.log(10)}
_UNIFORM_PRIORS = ("parameterScaleUniform", "uniform")
_LAPLACE_PRIORS = ("laplace", "parameterScaleLaplace")
_PRIOR_TYPES = (*_UNIFORM_PRIORS, "normal", "laplace", "logNormal", "parameterScaleNormal", "parameterScaleLaplace")


def _is_estimated(row: PetabRow) -> bool:
    """Tell whether the parameter of a row is to be fitted."""
    return row.choice("estimate", ("0", "1", "0.0", "1.0")).startswith("1")


def _to_linear_scale(value: float, scale: str) -> float:
    if scale == "lin":
        return value
    return math.exp(min(_LOG_OF_BASE[scale] * value, MAX_PRIOR_EXPONENT))


def _scale_of_prior(prior_type: str, parameter_scale: str) -> str:
    """Return the scale on which the two numbers of a prior are given."""
    if prior_type.startswith("parameterScale"):
        return parameter_scale
    return "log" if prior_type == "logNormal" else "lin"


def _prior_numbers(row: PetabRow, prior_type: str) -> tuple[float, float] | None:
    """Return the bounds of a uniform prior, which may have none, or the mean and the deviation of another."""
    column = "objectivePriorParameters"
    is_uniform = prior_type in _UNIFORM_PRIORS
    text = row.text(column)
    if not text:
        if is_uniform:
            return None
        raise row.error(column, f"a {prior_type} prior needs its mean and standard deviation")
    first_text, _, second_text = text.partition(";")
    first = parse_number(first_text.strip())
    second = parse_number(second_text.strip())
    if first is not None and second is not None:
        is_valid = first < second if is_uniform else second > 0
        if is_valid:
            return first, second
    raise row.error(column, "two numbers are needed: two bounds, or a mean and a standard deviation")


def _prior_card(name: str, prior_type: str, scale: str, mean: float, deviation: float) -> str:
    """Write the card for a normal or Laplace prior, whose mean and deviation are given on this scale."""
    if prior_type == "logNormal":
        mean -= deviation * deviation  # its density is that of the value itself, whose mode lies below its median
    centre = _to_linear_scale(mean, scale)
    if scale == "lin":
        card = f"PRIOR {name} {format_exact(centre)} {format_exact(deviation)}"
    else:
        card = f"PRIOR {name} {format_exact(centre)} {format_exact(deviation * _LOG_OF_BASE[scale])} LOG"
    if prior_type in _LAPLACE_PRIORS:
        card += " LAPLACE"
    return card


class _EstimatedParameter(NamedTuple):
    """A row of the table that is to be fitted."""

    nominal: float  # NaN if it has none
    low: float
    high: float
    prior_cards: list[str]

    @property
    def is_outside_bounds(self) -> bool:
        return self.nominal < self.low or self.nominal > self.high

    @property
    def nearest_allowed(self) -> float:
        return min(max(self.nominal, self.low), self.high)


def _read_estimated(name: str, row: PetabRow) -> _EstimatedParameter:
    """Read a parameter that is estimated. A uniform prior only narrows its bounds."""
    scale = row.choice("parameterScale", PETAB_SCALES)
    nominal = row.as_number("nominalValue")
    low = row.as_number("lowerBound")
    high = row.as_number("upperBound")
    has_valid_bounds = low < high and (scale == "lin" or low >= 0)
    if not has_valid_bounds or math.isinf(nominal):
        cause = "an estimated parameter needs bounds, the lower first, and a finite nominal value"
        raise row.error("lowerBound", cause)

    prior_type = row.choice("objectivePriorType", _PRIOR_TYPES)
    prior_scale = _scale_of_prior(prior_type, scale)
    prior_numbers = _prior_numbers(row, prior_type)
    if prior_numbers is None:
        return _EstimatedParameter(nominal, low, high, [])
    if prior_type not in _UNIFORM_PRIORS:
        return _EstimatedParameter(nominal, low, high, [_prior_card(name, prior_type, prior_scale, *prior_numbers)])
    prior_low, prior_high = prior_numbers
    low = max(low, _to_linear_scale(prior_low, prior_scale))
    high = min(high, _to_linear_scale(prior_high, prior_scale))
    if not low < high:
        raise row.error("objectivePriorParameters", "this uniform prior lies outside the bounds")
    return _EstimatedParameter(nominal, low, high, [])


def _parameter_card(name: str, parameter: _EstimatedParameter, unit: str) -> str:
    """Write the card for a parameter whose initial guess is its nominal value, as far as its bounds allow."""
    low = format_exact(parameter.low)
    high = format_exact(parameter.high)
    if math.isnan(parameter.nominal):
        suffix = unit_suffix(unit) if math.isfinite(parameter.low) else ""
        return f"PARAMETER {name} ? {low}{suffix} {high}"
    card = f"PARAMETER {name} {format_exact(parameter.nearest_allowed)}{unit_suffix(unit)} {low} {high}"
    if parameter.is_outside_bounds:
        card += f"  # its nominal value, {format_exact(parameter.nominal)}, is outside the bounds"
    return card


class ParameterCards:
    """The table of parameters, by id. If it is only for `evaluating` the model, bounds give way to nominal values."""

    def __init__(self, rows: Mapping[str, PetabRow], deck_name: Callable[[str], str], evaluating: bool) -> None:
        self._estimated: dict[str, _EstimatedParameter] = {}
        self._constants: dict[str, Definition] = {}
        for parameter_id, row in rows.items():
            name = deck_name(parameter_id)
            if _is_estimated(row):
                parameter = _read_estimated(name, row)
                if evaluating and parameter.is_outside_bounds:
                    low = min(parameter.low, parameter.nominal)
                    parameter = parameter._replace(low=low, high=max(parameter.high, parameter.nominal))
                self._estimated[name] = parameter
                continue
            value = row.as_number("nominalValue")
            if not math.isfinite(value):
                raise row.error("nominalValue", "a parameter that is not estimated needs a finite value")
            self._constants[name] = Definition(constant(value), row.place)

    def cards(self, units: Mapping[str, str]) -> Iterator[str]:
        """Yield the cards. The parameters that are not estimated become constants."""
        for name, parameter in self._estimated.items():
            yield _parameter_card(name, parameter, units.get(name, ""))
            yield from parameter.prior_cards
        yield from assignment_cards("CONSTANT", self._constants, units)

    def notes(self) -> list[Message]:
        """Return the note that some initial guesses are not the nominal values, if that is so."""
        moved = [name for name, parameter in self._estimated.items() if parameter.is_outside_bounds]
        if not moved:
            return []
        text = f"{listed(moved)}: the nominal value is outside the bounds, so the nearer bound is the initial guess"
        return [Message("nominal_outside_bounds", text, NOTE)]
