"""Every build of the kernels that this processor can run gives the same results."""

import platform
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from kinetics_cli.kernels import calling
from kinetics_cli.kernels.arguments import (
    INDEX,
    INTEGER,
    KERNELS,
    BalanceSystem,
    BalanceWorkspace,
    InstructionSet,
    MixtureBatch,
)
from kinetics_cli.kernels.calling import allocate_record, call_kernel, pack_record
from kinetics_cli.kernels.letagrop_arguments import LETAGROP_KERNELS
from kinetics_cli.kernels.library_files import source_checksum
from kinetics_cli.kernels.loading import kernel_library, open_library
from tests.kernels.samples import assert_agreement, sample_results

CPU_INFO = Path("/proc/cpuinfo")


def use(instruction_set, monkeypatch):
    if instruction_set > kernel_library().widest_instruction_set():
        pytest.skip(f"this processor lacks {instruction_set.name}")
    library = open_library(instruction_set, source_checksum())
    monkeypatch.setattr(calling, "kernel_library", lambda: library)


@pytest.mark.skipif(platform.machine() != "x86_64" or not CPU_INFO.exists(), reason="needs Linux on x86-64")
def test_the_instruction_set_is_the_widest_that_linux_lists():
    flags = set(CPU_INFO.read_text().split())
    has_avx2 = {"avx2", "fma"} <= flags
    has_avx512 = has_avx2 and {"avx512f", "avx512dq", "avx512vl"} <= flags
    assert kernel_library().widest_instruction_set() == has_avx2 + has_avx512


def test_the_samples_call_every_kernel(monkeypatch):
    called = set()

    class Recorder:
        def __getattr__(self, name):
            called.add(name)
            return getattr(kernel_library(), name)

    monkeypatch.setattr(calling, "kernel_library", Recorder)
    sample_results()
    assert called == set(KERNELS | LETAGROP_KERNELS), "add a run to SAMPLE_RUNS in tests/kernels/samples.py"


def test_the_baseline_agrees_with_avx2_but_for_rounding(monkeypatch):
    use(InstructionSet.AVX2, monkeypatch)
    fused = sample_results()
    use(InstructionSet.BASELINE, monkeypatch)
    assert_agreement(sample_results(), fused)


def test_avx512_agrees_with_avx2_to_the_last_bit(monkeypatch):
    use(InstructionSet.AVX512, monkeypatch)
    widest = sample_results()
    use(InstructionSet.AVX2, monkeypatch)
    assert sample_results() == widest


@pytest.mark.parametrize("instruction_set", InstructionSet)
def test_a_total_whose_terms_nearly_cancel_is_summed_as_in_exact_arithmetic(instruction_set, monkeypatch):
    use(instruction_set, monkeypatch)
    random = np.random.default_rng(0)
    coefficients = [1, 3, -7, 11, -13]
    indices = np.arange(len(coefficients), dtype=INDEX)
    no_constants = np.zeros((len(indices), 0))
    rows = np.array([coefficients], INTEGER)
    system = pack_record(BalanceSystem(indices, rows, indices[:1], indices[:0], no_constants, indices, np.ones(5)))
    for _ in range(50):
        amounts = random.uniform(0.1, 1, len(indices))
        amounts[3] += 1  # so that the last comes out positive
        amounts[-1] = (amounts[:-1] @ coefficients[:-1]) / 13 * (1 - 1e-13)
        mixtures = MixtureBatch(
            coefficients=amounts.reshape(1, -1, 1),
            states=np.zeros((1, len(indices), 1)),
            chosen=indices[:1],
            opens_lane=np.ones(1, bool),
            failed=np.zeros(1, bool),
            done=np.zeros(1, INTEGER),
        )
        batch = pack_record(mixtures)
        work = allocate_record(BalanceWorkspace, system.lengths | batch.lengths)
        call_kernel("equilibrate", system, batch, work)

        exact = sum(coefficient * Fraction(amount) for coefficient, amount in zip(coefficients, amounts, strict=True))
        expected = float(exact / coefficients[work.record.basis[0]])
        assert work.record.totals[0] == pytest.approx(expected, rel=1e-9, abs=0)  # a plain sum is out by 1e-3
