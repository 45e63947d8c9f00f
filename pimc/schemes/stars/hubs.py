"""Hubs: where they go, and the step across one.

A hub is a ball of radius R within one medium. Its node is tied to the mean potential on a smaller sphere, the core.
From radius tR, the tie takes the uniform share b(1/max(t, core) − 1) out of the Poisson kernel and gives it to the
node. The node sends out the current 4πσRb times its voltage less the mean on the ball. All of this is exact.
"""

import numpy as np

from ...numerics.compiled import Array, inlined
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, any_turn, dot, minus, moved, norm, poisson_exit, tilted, unit, vector
from ...problem import Problem
from ...shapes import Ball, Shape, distance_to, size_of
from .scene import shapes_in_scene

CORE, REACH = 0.4, 0.8  # in radii: no star may cut the core, and a path within the reach crosses in one jump
STRENGTH = CORE / (1 + CORE) ** 2  # b: the most that keeps every probability positive
MOST = 24
WEAKEST = 0.35  # beside the first hub, in conductivity × radius
_LATTICE = np.indices((5, 5, 5)).reshape(3, -1).T / 4 - 0.5


def packed_hubs(problem: Problem) -> Array:
    """Rows of centre, radius and conductivity, packed greedily by conductivity × radius."""
    shapes, hubs = [problem.shapes[index] for index in shapes_in_scene(problem)], np.zeros((0, 5))

    def measured(points: Array) -> Array:
        room = np.min([distance_to(shape, points) for shape in shapes], axis=0)
        return np.c_[points, 0.999 * room, problem.conductivities[problem.shape_round(points)]]

    def best_of(balls: Array) -> Array:
        gaps = np.linalg.norm(balls[:, None, :3] - hubs[:, :3], axis=2) - hubs[:, 3]
        balls[:, 3] = np.minimum(balls[:, 3], gaps.min(axis=1, initial=np.inf))
        scores = balls[:, 3] * balls[:, 4]
        return balls[(scores >= scores.max() - 1e-7 * abs(scores.max())).argmax()]  # rounding must not break a tie

    candidates = measured(np.vstack([_points_near(shape) for shape in shapes]))
    while len(hubs) < MOST:
        best = best_of(candidates)
        for shrink in (1, 0.5, 0.25, 0.1):
            best = best_of(measured(best[:3] + shrink * best[3] * _LATTICE))
        if best[3] * best[4] <= WEAKEST * hubs[:1, 3] @ hubs[:1, 4]:
            break
        hubs = np.vstack([hubs, best])
    return hubs


def _points_near(shape: Shape, count: int = 150) -> Array:
    """Points under a surface at many depths, so that some lie well inside even a thin region."""
    if isinstance(shape, Ball):
        places = shape.quadrature(count)[0]
        normals = (places - shape.centre) / shape.radius
    else:
        chosen = np.searchsorted(np.cumsum(shape.areas), (np.arange(count) + 0.5) / count * shape.area)
        places, normals = shape.corners[chosen].mean(axis=1), shape.normals[chosen]
    return (places - size_of(shape) * 0.5 ** np.arange(14)[:, None, None] * normals).reshape(-1, 3)


def conductance(hub: Array) -> float:
    return float(4 * np.pi * hub[3] * hub[4] * STRENGTH)


@inlined
def among_hubs(hubs: Array, point: Vector, limit: float) -> tuple[int, float]:
    """The hub within whose reach a point is, or −1, and the distance to the nearest core, up to ``limit``."""
    for index in range(len(hubs)):
        offset, radius = minus(point, vector(hubs[index])), hubs[index, 3]
        if dot(offset, offset) < (REACH * radius) ** 2:
            return index, 0.0
        if dot(offset, offset) < (limit + CORE * radius) ** 2:
            limit = norm(offset) - CORE * radius
    return -1, limit


@inlined
def across(hub: Array, point: Vector, counter: Array) -> tuple[bool, Vector]:
    """Whether the node takes the path, and otherwise where it leaves the ball."""
    offset = minus(point, vector(hub))
    depth = norm(offset) / hub[3]
    versine, share = poisson_exit(depth, uniform(counter))
    # The kernel here is its uniform part, (1 − t)/(1 + t)², over share³.
    taken = uniform(counter) * (1 - depth) / (1 + depth) ** 2 < STRENGTH * (1 / max(depth, CORE) - 1) * share**3
    return taken, moved(vector(hub), tilted(unit(offset), versine, any_turn(counter)), hub[3])
