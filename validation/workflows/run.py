"""A whole run: each solver in turn, the maps, the verdict, the files. No step's failure loses another's results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..analysis.comparison import compare
from ..analysis.fields import Field, add_walked, solved_fields
from ..analysis.maps import WalkedPoints, walk_maps
from ..analysis.result import Result
from ..files import outputs
from ..files.folder import OutputFolder
from ..files.results import CHECKPOINT_FILE
from ..files.study.loading import StudyLike, load_study
from ..files.study.sections import nearest
from ..files.study.settings import checked_options
from ..files.vtu import write_paths
from ..model import geometry
from ..model.errors import InputError
from ..model.shapes import Array, Mesh
from ..model.solution import Solution
from ..model.study import Study
from ..report.drawing import draw_pictures
from ..report.run import write_run_report
from ..solvers import registry
from .solve import solve

THIRD_OPINION_TOLERANCE, THIRD_OPINION_SECONDS = 1e-4, 20.0


def run(
    study: StudyLike,
    output: str | Path | None = None,
    *,
    pattern: int = 1,
    map_paths: int | None = None,
    pictures: bool = True,
    resume: bool = False,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Cross-verify a study: both solvers, the spectral one where it applies, and a verdict.

    With an ``output`` folder, also the error maps of one ``pattern`` (``map_paths`` from each point; 0 for none)
    and all the files. Each of ``options``, such as ``tolerance`` or ``seed``, goes to the solvers that take it.
    """
    study = load_study(study)
    with nullcontext() if output is None else outputs.result_folder(output) as folder:
        job = Job(study, folder, pattern, executor, progress or (lambda _: None))
        job.cross_verify(options, map_paths, resume)
        job.write(pictures)
    if job.refusal:
        raise job.refusal
    if job.interrupted:
        raise KeyboardInterrupt
    return job.result()


