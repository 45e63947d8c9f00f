"""Where a source's paths begin."""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array, routine
from ...numerics.randomness import uniform
from ...numerics.vectors import any_direction, moved, vector
from .patches import anywhere_on, is_covered
from .surfaces import Place, in_the_open, nearest_place
from .tables import Scene

# ``sigma`` is the conductivity round a point, unless it is to be moved ``on`` a surface.
SPOT = np.dtype([("point", float, 3), ("sigma", float), ("on", np.int64)])


class Origin(NamedTuple):
    """Paths start on a ``hub``, or else over the patches from ``first`` to ``end``, or at ``spots`` in their place.

    Those of a current start on a patch, which at a spot is the first. ``scores`` says whether they heed the current
    that is given to electrodes, other than to the point electrode ``own``.
    """

    hub: int
    spots: Array
    first: int
    end: int
    weight: float
    own: int
    is_current: bool
    bare_only: bool
    scores: bool
    hubs_take_parts: bool  # of a path, as the patches do; that pays where the hubs cause much of the variance


@routine
def start(scene: Scene, hubs: Array, origin: Origin, counter: Array, stack: Array) -> tuple[Place, int, float]:
    """A path's first place, its patch, and its weight."""
    if origin.hub >= 0:
        hub = hubs[origin.hub]
        return in_the_open(moved(vector(hub), any_direction(counter), hub[3]), hub[4]), origin.first, origin.weight
    patch, goal = origin.first, uniform(counter) * scene.patches[origin.first]["total"]
    while patch < origin.end - 1 and goal > scene.patches[patch]["area"]:
        patch, goal = patch + 1, goal - scene.patches[patch]["area"]
    if len(origin.spots):
        spot = origin.spots[min(patch - origin.first, len(origin.spots) - 1)]
        if spot["on"] < 0:
            return in_the_open(vector(spot["point"]), spot["sigma"]), origin.first, origin.weight
        return nearest_place(scene, spot["on"], vector(spot["point"]), np.int64(-1), stack), origin.first, origin.weight
    place = anywhere_on(scene, patch, counter, stack)
    if not origin.bare_only:
        covered = False
    elif place.triangle >= 0:
        covered = scene.sides[scene.forest.triangles[place.triangle]["tag"]]["tag"] > 0
    else:
        covered = is_covered(scene.patches, scene.bare, scene.surfaces[place.on], place.on, place.point)
    return place, patch, 0.0 if covered else origin.weight
