import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def _missing(reason):
    """A user's machine may lack a peer; CI may not."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def missing():
    return _missing


@pytest.fixture(scope="session")
def peer():
    """Finds a program that we did not write, such as mosquitto."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        return path or _missing(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def sample():
    """Finds a real file in the folder named by TWIN_SAMPLE_DATA."""

    def find(name):
        path = Path(os.environ.get("TWIN_SAMPLE_DATA", "")) / name
        return path.resolve() if path.is_file() else _missing(f"TWIN_SAMPLE_DATA does not hold {name}")

    return find
