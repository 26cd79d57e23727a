"""Choose the parameters that variable projection solves for, with no search."""

from collections.abc import Iterable

from kinetics_cli.compiler.model import CompiledStudy
from kinetics_cli.formulas.calculus import linear_symbols
from kinetics_cli.formulas.symbols import Symbol, parameter
from kinetics_cli.formulas.tree import Node, symbols_in

# Linear parameters in one block. Past it, those that join the experiments are left to the solver, so that each
# experiment is a small block of its own.
MAX_COUPLED_LINEAR = 12


def linear_parameters(compiled: CompiledStudy, of_noise: Iterable[Node]) -> list[Symbol]:
    """Return the parameters that variable projection gives with no search, and note which experiments have each."""
    study = compiled.study
    if study.random_parameters:  # the integral over the effects is not linear in any parameter
        return []
    resolved = compiled.resolved
    other_formulas = [*compiled.chemistry.nodes, *of_noise]
    for group in resolved.groups:
        other_formulas += group.nodes
    not_linear = set(symbols_in(*other_formulas))
    not_linear.update(parameter(prior.name.text.partition("@")[0]) for prior in study.priors)
    unbounded = [parameter(name) for name, each in study.parameters.items() if not each.parameter.bounded]
    candidates = [symbol for symbol in unbounded if symbol not in not_linear]
    linear = linear_symbols([channel.node for channel in resolved.channels], candidates)

    local = [symbol for symbol in linear if study.parameters[symbol.name].local]
    count_with_copies = len(linear) + len(local) * (len(study.experiments) - 1)
    if local and count_with_copies > MAX_COUPLED_LINEAR:
        linear = local
    for channel in resolved.channels:  # a channel has a copy of each in all its experiments
        for symbol in set(symbols_in(channel.node)).intersection(linear):
            resolved.names.users[symbol].update(channel.among)
    return linear
