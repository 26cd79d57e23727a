import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from kinetics_cli.core.errors import InstallationError
from kinetics_cli.jobs.allocator import keep_freed_memory
from kinetics_cli.kernels.loading import kernel_library

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def quiet():
    """For tests that call below the job layer, which is where overflow in a trial point is silenced."""
    with np.errstate(all="ignore"):
        yield


def pytest_sessionstart():
    """Say once that the kernels need building, in place of a thousand failures."""
    try:
        kernel_library()
    except InstallationError as error:
        raise pytest.UsageError(str(error)) from None


def pytest_collection_finish():
    """As the command does. The collector would else go through every library that a test has imported, many times."""
    gc.freeze()
    gc.set_threshold(200_000)
    keep_freed_memory()
