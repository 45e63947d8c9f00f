"""The solvers ``fem`` and ``mixed``. NGSolve is imported only when one of them solves."""

import sys
from dataclasses import replace
from importlib.util import find_spec
from typing import ClassVar

import numpy as np

from ...model.accuracy import Accuracy
from ...model.features import FEATURES
from ...model.fingerprint import fingerprint
from ...model.jacobian import Jacobian
from ...model.parameters import Parameters
from ...model.shapes import Array, Cells, Mesh
from ...model.solution import Solution
from ...model.study import Study
from ..interface import COMMON_OPTIONS, Linearisation, Option, Runtime, Settings, VolumeSolver


class FiniteElements(VolumeSolver):
    name, title, role, rank = "fem", "finite elements", "standby", 3
    takes = tuple(FEATURES)
    shares_with: ClassVar[tuple[str, ...]] = ("mixed",)
    options: ClassVar = {
        **COMMON_OPTIONS,
        "order": Option("integer", least=2, most=4),
        "level": Option("integer", least=0, most=30),
        "max_cells": Option("integer"),
    }
    work_options = ("level",)
    coarsest: ClassVar = {"level": 0}
    _mixed: ClassVar[bool] = False

    def why_unsupported(self, study: Study) -> str | None:
        if not (sys.modules["ngsolve"] if "ngsolve" in sys.modules else find_spec("ngsolve")):
            return "it needs NGSolve, which is not installed (pip install ngsolve)"
        return None

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        return 1e-3

    def cost(self, study: Study, settings: Settings) -> float:
        if study.dimension == 2:
            return 2.0
        shapes = study.body, *(own.shape for own in study.inclusions)
        given = sum(
            len(own.simplices) if isinstance(own, Cells) else 4 * len(own.triangles)
            for own in shapes
            if isinstance(own, Cells | Mesh)
        )
        accuracy, count = Accuracy.of(settings), max(study.electrode_count, 4)
        # Under a protocol, a share of each value's size is about five times as hard as that share of the largest.
        finest = min(accuracy.tolerance or 1, (accuracy.relative or 1) / (5 if study.asked == "measurements" else 2))
        cells = given + 1500 * count * np.sqrt(1e-3 / min(finest, 0.03))
        return float(1.5 + 2e-4 * cells * (1 + count / 16) * (2.5 if self._mixed else 1))

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        from .solving import Job, threaded

        with threaded(settings):
            return Job(self.name, self._mixed, study, settings, runtime).solve(study)

    def potential_to_draw(self, solution: Solution, points: Array, pattern: int) -> Array:
        if solution.native is None:
            return super().potential_to_draw(solution, points, pattern)
        return solution.native.potential_of(pattern, points)

    def solve_difference(
        self, study: Study, baseline: Study, settings: Settings, runtime: Runtime, normalised: bool = False
    ) -> Solution:
        from .solving import Job, threaded

        if not _share_a_mesh(study, baseline):
            return super().solve_difference(study, baseline, settings, runtime, normalised)
        shapes = {own.shape: own for own in (*baseline.inclusions, *study.inclusions)}
        both = replace(study, inclusions=tuple(shapes.values()))
        moved = len(shapes) > max(len(study.inclusions), len(baseline.inclusions))
        with threaded(settings):
            job = Job(self.name, self._mixed, both, settings, runtime, moved)
            return job.solve_difference(study, baseline, normalised)

    def jacobian(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Jacobian:
        from .derivatives import converged_jacobian
        from .solving import Job, threaded

        with threaded(settings):
            return converged_jacobian(Job(self.name, self._mixed, parameters.study, settings, runtime), parameters)

    def jacobian_for_image(self, parameters: Parameters, settings: Settings, runtime: Runtime, cells: int) -> Jacobian:
        from .derivatives import by_mesh_cells
        from .solving import Job, threaded

        rough = settings | {"relative": 0.03, "order": 5 - parameters.study.dimension}
        with threaded(settings):
            return by_mesh_cells(Job(self.name, self._mixed, parameters.study, rough, runtime), parameters, cells)

    def on_one_mesh(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Linearisation:
        from .derivatives import on_one_mesh
        from .solving import Job, threaded

        with threaded(settings):
            linearised = on_one_mesh(Job(self.name, self._mixed, parameters.study, settings, runtime), parameters)
        return threaded(settings)(linearised)


class MixedElements(FiniteElements):
    name, title, rank = "mixed", "mixed finite elements", 4
    shares_with = ("fem",)
    options: ClassVar = FiniteElements.options | {"order": Option("integer", least=2, most=3)}
    _mixed = True


def _share_a_mesh(study: Study, baseline: Study) -> bool:
    """Whether two studies differ only in their conductivities, contact impedances and inclusions."""

    def frame(own: Study) -> str | None:
        electrodes = own.electrodes and replace(own.electrodes, contact_impedance=0.0)
        return fingerprint(replace(own, conductivity=1.0, inclusions=(), electrodes=electrodes))

    meshed = [{own.shape for own in each.inclusions if isinstance(own.shape, Mesh)} for each in (study, baseline)]
    nested = meshed[0] <= meshed[1] or meshed[1] <= meshed[0]
    return nested and bool(study.electrode_count) and frame(study) == (frame(baseline) or "")
