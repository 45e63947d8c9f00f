"""Fields on the surface, on a slice and at the walked points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..model import geometry
from ..model.shapes import Array, Ball, Mesh
from ..model.solution import Solution
from ..model.study import Study
from ..solvers import registry
from .maps import WalkedPoints
from .sampling import part, slice_through


@dataclass(frozen=True, eq=False)
class Field:
    """Named arrays on the vertices and on the triangles of a mesh. A mesh with no triangles is a set of points."""

    mesh: Mesh
    on_vertices: dict[str, Array] = field(default_factory=dict)
    on_triangles: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def at_points(cls, points: Array, arrays: dict[str, Array]) -> "Field":
        return cls(Mesh(points, np.zeros((0, 3), int), np.zeros(0, int)), arrays)


def solved_fields(study: Study, solutions: Mapping[str, Solution], pattern: int) -> dict[str, Field]:
    """The fields by file name, with the potential of one pattern wherever a solver gives it."""
    count, elements = study.electrode_count, registry.surface_solver()
    reference = solutions.get(elements.name) or next((own for own in solutions.values() if own.potential_at), None)
    if reference and reference.solver == elements.name:
        mesh, potential, flux = elements.surface_fields(reference, pattern)
        corners = mesh.triangles.ravel()
        at_vertices = np.bincount(corners, potential.ravel()) / np.maximum(np.bincount(corners), 1)
        fields = {}
        for name, keep in (("surface.vtu", mesh.tags <= count), ("inclusions.vtu", mesh.tags > count)):
            if keep.any():
                own, used = part(mesh, keep)
                fields[name] = Field(
                    own, {"potential": at_vertices[used]}, {"current_density": flux[keep].mean(axis=1)}
                )
        if inclusions := fields.get("inclusions.vtu"):
            inclusions.on_triangles["inclusion"] = inclusions.mesh.tags - count
    elif reference and reference.potential_at and isinstance(study.body, Ball):
        mesh = elements.meshes(study, {"graded": False}, 1 if count <= 64 else -1)[0]  # many rims make it fine anyway
        on_sphere = geometry.closest(study.body, mesh.vertices)
        potential = registry.named(reference.solver).potential_to_draw(reference, on_sphere, pattern)
        fields = {"surface.vtu": Field(mesh, {"potential": potential})}
    else:
        fields = {"surface.vtu": Field(geometry.facets(study))}
    wall = fields["surface.vtu"].mesh
    fields["surface.vtu"].on_triangles["electrode"] = wall.tags.astype(np.int32)
    if count:
        fields["electrodes.vtu"] = Field.at_points(
            geometry.electrode_discs(study)[0], {"electrode": np.arange(count) + 1}
        )
    if reference and reference.potential_at and len((section := slice_through(study, wall)).triangles):
        potentials = registry.named(reference.solver).potential_to_draw(reference, section.vertices, pattern)
        fields["slice.vtu"] = Field(section, {"potential": potentials})
    return fields


def _arrays(own: WalkedPoints, name: str) -> dict[str, Array]:
    return {
        name: own.reference.value,
        f"{name}_error": own.reference.error,
        f"walked_{name}": own.walked.value,
        f"walked_{name}_error": own.walked.error,
        f"walked_{name}_bias": own.walked.bias,
        "difference": own.difference.value,
        "difference_in_errors": own.in_errors,
    }


def _joined(maps: Mapping[str, WalkedPoints], *names: str) -> Field | None:
    chosen = [maps[name] for name in names if name in maps]
    if not chosen:
        return None
    arrays = [_arrays(own, "potential") for own in chosen]
    joined = {key: np.concatenate([own[key] for own in arrays]) for key in arrays[0]}
    return Field.at_points(np.vstack([own.points for own in chosen]), joined)


def add_walked(fields: dict[str, Field], maps: Mapping[str, WalkedPoints]) -> None:
    """Add the walked points, and spread their values over the surface and the slice, for drawing only."""
    for name, kinds in (("surface.vtu", ("electrodes", "surface")), ("slice.vtu", ("slice",))):
        if name in fields and (walked := _joined(maps, *kinds)):
            neighbours = range(1, min(4, len(walked.mesh.vertices)) + 1)
            distances, nearest = KDTree(walked.mesh.vertices).query(fields[name].mesh.vertices, list(neighbours))
            # Shepard's weights, steep enough that the noise keeps its size.
            weights = (distances / distances.max() + 1e-9) ** -4
            for key in ("walked_potential", "difference", "difference_in_errors"):
                fields[name].on_vertices[key] = np.average(walked.on_vertices[key][nearest], 1, weights)
    if points := _joined(maps, "electrodes", "surface", "slice"):
        fields["points.vtu"] = points
    if density := maps.get("current_density"):
        fields["current_density.vtu"] = Field.at_points(density.points, _arrays(density, "current_density"))
