"""The solvers by name. Each is imported when it is first asked for, so that --help answers at once."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..model.solution import Solution
    from ..model.study import Study
    from .interface import PathSolver, Runtime, Settings, Solver, SurfaceSolver

DEFAULT_SECONDS = 120.0  # for a solver that was given no tolerance, no amount of work and no time limit
DEFAULT_SOLVER = "bem"
REPLAY = "replay"
_ACCURACY = ("tolerance", "relative")
_SOLVERS: dict[str, Any] = {
    "bem": "bem:BoundaryElements",
    "pimc": "walks:Walks",
    "spectral": "spectral.adapter:Spectral",
    "fem": "fem.adapter:FiniteElements",
    "mixed": "fem.adapter:MixedElements",
    "local": "local:Local",
    "replay": "replay.adapter:Replay",
}


def register(solver: "Solver") -> None:
    """Add a solver. From then on a study may have its table, and ``solve``, ``run`` and ``check`` use it."""
    _SOLVERS[solver.name] = solver


def names() -> list[str]:
    return list(_SOLVERS)


def named(name: str) -> "Solver":
    from ..model.errors import InputError

    if name not in _SOLVERS:
        raise InputError(f"The solver is one of {', '.join(_SOLVERS)}, not {name!r}.")
    if isinstance(_SOLVERS[name], str):
        module, kind = _SOLVERS[name].split(":")
        _SOLVERS[name] = getattr(import_module(f".{module}", __package__), kind)()
    return _SOLVERS[name]


def solvers() -> "list[Solver]":
    return [named(name) for name in _SOLVERS]


def by_rank() -> "list[Solver]":
    return sorted(solvers(), key=lambda solver: solver.rank)


def surface_solver() -> "SurfaceSolver":
    from .interface import SurfaceSolver

    return next(solver for solver in solvers() if isinstance(solver, SurfaceSolver))


def path_solver() -> "PathSolver":
    from .interface import PathSolver

    return next(solver for solver in solvers() if isinstance(solver, PathSolver))


def settings_for(study: "Study", name: str, options: "Settings") -> "Settings":
    """The study's table for a solver, overridden by the ``options`` that are not None, and completed by defaults."""
    solver, given = named(name), {key: value for key, value in options.items() if value is not None}
    settings = dict(study.settings.get(name, {}))
    if given.keys() & _ACCURACY:  # either, given alone, alone applies
        settings = {key: value for key, value in settings.items() if key not in _ACCURACY}
    elif "paths" in given:
        settings = {key: value for key, value in settings.items() if key not in (*_ACCURACY, "max_seconds")}
    settings |= given
    if not settings.keys() & {*_ACCURACY, *solver.work_options}:
        settings = {"tolerance": solver.default_tolerance(study, settings), "max_seconds": DEFAULT_SECONDS} | settings
    return settings


def solve(study: "Study", name: str, options: "Settings", runtime: "Runtime | None" = None) -> "Solution":
    """Solve with options that are known to be valid. A study that was made or varied in Python is checked first."""
    from ..model.errors import InputError
    from .interface import PathSolver, Runtime

    solver, settings, runtime = _ready(name, study), settings_for(study, name, options), runtime or Runtime()
    if (runtime.checkpoint or runtime.resume) and not isinstance(named(name), PathSolver):
        raise InputError(f"Only the walks keep a checkpoint, and the solver is {name}.")
    solution = solver.solve(study, settings, runtime)
    return replace(solution, settings=settings | dict(solution.settings))


def solve_difference(
    study: "Study", baseline: "Study", name: str, options: "Settings", runtime: "Runtime", normalised: bool
) -> "Solution":
    """The results asked for, less those of ``baseline`` and, if ``normalised``, over them."""
    import numpy as np

    solver, settings = _ready(name, study, baseline), settings_for(study, name, options)
    with np.errstate(divide="ignore", invalid="ignore"):  # A row of zeros measures 0 in both states.
        solution = solver.solve_difference(study, baseline, settings, runtime, normalised)
    return replace(solution, settings=settings | dict(solution.settings))


def _ready(name: str, *studies: "Study") -> "Solver":
    """The solver for these studies, once it is known to take them."""
    from ..model.checks import require_solvable
    from ..model.errors import InputError
    from .held import Holding, holds

    solver = named(name)
    for study in studies:
        if study.origin is None:
            require_solvable(study)
        if reason := solver.why_unsupported(study):
            others = " or ".join(
                own.name for own in solvers() if own.role != "on request" and not own.why_unsupported(study)
            )
            raise InputError(f"{name} cannot solve this study: {reason}." + (f" Use {others}." if others else ""))
    return Holding(solver) if any(map(holds, studies)) else solver
