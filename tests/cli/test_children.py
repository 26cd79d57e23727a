"""No child process imports from the working folder."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import DECKS, ROOT, kinetics

SHADOWED = ["numpy", "random", "sitecustomize", "usercustomize", "pickle", "threading", "click", "linecache"]
# As an installer writes it. It names this checkout, so that it needs no PYTHONPATH.
SCRIPT = f"""
import sys
sys.path.insert(1, {str(ROOT)!r})
from kinetics_cli.cli import main
if __name__ == "__main__":
    main()
"""


def folder_with_modules(tmp_path, names):
    """Each leaves a mark in the folder `imported` if it is run."""
    folder, marks = tmp_path / "incoming", tmp_path / "imported"
    marks.mkdir()
    for name in names:
        module = folder / f"{name}.py"
        module.parent.mkdir(parents=True, exist_ok=True)
        module.write_text(f"open({str(marks / name.replace('/', '.'))!r}, 'w').close()\n")
    shutil.copy(DECKS / "kore_table1.deck", folder / "job.deck")
    return folder, marks


def python(*arguments, cwd, path=None):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONSAFEPATH")}
    if path is not None:
        environment["PYTHONPATH"] = path
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize("flags", [[], ["-E"], ["-I"]])
def test_the_workers_of_the_installed_command_import_nothing_from_the_working_folder(tmp_path, flags):
    folder, marks = folder_with_modules(tmp_path, [*SHADOWED, "signal", "kinetics_cli/__init__"])
    script = tmp_path / "kinetics"
    script.write_text(SCRIPT)
    done = python(*flags, script, "run", "job.deck", "--jobs", "2", "--quiet", cwd=folder)
    assert (done.returncode, done.stderr, os.listdir(marks)) == (0, "", [])
    assert done.stdout == kinetics("run", DECKS / "kore_table1.deck").stdout


def test_the_workers_of_python_m_import_nothing_from_the_working_folder(tmp_path):
    folder, marks = folder_with_modules(tmp_path, SHADOWED)
    done = python("-m", "kinetics_cli", "run", "job.deck", "--jobs", "2", "--quiet", cwd=folder, path=str(ROOT))
    assert (done.returncode, done.stderr, os.listdir(marks)) == (0, "", [])


def test_a_package_that_lives_in_the_working_folder_is_the_one_that_its_workers_use(tmp_path):
    package = tmp_path / "kinetics_cli"
    shutil.copytree(ROOT / "kinetics_cli", package, ignore=shutil.ignore_patterns("__pycache__"))
    with (package / "jobs" / "work.py").open("a") as module:
        module.write("import os\nopen(f'{os.getpid()}.used', 'w').close()\n")
    done = python("-m", "kinetics_cli", "run", DECKS / "kore_table1.deck", "--jobs", "2", "--quiet", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(list(tmp_path.glob("*.used"))) > 1
