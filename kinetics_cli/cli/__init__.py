"""The command: options in, exit status out."""

import gc
import os
import signal
import sys
from typing import NoReturn

from kinetics_cli.jobs.allocator import keep_freed_memory
from kinetics_cli.jobs.children import stop_importing_from_working_folder

# Lanes are too small to gain from BLAS threads, and threads would change the last bits of a result.
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Signalled(BaseException):
    """Unwinds the job, so that temporary files and workers go. Click lets it pass, unlike KeyboardInterrupt."""

    def __init__(self, number: int) -> None:
        self.number = number


def _unwind(number: int, _frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the cleaning up short
    raise Signalled(number)


def main() -> None:
    stop_importing_from_working_folder()
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    gc.set_threshold(200_000)  # a job makes many objects and few cycles
    keep_freed_memory()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _unwind)
    try:
        from kinetics_cli.cli.commands import kinetics

        try:
            kinetics(prog_name="kinetics", windows_expand_args=False)  # `--signal '*'` names no files
        except OSError as error:  # from click's own writing: the help, the version or a message on usage
            from kinetics_cli.cli.shared import unwritable

            unwritable(f"standard output: error: cannot be written: {error.strerror or error}")
        finally:
            gc.freeze()  # nothing is gained by a last collection
    except Signalled as stop:
        number = stop.number
    else:
        return
    if "multiprocessing" in sys.modules:  # let it remove its semaphores, which it would report as leaked
        gc.unfreeze()
        gc.collect()
    if os.name == "posix":  # die of the signal itself, so that the shell knows
        signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)
    os._exit(128 + number)
