"""Better triangles on flat faces. CAD programs fill them with fans of slivers, which bisection would multiply."""

from dataclasses import replace

import numpy as np

from ..compiled import Array
from .surface import Surface


def delaunay_on_flats(surface: Surface) -> Surface:
    """Flip edges between triangles of one tag and one plane or tube, until they are Delaunay (Lawson)."""
    triangles = surface.triangles.copy()
    # Coordinates may have been saved with six digits.
    flatness = 2e-6 * np.ptp(surface.vertices, axis=0).max()
    active, count = np.arange(len(triangles)), len(surface.vertices)
    junctions = surface.edges[surface.edge_uses > 2] @ [count, 1]
    while len(active):
        part = surface.children(surface.vertices, triangles[active], active)
        slots, flat, gain = _quadrilaterals(part, flatness)
        if len(junctions):
            flat &= ~np.isin(part.edges[part.triangle_edges.ravel()[slots[:, 0]]] @ [count, 1], junctions)
        # Where two flips share a triangle, the one that gains more goes first.
        order = np.argsort(-gain[flat], kind="stable")[: (gain[flat] > 1e-3).sum()]
        wanted, rank = slots[flat][order], np.full(len(active), len(order))
        np.minimum.at(rank, wanted // 3, np.arange(len(order))[:, None])
        chosen = wanted[(rank[wanted // 3] == np.arange(len(order))[:, None]).all(axis=1)]
        a, b, c, d = _corners(part, chosen)
        triangles[active[chosen[:, 0] // 3]], triangles[active[chosen[:, 1] // 3]] = np.c_[c, a, d], np.c_[d, b, c]
        active = active[np.unique(slots[flat] // 3)] if len(chosen) else active[:0]
    return replace(surface, triangles=triangles)


def _corners(surface: Surface, slots: Array) -> tuple[Array, Array, Array, Array]:
    """The ends of each edge, and the corners that face it."""
    (first, second), (corner, other) = (table.T for table in np.divmod(slots, 3))
    triangles = surface.triangles
    return (
        triangles[first, corner],
        triangles[first, corner - 2],
        triangles[first, corner - 1],
        triangles[second, other - 1],
    )


def _quadrilaterals(surface: Surface, flatness: float) -> tuple[Array, Array, Array]:
    """Each inner edge's two slots, whether it is flat, and by how much the angles that face it exceed π."""
    order = np.argsort(surface.triangle_edges.ravel(), kind="stable")
    shared = np.flatnonzero(np.diff(surface.triangle_edges.ravel()[order]) == 0)
    slots = np.c_[order[shared], order[shared + 1]]
    a, b, c, d = (surface.vertices[corner] for corner in _corners(surface, slots))
    first, second = slots.T // 3
    across = np.cross(b - a, d - c)
    flat = abs((across * (c - a)).sum(axis=1)) <= flatness * np.linalg.norm(across, axis=1)
    flat &= (surface.normals[first] * surface.normals[second]).sum(axis=1) > 1 - 1e-6
    if surface.tubes is not None:  # a tube is flat once it is unrolled
        flat |= (surface.tubes[first, 2] > 0) & (surface.tubes[first] == surface.tubes[second]).all(axis=1)
    flat &= surface.tags[first] == surface.tags[second]
    if surface.sides is not None:
        flat &= (surface.sides[first] == surface.sides[second]).all(axis=1)
    flat &= np.not_equal(*surface.triangles.ravel()[slots.T])  # or the two face opposite ways
    angles = [np.arctan2(2 * surface.areas[t], ((a - p) * (b - p)).sum(axis=1)) for t, p in ((first, c), (second, d))]
    return slots, flat, angles[0] + angles[1] - np.pi
