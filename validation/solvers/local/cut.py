"""A sphere round one electrode, and the closed surface of the part of the body that it cuts off."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from ...model import geometry
from ...model.cells import linked
from ...model.errors import InputError
from ...model.posing import beyond
from ...model.shapes import Array, Mesh
from ...model.study import Study

# Radii, in reaches of the electrode from its middle. A wider cut damps its own detail more before the electrode.
WIDEST, USUAL, NARROWEST = 2.4, 1.7, 1.25
CLEAR = 0.85  # of the distance to a neighbour or an inclusion, where the potential is not smooth
NEAR_END = 0.3  # of an edge: a vertex this near the cut slides onto it, and leaves no sliver


@dataclass(frozen=True, eq=False)
class Cut:
    study: Study
    electrode: int  # from 0

    @cached_property
    def centre(self) -> Array:
        return geometry.electrode_discs(self.study)[0][self.electrode]

    @cached_property
    def radius(self) -> float:
        """It keeps clear of other electrodes where it can, and of inclusions always."""
        wall, tag = geometry.facets(self.study), self.electrode + 1
        distances = np.linalg.norm(wall.vertices[wall.triangles] - self.centre, axis=2)
        reach, neighbour = (
            distances[wall.tags == tag].max(),
            distances[(wall.tags != tag) & (wall.tags > 0)].min(initial=np.inf),
        )
        radius = min(WIDEST * reach, CLEAR * neighbour if CLEAR * neighbour > 1.5 * reach else USUAL * reach)
        radius = min(radius, CLEAR * distances.max())
        for own in self.study.inclusions:
            radius = min(radius, CLEAR * abs(beyond(own.shape, self.centre[None])[0]))
        if radius < NARROWEST * reach:
            raise InputError(
                f"There is no room for a cut round electrode {tag}: it is too near to an inclusion, or too large "
                "for the body. Use the solver bem."
            )
        return float(radius)

    def points(self, spacing: float) -> Array:
        """Even points of the sphere, within the body. ``spacing`` is in radii."""
        points = self.centre + self.radius * geometry.spread_on_sphere(round(14.5 / spacing**2))
        return points[geometry.contains(self.study.body, points)]

    def wall(self, level: int) -> Mesh:
        """The body's graded triangles, of which only those within the cut are ever solved on."""
        bare = replace(self.study, inclusions=(), probes=np.zeros((0, 3)))
        with geometry.own_errors(self.study.unit):
            return geometry.plain_mesh(geometry.problem(bare).surfaces(level)[0])

    def region(self, level: int) -> Mesh:
        """The electrodes keep their tags, and the cut has the one after the last."""
        wall = _clipped(self.wall(level), self.centre, self.radius)
        vertices, cap = self._cap(wall)
        used, triangles = np.unique(np.r_[wall.triangles, cap], return_inverse=True)
        tags = np.r_[wall.tags, np.full(len(cap), self.study.electrode_count + 1)]
        return Mesh(vertices[used], triangles.reshape(-1, 3), tags)

    def _cap(self, wall: Mesh) -> tuple[Array, Array]:
        """Close a wall's open edges with Delaunay triangles on the sphere, which are those of a convex hull."""
        edges = _edges_of(wall.triangles)
        rim = edges[~np.isin(_keys(edges), _keys(edges[:, ::-1]))]
        ends, lengths = wall.vertices[rim], np.linalg.norm(np.subtract(*wall.vertices[rim.T]), axis=1)
        spacing = min(1.3 * np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf") / self.radius, 0.35)
        inner = self.points(spacing)
        gaps = np.linalg.norm(inner[:, None] - ends.mean(axis=1), axis=2)
        inner = inner[(gaps > 0.65 * np.maximum(lengths, spacing * self.radius)).all(axis=1)]
        vertices, members = (
            np.r_[wall.vertices, inner],
            np.r_[np.unique(rim), len(wall.vertices) + np.arange(len(inner))],
        )
        hull = ConvexHull(vertices[members] - self.centre)
        triangles = members[hull.simplices]
        normals = np.cross(*(vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]).transpose(1, 0, 2))
        inward = (normals * hull.equations[:, :3]).sum(axis=1) < 0
        triangles[inward] = triangles[inward, ::-1]
        keys = _keys(_edges_of(triangles))
        twins = np.argsort(keys)[np.searchsorted(np.sort(keys), _keys(_edges_of(triangles)[:, ::-1]))]
        closing = np.isin(keys, _keys(rim[:, ::-1]))
        joined = ~closing & ~closing[twins]
        parts = linked(np.c_[np.flatnonzero(joined), twins[joined]] // 3, len(triangles))
        kept = np.isin(parts, parts[np.flatnonzero(closing) // 3])
        if closing.sum() != len(rim) or kept[twins[closing] // 3].any():
            raise InputError(
                f"The body is too intricate round electrode {self.electrode + 1} to be cut. Use the solver bem."
            )
        # Chords sag. Lifted by their mean sag, the triangles straddle the sphere.
        vertices[len(wall.vertices) :] += (inner - self.centre) * spacing**2 / 8
        return vertices, triangles[kept]

    def over_electrode(self, region: Mesh, shares: Array, rays: int) -> Array:
        """Points ``(shares, rays, 3)`` at those shares of the way from the electrode's middle to its rim."""
        own = region.triangles[region.tags == self.electrode + 1]
        edges = _edges_of(own)
        ends = region.vertices[edges[~np.isin(_keys(edges), _keys(edges[:, ::-1]))]]
        rim = (ends[:, :1] + np.linspace(0, 1, 9)[:, None] * (ends[:, 1:] - ends[:, :1])).reshape(-1, 3) - self.centre
        flat = rim @ self.axes(region)[:2].T
        flat /= abs(flat).max(axis=0)  # so that rays meet a rectangle's corners
        turns = 2 * np.pi * np.arange(rays) / rays
        tips = rim[
            KDTree(flat / np.linalg.norm(flat, axis=1, keepdims=True)).query(np.c_[np.cos(turns), np.sin(turns)])[1]
        ]
        points = self.centre + shares[:, None, None] * tips
        return geometry.closest(self.study.body, points.reshape(-1, 3)).reshape(points.shape)

    def axes(self, region: Mesh) -> Array:
        """Across the electrode, up it, and out of it. Up is along z, or along y where it faces up or down."""
        corners = region.vertices[region.triangles[region.tags == self.electrode + 1]]
        out = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).sum(axis=0)
        out /= np.linalg.norm(out)
        across = np.cross([0, 1, 0] if abs(out[2]) > 0.9 else [0, 0, 1], out)
        across /= np.linalg.norm(across)
        return np.array([across, np.cross(out, across), out])


def _edges_of(triangles: Array) -> Array:
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def _keys(edges: Array) -> Array:
    return edges[:, 0].astype(np.int64) << 32 | edges[:, 1]


def _clipped(wall: Mesh, centre: Array, radius: float) -> Mesh:
    """The part of a surface within a sphere."""
    vertices, edges = wall.vertices.copy(), _edges_of(wall.triangles)
    sides = np.sign(np.linalg.norm(vertices - centre, axis=1) - radius)

    def crossings(pairs: Array) -> tuple[Array, Array]:
        """The share of each edge up to the sphere, and the point there."""
        start, span = vertices[pairs[:, 0]] - centre, vertices[pairs[:, 1]] - vertices[pairs[:, 0]]
        square, along = (span * span).sum(axis=1), (start * span).sum(axis=1)
        root = np.sqrt(np.maximum(along**2 - square * ((start * start).sum(axis=1) - radius**2), 0))
        shares = (-along - sides[pairs[:, 0]] * root) / square
        return shares, centre + start + shares[:, None] * span

    pairs = edges[sides[edges].prod(axis=1) < 0]
    (shares, points), plain = crossings(pairs), _is_plain(wall)
    for share, vertex, point in sorted(zip(shares.tolist(), pairs[:, 0].tolist(), points.tolist())):
        if sides[vertex] and share < (NEAR_END if plain[vertex] else 1e-3):
            vertices[vertex], sides[vertex] = point, 0
    pairs = edges[(sides[edges[:, 0]] < 0) & (sides[edges[:, 1]] > 0)]
    splits = {frozenset(pair): len(vertices) + number for number, pair in enumerate(pairs.tolist())}
    vertices = np.r_[vertices, crossings(pairs)[1]]
    inside, outside = (sides[wall.triangles] < 0).any(axis=1), (sides[wall.triangles] > 0).any(axis=1)
    triangles, tags = wall.triangles[inside & ~outside].tolist(), wall.tags[inside & ~outside].tolist()
    for corners, tag in zip(wall.triangles[inside & outside].tolist(), wall.tags[inside & outside]):
        ring = []
        for start, end in zip(corners, corners[1:] + corners[:1]):
            if sides[start] <= 0:
                ring.append(start)
            if sides[start] * sides[end] < 0:
                ring.append(splits[frozenset((start, end))])
        if len(ring) == 4 and np.subtract(*np.linalg.norm(vertices[ring[:2]] - vertices[ring[2:]], axis=1)) > 0:
            ring = ring[1:] + ring[:1]  # split along the shorter diagonal
        triangles += [[ring[0], ring[k], ring[k + 1]] for k in range(1, len(ring) - 1)]
        tags += [tag] * (len(ring) - 2)
    return Mesh(vertices, np.array(triangles), np.array(tags))


def _is_plain(wall: Mesh) -> Array:
    """Which vertices lie on no rim and no sharp edge."""
    corners = wall.vertices[wall.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    one = np.zeros(len(wall.vertices), int)
    one[wall.triangles] = np.arange(len(normals))[:, None]
    beside = one[wall.triangles]
    unlike = (wall.tags[beside] != wall.tags[:, None]) | ((normals[beside] * normals[:, None]).sum(axis=2) < 0.94)
    return ~np.isin(np.arange(len(wall.vertices)), wall.triangles[unlike])
