"""What a path asks of the patches: how near they are, and the integral of the star's Green's function over them.

That integral is never computed. Each triangle or cap in the star gets a closed-form upper bound, and a trial draws
a point that is kept with just the probability that makes up the difference.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.hierarchy import closest, covers, from_triangle, height_above, point_in, push_children
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, any_turn, dot, minus, moved, norm, tilted, unit, vector
from .scene import Scene
from .surfaces import ROUNDING, Place, landed

# ``total`` is the running sum of the bounds, each times its gain.
# ``triangle`` is −1 on a sphere, and ``patch`` is −1 on the bare wall.
CANDIDATE = np.dtype([("total", float), ("distance", float), ("triangle", np.int64), ("patch", np.int64)])
TWIN = np.dtype(
    [
        ("point", float, 3),
        ("normal", float, 3),
        ("sigma", float),
        ("share", float),
        ("on", np.int64),
        ("triangle", np.int64),
    ]
)


class Scratch(NamedTuple):
    counter: Array
    stack: Array
    distances: Array  # to each patch; for a far one, a lower bound
    candidates: Array
    finest: Array  # in an array of one: how near to a rim the paths start, if they start at a point
    twins: Array  # the halves of a split path that wait their turn


@inlined
def _to_cap(surface: Array, patch: Array, point: Vector) -> tuple[float, float]:
    """The distances to a cap and to its rim."""
    offset, radius = minus(point, vector(surface["centre"])), surface["size"]
    along, reach = dot(offset, vector(patch["axis"])), norm(offset)
    if patch["sine"] == 0:
        return abs(reach - radius), np.inf
    across = norm(moved(offset, vector(patch["axis"]), -along))
    rim = np.sqrt((along - radius * patch["cosine"]) ** 2 + (across - radius * patch["sine"]) ** 2)
    return (abs(reach - radius) if along >= reach * patch["cosine"] else rim), rim


@inlined
def distance_to_patch(scene: Scene, patch: Array, point: Vector, limit: float, stack: Array) -> float:
    """Exact where it is small and within ``limit``, and otherwise a lower bound."""
    least = norm(minus(point, vector(patch["centre"]))) - patch["bound"]
    if least > min(limit, patch["bound"]):
        return least
    if patch["root"] < 0:
        return _to_cap(scene.surfaces[patch["surface"]], patch, point)[0]
    return closest(scene.forest, patch["root"], point, limit, stack)[0]


@inlined
def distance_to_rim(scene: Scene, patch: Array, point: Vector, limit: float, stack: Array) -> float:
    if patch["root"] < 0:
        return min(_to_cap(scene.surfaces[patch["surface"]], patch, point)[1], limit)
    return closest(scene.forest, patch["rims"], point, limit, stack)[0]


@inlined
def _bounds(area: float, distance: float, radius: float) -> tuple[float, float]:
    """Two bounds on ∫(1/r − 1/R)/4π over a triangle: by its plane, and by its nearest point."""
    return (radius - distance) ** 2 / (4 * radius), area * (1 / distance - 1 / radius) / (4 * np.pi)


@inlined
def _listed(candidates: Array, count: int, amount: float, distance: float, triangle: int, patch: int) -> int:
    entry = candidates[count]
    entry["total"] = amount + (candidates[count - 1]["total"] if count else 0.0)
    entry["distance"], entry["triangle"], entry["patch"] = distance, triangle, patch
    return count + 1


@inlined
def gather(scene: Scene, patch: int, point: Vector, radius: float, gain: float, scratch: Scratch, count: int) -> int:
    """Add to the candidates all of a patch that is within the star, or with −1 all of the bare wall.

    A star may reach a little past a silhouette. Faces there count only if they turn gently away from the nearest
    one, or else the far side of a thin plate or slit would.
    """
    surface = scene.surfaces[scene.patches[patch]["surface"] if patch >= 0 else 0]
    if surface["root"] < 0:
        reach = norm(minus(point, vector(surface["centre"])))
        distance = scratch.distances[patch] if patch >= 0 else abs(surface["size"] - reach)
        bound = _bounds(0.0, distance, radius)[0] * surface["size"] / reach
        return _listed(scratch.candidates, count, gain * bound, distance, -1, patch) if distance < radius else count
    (nodes, triangles), stack, top, facing = scene.forest, scratch.stack, 1, -1
    stack[0] = scene.patches[patch]["root"] if patch >= 0 else surface["root"]
    while top:
        top -= 1
        node = nodes[stack[top]]
        if node["child"]:
            top = push_children(nodes, node["child"], point, radius * radius, stack, top)
            continue
        for index in range(node["start"], node["end"]):
            distance = norm(from_triangle(triangles[index], point))
            if distance < radius and (patch >= 0 or triangles[index]["tag"] == 0):
                if not surface["sheer"] and height_above(triangles[index], point) > ROUNDING * surface["size"]:
                    if facing < 0:
                        facing = closest(scene.forest, surface["root"], point, 1.001 * distance, stack[top:])[1]
                    if dot(vector(triangles[index]["normal"]), vector(triangles[facing]["normal"])) < 0.5:
                        continue
                bound = min(_bounds(triangles[index]["area"], distance, radius))
                count = _listed(scratch.candidates, count, gain * bound, distance, index, patch)
    return count


@inlined
def under_a_cap(scene: Scene, direction: Vector) -> bool:
    found = False
    for index in range(scene.electrodes):
        found |= dot(direction, vector(scene.patches[index]["axis"])) >= scene.patches[index]["cosine"]
    return found


@inlined
def trial(scene: Scene, point: Vector, radius: float, scratch: Scratch, count: int) -> tuple[bool, int, Vector]:
    """Draw a candidate by its bound, and a point of it. Returns whether that is kept, its patch, and the point."""
    candidates, counter = scratch.candidates, scratch.counter
    goal, chosen = uniform(counter) * candidates[count - 1]["total"], 0
    while chosen < count - 1 and candidates[chosen]["total"] < goal:
        chosen += 1
    nearest, index, patch = candidates[chosen]["distance"], candidates[chosen]["triangle"], candidates[chosen]["patch"]
    distance = radius - (radius - nearest) * np.sqrt(uniform(counter))
    if index < 0:
        surface = scene.surfaces[scene.patches[patch]["surface"] if patch >= 0 else 0]
        offset, size = minus(point, vector(surface["centre"])), surface["size"]
        versine = (distance**2 - (norm(offset) - size) ** 2) / (2 * size * norm(offset))
        direction = tilted(unit(offset), versine, any_turn(counter))
        if patch >= 0:
            kept = dot(direction, vector(scene.patches[patch]["axis"])) >= scene.patches[patch]["cosine"]
        else:
            kept = not under_a_cap(scene, direction)
        return kept and versine <= 2, patch, moved(vector(surface["centre"]), direction, size)
    triangle = scene.forest.triangles[index]
    by_plane, by_point = _bounds(triangle["area"], nearest, radius)
    if by_point < by_plane:
        found = point_in(triangle, uniform(counter), uniform(counter))
        return uniform(counter) * (1 / nearest - 1 / radius) < 1 / norm(minus(found, point)) - 1 / radius, patch, found
    height, normal = height_above(triangle, point), vector(triangle["normal"])
    across = np.sqrt(abs(distance**2 - height**2))
    found = moved(moved(point, normal, -height), tilted(normal, 1.0, any_turn(counter)), across)
    return covers(triangle, found, 0.0), patch, found


@routine
def anywhere_on(scene: Scene, patch: int, counter: Array) -> Place:
    """A uniform point of a patch, or with −1 of the whole wall."""
    index = scene.patches[patch]["surface"] if patch >= 0 else 0
    surface = scene.surfaces[index]
    if surface["root"] < 0:
        axis = vector(scene.patches[patch]["axis"]) if patch >= 0 else (0.0, 0.0, 1.0)
        versine = 1 - scene.patches[patch]["cosine"] if patch >= 0 else 2.0
        point = moved(
            vector(surface["centre"]), tilted(axis, versine * uniform(counter), any_turn(counter)), surface["size"]
        )
        return landed(scene.surfaces, scene.forest, index, point, -1)
    root, areas = (
        scene.forest.nodes[scene.patches[patch]["root"] if patch >= 0 else surface["root"]],
        scene.running_area,
    )
    low, high = root["start"], root["end"]
    goal = areas[low] + uniform(counter) * (areas[high] - areas[low])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if areas[middle] <= goal else (low, middle)
    point = point_in(scene.forest.triangles[low], uniform(counter), uniform(counter))
    return landed(scene.surfaces, scene.forest, index, point, low)
