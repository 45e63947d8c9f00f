"""The step across a hub.

A hub is a ball of radius R within one medium. Its node is tied to the mean potential on a smaller sphere, the core.
From radius tR, the tie takes the uniform share b(1/max(t, core) − 1) out of the Poisson kernel and gives it to the
node. The node sends out the current 4πσRb times its voltage less the mean on the ball. All of this is exact, as long
as no ball reaches into another's core.
"""

import numpy as np

from ...numerics.compiled import Array, inlined
from ...numerics.vectors import Vector, dot, minus, vector
from .tables import Nearby

CORE, REACH = 0.4, 0.88  # in radii: no star may cut the core, and a path within the reach crosses in one jump
FEW_HUBS = 6  # a leaf that lists no more is not split
STRENGTH = CORE / (1 + CORE) ** 2  # b: the most that keeps every probability positive
Found = tuple[np.int64, float, float]  # a hub, the square of the depth in it, and the least distance to a core


def conductance(hub: Array) -> float:
    return float(4 * np.pi * hub[3] * hub[4] * STRENGTH)


@inlined
def _with_hub(nearby: Nearby, entry: int, point: Vector, found: Found) -> Found:
    index = nearby.hub_lists[np.uint64(entry)]
    offset = minus(point, vector(nearby.hubs[index]))
    square = dot(offset, offset)
    depth, limit = square * nearby.hubs[index, 5], np.sqrt(square) - CORE * nearby.hubs[index, 3]
    return np.int64(index) if depth < found[1] else found[0], min(found[1], depth), min(found[2], limit)


@inlined
def among_hubs(nearby: Nearby, leaf: Array, point: Vector) -> tuple[np.int64, float]:
    """The hub that a point is deepest in, if it is within reach, or else −1; and the radius that the cores leave."""
    found, first, last = (np.int64(-1), REACH * REACH, float(leaf["reach"])), leaf["hubs"], leaf["hubs_end"] - 1
    if last < first:
        return found[0], found[2]
    # A fixed count of turns, in which the last hub may come again, costs less than a mispredicted end.
    for entry in range(FEW_HUBS):
        found = _with_hub(nearby, min(first + entry, last), point, found)
    for entry in range(first + FEW_HUBS, last + 1):
        found = _with_hub(nearby, entry, point, found)
    return found[0], found[2]


@inlined
def taken_by_node(depth: float, share: float) -> float:
    """The probability that the node takes a path that crosses from ``depth``, given the ``share`` of its exit."""
    # The kernel there is its uniform part, (1 − t)/(1 + t)², over share³.
    held = max(depth, CORE)
    return STRENGTH * (1 - held) * share**3 * (1 + depth) ** 2 / (held * (1 - depth))
