"""The adapter of the random walks. On a ball they get the exact sphere, and never see a mesh."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import pimc

from .. import geometry
from ..errors import InputError
from ..solution import Estimate, Solution
from ..study.model import Array, Ball, Study

_LOCALITY = ("only_electrodes", "only_probes")


@contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except pimc.InputError as error:
        raise InputError(str(error)) from None


def jumps_exactly(study: Study, settings: dict[str, Any]) -> bool:
    """Whether the walks are those on a plain ball, which are faster than the others by far."""
    return isinstance(study.body, Ball) and not study.inclusions and settings.get("scheme", "auto") in ("auto", "exact")


def stepped_scheme(study: Study, settings: dict[str, Any]) -> tuple[str, float]:
    """A scheme that has a step, and a long step for it.

    Exact jumps have none, so a plain ball takes the strip scheme, unless that would need very short steps.
    """
    step = 0.0
    if isinstance(study.body, Ball) and study.electrode_count and not study.gap:
        lengths = np.r_[geometry.electrode_discs(study)[1], study.conductivity * study.contact_impedances]
        step = float(f"{0.4 * min(lengths.min() / study.body.radius, 0.2):.2g}")
    if settings.get("scheme") == "strip" or (jumps_exactly(study, settings) and step >= 0.02):
        return "strip", step or 0.08
    return "stars", 0.24


def default_tolerance(study: Study, settings: dict[str, Any]) -> float:
    if not jumps_exactly(study, settings):
        return 3e-2
    return 1e-2 if study.asked == "measurements" else 2e-3


def _chosen(study: Study, settings: dict[str, Any]) -> tuple[list[int] | None, list[int]]:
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


def pose(study: Study, settings: dict[str, Any], **overrides: Any) -> Any:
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


def _walked(problem: Any, settings: dict[str, Any], **options: Any) -> Any:
    with _own_errors():
        return pimc.solve(problem, **{key: own for key, own in settings.items() if key not in _LOCALITY}, **options)


def solve(
    study: Study,
    settings: dict[str, Any],
    executor: Any,
    progress: Callable[[str], None] | None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Solution:
    settings = {"seed": 0} | settings
    native = _walked(
        pose(study, settings), settings, executor=executor, progress=progress, checkpoint=checkpoint, resume=resume
    )
    return _solution(study, settings, native)


def require_resumable(study: Study, settings: dict[str, Any], checkpoint: Path) -> None:
    fixed = {key: own for key, own in settings.items() if key in ("seed", "scheme", "step", "local_time")}
    with _own_errors():
        pimc.require_resumable(pose(study, settings), checkpoint, **fixed)


def merge(study: Study, settings: dict[str, Any], checkpoints: Sequence[Path]) -> Solution:
    with _own_errors():
        return _solution(study, settings, pimc.merge(pose(study, settings), list(checkpoints)))


def _solution(study: Study, settings: dict[str, Any], native: Any) -> Solution:
    estimates = {name: Estimate.of(*native[name]) for name in native.names}
    if len(probes := _chosen(study, settings)[1]) < len(study.probes):
        parts = np.full((3, study.pattern_count, len(study.probes)), np.nan)
        if probes:
            parts[:, :, probes] = estimates["probes"]
        estimates["probes"] = Estimate(*parts)
    return Solution(
        "pimc",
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


def walk_from(
    study: Study, settings: dict[str, Any], points: Array, density_points: Array, **options: Any
) -> tuple[Solution, Estimate | None]:
    """Potentials at ``points`` as a solution's probes, and the current density at ``density_points``."""
    local: dict[str, Any] = {} if study.drive.by_current else {"electrodes": []}
    problem = pose(study, {}, probes=points, density_points=density_points, **local)
    solution = _solution(study, {}, _walked(problem, settings, **options))
    return solution, solution.estimates.get("current_density")


def sample_paths(study: Study, start: Array, count: int, seed: int) -> list[Array]:
    """Paths of the strip scheme, as rows ``x y z local-time``."""
    with _own_errors():
        return pimc.sample_paths(pose(study, {}), start, count, seed=seed)
