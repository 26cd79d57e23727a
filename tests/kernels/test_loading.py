"""The kernels are loaded only when needed, never when stale, and never called with the wrong arrays."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from kinetics_cli.kernels.arguments import INDEX, Tabulation, Tape
from kinetics_cli.kernels.calling import call_kernel, pack_record
from kinetics_cli.kernels.tapes import index_array
from tests.support import DECKS, ROOT, kinetics

PRINT_WHETHER_LOADED = """
import sys, kinetics_cli
assert all(each["status"] == "ok" for each in kinetics_cli.run(sys.argv[1]))
loading = sys.modules.get("kinetics_cli.kernels.loading")
print(bool(loading and loading.kernel_library.cache_info().currsize))
"""


@pytest.mark.parametrize(
    ("deck", "loaded"), [("kore_figure1", False), ("carbonate", False), ("second_dose", True), ("diprotic_acid", True)]
)
def test_only_a_job_that_needs_the_kernels_loads_them(deck, loaded):
    command = [sys.executable, "-c", PRINT_WHETHER_LOADED, DECKS / f"{deck}.deck"]
    assert subprocess.check_output(command, text=True).strip() == str(loaded)


@pytest.fixture
def copied_kernels(tmp_path):
    """The kernels' folder in a copy of the package, which is the one that runs in `tmp_path`."""
    shutil.copytree(ROOT / "kinetics_cli", tmp_path / "kinetics_cli")
    return tmp_path / "kinetics_cli" / "kernels"


def assert_refused_with_the_command(folder):
    for deck in ("second_dose", "diprotic_acid"):
        done = kinetics("run", DECKS / f"{deck}.deck", cwd=folder)
        assert done.returncode != 0
        assert "run 'pip install -e .'" in done.stderr


@pytest.mark.parametrize("edited", ["source/radau.c", "source/simd.h", "source/new.c", "arguments.py", "thresholds.py"])
def test_a_library_that_is_older_than_its_source_is_refused(copied_kernels, tmp_path, edited):
    with (copied_kernels / edited).open("a") as file:
        file.write("\n")
    assert_refused_with_the_command(tmp_path)


def test_with_no_library_only_the_runs_that_need_it_fail(copied_kernels, tmp_path):
    shutil.rmtree(copied_kernels / "lib")
    assert_refused_with_the_command(tmp_path)
    assert kinetics("run", DECKS / "kore_figure1.deck", cwd=tmp_path).returncode == 0


def test_a_library_that_cannot_be_loaded_is_refused(copied_kernels, tmp_path):
    for library in (copied_kernels / "lib").iterdir():
        library.write_text("no machine code")
    assert_refused_with_the_command(tmp_path)


def test_a_run_needs_no_compiler_and_writes_nothing(copied_kernels, tmp_path):
    before = set(tmp_path.rglob("*"))
    places = {name: str(tmp_path) for name in ("HOME", "TMPDIR", "XDG_CACHE_HOME", "PATH")}
    environment = os.environ | places | {"PYTHONDONTWRITEBYTECODE": "1"}
    assert kinetics("run", DECKS / "second_dose.deck", cwd=tmp_path, env=environment).returncode == 0
    assert set(tmp_path.rglob("*")) == before


def copying_records():
    """A tape whose output is its input, and a table of three points for it."""
    tape = Tape(index_array([], 4), index_array([0, 0]), np.zeros(1), index_array([0]), index_array([0]))
    table = Tabulation(np.array([[1.0, 2.0, 3.0]]), np.zeros((3, 1)), np.zeros(1, INDEX), 1, np.zeros((1, 8)))
    return tape, table


def test_an_input_may_be_read_only():
    tape, table = copying_records()
    table.inputs.flags.writeable = False
    call_kernel("tabulate", pack_record(tape), pack_record(table))
    assert table.outputs.tolist() == [[1.0], [2.0], [3.0]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": np.ones((1, 3), np.float32)}, "'inputs' is not a contiguous array of float64"),
        ({"inputs": np.ones((1, 6))[:, ::2]}, "'inputs' is not a contiguous array"),
        ({"outputs": np.zeros((2, 1))}, "'points' has the lengths 3 and 2"),
        ({"registers": np.zeros((1, 4))}, "'8' has the lengths 8 and 4"),
        ({"registers": np.zeros((2, 8))}, "'registers' has the lengths 1 and 2"),
    ],
)
def test_an_array_that_does_not_match_its_annotation_never_reaches_a_kernel(change, cause):
    tape, table = copying_records()
    with pytest.raises(ValueError, match=cause):
        call_kernel("tabulate", pack_record(tape), pack_record(table._replace(**change)))


def test_records_in_the_wrong_order_never_reach_a_kernel():
    tape, table = copying_records()
    with pytest.raises(TypeError):
        call_kernel("tabulate", pack_record(table), pack_record(tape))
