"""python -m benchmarks.after_imports MODULES ARGUMENT...: run `kinetics` once, and time it without its start-up.

MODULES is a file that lists what the command imports. If it is empty, this run fills it. Otherwise those modules and
the library of kernels are loaded first. Everything else is timed, from reading the options to writing the last line,
with no cache warm. The seconds of processor time are the last line on standard error.
"""

import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

listing = Path(sys.argv.pop(1))
from kinetics_cli.cli import main  # noqa: E402

for name in listing.read_text().split():
    import_module(name)
if loading := sys.modules.get("kinetics_cli.kernels.loading"):
    loading.kernel_library()

start = time.process_time()
with suppress(SystemExit):
    main()
sys.stdout.flush()
print(time.process_time() - start, file=sys.stderr)
listing.write_text("\n".join(sys.modules.keys() - {"__main__"}))
