"""What the actions of an event do to each species, as formulas."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kinetics_cli.compiler.names import Among, Context, Names
from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.tree import ONE, ZERO, Node
from kinetics_cli.study.events import Action

AMOUNT = Context("an amount", species=True, time=True)
CONCENTRATION_POWER = -1.0  # a concentration goes with this power of the factor of a dilution


class Effect(NamedTuple):
    """Each species' amount becomes factor * itself + addition. The species are in the network's order."""

    factors: list[Node]
    additions: list[Node]


def compose_actions(
    actions: Sequence[Action], names: Names, among: Among, dilution_powers: Mapping[str, float]
) -> Effect:
    """Return the effect of some actions, taken in their order, in experiments that have the same fixed species."""
    network = names.study.network
    fixed = names.experiments[among[0]].protocol.fixed
    factors = dict.fromkeys(network.species, ONE)
    additions = dict.fromkeys(network.species, ZERO)
    for action in actions:
        amount = names.resolve(action.amount.node, AMOUNT, among)
        if action.species is None:
            if amount.value <= 0:
                cause = "DILUTE takes the factor by which the volume grows, which is positive"
                raise InputError(action.amount.place, cause)
            for name in network.species:
                if name not in fixed:
                    divisor = amount ** -dilution_powers.get(name, CONCENTRATION_POWER)
                    factors[name] = factors[name] / divisor
                    additions[name] = additions[name] / divisor
            continue
        name = network.require_solute(action.species)
        if action.verb == "SET":
            factors[name] = ZERO
            additions[name] = amount
        else:
            additions[name] = additions[name] + amount
    return Effect(list(factors.values()), list(additions.values()))


def merged_effect(effects: Mapping[Among, Effect], names: Names) -> Effect:
    """Return one effect for all experiments, from that of each group. Those in no group are left as they are."""
    count = len(names.study.network.species)
    covered = {index for among in effects for index in among}
    others = tuple(index for index in names.everywhere if index not in covered)
    groups = dict(effects)
    if others:
        groups[others] = Effect([ONE] * count, [ZERO] * count)
    merged = Effect([], [])
    for index in range(count):
        merged.factors.append(names.merged([(among, each.factors[index]) for among, each in groups.items()]))
        merged.additions.append(names.merged([(among, each.additions[index]) for among, each in groups.items()]))
    return merged
