"""Fields on the surface, on a slice and at the walked points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..model import geometry
from ..model.accuracy import signed
from ..model.shapes import Array, Ball, Cylinder, Mesh
from ..model.solution import Solution
from ..model.study import Study
from ..solvers import registry
from .maps import WalkedPoints
from .sampling import conducting, part, quartered, slice_through

FEWEST_TRIANGLES = 3000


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
    """The fields by file name, with one pattern's potential from the first solver that gives it everywhere.

    Where a second one does too, its potential and its difference from the first are at every vertex as well.
    """
    drawn = [own for own in solutions.values() if own.potential_at]
    count, elements = study.electrode_count, registry.surface_solver()
    traced = bool(drawn) and drawn[0].solver == elements.name and drawn[0].native is not None
    fields = _traces(drawn[0], count, pattern) if traced else {"surface.vtu": Field(_wall(study, bool(drawn)))}
    wall = fields["surface.vtu"].mesh
    fields["surface.vtu"].on_triangles["electrode"] = wall.tags.astype(np.int32)
    if count:
        centres = geometry.electrode_discs(study)[0]
        fields["electrodes.vtu"] = Field.at_points(centres, {"electrode": np.arange(count) + 1})
    if not drawn:
        return fields
    places = {"surface.vtu": wall.vertices if study.dimension == 2 else geometry.closest(study.body, wall.vertices)}
    if study.dimension == 3 and len((section := slice_through(study, wall)).triangles):
        fields["slice.vtu"], places["slice.vtu"] = Field(section), section.vertices
    pair = [own for own in drawn[1:2] if registry.named(own.solver).role != "extra"]
    for name, points in places.items():
        arrays = fields[name].on_vertices
        for key, own in zip(("potential", "second_potential"), (drawn[0], *pair)):
            if key not in arrays:
                arrays[key] = registry.named(own.solver).potential_to_draw(own, points, pattern)
        if pair:
            arrays["element_difference"] = signed(arrays["second_potential"] - arrays["potential"])
    return {name: Field(own.mesh, _real(own.on_vertices), _real(own.on_triangles)) for name, own in fields.items()}


def _real(arrays: dict[str, Array]) -> dict[str, Array]:
    """A complex array as two."""
    imaginary = {f"{name}_imag": own.imag for name, own in arrays.items() if np.iscomplexobj(own)}
    return {name: own.real for name, own in arrays.items()} | imaginary


def _traces(solution: Solution, count: int, pattern: int) -> dict[str, Field]:
    """The boundary elements' own meshes, with the potential and the current density on them."""
    mesh, potential, flux = registry.surface_solver().surface_fields(solution, pattern)
    at_vertices, fields = np.zeros(len(mesh.vertices), potential.dtype), {}
    np.add.at(at_vertices, mesh.triangles, potential / np.bincount(mesh.triangles.ravel())[mesh.triangles])
    for name, keep in (("surface.vtu", mesh.tags <= count), ("inclusions.vtu", mesh.tags > count)):
        if keep.any():
            own, used = part(mesh, keep)
            fields[name] = Field(own, {"potential": at_vertices[used]}, {"current_density": flux[keep].mean(axis=1)})
    if inclusions := fields.get("inclusions.vtu"):
        inclusions.on_triangles["inclusion"] = inclusions.mesh.tags - count
    return fields


def _wall(study: Study, for_a_field: bool) -> Mesh:
    """The body's triangles. For a field they are even enough, and many enough, to show it."""
    if for_a_field and isinstance(study.body, Ball | Cylinder):
        level = (1 if isinstance(study.body, Ball) else 3) if study.electrode_count <= 64 else -1
        return geometry.even_facets(study, level)
    wall = geometry.facets(study)
    while for_a_field and len(wall.triangles) < FEWEST_TRIANGLES:
        wall = quartered(wall)
    if study.dimension == 2 and for_a_field:
        wall = part(wall, conducting(study, wall.vertices[wall.triangles].mean(axis=1)))[0]
    return wall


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
