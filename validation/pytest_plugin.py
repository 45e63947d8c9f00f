"""Fixtures for regression tests. Every pytest run loads this, so it imports the solvers only when a test asks."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .testing import Referee, References


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("eit-bempp").addoption(
        "--eit-output", metavar="DIR", help="where failed assertions leave their reports (default: the test's tmp_path)"
    )


@pytest.fixture(scope="session")
def eit_reference(request: pytest.FixtureRequest) -> Iterator["References"]:
    """A function from a study to its reference, which is kept in pytest's cache until --cache-clear."""
    from .testing import References

    cache = getattr(request.config, "cache", None)
    references = References(cache and cache.mkdir("eit-bempp"))
    yield references
    references.save()


@pytest.fixture
def eit(request: pytest.FixtureRequest, eit_reference: "References", tmp_path: Path) -> "Referee":
    """The assertions assert_agrees, assert_converges and assert_slope, with cached references."""
    from .testing import Referee

    chosen = request.config.getoption("eit_output")
    name = re.sub(r"[^\w.-]+", "_", request.node.name)[:100]
    return Referee(request.config.invocation_params.dir / chosen / name if chosen else tmp_path, eit_reference)
