"""One conforming surface from closed ones that touch along flat faces, as a rod does on the floor of a tank.

While they are joined, ``sides`` holds for each triangle its shape and its flat face within that shape.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from ..compiled import Array
from .proximity import closest_points, crossings, encloses
from .refinement import split_edges
from .surface import Surface, joined, linked_labels, stacked
from .tubes import snapped_middles

FLAT = 1e-5  # the largest angle between two triangles of one plane
MOST_SPLITS = 30


class Unglued(Exception):
    """The surfaces cross, or touch where no flat face lies on another."""


def glued(surfaces: Sequence[Surface], slack: float) -> tuple[Surface, Array]:
    """The joined surface, and which shapes hold either side of each triangle: ``[triangle][behind, front][shape]``.

    Points nearer than ``slack`` count as one. Where faces coincide, the earlier shape gives the tag and the normal.
    """
    surface = _welded(joined([_labelled(surface, shape) for shape, surface in enumerate(surfaces)]), slack)
    for _ in range(MOST_SPLITS):
        surface = _noded(surface, slack)
        overlaid, missing = _overlaid(surface, slack)
        if not missing.any():
            return _merged(overlaid, len(surfaces))
        surface = split_edges(surface, missing, snapped_middles(surface, missing))
    raise Unglued


def _labelled(surface: Surface, shape: int) -> Surface:
    level = (abs(surface.bends) < FLAT) & ~surface.rims
    faces = linked_labels(surface.edge_sides[level], len(surface.tags))
    return replace(surface, sides=np.c_[np.full(len(faces), shape), faces])


def _welded(surface: Surface, slack: float) -> Surface:
    labels = linked_labels(cKDTree(surface.vertices).query_pairs(slack, output_type="ndarray"), len(surface.vertices))
    first = np.unique(labels, return_index=True)[1]
    welded = replace(surface, vertices=surface.vertices[first], triangles=labels[surface.triangles])
    if welded.areas.min() <= 0:
        raise Unglued
    return welded


def _faces(surface: Surface) -> Array:
    assert surface.sides is not None
    return np.unique(surface.sides @ [len(surface.tags), 1], return_inverse=True)[1]


def _outlines(surface: Surface) -> Array:
    """Which of each triangle's three edges end its face."""
    keys = _faces(surface)[:, None] * len(surface.edges) + surface.triangle_edges
    _, labels, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[labels].reshape(-1, 3) == 1


