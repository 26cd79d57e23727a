"""The hook by which Hatchling builds the kernels with every wheel, editable or not."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parents[1]))  # Hatchling runs this file by its path

from kernel_build.compilers import ZIG_REQUIREMENT, system_compiler, zig_compiler
from kernel_build.libraries import build_libraries, install_in_checkout
from kernel_build.targets import cross_target, native_target


class KernelHook(BuildHookInterface):  # type: ignore[type-arg]
    """Compiles the kernels, and gives the wheel the tag of their platform."""

    def dependencies(self) -> list[str]:
        """Ask for Zig only where it is needed, since it is large."""
        if cross_target() or not system_compiler(native_target()):
            return [ZIG_REQUIREMENT]
        return []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Build the libraries. The checkout gets them too, since Python imports it when it is the working folder."""
        foreign = cross_target()
        target = foreign or native_target()
        compiler = None if foreign else system_compiler(target)
        self._scratch = tempfile.TemporaryDirectory()
        libraries = build_libraries(compiler or zig_compiler(target), target, Path(self._scratch.name))
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{target.wheel_tag}"
        if version == "editable":
            install_in_checkout(libraries)
            return
        for library in libraries:
            build_data["force_include"][str(library)] = f"kinetics_cli/kernels/lib/{library.name}"
        if not foreign:
            try:
                install_in_checkout(libraries)
            except OSError as error:  # the wheel is whole without that
                self.app.display_warning(f"the kernels were not copied into the checkout: {error}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove the folder of the build."""
        self._scratch.cleanup()
