"""Call the formulas of an original program, which are a kernel, at trial values of its parameters.

The values may be complex, for the complex-step differentiation that `kernels/source/complex_step.h` describes.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import MAX_COMPONENTS, PointTrials
from kinetics_cli.kernels.calling import PackedRecord, check_arguments, pack_record, run_checked
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver

ErrorCode: TypeAlias = tuple[int, int, int]  # what is compared with what; the kernel of each program says how


class KernelFormula(NamedTuple):
    """A kernel with its data."""

    name: str
    system: PackedRecord | None  # `SpeciesSystem`, if it solves equilibria
    points: tuple[PackedRecord, ...]


class PointErrors(NamedTuple):
    """The quantity that a val compares. Each field is (points,)."""

    observed: Array
    calculated: Array
    weight: Array
    errors: Array  # (calculated - observed) * weight, whose squares U sums (fel[val])


def _as_complex(pairs: Array) -> Array:
    return pairs.view(complex)[..., 0]


class PointEvaluator:
    """Works out the points of some groups. What it returns is of the last evaluation, and the next may change it."""

    def __init__(
        self,
        formula: KernelFormula,
        solver: BalanceSolver,
        rows_by_group: Sequence[Array],
        errors: Sequence[ErrorCode],
        concentrations: int = 0,
    ) -> None:
        """`rows_by_group` are indices within all the data. Of so many species, the `concentrations` are wanted."""
        self._formula = formula
        self._solver = solver
        self._rows = np.concatenate(rows_by_group, dtype=np.int64)
        self._group_count = len(rows_by_group)
        self._groups = np.repeat(np.arange(self._group_count, dtype=np.int64), list(map(len, rows_by_group)))
        self._definitions = np.array(errors, np.int64).reshape(len(errors), 3)
        self._concentration_count = concentrations
        self._shapes: tuple[tuple[int, ...], int] | None = None  # of the k, and the count of ks, that it is set up for

    def __getstate__(self) -> dict[str, object]:
        """Make a copy set itself up anew, since addresses mean nothing there."""
        return vars(self) | {"_shapes": None}

    def _set_up(self, k_shape: tuple[int, ...], ks_count: int) -> None:
        lanes = k_shape[:-1] or (1, 1)
        points = len(self._rows)
        self._trials = PointTrials(
            is_exact=self._solver.is_exact,
            k=np.zeros((*lanes, k_shape[-1], 2)),
            ks=np.zeros((*lanes, self._group_count, ks_count, 2)),
            rows=self._rows,
            groups=self._groups,
            definitions=self._definitions,
            done=np.zeros(1, np.int64),
            compared=np.zeros((*lanes, len(self._definitions), points, 4, 2)),
            concentrations=np.zeros((*lanes, points, self._concentration_count, 2)),
            squares=np.zeros(1),
            logs=np.zeros((points, MAX_COMPONENTS)),
            totals=np.zeros((points, MAX_COMPONENTS)),
        )
        self._k = _as_complex(self._trials.k)
        self._ks = _as_complex(self._trials.ks)
        name, system, data = self._formula
        chemistry = (pack_record(self._solver.known), system) if system else ()
        self._structs = check_arguments(name, (pack_record(self._trials), *chemistry, *data))
        self._shapes = k_shape, ks_count

    def evaluate(self, k: Array, ks: Array) -> float:
        """Work out the points, and return U if there is one trial.

        `k` is (Nk,) or (trials, directions, Nk), and `ks` broadcasts to (trials, directions, groups, Nks).
        """
        if (k.shape, ks.shape[-1]) != self._shapes:
            self._set_up(k.shape, ks.shape[-1])
        self._k[...] = k
        self._ks[...] = ks
        self._trials.done[0] = 0
        run_checked(self._formula.name, self._structs)
        squares: float = self._trials.squares.item()
        return squares

    def comparison(self, which: int = 0) -> PointErrors:
        """Return a copy of the real values of one of the errors, in the first trial."""
        return PointErrors(*self._trials.compared[0, 0, which, :, :, 0].T.copy())

    @property
    def complex_errors(self) -> Array:
        """The first of the errors, (trials, directions, points)."""
        return _as_complex(self._trials.compared)[:, :, 0, :, -1]

    @property
    def concentrations(self) -> Array:
        """Complex, (trials, directions, points, species)."""
        return _as_complex(self._trials.concentrations)

    @property
    def logs(self) -> Array:
        """The natural logarithms of the free concentrations, (points, 4), where there is one trial."""
        return self._trials.logs

    @property
    def totals(self) -> Array:
        """The corrected totals, (points, 4), where there is one trial."""
        return self._trials.totals
