"""NYTIT: emf titrations, by Nernst's equation and a junction term (Brauner, Sillén and Whiteker, 1969, part 9).

This prepares the points and makes the tables. The formulas are in `kernels/source/nytit.c`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.physics import LN10, ZERO_CELSIUS
from kinetics_cli.kernels.calling import pack_record
from kinetics_cli.kernels.letagrop_arguments import NytitPoints
from kinetics_cli.kernels.thresholds import MILLIMOLAR_PER_MOLAR
from kinetics_cli.programs.letagrop.events import PrintedTable
from kinetics_cli.programs.letagrop.originals.equations import PointEquations
from kinetics_cli.programs.letagrop.originals.evaluator import ErrorCode, GroupResults, KernelFormula
from kinetics_cli.programs.letagrop.originals.mixtures import A, B, C, SpeciesTable
from kinetics_cli.programs.letagrop.reader.instructions import DataGroup, LoadData, StreamSizes
from kinetics_cli.programs.letagrop.reader.nytit import burette_rows, nytit_components

R_OVER_F = 1000 * 8.314510 / 96485.309  # mV/K, by the constants of 1986, which the published runs used


class ErrorDefinition(NamedTuple):
    """What a val means."""

    from_emf: tuple[int, ...]  # the components whose free concentration is taken from an emf
    component: int  # the one whose total or emf is compared
    compares_emf: bool = False
    per: int | None = None  # the component by whose total the error is divided

    @property
    def code(self) -> ErrorCode:
        """The same, as `nytit.c` takes it."""
        return self.component, int(self.compares_emf), -1 if self.per is None else self.per


ERROR_DEFINITIONS = {  # by Typ and val
    (1, 1): ErrorDefinition((A,), A),
    (1, 2): ErrorDefinition((A,), A, per=B),
    (1, 3): ErrorDefinition((A,), A, per=C),
    (1, 4): ErrorDefinition((), A, compares_emf=True),
    (2, 1): ErrorDefinition((B,), B),
    (2, 2): ErrorDefinition((), B, compares_emf=True),
    (3, 1): ErrorDefinition((A, B), A),
    (3, 2): ErrorDefinition((A, B), B),
    (3, 3): ErrorDefinition((B,), A, compares_emf=True),
    (3, 4): ErrorDefinition((B,), B),
    (3, 5): ErrorDefinition((A,), B, compares_emf=True),
    (3, 6): ErrorDefinition((), B, compares_emf=True),
    (3, 7): ErrorDefinition((A, B), A, per=B),
    (3, 8): ErrorDefinition((A, B), B, per=B),
}
SENSED_COMPONENTS = {1: (A,), 2: (B,), 3: (A, B)}  # by Typ

# By Typ: the heading, the formats, and the val of each column of errors.
_TABLES = {
    1: (
        "V     EA(MV) ATOT(MM) LOGA  Z A/B  Z A/C  ETA     DA     DA/B   DA/C   DEA",
        "F8.3 F8.2 F7.2 4F7.3 4F7.2",
        (1, 2, 3, 4),
    ),
    2: ("V     EB(MV) ATOT(MM) LOGA  Z A/B  Z A/C  ETA     DB     DEB", "F8.3 F8.2 F7.2 4F7.3 2F7.2", (1, 2)),
    3: (
        "V     EA(MV) EB(MV) ATOT(MM)  LOGA    Z A/B   Z A/C   ETA      DA     DA/B   DA    DB     DB/B   DEB",
        "F8.3 3F8.2 4F8.4 6F7.2",
        (1, 7, 3, 2, 8, 5),
    ),
}


class TitrationPoint(NamedTuple):
    """One addition from the burette."""

    volume: float  # from the present burette
    emfs: list[float]
    totals: list[float]
    dilution: float  # of the first solution in the vessel
    new_burette: list[float]  # its concentrations and fV, if it was changed just before


def titration_points(sizes: StreamSizes, group: DataGroup) -> Iterator[TitrationPoint]:
    """Work out the totals at each point of a titration, through any changes of burette."""
    components = nytit_components(sizes)
    *concentrations, first_volume, volume_factor = group.constants
    burette = np.array(concentrations[components:])
    amounts = first_volume * np.array(concentrations[:components])
    volume = first_volume
    amounts_before = amounts  # the present burette was taken up
    volume_before = volume
    new_burette: list[float] = []
    rows = iter(group.points)
    for added, *values in rows:
        if added < 0:
            for _ in range(burette_rows(sizes) - 1):
                values += next(rows)
            new_burette = values[: components + 1]
            burette = np.array(values[:components])
            volume_factor = values[components]
            amounts_before = amounts
            volume_before = volume
            continue
        amounts = amounts_before + added * burette
        volume = np.float64(volume_before + added * volume_factor)  # so that a volume of zero raises nothing
        yield TitrationPoint(added, values, (amounts / volume).tolist(), first_volume / volume, new_burette)
        new_burette = []


def _reciprocal_total(totals: Array) -> Array:
    """Return one over a component's total, or zero where there is none of it."""
    return np.where(totals > 0, 1 / totals, 0.0)


