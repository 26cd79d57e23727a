"""Where the machine code is kept. It is used only if it is whole, and was made from this source for this CPU."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import llvmlite
from llvmlite import binding

HERE = Path(__file__).parent
DIGEST_BYTES = hashlib.sha256().digest_size


def this_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), _features(), jit=True)


def _features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every system
        return ""


def file_name() -> str:
    sources = [
        HERE / "arguments.py",
        HERE / "building.py",
        HERE / "thresholds.py",
        *sorted((HERE / "source").glob("*.py")),
    ]
    machine = [llvmlite.__version__, binding.get_process_triple(), binding.get_host_cpu_name(), _features()]
    digest = hashlib.sha256(b"".join([*(path.read_bytes() for path in sources), " ".join(machine).encode()]))
    return f"kernels-{digest.hexdigest()[:20]}.bin"


def _private_temporary() -> Path:
    """Code will be run from it, so no other user may have made it, or be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows, each user has a temporary folder
    folder = Path(tempfile.gettempdir(), f"kinetics-{user}")
    folder.mkdir(stat.S_IRWXU, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid != user or status.st_mode != stat.S_IFDIR | stat.S_IRWXU):
        raise PermissionError(folder)
    return folder


def folders() -> Iterator[Path]:
    """In the order of preference. They need not exist."""
    if chosen := os.environ.get("KINETICS_CACHE"):
        yield Path(chosen)
        return
    yield HERE / "__pycache__"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kinetics"
    with suppress(OSError):
        yield _private_temporary()


def sealed(code: bytes) -> bytes:
    return hashlib.sha256(code).digest() + code


def unsealed(stored: bytes) -> bytes | None:
    code = stored[DIGEST_BYTES:]
    return code if sealed(code) == stored else None


def cached() -> bytes | None:
    name = file_name()
    for folder in folders():
        with suppress(OSError):
            if code := unsealed((folder / name).read_bytes()):
                return code
    return None
