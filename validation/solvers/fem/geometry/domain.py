"""A mesh that knows its electrodes and regions, and keeps them as it is refined."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import ngsolve as ng
import numpy as np
from netgen import meshing

from ....model.cells import cell_conductivities
from ....model.shapes import Array, Cells, Shape
from ....model.study import Study

CURVING_ERROR = {2: 1e-8, 3: 1e-5}  # relative, by dimension: what polynomial faces in place of exact ones may cost
INNER = -1  # the tag of faces that belong neither to the wall nor to an electrode
INSULATING = 1e-11  # of the least conductivity: an insulator keeps its cells, so that two states can share a mesh


@dataclass(eq=False)
class Domain:
    """``mesh`` has its lengths in units of ``scale``, and ``tags`` gives the electrode of each of its boundaries.

    ``inside`` says which of the first cells lie in each inclusion, ``origins`` which of the user's cells they came
    from, and ``ancestors`` which of them holds each present cell. ``roughness`` is the relative error that is allowed
    for a curve that flat faces stand for. ``centres`` are those of point electrodes that are given by position.
    ``remeshed`` gives a new mesh whose edges along the rims are some share of this one's, which takes far fewer cells
    than bisecting toward them.
    """

    mesh: ng.Mesh
    scale: float
    tags: Array
    inside: dict[Shape, Array]
    origins: Array | None = None
    curved: bool = False
    roughness: float = 0.0
    centres: Array | None = None
    remeshed: "Callable[[float], Domain] | None" = None
    ancestors: Array = field(init=False)

    def __post_init__(self) -> None:
        self.ancestors = np.arange(self.mesh.ne)

    def regions(self, study: Study) -> Array:
        """The innermost inclusion round each cell, from 1, or 0."""
        regions = np.zeros(self.mesh.ne, int)
        for number, own in sorted(enumerate(study.inclusions, 1), key=lambda own: -self.inside[own[1].shape].sum()):
            regions[self.inside[own.shape][self.ancestors]] = number
        return regions

    def of_kind(self, study: Study, kind: str) -> Array:
        """Which cells lie in inclusions of one kind."""
        return np.array([False, *(own.kind == kind for own in study.inclusions)])[self.regions(study)]

    def conductivities(self, study: Study) -> Array:
        """The value or tensor in each cell, in S/m."""
        origins = None if self.origins is None else self.origins[self.ancestors]
        values = cell_conductivities(study, self.regions(study), origins)
        least = abs(values if values.ndim == 1 else values[:, 0, 0]).min()
        values[self.of_kind(study, "insulating")] = (
            INSULATING * least * (np.eye(self.mesh.dim) if values.ndim > 1 else 1)
        )
        return values

    def boundary(self, chosen: Array) -> ng.Region:
        return ng.Region(self.mesh, ng.BND, ng.BitArray(list(map(bool, chosen))))

    @property
    def shape_error(self) -> float:
        """The relative error that is allowed for the geometry."""
        return self.roughness + (CURVING_ERROR[self.mesh.dim] if self.curved else 0)

    @property
    def at_rims(self) -> Array:
        """Which cells touch the rim of an electrode."""
        faces, labels = faces_of(self.mesh.ngmesh)
        covered, bare = np.zeros((2, self.mesh.nv), bool)
        covered[faces[self.tags[labels] > 0]], bare[faces[self.tags[labels] == 0]] = True, True
        return (covered & bare)[cells_of(self.mesh.ngmesh).simplices].any(axis=1)

    def refined(self, marked: Array) -> "Domain":
        """With the edges of the marked cells halved, and as many others as keep the mesh conforming."""
        mesh, before = ng.Mesh(self.mesh.ngmesh.Copy()), self.mesh.ne
        mesh.SetRefinementFlags(marked.tolist())
        mesh.Refine()
        # Bisection leaves one half in its parent's place, and records that parent for the other.
        recorded = mesh.ngmesh.parentelements if mesh.dim == 3 else mesh.ngmesh.parentsurfaceelements
        parents = np.frombuffer(recorded.NumPy().tobytes(), np.int32).astype(np.int64)
        parents[:before] = np.arange(before)
        while parents.max() >= before:
            parents = parents[parents]
        finer = replace(self, mesh=mesh, remeshed=None)
        finer.ancestors = self.ancestors[parents]
        return finer


def cells_of(mesh: meshing.Mesh, scale: float = 1.0) -> Cells:
    elements = (mesh.Elements3D() if mesh.dim == 3 else mesh.Elements2D()).NumPy()
    return Cells(scale * mesh.Coordinates(), elements["nodes"][:, : mesh.dim + 1] - 1)


def faces_of(mesh: meshing.Mesh) -> tuple[Array, Array]:
    """The faces of its boundaries, and the boundary of each, from 0."""
    elements = (mesh.Elements2D() if mesh.dim == 3 else mesh.Elements1D()).NumPy()
    return elements["nodes"][:, : mesh.dim] - 1, elements["index"] - 1


def netgen_mesh(cells: Cells, scale: float) -> tuple[ng.Mesh, Array]:
    """The mesh, with a boundary for the bare wall and one for each electrode, and the tags of those."""
    size, (faces, sides), tags = cells.dimension, cells.facets, cells.facet_tags
    used, simplices = np.unique(cells.simplices, return_inverse=True)
    simplices, points = simplices.reshape(-1, size + 1), np.ascontiguousarray(cells.vertices[used] / scale)
    # Netgen turns its tetrahedra the left-handed way.
    mirrored = (np.linalg.det((points[simplices[:, 1:]] - points[simplices[:, :1]])[..., :size]) > 0) == (size == 3)
    simplices[mirrored, :2] = simplices[mirrored, 1::-1]
    mesh = meshing.Mesh(dim=size)
    mesh.AddPoints(points)
    mesh.AddElements(dim=size, index=mesh.AddRegion("body", dim=size), data=simplices.astype(np.int32))
    kept = (sides[:, 1] < 0) | (tags > 0)
    present = np.unique(tags[kept])
    for tag in present:
        own = np.searchsorted(used, faces[kept & (tags == tag)]).astype(np.int32)
        mesh.AddElements(dim=size - 1, index=mesh.AddRegion(f"tag{tag}", dim=size - 1), data=own)
    return ng.Mesh(mesh), present
