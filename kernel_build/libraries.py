"""Compile the kernels into one shared library for each instruction set, and put those in the checkout."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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

WARNING_FLAGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wmissing-prototypes", "-Wvla"]


def _run_in_turn(commands: list[list[str]], folder: Path) -> None:
    environment = os.environ | {"ZIG_GLOBAL_CACHE_DIR": str(folder / "zig"), "ZIG_LOCAL_CACHE_DIR": str(folder / "zig")}
    for command in commands:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise BuildError(f"the kernels could not be built by: {shlex.join(command)}\n{done.stdout}{done.stderr}")


def build_libraries(compiler: list[str], target: Target, folder: Path, extra_flags: Sequence[str] = ()) -> list[Path]:
    """Build in an empty folder, and return the libraries. The sources are compiled as one unit, for its inlining."""
    checksum = source_checksum()
    names = source_names()
    for name in names:
        shutil.copyfile(Path(SOURCE_FOLDER, name), folder / name)
    (folder / GENERATED_HEADER).write_text(header_text())
    unit = "all kernels.c"
    (folder / unit).write_text("".join(f'#include "{name}"\n' for name in names if name.endswith(".c")))

    libraries = []
    jobs = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for instruction_set, set_flags in instruction_sets(target).items():
            name = library_name(instruction_set, checksum, target.system)
            object_file = f"{instruction_set.name}.o"
            flags = [*COMPILER_FLAGS, *WARNING_FLAGS, *set_flags, *extra_flags]
            compile_it = [*compiler, *flags, "-c", unit, "-o", object_file]
            # Without the flags of the instruction set, for which Zig would build its own C library anew.
            link_it = [*compiler, *extra_flags, "-shared", object_file, "-o", name, "-lm"]
            jobs.append(pool.submit(_run_in_turn, [compile_it, link_it], folder))
            libraries.append(folder / name)
    for job in jobs:
        job.result()
    return libraries


def install_in_checkout(libraries: list[Path]) -> None:
    """Put the libraries in place of any older ones, and the header where an editor will look for it."""
    folder = Path(LIBRARY_FOLDER)
    folder.mkdir(exist_ok=True)
    for library in libraries:
        # A running job may have the old file mapped, so that is replaced and never written over.
        partial = folder / f"partial-{os.getpid()}"
        shutil.copy(library, partial)
        partial.replace(folder / library.name)
    names = {library.name for library in libraries}
    for old in folder.glob("kernels-*"):
        if old.name not in names:
            with suppress(OSError):  # Windows keeps a library that is in use
                old.unlink()
    Path(SOURCE_FOLDER, GENERATED_HEADER).write_text(header_text())
