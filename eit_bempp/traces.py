"""The potential and the current density on the surfaces, and from them the potential anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .assembly.analytic import NORMAL
from .assembly.elements import Elements, elements_of, subset
from .assembly.galerkin import potentials
from .compiled import Array, serial_blas
from .equation import Fields, on_parts
from .geometry.proximity import bounding_spheres, closest_points
from .geometry.surface import Surface


@dataclass(frozen=True, eq=False)
class Traces:
    """The fields of some loads, and the share of each load in each pattern. There can be far more patterns."""

    surface: Surface
    space: Any
    loads: Fields
    amplitudes: Array
    poles: Array
    jump: Array  # σ⁻ − σ⁺
    least_sigma: float
    conductors: dict[int, int]  # a degree of freedom of each, by tag

    @property
    def dofs(self) -> Array:
        return self.space.local2global

    def flux_at(self, points: Array) -> Array:
        """The current density ``(patterns, points)`` at the closest points of the surface."""
        feet, owners = closest_points(self.surface, points)
        corners = self.surface.corners[owners] - feet[:, None]
        shares = np.linalg.norm(np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)), axis=2)
        shares *= (self.surface.areas / self.surface.true_areas)[owners, None] / shares.sum(axis=1, keepdims=True)
        return self.amplitudes.T @ np.einsum("pc,pck->kp", shares, self.loads.j[self.dofs[owners]])

    @serial_blas()
    def potential_at(self, points: Array, threads: int | None = None) -> Array:
        """The potential ``(patterns, points)``, inside or on the surface.

        Green's representation gives σu. Near a wall it carries half of the trace's error, and the same
        representation at the mirror point, which should vanish, carries the other half with the opposite sign.
        """
        if not len(points):
            return np.zeros((self.amplitudes.shape[1], 0))
        surface, elements = self.surface, elements_of(self.space)
        feet, owners = closest_points(surface, points)
        radii, depth = bounding_spheres(surface.corners[owners])[:, 3], np.linalg.norm(points - feet, axis=1)
        on_surface = depth < 1e-6 * radii
        feet[on_surface] += 1e-5 * (surface.centroids[owners] - feet)[on_surface]
        heights = 1e-8 * (surface.areas[owners] / radii)[:, None] * surface.normals[owners]
        points = np.where(on_surface[:, None], feet - heights - 1e-13 * surface.size * surface.normals[owners], points)
        near = depth < 2 * radii
        everywhere = np.vstack([points, (2 * feet - points)[near]])
        (sums, sigma), void = self._represented(elements, everywhere, threads), 0.1 * self.least_sigma
        own, mirror = slice(len(points)), slice(len(points), None)
        in_void = abs(sigma[own]) < void
        paired = on_surface[near] | (np.minimum(abs(sigma[own][near]), abs(sigma[mirror])) < void)
        # Far from the mesh the constant's own quadrature error cancels in the ratio.
        sums, mirrored, sigma, mirrored_sigma = sums[own], sums[mirror], sigma[own], sigma[mirror]
        sums[near] += mirrored * paired[:, None]
        sigma[near] += mirrored_sigma * paired
        values = sums / np.where(lost := abs(sigma) < void, 1, sigma)[:, None]
        values[lost] = self.loads.u[self.dofs[owners[lost]]].mean(axis=1)
        for tag, dof in self.conductors.items():
            values[(surface.tags[owners] == tag) & (in_void | on_surface)] = self.loads.u[dof]
        return (values @ self.amplitudes).T

    def potential_at_corners(self, points: Array, threads: int | None = None) -> Array:
        """The same at a few points that lie exactly on the mesh, or inside. A pole's own infinite part is left out.

        The triangles through such a point add nothing to its double layer, so its value is an integral over the
        rest, and converges as fast as an electrode's voltage. That holds on edges and corners too.
        """
        elements = elements_of(self.space)
        sums, sigma = self._represented(elements, points, threads)
        centroids, radii = np.hsplit(elements.blocks.spheres, [3])
        for index, point in enumerate(points):
            heights = ((centroids - point) * elements.constants[:, NORMAL : NORMAL + 3]).sum(axis=1)
            through = (abs(heights) < self._slack) & (np.linalg.norm(centroids - point, axis=1) < 1.01 * radii[:, 0])
            if through.any():
                double = self._double_layer(subset(elements, through), point[None], 1)[0]
                sums[index] += double[:-1]
                sigma[index] += double[-1]
        return (sums / sigma[:, None] @ self.amplitudes).T

    @property
    def _slack(self) -> float:
        return 1e-9 * self.surface.size

    def _double_layer(self, elements: Elements, points: Array, threads: int | None) -> Array:
        jumps = np.c_[self.jump[:, None] * self.loads.u, self.jump]
        return on_parts(lambda real: potentials(elements, points, real, True, threads), jumps)

    def _represented(self, elements: Elements, points: Array, threads: int | None) -> tuple[Array, Array]:
        """Green's representation of σu for each load, and of σ."""
        double = self._double_layer(elements, points, threads)
        sums = -double[:, :-1] - self.loads.offset
        if self.loads.j.any():
            sums = sums + on_parts(lambda real: potentials(elements, points, real, False, threads), self.loads.j)
        distances = cdist(points, self.poles)
        sums += 1 / (4 * np.pi * np.where(distances < self._slack, np.inf, distances)) @ self.loads.poles
        return sums, -double[:, -1]
