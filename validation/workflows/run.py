"""A whole run: each solver in turn, the maps, the verdict, the files. No step's failure loses another's results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..analysis.comparison import compare
from ..analysis.fields import Field, add_walked, solved_fields
from ..analysis.maps import WalkedPoints, walk_maps
from ..analysis.pairing import deciding_pair
from ..analysis.result import Result
from ..files import outputs
from ..files.folder import OutputFolder
from ..files.results import CHECKPOINT_FILE
from ..files.study.loading import StudyLike, load_study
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
from ..solvers.interface import Runtime, Solver
from .plan import Plan
from .solve import solve

MAP_SECONDS, BRIEF_MAP_SECONDS = 30.0, 8.0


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
    """Cross-verify a study: the boundary elements, the walks, the other solvers where they help, and a verdict.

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
    """The state of one run. ``refusal`` keeps an InputError until the other results are safe, and ``declined``
    names the solvers that raised one."""

    study: Study
    folder: OutputFolder | None
    pattern: int = 1
    executor: Any = None
    progress: Callable[[str], None] = lambda _: None
    solutions: dict[str, Solution] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    declined: set[str] = field(default_factory=set)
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
        plan, walks = Plan(self.study, options), registry.path_solver().name
        if resume and walks in plan.steps:
            self.require_resumable(plan.steps[walks])
        self.comparing = True
        for name, own in plan.steps.items():
            self.solve(name, own, resume, optional=not plan.is_steered(registry.named(name)))
        for solver in plan.standby:
            if self._needs(solver, plan):
                self.solve(solver.name, plan.options_of(solver), optional=True)
        self._explain(plan)
        local = any(own.settings.keys() & {"only_electrodes", "only_probes"} for own in self.solutions.values())
        mapped = self.solutions.keys() >= {registry.surface_solver().name, walks}
        if self.folder and map_paths != 0 and mapped and not (self.interrupted or local):
            with self._optional("The error maps"):
                self._walk_maps(map_paths, BRIEF_MAP_SECONDS if walks in plan.brief else MAP_SECONDS)

    def _needs(self, solver: Solver, plan: Plan) -> bool:
        """Whether there is no verdict because another solver refused or ran out of time, where this one may not."""
        if self.interrupted or self.refusal or self.result().verdict != "inconclusive":
            return False
        short = {name for name, own in self.solutions.items() if not own.converged and name not in plan.brief}
        short = {name for name in short if not plan.fixes_work(registry.named(name))} | self.declined
        return bool(short) and not short & set(solver.shares_with)

    def _explain(self, plan: Plan) -> None:
        """Say why a solver had no turn: always of the core, and of the others if a verdict is wanting."""
        undecided = self.result().verdict == "inconclusive"
        for name, reason in plan.unsupported.items():
            if registry.named(name).role == "core":
                self.notes.append(f"{name} cannot solve this study: {reason}.")
            elif undecided:
                self.notes.append(f"{name} could decide this, but {reason}.")
                break
        if self.declined and not deciding_pair(self.study, self.solutions.values()):
            self.refusal = self.refusal or InputError(self.failures[min(self.declined)])

    def _settings(self, solver: str, options: dict[str, Any]) -> dict[str, Any]:
        return registry.settings_for(self.study, solver, checked_options(solver, options, f"the options of {solver}"))

    def require_resumable(self, options: dict[str, Any]) -> None:
        """Refuse another run's checkpoint while that run's results are still in the folder."""
        if self.folder and (checkpoint := self.folder.path / CHECKPOINT_FILE).exists():
            walks = registry.path_solver()
            walks.require_resumable(self.study, self._settings(walks.name, options), checkpoint)

    def solve(self, solver: str, options: dict[str, Any], resume: bool = False, optional: bool = False) -> None:
        """If an ``optional`` solver refuses the study, the others go on."""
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
                self.declined.add(solver)
                self.refusal = self.refusal or (None if optional else error)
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

    def _walk_maps(self, paths: int | None, seconds: float) -> None:
        self.progress("maps: starting")
        self.fields = self._solved_fields()
        wall = self.fields["surface.vtu"].mesh
        empty = Mesh(wall.vertices[:0], wall.triangles[:0], wall.tags[:0])
        section = self.fields["slice.vtu"].mesh if "slice.vtu" in self.fields else empty
        pair = self.solutions[registry.surface_solver().name], self.solutions[registry.path_solver().name]
        self.maps = walk_maps(
            self.study,
            *pair,
            wall,
            section,
            self.pattern - 1,
            paths,
            seconds,
            Runtime(self.executor, self._reporter("maps")),
        )
        add_walked(self.fields, self.maps)

    def _solved_fields(self) -> dict[str, Field]:
        return solved_fields(self.study, self.result().solutions, self.pattern - 1)

    def result(self) -> Result:
        """Its solutions begin with the two that the verdict rests on."""
        comparison, verdict, solutions = None, "inconclusive" if self.comparing else None, dict(self.solutions)
        if self.comparing and len(solutions) > 1:
            pair = deciding_pair(self.study, solutions.values())
            solutions = {own.solver: own for own in pair} | solutions
            comparison = compare(self.study, solutions.values(), points=[own.difference for own in self.maps.values()])
            if pair or comparison.verdict == "disagree":
                verdict = comparison.verdict
        return Result(
            solutions,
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
            self.fields = self.fields or self._solved_fields()
            outputs.write_fields(self.folder, self.fields, self.study.unit)
            if self.paths:
                with self.folder.writing(outputs.PATHS_FILE) as path:
                    write_paths(path, self.paths, self.study.unit)
        for solution in [own for own in self.solutions.values() if "density_places" in own.details]:
            from ..report.density import draw_density

            with self._optional("The density's picture"), self.folder.writing(outputs.DENSITY_PICTURE) as path:
                draw_density(self.study, solution, self.pattern - 1, path)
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
