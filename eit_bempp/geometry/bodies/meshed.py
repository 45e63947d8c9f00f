"""A body whose surface is given as triangles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...compiled import Array
from ...errors import InputError
from ..cutting import Electrodes
from ..proximity import closest_points, encloses
from ..rectangles import Rectangle, on_mesh
from ..refinement import bisected, electrode_radii, halved
from ..repair import repaired_body
from ..sizing import COARSEST, Sizing
from ..surface import Surface
from .faceted import FacetedBody


class Polyhedron(FacetedBody):
    """A body whose walls are the triangles of ``mesh``. Refinement keeps its surface."""

    mesh: Surface

    def skeleton(self, level: int, sag: float = np.inf) -> Surface:
        coarsest = bisected(self.mesh, lambda points: np.full(len(points), Sizing(COARSEST).scale * self._largest))
        return coarsest if level == COARSEST else halved(coarsest)

    @property
    def _largest(self) -> float:
        return 0.4 * self.mesh.size

    @cached_property
    def outline(self) -> Surface:
        return bisected(self.mesh, lambda points: np.full(len(points), 0.3 * self.mesh.size))

    @cached_property
    def facets(self) -> Surface:
        if self._patches is None:
            return self.mesh
        return self._tagged(bisected(self.mesh, lambda points: self._electrode_size(points, Sizing(3, graded=False))))

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        return on_mesh(self.mesh, centre, half_sides)

    def closest(self, points: Array) -> Array:
        return closest_points(self.mesh, points)[0]

    def contains(self, points: Array) -> Array:
        return encloses(self.mesh, points)


@dataclass(frozen=True, eq=False)
class MeshBody(Polyhedron):
    """A polyhedron, with electrodes from its tags or from ``electrodes``."""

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
