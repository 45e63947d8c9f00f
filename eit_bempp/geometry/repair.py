"""Repair the defects of a mesh that have one right answer, and refuse the others."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy.spatial import cKDTree

from ..compiled import Array
from ..errors import InputError, MeshError
from .proximity import crossings
from .surface import Surface, linked_labels


def repaired(surface: Surface, notes: list[str]) -> list[Surface]:
    """The closed pieces of a surface with outward normals, largest first. ``notes`` gains what was repaired."""
    if not len(surface.triangles):
        raise InputError("The mesh holds no triangles, quadrilaterals or volume cells. Export its surface or volume.")
    if not np.isfinite(surface.vertices).all():
        raise InputError("The mesh has coordinates that are not finite. Export it again.")
    surface = _without_flat_triangles(_merged(surface, notes), notes)
    uses = np.bincount(surface.triangle_edges.ravel())
    if (uses > 2).any():
        fault = f"has {(uses > 2).sum()} non-manifold edges, each shared by more than two triangles"
        refuse(surface, uses[surface.triangle_edges].max(axis=1) > 2, fault, "Remove the inner walls and fins")
    if (uses < 2).any():
        fault = f"has a hole: {(uses < 2).sum()} edges belong to one triangle only"
        refuse(surface, uses[surface.triangle_edges].min(axis=1) < 2, fault, "Close the surface")
    surface = _oriented(surface, notes)
    if (marked := crossings(surface)).any():
        refuse(surface, marked, f"crosses itself at {marked.sum()} triangles", "Part the surfaces that cross")
    labels = surface.pieces()
    pieces = [surface.subset(labels == label) for label in range(labels.max() + 1)]
    return sorted(pieces, key=lambda piece: -np.ptp(piece.vertices, axis=0).prod())


def repaired_body(surface: Surface, notes: list[str]) -> Surface:
    """As ``repaired``, for a surface that must be one piece."""
    pieces = repaired(surface, notes)
    if len(pieces) > 1:
        raise InputError(
            f"The mesh holds {len(pieces)} separate closed surfaces, and a body has one. "
            "Save the outer one alone, and give the others as inclusions."
        )
    return pieces[0]


def refuse(surface: Surface, marked: Array, fault: str, fix: str) -> NoReturn:
    place = ", ".join(f"{x:.5g}" for x in surface.centroids[marked][0])
    raise MeshError(f"The mesh {fault}, first near ({place}). {fix}.", surface.vertices, surface.triangles, marked)


def _merged(surface: Surface, notes: list[str]) -> Surface:
    used = surface.subset(np.arange(len(surface.triangles)))
    if unused := len(surface.vertices) - len(used.vertices):
        notes.append(f"dropped {unused} unused vertices")
    distinct, index = np.unique(used.vertices, axis=0, return_inverse=True)
    pairs = cKDTree(distinct).query_pairs(1e-9 * np.ptp(distinct, axis=0).max(), output_type="ndarray")
    _, first, label = np.unique(
        linked_labels(pairs, len(distinct))[index.ravel()], return_index=True, return_inverse=True
    )
    if repeated := len(used.vertices) - len(first):
        notes.append(f"merged {repeated} repeated vertices")
        used = replace(used, vertices=used.vertices[first], triangles=label[used.triangles])
    ordered = np.sort(used.triangles, axis=1)
    by_tag = np.argsort(-used.tags, kind="stable")
    keep = np.sort(by_tag[np.unique(ordered[by_tag], axis=0, return_index=True)[1]])
    if repeated := len(ordered) - len(keep):
        notes.append(f"dropped {repeated} repeated triangles")
    return used.subset(keep)


def _without_flat_triangles(surface: Surface, notes: list[str]) -> Surface:
    """Drop triangles of zero area. Where one sealed a vertex lying on an edge, split the triangle across it."""

    def flat(surface: Surface) -> Array:
        return surface.areas <= 1e-11 * surface.edge_lengths[surface.triangle_edges].max(axis=1) ** 2

    faulty = flat(surface)
    if not faulty.any():
        return surface
    if faulty.all():
        raise InputError("Every triangle of the mesh has zero area. Export it again.")
    notes.append(f"removed {faulty.sum()} triangles of zero area")
    triangles, tags = surface.triangles[~faulty], surface.tags[~faulty]
    seals = [
        np.roll(surface.triangles[t], -surface.edge_lengths[surface.triangle_edges[t]].argmax())
        for t in np.flatnonzero(faulty)
        if len(set(surface.triangles[t])) == 3
    ]
    for start, end, middle in sorted(seals, key=lambda s: -np.linalg.norm(np.subtract(*surface.vertices[s[:2]]))):
        across = np.flatnonzero((triangles == start).any(axis=1) & (triangles == end).any(axis=1))
        if len(across) == 1:
            old = triangles[across[0]].copy()
            triangles[across[0]] = np.where(old == start, middle, old)
            triangles, tags = np.vstack([triangles, np.where(old == end, middle, old)]), np.r_[tags, tags[across]]
    return Surface(surface.vertices, triangles, tags).subset(np.arange(len(tags)))


def _oriented(surface: Surface, notes: list[str]) -> Surface:
    count = len(surface.triangles)
    slots = np.argsort(surface.triangle_edges.ravel(), kind="stable").reshape(-1, 2)
    clash = np.equal(*surface.triangles.ravel()[slots.T])
    first, second = slots.T // 3
    # Node t + count is triangle t flipped. Each piece appears twice in this graph, once for either orientation.
    links = np.c_[np.r_[first, first + count], np.r_[second + count * clash, second + count * ~clash]]
    kept, flipped = linked_labels(links, 2 * count).reshape(2, -1)
    if (kept == flipped).any():
        refuse(surface, kept == flipped, "has no inside and outside", "Remove the twist")
    flip, piece = flipped < kept, np.minimum(kept, flipped)
    cones = ((surface.centroids - surface.vertices.mean(axis=0)) * surface.area_vectors).sum(axis=1)
    flip ^= np.bincount(piece, np.where(flip, -cones, cones))[piece] < 0
    if flip.any():
        notes.append(f"turned {flip.sum()} of {count} normals outward")
    return replace(surface, triangles=np.where(flip[:, None], surface.triangles[:, ::-1], surface.triangles))
