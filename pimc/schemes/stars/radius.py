"""How large a star may be. Every length that makes a bias is set here, so that the bias falls as the step squared.

The factors balance the biases, each at about 0.02 step² of a current, on balls with spectral answers.
"""

from typing import Any

import numpy as np

from ...numerics.compiled import Array, inlined
from .patches import Scratch, distance_to_patch, distance_to_rim
from .surfaces import Leniency, Place, View, distance_within, sight
from .tables import POINT, Nearby, Scene

# A star over a patch reaches the step times the length over which the current density varies, made of these shares:
OF_SURFACE = 0.5  # the size of the surface, or the distance to another
OF_RIM_DISTANCE = 0.35
OF_RIM_LAYER = 0.9  # zσ, or where that is large, its geometric mean with the electrode's radius
OF_SHUNT_RIM = 0.1  # with no such layer: the step times the radius, or the distance to a neighbour or the start
OF_SHELL = 0.25  # the step squared times the local length: the radius × angle by which a star may pass a silhouette


@inlined
def _reach_over(scene: Scene, patch: Array, place: Place, distance: float, step: float, scratch: Scratch) -> float:
    """The radius that a star may have where it covers a patch, or 0 if it could not reach that far."""
    own, stack = scene.surfaces[patch["surface"]], scratch.stack
    size, length = patch["size"], patch["impedance"] * place.high
    if not patch["absorbs"]:
        return float(size)
    least = OF_SHUNT_RIM * step * min(size, max(3 * min(patch["gap"], scratch.finest[0]), 1e-6 * size))
    at_rim = max(least, OF_RIM_LAYER * length / np.sqrt(1 + length / size))
    if distance > step * (at_rim + size):
        return 0.0
    to_rim = distance_to_rim(scene, patch, place.point, own["size"] * (OF_SURFACE / OF_RIM_DISTANCE), stack)
    room = min(own["size"], (OF_RIM_DISTANCE * to_rim + at_rim) / OF_SURFACE)
    for index in range(len(scene.surfaces)):
        if scene.surfaces[index]["owner"] != own["owner"]:
            room = distance_within(scene.surfaces[index], scene.forest, place.point, room, stack)
    # An interface may touch the patch, and leave no room at all.
    return step * max(OF_SURFACE * room, 0.1 * max(least, step * at_rim))


@inlined
def star(
    scene: Scene, nearby: Nearby, leaf: Array, place: Place, radius: float, step: float, scratch: Scratch
) -> tuple[float, Any, Any]:
    """The star's radius, up to the given one, then −1 twice.

    Very near the low side of an interface, it is instead the thickness of its shell, its index and the triangle.
    """
    stack, scale = scratch.stack, leaf["scale"]
    for entry in range(leaf["patches"], leaf["patches_end"]):
        index = nearby.patch_lists[entry]
        patch = scene.patches[index]
        distance = scratch.distances[index] = distance_to_patch(scene, patch, place.point, radius, stack)
        if patch["terminal"] < scene.electrodes:
            scale = min(scale, patch["size"] + distance)
        if patch["kind"] == POINT:
            continue
        if distance < min(radius, patch["size"] + patch["impedance"] * place.high):
            distance = max(distance, _reach_over(scene, patch, place, distance, step, scratch))
        radius = min(radius, distance)
    view, interface, its_shell = View(radius, np.inf, np.int64(-1)), np.int64(-1), 0.0
    for entry in range(leaf["pieces"], leaf["pieces_end"]):
        piece = nearby.pieces[entry]
        surface = scene.surfaces[piece["surface"]]
        if not surface["sheer"]:
            length, nearest = min(scale, surface["size"]), view.nearest
            shell = step * step * min(OF_SHELL * length, 0.8 * surface["clearance"])
            view = sight(scene, piece, place, Leniency(shell, step * length), view, stack)
            if view.nearest < nearest:
                interface, its_shell = np.int64(piece["surface"]), min(shell, radius)
    if view.nearest < 0.5 * its_shell:
        return its_shell, interface, view.triangle
    return view.limit, np.int64(-1), np.int64(-1)
