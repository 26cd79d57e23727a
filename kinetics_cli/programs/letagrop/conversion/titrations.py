"""The cards of a NYTIT stream. A correction that is zero and is not varied is left out of them."""

from collections.abc import Iterator, Mapping

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10
from kinetics_cli.kernels.thresholds import MILLIMOLAR_PER_MOLAR
from kinetics_cli.programs.letagrop.conversion.complexes import ComplexCardWriter, data_cards, number_text
from kinetics_cli.programs.letagrop.originals.mixtures import A, B
from kinetics_cli.programs.letagrop.originals.nytit import ErrorDefinition, NytitEquations
from kinetics_cli.programs.letagrop.originals.pointwise_model import PointwiseModel

COMMON_NAMES = ("jac", "jalk", "KHX")  # of the first k
GROUP_NAMES = ("E0A", "E0B", "dA0", "dAT", "dA", "HX0", "HXall", "dB")  # of the ks
IMPURITY_NAMES = ("HX0", "HXall")
EMF_NAMES = {A: "EA", B: "EB"}
STANDARD_EMF_NAMES = {A: "E0A", B: "E0B"}
WATER_INDEX = 3  # of Kw among the k
JUNCTION_SUBSTITUTIONS = 4  # each gains a factor of RT/F over the junction potential

_CORRECTIONS_OF_A = {"dA0": "dA0*dilution", "dAT": "dAT*(1 - dilution)", "dA": "dA"}


