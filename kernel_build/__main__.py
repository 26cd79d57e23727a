"""Build the kernels in the checkout, with warnings as errors: python -m kernel_build [--sanitize]."""

import argparse
import sys
import tempfile
from pathlib import Path

from kernel_build.compilers import system_compiler, zig_compiler
from kernel_build.libraries import build_libraries, install_in_checkout
from kernel_build.targets import BuildError, native_target

SANITIZER_FLAGS = ["-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def main() -> None:
    """Build, or exit with the compiler's complaint."""
    parser = argparse.ArgumentParser(prog="python -m kernel_build", description=__doc__)
    parser.add_argument("--sanitize", action="store_true", help="check addresses and undefined behaviour at run time")
    flags = ["-Werror"]
    if parser.parse_args().sanitize:
        flags += SANITIZER_FLAGS
    target = native_target()
    compiler = system_compiler(target) or zig_compiler(target)
    with tempfile.TemporaryDirectory() as folder:
        try:
            install_in_checkout(build_libraries(compiler, target, Path(folder), flags))
        except BuildError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