class NytitEquations(PointEquations):
    """The k are jac, jalk, the constant of the impurity HX, Kw, and then those of the other complexes."""

    first_complex = 3
    failure = "has no equilibrium, or a junction potential too large to be found from its emf"

    def __init__(self, sizes: StreamSizes, data: LoadData, exponents: Array, active_count: int) -> None:
        super().__init__(sizes, data, exponents, active_count)
        self.components = nytit_components(sizes)
        self.error_definition = ERROR_DEFINITIONS[sizes.problem_type, sizes.error_kind]
        self.error_code = self.error_definition.code

        points: list[TitrationPoint] = []
        self.burette_changes: dict[int, dict[int, list[float]]] = {}  # by group, then by the index of the next point
        for number, group in enumerate(data.groups, 1):
            titration = list(titration_points(sizes, group))
            points += titration
            self.burette_changes[number] = {
                index: point.new_burette for index, point in enumerate(titration) if point.new_burette
            }
        self.volume = np.array([point.volume for point in points])
        self.totals = np.array([point.totals for point in points])  # (points, components)
        self.dilution = np.array([point.dilution for point in points])
        emfs = np.array([point.emfs for point in points]).T
        self.emfs = dict(zip(SENSED_COMPONENTS[sizes.problem_type], emfs, strict=True))

        compared = self.error_definition.component
        if self.error_definition.compares_emf:
            self.weighted_observations = self.emfs[compared]
        else:
            self.weighted_observations = MILLIMOLAR_PER_MOLAR * self.totals[:, compared]
        celsius = data.constants[0]
        self.slopes = {A: R_OVER_F * (celsius + ZERO_CELSIUS)}  # mV for a factor of e
        if B in self.emfs:
            charge_of_b = data.constants[1]
            self.slopes[B] = self.slopes[A] / charge_of_b
        self.formula = self._kernel_formula()

    @staticmethod
    def count_points(sizes: StreamSizes, group: DataGroup) -> int:
        count = 0
        rows = iter(group.points)
        for added, *_ in rows:
            if added >= 0:
                count += 1
                continue
            for _ in range(burette_rows(sizes) - 1):
                next(rows)
        return count

    def conditions(self) -> dict[str, Array]:
        return {"v": self.volume}

    def _kernel_formula(self) -> KernelFormula:
        species = SpeciesTable.from_exponents(self.exponents[self.first_complex :], self.components, add_free=True)
        system = species.packed(
            self.totals, not_sought=self.error_definition.from_emf, first_complex=self.first_complex
        )
        emfs = np.zeros((len(self.totals), 2))
        slopes = np.zeros(2)
        for component, measured in self.emfs.items():
            emfs[:, component] = measured
            slopes[component] = self.slopes[component]
        points = NytitPoints(self.dilution, emfs, slopes, water_scale=10 ** species.powers[0])
        return KernelFormula("compare_nytit", system, (pack_record(points),))

    def tabulated_errors(self) -> list[ErrorCode]:
        problem_type = self.sizes.problem_type
        _, _, printed_kinds = _TABLES[problem_type]
        return [ERROR_DEFINITIONS[problem_type, kind].code for kind in printed_kinds]

    def table(self, group: int, results: GroupResults) -> PrintedTable:
        rows = self.rows[group]
        totals = results.totals
        logs = results.logs
        bound_a = totals[:, A] - np.exp(logs[:, A])
        eta = np.where(totals[:, B] > 0, (np.log(totals[:, B]) - logs[:, B]) / LN10, 0.0)  # log(B/b)
        heading, formats, _ = _TABLES[self.sizes.problem_type]
        columns = [self.volume[rows], *(emf[rows] for emf in self.emfs.values())]
        columns += [MILLIMOLAR_PER_MOLAR * totals[:, A], logs[:, A] / LN10]
        # Adding zero keeps a minus sign off a value of zero.
        columns += [bound_a * _reciprocal_total(totals[:, component]) + 0.0 for component in (B, C)]
        columns.append(eta)
        columns += [comparison.errors + 0.0 for comparison in results.comparisons[1:]]
        return PrintedTable(["", "", f"    {heading}"], formats, columns, self.burette_changes[group])
