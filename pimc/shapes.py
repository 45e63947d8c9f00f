"""The shapes of bodies and inclusions, in metres."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .numerics.compiled import Array
from .numerics.hierarchy import DEPTH, Forest, Nursery, closest_to_each, first_hit_of_each


def rows_of_three(points: ArrayLike, name: str) -> Array:
    rows = np.array(points, float, ndmin=2, order="C")
    if rows.size and (rows.shape[1:] != (3,) or not np.isfinite(rows).all()):
        raise InputError(f"The {name} must be rows of three finite numbers.")
    return rows.reshape(-1, 3)


class Ball:
    """An exact sphere with round electrodes. ``radii`` are straight-line distances from centre to rim.

    The electrodes' ``centres`` are moved onto the sphere.
    """

    def __init__(
        self, radius: float, centres: ArrayLike = (), radii: ArrayLike = (), centre: ArrayLike = (0.0, 0.0, 0.0)
    ) -> None:
        if not 0 < radius < np.inf:
            raise InputError(f"The ball's radius must be positive and finite, not {radius}.")
        self.radius, self.centre = float(radius), rows_of_three(centre, "ball's centre")[0]
        offsets = rows_of_three(centres, "electrode centres") - self.centre
        given = np.array(radii, float).ravel()
        if len(given) not in (1, len(offsets)) or not ((given > 0) & (given < 2 * radius)).all():
            raise InputError("Give one electrode radius, or one for each, between 0 and the ball's diameter.")
        if not offsets.any(axis=1).all():
            raise InputError("An electrode's centre is the centre of the ball. Put it on the surface.")
        self.radii = np.resize(given, len(offsets))
        self.axes = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        angles = 2 * np.arcsin(self.radii / (2 * radius))
        apart = 2 * np.arcsin(np.minimum(np.linalg.norm(self.axes[:, None] - self.axes, axis=2) / 2, 1))
        gaps = radius * (apart - angles[:, None] - angles) + np.diag(np.full(len(angles), np.inf))
        self.electrode_gaps = gaps.min(axis=1, initial=np.inf)
        for first, second in np.argwhere(gaps <= 0) + 1:
            raise InputError(f"Electrodes {first} and {second} overlap. Move them apart, or make them smaller.")

    @property
    def area(self) -> float:
        return 4 * np.pi * self.radius**2

    @property
    def electrode_areas(self) -> Array:
        return np.pi * self.radii**2

    @property
    def electrode_middles(self) -> Array:
        return self.centre + self.radius * self.axes

    @property
    def versines(self) -> Array:
        """1 − cos of each electrode's half-angle."""
        return self.radii**2 / (2 * self.radius**2)

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and the tag there (0 is bare)."""
        offsets = np.where((points == self.centre).all(axis=1, keepdims=True), [0, 0, 1], points - self.centre)
        directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        tags = (directions @ self.axes.T >= 1 - self.versines) @ np.arange(1, len(self.axes) + 1)
        return self.centre + self.radius * directions, tags

    def contains(self, points: Array) -> Array:
        return np.linalg.norm(points - self.centre, axis=1) < self.radius

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights: about ``count`` of them, on a Fibonacci spiral."""
        z, longitude = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - z * z)
        directions = np.c_[across * np.cos(longitude), across * np.sin(longitude), z]
        return self.centre + self.radius * directions, np.full(count, self.area / count)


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
        self.corners = self.vertices[self.triangles]
        normals = np.cross(self.corners[:, 1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 0])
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
        return np.bincount(self.tags, self.areas)[1:]

    @cached_property
    def electrode_middles(self) -> Array:
        """A point on each electrode, near its middle."""
        middles = np.zeros((self.tags.max(), 3))
        for index in range(len(middles)):
            centroids = self.corners[self.tags == index + 1].mean(axis=1)
            mean = np.average(centroids, 0, self.areas[self.tags == index + 1])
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
    def _forest(self) -> Forest:
        return _forest_of(self.corners, self.tags)

    @cached_property
    def electrode_gaps(self) -> Array:
        """The distance from each electrode's rim to the nearest other rim."""
        sides = self.tags[self.edge_sides]
        rims, sides = self.vertices[self.edges[sides[:, 0] != sides[:, 1]]], sides[sides[:, 0] != sides[:, 1]]
        gaps = np.full(self.tags.max(), np.inf)
        for index, middle in enumerate(self.electrode_middles if len(gaps) > 1 else ()):
            own, others = (
                rims[(sides == index + 1).any(axis=1), 0],
                rims[((sides > 0) & (sides != index + 1)).any(axis=1)],
            )
            beyond = np.linalg.norm(others[:, 0] - middle, axis=1) - np.linalg.norm(others[:, 1] - others[:, 0], axis=1)
            if (near := beyond < 2 * np.linalg.norm(own - middle, axis=1).max()).any():
                gaps[index] = np.linalg.norm(_closest(_forest_of(others[near]), own)[0] - own, axis=1).min()
        return gaps

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and the tag there (0 is bare)."""
        return _closest(self._forest, points)

    def first_hits(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """How far each segment gets, and the triangle that it meets, as a place in the hierarchy, or −1."""
        lengths, owners = np.empty(len(starts)), np.empty(len(starts), np.int64)
        starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
        first_hit_of_each(self._forest, starts, ends, lengths, owners, np.empty(DEPTH, np.int64))
        return lengths, owners

    def thickness(self, side: float) -> float:
        """The distance to itself along the normals (``side`` 1) or against them (−1), past its thinnest hundredth."""
        centroids, rays = self.corners.mean(axis=1), side * size_of(self) * self.normals
        lengths = self.first_hits(centroids + 1e-9 * rays, centroids + rays)[0]
        return float(np.quantile(lengths, 0.01, weights=self.areas, method="inverted_cdf"))

    def contains(self, points: Array) -> Array:
        # The first face on a ray is met from inside. Irrational slopes keep the ray off the edges of a regular mesh.
        ray = np.sqrt([2, 3, 5]) * np.ptp(self.vertices, axis=0).max()
        owners = self.first_hits(points, points + ray)[1]
        return (owners >= 0) & (self._forest.triangles["normal"][owners] @ ray > 0)

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights: at least ``count`` of them, the same lattice on each triangle."""
        each = count // len(self.areas) + 1
        a, b = np.sqrt((np.arange(each) + 0.5) / each), (0.5 + np.arange(each) * (np.sqrt(5) - 1) / 2) % 1
        shares = np.c_[1 - a, a * (1 - b), a * b]
        shares = np.vstack([np.roll(shares, turn, axis=1) for turn in range(3)])
        return (shares @ self.corners).reshape(-1, 3), np.repeat(self.areas / len(shares), len(shares))


