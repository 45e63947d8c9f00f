"""Fixtures for regression tests.

Every pytest run loads this, also in a project with a ``validation`` of its own. So it imports nothing of ours until a
test asks for a fixture.
"""

import re
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from validation.testing import Referee, References


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    # pytest rewrites the assertions of a plugin's packages, by name, and so would change the messages in a namesake.
    getattr(pluginmanager.rewrite_hook, "_must_rewrite", set()).discard("validation")
    parser.getgroup("eit-bempp").addoption(
        "--eit-output", metavar="DIR", help="where failed assertions leave their reports (default: the test's tmp_path)"
    )


@pytest.fixture(scope="session")
def eit_reference(request: pytest.FixtureRequest) -> Iterator["References"]:
    """A function from a study to its reference, which is kept in pytest's cache until --cache-clear."""
    origin = getattr(find_spec("validation"), "origin", None)
    if origin is None or not Path(origin).with_name("pytest_plugin.py").exists():
        pytest.fail(f"eit-bempp's package `validation` is hidden by {origin}. Rename that to use this fixture.", False)
    from validation.testing import References

    cache = getattr(request.config, "cache", None)
    references = References(cache and cache.mkdir("eit-bempp"))
    yield references
    references.save()


@pytest.fixture
def eit(request: pytest.FixtureRequest, eit_reference: "References", tmp_path: Path) -> "Referee":
    """The assertions assert_agrees, assert_converges and assert_slope, with cached references."""
    from validation.testing import Referee

    chosen = request.config.getoption("eit_output")
    name = re.sub(r"[^\w.-]+", "_", request.node.name)[:100]
    return Referee(request.config.invocation_params.dir / chosen / name if chosen else tmp_path, eit_reference)
