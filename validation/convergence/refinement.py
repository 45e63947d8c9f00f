"""The refinement study of our own solvers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..solution import Estimate, Solution
from ..solvers import harmonics, solve
from ..study.loading import StudyLike, load_study
from ..study.model import Study
from ..study.settings import checked_options
from .meshes import MeshSeries, refine
from .walks import Walker, WalkSeries

SERIES = ("graded", "uniform", "paths", "step")
DEFAULT_LEVELS, MOST_LEVELS, SERIES_SECONDS = 5, 10, 60.0
_TAKEN = {"bem": ("tolerance", "threads", "assembler"), "pimc": ("threads", "seed", "scheme", "local_time")}


@dataclass(eq=False)
class Convergence:
    """The outcome of ``converge``. ``print`` shows its tables.

    ``meshes`` may hold the series ``graded`` and ``uniform``, and ``walks`` the series ``paths`` and ``step``.
    ``spectral`` is that solver's answer, where it applies. ``failures`` says why a series is missing.
    """

    study: Study
    tolerance: float | None
    spectral: Solution | None = None
    meshes: dict[str, MeshSeries] = field(default_factory=dict)
    walks: dict[str, WalkSeries] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    partial: bool = False

    @property
    def truth(self) -> tuple[str, Estimate]:
        """What errors are measured against, in words and in numbers."""
        if self.spectral:
            return "the spectral solution", self.spectral[self.study.asked]
        name, own = next(iter(self.meshes.items()))
        error = min(own.fit.uncertainty, own.solution[own.name].error.max())
        text = f"the limit of the {name} meshes" if own.fit.asymptotic else f"the finest {name} mesh"
        if not own.fit.asymptotic:
            return text, own.solution[own.name]
        return text, Estimate.of(own.fit.limit, error)

    @property
    def missed(self) -> bool:
        """Whether a tolerance was asked for, and the best mesh did not meet it."""
        return bool(self.tolerance and self.meshes and not any(own.solution.converged for own in self.meshes.values()))

    @property
    def exit_status(self) -> int:
        short = any(len(own.meshes) < 3 for own in self.meshes.values())
        return 3 if self.missed or short or self.failures or self.partial else 0

    def __str__(self) -> str:
        from .presentation import page_of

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

    Each of the ``series`` gets ``max_seconds``. ``options`` are ``tolerance``, at which the meshes stop, ``threads``,
    ``assembler``, ``seed``, ``scheme`` and ``local_time``. With ``output``, the report and its files are written.
    """
    from .presentation import output_folder, write_convergence

    study, report = load_study(study), progress or (lambda _: None)
    asked = {"series": list(series), "levels": levels, "paths": paths, "max_seconds": max_seconds} | options
    if unknown := [*(set(series) - set(SERIES)), *(options.keys() - {*_TAKEN["bem"], *_TAKEN["pimc"]})]:
        raise InputError(f"{unknown[0]!r} is no series and no option. The series are {', '.join(SERIES)}.")
    if not series or not (levels is None or 3 <= levels <= MOST_LEVELS):
        raise InputError(f"Ask for at least one series, and for 3 to {MOST_LEVELS} levels.")
    checked_options("pimc", {"paths": paths, "max_seconds": max_seconds}, "the options")
    shares = {
        solver: {key: own for key, own in study.settings.get(solver, {}).items() if key in keys and key != "tolerance"}
        | checked_options(solver, {key: options.get(key) for key in keys}, "the options")
        for solver, keys in _TAKEN.items()
    }
    folder = None if output is None else output_folder(output)
    outcome, seconds = Convergence(study, options.get("tolerance")), max_seconds or SERIES_SECONDS
    # Probes would grade the meshes and cost paths, and the tables are about the results asked for.
    plain = replace(study, settings={}, probes=study.probes if study.asked == "probes" else study.probes[:0])
    if not harmonics.obstacle(plain):
        outcome.spectral = solve(plain, "spectral", tolerance=1e-7, max_seconds=seconds)
    elif not {"graded", "uniform"} & set(series):
        series = ["graded", *series]
    walker = Walker(plain, shares["pimc"], seconds, executor, report)
    levels = levels or (MOST_LEVELS - 2 if outcome.tolerance else DEFAULT_LEVELS)
    for name in [own for own in SERIES if own in series]:
        try:
            if name in ("paths", "step"):
                outcome.walks[name] = walker.by_paths(paths) if name == "paths" else walker.by_step(paths)
                continue
            settings = shares["bem"] | {"graded": name == "graded", "max_seconds": seconds}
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
