"""A tagged triangle surface as plain arrays, and its connectivity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components

from ..compiled import Array

OUTSIDE = 0  # the region beyond the wall


@dataclass(frozen=True, eq=False)
class Surface:
    """Vertices ``(n, 3)`` in metres, triangles ``(m, 3)`` with outward normals, and a tag each (0 is bare).

    ``stretch`` is, for each triangle, the area that it stands for on a curved body over its own area. ``sides`` holds
    the region behind it and the one in front; where regions touch, an edge has more than two triangles. ``tubes`` holds
    ``x y radius`` of the cylinder whose side it stands for, or zeros.
    """

    vertices: Array
    triangles: Array
    tags: Array
    stretch: Array | None = None
    sides: Array | None = None
    tubes: Array | None = None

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
    def edge_uses(self) -> Array:
        """How many triangles meet at each edge."""
        return np.bincount(self.triangle_edges.ravel())

    @cached_property
    def _edge_slots(self) -> Array:
        ends = np.cumsum(self.edge_uses)
        return np.argsort(self.triangle_edges.ravel(), kind="stable")[np.c_[ends - self.edge_uses, ends - 1]]

    @cached_property
    def edge_sides(self) -> Array:
        """The first and the last triangle at each edge: on a closed surface, its two."""
        return self._edge_slots // 3

    @cached_property
    def opposed(self) -> Array:
        """Which edges have two triangles whose normals are on one side of the surface."""
        return (self.edge_uses == 2) & np.not_equal(*self.triangles.ravel()[self._edge_slots.T])

    @cached_property
    def bends(self) -> Array:
        """The angle between the normals at each edge: positive where convex, negative where re-entrant."""
        first, second = self.edge_sides.T
        cosines = np.einsum("ij,ij->i", self.normals[first], self.normals[second])
        angle = np.arccos(np.clip(np.where(self.opposed, cosines, -cosines), -1, 1)) * (self.edge_uses == 2)
        rise = np.einsum("ij,ij->i", self.normals[first], self.centroids[second] - self.centroids[first])
        return np.where(rise > 0, -angle, angle)

    def largest_at_edges(self, values: Array) -> Array:
        """The largest of a value per triangle round each edge."""
        largest = np.full(len(self.edges), values.min())
        np.maximum.at(largest, self.triangle_edges, values[:, None])
        return largest

    @cached_property
    def rims(self) -> Array:
        """Which edges end an electrode."""
        highest = self.largest_at_edges(self.tags)
        alike = (self.tags[:, None] == highest[self.triangle_edges]).ravel()
        tagged = np.bincount(self.triangle_edges.ravel(), alike)
        return (highest > 0) & (tagged != 2)

    @property
    def wall(self) -> Array:
        """Which triangles have the outside in front."""
        return np.ones(len(self.tags), bool) if self.sides is None else self.sides[:, 1] == OUTSIDE

    @cached_property
    def patches(self) -> Array:
        """A label for each triangle, shared by those with the same tag and the same regions on their sides."""
        if self.sides is None:
            return self.tags
        count = int(self.sides.max()) + 1
        return np.unique(np.c_[self.tags, self.sides] @ [count**2, count, 1], return_inverse=True)[1]

    def pieces(self) -> Array:
        """A label for each triangle, shared by those that edges connect."""
        count = len(self.triangles)
        links = np.c_[np.repeat(np.arange(count), 3), count + self.triangle_edges.ravel()]
        return linked_labels(links, count + len(self.edges))[:count]

    def subset(self, keep: Array) -> "Surface":
        used, triangles = np.unique(self.triangles[keep], return_inverse=True)
        return self.children(self.vertices[used], triangles.reshape(-1, 3), keep)

    def children(self, vertices: Array, triangles: Array, parents: Array) -> "Surface":
        """A subdivision, whose triangles inherit from their ``parents``."""
        labels = (None if own is None else own[parents] for own in (self.stretch, self.sides, self.tubes))
        return Surface(vertices, triangles, self.tags[parents], *labels)

    def vertex_means(self, values: Array) -> Array:
        """The area-weighted mean of a value per triangle round each vertex."""
        corners, weights = self.triangles.ravel(), np.repeat(self.areas, 3)
        return np.bincount(corners, weights * np.repeat(values, 3)) / np.bincount(corners, weights)


def linked_labels(pairs: Array, count: int) -> Array:
    """Label the connected parts of a graph."""
    graph = coo_matrix((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def scattered(local: Array, numbers: Array) -> csr_matrix:
    """The sum of a matrix for each element, at the rows and columns that its corners have as ``numbers``."""
    corners = numbers.shape[1]
    return csr_matrix((local.ravel(), (np.repeat(numbers, corners, axis=1).ravel(), np.tile(numbers, corners).ravel())))


def stacked(vertices: Array, triangles: Sequence[Array], surfaces: Sequence[Surface]) -> Surface:
    """One surface with the labels of several, on common ``vertices``."""

    def column(name: str, default: Array) -> Array | None:
        given = [getattr(surface, name) for surface in surfaces]
        if all(own is None for own in given):
            return None
        filled = (np.repeat(default, len(t), axis=0) if own is None else own for own, t in zip(given, triangles))
        return np.concatenate(list(filled))

    labels = column("stretch", np.ones(1)), column("sides", np.array([[1, OUTSIDE]])), column("tubes", np.zeros((1, 3)))
    return Surface(vertices, np.vstack(triangles), np.concatenate([s.tags for s in surfaces]), *labels)


def joined(surfaces: Sequence[Surface]) -> Surface:
    offsets = np.cumsum([0] + [len(s.vertices) for s in surfaces])
    triangles = [s.triangles + offset for s, offset in zip(surfaces, offsets)]
    return stacked(np.vstack([s.vertices for s in surfaces]), triangles, surfaces)
