"""The shapes of bodies and inclusions. Each makes its own surface at any level of refinement."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, cKDTree

from ..compiled import Array
from ..errors import InputError, finite_rows
from .cutting import Electrodes, with_electrodes
from .proximity import closest_points, encloses
from .rectangles import Rectangle, on_cylinder, on_mesh
from .refinement import SHARP, bisected, electrode_radii, layered, rim_size
from .sizing import Sizing
from .sphere import angle_between, graded_sphere, ringed_sphere
from .surface import Surface


class Body(ABC):
    """A closed surface in metres, with the electrodes on it."""

    electrodes: Electrodes | None

    @abstractmethod
    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        """The graded mesh. An inclusion is graded toward its convex edges too."""

    @abstractmethod
    def closest(self, points: Array) -> Array:
        """The closest point on the surface to each point."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which points are inside."""

    @cached_property
    def facets(self) -> Surface:
        """Tagged triangles without thin layers, whose rims and curves are fine enough to stand for the body."""
        return self.surface(Sizing(4, graded=False))

    @property
    @abstractmethod
    def outline(self) -> Surface:
        """A mesh that is dense enough to find where the body comes close to another."""

    @property
    def size(self) -> float:
        """The radius of the ball with the same surface area."""
        return self.outline.size

    @property
    def electrode_count(self) -> int:
        return 0 if self.electrodes is None else len(self.electrodes.centres)

    @property
    def electrode_areas(self) -> Array:
        return np.bincount(self.facets.tags, self.facets.true_areas)[1:]

    @property
    def electrode_foci(self) -> Array:
        """Rows of each electrode's centre and radius."""
        if self.electrodes is None:
            return np.zeros((0, 4))
        return np.c_[self.electrodes.centres, self.electrodes.half_sides.mean(axis=1)]

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        raise InputError("This body takes round electrodes only. Give them a radius.")

    @cached_property
    def _rectangles(self) -> list[Rectangle]:
        if self.electrodes is None or self.electrodes.radius is not None:
            return []
        return [self._rectangle(*placed) for placed in zip(self.electrodes.centres, self.electrodes.half_sides)]

    def _electrode_size(self, points: Array, sizing: Sizing) -> Array:
        if self.electrodes is None:
            return np.full(len(points), np.inf)
        return self.electrodes.size(points, sizing, self._rectangles)

    def _size_between_electrodes(self, points: Array, sizing: Sizing) -> Array:
        """Differences of voltage between electrodes are small, and are made on the surface between them."""
        if self.electrode_count < 2 or not sizing.graded:
            return np.full(len(points), np.inf)
        tree, spacings = self._electrode_tree
        distances, nearest = tree.query(points)
        return 0.3 * sizing.scale * np.hypot(distances, spacings[nearest])

    @cached_property
    def _electrode_tree(self) -> tuple[cKDTree, Array]:
        centres, radii = self.electrode_foci[:, :3], self.electrode_foci[:, 3]
        tree = cKDTree(centres)
        return tree, np.maximum(tree.query(centres, 2)[0][:, 1], 2 * radii)

    def _snap_electrodes(self) -> None:
        if self.electrodes is not None:
            object.__setattr__(self, "electrodes", self.electrodes.moved_to(self.closest(self.electrodes.centres)))


def _require_positive(**sizes: float) -> None:
    for name, size in sizes.items():
        if not 0 < size < np.inf:
            raise InputError(f"The {name} must be positive and finite, not {size}.")


@dataclass(frozen=True, eq=False)
class Ball(Body):
    """A ball with round electrodes. Their centres are moved onto its surface."""

    radius: float
    electrodes: Electrodes | None = None
    centre: ArrayLike = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        _require_positive(radius=self.radius)
        finite_rows(self.centre, 3, "A ball's centre must be three finite numbers.")
        if self.electrodes is not None:
            if self.electrodes.radius is None:
                raise InputError("A ball takes round electrodes only. Give them a radius, or give the ball as a mesh.")
            if (self.electrodes.radius >= 2 * self.radius).any():
                raise InputError("An electrode's radius must be less than the ball's diameter.")
            if (self.electrodes.centres == np.asarray(self.centre)).all(axis=1).any():
                raise InputError("An electrode's centre is the centre of the ball. Put it on the surface.")
        self._snap_electrodes()
        directions, angles = self._caps
        for index in range(len(angles)):
            clashes = np.flatnonzero(
                angle_between(directions[:index], directions[index]) <= angles[:index] + angles[index]
            )
            if len(clashes):
                raise InputError(
                    f"Electrodes {clashes[0] + 1} and {index + 1} overlap. Move them apart, or make them smaller."
                )

    @property
    def _caps(self) -> tuple[Array, Array]:
        foci = self.electrode_foci
        return (foci[:, :3] - np.asarray(self.centre)) / self.radius, 2 * np.arcsin(foci[:, 3] / (2 * self.radius))

    @property
    def electrode_areas(self) -> Array:
        return np.pi * self.electrode_foci[:, 3] ** 2

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        foci = (sizing.foci - np.r_[np.asarray(self.centre), 0]) / self.radius
        return self._placed(graded_sphere(*self._caps, replace(sizing, widths=sizing.widths / self.radius, foci=foci)))

    @cached_property
    def outline(self) -> Surface:
        return Ball(self.radius, centre=self.centre).surface(Sizing(1, graded=False))

    @property
    def size(self) -> float:
        return self.radius

    def _placed(self, unit: Surface) -> Surface:
        return replace(unit, vertices=unit.vertices * self.radius + np.asarray(self.centre))

    def closest(self, points: Array) -> Array:
        offsets = points - np.asarray(self.centre)
        offsets[~offsets.any(axis=1), 2] = 1
        return np.asarray(self.centre) + self.radius * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    def contains(self, points: Array) -> Array:
        return np.linalg.norm(points - np.asarray(self.centre), axis=1) < self.radius


