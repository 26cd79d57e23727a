"""The cards of a NYTIT stream."""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10
from kinetics_cli.programs.letagrop.conversion.complexes import Complexes, rows, text
from kinetics_cli.programs.letagrop.originals.machines import GroupsMachine
from kinetics_cli.programs.letagrop.originals.mixtures import A, B
from kinetics_cli.programs.letagrop.originals.nytit import MILLI, Choice, Titrations

COMMON = ("jac", "jalk", "KHX")
OWN = ("E0A", "E0B", "dA0", "dAT", "dA", "HX0", "HXall", "dB")
IMPURITIES = ("HX0", "HXall")
WATER = 3  # the index of Kw
EMFS = {A: "EA", B: "EB"}
JUNCTION_ROUNDS = 4  # each gains a factor of RT/F over the junction potential


class TitrationCards:
    def __init__(self, machine: GroupsMachine) -> None:
        assert isinstance(machine.model, Titrations)
        self.machine, self.model = machine, machine.model
        self.complexes = Complexes(machine, self.model.first_complex, self.model.components)
        values, varied = machine.common.values, machine.varied
        self.used = {name for index, name in enumerate(COMMON) if values[index] or index in varied}
        self.used |= {
            name for index, name in enumerate(OWN) if any(self._has(group, index) for group in machine.treated)
        }
        if WATER not in self.complexes.names:
            self.used.discard("jalk")
        if "KHX" not in self.used or self.used.isdisjoint(IMPURITIES):
            self.used -= {"KHX", *IMPURITIES}
        self.choice = self.model.choice
        # With B's emf trusted and A sought, the junction potential would make the FIX card depend on its own result.
        self.is_circular = self.choice.trusted == (B,) and not self.used.isdisjoint(("jac", "jalk"))
        if self.is_circular:
            self.choice = Choice((), self.choice.component, by_emf=True)
        self.electrodes = sorted({*self.choice.trusted, *[self.choice.component] * self.choice.by_emf})
        self.used = (self.used - {"E0A", "E0B"}) | {OWN[component] for component in self.electrodes}

    def _value(self, group: int, index: int) -> float:
        values = self.machine.own[group].values
        return float(values[index]) if index < len(values) else 0.0

    def _has(self, group: int, index: int) -> bool:
        return bool(self._value(group, index)) or index in self.machine.own_varied.get(group, ())

    def _sum(self, *terms: tuple[str, str], first: str = "") -> str:
        """Of those terms whose parameter is used."""
        kept = [*[first] * bool(first), *(term for name, term in terms if name in self.used)]
        return f"({' + '.join(kept)})" if len(kept) > 1 else "".join(kept)

    def _junction(self, free_a: str) -> str:
        return self._sum(("jac", f"jac*{free_a}"), ("jalk", f"jalk*10^logK{WATER + 1}/{free_a}"))

    def _slope(self, component: int) -> str:
        return text(self.model.slopes[component] * LN10)

    def _from_emf(self, component: int, free_a: str) -> str:
        junction = f" - {self._junction(free_a)}" if free_a and self._junction(free_a) else ""
        return f"10^(({EMFS[component]} - {OWN[component]}{junction})/{self._slope(component)})"

    def _measurement(self) -> Iterator[str]:
        component, letter, free_a = self.choice.component, "AB"[self.choice.component], ""
        if A in self.choice.trusted:
            for count in range(JUNCTION_ROUNDS + 1 if self._junction("a") else 1):
                yield f"LET a{count} = {self._from_emf(A, free_a)}"
                free_a = f"a{count}"
            yield f"FIX A = {free_a}"
        if B in self.choice.trusted:
            yield f"FIX B = {self._from_emf(B, free_a)}"
        if self.choice.by_emf:
            junction = f" + {self._junction('[A]')}" if self._junction("[A]") else ""
            yield f"OBSERVE {EMFS[component]} = {OWN[component]} + {self._slope(component)}*log10([{letter}]){junction}"
            return
        correction = self._corrections_of_a() if component == A else self._sum(("dB", "dB*B_total"))
        yield f"OBSERVE {letter}_mM = {MILLI:g}*(total({letter}){f' - {correction}' if correction else ''})"
        if self.choice.per is not None:
            yield f"SIGMA {letter}_mM = per"

    def _corrections_of_a(self, first: str = "") -> str:
        return self._sum(("dA0", "dA0*dilution"), ("dAT", "dAT*(1 - dilution)"), ("dA", "dA"), first=first)

    def _own_parameters(self, group: int) -> Iterator[str]:
        for index, name in enumerate(OWN):
            value = self._value(group, index)
            if name not in self.used:
                continue
            if index not in self.machine.own_varied.get(group, ()):
                yield f"LET {name} = {text(value)}"
                continue
            yield f"PARAMETER {name}_{group} " + (f"{text(max(value, 0))} 0 inf" if name in IMPURITIES else text(value))
            yield f"LET {name} = {name}_{group}"

    def _from_vessel(self, group: int) -> tuple[list[str], dict[str, Array]]:
        *concentrations, volume, factor = self.machine.data.groups[group - 1][0]
        letters, count = self.complexes.components, self.model.components
        cards = []
        for opening, values, error, impurity in (
            (f"VESSEL {text(volume)}", concentrations[:count], "dA0", self._sum(("HX0", "HX=HX0"))),
            ("BURETTE", [value / factor for value in concentrations[count:]], "dAT", ""),
        ):
            amounts = list(map(text, values))
            amounts[A] = self._sum((error, error), first=amounts[A])
            amounts[B] += "*(1+dB)" if "dB" in self.used else ""
            settings = [f"{letter}={amount}" for letter, amount in zip(letters, amounts, strict=True)]
            cards.append(" ".join([opening, *settings, impurity]).rstrip())
        if steady := [setting for name, setting in (("dA", "A=dA"), ("HXall", "HX=HXall")) if name in self.used]:
            cards.append(f"INITIAL {' '.join(steady)}")
        return cards, {"v": factor * self.model.volume[self.model.rows[group]]}

    def _from_totals(self, group: int) -> tuple[list[str], dict[str, Array]]:
        """For a change of burette, a coulometric titration, or errors in a total."""
        chosen, letters = self.model.rows[group], self.complexes.components
        columns = {f"{letter}_total": total for letter, total in zip(letters, self.model.totals[chosen].T, strict=True)}
        columns |= {"dilution": self.model.dilution[chosen], "v": self.model.volume[chosen]}
        amounts = [f"{letter}_total" for letter in letters]
        amounts[A] = self._corrections_of_a(first=amounts[A])
        amounts[B] += "*(1+dB)" if "dB" in self.used else ""
        settings = [f"{letters[at]}={amount}" for at, amount in enumerate(amounts) if at not in self.choice.trusted]
        if impurity := self._sum(("HX0", "HX0*dilution"), ("HXall", "HXall")):
            settings.append(f"HX={impurity}")
        return [f"INITIAL {' '.join(settings)}"] if settings else [], columns

    def _experiment(self, group: int, common_cards: list[str]) -> Iterator[str]:
        chosen, choice = self.model.rows[group], self.choice
        has_one_burette = not any(point.new_burette for point in self.model.groups[group - 1])
        is_plain = has_one_burette and self.machine.data.groups[group - 1][0][-1] > 0 and not choice.trusted
        cards, columns = self._from_vessel(group) if is_plain else self._from_totals(group)
        columns = {name: values for name, values in columns.items() if name in " ".join([*cards, *common_cards, "v"])}
        emfs = {EMFS[component]: self.model.emfs[component][chosen] for component in self.electrodes}
        columns = columns | emfs if choice.by_emf else emfs | columns
        if not choice.by_emf:
            totals = self.model.totals[chosen] * np.where(
                np.arange(self.model.components) == B, 1 + self._value(group, OWN.index("dB")), 1
            )
            observed = MILLI * self.model.totals[chosen, choice.component]
            if choice.per is not None:
                columns["per"] = totals[:, choice.per]
                observed = np.where(columns["per"] > 0, observed, np.nan)
            columns[f"{'AB'[choice.component]}_mM"] = observed
        yield from ["", f"EXPERIMENT {group}", *self._own_parameters(group), *cards, f"DATA {' '.join(columns)}"]
        yield from rows(*(values.tolist() for values in columns.values()))

    def cards(self) -> Iterator[str]:
        machine, has_impurity = self.machine, "KHX" in self.used
        yield from self.complexes.cards(*["HX"] * has_impurity)
        if has_impurity:
            yield "REACTION HX <=> A + X : K = KHX"
        for index, name in enumerate(COMMON):
            value, bounds = text(machine.common.values[index]), " 0 inf" if machine.common.protected[index] else ""
            if name in self.used:
                yield f"PARAMETER {name} {value}{bounds}" if index in machine.varied else f"CONSTANT {name}={value}"
        if self.is_circular:
            yield f"# The errors are those of the emf, and not those of val {machine.sizes.val}, since that takes the"
            yield "# junction potential from an A that is still to be found."
        yield from (measurement := list(self._measurement()))
        yield "PLOT x=v"
        for group in machine.treated:
            yield from self._experiment(group, measurement)
