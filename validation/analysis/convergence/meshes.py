"""The boundary elements on finer and finer meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.accuracy import Accuracy
from ...model.shapes import Array, Ball
from ...model.solution import Solution
from ...model.study import Drive, Electrodes, Study
from ...solvers import registry
from ...solvers.interface import Runtime
from .series import Extrapolation, extrapolate

_UNREACHABLE = 1e-12  # as a tolerance, so that only the number of levels and the time end a series
_SMALLEST = Study(Ball(1.0), 1.0, Electrodes(np.eye(3)[:2], 0.5, 1.0), Drive(voltages=np.eye(2)))


@dataclass(frozen=True, eq=False)
class MeshSeries:
    """One result on each mesh, the coarsest first. ``solution`` is the finest, with its error estimate."""

    name: str
    solution: Solution
    meshes: list[Solution]

    @property
    def sizes(self) -> Array:
        """Of the elements, relative to those of level 0."""
        return np.array([own.details["size"] for own in self.meshes])

    @property
    def values(self) -> Array:
        return np.array([own[self.name].value for own in self.meshes])

    @cached_property
    def fit(self) -> Extrapolation:
        return extrapolate(self.sizes, self.values)

    def errors(self, truth: Array) -> Array:
        """The largest error on each mesh, relative to the largest true value."""
        return abs(self.values - truth).reshape(len(self.meshes), -1).max(axis=1) / (abs(truth).max() or 1)


def refine(
    study: Study, levels: int, options: dict[str, Any], executor: Any, progress: Callable[[str], None]
) -> MeshSeries:
    """Up to ``levels`` meshes; fewer if the ``tolerance`` among the ``options`` is met, or time runs out."""
    elements = registry.surface_solver()
    # The first solve in a process compiles or loads the assembly, which is no part of a mesh's cost.
    registry.solve(_SMALLEST, elements.name, {"level": 0, "assembler": options.get("assembler")}, Runtime(executor))
    finest = sum(len(own.triangles) for own in elements.meshes(study, options, levels - 1))
    options = {"max_triangles": finest} | ({} if Accuracy.of(options) else {"tolerance": _UNREACHABLE}) | options
    solution = registry.solve(study, elements.name, options, Runtime(executor, progress))
    return MeshSeries(study.asked, solution, elements.levels(solution))
