"""The data of a stream under its Typ: U group by group for the shots, and a Problem for Rurik 21 and the statistics."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Block, Parameter, Problem
from kinetics_cli.formulas.calculus import linear_names
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.tree import ONE, names_in, substituted, symbol
from kinetics_cli.models.equilibria.media import Medium
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.equilibria.settle import Effort
from kinetics_cli.models.inputs import Inputs
from kinetics_cli.models.signals import FormulaBlock, Formulas, Piece, Signals
from kinetics_cli.programs.letagrop.problem_types import Definition
from kinetics_cli.solvers.pit_mapping.pit import Adjustable


class Group(NamedTuple):
    constants: Mapping[str, float]  # the ag and as
    points: Array  # (Nap, Np)
    weight: Array  # (Np,)

    @property
    def data(self) -> dict[str, Array]:
        columns = {f"ap{number}": column for number, column in enumerate(self.points, 1)}
        return columns | {name: np.full(self.points.shape[1], value) for name, value in self.constants.items()}


def _numbered(prefix: str, values: Array) -> dict[str, float]:
    return {f"{prefix}{number}": value for number, value in enumerate(values.tolist(), 1)}


def _equilibria(definition: Definition, inputs: Inputs) -> Equilibria:
    assert definition.network
    count = definition.network.count
    uses = [name for name in names_in(*definition.chemistry) if name in inputs.parameters]
    names, ideal = [str(number + 1) for number in range(count)], Medium("ideal", np.zeros(count), np.zeros(count))
    return Equilibria(
        names,
        [definition.network],
        np.zeros(inputs.points, int),
        definition.chemistry,
        np.zeros(count, bool),
        ideal,
        inputs,
        uses,
    )


class Groups:
    def __init__(self, definition: Definition, groups: Mapping[int, Group], effort: Effort) -> None:
        self.definition, self.groups, self.program = definition, groups, Program([definition.signal])
        self.data = {number: group.data for number, group in groups.items()}
        used = names_in(*definition.chemistry)
        self.chemical = [name for name in used if name[0] == "k"]
        # The wavelengths of one set of solutions share their equilibria.
        self.keys = {
            number: b"".join(data[name].tobytes() for name in used if name[0] == "a")
            for number, data in self.data.items()
        }
        self.models: dict[bytes, Equilibria] = {}
        self.solved: dict[bytes, tuple[list[float], dict[str, Array]]] = {}
        for number, key in self.keys.items() if definition.network else ():
            if key not in self.models:
                data = {name: values[None] for name, values in self.data[number].items()}
                index = {name: np.array([position]) for position, name in enumerate(self.chemical)}
                self.models[key] = _equilibria(definition, Inputs(len(groups[number].weight), data, index))
                self.models[key].effort = effort

    def calculated(self, number: int, common: Array, own: Array) -> Array:
        inputs = self.data[number] | _numbered("k", common) | _numbered("ks", own)
        if model := self.models.get(key := self.keys[number]):
            values = [inputs[name] for name in self.chemical]
            if key not in self.solved or self.solved[key][0] != values:
                found = model.solve(np.array([values]), False)[0, :, :, 0].T.copy()
                self.solved[key] = values, dict(zip(model.symbols, found, strict=True))  # type: ignore[assignment]
            inputs |= self.solved[key][1]
        calculated: Array = self.program.run(inputs)[0] + np.zeros(len(self.groups[number].weight))
        return calculated

    def energy(self, number: int, common: Array, own: Array) -> float:
        group = self.groups[number]
        error = (self.calculated(number, common, own) - group.points[-1]) * group.weight
        return float(error @ error)

    def problem(
        self,
        common: Adjustable,
        own: Mapping[int, Adjustable],
        varied: Sequence[int],
        own_varied: Mapping[int, Sequence[int]],
    ) -> Problem:
        """In the parameters that are varied, starting from their present values. The others are data."""
        signal, numbers = self.definition.signal, list(self.groups)
        candidates = [
            f"ks{index + 1}" for index in sorted({index for number in numbers for index in own_varied.get(number, ())})
        ]
        linear = linear_names([signal], [name for name in candidates if name not in self.chemical])
        parameters = [
            Parameter(f"k{index + 1}", common.values[index], 0.0 if common.protected[index] else -np.inf)
            for index in varied
        ]
        places = {parameter.name: dict.fromkeys(numbers, position) for position, parameter in enumerate(parameters)}
        for name in (each for each in candidates if each not in linear):
            for number in numbers:
                value, free = own[number].values[int(name[2:]) - 1], int(name[2:]) - 1 in own_varied.get(number, ())
                places.setdefault(name, {})[number] = len(parameters) if free else -1
                parameters += [Parameter(f"{name}@{number}", value)] * free

        def inputs(among: Sequence[int]) -> Inputs:
            counts = [len(self.groups[number].weight) for number in among]
            fixed = [
                self.data[number] | _numbered("k", common.values) | _numbered("ks", own[number].values)
                for number in among
            ]
            data = {
                name: np.concatenate(
                    [np.broadcast_to(each[name], count) for each, count in zip(fixed, counts, strict=True)]
                )[None]
                for name in fixed[0]
            }
            index = {name: np.repeat([at[number] for number in among], counts) for name, at in places.items()}
            data |= {f"{name} varies": (each >= 0)[None] * 1.0 for name, each in index.items()} | {
                f"{name} fixed": data[name] for name in index
            }
            return Inputs(
                sum(counts),
                data,
                {name: each[:1].clip(0) if len(set(each)) == 1 else each.clip(0) for name, each in index.items()},
            )

        definition = _partly_varied(self.definition, [name for name, at in places.items() if -1 in at.values()])
        shared = not any(name.startswith("ks") for name in self.chemical)
        sampled = list({self.keys[number] if shared else number: number for number in reversed(numbers)}.values())
        starts = dict(
            zip(
                sampled, np.cumsum([0, *(len(self.groups[number].weight) for number in sampled)]).tolist(), strict=False
            )
        )
        states = _equilibria(definition, inputs(sampled)) if definition.network else None
        blocks, models, coefficients = [], [], []
        for number, group in self.groups.items():
            names = [name for name in linear if int(name[2:]) - 1 in own_varied.get(number, ())]
            formulas = Formulas.of_signal(definition.signal, names, list(places), states.symbols if states else ())
            first = next(
                starts[each] for each in sampled if each == number or (shared and self.keys[each] == self.keys[number])
            )
            piece = Piece(
                formulas,
                inputs([number]),
                first + np.arange(len(group.weight)),
                {name: at for at, name in enumerate(names)},
            )
            absorptivities = bool(names) and bool(own[number].protected.any())
            block = Block(
                group.points[-1][None, None],
                group.weight[None, None],
                len(names),
                position=np.arange(len(group.weight))[None],
            )
            blocks.append(block._replace(nonnegative=absorptivities, spectral=absorptivities))
            models.append(FormulaBlock([piece], len(names)))
            coefficients += [Parameter(f"{name}@{number}", own[number].values[int(name[2:]) - 1]) for name in names]
        steps = [abs(common.step_basis[index]) for index in varied] + [
            abs(own[int(each.name.split("@")[1])].step_basis[int(each.name[2:].split("@")[0]) - 1])
            for each in parameters[len(varied) :]
        ]
        scale = np.array(
            [[max(abs(parameter.start), step) or 1.0 for parameter, step in zip(parameters, steps, strict=True)]]
        )
        return Problem(Signals(models, states), tuple(blocks), tuple(parameters), scale, tuple(coefficients))


def _partly_varied(definition: Definition, names: Sequence[str]) -> Definition:
    """Under Rurik 20 a ks may be a parameter in one group and a constant in another."""
    either = {
        name: symbol(name) * symbol(f"{name} varies") + symbol(f"{name} fixed") * (ONE - symbol(f"{name} varies"))
        for name in names
    }
    return definition._replace(
        signal=substituted(definition.signal, either),
        chemistry=[substituted(node, either) for node in definition.chemistry],
    )
