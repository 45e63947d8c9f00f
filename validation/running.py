"""A whole run: each solver in turn, the maps, the verdict, the files. No step's failure loses another's results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from . import geometry
from .comparison.maps import WalkedPoints, walk_maps
from .comparison.verdict import compare
from .errors import InputError
from .output import files
from .output.drawing import draw_pictures
from .output.fields import Field, add_walked, solved_fields, write_paths
from .output.folder import OutputFolder
from .output.result import CHECKPOINT_FILE, Result
from .report.run import write_run_report
from .solution import Solution
from .solvers import adapter, harmonics, settings_for, solve
from .study.loading import StudyLike, load_study
from .study.model import Array, Mesh, Study
from .study.sections import nearest
from .study.settings import OPTIONS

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
    folder = None if output is None else files.result_folder(output)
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
        known = [key for table in OPTIONS.values() for key in table]
        if unknown := [key for key in options if key not in known]:
            raise InputError(f"Unknown option {unknown[0]!r}. The nearest known one is {nearest(unknown[0], known)!r}.")
        shares = {name: {key: own for key, own in options.items() if key in OPTIONS[name]} for name in ("bem", "pimc")}
        for solver, share in shares.items():  # what either would refuse is found before the other starts
            adapter(solver).pose(self.study, settings_for(self.study, solver, share))
        if resume:
            self.require_resumable(shares["pimc"])
        self.comparing = True
        self.solve("bem", shares["bem"])
        self.solve("pimc", shares["pimc"], resume)
        if not harmonics.obstacle(self.study):
            usual = THIRD_OPINION_TOLERANCE
            third = {"tolerance": min(options.get("tolerance") or usual, usual), "max_seconds": THIRD_OPINION_SECONDS}
            self.solve("spectral", third | dict(self.study.settings.get("spectral", {})))
        local = self.solutions.keys() >= {"pimc"} and self.solutions["pimc"].settings.keys() & {
            "only_electrodes",
            "only_probes",
        }
        if (
            self.folder
            and map_paths != 0
            and self.solutions.keys() >= {"bem", "pimc"}
            and not (self.interrupted or local)
        ):
            with self._optional("The error maps"):
                self._walk_maps(map_paths)

    def require_resumable(self, options: dict[str, Any]) -> None:
        """Refuse another run's checkpoint while that run's results are still in the folder."""
        if self.folder and (checkpoint := self.folder.path / CHECKPOINT_FILE).exists():
            adapter("pimc").require_resumable(self.study, settings_for(self.study, "pimc", options), checkpoint)

    def solve(self, solver: str, options: dict[str, Any], resume: bool = False) -> None:
        if self.interrupted:
            return
        storage: dict[str, Any] = {}
        if solver == "pimc" and self.folder:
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
            if isinstance(error, InputError) and not (self.comparing and solver == "spectral"):
                self.refusal = self.refusal or error
        else:
            self.solutions[solver], self.interrupted = solution, solution.partial
            for note in solution.notes:
                self.progress(f"note: {solver}: {note}")
            if self.folder and self.comparing and solver != "spectral":
                with self._optional("The results so far"):
                    files.write_result(self.folder, replace(self.result(), partial=True))

    def sample_paths(self, count: int) -> None:
        """Keep a few paths of the strip scheme for drawing, from the first probe or else the first electrode."""
        if count and not self.interrupted:
            with self._optional("The sample paths"):
                start = [*self.study.probes, *geometry.electrode_discs(self.study)[0]][0]
                seed = self.solutions["pimc"].settings["seed"] if "pimc" in self.solutions else 0
                self.paths = adapter("pimc").sample_paths(self.study, start, count, seed)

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
        pair = self.solutions["bem"], self.solutions["pimc"]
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
            if comparison.verdict == "disagree" or self.solutions.keys() >= {"bem", "pimc"}:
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
        files.write_result(self.folder, result)
        files.write_tables(self.folder, result)
        if self.interrupted:
            return
        with self._optional("The .vtu files"):
            self.fields = self.fields or solved_fields(self.study, self.solutions, self.pattern - 1)
            files.write_fields(self.folder, self.fields, self.study.unit)
            if self.paths:
                with self.folder.writing(files.PATHS_FILE) as path:
                    write_paths(path, self.paths, self.study.unit)
        if pictures and not self.interrupted:
            self.progress("drawing")
            with self._optional("The pictures"):
                self._draw(self.folder, result)
        if not self.interrupted:
            with self._optional("The report"):
                write_run_report(self.folder, replace(result, notes=tuple(self.notes)), self.fields)

    def _draw(self, folder: OutputFolder, result: Result) -> None:
        from .output.chart import draw_chart

        with self._optional("The chart"), folder.writing(files.CHART_FILE) as path:
            draw_chart(result, path)
        if trouble := draw_pictures(folder):
            self._note(trouble)


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the memory ran out. Ask for a larger tolerance."
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
