"""Fixtures for every test: the outside data, where it is present, and repeatable property-based tests."""

import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public meshes and tank measurements."""
    return _shared("data")


@pytest.fixture(scope="session")
def shared_cases():
    """The folder of study files with independently computed answers."""
    return _shared("cases")
