"""The REACTION cards of a stream's complexes."""

import math
from collections.abc import Iterator, Sequence

from kinetics_cli.programs.letagrop.originals.machine import OriginalMachine

LETTERS = "ABCL"


def text(value: float) -> str:
    return f"{value + 0.0:.10g}"


def rows(*columns: Sequence[float]) -> Iterator[str]:
    """NaN is a missing value."""
    return (" ".join("?" if math.isnan(value) else text(value) for value in row) for row in zip(*columns, strict=True))


def _name(composition: Sequence[float]) -> str:
    """A2B, or A_1B where a coefficient is -1."""
    parts = zip(LETTERS, composition, strict=False)
    return "".join(letter + ("" if count == 1 else f"{count:g}".replace("-", "_")) for letter, count in parts if count)


def _side(composition: Sequence[float], sign: int) -> list[str]:
    parts = [(letter, sign * count) for letter, count in zip(LETTERS, composition, strict=False) if sign * count > 0]
    return [letter if count == 1 else f"{count:g} {letter}" for letter, count in parts]


class Complexes:
    def __init__(self, machine: OriginalMachine, first: int, components: int) -> None:
        """The k from index `first` on are theirs."""
        self.machine, self.first, self.components = machine, first, list(LETTERS[:components])
        self.names: dict[int, str] = {}  # by the index of the k; one that is zero and not varied has none
        for index in range(first, machine.nk):
            name = _name(self.composition(index))
            if name and (machine.common.values[index] > 0 or index in machine.varied):
                is_taken = name in (*self.components, *self.names.values())
                self.names[index] = f"{name}_k{index + 1}" if is_taken else name

    def composition(self, index: int) -> list[float]:
        composition: list[float] = self.machine.exponents[index, 1 : 1 + len(self.components)].tolist()
        return composition

    def equation(self, index: int, name: str) -> str:
        taken, given_off = (_side(self.composition(index), sign) for sign in (1, -1))
        return f"{' + '.join(taken) or 'H2O'} <=> {' + '.join([name, *given_off])}"

    def cards(self, *more_components: str) -> Iterator[str]:
        machine = self.machine
        yield "# A species is named by its coefficients: A_1B is (-1, 1). logK5 is log k5 with its power of ten."
        if any(max(self.composition(index)) <= 0 for index in self.names):
            yield "SOLVENT H2O"
        for index, name in self.names.items():
            yield f"REACTION {self.equation(index, name)} : logK = logK{index + 1}"
        yield f"COMPONENTS {' '.join([*self.components, *more_components])}"
        for index in self.names:
            value = float(machine.common.values[index])
            start = text(math.log10(value) + machine.exponents[index, 0]) if value > 0 else "?"
            yield (
                f"PARAMETER logK{index + 1} {start}" if index in machine.varied else f"CONSTANT logK{index + 1}={start}"
            )
        for index in range(machine.nk, machine.last_candidate):
            yield f"# Rejected by the selector: TRY {self.equation(index, _name(self.composition(index)))}"
