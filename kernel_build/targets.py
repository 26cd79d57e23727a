"""The platforms that the kernels are built for."""

import os
import platform
import re
import sys
import sysconfig
from typing import NamedTuple

TARGET_VARIABLE = "KINETICS_TARGET"  # it names one of CROSS_TARGETS


class Target(NamedTuple):
    """A platform."""

    system: str  # as in sys.platform
    machine: str  # x86_64, aarch64 or another
    wheel_tag: str
    zig_triple: str  # empty to let Zig find it out


# Each has the oldest system that both Zig and NumPy's wheels serve.
CROSS_TARGETS = {
    "linux-x86_64": Target("linux", "x86_64", "manylinux_2_28_x86_64", "x86_64-linux-gnu.2.28"),
    "linux-aarch64": Target("linux", "aarch64", "manylinux_2_28_aarch64", "aarch64-linux-gnu.2.28"),
    "musl-x86_64": Target("linux", "x86_64", "musllinux_1_2_x86_64", "x86_64-linux-musl"),
    "macos-x86_64": Target("darwin", "x86_64", "macosx_11_0_x86_64", "x86_64-macos.11.0"),
    "macos-aarch64": Target("darwin", "aarch64", "macosx_11_0_arm64", "aarch64-macos.11.0"),
    "windows-x86_64": Target("win32", "x86_64", "win_amd64", "x86_64-windows-gnu"),
    "windows-aarch64": Target("win32", "aarch64", "win_arm64", "aarch64-windows-gnu"),
}
MACHINE_NAMES = {"amd64": "x86_64", "arm64": "aarch64"}


class BuildError(Exception):
    """The kernels cannot be built. The text is for the user."""


def native_target() -> Target:
    """Return the platform of this Python, which under emulation is not that of the hardware."""
    wheel_tag = re.sub(r"[-.]", "_", sysconfig.get_platform())
    system = sys.platform
    machine = wheel_tag.removeprefix("win_") if system == "win32" else platform.machine()
    machine = MACHINE_NAMES.get(machine, machine)
    if system == "darwin":  # a universal Python's own tag would promise both kinds of processor
        return CROSS_TARGETS[f"macos-{machine}"]
    if system == "win32":
        return Target(system, machine, wheel_tag, f"{machine.replace('win32', 'x86')}-windows-gnu")
    return Target(system, machine, wheel_tag, zig_triple="")


def cross_target() -> Target | None:
    """Return the platform that the environment asks for, if it asks for any."""
    name = os.environ.get(TARGET_VARIABLE)
    if not name:
        return None
    if name not in CROSS_TARGETS:
        raise BuildError(f"{TARGET_VARIABLE} is '{name}', but must be one of {', '.join(CROSS_TARGETS)}")
    return CROSS_TARGETS[name]
