"""Arrhenius and Eyring constants: the factor and the energy of each are moved together, and guessed together."""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Context
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.parameter_groups import ArrheniusPair
from kinetics_cli.core.physics import MIN_LIKELY_KELVIN
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import SymbolKind, parameter
from kinetics_cli.formulas.tree import symbols_in

MAX_BARRIER_GUESS = 45.0  # in RT: guesses at an activation energy run up to this
MAX_HEAT_GUESS = 10.0  # in RT: guesses at an energy that may have either sign run this far each way
ROOM_TEMPERATURE = 298.15  # stands for a starting temperature that is fitted with no initial guess

_STARTING_TEMPERATURE = Context("a starting temperature", rows=True)


def temperatures(layout: Layout, rows: Array) -> Array:
    """Return the temperatures that are known at these rows. Raises InputError unless all are positive."""
    values = _likely_temperatures(layout, rows) if "T" in layout.names.species else layout.condition("T", rows)
    known: Array = values[np.isfinite(values)]
    if (known <= 0).any():
        cause = f"T must be in kelvin, and {known.min():g} is not positive"
        raise InputError(layout.study.activations[0].place, cause)
    return known


def _likely_temperatures(layout: Layout, rows: Array) -> Array:
    """Where T is a state, return its readings, or else its starting values. They serve only to centre the search."""
    readings: Array = layout.column("T")[0, rows]
    if np.isfinite(readings).any():
        return readings
    starts = [each.protocol.fixed.get("T") or each.protocol.initial.get("T") for each in layout.experiments]
    node = layout.names.each(starts, _STARTING_TEMPERATURE)
    values = dict(layout.inputs([node], rows).data)
    for symbol in symbols_in(node):
        if symbol.kind is SymbolKind.PARAMETER:
            values[symbol] = np.array(layout.declared(symbol).initial_guess)
    known = np.ravel(evaluate(node, values))
    return known if np.isfinite(known).any() else np.array([ROOM_TEMPERATURE])


def low_temperature(layout: Layout) -> Iterator[Message]:
    """Yield a warning if the temperatures look like degrees Celsius."""
    barriers = [each for each in layout.study.activations if not each.either_sign]
    if not barriers:
        return
    try:
        highest = temperatures(layout, layout.all_rows).max()
    except InputError:  # a simulation may let T follow the concentrations, and a fit refuses that elsewhere
        return
    if highest < MIN_LIKELY_KELVIN:
        card = "ARRHENIUS" if barriers[0].factor else "EYRING"
        text = f"{card} takes T in kelvin, and none is above {highest:g}; if these are \u00b0C, add 273.15"
        yield Message("low_temperature", text, place=barriers[0].place)


def pairs(layout: Layout, rows: Array) -> Iterator[ArrheniusPair]:
    """Yield each factor and energy that are both fitted, and not LOCAL."""
    shared = {symbol.name: int(index[0]) for symbol, index in layout.index.items() if len(index) == 1}
    for each in layout.study.activations:
        mean_inverse_temperature = float(np.mean(1 / temperatures(layout, rows)))
        if each.factor in shared and each.energy in shared:
            yield ArrheniusPair(shared[each.factor], shared[each.energy], mean_inverse_temperature / each.gas_constant)


def guess_energies(guesser: Guesser, layout: Layout, rows: Array) -> None:
    """Draw initial guesses for the energies, as multiples of RT at the mean temperature."""
    shape = (1, guesser.count)
    for each in layout.study.activations:
        if parameter(each.energy) not in guesser.parameters:
            continue
        mean = float(temperatures(layout, rows).mean())
        if each.either_sign:
            energy = MAX_HEAT_GUESS * guesser.random.triangular(-1, 0, 1, shape) * mean * abs(each.gas_constant)
        else:
            energy = MAX_BARRIER_GUESS * each.gas_constant * mean * guesser.random.random(shape)
        guesser.assign(parameter(each.energy), energy, exact=True)
