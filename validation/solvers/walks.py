"""The adapter of the random walks. On a ball they get the exact sphere, and never see a mesh."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import pimc

from ..model import geometry
from ..model.accuracy import Accuracy
from ..model.errors import InputError
from ..model.shapes import Array, Ball
from ..model.solution import Estimate, Solution
from ..model.study import Study
from .interface import COMMON_OPTIONS, Option, PathSolver, Runtime, Settings

_LOCALITY = ("only_electrodes", "only_probes")


class Walks(PathSolver):
    name, title, role, rank = "pimc", "walks", "core", 9
    options: ClassVar = {
        **COMMON_OPTIONS,
        "paths": Option("integer", most=1e12),
        "seed": Option("integer", least=0, most=2**63),
        "scheme": Option("word", choices=("auto", "exact", "stars", "strip")),
        "step": Option("positive", least=1e-4),
        "local_time": Option("word", choices=("pullback", "occupation")),
        "only_electrodes": Option("integers"),
        "only_probes": Option("integers"),
    }
    work_options, method_options = ("paths",), ("threads", "seed", "scheme")

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        if not self.jumps_exactly(study, settings):
            return 3e-2
        return 1e-2 if study.asked == "measurements" else 2e-3

    def cost(self, study: Study, settings: Settings) -> float:
        accuracy = Accuracy.of(settings)
        finest = min(accuracy.tolerance or 1, (accuracy.relative or 10) / 10)
        seconds_to_a_percent = (
            0.02 if self.jumps_exactly(study, settings) else 0.5 if isinstance(study.body, Ball) else 8
        )
        if study.asked == "measurements":
            seconds_to_a_percent *= 30
        return 1 + seconds_to_a_percent * max(study.electrode_count, 4) * (0.01 / finest) ** 2

    def jumps_exactly(self, study: Study, settings: Settings) -> bool:
        return (
            isinstance(study.body, Ball)
            and not study.inclusions
            and settings.get("scheme", "auto") in ("auto", "exact")
        )

    def stepped_scheme(self, study: Study, settings: Settings) -> tuple[str, float]:
        """Exact jumps have no step, so a plain ball takes the strip scheme, unless it would need very short steps."""
        step = 0.0
        if isinstance(study.body, Ball) and study.electrode_count and not study.gap:
            lengths = np.r_[geometry.electrode_discs(study)[1], study.conductivity * study.contact_impedances]
            step = float(f"{0.4 * min(lengths.min() / study.body.radius, 0.2):.2g}")
        if settings.get("scheme") == "strip" or (self.jumps_exactly(study, settings) and step >= 0.02):
            return "strip", step or 0.08
        return "stars", 0.24

    def pose(self, study: Study, settings: Settings, **overrides: Any) -> Any:
        """The study's ``pimc.Problem``. ``overrides`` replace its keyword arguments."""
        electrodes, probes = _chosen(study, settings)
        with _own_errors():
            inclusions = [
                pimc.Inclusion(
                    _shape(Study(own.shape, 1.0)), own.kind, potential=own.potential, conductivity=own.conductivity
                )
                for own in study.inclusions
            ]
            arguments = {
                "voltage": study.drive.voltage,
                "voltages": study.drive.voltages,
                "currents": study.currents,
                "flux": study.drive.flux,
                "gap": study.gap,
                "inclusions": inclusions,
                "probes": study.probes[probes],
                "measurements": study.measurement_weights,
                "electrodes": electrodes,
            }
            return pimc.Problem(_shape(study), study.conductivity, study.contact_impedances, **arguments | overrides)

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        settings = {"seed": 0} | settings
        native = _walked(self.pose(study, settings), settings, **vars(runtime))
        return _solution(study, settings, native)

    def require_resumable(self, study: Study, settings: Settings, checkpoint: Path) -> None:
        fixed = {key: own for key, own in settings.items() if key in ("seed", "scheme", "step", "local_time")}
        with _own_errors():
            pimc.require_resumable(self.pose(study, settings), checkpoint, **fixed)

    def merge(self, study: Study, settings: Settings, checkpoints: Sequence[Path]) -> Solution:
        with _own_errors():
            return _solution(study, settings, pimc.merge(self.pose(study, settings), list(checkpoints)))

    def walk_from(
        self, study: Study, settings: Settings, points: Array, density_points: Array, **options: Any
    ) -> tuple[Solution, Estimate | None]:
        local: dict[str, Any] = {} if study.drive.by_current else {"electrodes": []}
        problem = self.pose(study, {}, probes=points, density_points=density_points, **local)
        solution = _solution(study, {}, _walked(problem, settings, **options))
        return solution, solution.estimates.get("current_density")

    def sample_paths(self, study: Study, start: Array, count: int, seed: int) -> list[Array]:
        with _own_errors():
            return pimc.sample_paths(self.pose(study, {}), start, count, seed=seed)


@contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except pimc.InputError as error:
        raise InputError(str(error)) from None


def _chosen(study: Study, settings: Settings) -> tuple[list[int] | None, list[int]]:
    """The electrodes (None for all) and the probes to pay for, counting from 0."""
    if not settings.keys() & _LOCALITY:
        return None, list(range(len(study.probes)))
    if study.drive.by_current and study.electrode_count:
        raise InputError(
            "Single electrodes and probes can be asked for only under a voltage drive: "
            "under driven currents, every voltage depends on all electrodes."
        )
    electrodes, probes = (sorted({number - 1 for number in settings.get(key, ())}) for key in _LOCALITY)
    for kind, chosen, count in (("electrode", electrodes, study.electrode_count), ("probe", probes, len(study.probes))):
        if chosen and chosen[-1] >= count:
            raise InputError(f"There is no {kind} {chosen[-1] + 1}: the study has {count}.")
    return electrodes if study.electrode_count else None, probes


def _shape(study: Study) -> Any:
    if isinstance(study.body, Ball):
        centres: Any = () if study.electrodes is None else study.electrodes.centres
        return pimc.Ball(study.body.radius, centres, geometry.electrode_discs(study)[1], centre=study.body.centre)
    mesh = geometry.facets(study)
    return pimc.Mesh(mesh.vertices, mesh.triangles, mesh.tags)


def _walked(problem: Any, settings: Settings, **options: Any) -> Any:
    with _own_errors():
        return pimc.solve(problem, **{key: own for key, own in settings.items() if key not in _LOCALITY}, **options)


def _solution(study: Study, settings: Settings, native: Any) -> Solution:
    estimates = {name: Estimate.of(*native[name]) for name in native.names}
    if len(probes := _chosen(study, settings)[1]) < len(study.probes):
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
