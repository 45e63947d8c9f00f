"""A body whose surface is given as triangles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...compiled import Array
from ...errors import InputError
from ..cutting import Electrodes, with_electrodes
from ..proximity import closest_points, encloses
from ..rectangles import Rectangle, on_mesh
from ..refinement import SHARP, bisected, electrode_radii, layered, rim_size
from ..repair import repaired_body
from ..sizing import Sizing
from ..surface import Surface
from .body import Body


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
        tags = np.asarray(grid.domain_indices, int)
        return cls(
            repaired_body(Surface(np.array(grid.vertices.T, order="C"), grid.elements.T.astype(int), tags), []),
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
