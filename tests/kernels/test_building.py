"""The choice of a compiler, and the platform of the wheel. `.ci/kernels` builds and installs real wheels."""

import shutil

import pytest

from kernel_build.compilers import system_compiler
from kernel_build.targets import BuildError, cross_target, native_target
from tests.support import needs_posix

pytestmark = needs_posix
needs_compiler = pytest.mark.skipif(not system_compiler(native_target()), reason="needs a C compiler on the path")


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("body", [None, "exit 1", "exit 0"], ids=["absent", "fails", "makes nothing"])
def test_a_compiler_that_does_not_work_is_not_chosen(tmp_path, monkeypatch, body):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    if body:
        script(tmp_path / "cc", body)
    assert system_compiler(native_target()) is None


@needs_compiler
def test_the_compiler_in_cc_comes_first_with_its_arguments(tmp_path, monkeypatch):
    real = shutil.which(system_compiler(native_target())[0])
    wrapper = script(tmp_path / "my compiler", f'exec "{real}" "$@"')
    monkeypatch.setenv("CC", f"'{wrapper}' -pipe")
    assert system_compiler(native_target())[:2] == [str(wrapper), "-pipe"]


@needs_compiler
@pytest.mark.parametrize("chosen", ["no-such-compiler", "false", "'unclosed"])
def test_a_cc_that_does_not_work_is_named_and_passed_over(monkeypatch, capsys, chosen):
    monkeypatch.setenv("CC", chosen)
    assert system_compiler(native_target())[0] in ("cc", "gcc", "clang")
    assert f"CC={chosen} cannot build" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("system", "python_platform", "machine", "tag", "triple"),
    [
        ("linux", "linux-aarch64", "aarch64", "linux_aarch64", ""),
        ("darwin", "macosx-10.9-universal2", "arm64", "macosx_11_0_arm64", "aarch64-macos.11.0"),
        ("win32", "win-amd64", "ARM64", "win_amd64", "x86_64-windows-gnu"),  # an x86 Python under emulation
    ],
)
def test_the_target_is_the_platform_of_python(monkeypatch, system, python_platform, machine, tag, triple):
    with monkeypatch.context() as patch:
        patch.setattr("sysconfig.get_platform", lambda: python_platform)
        patch.setattr("platform.machine", lambda: machine)
        patch.setattr("sys.platform", system)
        target = native_target()
    assert (target.wheel_tag, target.zig_triple) == (tag, triple)


def test_an_unknown_target_is_refused_with_those_that_there_are(monkeypatch):
    monkeypatch.setenv("KINETICS_TARGET", "amiga")
    with pytest.raises(BuildError, match="linux-aarch64"):
        cross_target()