Shape = Ball | Mesh


def _forest_of(corners: Array, tags: Array | int = 0) -> Forest:
    nursery = Nursery()
    nursery.add(corners, tags)
    return nursery.forest()


def _closest(forest: Forest, points: Array) -> tuple[Array, Array]:
    feet, owners = np.empty((len(points), 3)), np.empty(len(points), np.int64)
    closest_to_each(forest, np.ascontiguousarray(points), feet, owners, np.empty(DEPTH, np.int64))
    return feet, forest.triangles["tag"][owners]


def size_of(shape: Shape) -> float:
    """The radius of the ball with the same surface area."""
    return float(np.sqrt(shape.area / (4 * np.pi)))


def distance_to(shape: Shape, points: Array) -> Array:
    return np.linalg.norm(shape.closest(points)[0] - points, axis=1)


def cross(first: Shape, second: Shape) -> bool:
    """Whether two surfaces cross or touch."""
    if isinstance(first, Mesh) and isinstance(second, Mesh):
        pairs = ((first, second), (second, first))
        return any((one.first_hits(*other.vertices[other.edges.T])[1] >= 0).any() for one, other in pairs)
    ball, other = (first, second) if isinstance(first, Ball) else (second, first)
    assert isinstance(ball, Ball)
    if isinstance(other, Ball):
        farthest = np.linalg.norm(other.centre - ball.centre) + other.radius
    else:
        farthest = np.linalg.norm(other.corners - ball.centre, axis=2).max()
    return bool(distance_to(other, ball.centre[None])[0] <= ball.radius <= farthest)
