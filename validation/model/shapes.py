"""The shapes of bodies and inclusions, in metres. Every point has three coordinates; a flat shape lies in z = 0."""

from dataclasses import dataclass, field
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class _Round:
    radius: float
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", (*map(float, self.centre), 0.0)[:3])

    def beyond(self, points: Array) -> Array:
        """The distance from the surface, negative inside."""
        return np.linalg.norm(points - self.centre, axis=-1) - self.radius

    def closest(self, points: Array) -> Array:
        """The closest point of the surface to each point."""
        offsets = points - np.array(self.centre)
        offsets[~offsets.any(axis=1), 0] = 1
        return self.centre + self.radius * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


@dataclass(frozen=True)
class Ball(_Round):
    pass


@dataclass(frozen=True)
class Disc(_Round):
    """A flat body or inclusion. It stands for a slab one metre deep."""


@dataclass(frozen=True)
class Cylinder:
    """Its axis runs along z from ``base``. A body stands on the origin."""

    radius: float
    height: float
    base: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", tuple(map(float, self.base)))

    def beyond(self, points: Array) -> Array:
        """How far a point lies past the side or a lid, whichever is more. It is negative inside."""
        x, y, z = np.moveaxis(points - self.base, -1, 0)
        return np.maximum(np.hypot(x, y) - self.radius, abs(z - self.height / 2) - self.height / 2)

    def closest(self, points: Array) -> Array:
        """The closest point of the surface to each point."""
        x, y, z = (points - np.array(self.base)).T
        distance, z = np.minimum(np.hypot(x, y), self.radius), np.clip(z, 0, self.height)
        on_side = self.radius - distance <= self.height / 2 - abs(z - self.height / 2)
        distance, angle = np.where(on_side, self.radius, distance), np.arctan2(y, x)
        z = np.where(on_side, z, np.where(2 * z < self.height, 0, self.height))
        return np.c_[distance * np.cos(angle), distance * np.sin(angle), z] + self.base


def measures(corners: Array) -> Array:
    """The lengths, areas or volumes of simplices, from their corners ``(m, k, 3)``."""
    sides = corners[:, 1:] - corners[:, :1]
    if sides.shape[1] == 3:
        return abs(np.linalg.det(sides)) / factorial(3)
    if sides.shape[1] == 2:
        return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    return np.linalg.norm(sides[:, 0], axis=1)


def row_labels(rows: Array) -> Array:
    """Numbers from 0 that are equal for rows with the same vertices, in whatever order."""
    ordered, labels = np.sort(rows, axis=1), np.zeros(len(rows), np.int64)
    for column in ordered.T:
        labels = np.unique(labels * (int(column.max(initial=0)) + 1) + column, return_inverse=True)[1]
    return labels


def _no_indices() -> Array:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Cells:
    """A body as a finite element model has it: ``simplices`` are tetrahedra, or triangles in z = 0.

    ``faces`` are those of the electrodes, on any wall or inside, and ``tags`` gives the electrode of each, from 1.
    A point electrode has vertices among ``points`` instead, named by ``point_tags``. With several, each takes its
    part of the current in ``point_shares`` (equal by default), and the voltage is their mean with those weights. Under
    driven currents, the potential is 0 at the vertex ``ground`` if there is one, and any net current leaves there.
    """

    vertices: Array
    simplices: Array
    faces: Array = field(default_factory=_no_indices)
    tags: Array = field(default_factory=_no_indices)
    points: Array = field(default_factory=_no_indices)
    point_tags: Array = field(default_factory=_no_indices)
    ground: int | None = None
    point_shares: Array = field(default_factory=_no_indices)

    def __post_init__(self) -> None:
        vertices = np.asarray(self.vertices, float)
        object.__setattr__(self, "vertices", np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1]))))
        for name in ("simplices", "faces", "tags", "points", "point_tags"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), np.int64))
        object.__setattr__(self, "faces", self.faces.reshape(-1, self.dimension))
        if len(self.point_shares) != len(self.points):
            object.__setattr__(self, "point_shares", 1 / np.bincount(self.point_tags)[self.point_tags])

    @property
    def dimension(self) -> int:
        return self.simplices.shape[1] - 1

    @property
    def electrode_count(self) -> int:
        return int(max(self.tags.max(initial=0), self.point_tags.max(initial=0)))

    @cached_property
    def volumes(self) -> Array:
        return measures(self.vertices[self.simplices])

    @cached_property
    def facets(self) -> tuple[Array, Array]:
        """Every face once, and the cells ``(k, 2)`` on its sides: it faces out of the first, and −1 is no cell."""
        size = self.dimension + 1
        ordered = self.simplices.copy()
        edges = (self.vertices[ordered[:, 1:]] - self.vertices[ordered[:, :1]])[..., : self.dimension]
        mirrored = np.linalg.det(edges) < 0
        ordered[mirrored, :2] = ordered[mirrored, 1::-1]
        outward = [[0, 1], [1, 2], [2, 0]] if size == 3 else [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]
        faces = ordered[:, outward].reshape(-1, self.dimension)
        labels = row_labels(faces)
        order, uses = np.argsort(labels, kind="stable"), np.bincount(labels)
        first, last = order[np.cumsum(uses) - uses], order[np.cumsum(uses) - 1]
        return faces[first], np.c_[first // size, np.where(uses > 1, last // size, -1)]

    @cached_property
    def facet_tags(self) -> Array:
        """The electrode on each of ``facets``, or 0."""
        labels = row_labels(np.vstack([self.facets[0], self.faces]))
        table, count = np.zeros(len(labels), np.int64), len(self.facets[0])
        table[labels[count:]] = self.tags
        return table[labels[:count]]


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed surface with outward normals. ``tags`` is 0 on bare triangles and l on those of electrode l.

    ``cells`` are the tetrahedra that fill it, where its file had some.
    """

    vertices: Array
    triangles: Array
    tags: Array
    cells: Cells | None = None


Shape = Ball | Cylinder | Disc | Mesh | Cells
