"""A mesh file's cells as triangles or tetrahedra, with their conductivities and electrodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import meshio
import numpy as np

import eit_bempp

from ..model.errors import InputError
from ..model.geometry import own_errors
from ..model.shapes import Array, Cells, row_labels

Group = int | str
# The faces of each first-order cell, in VTK's numbering.
_FACES = {
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}
# Second-order simplices are cut through their mid-side nodes.
_PARTS = {
    "line3": [[0, 2], [2, 1]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "tetra10": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4]),
    ],
}


def dimension_of(mesh: meshio.Mesh) -> int | None:
    """3 for a volume mesh, 2 for a flat one in a plane of constant z, and None for a surface."""
    highest = max((block.dim for block in mesh.cells if len(block)), default=0)
    if highest != 2:
        return 3 if highest == 3 else None
    return 2 if np.ptp(mesh.points[:, 2:], axis=0).sum() <= 1e-9 * np.ptp(mesh.points, axis=0).max() else None


def import_cells(
    mesh: meshio.Mesh,
    unit: float,
    notes: list[str],
    *,
    tags: str | None = None,
    groups: Sequence[Group] | None = None,
    materials: Mapping[Group, Any] | None = None,
    material_tags: str | None = None,
    array: str | None = None,
    points: bool = False,
) -> tuple[Cells, Array | None]:
    """The cells, and their conductivities from ``materials`` or the cell ``array``. With ``points``, the electrodes'
    tags are those of the mesh's vertex cells, if it has any."""
    dimension = dimension_of(mesh)
    if dimension is None:
        raise InputError("A conductivity for each cell needs a volume mesh or a flat one, and this is a surface.")
    vertices = np.array(mesh.points, float)[:, :dimension] * unit
    if not np.isfinite(vertices).all():
        raise InputError("A vertex of the mesh is not finite. Export it again.")
    _, first, label = np.unique(vertices, axis=0, return_index=True, return_inverse=True)
    same = first[label.ravel()]
    simplices, origins = _simplices(mesh, dimension, vertices, same)
    marked = 0 if points and any(block.dim == 0 for block in mesh.cells) else dimension - 1
    with own_errors():
        labels = eit_bempp.electrode_tags(mesh, tags, groups, marked, notes)
        values = _cell_array(mesh, array, dimension) if array else None
        if values is None:
            found = eit_bempp.conductivities(mesh, materials, material_tags, notes, dimension)
            values = found if materials else None
    _, kept, twin = np.unique(row_labels(simplices), return_index=True, return_inverse=True)
    if values is not None and (values[origins] != values[origins[kept[twin]]]).any():
        raise InputError("Some cells of the mesh stand twice, with two conductivities. Export each cell once.")
    if repeated := len(simplices) - len(kept):
        notes.append(f"dropped {repeated} repeated cells")
    cells = Cells(vertices, simplices[np.sort(kept)])
    if labels.any():
        rows, owners = _simplices(mesh, marked, vertices, same)
        cells = _with_electrodes(cells, rows[labels[owners] > 0], labels[owners][labels[owners] > 0], notes)
    return cells, None if values is None else values[origins[np.sort(kept)]]


def _with_electrodes(cells: Cells, rows: Array, tags: Array, notes: list[str]) -> Cells:
    _, first, twin = np.unique(row_labels(rows), return_index=True, return_inverse=True)
    if (tags != tags[first][twin]).any():
        raise InputError("Two electrodes share cells of the mesh. Tag each cell once.")
    if rows.shape[1] == 1:
        return replace(cells, points=rows[first, 0], point_tags=tags[first])
    cells = replace(cells, faces=rows[first], tags=tags[first])
    if (lost := np.bincount(cells.tags)[1:] != np.bincount(cells.facet_tags, minlength=tags.max() + 1)[1:]).any():
        raise InputError(f"Electrode {lost.argmax() + 1} was meshed apart from the body. Tag only faces of its cells.")
    if inner := set(cells.facet_tags[cells.facets[1][:, 1] >= 0].tolist()) - {0}:
        notes.append(f"these electrodes lie inside the body, wholly or in part: {', '.join(map(str, sorted(inner)))}")
    return cells


