"""The adapter of the boundary element solver."""

from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

import eit_bempp

from ..model import geometry
from ..model.accuracy import Accuracy
from ..model.errors import InputError
from ..model.features import features_of
from ..model.jacobian import Jacobian
from ..model.parameters import Parameters
from ..model.shapes import Array, Ball, Mesh
from ..model.solution import Estimate, Solution
from ..model.study import Study
from .bem_derivatives import jacobian_by_levels
from .interface import COMMON_OPTIONS, Option, Runtime, Settings, SurfaceSolver

PAPER_MESH = {
    "resolution": Option("positive", least=1e-3, most=4),
    "layers": Option("four positives", least=1e-3, most=1e3),
    "rings": Option("four positives", most=200),
    "ratios": Option("four positives", least=0.1, most=10),
    "divisions": Option("integer", least=6, most=2000),
    "size": Option("positive", least=3e-3),
}


class BoundaryElements(SurfaceSolver):
    name, title, role, rank = "bem", "boundary elements", "core", 2
    takes = ("complex", "points", "cylinders", "cells")
    options: ClassVar = {
        **COMMON_OPTIONS,
        "assembler": Option("word", choices=("auto", "fast", "compressed", "fmm", "numba", "opencl")),
        "level": Option("integer", least=0, most=12),
        "graded": Option("flag"),
        "max_triangles": Option("integer"),
        "preset": Option("word", choices=("paper",)),
        **PAPER_MESH,
    }
    work_options, method_options = ("level", "preset"), ("threads", "assembler")
    coarsest: ClassVar = {"level": 0}

    def why_unsupported(self, study: Study) -> str | None:
        if (reason := super().why_unsupported(study)) or not features_of(study):
            return reason
        if study.ground is not None and study.currents is not None:
            rows = np.atleast_2d(study.currents)
            if (abs(rows.sum(axis=1)) > 1e-6 * abs(rows).sum(axis=1)).any():
                return "current leaves at its ground vertex"
        return _refusal(study)

    def cost(self, study: Study, settings: Settings) -> float:
        wanted = {key: settings[key] for key in ("tolerance", "relative", "level") if key in settings}
        with geometry.own_errors(study.unit):
            return eit_bempp.expected_seconds(self.pose(study, settings), **wanted)

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        plain = isinstance(study.body, Ball) and not study.inclusions and study.asked != "measurements"
        return 1e-3 if plain else 5e-3

    def pose(self, study: Study, settings: Settings) -> eit_bempp.Problem:
        """The study's problem, on the paper's mesh if the settings ask for that preset."""
        problem, mesh = geometry.problem(study), {key: settings[key] for key in PAPER_MESH if key in settings}
        if "preset" not in settings:
            if mesh:
                raise InputError(
                    f'{next(iter(mesh))} belongs to the paper\'s mesh. Add preset = "paper", or remove it.'
                )
            return problem
        if not isinstance(study.body, Ball) or not study.electrode_count:
            raise InputError("The paper's mesh is for a ball with electrodes. Remove the preset.")
        with geometry.own_errors(study.unit):
            return replace(
                problem, body=eit_bempp.PaperBall(study.body.radius, problem.body.electrodes, study.body.centre, **mesh)
            )

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        options = {key: value for key, value in settings.items() if key != "preset" and key not in PAPER_MESH}
        with geometry.own_errors(study.unit):
            native = eit_bempp.solve(
                self.pose(study, settings), executor=runtime.executor, progress=runtime.progress, **options
            )

        def potential_at(points: Array) -> Estimate:
            with geometry.own_errors(study.unit):
                return Estimate.of(*native.potential_at(points))

        finest = native.levels[-1]
        return Solution(
            self.name,
            {name: Estimate.of(*native[name]) for name in native.names},
            native.seconds,
            converged=bool(native.converged if Accuracy.of(settings) else finest.converged),
            relative_error=native.relative_error,
            largest_potential=finest.largest_potential,
            partial="interrupted" in native.notes,
            details={"level": finest.level, "triangles": len(finest.surface.triangles), "assembler": finest.assembler},
            notes=tuple(native.notes),
            native=native,
            potential_at=potential_at,
        )

    def why_no_jacobian(self, parameters: Parameters) -> str | None:
        if parameters.cells is not None:
            return "it has derivatives by whole regions only"
        if parameters.study.ground is not None:
            return "it has no derivatives against a ground vertex"
        return self.why_unsupported(parameters.study)

    def jacobian(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Jacobian:
        return jacobian_by_levels(parameters, settings, lambda study, own: self.solve(study, own, runtime))

    def potential_to_draw(self, solution: Solution, points: Array, pattern: int) -> Array:
        return solution.native.levels[-1].potential_at(points)[pattern]

    def meshes(self, study: Study, settings: Settings, level: int) -> list[Mesh]:
        with geometry.own_errors(study.unit):
            return [
                geometry.plain_mesh(own)
                for own in self.pose(study, settings).surfaces(level, settings.get("graded", True))
            ]

    def levels(self, solution: Solution) -> list[Solution]:
        return [
            Solution(
                self.name,
                {name: Estimate.of(values) for name, values in own.values.items()},
                own.seconds,
                details={"level": own.level, "triangles": len(own.surface.triangles), "size": 2 ** (-own.level / 2)},
            )
            for own in solution.native.levels
        ]

    def current_density_at(self, solution: Solution, points: Array) -> Estimate:
        return Estimate.of(*solution.native.flux_at(points))

    def surface_fields(self, solution: Solution, pattern: int) -> tuple[Mesh, Array, Array]:
        functions = solution.native.potential(pattern), solution.native.flux(pattern)
        potential, flux = (np.asarray(own.coefficients)[own.space.local2global] for own in functions)
        return geometry.plain_mesh(solution.native.levels[-1].surface), potential, flux


@lru_cache(maxsize=4)
def _refusal(study: Study) -> str | None:
    """A study with wider features is well posed already, so what ``eit_bempp`` refuses is beyond its method."""
    try:
        geometry.problem(study)
    except InputError as error:
        finding = str(error).split(". ")[0].rstrip(".")
        return finding[0].lower() + finding[1:]
    return None
