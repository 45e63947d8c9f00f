"""Results with error estimates, from a sequence of meshes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .compiled import Array
from .errors import point_rows
from .level import Level
from .problem import Problem


class Estimate(NamedTuple):
    """Values, and an estimate that is meant to bound the error of each."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The results on the finest mesh, with errors from the sequence of ``levels``.

    Index it by the name of a result: ``currents``, ``mean_current_density``, ``voltages`` and ``probes`` are
    ``[pattern][electrode or point]``; there are also ``power``, ``measurements``, ``conductance`` and
    ``resistance``. ``converged`` says whether the tolerance was met, and ``notes`` says why not.
    """

    problem: Problem
    levels: list[Level]
    tolerance: float | None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    relative: float | None = None

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.names:
            raise KeyError(f"This solution has no {name}; it has {', '.join(self.names)}.")
        scale = self.levels[-1].largest_potential if name == "probes" else None
        estimate = self._estimate([level.values[name] for level in self.levels if name in level.values], scale)
        driven = ("currents", "mean_current_density") if self.problem.current_driven else ("voltages",)
        return Estimate(estimate.value, np.zeros_like(estimate.value)) if name in driven else estimate

    @property
    def names(self) -> list[str]:
        return list(self.levels[-1].values)

    @property
    def relative_error(self) -> float:
        """The largest estimate, relative to the largest of the results asked for."""
        return max(float(error.max() / (max(abs(value).max(), scale) or 1)) for (value, error), scale in self._asked())

    @property
    def error_over_size(self) -> float:
        """The largest estimate, relative to its own value's size, among the results asked for."""
        return max(float((error / sizes_of(value, scale)).max()) for (value, error), scale in self._asked())

    @property
    def converged(self) -> bool:
        return (
            (self.tolerance is None or self.relative_error <= self.tolerance)
            and (self.relative is None or self.error_over_size <= self.relative)
            and self.levels[-1].converged
        )

    def _asked(self) -> list[tuple[Estimate, float]]:
        """The results that the tolerances apply to, each with the least that counts as its largest value."""
        name = "voltages" if self.problem.current_driven else "currents"
        name = "measurements" if "measurements" in self.names else name
        finest = self.levels[-1]
        asked = [(self["probes"], finest.largest_potential)] if len(self.problem.probe_points) else []
        if name in self.names:
            # A drive that moves no current leaves only rounding, which no refinement reduces.
            noise = 1e-6 * finest.largest_potential * self.problem.conductivity * finest.surface.size
            asked.append((self[name], noise if name == "currents" else 0.0))
        return asked or [(self["power"], 0.0)]

    def potential(self, pattern: int = 0) -> Any:
        """The potential (V) on the surfaces, as a Bempp ``GridFunction``."""
        return self.levels[-1].potential(pattern)

    def flux(self, pattern: int = 0) -> Any:
        """The current density (A/m²) that enters the body, as a Bempp ``GridFunction``."""
        return self.levels[-1].flux(pattern)

    def potential_at(self, points: ArrayLike) -> Estimate:
        """The potential ``[pattern][point]``, anywhere inside the body or on its surface."""
        where = point_rows(points, "Points")
        self.problem.require_inside(where)
        return self._estimate(
            [level.potential_at(where) for level in self.levels[-3:]], self.levels[-1].largest_potential
        )

    def flux_at(self, points: ArrayLike) -> Estimate:
        """The current density ``[pattern][point]`` that enters at points of the surface."""
        where = point_rows(points, "Points")
        return self._estimate([level.flux_at(where) for level in self.levels[-3:]], None)

    def _estimate(self, series: Sequence[Array], scale: float | None) -> Estimate:
        value, finest = series[-1], self.levels[-1]
        if not value.size:
            return Estimate(value, np.zeros_like(value))
        if len(series) < 2:
            return Estimate(value, np.full(value.shape, np.inf))
        # Quadrature and the iterative solver leave an error that refinement does not show.
        unseen = 2e-7 + finest.defect * (2 if finest.assembler in ("numba", "opencl") else 0.4)
        unseen += finest.accuracy * {"fmm": 1.0, "compressed": 0.1}.get(finest.assembler, 0.01)
        # A given mesh can be finer in parts than a level asks for. No change shows the error of those triangles, so
        # where they are the most, each is taken to add as much as one of the others.
        before, after = (len(level.surface.triangles) for level in (self.levels[-min(len(series), 3)], finest))
        if after <= before:
            return Estimate(value, np.full(value.shape, np.inf))
        unrefined = max(0.5 * before / (after - before), 1)
        return Estimate(value, unrefined * _refinement_error(series[-3:]) + unseen * (scale or abs(value).max()))


def sizes_of(values: Array, scale: float = 0.0) -> Array:
    """Each value's modulus, but at least a tenth of the median, and 1e-6 of the largest or of ``scale``."""
    moduli = abs(values)
    return np.maximum(moduli, max(0.1 * np.median(moduli), 1e-6 * max(moduli.max(), scale)) or 1.0)


def _refinement_error(series: Sequence[Array]) -> Array:
    """Bound the error of the last of two or three results, each on elements 1/√2 the size of those before.

    The error is the sum of all the changes still to come. They shrink by the observed ratio, which is trusted
    only down to 0.45, between second and third order. One value's change can vanish by chance, so it is backed
    by the change before it, and by what is usual among the other values.
    """
    last = abs(series[-1] - series[-2])
    before = abs(series[-2] - series[-3]) if len(series) == 3 else last / 0.65
    ratio = float(np.clip(np.linalg.norm(last) / (np.linalg.norm(before) or 1), 0.45, 0.7))
    change = np.maximum(last, 0.7 * ratio * before)
    size = abs(series[-1])
    # What is usual, both in absolute terms and in proportion to the value.
    usual = 0.5 * np.median(change) + 0.5 * size * change.sum() / (size.sum() or 1)
    return 1.2 * ratio / (1 - ratio) * (change + usual)