def _simplices(mesh: meshio.Mesh, dimension: int, vertices: Array, same: Array) -> tuple[Array, Array]:
    """The simplices of the cells of one dimension, and the number of the cell that each came from."""
    found, origins, start = [], [], 0
    for block in mesh.cells:
        if block.dim != dimension or not len(block):
            continue
        if not 0 <= block.data.min() <= block.data.max() < len(vertices):
            raise InputError("A cell of the mesh names a vertex that does not exist. Export it again.")
        parts = _cut(block.type, same[block.data], vertices)
        whole = (np.diff(np.sort(parts, axis=2), axis=2) > 0).all(axis=2)
        found.append(parts[whole])
        origins.append(start + np.nonzero(whole)[0])
        start += len(block)
    return np.vstack(found), np.concatenate(origins)


def _cut(kind: str, cells: Array, vertices: Array) -> Array:
    """Simplices ``[cell][part][corner]``, among which those that name a vertex twice are to be dropped.

    Each face and each cell is cut from its lowest vertex, so that neighbours agree on the face between them.
    """
    if kind in ("vertex", "line", "triangle", "tetra"):
        return cells[:, None]
    if kind in _PARTS:
        return cells[:, _PARTS[kind]]
    if kind in ("quad", "polygon"):
        return _flat_fans(cells, vertices) if vertices.shape[1] == 2 else _fans(cells, cells.argmin(axis=1))
    if kind not in _FACES:
        raise InputError(f"Cells of type {kind} cannot be cut into simplices. Save the mesh with first-order cells.")
    apex, parts = cells.min(axis=1)[:, None, None], []
    for face in _FACES[kind]:
        triangles = _fans(cells[:, face], cells[:, face].argmin(axis=1))
        parts.append(np.concatenate([np.broadcast_to(apex, (*triangles.shape[:2], 1)), triangles], axis=2))
    return np.concatenate(parts, axis=1)


def _fans(polygons: Array, start: Array) -> Array:
    count = polygons.shape[1]
    turned = np.take_along_axis(polygons, (start[:, None] + np.arange(count)) % count, axis=1)
    return turned[:, [[0, k, k + 1] for k in range(1, count - 1)]]


def _flat_fans(polygons: Array, vertices: Array) -> Array:
    """A flat polygon is cut from the corner that leaves its smallest triangle largest, which suits a concave one."""
    fans = np.array([_fans(polygons, np.full(len(polygons), start)) for start in range(polygons.shape[1])])
    areas = np.linalg.det(vertices[fans[..., 1:]] - vertices[fans[..., :1]])
    least = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    if (least.max(axis=0) < 0).any():
        raise InputError("A polygon of the mesh is too concave to be cut from one corner. Save it as triangles.")
    return fans[least.argmax(axis=0), np.arange(len(polygons))]


def _cell_array(mesh: meshio.Mesh, name: str, dimension: int) -> Array:
    """Numbers, or tensors from 9, 6 (xx yy zz xy yz xz), 4 (in the plane) or 3 (the diagonal in space) components."""
    key = name if name in mesh.cell_data else next((own for own in mesh.cell_data if own.lower() == name.lower()), None)
    if key is None:
        hint = f" {name!r} is an array on its points: average it over each cell." if name in mesh.point_data else ""
        raise InputError(
            f"The conductivity {name!r} is no number, and no cell array of the mesh, whose cell arrays are: "
            f"{', '.join(mesh.cell_data) or 'none'}.{hint}"
        )
    blocks = [own for own, block in zip(mesh.cell_data[key], mesh.cells) if block.dim == dimension and len(block)]
    values = np.vstack([np.reshape(own, (len(own), -1)) for own in blocks])
    if values.dtype.kind not in "iufc":
        raise InputError(f"The cell array {key!r} holds no numbers. Name it as material_tags, beside materials.")
    values, count = values.astype(complex if np.iscomplexobj(values) else float), values.shape[1]
    if count == 1:
        return values[:, 0]
    if (count, dimension) == (3, 3):
        return values[:, :, None] * np.eye(3)
    if (count, dimension) == (4, 2):
        return values.reshape(-1, 2, 2)
    if count not in (6, 9):
        raise InputError(
            f"The cell array {key!r} has {count} components. A conductivity has 1, and a tensor 9, "
            f"6 (xx yy zz xy yz xz) or {'3 (its diagonal)' if dimension == 3 else '4'}."
        )
    tensors = (values if count == 9 else values[:, [0, 3, 5, 3, 1, 4, 5, 4, 2]]).reshape(-1, 3, 3)
    if tensors[:, :dimension, dimension:].any():
        raise InputError(f"The tensors in {key!r} couple the flat body's plane with z. Set xz and yz to 0.")
    return tensors[:, :dimension, :dimension]
