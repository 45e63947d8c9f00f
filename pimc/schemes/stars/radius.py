"""How large a star may be. Every length that makes a bias is set here, so that the bias falls as the step squared.

The factors balance the biases, each at about 0.02 step² of a current, on balls with spectral answers.
"""

import numpy as np

from ...numerics.compiled import Array, inlined
from ...numerics.vectors import Vector
from .patches import Scratch, distance_to_patch, distance_to_rim
from .scene import Scene
from .surfaces import FREE, Place, distance_within, sight

# A star over a patch reaches the step times the length over which the current density varies, made of these shares:
OF_SURFACE = 0.5  # the size of the surface, or the distance to another
OF_RIM_DISTANCE = 0.35
OF_RIM_LAYER = 0.9  # zσ, or where that is large, its geometric mean with the electrode's radius
OF_SHUNT_RIM = 0.1  # with no such layer: the step times the radius, or the distance to a neighbour or the start
OF_SHELL = 0.25  # the step squared times the local length: the radius × angle by which a star may pass a silhouette


@inlined
def _reach_over(scene: Scene, patch: Array, point: Vector, distance: float, step: float, scratch: Scratch) -> float:
    """The radius that a star may have where it covers a patch, or 0 if it could not reach that far."""
    size, length, stack = patch["size"], patch["length"], scratch.stack
    if not patch["absorbs"]:
        return float(size)
    least = OF_SHUNT_RIM * step * min(size, max(3 * min(patch["gap"], scratch.finest[0]), 1e-6 * size))
    at_rim = max(least, OF_RIM_LAYER * length / np.sqrt(1 + length / size))
    if distance > step * (at_rim + size):
        return 0.0
    room = scene.surfaces[patch["surface"]]["size"]
    for index in range(len(scene.surfaces)):
        if index != patch["surface"]:
            room = distance_within(scene.surfaces[index], scene.forest, point, room, stack)
    to_rim = distance_to_rim(scene, patch, point, room * (OF_SURFACE / OF_RIM_DISTANCE), stack)
    return step * max(min(OF_SURFACE * room, OF_RIM_DISTANCE * to_rim + at_rim), 0.1 * least)


@inlined
def star(scene: Scene, place: Place, radius: float, step: float, scratch: Scratch) -> tuple[float, int]:
    """The star's radius, up to the given one, and −1.

    Very near the low side of an interface, it is instead the thickness of its shell, and its index.
    """
    point, stack, scale = place.point, scratch.stack, np.inf
    for index in range(len(scene.patches)):
        patch = scene.patches[index]
        distance = scratch.distances[index] = distance_to_patch(scene, patch, point, radius, stack)
        if index < scene.electrodes:
            scale = min(scale, patch["size"] + distance)
        if distance < min(radius, patch["size"] + patch["length"]):
            distance = max(distance, _reach_over(scene, patch, point, distance, step, scratch))
        radius = min(radius, distance)
    for index in range(len(scene.surfaces)):
        surface = scene.surfaces[index]
        length = min(scale, surface["size"])
        shell = step * step * min(OF_SHELL * length, 0.8 * surface["clearance"])
        if place.on == FREE and place.sigma == surface["low"]:
            shell = min(shell, radius)
            radius = distance_within(surface, scene.forest, point, radius, stack)
            if radius < 0.5 * shell:
                return shell, index
        else:
            radius = sight(surface, scene.forest, place, place.on == index, radius, shell, step * length, stack)
    return radius, -1
