"""The small problem within the cut, by boundary elements, for the drive and for each mode of the cut's potential."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import eit_bempp

from ...model import geometry
from ...model.shapes import Array, Mesh
from .cut import Cut

DEGREE = 3
# The polynomials on a sphere, by degree: z² is 1 − x² − y² there.
POWERS = np.array([(x, n - z - x, z) for n in range(DEGREE + 1) for z in (0, 1) for x in range(n - z + 1)])
DEGREES = POWERS.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Modes:
    """Polynomials on the cut, orthonormal over its walked ``points``. The first is 1."""

    cut: Cut
    points: Array

    def _monomials(self, points: Array) -> Array:
        offsets = points - self.cut.centre
        return ((offsets / np.linalg.norm(offsets, axis=1, keepdims=True))[:, None] ** POWERS).prod(axis=2)

    @cached_property
    def _mixture(self) -> Array:
        triangle = np.linalg.qr(self._monomials(self.points)).R
        return np.linalg.inv(triangle) * triangle[0, 0]

    def at(self, points: Array) -> Array:
        return self._monomials(points) @ self._mixture

    @property
    def fit(self) -> Array:
        """From the potentials at the points to the modes' amplitudes."""
        return self.at(self.points).T / len(self.points)


@dataclass(frozen=True, eq=False)
class Inside:
    """One mesh of the region. A response is the electrode's current, then its current density at ``points``."""

    cut: Cut
    region: Mesh
    points: Array
    threads: int | None

    def driven(self) -> tuple[Array, Array]:
        """The responses to each pattern with the cut at 0, and to the cut at 1 with no drive."""
        drive, tags = self.cut.study.drive, self._tags
        lifted = np.eye(len(tags))[-1:]
        if drive.voltage is not None:
            formula = drive.voltage
            patterns = self._response(voltage=self._piecewise(formula, lambda points: 0.0), flux=drive.flux)
            return patterns, self._response(voltages=lifted)[0]
        rows = np.atleast_2d(np.array(drive.voltages, float))[:, tags[:-1] - 1]
        found = self._response(voltages=np.r_[np.pad(rows, ((0, 1), (0, 1))), lifted], flux=drive.flux)
        return found[:-2], found[-1] - found[-2]

    def to_mode(self, modes: Modes, number: int) -> Array:
        return self._response(voltage=self._piecewise(lambda points: 0.0, lambda points: modes.at(points)[:, number]))[
            0
        ]

    @cached_property
    def _tags(self) -> Array:
        """The electrodes that reach into the region, then the cut."""
        return np.unique(self.region.tags[self.region.tags > 0])

    @cached_property
    def _body(self) -> eit_bempp.MeshBody:
        tags = np.searchsorted(np.r_[0, self._tags], self.region.tags)
        return eit_bempp.MeshBody(eit_bempp.Surface(self.region.vertices, self.region.triangles, tags))

    def _piecewise(
        self, on_electrodes: Callable[[Array], Any], on_cut: Callable[[Array], Any]
    ) -> Callable[[Array], Array]:
        """An electrode may reach the cut, so a point is on the cut if it is in the plane of one of its triangles."""
        centre, radius = self.cut.centre, self.cut.radius
        corners = self.region.vertices[self.region.triangles[self.region.tags == self._tags[-1]]] - centre
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        heights, slack = (normals * corners[:, 0]).sum(axis=1), 1e-11 * (radius + np.linalg.norm(centre))

        def voltage(points: Array) -> Array:
            far, values = np.flatnonzero(np.linalg.norm(points - centre, axis=1) > 0.8 * radius), np.zeros(len(points))
            cut = np.zeros(len(points), bool)
            for own in np.array_split(far, len(far) // 1000 + 1):
                cut[own] = abs((points[own] - centre) @ normals.T - heights).min(axis=1) < slack
            values[cut], values[~cut] = on_cut(points[cut]), on_electrodes(points[~cut])
            return values

        return voltage

    def _response(self, **drive: Any) -> Array:
        study = self.cut.study
        impedances = np.r_[study.contact_impedances[self._tags[:-1] - 1], 0]
        with geometry.own_errors(study.unit):
            problem = eit_bempp.Problem(self._body, study.conductivity, impedances, **drive)
            # The region's triangles are graded already, and finer ones would only resolve the creases between them.
            level = eit_bempp.solve(problem, level=-1, graded=False, threads=self.threads).levels[-1]
        own = np.searchsorted(self._tags, self.cut.electrode + 1)
        return np.c_[level.values["currents"][:, own], level.flux_at(self.points)]
