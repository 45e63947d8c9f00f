"""The cylinder, which is the usual tank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay

from ...compiled import Array
from ...errors import finite_rows
from ..cutting import Electrodes
from ..rectangles import Rectangle, on_cylinder
from ..refinement import bisected
from ..ruling import Ruling
from ..sizing import COARSEST, Sizing
from ..surface import Surface
from .body import Body, require_positive
from .faceted import FacetedBody

FEWEST_SIDES = 13


@dataclass(frozen=True, eq=False)
class Cylinder(FacetedBody):
    """Its axis runs along z from ``base``."""

    radius: float
    height: float
    electrodes: Electrodes | None = None
    base: ArrayLike = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        require_positive(radius=self.radius, height=self.height)
        finite_rows(self.base, 3, "A cylinder's base must be three finite numbers.")
        self._snap_electrodes()

    def skeleton(self, level: int, sag: float = np.inf) -> Surface:
        # The count depends on the radius alone, so that cylinders of one radius on one axis share their facets.
        fewest = max(FEWEST_SIDES, np.pi * np.sqrt(self.radius / (2 * sag)))
        sides = round(fewest * 2 ** ((level - COARSEST) / 2))
        if self._ruling:
            prism = self._ruled_prism(*self._ruling.lines(level, 1.5 * np.pi * self.radius / fewest), sides)
        else:
            prism = self._even_prism(sides, max(round(self.height * sides / (2 * np.pi * self.radius)), 1), 1.0)
        tube = np.r_[np.asarray(self.base)[:2], self.radius]
        return replace(prism, vertices=prism.vertices + self.base, tubes=np.outer(abs(prism.normals[:, 2]) < 0.5, tube))

    @property
    def _largest(self) -> float:
        return min(0.35 * self.radius, 2 * self.height)

    @cached_property
    def _ruling(self) -> Ruling | None:
        if self.electrodes is None or not self._rectangles:
            return None
        return Ruling.of(self.radius, self.height, self.electrodes.centres - self.base, self.electrodes.half_sides)

    def _size_for_electrodes(self, skeleton: Surface, sizing: Sizing) -> Callable[[Array], Array]:
        size = super()._size_for_electrodes(skeleton, sizing)
        if not skeleton.tags.any():
            return size

        def off_the_ruled_side(points: Array) -> Array:
            on_side = np.linalg.norm((points - self.base)[:, :2], axis=1) > 0.97 * self.radius
            depths = np.minimum(z := (points - self.base)[:, 2], self.height - z)
            return np.where(on_side & (depths > 1e-9 * self.height), np.inf, size(points))

        return off_the_ruled_side

    @cached_property
    def outline(self) -> Surface:
        return Cylinder(self.radius, self.height, base=self.base).surface(Sizing(1, graded=False))

    @cached_property
    def facets(self) -> Surface:
        # A convex prism with the cylinder's volume. Its error falls as the cube of the number of sides.
        sides, fine = 360, Sizing(3, graded=False)
        prism = self._even_prism(sides, int(np.clip(4 * self.height / self.radius, 1, 64)), 2.0)
        widen = np.sqrt(2 * np.pi / sides / np.sin(2 * np.pi / sides))
        prism = replace(prism, vertices=prism.vertices * [widen, widen, 1] + self.base)
        return self._tagged(bisected(prism, lambda points: self._electrode_size(points, fine)))

    def grazes(self, other: Body, slack: float) -> bool:
        """Whether its side touches the other along a line, which leaves a wedge that no mesh can fill."""
        circle = self.radius * np.exp(2j * np.pi * np.arange(3600) / 3600)
        for z in self.height * np.array([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3]):
            points = np.c_[circle.real, circle.imag, np.full(len(circle), z)] + self.base
            touching = np.linalg.norm(other.closest(points) - points, axis=1) <= slack
            if touching.any() and touching.mean() < 0.05:
                return True
        return False

    def shares_its_side(self, other: Body) -> bool:
        return isinstance(other, Cylinder) and abs(other.radius / self.radius - 1) < 1e-3

    @property
    def _flats(self) -> Array:
        """A disc that ends at a lid's edge grazes the side, whose facets lie within its reach and must stay bare."""
        x, y, z, radii = (self.electrode_foci - np.r_[np.asarray(self.base), 0]).T
        return np.outer(np.sign(z - self.height / 2) * (np.hypot(x, y) + radii <= self.radius * (1 + 1e-9)), [0, 0, 1])

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        x, y, z = centre - self.base
        on_wall = np.hypot(x, y) > self.radius * (1 - 1e-9)
        normal = np.array([x, y, 0]) / self.radius if on_wall else np.array([0, 0, np.sign(z - self.height / 2)])
        return on_cylinder(normal, half_sides, self.radius)

    def _even_prism(self, sides: int, rows: int, coarsening: float) -> Surface:
        spacing = 2 * np.pi * self.radius / sides
        rings = _rings(self.radius - 0.87 * spacing, spacing, coarsening)
        return self._prism([_ring(self.radius, sides), *rings], np.linspace(0, self.height, rows + 1))

    def _ruled_prism(self, angles: Array, levels: Array, tags: Array, sides: int) -> Surface:
        """A lid's first ring follows the upright lines, so that it too is alike at every electrode."""
        steps = np.diff(angles, append=angles[0] + 2 * np.pi)
        edge, first = np.exp(1j * angles), (1 - 0.87 * steps) * np.exp(1j * (angles + steps / 2))
        spacing = self.radius * steps.max()
        rings = _rings(self.radius - 1.9 * spacing, spacing, 1.3, 2 * np.pi * self.radius / sides)
        prism = self._prism([*(self.radius * np.c_[own.real, own.imag] for own in (edge, first)), *rings], levels)
        return replace(prism, tags=np.r_[tags.ravel(), tags.ravel(), prism.tags[2 * tags.size :]])

    def _prism(self, rings: list[Array], levels: Array) -> Surface:
        """From the rings of a lid, the outermost first."""
        sides, rows = len(rings[0]), len(levels) - 1
        disc = np.vstack([*rings, [0, 0]])
        lid = Delaunay(disc).simplices
        wall = [np.c_[rings[0], np.full(sides, z)] for z in levels]
        inner = [np.c_[disc[sides:], np.full(len(disc) - sides, z)] for z in (0, self.height)]
        row, column = np.divmod(np.arange(rows * sides), sides)
        a, b, start = row * sides + column, row * sides + (column + 1) % sides, (rows + 1) * sides
        bottom = np.where(lid < sides, lid, lid - sides + start)[:, ::-1]
        top = np.where(lid < sides, lid + rows * sides, lid - sides + start + len(inner[0]))
        triangles = np.vstack([np.c_[a, b, b + sides], np.c_[a, b + sides, a + sides], bottom, top])
        return Surface(np.vstack(wall + inner), triangles, np.zeros(len(triangles), int))

    def closest(self, points: Array) -> Array:
        points = points - self.base
        flat, z = points @ [1, 1j, 0], np.clip(points[:, 2], 0, self.height)
        to_lid, radial = np.minimum(z, self.height - z), np.minimum(abs(flat), self.radius)
        to_wall = self.radius - radial <= to_lid
        flat = np.where(to_wall, self.radius, radial) * np.exp(1j * np.angle(flat))
        z = np.where(to_wall, z, np.where(z < self.height / 2, 0, self.height))
        return np.c_[flat.real, flat.imag, z] + self.base

    def contains(self, points: Array) -> Array:
        x, y, z = (points - self.base).T
        return (np.hypot(x, y) < self.radius) & (z > 0) & (z < self.height)


def _ring(radius: float, count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def _rings(radius: float, spacing: float, coarsening: float, largest: float = np.inf) -> list[Array]:
    """Each has elements ``coarsening`` times as large as the one outside it."""
    rings = []
    while radius > 0.5 * spacing:
        spacing = min(spacing * coarsening, largest)
        rings.append(_ring(radius, max(round(2 * np.pi * radius / spacing), 3)))
        radius -= 0.87 * spacing
    return rings
