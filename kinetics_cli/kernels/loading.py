"""Bring the kernels into this process. That takes LLVM's loader alone, at a twentieth of the time that Numba needs."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from llvmlite import binding

from kinetics_cli.core.deadline import in_background, interruptibly
from kinetics_cli.kernels.arguments import KERNELS, SYMBOL_PREFIX
from kinetics_cli.kernels.cache import HERE, cached, this_machine, unsealed

if TYPE_CHECKING:
    from concurrent.futures import Future

# Numba's own convention: the places for the result and for an exception, the arguments; and a status comes back.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_LOCK = threading.Lock()  # a cluster's worker may have threads


def _compiler_environment() -> dict[str, str]:
    """Ours, but for the entries of PYTHONPATH that mean the working folder, as an empty one does."""
    entries = [] if sys.flags.ignore_environment else os.environ.get("PYTHONPATH", "").split(os.pathsep)
    kept = [entry for entry in entries if os.path.normpath(entry) != os.curdir]
    return os.environ | {"PYTHONPATH": os.pathsep.join(kept)}


def _built() -> bytes:
    import subprocess

    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    script = "import sys; sys.path.insert(0, sys.argv[1]); from kinetics_cli.kernels.building import main; main()"
    command = [sys.executable, "-P", "-c", script, str(HERE.parents[1])]  # -P: import nothing from the working folder
    errors = None if on_terminal else subprocess.DEVNULL
    environment = _compiler_environment()
    output = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, env=environment
    ).stdout
    if not (code := unsealed(output)):
        raise RuntimeError(f"the kernels could not be compiled: {output.decode(errors='replace') or 'it was stopped'}")
    return code


@cache
def _building() -> "Future[bytes]":
    """It goes on if a time limit ends the run that asked for it, so that the next run finds it done."""
    return in_background(_built)


@cache
def _loaded() -> tuple[object, dict[str, Callable[..., int]]]:
    """The engine owns the code, and so must be kept."""
    code = cached() or interruptibly(_building().result)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), this_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, {name: _SIGNATURE(engine.get_function_address(SYMBOL_PREFIX + name)) for name in KERNELS}


def kernel(name: str) -> Callable[..., int]:
    with _LOCK:
        return _loaded()[1][name]
