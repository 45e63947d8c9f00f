"""The cylinder, which is the usual tank."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay

from ...compiled import Array
from ..cutting import Electrodes, with_electrodes
from ..rectangles import Rectangle, on_cylinder
from ..refinement import SHARP, bisected, layered
from ..sizing import Sizing
from ..surface import Surface
from .body import Body, require_positive


@dataclass(frozen=True, eq=False)
class Cylinder(Body):
    """A tank that stands on z = 0, round the z axis."""

    radius: float
    height: float
    electrodes: Electrodes | None = None

    def __post_init__(self) -> None:
        require_positive(radius=self.radius, height=self.height)
        self._snap_electrodes()

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        largest = sizing.scale * min(0.35 * self.radius, 2 * self.height)
        prism = self._prism(round(2 * np.pi * self.radius / largest), max(round(self.height / largest), 1), 1.0)

        def size(points: Array) -> Array:
            near = np.minimum(self._electrode_size(points, sizing), self._size_between_electrodes(points, sizing))
            return np.minimum(near, sizing.at(points))

        surface = bisected(prism, size, self._snapped)
        surface = self._tagged(self._matched_in_the_mean(surface))
        return layered(surface, sizing, lambda bends: (bends > SHARP) & inclusion)

    @cached_property
    def outline(self) -> Surface:
        return Cylinder(self.radius, self.height).surface(Sizing(1, graded=False))

    @cached_property
    def facets(self) -> Surface:
        # A convex prism with the cylinder's volume. Its error falls as the cube of the number of sides.
        sides, fine = 360, Sizing(3, graded=False)
        prism = self._prism(sides, int(np.clip(4 * self.height / self.radius, 1, 64)), 2.0)
        widen = np.sqrt(2 * np.pi / sides / np.sin(2 * np.pi / sides))
        prism = replace(prism, vertices=prism.vertices * [widen, widen, 1])
        return self._tagged(bisected(prism, lambda points: self._electrode_size(points, fine)), exact=True)

    def _tagged(self, surface: Surface, exact: bool = False) -> Surface:
        if self.electrodes is None:
            return surface
        return with_electrodes(surface, self.electrodes, self._rectangles, 1e-7 if exact else 0.15)

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        x, y, z = centre
        on_wall = np.hypot(x, y) > self.radius * (1 - 1e-9)
        normal = np.array([x, y, 0]) / self.radius if on_wall else np.array([0, 0, np.sign(z - self.height / 2)])
        return on_cylinder(normal, half_sides, self.radius)

    def _prism(self, sides: int, rows: int, coarsening: float) -> Surface:
        """Each ring of a lid has elements ``coarsening`` times as large as the ring outside it."""

        def ring(radius: float, count: int) -> Array:
            angles = 2 * np.pi * np.arange(count) / count
            return radius * np.c_[np.cos(angles), np.sin(angles)]

        rings, spacing = [ring(self.radius, sides)], 2 * np.pi * self.radius / sides
        radius = self.radius - 0.87 * spacing
        while radius > 0.5 * spacing:
            spacing *= coarsening
            rings.append(ring(radius, max(round(2 * np.pi * radius / spacing), 3)))
            radius -= 0.87 * spacing
        disc = np.vstack([*rings, [0, 0]])
        lid = Delaunay(disc).simplices
        wall = [np.c_[rings[0], np.full(sides, z)] for z in np.linspace(0, self.height, rows + 1)]
        inner = [np.c_[disc[sides:], np.full(len(disc) - sides, z)] for z in (0, self.height)]
        row, column = np.divmod(np.arange(rows * sides), sides)
        a, b, start = row * sides + column, row * sides + (column + 1) % sides, (rows + 1) * sides
        bottom = np.where(lid < sides, lid, lid - sides + start)[:, ::-1]
        top = np.where(lid < sides, lid + rows * sides, lid - sides + start + len(inner[0]))
        triangles = np.vstack([np.c_[a, b, b + sides], np.c_[a, b + sides, a + sides], bottom, top])
        return Surface(np.vstack(wall + inner), triangles, np.zeros(len(triangles), int))

    def _snapped(self, ends: Array, middles: Array) -> Array:
        on_wall = (np.hypot(ends[..., 0], ends[..., 1]) > self.radius * (1 - 1e-12)).all(axis=1)
        middles[on_wall, :2] *= self.radius / np.hypot(*middles[on_wall, :2].T)[:, None]
        return middles

    def _matched_in_the_mean(self, surface: Surface) -> Surface:
        """Move the wall's vertices out until its facets straddle the cylinder."""
        wall = abs(surface.normals[:, 2]) < 0.9
        corners = surface.triangles[wall]
        flat = surface.corners[wall] @ [1, 1j, 0]
        depth = (abs(flat - np.roll(flat, 1, axis=1)) ** 2).sum(axis=1) / (24 * self.radius**2)
        lifted, vertices = np.unique(corners), surface.vertices.copy()
        vertices[lifted, :2] /= np.sqrt(1 - 2 * surface.subset(wall).vertex_means(depth))[:, None]
        arc = self.radius * np.angle(flat[:, 1:] / flat[:, :1])
        rise = surface.corners[wall, 1:, 2] - surface.corners[wall, :1, 2]
        surface, stretch = replace(surface, vertices=vertices), np.ones(len(wall))
        stretch[wall] = abs(arc[:, 0] * rise[:, 1] - arc[:, 1] * rise[:, 0]) / (2 * surface.areas[wall])
        return replace(surface, stretch=stretch)

    def closest(self, points: Array) -> Array:
        flat, z = points @ [1, 1j, 0], np.clip(points[:, 2], 0, self.height)
        to_lid, radial = np.minimum(z, self.height - z), np.minimum(abs(flat), self.radius)
        to_wall = self.radius - radial <= to_lid
        flat = np.where(to_wall, self.radius, radial) * np.exp(1j * np.angle(flat))
        return np.c_[flat.real, flat.imag, np.where(to_wall, z, np.where(z < self.height / 2, 0, self.height))]

    def contains(self, points: Array) -> Array:
        return (np.hypot(points[:, 0], points[:, 1]) < self.radius) & (points[:, 2] > 0) & (points[:, 2] < self.height)
