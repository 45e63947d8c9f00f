"""The surfaces of a volume mesh: its wall, its cavities, and the interfaces between its materials."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import meshio
import numpy as np
from scipy.spatial import cKDTree

from ..compiled import Array
from ..errors import InputError, MeshError
from .cells import CORNERS, FACE_KINDS, FACES, triangulated
from .proximity import encloses
from .repair import refuse, repaired
from .surface import Surface


class Regions(NamedTuple):
    """The body's surface first, and the conductivity just within each surface. ``overlap`` is true of some cells."""

    surfaces: list[Surface]
    conductivities: list[float]
    overlap: bool


class _Faces(NamedTuple):
    """Faces with one count of nodes, and the cells on their two sides. The outside is -1."""

    nodes: Array
    sides: Array

    @property
    def kind(self) -> str:
        return FACE_KINDS[self.nodes.shape[1]]


def regions(mesh: meshio.Mesh, tags: Array, conductivity: Array, notes: list[str]) -> Regions:
    """The closed surfaces at which the conductivity changes, counting the outside as 0.

    ``tags`` runs over the mesh's surface cells, and ``conductivity`` over its volume cells.
    """
    points = np.array(mesh.points, float)
    _, first, label = np.unique(points, axis=0, return_index=True, return_inverse=True)
    same = first[label.ravel()]
    solids = [(block.type, same[block.data]) for block in mesh.cells if block.dim == 3]
    faces = _changes(points, solids, conductivity, notes)
    drawn = [(block.type, same[block.data]) for block in mesh.cells if block.dim == 2]
    cut = [triangulated(points, own.kind, own.nodes) for own in faces]

    def for_triangles(values: list[Array]) -> Array:
        return np.concatenate([np.repeat(own, triangles.shape[1], axis=0) for own, triangles in zip(values, cut)])

    triangles, sides = np.vstack([own.reshape(-1, 3) for own in cut]), for_triangles([own.sides for own in faces])
    whole, wall = Surface(points, triangles, for_triangles(_carried(faces, drawn, tags))), sides[:, 1] < 0
    _refuse_hanging_nodes(whole.subset(wall))
    if (marked := np.isin(triangles, triangles[wall]).any(axis=1) & ~wall).any():
        raise MeshError(
            "An interface between materials reaches the surface, and only nested regions can be solved. "
            "Give the materials that meet there one conductivity.",
            *(points, triangles, marked),
        )
    repairs: list[str] = []
    body, *pieces = surfaces = repaired(whole.subset(np.arange(len(triangles))), repairs)
    notes.append(f"extracted the boundary ({len(body.triangles)} triangles) and {len(pieces)} inner surfaces")
    notes += [note for note in repairs if "normals" not in note]
    if pieces and not encloses(body, np.array([piece.vertices[0] for piece in pieces])).all():
        raise InputError("The mesh holds several separate bodies. Save one of them alone.")
    centres = np.vstack([points[cells].mean(axis=1) for _, cells in solids])
    finder, within, loose = cKDTree(whole.centroids), [], []
    for surface in surfaces:
        beside = sides[finder.query(surface.centroids[surface.areas.argmax()])[1]]
        cells = beside[beside >= 0]
        inside = cells[encloses(surface, centres[cells])]
        within.append(float(conductivity[inside[0]]) if len(inside) else 0.0)
        loose.append(len(inside) == len(cells) == 1)
    # A piece with cells within and none without is an island in a cavity, or else was meshed over other cells.
    overlap = any(within[_parent(surfaces, k)] for k in range(1, len(surfaces)) if loose[k])
    if overlap:
        notes.append("some volumes overlap without sharing their nodes; the inner one is taken to replace the outer")
    return Regions(surfaces, within, overlap)


def _parent(surfaces: list[Surface], index: int) -> int:
    """The smallest of the surfaces, which come largest first, that holds this one."""
    return next(k for k in reversed(range(index)) if encloses(surfaces[k], surfaces[index].vertices[:1])[0])


