"""The step across a hub.

A hub is a ball of radius R within one medium. Its node is tied to the mean potential on a smaller sphere, the core.
From radius tR, the tie takes the uniform share b(1/max(t, core) − 1) out of the Poisson kernel and gives it to the
node. The node sends out the current 4πσRb times its voltage less the mean on the ball. All of this is exact, as long
as no ball reaches into another's core.
"""

import numpy as np

from ...numerics.compiled import Array, inlined
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, any_turn, dot, minus, moved, norm, poisson_exit, tilted, unit, vector
from .tables import Nearby

CORE, REACH = 0.4, 0.88  # in radii: no star may cut the core, and a path within the reach crosses in one jump
STRENGTH = CORE / (1 + CORE) ** 2  # b: the most that keeps every probability positive


def conductance(hub: Array) -> float:
    return float(4 * np.pi * hub[3] * hub[4] * STRENGTH)


@inlined
def among_hubs(nearby: Nearby, leaf: Array, point: Vector) -> tuple[int, float]:
    """The hub that a point is deepest in, if it is within reach, or else −1; and the radius that the cores leave."""
    found, deepest, limit = -1, REACH, float(leaf["reach"])
    for entry in range(leaf["hubs"], leaf["hubs_end"]):
        index = np.int64(nearby.hub_lists[entry])
        offset = point[0] - nearby.hubs[index, 0], point[1] - nearby.hubs[index, 1], point[2] - nearby.hubs[index, 2]
        distance, radius = np.sqrt(dot(offset, offset)), nearby.hubs[index, 3]
        depth = distance / radius
        found = int(index) if depth < deepest else found
        deepest, limit = min(deepest, depth), min(limit, distance - CORE * radius)
    return found, limit


@inlined
def across(hub: Array, point: Vector, counter: Array) -> tuple[float, Vector]:
    """The probability that the node takes the path, and where it otherwise leaves the ball."""
    offset = minus(point, vector(hub))
    depth = norm(offset) / hub[3]
    versine, share = poisson_exit(depth, uniform(counter))
    # The kernel here is its uniform part, (1 − t)/(1 + t)², over share³.
    taken = STRENGTH * (1 / max(depth, CORE) - 1) * share**3 * (1 + depth) ** 2 / (1 - depth)
    return taken, moved(vector(hub), tilted(unit(offset), versine, any_turn(counter)), hub[3])
