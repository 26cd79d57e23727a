"""Find a C compiler that works: the system's own if there is one, and else Zig's, from the package `ziglang`."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from kernel_build.targets import Target
from kinetics_cli.kernels.arguments import InstructionSet

ZIG_REQUIREMENT = "ziglang>=0.15,<0.18"  # its options change between releases
SYSTEM_COMPILERS = ("cc", "gcc", "clang")
PROBE_SECONDS = 60  # a compiler that takes longer over a few lines is stuck

# -O3 unrolls the loops over the parts of a vector, which are several times slower without that.
# -ffp-contract=off keeps each operation rounded as it is written, which compensated sums rely on.
COMPILER_FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-fvisibility=hidden"]
X86_FLAGS = {
    InstructionSet.BASELINE: [],
    InstructionSet.AVX2: ["-mavx2", "-mfma"],
    InstructionSet.AVX512: ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"],
}

# It uses what the kernels use: the C library, the maths library and GCC's vectors.
PROBE_SOURCE = """
#include <math.h>
#include <string.h>
#if defined(_WIN32) && !defined(__clang__)
#error "GCC does not align the stack for wide vectors on Windows"
#endif
typedef double Pair __attribute__((vector_size(16)));
__attribute__((visibility("default"))) double probe(double x) { return erf((x - (Pair){0})[1]); }
"""


def instruction_sets(target: Target) -> dict[InstructionSet, list[str]]:
    """Return the instruction sets of a platform, with the flags that turn each on."""
    return X86_FLAGS if target.machine == "x86_64" else {InstructionSet.BASELINE: []}


def zig_compiler(target: Target) -> list[str]:
    """Return the command of Zig's C compiler. By default it would build for this very processor, and for debugging."""
    command = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-O2", "-s"]
    if target.zig_triple:
        command += ["-target", target.zig_triple]
    return command


def _platform_flags(target: Target) -> list[str]:
    """Return the flags that hold a system's compiler to the platform of the wheel, whatever its own defaults are."""
    flags = []
    if target.machine == "x86_64":
        flags.append("-march=x86-64")
    if target.system == "darwin":
        flags += ["-arch", target.machine.replace("aarch64", "arm64"), "-mmacosx-version-min=11.0"]
    return flags


def _works(compiler: list[str], target: Target) -> bool:
    """Return whether a compiler takes all our flags, and makes a library that this Python can load."""
    widest_flags = list(instruction_sets(target).values())[-1]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text(PROBE_SOURCE)
        library = str(Path(folder, "probe.library"))
        compile_it = [*compiler, *COMPILER_FLAGS, *widest_flags, "-shared", str(source), "-o", library, "-lm"]
        load_it = [sys.executable, "-I", "-S", "-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1])", library]
        try:
            for command in (compile_it, load_it):
                subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=PROBE_SECONDS)
        except (OSError, subprocess.SubprocessError):
            return False
    return True


def _split_command(command: str) -> list[str]:
    """Split a command into words. On Windows a backslash is no escape."""
    try:
        return [word.strip('"') for word in shlex.split(command, posix=os.name == "posix")]
    except ValueError:  # a quotation is not closed
        return [command]


def system_compiler(target: Target) -> list[str] | None:
    """Return the command of the first compiler that works, trying the one in CC first. MSVC is none."""
    chosen = os.environ.get("CC", "").strip()
    if chosen:
        compiler = [*_split_command(chosen), *_platform_flags(target)]
        if _works(compiler, target):
            return compiler
        print(f"kinetics: CC={chosen} cannot build the kernels, so another compiler is used", file=sys.stderr)
    for name in SYSTEM_COMPILERS:
        compiler = [name, *_platform_flags(target)]
        if _works(compiler, target):
            return compiler
    return None
