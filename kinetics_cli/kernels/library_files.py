"""The names of the shared libraries. Each holds a checksum of its sources, so a stale library is never found."""

import os
import zlib

from kinetics_cli.kernels.arguments import InstructionSet

KERNELS_FOLDER = os.path.dirname(os.path.abspath(__file__))
SOURCE_FOLDER = os.path.join(KERNELS_FOLDER, "source")
LIBRARY_FOLDER = os.path.join(KERNELS_FOLDER, "lib")
GENERATED_HEADER = "arguments.h"
HEADER_MODULES = (
    "arguments.py",
    "letagrop_arguments.py",
    "layout.py",
    "thresholds.py",
)  # the sources of that header
LIBRARY_SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}  # by sys.platform; every other has .so


def source_names() -> list[str]:
    """Return the names of the C files and of the headers that are written by hand. An editor's hidden file is none."""
    names = [name for name in os.listdir(SOURCE_FOLDER) if name.endswith((".c", ".h")) and not name.startswith(".")]
    return sorted(set(names) - {GENERATED_HEADER})


def source_checksum() -> str:
    """Return the CRC-32 of all that the libraries are made from. It is to notice edits, and is no defence."""
    paths = [os.path.join(KERNELS_FOLDER, name) for name in HEADER_MODULES]
    paths += [os.path.join(SOURCE_FOLDER, name) for name in source_names()]
    checksum = 0
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            checksum = zlib.crc32(file.read(), checksum)
    return f"{checksum:08x}"


def library_name(instruction_set: InstructionSet, checksum: str, platform: str) -> str:
    """Return the name of one library, on a platform that is named as in `sys.platform`."""
    return f"kernels-{checksum}-{instruction_set.name.lower()}{LIBRARY_SUFFIXES.get(platform, '.so')}"
