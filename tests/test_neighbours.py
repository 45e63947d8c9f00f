"""A project with a validation.py of its own runs its tests as if we were not installed."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
TESTS = """
import pytest, validation

def test_own_module(pytestconfig):
    assert pytestconfig.getoption("eit_output") is None
    with pytest.raises(AssertionError, match="^negative$"):
        validation.require(-1)

def test_our_fixture(eit): pass
"""


@pytest.mark.parametrize("flags", [["-P"], []], ids=["pytest", "python -m pytest"])
def test_a_neighbours_validation_is_its_own(tmp_path, flags):
    """The ``pytest`` command differs in leaving the working folder off the path, as -P does."""
    entries = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["entry-points"]["pytest11"]
    (info := tmp_path / "site/eit_bempp-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: eit-bempp\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pytest11]\n" + "".join(f"{a} = {b}\n" for a, b in entries.items()))
    (info / "RECORD").write_text("validation/__init__.py,,\neit_bempp_pytest.py,,\n")
    for name in ("validation", "eit_bempp_pytest.py"):
        (info.parent / name).symlink_to(PROJECT / name)
    (tmp_path / "validation.py").write_text("def require(x):\n    assert x > 0, 'negative'\n")
    (tmp_path / "test_own.py").write_text(TESTS)
    command = [sys.executable, *flags, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "test_own.py"]
    environment = os.environ | {"PYTHONPATH": str(info.parent)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "1 passed, 1 error" in done.stdout and "is hidden by" in done.stdout, done.stdout + done.stderr
