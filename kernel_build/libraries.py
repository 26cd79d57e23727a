"""Compile the kernels into one shared library for each instruction set, and put those in the checkout."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from kernel_build.compilers import COMPILER_FLAGS, instruction_sets
from kernel_build.header import header_text
from kernel_build.targets import BuildError, Target
from kinetics_cli.kernels.library_files import (
    GENERATED_HEADER,
    LIBRARY_FOLDER,
    SOURCE_FOLDER,
    library_name,
    source_checksum,
    source_names,
)

SCALAR_UNIT = "scalar-unit.c"
VECTOR_UNIT = "vector-unit.c"
WARNING_FLAGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wmissing-prototypes", "-Wvla"]


def _run(command: list[str], folder: Path) -> None:
    environment = os.environ | {"ZIG_GLOBAL_CACHE_DIR": str(folder / "zig"), "ZIG_LOCAL_CACHE_DIR": str(folder / "zig")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BuildError(f"the kernels could not be built by: {shlex.join(command)}\n{done.stdout}{done.stderr}")


def _uses_vectors(path: Path) -> bool:
    """Return whether a file includes simd.h, itself or through other headers."""
    included = re.findall(r'^#include "(.+)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    return "simd.h" in included or any(_uses_vectors(path.with_name(name)) for name in included)


def _write_units(folder: Path) -> None:
    """Copy the sources, and gather the C files in two units, within each of which calls can be inlined."""
    for name in source_names():
        shutil.copyfile(Path(SOURCE_FOLDER, name), folder / name)
    (folder / GENERATED_HEADER).write_text(header_text())
    units = {SCALAR_UNIT: "", VECTOR_UNIT: ""}
    for path in sorted(folder.glob("*.c")):
        units[VECTOR_UNIT if _uses_vectors(path) else SCALAR_UNIT] += f'#include "{path.name}"\n'
    for name, text in units.items():
        (folder / name).write_text(text)


def build_libraries(compiler: list[str], target: Target, folder: Path, extra_flags: Sequence[str] = ()) -> list[Path]:
    """Build in an empty folder, and return the libraries. Code with no vectors is compiled once, and serves in all."""
    checksum = source_checksum()
    _write_units(folder)
    compile_it = [*compiler, *COMPILER_FLAGS, *WARNING_FLAGS, *extra_flags, "-c"]
    compilations = [[*compile_it, SCALAR_UNIT, "-o", "scalar.o"]]
    links = {}
    for instruction_set, set_flags in instruction_sets(target).items():
        object_file = f"{instruction_set.name}.o"
        compilations.append([*compile_it, *set_flags, VECTOR_UNIT, "-o", object_file])
        # The link is not told the instruction set, or Zig would build its own C library anew for each.
        name = library_name(instruction_set, checksum, target.system)
        links[name] = [*compiler, *extra_flags, "-shared", object_file, "scalar.o", "-o", name, "-lm"]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(partial(_run, folder=folder), compilations))
    for link in links.values():
        _run(link, folder)
    return [folder / name for name in links]


def install_in_checkout(libraries: list[Path]) -> None:
    """Put the libraries in place of any older ones, and the header where an editor will look for it."""
    folder = Path(LIBRARY_FOLDER)
    folder.mkdir(exist_ok=True)
    for library in libraries:
        # A running job may have the old file mapped, so that is replaced and never written over.
        copy = folder / f"partial-{os.getpid()}"
        shutil.copy(library, copy)
        copy.replace(folder / library.name)
    names = {library.name for library in libraries}
    for old in folder.glob("kernels-*"):
        if old.name not in names:
            with suppress(OSError):  # Windows keeps a library that is in use
                old.unlink()
    Path(SOURCE_FOLDER, GENERATED_HEADER).write_text(header_text())
