"""What every solver can do, and what three kinds of solver can do besides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from ..model.accuracy import Accuracy, largest_of
from ..model.features import FEATURES, features_of
from ..model.jacobian import Jacobian
from ..model.parameters import Parameters
from ..model.shapes import Array, Mesh
from ..model.solution import Estimate, Solution
from ..model.study import Study

Settings = dict[str, Any]
Progress = Callable[[str], None]
Linearisation = Callable[[Parameters], Jacobian]


@dataclass(frozen=True)
class Option:
    """One key of a solver's table. Each number lies from ``least`` to ``most``; ``choices`` are those of a word."""

    kind: Literal["positive", "integer", "word", "flag", "integers", "four positives"]
    least: float | None = None  # by default 1 for whole numbers, and 1e-16 for others
    choices: tuple[str, ...] = ()
    most: float = 1e9


COMMON_OPTIONS = {
    "tolerance": Option("positive"),
    "relative": Option("positive"),
    "max_seconds": Option("positive"),
    "threads": Option("integer", most=4096),
}


@dataclass(frozen=True)
class Runtime:
    """Where a solve runs and reports. Only a ``PathSolver`` keeps a ``checkpoint``."""

    executor: Any = None
    progress: Progress | None = None
    checkpoint: str | Path | None = None
    resume: bool = False


