"""One solver on one study."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..files.study.loading import StudyLike, load_study
from ..files.study.settings import checked_options
from ..model.solution import Solution
from ..solvers import registry
from ..solvers.interface import Runtime


def solve(
    study: StudyLike,
    solver: str = registry.DEFAULT_SOLVER,
    *,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    **options: Any,
) -> Solution:
    """Solve a study with the ``solver`` of that name.

    ``options`` are the keys of the study's table for that solver, such as ``tolerance``, and override it.
    ``executor`` is anything with ``submit``, such as a Dask client. The walks keep their tallies in the file
    ``checkpoint``, and with ``resume`` go on from it.
    """
    study, given = load_study(study), checked_options(solver, options, f"the options of {solver}")
    return registry.solve(study, solver, given, Runtime(executor, progress, checkpoint, resume))
