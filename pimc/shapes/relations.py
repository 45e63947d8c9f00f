"""How shapes lie to points and to each other."""

import numpy as np

from ..numerics.compiled import Array
from .ball import Ball
from .cylinder import Cylinder
from .mesh import Mesh

Shape = Ball | Cylinder | Mesh
TOUCHING = 2e-6  # of the body's span: a cylinder this near to another surface touches it


def size_of(shape: Shape) -> float:
    """The radius of the ball with the same surface area."""
    return float(np.sqrt(shape.area / (4 * np.pi)))


def distance_to(shape: Shape, points: Array) -> Array:
    return np.linalg.norm(shape.closest(points)[0] - points, axis=1)


def depth_in(shape: Shape, points: Array) -> Array:
    """The distance from the surface, negative outside."""
    return np.where(shape.contains(points), 1, -1) * distance_to(shape, points)


def contact_slack(body: Shape) -> float:
    return TOUCHING * float(np.linalg.norm(np.ptp(body.bounds, axis=0)))


def cross(first: Shape, second: Shape, slack: float) -> bool:
    """Whether two surfaces cross or touch. A cylinder may touch, and overlap by ``slack``."""
    if isinstance(first, Cylinder) or isinstance(second, Cylinder):
        ways = [depth_in(one, other.quadrature(3000)[0]) for one, other in ((first, second), (second, first))]
        return any(own.min() < -slack and own.max() > slack for own in ways) or bool(abs(ways[0]).max() <= slack)
    if isinstance(first, Mesh) and isinstance(second, Mesh):
        pairs = ((first, second), (second, first))
        return any((one.first_hits(*other.vertices[other.edges.T])[1] >= 0).any() for one, other in pairs)
    ball, other = (first, second) if isinstance(first, Ball) else (second, first)
    assert isinstance(ball, Ball)
    if isinstance(other, Ball):
        farthest = np.linalg.norm(other.centre - ball.centre) + other.radius
    else:
        farthest = np.linalg.norm(other.corners - ball.centre, axis=2).max()
    return bool(distance_to(other, ball.centre[None])[0] <= ball.radius <= farthest)
