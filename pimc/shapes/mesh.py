"""A closed surface of triangles."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.compiled import Array
from ..numerics.hierarchy import Forest
from .rows import rows_of_three
from .triangles import areas_of, closest_in, doubled_areas, first_hits, forest_of, rims_of, thickness


class Mesh:
    """A closed triangle surface. ``tags`` is 0 on bare triangles and 1…L on electrodes.

    The triangles must all turn the same way; inward normals are turned outward.
    """

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike, tags: ArrayLike | None = None) -> None:
        self.vertices, self.triangles = rows_of_three(vertices, "vertices"), np.array(triangles, np.int64, ndmin=2)
        if self.triangles.shape[1:] != (3,) or not np.isin(self.triangles, np.arange(len(self.vertices))).all():
            raise InputError("The triangles must be rows of three vertex numbers, counted from 0.")
        self.tags = np.zeros(len(self.triangles), np.int64) if tags is None else np.array(tags, np.int64)
        present = np.union1d(self.tags, [0])
        if self.tags.shape != (len(self.triangles),) or (present != np.arange(len(present))).any():
            raise InputError("Give each triangle a tag: 0 on bare surface, and 1, 2, 3… on electrodes.")
        if np.linalg.det(self.vertices[self.triangles] - self.vertices.mean(axis=0)).sum() < 0:
            self.triangles = self.triangles[:, ::-1]
        self._measure()
        self.electrode_faces, self.electrode_tags = self.triangles[self.tags > 0], self.tags[self.tags > 0]

    def _measure(self) -> None:
        self.corners = self.vertices[self.triangles]
        normals = doubled_areas(self.corners)
        self.areas = np.linalg.norm(normals, axis=1) / 2
        if not self.areas.all():
            raise InputError(f"Triangle {self.areas.argmin() + 1} has no area. Repair the mesh.")
        self.normals = normals / (2 * self.areas[:, None])
        self.edges, self.edge_sides = self._paired_edges()

    def _paired_edges(self) -> tuple[Array, Array]:
        directed = np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=2).reshape(-1, 2)
        forward, backward = directed @ [len(self.vertices), 1], directed @ [1, len(self.vertices)]
        order, twins = np.argsort(forward), np.argsort(backward)
        if (forward[order] != backward[twins]).any() or not np.diff(forward[order]).all():
            raise InputError("The mesh must be closed, with two triangles of like orientation at each edge. Repair it.")
        once = order < twins
        return directed[order[once]], np.c_[order[once], twins[once]] // 3

    @property
    def area(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def electrode_areas(self) -> Array:
        return np.bincount(self.electrode_tags, areas_of(self.vertices[self.electrode_faces]), 1)[1:]

    @property
    def bounds(self) -> Array:
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    @cached_property
    def electrode_middles(self) -> Array:
        """A point on each electrode, near its middle."""
        middles = np.zeros((len(self.electrode_areas), 3))
        for index in range(len(middles)):
            corners = self.vertices[self.electrode_faces[self.electrode_tags == index + 1]]
            centroids = corners.mean(axis=1)
            mean = np.average(centroids, 0, areas_of(corners))
            middles[index] = centroids[np.linalg.norm(centroids - mean, axis=1).argmin()]
        return middles

    @cached_property
    def bends(self) -> Array:
        """The angle between the normals at each edge: positive where convex, negative where re-entrant."""
        first, second = self.normals[self.edge_sides.T]
        along = np.subtract(*self.vertices[self.edges.T[::-1]])
        sines = (np.cross(first, second) * along).sum(axis=1) / np.linalg.norm(along, axis=1)
        return np.arctan2(sines, (first * second).sum(axis=1))

    @cached_property
    def forest(self) -> Forest:
        return forest_of(self.corners, self.tags)

    @cached_property
    def electrode_gaps(self) -> Array:
        """The distance from each electrode's rim to the nearest other rim."""
        count = len(self.electrode_areas)
        edges = [
            rims_of(self.vertices, self.electrode_faces[self.electrode_tags == tag])[0] for tag in range(1, count + 1)
        ]
        rims, owners = np.vstack([np.zeros((0, 2, 3)), *edges]), np.repeat(range(count), list(map(len, edges)))
        gaps = np.full(count, np.inf)
        for index, middle in enumerate(self.electrode_middles if count > 1 else ()):
            own, others = rims[owners == index].reshape(-1, 3), rims[owners != index]
            beyond = np.linalg.norm(others[:, 0] - middle, axis=1) - np.linalg.norm(others[:, 1] - others[:, 0], axis=1)
            if (near := beyond < 2 * np.linalg.norm(own - middle, axis=1).max(initial=0)).any() and len(own):
                gaps[index] = np.linalg.norm(closest_in(forest_of(others[near]), own)[0] - own, axis=1).min()
        return gaps

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and the tag there (0 is bare)."""
        return closest_in(self.forest, points)

    def first_hits(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """How far each segment gets, and the triangle that it meets, as a place in the hierarchy, or −1."""
        return first_hits(self.forest, starts, ends)

    def thickness(self, side: float) -> float:
        """The distance to itself along the normals (``side`` 1) or against them (−1), past its thinnest hundredth."""
        return thickness(self.forest, side, float(np.sqrt(self.area / (4 * np.pi))))

    def contains(self, points: Array) -> Array:
        # The first face on a ray is met from inside. Irrational slopes keep the ray off the edges of a regular mesh.
        ray = np.sqrt([2, 3, 5]) * np.ptp(self.vertices, axis=0).max()
        owners = self.first_hits(points, points + ray)[1]
        return (owners >= 0) & (self.forest.triangles["normal"][owners] @ ray > 0)

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights: at least ``count`` of them, the same lattice on each triangle."""
        each = count // len(self.areas) + 1
        a, b = np.sqrt((np.arange(each) + 0.5) / each), (0.5 + np.arange(each) * (np.sqrt(5) - 1) / 2) % 1
        shares = np.c_[1 - a, a * (1 - b), a * b]
        shares = np.vstack([np.roll(shares, turn, axis=1) for turn in range(3)])
        return (shares @ self.corners).reshape(-1, 3), np.repeat(self.areas / len(shares), len(shares))