@dataclass
class Job:
    """The state of one run. ``refusal`` keeps a solver's InputError until the other results are safe."""

    study: Study
    folder: OutputFolder | None
    pattern: int = 1
    executor: Any = None
    progress: Callable[[str], None] = lambda _: None
    solutions: dict[str, Solution] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    fields: dict[str, Field] = field(default_factory=dict)
    maps: dict[str, WalkedPoints] = field(default_factory=dict)
    paths: list[Array] = field(default_factory=list)
    comparing: bool = False
    interrupted: bool = False
    refusal: InputError | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.pattern <= self.study.pattern_count:
            raise InputError(f"There is no pattern {self.pattern} to draw: the study has {self.study.pattern_count}.")

    def cross_verify(self, options: dict[str, Any], map_paths: int | None, resume: bool) -> None:
        known = [key for solver in registry.solvers() for key in solver.options]
        if unknown := [key for key in options if key not in known]:
            raise InputError(f"Unknown option {unknown[0]!r}. The nearest known one is {nearest(unknown[0], known)!r}.")
        core, walks = [solver for solver in registry.solvers() if solver.role == "core"], registry.path_solver().name
        shares = {solver.name: {key: own for key, own in options.items() if key in solver.options} for solver in core}
        for solver in core:  # what either would refuse is found before the other starts
            solver.pose(self.study, self._settings(solver.name, shares[solver.name]))
        if resume:
            self.require_resumable(shares[walks])
        self.comparing = True
        for solver in core:
            self.solve(solver.name, shares[solver.name], resume)
        for solver in registry.solvers():
            if solver.role == "extra" and not solver.why_unsupported(self.study):
                usual = THIRD_OPINION_TOLERANCE
                third = {
                    "tolerance": min(options.get("tolerance") or usual, usual),
                    "max_seconds": THIRD_OPINION_SECONDS,
                }
                self.solve(solver.name, third | dict(self.study.settings.get(solver.name, {})))
        local = any(own.settings.keys() & {"only_electrodes", "only_probes"} for own in self.solutions.values())
        if (
            self.folder
            and map_paths != 0
            and self.solutions.keys() >= shares.keys()
            and not (self.interrupted or local)
        ):
            with self._optional("The error maps"):
                self._walk_maps(map_paths)

    def _settings(self, solver: str, options: dict[str, Any]) -> dict[str, Any]:
        return registry.settings_for(self.study, solver, checked_options(solver, options, f"the options of {solver}"))

    def require_resumable(self, options: dict[str, Any]) -> None:
        """Refuse another run's checkpoint while that run's results are still in the folder."""
        if self.folder and (checkpoint := self.folder.path / CHECKPOINT_FILE).exists():
            walks = registry.path_solver()
            walks.require_resumable(self.study, self._settings(walks.name, options), checkpoint)

    def solve(self, solver: str, options: dict[str, Any], resume: bool = False) -> None:
        if self.interrupted:
            return
        storage: dict[str, Any] = {}
        if solver == registry.path_solver().name and self.folder:
            checkpoint = self.folder.claim(CHECKPOINT_FILE)
            storage = {"checkpoint": checkpoint, "resume": resume and checkpoint.exists()}
            if resume and not checkpoint.exists():
                self._note(f"{checkpoint} does not exist, so the walks start from the beginning.")
        self.progress(f"{solver}: starting")
        try:
            solution = solve(
                self.study, solver, executor=self.executor, progress=self._reporter(solver), **storage, **options
            )
        except KeyboardInterrupt:
            self.interrupted = True
        except Exception as error:
            self.failures[solver] = _reason(error)
            if isinstance(error, InputError) and not (self.comparing and registry.named(solver).role == "extra"):
                self.refusal = self.refusal or error
        else:
            self.solutions[solver], self.interrupted = solution, solution.partial
            for note in solution.notes:
                self.progress(f"note: {solver}: {note}")
            if self.folder and self.comparing and registry.named(solver).role != "extra":
                with self._optional("The results so far"):
                    outputs.write_result(self.folder, replace(self.result(), partial=True))

    def sample_paths(self, count: int) -> None:
        """Keep a few paths of the strip scheme for drawing, from the first probe or else the first electrode."""
        if count and not self.interrupted:
            with self._optional("The sample paths"):
                start = [*self.study.probes, *geometry.electrode_discs(self.study)[0]][0]
                walks = registry.path_solver()
                seed = self.solutions[walks.name].settings["seed"] if walks.name in self.solutions else 0
                self.paths = walks.sample_paths(self.study, start, count, seed)

    def _reporter(self, name: str) -> Callable[[str], None]:
        return lambda message: self.progress(f"{name}: {message}")

    def _note(self, note: str) -> None:
        self.notes.append(note)
        self.progress(f"warning: {note}")

    @contextmanager
    def _optional(self, what: str) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        except Exception as error:
            self._note(f"{what} could not be made: {_reason(error)}")

    def _walk_maps(self, paths: int | None) -> None:
        self.progress("maps: starting")
        self.fields = solved_fields(self.study, self.solutions, self.pattern - 1)
        wall = self.fields["surface.vtu"].mesh
        empty = Mesh(wall.vertices[:0], wall.triangles[:0], wall.tags[:0])
        section = self.fields["slice.vtu"].mesh if "slice.vtu" in self.fields else empty
        pair = self.solutions[registry.surface_solver().name], self.solutions[registry.path_solver().name]
        self.maps = walk_maps(
            self.study, *pair, wall, section, self.pattern - 1, paths, self.executor, self._reporter("maps")
        )
        add_walked(self.fields, self.maps)

    def result(self) -> Result:
        comparison, verdict = None, "inconclusive" if self.comparing else None
        if self.comparing and len(self.solutions) > 1:
            comparison = compare(
                self.study, self.solutions.values(), points=[own.difference for own in self.maps.values()]
            )
            if comparison.verdict == "disagree" or self.solutions.keys() >= {
                own.name for own in registry.solvers() if own.role == "core"
            }:
                verdict = comparison.verdict
        return Result(
            dict(self.solutions),
            verdict,
            self.study,
            comparison,
            dict(self.failures),
            self.interrupted,
            self.pattern,
            tuple(self.notes),
        )

    def write(self, pictures: bool) -> None:
        """Write the numbers, whose failure is an OSError, and then whatever else can be made."""
        if self.folder is None or not self.solutions:
            return
        result = self.result()
        outputs.write_result(self.folder, result)
        outputs.write_tables(self.folder, result)
        if self.interrupted:
            return
        with self._optional("The .vtu files"):
            self.fields = self.fields or solved_fields(self.study, self.solutions, self.pattern - 1)
            outputs.write_fields(self.folder, self.fields, self.study.unit)
            if self.paths:
                with self.folder.writing(outputs.PATHS_FILE) as path:
                    write_paths(path, self.paths, self.study.unit)
        if pictures and not self.interrupted:
            self.progress("drawing")
            with self._optional("The pictures"):
                self._draw(self.folder, result)
        if not self.interrupted:
            with self._optional("The report"):
                write_run_report(self.folder, replace(result, notes=tuple(self.notes)), self.fields)

    def _draw(self, folder: OutputFolder, result: Result) -> None:
        from ..report.chart import draw_chart

        with self._optional("The chart"), folder.writing(outputs.CHART_FILE) as path:
            draw_chart(result, path)
        if trouble := draw_pictures(folder):
            self._note(trouble)


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the memory ran out. Ask for a larger tolerance."
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
