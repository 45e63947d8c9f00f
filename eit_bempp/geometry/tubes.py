"""The curved sides of cylinders along z, and the flat triangles that stand for them."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from ..compiled import Array
from .surface import Surface, scattered

# A rule of degree 3: the corners, the midpoints of the edges, and the centroid.
_POINTS = np.vstack([np.eye(3), (1 - np.eye(3)) / 2, np.full(3, 1 / 3)])
_WEIGHTS = np.r_[np.full(3, 3), np.full(3, 8), 27] / 60
SMOOTHING = 1e-2  # against the squared length of a triangle: keeps a sliver from tilting
EDGE_WEIGHT = 10.0


def snapped_middles(surface: Surface, chosen: Array) -> Array:
    """The midpoints of the ``chosen`` edges, on the tube where an edge has one."""
    middles = surface.vertices[surface.edges[chosen]].mean(axis=1)
    if surface.tubes is None:
        return middles
    curved, tubes = surface.tubes[:, 2] > 0, np.zeros((len(surface.edges), 3))
    tubes[surface.triangle_edges[curved]] = surface.tubes[curved, None]
    on_tube = tubes[chosen, 2] > 0
    axes, radii = np.hsplit(tubes[chosen][on_tube], [2])
    offsets = middles[on_tube, :2] - axes
    middles[on_tube, :2] = axes + offsets * radii / np.linalg.norm(offsets, axis=1, keepdims=True)
    return middles


def matched_in_the_mean(surface: Surface) -> Surface:
    """Move the vertices until the facets fit their tubes in the least squares sense.

    What is left of the gap is then orthogonal to the linear functions, so the h² error of flat facets cancels, also
    where the size of the elements changes.
    """
    if surface.tubes is None or not (curved := surface.tubes[:, 2] > 0).any():
        return surface
    axes, radii = surface.tubes[curved, :2] @ [1, 1j], surface.tubes[curved, 2]
    corners, areas = surface.triangles[curved], surface.areas[curved]
    flat = surface.corners[curved] @ [1, 1j, 0] - axes[:, None]
    moments = ((radii[:, None] - abs(flat @ _POINTS.T)) * _WEIGHTS) @ _POINTS * areas[:, None]
    sides = np.roll(surface.corners[curved], 1, axis=1) - np.roll(surface.corners[curved], 2, axis=1)
    slopes = np.einsum("tik,tjk->tij", sides, sides)
    slopes *= (SMOOTHING * slopes.max(axis=(1, 2)) / (4 * areas))[:, None, None]
    lifted, numbers = np.unique(corners, return_inverse=True)
    numbers = numbers.reshape(-1, 3)
    local = areas[:, None, None] * (1 + np.eye(3)) / 12 + slopes
    # The polygon in which a tube meets a flat face has to fit too, or that face has the wrong area.
    for k, ends in enumerate(([0, 1], [1, 2], [2, 0])):
        edges = surface.triangle_edges[curved, k]
        weights = EDGE_WEIGHT * surface.edge_lengths[edges] ** 2 * surface.largest_at_edges(1 - curved)[edges]
        gaps = radii[:, None] - abs(flat[:, ends] @ [[1, 0.5, 0], [0, 0.5, 1]])
        moments[:, ends] += weights[:, None] * gaps @ [[1, 0], [2, 2], [0, 1]] / 6
        local[np.ix_(range(len(edges)), ends, ends)] += weights[:, None, None] * (1 + np.eye(2)) / 6
    matrix = scattered(local, numbers)
    lifts = spsolve(matrix.tocsc(), np.bincount(numbers.ravel(), moments.ravel()))
    outward = np.zeros(len(lifted), complex)
    outward[numbers] = flat / abs(flat)
    vertices = surface.vertices.copy()
    vertices[lifted, :2] += (lifts * outward).view(float).reshape(-1, 2)
    arc = radii[:, None] * np.angle(flat[:, 1:] / flat[:, :1])
    rise = surface.corners[curved, 1:, 2] - surface.corners[curved, :1, 2]
    surface, stretch = replace(surface, vertices=vertices), np.ones(len(curved))
    stretch[curved] = abs(arc[:, 0] * rise[:, 1] - arc[:, 1] * rise[:, 0]) / (2 * surface.areas[curved])
    return replace(surface, stretch=stretch)
