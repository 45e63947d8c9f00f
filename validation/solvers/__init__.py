"""One adapter for each solver. Only these know a solver's API."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from ..solution import Solution
from ..study.checks import require_solvable
from ..study.loading import StudyLike, load_study
from ..study.model import Study
from ..study.settings import OPTIONS, checked_options

DEFAULT_SECONDS = 120.0  # for a solver that was given no tolerance, no amount of work and no time limit
_ADAPTERS = {"bem": "elements", "pimc": "walks", "spectral": "harmonics"}


def adapter(solver: str) -> ModuleType:
    if solver not in _ADAPTERS:
        raise InputError(f"The solver is one of {', '.join(OPTIONS)}, not {solver!r}.")
    return import_module(f".{_ADAPTERS[solver]}", __name__)


def settings_for(study: Study, solver: str, options: dict[str, Any]) -> dict[str, Any]:
    """The study's table for a solver, overridden by ``options`` and completed by the defaults."""
    module, given = adapter(solver), checked_options(solver, options, f"the options of {solver}")
    settings = dict(study.settings.get(solver, {}))
    if "paths" in given and "tolerance" not in given:
        settings = {key: value for key, value in settings.items() if key not in ("tolerance", "max_seconds")}
    settings |= given
    if not settings.keys() & {"tolerance", "paths", "level", "preset"}:
        settings = {"tolerance": module.default_tolerance(study, settings), "max_seconds": DEFAULT_SECONDS} | settings
    return settings


def solve(
    study: StudyLike,
    solver: str = "bem",
    *,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    **options: Any,
) -> Solution:
    """Solve a study with ``"bem"``, ``"pimc"`` or ``"spectral"``.

    ``options`` are the keys of the study's table for that solver, such as ``tolerance``, and override it.
    ``executor`` is anything with ``submit``, such as a Dask client. The walks keep their tallies in the file
    ``checkpoint``, and with ``resume`` go on from it.
    """
    study = load_study(study)
    settings = settings_for(study, solver, options)
    if study.origin is None:
        require_solvable(study)
    if solver != "pimc" and (checkpoint or resume):
        raise InputError(f"Only the walks keep a checkpoint, and the solver is {solver}.")
    storage = {"checkpoint": checkpoint, "resume": resume} if solver == "pimc" else {}
    solution = adapter(solver).solve(study, settings, executor, progress, **storage)
    return replace(solution, settings=settings | dict(solution.settings))