class NytitCardWriter:
    """Writes the cards between the title and END."""

    def __init__(self, model: PointwiseModel) -> None:
        assert isinstance(model.equations, NytitEquations)
        self._state = model.state
        self._equations = model.equations
        self._complexes = ComplexCardWriter(model.state, self._equations.first_complex, self._equations.components)
        self._used = self._corrections_in_use()

        error = self._equations.error_definition
        # With B taken from its emf and A sought, the junction potential would make the FIX card depend on its result.
        self._is_circular = error.from_emf == (B,) and not self._used.isdisjoint(("jac", "jalk"))
        if self._is_circular:
            error = ErrorDefinition((), error.component, compares_emf=True)
        self._error = error
        electrodes = set(error.from_emf)
        if error.compares_emf:
            electrodes.add(error.component)
        self._electrodes = sorted(electrodes)
        self._used -= set(STANDARD_EMF_NAMES.values())
        self._used |= {STANDARD_EMF_NAMES[component] for component in electrodes}

    def cards(self) -> Iterator[str]:
        """Yield the cards that all titrations share, and then an EXPERIMENT for each."""
        if "KHX" in self._used:
            yield from self._complexes.cards(more_components=["HX"])
            yield "REACTION HX <=> A + X : K = KHX"
        else:
            yield from self._complexes.cards()
        yield from self._common_parameter_cards()
        if self._is_circular:
            error_kind = self._state.sizes.error_kind
            yield f"# The errors are those of the emf, and not those of val {error_kind}, since that takes the"
            yield "# junction potential from an A that is still to be found."
        measurement = list(self._measurement_cards())
        yield from measurement
        yield "PLOT x=v"
        for group in self._state.treated:
            yield from self._experiment_cards(group, measurement)

    def _group_value(self, group: int, index: int) -> float:
        values = self._state.group_parameters[group].values
        return float(values[index]) if index < len(values) else 0.0

    def _is_varied(self, group: int, index: int) -> bool:
        return index in self._state.varied_in_groups.get(group, ())

    def _corrections_in_use(self) -> set[str]:
        """Return the names of the parameters that are varied or not zero, and that can have an effect."""
        state = self._state
        used = {name for index, name in enumerate(COMMON_NAMES) if state.common.values[index] or index in state.varied}
        for index, name in enumerate(GROUP_NAMES):
            if any(self._group_value(group, index) or self._is_varied(group, index) for group in state.treated):
                used.add(name)
        if WATER_INDEX not in self._complexes.names:
            used.discard("jalk")
        if "KHX" not in used or used.isdisjoint(IMPURITY_NAMES):
            used -= {"KHX", *IMPURITY_NAMES}
        return used

    def _sum(self, terms: Mapping[str, str], first: str = "") -> str:
        """Write the sum of `first` and of those terms whose parameter is used; "" if nothing is left."""
        kept = [term for name, term in terms.items() if name in self._used]
        if first:
            kept.insert(0, first)
        if len(kept) > 1:
            return f"({' + '.join(kept)})"
        return "".join(kept)

    def _junction_potential(self, free_a: str) -> str:
        return self._sum({"jac": f"jac*{free_a}", "jalk": f"jalk*10^logK{WATER_INDEX + 1}/{free_a}"})

    def _nernst_slope(self, component: int) -> str:
        return number_text(self._equations.slopes[component] * LN10)

    def _free_from_emf(self, component: int, free_a: str) -> str:
        """Write a free concentration from its emf, with the junction potential at `free_a` if that is known."""
        difference = f"{EMF_NAMES[component]} - {STANDARD_EMF_NAMES[component]}"
        if free_a and self._junction_potential(free_a):
            difference += f" - {self._junction_potential(free_a)}"
        return f"10^(({difference})/{self._nernst_slope(component)})"

    def _common_parameter_cards(self) -> Iterator[str]:
        common = self._state.common
        for index, name in enumerate(COMMON_NAMES):
            if name not in self._used:
                continue
            value = number_text(common.values[index])
            if index not in self._state.varied:
                yield f"CONSTANT {name}={value}"
            elif common.protected[index]:
                yield f"PARAMETER {name} {value} 0 inf"
            else:
                yield f"PARAMETER {name} {value}"

    def _measurement_cards(self) -> Iterator[str]:
        """Yield the cards that take free concentrations from emfs, and then those of the quantity that is fitted."""
        free_a = ""
        if A in self._error.from_emf:
            substitutions = JUNCTION_SUBSTITUTIONS if self._junction_potential("a") else 0
            for count in range(substitutions + 1):
                yield f"LET a{count} = {self._free_from_emf(A, free_a)}"
                free_a = f"a{count}"
            yield f"FIX A = {free_a}"
        if B in self._error.from_emf:
            yield f"FIX B = {self._free_from_emf(B, free_a)}"

        component = self._error.component
        letter = self._complexes.components[component]
        if self._error.compares_emf:
            emf = f"{STANDARD_EMF_NAMES[component]} + {self._nernst_slope(component)}*log10([{letter}])"
            if junction := self._junction_potential("[A]"):
                emf += f" + {junction}"
            yield f"OBSERVE {EMF_NAMES[component]} = {emf}"
            return
        total = f"total({letter})"
        corrections = _CORRECTIONS_OF_A if component == A else {"dB": "dB*B_total"}
        if correction := self._sum(corrections):
            total += f" - {correction}"
        yield f"OBSERVE {letter}_mM = {MILLIMOLAR_PER_MOLAR:g}*({total})"
        if self._error.per is not None:
            yield f"SIGMA {letter}_mM = per"

    def _group_parameter_cards(self, group: int) -> Iterator[str]:
        for index, name in enumerate(GROUP_NAMES):
            if name not in self._used:
                continue
            value = self._group_value(group, index)
            if not self._is_varied(group, index):
                yield f"LET {name} = {number_text(value)}"
                continue
            if name in IMPURITY_NAMES:
                yield f"PARAMETER {name}_{group} {number_text(max(value, 0))} 0 inf"
            else:
                yield f"PARAMETER {name}_{group} {number_text(value)}"
            yield f"LET {name} = {name}_{group}"

    def _corrected_amounts(self, amounts: list[str], corrections_of_a: Mapping[str, str]) -> list[str]:
        """Write "A=..." and so on for each component, with the errors in A and B."""
        amounts = list(amounts)
        amounts[A] = self._sum(corrections_of_a, first=amounts[A])
        if "dB" in self._used:
            amounts[B] += "*(1+dB)"
        return [f"{letter}={amount}" for letter, amount in zip(self._complexes.components, amounts, strict=True)]

    def _as_vessel_and_burette(self, group: int) -> tuple[list[str], dict[str, Array]]:
        """Return the cards and the columns of a plain titration."""
        *concentrations, volume, volume_factor = self._state.data.groups[group - 1].constants
        components = self._equations.components
        in_vessel = [number_text(value) for value in concentrations[:components]]
        in_burette = [number_text(value / volume_factor) for value in concentrations[components:]]
        vessel = self._corrected_amounts(in_vessel, {"dA0": "dA0"})
        if "HX0" in self._used:
            vessel.append("HX=HX0")
        burette = self._corrected_amounts(in_burette, {"dAT": "dAT"})
        cards = [f"VESSEL {number_text(volume)} {' '.join(vessel)}", f"BURETTE {' '.join(burette)}"]
        in_both = [setting for name, setting in (("dA", "A=dA"), ("HXall", "HX=HXall")) if name in self._used]
        if in_both:
            cards.append(f"INITIAL {' '.join(in_both)}")
        return cards, {"v": volume_factor * self._equations.volume[self._equations.rows[group]]}

    def _as_totals(self, group: int) -> tuple[list[str], dict[str, Array]]:
        """Return the cards and the columns for a change of burette, a coulometric titration, or errors in a total."""
        equations = self._equations
        rows = equations.rows[group]
        names = [f"{letter}_total" for letter in self._complexes.components]
        columns = dict(zip(names, equations.totals[rows].T, strict=True))
        columns["dilution"] = equations.dilution[rows]
        columns["v"] = equations.volume[rows]
        amounts = self._corrected_amounts(names, _CORRECTIONS_OF_A)
        settings = [amount for component, amount in enumerate(amounts) if component not in self._error.from_emf]
        if impurity := self._sum({"HX0": "HX0*dilution", "HXall": "HXall"}):
            settings.append(f"HX={impurity}")
        cards = [f"INITIAL {' '.join(settings)}"] if settings else []
        return cards, columns

    def _observed_totals(self, group: int) -> dict[str, Array]:
        """Return the column of the total that is fitted, and before it that of any total which divides its error."""
        error = self._error
        totals = self._equations.totals[self._equations.rows[group]]
        observed = MILLIMOLAR_PER_MOLAR * totals[:, error.component]
        columns = {}
        if error.per is not None:
            divisor = totals[:, error.per]
            if error.per == B:
                divisor = divisor * (1 + self._group_value(group, GROUP_NAMES.index("dB")))
            columns["per"] = divisor
            observed = np.where(divisor > 0, observed, np.nan)
        columns[f"{self._complexes.components[error.component]}_mM"] = observed
        return columns

    def _experiment_cards(self, group: int, measurement: list[str]) -> Iterator[str]:
        equations = self._equations
        volume_factor = self._state.data.groups[group - 1].constants[-1]
        is_plain = not equations.burette_changes[group] and volume_factor > 0 and not self._error.from_emf
        cards, columns = self._as_vessel_and_burette(group) if is_plain else self._as_totals(group)
        mentioned = " ".join([*cards, *measurement, "v"])
        columns = {name: values for name, values in columns.items() if name in mentioned}
        rows = equations.rows[group]
        emfs = {EMF_NAMES[component]: equations.emfs[component][rows] for component in self._electrodes}
        if self._error.compares_emf:
            columns |= emfs
        else:
            columns = emfs | columns | self._observed_totals(group)
        yield ""
        yield f"EXPERIMENT {group}"
        yield from self._group_parameter_cards(group)
        yield from cards
        yield from data_cards(columns)
