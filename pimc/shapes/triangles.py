"""Queries on any set of triangles, closed or not."""

import numpy as np

from ..numerics.compiled import Array
from ..numerics.hierarchy import DEPTH, Forest, Nursery, closest_to_each, first_hit_of_each

CREASE = np.radians(30)


def doubled_areas(corners: Array) -> Array:
    """Along the normals."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def areas_of(corners: Array) -> Array:
    return np.linalg.norm(doubled_areas(corners), axis=1) / 2


def rims_of(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """The ends of the edges where a sheet of triangles stops, and of those where it has a crease."""
    edges = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    keys = edges @ [len(vertices), 1]
    order = np.argsort(keys, kind="stable")
    _, first, uses = np.unique(keys[order], return_index=True, return_counts=True)
    one, other, normals = order[first], order[first + uses - 1], doubled_areas(vertices[triangles])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Two triangles that turn the same way pass along their edge in opposite directions.
    turn = np.where(triangles.ravel()[one] == triangles.ravel()[other], -1, 1)
    bent = turn * (normals[one // 3] * normals[other // 3]).sum(axis=1) < np.cos(CREASE)
    return vertices[edges[one[uses == 1]]], vertices[edges[one[(uses > 2) | ((uses == 2) & bent)]]]


def forest_of(corners: Array, tags: Array | int = 0) -> Forest:
    nursery = Nursery()
    nursery.add(corners, tags)
    return nursery.forest()


def closest_in(forest: Forest, points: Array) -> tuple[Array, Array]:
    """The closest point to each point, and the tag there."""
    feet, owners = np.empty((len(points), 3)), np.empty(len(points), np.int64)
    closest_to_each(forest, np.ascontiguousarray(points), feet, owners, np.empty(DEPTH, np.int64))
    return feet, forest.triangles["tag"][owners]


def first_hits(forest: Forest, starts: Array, ends: Array) -> tuple[Array, Array]:
    """How far each segment gets, and the triangle that it meets, as a place in the hierarchy, or −1."""
    lengths, owners = np.empty(len(starts)), np.empty(len(starts), np.int64)
    starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
    first_hit_of_each(forest, starts, ends, lengths, owners, np.empty(DEPTH, np.int64))
    return lengths, owners


def thickness(forest: Forest, side: float, most: float) -> float:
    """The distance to the next triangle along the normals (``side`` 1) or against them (−1), up to ``most``.

    The thinnest hundredth is passed over.
    """
    own = forest.triangles
    centroids, rays = own["corner"] + (own["first"] + own["second"]) / 3, side * most * own["normal"]
    lengths = first_hits(forest, centroids + 1e-9 * rays, centroids + rays)[0]
    return float(np.quantile(lengths, 0.01, weights=own["area"], method="inverted_cdf"))