class Solver(ABC):
    """A method for the forward problem. A subclass needs a ``name`` and ``solve``; the rest has defaults."""

    name: ClassVar[str]
    title: ClassVar[str] = "a solver of your own"
    # `run` takes a solver as one of its "core" pair, as a brief "extra" opinion, on "standby" for when the core cannot
    # decide, or only "on request".
    role: ClassVar[Literal["core", "extra", "standby", "on request"]] = "extra"
    # For a reference, the lowest rank comes first.
    rank: ClassVar[float] = 5
    # Whether its errors are standard errors, and not bounds.
    statistical: ClassVar[bool] = False
    # The solvers with which it shares code or a mesh, so that agreeing with them says less.
    shares_with: ClassVar[tuple[str, ...]] = ()
    # The keys of `model.features.FEATURES` that it can solve.
    takes: ClassVar[Collection[str]] = ()
    options: ClassVar[Mapping[str, Option]] = COMMON_OPTIONS
    # The options that fix the amount of work, in place of a tolerance.
    work_options: ClassVar[tuple[str, ...]] = ()
    # The options that say how to solve, and not how well.
    method_options: ClassVar[tuple[str, ...]] = ("threads",)
    # The settings of its quickest solve, if a fine one is too dear to repeat for each likely cause.
    coarsest: ClassVar[Mapping[str, Any] | None] = None

    def why_unsupported(self, study: Study) -> str | None:
        """Why it cannot take the study, as a clause, or None where it can."""
        return next((FEATURES[own] for own in features_of(study) if own not in self.takes), None)

    def cost(self, study: Study, settings: Settings) -> float:
        """Roughly the seconds on two cores to the ``tolerance`` and ``relative`` error among the settings."""
        return 10.0

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        return 1e-3

    def pose(self, study: Study, settings: Settings) -> Any:
        """The study in the solver's own terms. It raises what ``solve`` would refuse, without the work."""
        return study

    @abstractmethod
    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        """``settings`` are checked and complete. After Ctrl-C, what is done comes back as ``partial``."""

    def solve_difference(
        self, study: Study, baseline: Study, settings: Settings, runtime: Runtime, normalised: bool = False
    ) -> Solution:
        """The results asked for, less those of ``baseline`` and, if ``normalised``, over them.

        The accuracy among the ``settings`` is that of the difference. Here the states are solved apart, each once more
        if their errors together turn out too large for it. A solver whose errors cancel can do better.
        """
        name, wanted, shares = study.asked, Accuracy.of(settings), settings
        for attempt in range(2):
            shares = shares | ({"max_seconds": settings["max_seconds"] / 4} if "max_seconds" in settings else {})
            after, before = (self.solve(own, shares, runtime) for own in (study, baseline))
            (first, *errors), (base, *base_errors) = after[name], before[name]
            unit = base if normalised else np.ones(base.shape)
            gain = abs(first / base) if normalised else 1
            value = (first - base) / unit
            found = Estimate(value, *((own + gain * other) / abs(unit) for own, other in zip(errors, base_errors)))
            solution = replace(
                after, estimates={name: found}, seconds=after.seconds + before.seconds, potential_at=None
            )
            excess = largest_of(solution.error_bar(name) / wanted.allowed(value)) if wanted else 0
            if excess <= 1 or attempt or not (after.converged and before.converged):
                break
            shares = shares | {"tolerance": 0.4 * max(after.relative_error, before.relative_error) / excess}
        worst = largest_of(solution.error_bar(name)) / (largest_of(value) or 1)
        partial, proved = after.partial or before.partial, after.proved and before.proved and not normalised
        return replace(solution, converged=excess <= 1, relative_error=worst, partial=partial, proved=proved)

    def why_no_jacobian(self, parameters: Parameters) -> str | None:
        """Why it has no derivatives by these parameters, as a clause, or None where it has."""
        return "it has no derivatives"

    def jacobian(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Jacobian:
        """The accuracy among the ``settings`` is that of the rows."""
        raise NotImplementedError(self.why_no_jacobian(parameters))

    def potential_to_draw(self, solution: Solution, points: Array, pattern: int) -> Array:
        """One pattern's potential without its error, where that is cheaper."""
        assert solution.potential_at is not None
        return solution.potential_at(points).value[pattern]


class SurfaceSolver(Solver):
    """A solver on levels of graded surface meshes."""

    @abstractmethod
    def meshes(self, study: Study, settings: Settings, level: int) -> list[Mesh]:
        """The surfaces of the body and of each inclusion."""

    @abstractmethod
    def levels(self, solution: Solution) -> list[Solution]:
        """The results on each mesh that was solved, the coarsest first, with no error estimates."""

    @abstractmethod
    def current_density_at(self, solution: Solution, points: Array) -> Estimate:
        """The current density ``[pattern][point]`` that enters at points of the surface."""

    @abstractmethod
    def surface_fields(self, solution: Solution, pattern: int) -> tuple[Mesh, Array, Array]:
        """The finest mesh, where inclusion i has the tag L + i, and the potential and flux at the corners."""


class VolumeSolver(Solver):
    """A solver on cells, whose derivatives are cheap enough for images and fits."""

    def why_no_jacobian(self, parameters: Parameters) -> str | None:
        return self.why_unsupported(parameters.study)

    @abstractmethod
    def jacobian_for_image(self, parameters: Parameters, settings: Settings, runtime: Runtime, cells: int) -> Jacobian:
        """A rough one, by the user's cells or else by about as many ``cells`` of its own, which its parameters hold."""

    @abstractmethod
    def on_one_mesh(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Linearisation:
        """Solves for other values of the parameters, on a mesh that gives these the accuracy among the ``settings``.

        Only the values have errors.
        """


class PathSolver(Solver):
    """A solver by random paths, whose runs can be resumed and pooled."""

    statistical = True

    @abstractmethod
    def jumps_exactly(self, study: Study, settings: Settings) -> bool:
        """Whether its paths have no step, which makes them faster than the others by far."""

    @abstractmethod
    def stepped_scheme(self, study: Study, settings: Settings) -> tuple[str, float]:
        """A scheme that has a step, and a long step for it."""

    @abstractmethod
    def require_resumable(self, study: Study, settings: Settings, checkpoint: Path) -> None:
        """Refuse the checkpoint of another run."""

    @abstractmethod
    def merge(self, study: Study, settings: Settings, checkpoints: Sequence[Path]) -> Solution:
        """Pool runs that differ in their seeds."""

    @abstractmethod
    def walk_from(
        self, study: Study, settings: Settings, points: Array, density_points: Array, **options: Any
    ) -> tuple[Solution, Estimate | None]:
        """Potentials at ``points`` as a solution's probes, and the current density at ``density_points``."""

    @abstractmethod
    def sample_paths(self, study: Study, start: Array, count: int, seed: int) -> list[Array]:
        """Paths to draw, as rows ``x y z local-time``."""
