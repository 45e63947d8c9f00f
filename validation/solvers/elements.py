"""The adapter of the boundary element solver."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import eit_bempp

from .. import geometry
from ..errors import InputError
from ..solution import Estimate, Solution
from ..study.model import Array, Ball, Mesh, Study
from ..study.settings import PAPER_MESH


def default_tolerance(study: Study, settings: dict[str, Any]) -> float:
    plain = isinstance(study.body, Ball) and not study.inclusions and study.asked != "measurements"
    return 1e-3 if plain else 5e-3


def pose(study: Study, settings: dict[str, Any]) -> eit_bempp.Problem:
    """The study's problem, on the paper's mesh if the settings ask for that preset."""
    problem, mesh = geometry.problem(study), {key: settings[key] for key in PAPER_MESH if key in settings}
    if "preset" not in settings:
        if mesh:
            raise InputError(f'{next(iter(mesh))} belongs to the paper\'s mesh. Add preset = "paper", or remove it.')
        return problem
    if not isinstance(study.body, Ball) or not study.electrode_count:
        raise InputError("The paper's mesh is for a ball with electrodes. Remove the preset.")
    with geometry.own_errors(study.unit):
        return replace(
            problem, body=eit_bempp.PaperBall(study.body.radius, problem.body.electrodes, study.body.centre, **mesh)
        )


def solve(study: Study, settings: dict[str, Any], executor: Any, progress: Callable[[str], None] | None) -> Solution:
    options = {key: value for key, value in settings.items() if key != "preset" and key not in PAPER_MESH}
    with geometry.own_errors(study.unit):
        native = eit_bempp.solve(pose(study, settings), executor=executor, progress=progress, **options)

    def potential_at(points: Array) -> Estimate:
        with geometry.own_errors(study.unit):
            return Estimate.of(*native.potential_at(points))

    finest = native.levels[-1]
    return Solution(
        "bem",
        {name: Estimate.of(*native[name]) for name in native.names},
        native.seconds,
        converged=bool(native.converged if "tolerance" in settings else finest.converged),
        relative_error=native.relative_error,
        largest_potential=finest.largest_potential,
        partial="interrupted" in native.notes,
        details={"level": finest.level, "triangles": len(finest.surface.triangles), "assembler": finest.assembler},
        notes=tuple(native.notes),
        native=native,
        potential_at=potential_at,
    )


def meshes(study: Study, settings: dict[str, Any], level: int) -> list[Mesh]:
    """The graded surfaces of the body and of each inclusion."""
    with geometry.own_errors(study.unit):
        return [geometry.plain_mesh(own) for own in pose(study, settings).surfaces(level, settings.get("graded", True))]


def levels(solution: Solution) -> list[Solution]:
    """The results on each mesh that was solved, the coarsest first, with no error estimates."""
    return [
        Solution(
            "bem",
            {name: Estimate.of(values) for name, values in own.values.items()},
            own.seconds,
            details={"level": own.level, "triangles": len(own.surface.triangles), "size": 2 ** (-own.level / 2)},
        )
        for own in solution.native.levels
    ]


def finest_potential_at(solution: Solution, points: Array) -> Array:
    """The potential without its error, which would take the coarser meshes too."""
    return solution.native.levels[-1].potential_at(points)


def current_density_at(solution: Solution, points: Array) -> Estimate:
    return Estimate.of(*solution.native.flux_at(points))


def surface_fields(solution: Solution, pattern: int) -> tuple[Mesh, Array, Array]:
    """The finest mesh, where inclusion i has the tag L + i, and the potential and flux at each triangle's corners."""
    functions = solution.native.potential(pattern), solution.native.flux(pattern)
    potential, flux = (np.asarray(own.coefficients)[own.space.local2global] for own in functions)
    return geometry.plain_mesh(solution.native.levels[-1].surface), potential, flux
