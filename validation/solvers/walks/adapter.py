"""The random walks as a solver."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

import pimc

from ...model import geometry
from ...model.errors import InputError
from ...model.features import features_of
from ...model.shapes import Array, Ball, Cells, Cylinder
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ..interface import COMMON_OPTIONS, Option, PathSolver, Runtime, Settings
from .cost import seconds_to_walk
from .posing import LOCALITY, chosen_parts, electrode_order, own_errors, posed

MOST_CONDUCTIVITIES = 64
Outcome = TypeVar("Outcome")


class Walks(PathSolver):
    name, title, role, rank = "pimc", "walks", "core", 9
    options: ClassVar = {
        **COMMON_OPTIONS,
        "paths": Option("integer", most=1e12),
        "seed": Option("integer", least=0, most=2**63),
        "scheme": Option("word", choices=("auto", "exact", "network", "stars", "strip")),
        "step": Option("positive", least=1e-4),
        "local_time": Option("word", choices=("pullback", "occupation")),
        "only_electrodes": Option("integers"),
        "only_probes": Option("integers"),
    }
    work_options, method_options = ("paths",), ("threads", "seed", "scheme")
    takes = ("points", "cylinders", "cells")

    def why_unsupported(self, study: Study) -> str | None:
        if (reason := super().why_unsupported(study)) or not features_of(study):
            return reason
        if study.ground is not None:
            return "its voltages are measured against a ground vertex"
        if isinstance(study.body, Cells) and (count := len(np.unique(study.conductivity))) > MOST_CONDUCTIVITIES:
            return (
                f"its cells have {count:,} different conductivities, and the walks take {MOST_CONDUCTIVITIES} at most"
            )
        try:
            posed(study, {})
        except InputError as error:
            return str(error)[0].lower() + str(error)[1:].rstrip(".")
        return None

    def cost(self, study: Study, settings: Settings) -> float:
        goal = {key: settings[key] for key in ("tolerance", "relative") if key in settings}
        goal = goal or {"tolerance": self.default_tolerance(study, settings)}
        return seconds_to_walk(study, self.jumps_exactly(study, settings), **goal)

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        return 1e-2 if study.asked == "measurements" else 2e-3 if self.jumps_exactly(study, settings) else 3e-2

    def jumps_exactly(self, study: Study, settings: Settings) -> bool:
        return (
            isinstance(study.body, Ball)
            and not study.inclusions
            and not study.point_electrodes.any()
            and settings.get("scheme", "auto") in ("auto", "exact")
        )

    def stepped_scheme(self, study: Study, settings: Settings) -> tuple[str, float]:
        """Exact jumps have no step, so a plain ball takes the strip scheme, unless it would need very short steps."""
        step = 0.0
        if isinstance(study.body, Ball) and study.electrode_count and not (study.gap or study.point_electrodes.any()):
            lengths = np.r_[geometry.electrode_discs(study)[1], study.conductivity * study.contact_impedances]
            step = float(f"{0.4 * min(lengths.min() / study.body.radius, 0.2):.2g}")
        if settings.get("scheme") == "strip" or (self.jumps_exactly(study, settings) and step >= 0.02):
            return "strip", step or 0.08
        return "network" if study.asked == "measurements" and settings.get("scheme") != "stars" else "stars", 0.24

    def pose(self, study: Study, settings: Settings, **overrides: Any) -> Any:
        """The study's ``pimc.Problem``. ``overrides`` replace its keyword arguments."""
        return posed(study, settings, **overrides)

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        settings = {"seed": 0} | settings

        def walked(problem: pimc.Problem) -> pimc.Solution:
            return _walked(problem, settings, **vars(runtime))

        return _solution(
            study, settings, _as_stored(study, settings, walked) if runtime.resume else walked(posed(study, settings))
        )

    def require_resumable(self, study: Study, settings: Settings, checkpoint: Path) -> None:
        fixed = {key: own for key, own in settings.items() if key in ("seed", "scheme", "step", "local_time")}
        _as_stored(study, settings, lambda problem: pimc.require_resumable(problem, checkpoint, **fixed))

    def merge(self, study: Study, settings: Settings, checkpoints: Sequence[Path]) -> Solution:
        return _solution(study, settings, _as_stored(study, settings, lambda own: pimc.merge(own, list(checkpoints))))

    def walk_from(
        self, study: Study, settings: Settings, points: Array, density_points: Array, **options: Any
    ) -> tuple[Solution, Estimate | None]:
        whole = study.drive.by_current or settings.get("scheme") == "network"
        local: dict[str, Any] = {} if whole else {"electrodes": []}
        problem = self.pose(study, {}, probes=points, density_points=density_points, **local)
        solution = _solution(study, {}, _walked(problem, settings, **options))
        return solution, solution.estimates.get("current_density")

    def sample_paths(self, study: Study, start: Array, count: int, seed: int) -> list[Array]:
        with own_errors():
            return pimc.sample_paths(self.pose(study, {}), start, count, seed=seed)


def _as_stored(study: Study, settings: Settings, use: Callable[[pimc.Problem], Outcome]) -> Outcome:
    """Use a study with its checkpoints. The first release walked in a tank's facets, and its checkpoints still do."""
    try:
        with own_errors():
            return use(posed(study, settings))
    except InputError:
        if isinstance(study.body, Cylinder) and not features_of(study):
            with suppress(InputError), own_errors():
                return use(posed(study, settings, faceted=True))
        raise


def _walked(problem: Any, settings: Settings, **options: Any) -> Any:
    with own_errors():
        return pimc.solve(problem, **{key: own for key, own in settings.items() if key not in LOCALITY}, **options)


def _solution(study: Study, settings: Settings, native: Any) -> Solution:
    estimates = {name: Estimate.of(*native[name]) for name in native.names}
    for name in estimates.keys() & {"currents", "mean_current_density", "voltages"}:
        estimates[name] = estimates[name].at(np.s_[:, np.argsort(electrode_order(study))])
    if len(probes := chosen_parts(study, settings)[1]) < len(study.probes):
        parts = np.full((3, study.pattern_count, len(study.probes)), np.nan)
        if probes:
            parts[:, :, probes] = estimates["probes"]
        estimates["probes"] = Estimate(*parts)
    return Solution(
        Walks.name,
        estimates,
        native.seconds,
        converged=bool(native.converged),
        relative_error=float(native.relative_error),
        degrees_of_freedom=float(native.degrees_of_freedom),
        partial=bool(native.interrupted),
        trusted=bool(native.trusted),
        settings=settings,
        details={"scheme": native.scheme, "step": native.step, "paths": native.paths, "steps": native.steps},
        notes=tuple(native.notes),
        native=native,
    )
