"""A rectangular electrode as four planes, placed so that its sides are measured along the surface."""

from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..errors import InputError
from .proximity import closest_points
from .surface import Surface

WRAPS_TOO_FAR = "A rectangular electrode wraps too far round the body. Make it smaller, or tag its triangles."


class Rectangle(NamedTuple):
    """The surface where ``(x − centre) · direction < offset`` for all four planes, and ``n · normal > facing``."""

    normal: Array
    directions: Array
    offsets: Array
    facing: float
    sag: float  # how far the surface bends away from the tangent plane

    def beyond(self, offsets: Array) -> Array:
        """About the distance from the electrode, of points given from its centre."""
        sideways = np.maximum((offsets @ self.directions.T - self.offsets).max(axis=1), 0)
        return np.hypot(sideways, np.maximum(abs(offsets @ self.normal) - self.sag, 0))


def _axes(normal: Array) -> tuple[Array, Array]:
    across = np.cross(np.eye(3)[2 if abs(normal[2]) < 0.9 else 1], normal)
    across /= np.linalg.norm(across)
    return across, np.cross(normal, across)


def on_cylinder(normal: Array, half_sides: Array, radius: float) -> Rectangle:
    """On the wall, or on a lid. It ends where its face does, as a tank's electrode ends at the water's surface."""
    across, up = _axes(normal)
    turn = half_sides[0] / radius * (abs(normal[2]) < 0.5)
    if turn >= np.pi / 2:
        raise InputError("A rectangular electrode must span less than half of the cylinder. Reduce its width.")
    directions = [sign * np.cos(turn) * across - np.sin(turn) * normal for sign in (1, -1)]
    offsets = np.repeat([radius * np.sin(turn) or half_sides[0], half_sides[1]], 2)
    facing = 0.02 if turn else 0.9  # a facet of the side can lean, and one of a lid cannot
    return Rectangle(normal, np.array([*directions, up, -up]), offsets, facing, radius * (1 - np.cos(turn)))


def on_mesh(mesh: Surface, centre: Array, half_sides: Array) -> Rectangle:
    """Each plane stands square to the surface, half a side's walk from the centre, so it wraps round edges."""
    # On an edge, the normal halves the angle.
    around = centre + 1e-4 * half_sides.min() * (np.indices((4, 4, 4)).reshape(3, -1).T - 1.5)
    normal = np.unique(mesh.normals[closest_points(mesh, around)[1]].round(9), axis=0).sum(axis=0)
    normal /= np.linalg.norm(normal)
    headings = [sign * axis for axis in _axes(normal) for sign in (1, -1)]
    walks = [
        _walked(mesh, centre, np.cross(h, normal), length) for h, length in zip(headings, np.repeat(half_sides, 2))
    ]
    ends, directions = np.array(walks).transpose(1, 0, 2)
    reaches = (ends - centre) @ directions.T
    if (reaches > 1.001 * reaches.diagonal()).any() or (reaches.diagonal() <= 0).any():
        raise InputError(WRAPS_TOO_FAR)
    return Rectangle(normal, directions, reaches.diagonal(), -0.5, abs((ends - centre) @ normal).max())


def _walked(mesh: Surface, start: Array, side: Array, length: float) -> tuple[Array, Array]:
    """Where a walk ends, and its heading, along the section by the plane through ``start`` with normal ``side``."""
    heights = (mesh.vertices - start) @ side - 1e-9 * length
    above = heights[mesh.triangles] > 0
    # Seen from outside, the walk leaves each triangle through the edge that falls through the plane.
    falling = above & ~np.roll(above, -1, axis=1)
    crossed = np.flatnonzero(falling.any(axis=1))
    triangle, here, left = crossed[closest_points(mesh.subset(crossed), start)[1][0]], start, length
    for _ in crossed:
        edge = mesh.triangle_edges[triangle, falling[triangle].argmax()]
        (a, b), (at_a, at_b) = mesh.vertices[mesh.edges[edge]], heights[mesh.edges[edge]]
        there, heading = a + (b - a) * at_a / (at_a - at_b), np.cross(mesh.normals[triangle], side)
        step = float(np.linalg.norm(there - here))
        if step >= left - 1e-5 * length:  # a side that ends on an edge, but for rounding, does not turn it
            heading /= np.linalg.norm(heading)
            return (there if step < left + 1e-5 * length else here + left * heading), heading
        here, left, triangle = there, left - step, mesh.edge_sides[edge].sum() - triangle
    raise InputError(WRAPS_TOO_FAR)
