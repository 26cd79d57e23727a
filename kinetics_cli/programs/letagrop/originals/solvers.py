"""The two solvers of the mass balances: the published nested search for the shots, and an exact one.

Both are kernels, in `nested_search.c` and `complex_step_newton.c`. The general solver in `models.equilibria` cannot
take the place of the second. That one is real, and differentiates formula trees, whereas the original programs'
formulas are plain array code which is differentiated by passing complex numbers through the solver.
"""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import KnownSolutions, PointBalances
from kinetics_cli.kernels.calling import allocate_record, call_kernel, pack_record
from kinetics_cli.programs.letagrop.originals.mixtures import A, BalanceSolver, MassBalances

MAX_COMPONENTS = 4
MAX_KEPT_BUFFERS = 16  # each for one size of problem: groups differ in their points, and profiles in their trials


class NestedSearchSettings:
    """The values of Rurik 8. The arrays are in its own order, and the defaults serve a stream that leaves it out."""

    def __init__(self) -> None:
        self.switch_step = np.array([0.4])  # stegbyt: the step at which halving gives way to chords
        self.starts = np.full(MAX_COMPONENTS, -6.0)  # natural logarithms; each point's first solution is left here
        self.tolerances = np.full(MAX_COMPONENTS, 1e-12)  # relative to the total; but absolute for A

    def update(self, switch_step: float, starts: Sequence[float], tolerances: Sequence[float]) -> None:
        """Take the values that an instruction gives, and keep the others."""
        if switch_step > 0:
            self.switch_step[0] = switch_step
        for kept, given in ((self.starts, starts), (self.tolerances, tolerances)):
            kept[: len(given)] = given[:MAX_COMPONENTS]


class _BalanceBuffer:
    """The argument of a kernel for balances of one size. Copying into it broadcasts them, and saves packing anew."""

    def __init__(self, shape: tuple[int, ...], species: int, components: int) -> None:
        """`shape` is (trials, directions, points)."""
        assert 2 <= components <= MAX_COMPONENTS  # the kernels trust this
        lengths = dict(zip(("trials", "directions", "points"), shape, strict=True))
        self.packed = allocate_record(PointBalances, lengths | {"species": species, "components": components})
        record: PointBalances = self.packed.record
        self._record = record
        self._sought: tuple[int, ...] = ()
        # The same memory as complex arrays, in the shapes of `MassBalances`.
        self._constants = record.constants.view(complex)[:, :, None, :, 0]
        self._acidity = record.acidity.view(complex)
        self._impurity = record.impurity.view(complex)[..., 0]
        self._totals = record.totals.view(complex)[..., 0]
        self.logs: Array = record.logs.view(complex)[..., 0]

    def fill(self, balances: MassBalances, rows: Array) -> None:
        record = self._record
        if balances.sought != self._sought:
            self._sought = balances.sought
            record.is_sought[:] = [component in self._sought for component in range(len(record.is_sought))]
        record.composition[...] = balances.composition
        record.offsets[...] = balances.offsets
        record.rows[...] = rows
        record.done[0] = 0
        self._constants[...] = balances.constants
        self._acidity[...] = balances.acidity
        self._impurity[...] = balances.impurity
        self._totals[...] = balances.totals
        self.logs[...] = balances.logs


class _KernelSolver(BalanceSolver):
    """A solver that starts each point from its known solution."""

    def __init__(self, known: KnownSolutions) -> None:
        self.known = known
        self._packed_known = pack_record(known)
        self._buffers: dict[tuple[int, ...], _BalanceBuffer] = {}

    def __getstate__(self) -> dict[str, object]:
        """Leave the buffers out of a copy, in which their views would no longer share memory."""
        return vars(self) | {"_buffers": {}}

    def last_logs(self, rows: Array) -> Array:
        logs: Array = self.known.logs[rows]
        return logs

    def _run(self, kernel: str, balances: MassBalances, rows: Array, lanes: tuple[int, ...]) -> Array:
        """Return a view of the complex logarithms. `lanes` is (trials, directions), as their first axes are."""
        size = (*lanes, len(rows), len(balances.composition))
        if size not in self._buffers:
            if len(self._buffers) == MAX_KEPT_BUFFERS:
                self._buffers.clear()
            self._buffers[size] = _BalanceBuffer(size[:3], *balances.composition.shape)
        buffer = self._buffers[size]
        buffer.fill(balances, rows)
        call_kernel(kernel, buffer.packed, self._packed_known)
        return buffer.logs


class NestedSearch(_KernelSolver):
    """The solver of part 8, for one set of data. It remembers the last solution of every point."""

    emf_tolerance = 0.002
    max_junction_passes = 1

    def __init__(
        self, settings: NestedSearchSettings, opens_group: Array, components: int, first_log_a: float = 0.0
    ) -> None:
        """`opens_group` (points,) is True for the first point of each group."""
        logs = np.zeros((len(opens_group), components))
        logs[:, A] = first_log_a
        is_solved = np.zeros(len(opens_group), bool)
        super().__init__(
            KnownSolutions(logs, is_solved, opens_group, settings.switch_step, settings.starts, settings.tolerances)
        )

    def forget(self) -> None:
        """Make each point start from the one before it again, as it did at first."""
        self.known.is_solved[:] = False

    def solve(self, balances: MassBalances, rows: Array) -> Array:
        logs: Array = self._run("search_nested", balances, rows, (1, 1))[0, 0].real.copy()
        return logs


class ComplexStepNewton(_KernelSolver):
    """The exact solver. Its arrays are (trials, directions, points, ...)."""

    emf_tolerance = 1e-11
    max_junction_passes = 50

    def __init__(self, known: KnownSolutions) -> None:
        """It starts from the solutions as they now stand, whatever becomes of them."""
        super().__init__(known._replace(logs=known.logs.copy()))

    def solve(self, balances: MassBalances, rows: Array) -> Array:
        logs = self._run("solve_complex_step", balances, rows, balances.constants.shape[:2])
        return logs.copy() if np.iscomplexobj(balances.constants) else logs.real.copy()
