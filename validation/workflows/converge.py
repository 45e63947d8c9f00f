"""The refinement study of our own solvers."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analysis.convergence.meshes import refine
from ..analysis.convergence.refinement import Refinement
from ..analysis.convergence.walks import Walker
from ..files.study.loading import StudyLike, load_study
from ..files.study.settings import checked_options
from ..model.errors import InputError
from ..report.convergence import output_folder, page_of, write_convergence
from ..solvers import registry

SERIES = ("graded", "uniform", "paths", "step")
DEFAULT_LEVELS, MOST_LEVELS, SERIES_SECONDS = 5, 10, 60.0
_MESH_OPTIONS, _WALK_OPTIONS = (
    ("tolerance", "relative", "threads", "assembler"),
    ("threads", "seed", "scheme", "local_time"),
)


class Convergence(Refinement):
    """The outcome of ``converge``. ``print`` shows its tables."""

    def __str__(self) -> str:
        return page_of(self).text()


def converge(
    study: StudyLike,
    output: str | Path | None = None,
    *,
    series: Sequence[str] = SERIES,
    levels: int | None = None,
    paths: int | None = None,
    max_seconds: float | None = None,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Convergence:
    """Solve on up to ``levels`` graded and uniform meshes, and walk with up to ``paths`` and with shorter steps.

    Each of the ``series`` gets ``max_seconds``. ``options`` are ``tolerance`` and ``relative``, at which the meshes
    stop, ``threads``, ``assembler``, ``seed``, ``scheme`` and ``local_time``.
    With ``output``, the report and its files are written.
    """
    study, report = load_study(study), progress or (lambda _: None)
    asked = {"series": list(series), "levels": levels, "paths": paths, "max_seconds": max_seconds} | options
    if unknown := [*(set(series) - set(SERIES)), *(options.keys() - {*_MESH_OPTIONS, *_WALK_OPTIONS})]:
        raise InputError(f"{unknown[0]!r} is no series and no option. The series are {', '.join(SERIES)}.")
    if not series or not (levels is None or 3 <= levels <= MOST_LEVELS):
        raise InputError(f"Ask for at least one series, and for 3 to {MOST_LEVELS} levels.")
    elements, walks = registry.surface_solver().name, registry.path_solver().name
    checked_options(walks, {"paths": paths, "max_seconds": max_seconds}, "the options")
    shares = {
        solver: {
            key: own
            for key, own in study.settings.get(solver, {}).items()
            if key in keys and key not in ("tolerance", "relative")
        }
        | checked_options(solver, {key: options.get(key) for key in keys}, "the options")
        for solver, keys in ((elements, _MESH_OPTIONS), (walks, _WALK_OPTIONS))
    }
    with nullcontext() if output is None else output_folder(output) as folder:
        outcome, seconds = (
            Convergence(study, options.get("tolerance"), relative=options.get("relative")),
            max_seconds or SERIES_SECONDS,
        )
        # Probes would grade the meshes and cost paths, and the tables are about the results asked for.
        plain = replace(study, settings={}, probes=study.probes if study.asked == "probes" else study.probes[:0])
        if not (best := registry.by_rank()[0]).why_unsupported(plain):
            outcome.spectral = registry.solve(plain, best.name, {"tolerance": 1e-7, "max_seconds": seconds})
        elif not {"graded", "uniform"} & set(series):
            series = ["graded", *series]
        walker = Walker(plain, shares[walks], seconds, executor, report)
        levels = levels or (MOST_LEVELS - 2 if outcome.accuracy else DEFAULT_LEVELS)
        for name in [own for own in SERIES if own in series]:
            try:
                if name in ("paths", "step"):
                    outcome.walks[name] = walker.by_paths(paths) if name == "paths" else walker.by_step(paths)
                    continue
                settings = shares[elements] | {"graded": name == "graded", "max_seconds": seconds}
                report(f"{name} meshes: starting")
                outcome.meshes[name] = refine(plain, levels, settings, executor, report)
                outcome.partial = outcome.meshes[name].solution.partial
            except (InputError, KeyboardInterrupt) as error:
                if not (outcome.meshes or outcome.walks):
                    raise
                if isinstance(error, InputError):
                    outcome.failures[name] = str(error)
                outcome.partial = isinstance(error, KeyboardInterrupt)
            if outcome.partial:
                break
        if folder:
            write_convergence(folder, outcome, asked)
    return outcome