def _labels(rows: Array) -> Array:
    """A number for each row, shared by the rows that hold the same nodes."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    labels = np.zeros(len(rows), int)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels


def _changes(points: Array, solids: list[tuple[str, Array]], conductivity: Array, notes: list[str]) -> list[_Faces]:
    """The faces that have one cell, or two of different conductivities."""
    by_size: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
    for kind, cells, numbers in _without_repeats(solids, conductivity, notes):
        for face in FACES[kind]:
            nodes, owners = cells[:, face], numbers
            if len(face) <= 4:  # a cell that names a node twice has faces with fewer corners
                fresh = nodes != np.roll(nodes, 1, axis=1)
                three, full = fresh.sum(axis=1) == 3, fresh.all(axis=1)
                by_size[3].append((nodes[three][fresh[three]].reshape(-1, 3), owners[three]))
                nodes, owners = nodes[full & ~three], owners[full & ~three]
            by_size[len(face)].append((nodes, owners))
    found = []
    for size, parts in by_size.items():
        nodes, owners = map(np.concatenate, zip(*parts))
        if not len(nodes):
            continue
        labels = _labels(nodes[:, : CORNERS[FACE_KINDS[size]]])
        uses, order = np.bincount(labels), np.argsort(labels, kind="stable")
        if (uses > 2).any():
            place = ", ".join(f"{x:.5g}" for x in points[nodes[uses[labels] > 2][0]].mean(axis=0))
            raise InputError(f"Cells of the mesh overlap: three share a face near ({place}). Mesh the body again.")
        first, last = order[np.cumsum(uses) - uses], order[np.cumsum(uses) - 1]
        sides = np.c_[owners[first], np.where(uses == 2, owners[last], -1)]
        kept = (uses == 1) | np.not_equal(*conductivity[sides].T)
        found.append(_Faces(nodes[first[kept]], sides[kept]))
    if not found:
        raise InputError("Every cell of the mesh has zero volume. Export it again.")
    return found


def _without_repeats(
    solids: list[tuple[str, Array]], conductivity: Array, notes: list[str]
) -> list[tuple[str, Array, Array]]:
    """The distinct cells of each kind, with their numbers among all volume cells."""
    kinds, found = np.repeat([kind for kind, _ in solids], [len(cells) for _, cells in solids]), []
    for kind in dict.fromkeys(kind for kind, _ in solids):
        cells, numbers = np.vstack([cells for own, cells in solids if own == kind]), np.flatnonzero(kinds == kind)
        first = np.unique(labels := _labels(cells), return_index=True)[1]
        if (conductivity[numbers] != conductivity[numbers[first[labels]]]).any():
            raise InputError("Some cells of the mesh stand twice, in two materials. Export each cell once.")
        if repeated := len(cells) - len(first):
            notes.append(f"dropped {repeated} repeated cells")
        found.append((kind, cells[np.sort(first)], numbers[np.sort(first)]))
    return found


def _carried(faces: list[_Faces], drawn: list[tuple[str, Array]], tags: Array) -> list[Array]:
    """The tag of each face, from the surface cells that share three of its corners."""

    def triples(kind: str, cells: Array) -> Array:
        return cells[:, np.array(list(combinations(range(CORNERS.get(kind) or cells.shape[1]), 3)))]

    own_tags = np.split(tags, np.cumsum([len(cells) for _, cells in drawn]))
    tagged = [(triples(kind, cells[own > 0]), own[own > 0]) for (kind, cells), own in zip(drawn, own_tags) if own.any()]
    keys = [triples(own.kind, own.nodes) for own in faces] + [own for own, _ in tagged]
    flat = _labels(np.vstack([own.reshape(-1, 3) for own in keys]))
    parts = np.split(flat, np.cumsum([own.size // 3 for own in keys]))
    labels = [part.reshape(own.shape[:2]) for part, own in zip(parts, keys)]
    table, on_wall = np.zeros(len(flat), int), np.zeros(len(flat), bool)
    for own, label in zip(faces, labels):
        on_wall[label[own.sides[:, 1] < 0]] = True
    for (_, own_tag), label in zip(tagged, labels[len(faces) :]):
        np.maximum.at(table, label, own_tag[:, None])
    for (_, own_tag), label in zip(tagged, labels[len(faces) :]):
        if (astray := ~on_wall[label].any(axis=1)).any():
            raise InputError(
                f"{astray.sum()} cells of electrode {own_tag[astray][0]} are no faces of the body's surface: they lie "
                "inside it, or were meshed apart from it. Tag only faces of the volume cells, on the surface."
            )
        if (table[label] != own_tag[:, None]).any():
            raise InputError("Two electrodes share cells of the mesh. Tag each cell once.")
    found = [table[label] for label in labels[: len(faces)]]
    for own in (own for own in found if own.shape[1] > 1):
        if ((own == own.max(axis=1, keepdims=True)).sum(axis=1) < 2).any():
            raise InputError("An electrode covers half of a quadrilateral face. Tag whole faces of the volume cells.")
    return [own.max(axis=1) for own in found]


def _refuse_hanging_nodes(wall: Surface) -> None:
    """Where cells meet without sharing a face, both sides pass for wall, and nodes of one lie on the other."""
    if not np.isfinite(wall.vertices).all() or not len(wall.triangles):
        return
    reach = np.linalg.norm(wall.corners - wall.centroids[:, None], axis=2).max(axis=1)
    near = cKDTree(wall.vertices).query_ball_point(wall.centroids, reach)
    faces, nodes = np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near).astype(int)
    kept = (wall.triangles[faces] != nodes[:, None]).all(axis=1) & (wall.areas > 1e-6 * reach**2)[faces]
    faces, nodes = faces[kept], nodes[kept]
    spokes, areas = wall.corners[faces] - wall.vertices[nodes, None], wall.area_vectors[faces]
    size = wall.areas[faces]
    shares = np.einsum("pck,pk->pc", np.cross(spokes, np.roll(spokes, -1, axis=1)), areas) / (2 * size[:, None] ** 2)
    heights = abs(np.einsum("pk,pk->p", spokes[:, 0], areas)) / size
    hanging = (heights < 1e-6 * reach[faces]) & (shares.min(axis=1) > -1e-6) & (shares.max(axis=1) < 1 - 1e-6)
    if hanging.any():
        refuse(
            wall,
            np.isin(np.arange(len(near)), faces[hanging]),
            f"has {len(np.unique(nodes[hanging]))} hanging nodes, on faces of cells that do not share them",
            "Make the mesh conforming, or save its outer surface alone",
        )