@dataclass(frozen=True, eq=False)
class PaperBall(Ball):
    """A ball with the four-layer mesh of Zhou and Cai. Level 2 is that mesh, times ``resolution`` in every count.

    ``layers`` holds the outer radii of the layers, in electrode radii, and ``size`` is in ball radii.
    """

    resolution: float = 1.0
    layers: tuple[float, ...] = (0.75, 1.0, 1.25, 1.5)
    rings: tuple[int, ...] = (20, 16, 16, 9)
    ratios: tuple[float, ...] = (0.95, 0.75, 1 / 0.75, 1.0)
    divisions: int = 120
    size: float = 0.012

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        fineness = self.resolution / (2 * sizing.scale)
        radii = np.zeros(1)
        for outer, rings, ratio in zip(self.layers, self.rings, self.ratios):
            count = max(round(rings * fineness), 1)
            steps = np.cumsum(ratio ** (np.arange(count) * rings / count))
            radii = np.r_[radii, radii[-1] + (outer - radii[-1]) * steps[:-1] / steps[-1], outer]
        directions, angles = self._caps
        offsets = [2 * np.arcsin(np.minimum(radii[1:] * np.sin(angle / 2), 1)) - angle for angle in angles]
        offsets = [np.where(radii[1:] == 1, 0.0, own) for own in offsets]
        divisions = max(round(self.divisions * fineness), 6)
        return self._placed(ringed_sphere(directions, angles, offsets, divisions, min(self.size / fineness, 0.6)))


@dataclass(frozen=True, eq=False)
class Cylinder(Body):
    """A tank that stands on z = 0, round the z axis."""

    radius: float
    height: float
    electrodes: Electrodes | None = None

    def __post_init__(self) -> None:
        _require_positive(radius=self.radius, height=self.height)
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


@dataclass(frozen=True, eq=False)
class MeshBody(Body):
    """A polyhedron, with electrodes from its tags or from ``electrodes``. Refinement keeps its surface."""

    mesh: Surface
    electrodes: Electrodes | None = None

    def __post_init__(self) -> None:
        if self.electrodes is not None:
            object.__setattr__(self, "mesh", replace(self.mesh, tags=np.zeros_like(self.mesh.tags)))
        mesh, tags = self.mesh, np.unique(np.r_[0, self.mesh.tags])
        forward = np.sign(np.roll(mesh.triangles, -1, axis=1).astype(int) - mesh.triangles).ravel()
        closed = 2 * len(mesh.edges) == forward.size and not np.bincount(mesh.triangle_edges.ravel(), forward).any()
        if not closed or mesh.areas.min() <= 0 or (mesh.centroids * mesh.area_vectors).sum() <= 0:
            raise InputError("A body needs a closed surface with outward normals. Mend it with read_mesh.")
        if (tags != np.arange(len(tags))).any():
            raise InputError("The tags must be 0 on bare surface and 1, 2, 3… on electrodes. Renumber them.")
        self._snap_electrodes()

    @classmethod
    def from_grid(cls, grid: Any, electrodes: Electrodes | None = None) -> "MeshBody":
        """Take a Bempp ``Grid`` whose domain indices are the electrode tags."""
        from .repair import mended_body

        tags = np.asarray(grid.domain_indices, int)
        return cls(
            mended_body(Surface(np.array(grid.vertices.T, order="C"), grid.elements.T.astype(int), tags), []),
            electrodes,
        )

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        # Every level must refine the given triangles too, or the error estimate would be blind to them.
        longest = self.mesh.edge_lengths[self.mesh.triangle_edges].max(axis=1)
        typical = np.quantile(longest, 0.5, weights=self.mesh.areas, method="inverted_cdf")
        largest, rims = sizing.scale * min(1.2 * typical, 0.4 * self.mesh.size), rim_size(self.mesh, sizing)

        def size(points: Array) -> Array:
            near = rims(points) if self.electrodes is None else self._electrode_size(points, sizing)
            near = np.minimum(near, self._size_between_electrodes(points, sizing))
            return np.minimum(np.minimum(near, sizing.at(points)), largest)

        surface = self._tagged(bisected(self.mesh, size))
        return layered(surface, sizing, lambda bends: (abs(bends) if inclusion else -bends) > SHARP)

    @cached_property
    def outline(self) -> Surface:
        return bisected(self.mesh, lambda points: np.full(len(points), 0.3 * self.mesh.size))

    @cached_property
    def facets(self) -> Surface:
        if self.electrodes is None:
            return self.mesh
        return self._tagged(bisected(self.mesh, lambda points: self._electrode_size(points, Sizing(3, graded=False))))

    def _tagged(self, surface: Surface) -> Surface:
        return surface if self.electrodes is None else with_electrodes(surface, self.electrodes, self._rectangles)

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        return on_mesh(self.mesh, centre, half_sides)

    @property
    def electrode_count(self) -> int:
        return super().electrode_count or int(self.mesh.tags.max())

    @property
    def electrode_foci(self) -> Array:
        if self.electrodes is not None or not self.electrode_count:
            return super().electrode_foci
        tags, areas = self.mesh.tags, self.mesh.areas
        centres = np.column_stack([np.bincount(tags, areas * x)[1:] for x in self.mesh.centroids.T])
        return np.c_[self.closest(centres / np.bincount(tags, areas)[1:, None]), electrode_radii(self.mesh)[1:]]

    def closest(self, points: Array) -> Array:
        return closest_points(self.mesh, points)[0]

    def contains(self, points: Array) -> Array:
        return encloses(self.mesh, points)