def _pairs_within(points: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    found = cKDTree(points).query_ball_point(centres, radii)
    return np.repeat(np.arange(len(found)), [len(own) for own in found]), np.concatenate(found).astype(int)


def _noded(surface: Surface, slack: float) -> Surface:
    """Put a vertex on the outline of each face wherever another outline ends on it or crosses it."""
    while True:
        edges = np.unique(surface.triangle_edges[_outlines(surface)])
        start, end = surface.vertices[surface.edges[edges].T]
        along, lengths = end - start, surface.edge_lengths[edges]
        one, other = _pairs_within((start + end) / 2, (start + end) / 2, lengths)
        one, other = np.r_[one, other], np.r_[other, one]
        normal = np.cross(along[one], along[other])
        squared = np.maximum((normal**2).sum(axis=1), (FLAT * lengths[one] * lengths[other]) ** 2)
        share = (np.cross(start[other] - start[one], along[one]) * normal).sum(axis=1) / squared
        crossing = start[other] + np.clip(share, 0, 1)[:, None] * along[other]
        one, points = np.tile(one, 3), np.vstack([start[other], end[other], crossing])
        far = ((points - start[one]) * along[one]).sum(axis=1) / lengths[one]
        aside = np.linalg.norm(np.cross(points - start[one], along[one]), axis=1) / lengths[one]
        on_edge = np.flatnonzero((aside < slack) & (far > 2 * slack) & (far < lengths[one] - 2 * slack))
        if not len(on_edge):
            return surface
        split, first = np.unique(edges[one[on_edge]], return_index=True)
        chosen, points = np.isin(np.arange(len(surface.edges)), split), points[on_edge[first]]
        ends = surface.vertices[surface.edges[chosen]].mean(axis=1)
        if (np.linalg.norm(snapped_middles(surface, chosen) - ends, axis=1) > slack).any():
            raise Unglued  # the point lies on a chord, and would not stay on both outlines as the mesh is refined
        surface = _welded(split_edges(surface, chosen, points), slack)


def _shared_planes(surface: Surface, slack: float) -> list[Array]:
    """The triangles of each plane in which several shapes have faces, unless they are the same triangles already."""
    assert surface.sides is not None
    faces = _faces(surface)
    normals = np.column_stack([np.bincount(faces, own) for own in surface.area_vectors.T])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    first = np.unique(faces, return_index=True)[1]
    heights = ((surface.centroids[first] - surface.vertices.mean(axis=0)) * normals).sum(axis=1)
    keys = np.c_[normals / FLAT, heights / (3 * slack)]
    pairs = cKDTree(np.vstack([keys, -keys])).query_pairs(1, output_type="ndarray") % len(keys)
    planes = linked_labels(pairs, len(keys))[faces]
    _, same, copies = np.unique(np.sort(surface.triangles, axis=1), axis=0, return_inverse=True, return_counts=True)
    shapes = np.bincount(np.unique(np.c_[planes, surface.sides[:, 0]], axis=0)[:, 0])
    unmatched = np.bincount(planes, copies[same.ravel()] == 1)
    return [np.flatnonzero(planes == plane) for plane in np.flatnonzero((shapes > 1) & (unmatched > 0))]


def _overlaid(surface: Surface, slack: float) -> tuple[Surface, Array]:
    """Give the faces in each shared plane one Delaunay triangulation. Also returns the outline edges that it lacks."""
    assert surface.sides is not None
    outlines, count = _outlines(surface), len(surface.vertices)
    missing, kept, parts = np.zeros(len(surface.edges), bool), np.ones(len(surface.tags), bool), []
    for members in _shared_planes(surface, slack):
        edges = np.unique(surface.triangle_edges[members][outlines[members]])
        nodes = np.unique(surface.edges[edges])
        centred = surface.vertices[nodes] - surface.vertices[nodes].mean(axis=0)
        flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        # A frame keeps the outlines off the hull, where points in a line would give flat triangles.
        found = Delaunay(np.vstack([flat, 4 * abs(flat).max() * (np.indices((2, 2)).reshape(2, -1).T - 0.5)])).simplices
        triangles = nodes[found[(found < len(nodes)).all(axis=1)]]
        plane = Surface(surface.vertices, triangles, np.zeros(len(triangles), int))
        missing[edges] |= ~np.isin(surface.edges[edges] @ [count, 1], plane.edges @ [count, 1])
        for shape in np.unique(surface.sides[members, 0]):
            own = members[surface.sides[members, 0] == shape]
            feet, owners = closest_points(surface.subset(own), plane.centroids)
            covered = np.linalg.norm(np.cross(feet - plane.centroids, surface.normals[own[0]]), axis=1) < slack / 10
            parents = own[owners[covered]]
            turned = (plane.normals[covered] * surface.normals[parents]).sum(axis=1, keepdims=True) < 0
            corners = np.where(turned, triangles[covered, ::-1], triangles[covered])
            parts.append(surface.children(surface.vertices, corners, parents))
        kept[members] = False
    parts.append(surface.children(surface.vertices, surface.triangles[kept], kept))
    return stacked(surface.vertices, [part.triangles for part in parts], parts), missing


def _merged(copies: Surface, count: int) -> tuple[Surface, Array]:
    """Keep one copy of each triangle, and find the shapes on its sides."""
    assert copies.sides is not None
    copies = copies.subset(np.argsort(copies.sides[:, 0], kind="stable"))
    assert copies.sides is not None
    shapes = copies.sides[:, 0]
    _, first, same = np.unique(np.sort(copies.triangles, axis=1), axis=0, return_index=True, return_inverse=True)
    surface, same = copies.subset(first), same.ravel()
    if crossings(surface).any():
        raise Unglued
    # A shape holds all of a sheet or none of it, unless the sheet is its own.
    sheets = linked_labels(surface.edge_sides[surface.edge_uses == 2], len(first))
    samples = surface.centroids[np.unique(sheets, return_index=True)[1]]
    held = np.column_stack([encloses(copies.subset(shapes == shape), samples) for shape in range(count)])
    inside = np.repeat(held[sheets, None], 2, axis=1)
    outward = (copies.normals * surface.normals[same]).sum(axis=1) > 0
    inside[same, 0, shapes], inside[same, 1, shapes] = outward, ~outward
    return surface, inside
