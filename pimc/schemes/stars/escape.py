"""Help paths away from the patch that they start on, since only those that get away carry its current.

The chance of that is about in proportion to zσ plus the height above the patch, up to its radius. So a path is steered
upward, and it splits in two whenever its share times that height has doubled. Its share makes up for both.
"""

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, dot, minus, moved, norm, scaled, vector
from .patches import Scratch, away_from_patch, distance_to_patch
from .surfaces import FREE
from .tables import Scene

SPLIT_UP_TO = 0.6  # in radii of the patch
HEAVIEST = 1.5  # a share beyond this is left as it is, so that no single path comes to lead the variance
LEAST_HEIGHT = 0.2  # in radii of the star: a path on the patch may yet cross its rim


@inlined
def is_to_be_steered(scene: Scene, walker: Array) -> bool:
    if walker["home"] < 0 or walker["share"] > HEAVIEST or (walker["on"] != FREE and walker["low"] > 0):
        return False
    patch = scene.patches[walker["home"]]
    return norm(minus(vector(walker["point"]), vector(patch["centre"]))) < patch["bound"] + patch["size"]


@inlined
def _opposite(walker: Array, direction: Vector) -> Vector:
    """As likely a direction. On a wall, a flat one is paired with a steep one."""
    if walker["on"] == FREE:
        return scaled(direction, -1.0)
    normal = vector(walker["normal"])
    steepness = -dot(direction, normal)
    along = moved(direction, normal, steepness)
    return moved(scaled(along, -np.sqrt(steepness * (2 - steepness)) / norm(along)), normal, steepness - 1)


@inlined
def _chance(patch: Array, least: float, height: float) -> float:
    return least + max(height, 0.0) / (1 + max(height, 0.0) / patch["size"])


@routine
def steered(scene: Scene, walker: Array, direction: Vector, radius: float, scratch: Scratch) -> Vector:
    """A direction or its opposite, at odds that are a guess of their chances to get away."""
    patch, opposite = scene.patches[walker["home"]], _opposite(walker, direction)
    away = away_from_patch(scene, patch, vector(walker["point"]), scratch.stack)
    height, least = norm(away), patch["impedance"] * walker["high"] + LEAST_HEIGHT * radius
    up = scaled(away, radius / height) if height > 1e-6 * radius else scaled(vector(walker["normal"]), -radius)
    one, other = _chance(patch, least, height + dot(direction, up)), _chance(patch, least, height + dot(opposite, up))
    keeps = uniform(scratch.counter) * (one + other) < one
    walker["share"] *= (one + other) / (2 * (one if keeps else other))
    return direction if keeps else opposite


@inlined
def is_due_to_split(scene: Scene, walker: Array, stack: Array) -> bool:
    patch, height = scene.patches[walker["home"]], 2 * walker["height"] / walker["share"]
    if not 0 < height < SPLIT_UP_TO * patch["size"]:
        return False
    distance = distance_to_patch(scene, patch, vector(walker["point"]), height, stack)
    return height < patch["impedance"] * walker["high"] + 1.001 * distance
