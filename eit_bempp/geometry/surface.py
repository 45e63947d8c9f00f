"""A tagged triangle surface as plain arrays, and its connectivity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..compiled import Array


@dataclass(frozen=True, eq=False)
class Surface:
    """Vertices ``(n, 3)`` in metres, triangles ``(m, 3)`` with outward normals, and a tag each (0 is bare).

    ``stretch`` is, for each triangle, the area that it stands for on a curved body over its own area.
    """

    vertices: Array
    triangles: Array
    tags: Array
    stretch: Array | None = None

    @cached_property
    def corners(self) -> Array:
        return self.vertices[self.triangles]

    @cached_property
    def area_vectors(self) -> Array:
        a, b, c = self.corners.transpose(1, 0, 2)
        return 0.5 * np.cross(b - a, c - a)

    @cached_property
    def areas(self) -> Array:
        return np.linalg.norm(self.area_vectors, axis=1)

    @property
    def true_areas(self) -> Array:
        return self.areas if self.stretch is None else self.areas * self.stretch

    @cached_property
    def normals(self) -> Array:
        return self.area_vectors / self.areas[:, None]

    @cached_property
    def centroids(self) -> Array:
        return self.corners.mean(axis=1)

    @property
    def size(self) -> float:
        """The radius of the ball with the same surface area."""
        return float(np.sqrt(self.areas.sum() / (4 * np.pi)))

    @cached_property
    def _edge_table(self) -> tuple[Array, Array]:
        start, end = self.triangles.astype(np.int64), np.roll(self.triangles, -1, axis=1).astype(np.int64)
        count = len(self.vertices)
        keys, index = np.unique(np.minimum(start, end) * count + np.maximum(start, end), return_inverse=True)
        return np.column_stack(np.divmod(keys, count)), index.reshape(-1, 3)

    @property
    def edges(self) -> Array:
        return self._edge_table[0]

    @property
    def triangle_edges(self) -> Array:
        """Entry k is the edge from corner k to the next corner."""
        return self._edge_table[1]

    @cached_property
    def edge_lengths(self) -> Array:
        return np.linalg.norm(np.subtract(*self.vertices[self.edges.T]), axis=1)

    @cached_property
    def edge_sides(self) -> Array:
        """The two triangles at each edge of a closed surface."""
        return np.argsort(self.triangle_edges.ravel(), kind="stable").reshape(-1, 2) // 3

    @cached_property
    def bends(self) -> Array:
        """The angle between the normals at each edge: positive where convex, negative where re-entrant."""
        first, second = self.edge_sides.T
        angle = np.arccos(np.clip(np.einsum("ij,ij->i", self.normals[first], self.normals[second]), -1, 1))
        rise = np.einsum("ij,ij->i", self.normals[first], self.centroids[second] - self.centroids[first])
        return np.where(rise > 0, -angle, angle)

    @cached_property
    def rims(self) -> Array:
        """Which edges lie between two tags."""
        return np.not_equal(*self.tags[self.edge_sides.T])

    def pieces(self) -> Array:
        """A label for each triangle, shared by those that edges connect."""
        count = len(self.triangles)
        links = np.c_[np.repeat(np.arange(count), 3), count + self.triangle_edges.ravel()]
        return linked_labels(links, count + len(self.edges))[:count]

    def subset(self, keep: Array) -> "Surface":
        used, triangles = np.unique(self.triangles[keep], return_inverse=True)
        stretch = None if self.stretch is None else self.stretch[keep]
        return Surface(self.vertices[used], triangles.reshape(-1, 3), self.tags[keep], stretch)

    def children(self, vertices: Array, triangles: Array, parents: Array) -> "Surface":
        """A subdivision, whose triangles inherit from their ``parents``."""
        return Surface(vertices, triangles, self.tags[parents], None if self.stretch is None else self.stretch[parents])

    def vertex_means(self, values: Array) -> Array:
        """The area-weighted mean of a value per triangle round each vertex."""
        corners, weights = self.triangles.ravel(), np.repeat(self.areas, 3)
        return np.bincount(corners, weights * np.repeat(values, 3)) / np.bincount(corners, weights)


def linked_labels(pairs: Array, count: int) -> Array:
    """Label the connected parts of a graph."""
    graph = coo_matrix((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def joined(surfaces: Sequence[Surface]) -> Surface:
    offsets = np.cumsum([0] + [len(s.vertices) for s in surfaces])
    return Surface(
        np.vstack([s.vertices for s in surfaces]),
        np.vstack([s.triangles + offset for s, offset in zip(surfaces, offsets)]),
        np.concatenate([s.tags for s in surfaces]),
        np.concatenate([s.true_areas / s.areas for s in surfaces]),
    )
