"""Load the shared library of kernels that has the widest vectors that this processor can run."""

import ctypes
import os
import sys
from functools import cache

from kinetics_cli.core.errors import InstallationError
from kinetics_cli.kernels.arguments import InstructionSet
from kinetics_cli.kernels.library_files import LIBRARY_FOLDER, library_name, source_checksum

REBUILD_ADVICE = "run 'pip install -e .' in the checkout of kinetics to build them"


def open_library(instruction_set: InstructionSet, checksum: str) -> ctypes.CDLL:
    """Load one library. The caller must know that the processor has its instructions."""
    path = os.path.join(LIBRARY_FOLDER, library_name(instruction_set, checksum, sys.platform))
    if not os.path.exists(path):
        raise InstallationError(f"the compiled kernels are missing, or older than their source; {REBUILD_ADVICE}")
    try:
        return ctypes.CDLL(path)
    except OSError as error:
        raise InstallationError(f"the compiled kernels cannot be loaded ({error}); {REBUILD_ADVICE}") from None


@cache
def kernel_library() -> ctypes.CDLL:
    """Return the best library. The baseline runs on any processor of the platform, and tells which that is."""
    checksum = source_checksum()
    baseline = open_library(InstructionSet.BASELINE, checksum)
    return open_library(InstructionSet(baseline.widest_instruction_set()), checksum)
