"""The kinds of cell that are read: their faces, and the flat triangles of a face. Nodes are in VTK's order."""

import numpy as np

from ..compiled import Array
from ..errors import InputError

# Second-order cells keep their curved mid-side nodes.
_CURVED = {
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad8": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 6], [4, 6, 7]],
    "quad9": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]],
}
CORNERS = {"triangle": 3, "triangle6": 3, "quad": 4, "quad8": 4, "quad9": 4}
# The corners of each face, and then the nodes in the middles of its sides.
_SECOND_ORDER = {
    ("tetra", "tetra10"): [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 2, 3, 6, 9, 7]],
    ("hexahedron", "hexahedron20", "hexahedron27"): [
        [0, 1, 2, 3, 8, 9, 10, 11],
        [4, 5, 6, 7, 12, 13, 14, 15],
        [0, 1, 5, 4, 8, 17, 12, 16],
        [1, 2, 6, 5, 9, 18, 13, 17],
        [2, 3, 7, 6, 10, 19, 14, 18],
        [3, 0, 4, 7, 11, 16, 15, 19],
    ],
    ("wedge", "wedge15", "wedge18"): [
        [0, 1, 2, 6, 7, 8],
        [3, 4, 5, 9, 10, 11],
        [0, 1, 4, 3, 6, 13, 9, 12],
        [1, 2, 5, 4, 7, 14, 10, 13],
        [2, 0, 3, 5, 8, 12, 11, 14],
    ],
    ("pyramid", "pyramid13", "pyramid14"): [
        [0, 1, 2, 3, 5, 6, 7, 8],
        [0, 1, 4, 5, 10, 9],
        [1, 2, 4, 6, 11, 10],
        [2, 3, 4, 7, 12, 11],
        [3, 0, 4, 8, 9, 12],
    ],
}
FACES = {
    kind: [face[: len(face) // 2] for face in faces] if kind == kinds[0] else faces
    for kinds, faces in _SECOND_ORDER.items()
    for kind in kinds
}
FACE_KINDS = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8"}


def triangulated(points: Array, kind: str, cells: Array) -> Array:
    """The triangles of surface cells, as ``[cell][triangle][corner]``."""
    if kind in _CURVED:
        _require_middles(points, kind, cells)
        return cells[:, _CURVED[kind]]
    triangles = cells[:, np.array([[0, k, k + 1] for k in range(1, cells.shape[1] - 1)], int).reshape(-1, 3)]
    if cells.shape[1] > 3:
        spokes = points[cells[:, 1:]] - points[cells[:, :1]]
        areas = np.cross(spokes[:, :-1], spokes[:, 1:])
        normals = areas.sum(axis=1)
        folded = np.einsum("ctk,ck->ct", areas, normals).min(axis=1) <= 1e-9 * (normals**2).sum(axis=1)
        for k in np.flatnonzero(folded & (normals**2).sum(axis=1).astype(bool)):
            triangles[k] = cells[k, _ears(points[cells[k]], normals[k])]
    return triangles


def _ears(corners: Array, normal: Array) -> list[list[int]]:
    """Cut a polygon that is not convex into triangles, by clipping one corner at a time."""
    left, triangles, margin = list(range(len(corners))), [], 1e-9 * normal @ normal

    def is_ear(ear: list[int]) -> object:
        own = corners[ear]
        others = corners[left][~(corners[left, None] == own).all(axis=2).any(axis=1)]
        sides = np.cross(np.roll(own, -1, axis=0) - own, others[:, None] - own) @ normal
        return np.cross(own[1] - own[0], own[2] - own[0]) @ normal > margin and not (sides >= -margin).all(axis=1).any()

    while len(left) > 3:
        ears = [[left[k - 2], left[k - 1], left[k]] for k in range(len(left))]
        # Without an ear, what is left has no area or crosses itself. The checks of the surface tell which.
        triangles.append(next(filter(is_ear, ears), ears[0]))
        left.remove(triangles[-1][1])
    return [*triangles, left]


def _require_middles(points: Array, kind: str, cells: Array) -> None:
    count = CORNERS[kind]
    starts, middles = points[cells[:, :count]], points[cells[:, count : 2 * count]]
    ends = np.roll(starts, -1, axis=1)
    if (np.linalg.norm(2 * middles - starts - ends, axis=2) > 1.001 * np.linalg.norm(ends - starts, axis=2)).any():
        raise InputError(
            "A mid-side node of a second-order cell lies far from its side, so the file's nodes are in another order "
            "than its format's. Save the mesh as Gmsh or VTU, or with first-order cells."
        )
