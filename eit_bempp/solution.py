"""Results with error estimates, from a sequence of meshes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .compiled import Array
from .errors import point_rows
from .estimation import (
    FEWEST_PEERS,
    ON_BALLS,
    ON_CYLINDERS,
    ON_POLYHEDRA,
    OVER_ELECTRODES_ON_BALLS,
    Convergence,
    coarsest_shows_trend,
    refinement_error,
)
from .geometry.bodies import Ball, Cylinder, PaperBall
from .geometry.sizing import COARSEST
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
    ``resistance``. ``converged`` says whether the tolerance was met, and ``notes`` says why not. The voltage of a
    point electrode that is driven is infinite: it and its error are NaN, as are the measurements that use it.
    """

    problem: Problem
    levels: list[Level]
    tolerance: float | None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    relative: float | None = None
    graded: bool = True

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.names:
            raise KeyError(f"This solution has no {name}; it has {', '.join(self.names)}.")
        estimate = self._estimate([level.values[name] for level in self.levels if name in level.values], name)
        driven = ("currents", "mean_current_density") if self.problem.current_driven else ("voltages",)
        return Estimate(estimate.value, np.zeros(estimate.value.shape)) if name in driven else estimate

    @property
    def names(self) -> list[str]:
        return list(self.levels[-1].values)

    @property
    def relative_error(self) -> float:
        """The largest estimate, relative to the largest of the results asked for."""
        ratios = (error.max() / (max(abs(value).max(), scale) or 1) for (value, error), scale in self._asked)
        return float(max(ratios, default=0))

    @property
    def error_over_size(self) -> float:
        """The largest estimate, relative to its own value's size, among the results asked for."""
        return max((float((error / sizes_of(value, scale)).max()) for (value, error), scale in self._asked), default=0)

    @property
    def converged(self) -> bool:
        return self._within(1.0)

    @property
    def settled(self) -> bool:
        """Whether to refine no further. Two meshes show no rate, so they need many values and room to spare."""
        if len(self.levels) > 2:
            return self.converged
        enough = sum(estimate.value.size for estimate, _ in self._asked) >= FEWEST_PEERS
        return enough and self._within(0.5)

    def _within(self, share: float) -> bool:
        return (
            (self.tolerance is None or self.relative_error <= share * self.tolerance)
            and (self.relative is None or self.error_over_size <= share * self.relative)
            and self.levels[-1].converged
        )

    @cached_property
    def _asked(self) -> list[tuple[Estimate, float]]:
        """The results that the tolerances apply to, each with the least that counts as its largest value."""
        name = "voltages" if self.problem.current_driven else "currents"
        name = "measurements" if "measurements" in self.names else name
        finest = self.levels[-1]
        asked = [(self["probes"], finest.largest_potential)] if len(self.problem.probe_points) else []
        if name in self.names:
            # A drive that moves no current leaves only rounding, which no refinement reduces.
            noise = (
                1e-6 * finest.largest_potential * abs(np.asarray(self.problem.conductivity)).max() * finest.surface.size
            )
            asked.append((self[name], noise if name == "currents" else 0.0))
        finite = [(estimate, np.isfinite(estimate.value), scale) for estimate, scale in asked or [(self["power"], 0.0)]]
        return [(Estimate(*(own[known] for own in both)), scale) for both, known, scale in finite if known.any()]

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
        return self._estimate([level.potential_at(where) for level in self.levels[-3:]], "probes")

    def flux_at(self, points: ArrayLike) -> Estimate:
        """The current density ``[pattern][point]`` that enters at points of the surface."""
        where = point_rows(points, "Points")
        return self._estimate([level.flux_at(where) for level in self.levels[-3:]], "flux")

    def _convergence(self, name: str) -> Convergence:
        shapes = self.problem.shapes
        if not all(isinstance(own, Ball) for own in shapes):
            return ON_CYLINDERS if all(isinstance(own, Ball | Cylinder) for own in shapes) else ON_POLYHEDRA
        integrated = name in ("currents", "mean_current_density", "voltages", "measurements")
        ringed = self.graded and not isinstance(shapes[0], PaperBall) and not len(self.problem.body.poles.tags)
        return OVER_ELECTRODES_ON_BALLS if integrated and ringed else ON_BALLS

    @cached_property
    def _groups(self) -> Any:
        """For each measurement, its patterns and its electrodes. One electrode can lie where the mesh is poor."""
        weights, count = sparse.coo_array(self.problem.measurements), self.problem.body.electrode_count
        patterns, electrodes = np.divmod(weights.col, count)
        places = np.tile(weights.row, 2), np.r_[electrodes, count + patterns]
        shape = weights.shape[0], count + len(self.problem.patterns)
        return 1.0 * sparse.csr_array((np.tile(weights.data != 0, 2), places), shape)

    def _estimate(self, series: Sequence[Array], name: str) -> Estimate:
        value, finest = series[-1], self.levels[-1]
        known = np.isfinite(value)
        error = np.where(known, np.inf, np.nan)
        counts = [len(level.surface.triangles) for level in self.levels[-min(len(series), 3) :]]
        if len(series) < 2 or not known.any() or (np.diff(counts) <= 0).any():
            return Estimate(value, error)
        moduli, kind, groups = abs(value[known]), self._convergence(name), None
        if name == "measurements":
            groups = self._groups[np.flatnonzero(known)]
        elif value.ndim == 2 and len(value) > 1:  # one electrode or point errs alike in all patterns
            columns = np.nonzero(known)[1]
            groups = sparse.eye_array(value.shape[1], format="csr")[columns]
        # The error of quadrature falls more slowly than the mesh's, and with Bempp's own rules not at all.
        share = 2e-8 + finest.defect * (2 if finest.assembler in ("numba", "opencl") else 0.01)
        share += finest.accuracy * {"fmm": 1.0, "compressed": 0.1}.get(finest.assembler, 0.01)
        unseen = share * (finest.largest_potential if name == "probes" else moduli.max())
        asymmetry = abs(finest.asymmetry.get(name, 0 * value)[known])
        changes = refinement_error([own[known] for own in series[-3:]], counts, kind, groups, asymmetry)
        if len(counts) == 3 and self.levels[-3].level == COARSEST and not coarsest_shows_trend(self.problem):
            changes += refinement_error([own[known] for own in series[-2:]], counts[1:], kind, groups)
        error[known] = np.maximum(changes + unseen + kind.of_defect * finest.defect * moduli, 1.2 * asymmetry)
        return Estimate(value, error)


def sizes_of(values: Array, scale: float = 0.0) -> Array:
    """Each value's modulus, but at least a tenth of the median, and 1e-6 of the largest or of ``scale``."""
    moduli = abs(values)
    return np.maximum(moduli, max(0.1 * np.median(moduli), 1e-6 * max(moduli.max(), scale)) or 1.0)
