"""Whether cells make up one body, so that elements of any order solve the same problem on them."""

import numpy as np
from scipy.spatial import KDTree

from .cells import linked
from .errors import InputError, MeshError
from .shapes import Array, Cells


def require_sound(cells: Cells, unit: float = 1.0) -> None:
    corners = cells.vertices[cells.simplices]
    reach = np.ptp(corners, axis=1).max(axis=1)
    if (flat := cells.volumes <= 1e-13 * reach**cells.dimension).any():
        raise _fault(cells, flat, unit, "cells have no volume", "Remove them, or mesh the body again")
    faces, sides = cells.facets
    uses = np.bincount(sides[sides >= 0], minlength=len(corners))
    if (crowded := uses <= cells.dimension).any():
        raise _fault(cells, crowded, unit, "cells share a face with two others", "Remove those that overlap")
    inner = sides[:, 1] >= 0
    beyond = corners[sides[inner, 1]].mean(axis=1) - cells.vertices[faces[inner, 0]]
    if (folded := np.einsum("fk,fk->f", _normals(cells, faces[inner]), beyond) < 0).any():
        marked = np.isin(np.arange(len(corners)), sides[inner][folded])
        raise _fault(cells, marked, unit, "cells are folded over their neighbours", "Mesh the body again")
    if (hanging := _hanging(cells, faces[~inner])).any():
        marked = np.isin(np.arange(len(corners)), sides[~inner, 0][hanging])
        raise _fault(cells, marked, unit, "cells have hanging nodes on their faces", "Make the mesh conforming")
    require_joined(cells, unit)
    if (loose := ~np.isin(cells.points, cells.simplices)).any():
        raise InputError(f"Electrode {cells.point_tags[loose][0]} is at a node that belongs to no cell. Move it.")


def require_joined(cells: Cells, unit: float = 1.0, by_electrodes: bool = True) -> None:
    """An electrode joins the pieces that it lies on, unless it is of the gap model."""
    sides, count = cells.facets[1], len(cells.simplices)
    tagged = np.flatnonzero(cells.facet_tags * by_electrodes)
    links = np.vstack([sides[sides[:, 1] >= 0], np.c_[sides[tagged, 0], count + cells.facet_tags[tagged] - 1]])
    pieces = linked(links, count + cells.electrode_count)[:count]
    if (apart := pieces != np.bincount(pieces).argmax()).any():
        raise _fault(cells, apart, unit, "cells share no face with the rest", "Merge repeated nodes, or remove them")


def _normals(cells: Cells, faces: Array) -> Array:
    """Out of the first cell of each facet."""
    sides = cells.vertices[faces[:, 1:]] - cells.vertices[faces[:, :1]]
    return np.cross(sides[:, 0], sides[:, 1] if cells.dimension == 3 else [0, 0, 1])


def _hanging(cells: Cells, wall: Array) -> Array:
    """Where cells meet without sharing a face, both sides pass for wall, and nodes of one lie on the other."""
    corners, used = cells.vertices[wall], np.unique(wall)
    middles = corners.mean(axis=1)
    reach = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    near = KDTree(cells.vertices[used]).query_ball_point(middles, reach)
    faces, nodes = np.repeat(np.arange(len(wall)), list(map(len, near))), used[np.concatenate(near).astype(int)]
    sides, offsets = corners[:, 1:] - corners[:, :1], cells.vertices[nodes] - corners[faces, 0]
    along = np.einsum("pkc,pk->pc", np.linalg.pinv(sides)[faces], offsets)
    heights = np.linalg.norm(offsets - np.einsum("pc,pck->pk", along, sides[faces]), axis=1)
    shares = np.c_[along, 1 - along.sum(axis=1)]
    on = (heights < 1e-9 * reach[faces]) & (shares.min(axis=1) > -1e-9) & (shares.max(axis=1) < 1 - 1e-6)
    return np.bincount(faces[on], minlength=len(wall)) > 0


def _fault(cells: Cells, marked: Array, unit: float, finding: str, fix: str) -> MeshError:
    first = int(marked.argmax())
    place = ", ".join(f"{x:.5g}" for x in cells.vertices[cells.simplices[first], : cells.dimension].mean(axis=0) / unit)
    message = f"{marked.sum():,} {finding}, such as cell {first + 1} at ({place}). {fix}."
    if cells.dimension == 2:
        return MeshError(message, cells.vertices / unit, cells.simplices, marked)
    wall = cells.facets[0][cells.facets[1][:, 1] < 0]
    faulty = cells.simplices[marked][:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3)
    flags = np.arange(len(wall) + len(faulty)) >= len(wall)
    return MeshError(message, cells.vertices / unit, np.vstack([wall, faulty]), flags)
