"""The potential and the current density on the surfaces, and from them the potential anywhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .assembly.elements import elements_of
from .assembly.galerkin import potentials
from .assembly.grids import LazyGrid, broken_p1_space
from .compiled import Array, serial_blas
from .geometry.proximity import bounding_spheres, closest_points
from .geometry.surface import Surface


@dataclass(frozen=True, eq=False)
class Traces:
    """The coefficients of u and j, a column for each pattern, in the notation of ``equation``."""

    surface: Surface
    dofs: Array
    u: Array
    j: Array
    offset: Array  # λ
    jump: Array  # σ⁻ − σ⁺
    least_sigma: float
    conductors: dict[int, Array]  # the potential of each, by tag

    @cached_property
    def space(self) -> Any:
        return broken_p1_space(LazyGrid(self.surface))

    def flux_at(self, points: Array) -> Array:
        """The current density ``(patterns, points)`` at the closest points of the surface."""
        feet, owners = closest_points(self.surface, points)
        corners = self.surface.corners[owners] - feet[:, None]
        shares = np.linalg.norm(np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)), axis=2)
        shares *= (self.surface.areas / self.surface.true_areas)[owners, None] / shares.sum(axis=1, keepdims=True)
        return np.einsum("pc,pck->kp", shares, self.j[self.dofs[owners]])

    @serial_blas()
    def potential_at(self, points: Array, threads: int | None = None) -> Array:
        """The potential ``(patterns, points)``, inside or on the surface.

        Green's representation gives σu. Near a wall it carries half of the trace's error, and the same
        representation at the mirror point, which should vanish, carries the other half with the opposite sign.
        """
        if not len(points):
            return np.zeros((self.u.shape[1], 0))
        surface, elements = self.surface, elements_of(self.space)
        feet, owners = closest_points(surface, points)
        radii, depth = bounding_spheres(surface.corners[owners])[:, 3], np.linalg.norm(points - feet, axis=1)
        on_surface = depth < 1e-6 * radii
        feet[on_surface] += 1e-5 * (surface.centroids[owners] - feet)[on_surface]
        heights = 1e-8 * (surface.areas[owners] / radii)[:, None] * surface.normals[owners]
        points = np.where(on_surface[:, None], feet - heights - 1e-13 * surface.size * surface.normals[owners], points)
        near = depth < 2 * radii
        everywhere = np.vstack([points, (2 * feet - points)[near]])
        columns = np.c_[self.jump[:, None] * self.u, self.jump]
        double = potentials(elements, everywhere, columns, True, threads)
        sums = potentials(elements, everywhere, self.j, False, threads) - double[:, :-1] - self.offset
        sigma, void = -double[:, -1], 0.1 * self.least_sigma
        own, mirror = slice(len(points)), slice(len(points), None)
        in_void = sigma[own] < void
        paired = on_surface[near] | (np.minimum(sigma[own][near], sigma[mirror]) < void)
        # Far from the mesh the constant's own quadrature error cancels in the ratio.
        sums, mirrored, sigma, mirrored_sigma = sums[own], sums[mirror], sigma[own], sigma[mirror]
        sums[near] += mirrored * paired[:, None]
        sigma[near] += mirrored_sigma * paired
        values = sums / np.where(sigma < void, np.nan, sigma)[:, None]
        for tag, potential in self.conductors.items():
            values[(surface.tags[owners] == tag) & (in_void | on_surface)] = potential
        lost = np.isnan(values).any(axis=1)
        values[lost] = self.u[self.dofs[owners[lost]]].mean(axis=1)
        return values.T
