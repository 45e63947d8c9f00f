"""What a path asks of the surfaces: how far it may see, and where a ray takes it.

Along a ray from x, Green's identity weighs each crossing by the drop in conductivity there. The weights are
probabilities as long as the ray only ever goes from high to low. So a star's radius is the distance to the nearest
face that x sees from its low side. On a wall that is the silhouette of Sawhney, Miller, Gkioulekas and Crane
(ACM Trans. Graph. 42, 2023).
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.hierarchy import Forest, closest, first_hit, foot_on, from_triangle, height_above, squared_gap
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, dot, minus, moved, norm, scaled, unit, vector

ROUNDING = 1e-9  # in sizes of a surface: a point this near a plane is on it
FREE, LEAKED = -1, -2


class Place(NamedTuple):
    """``on`` is a surface, or FREE. There, ``sigma`` is the mean of the two sides'."""

    point: Vector
    sigma: float
    on: Any  # an int64 everywhere, so that all places have one compiled type
    triangle: Any
    normal: Vector


@inlined
def in_the_open(point: Vector, sigma: float) -> Place:
    return Place(point, sigma, np.int64(FREE), np.int64(-1), (0.0, 0.0, 0.0))


@inlined
def landed(surfaces: Array, forest: Forest, index: int, point: Vector, triangle: int) -> Place:
    surface = surfaces[index]
    if surface["root"] < 0:
        direction = unit(minus(point, vector(surface["centre"])))
        point = moved(vector(surface["centre"]), direction, surface["size"])
        normal = scaled(direction, surface["outward"])
    else:
        normal = vector(forest.triangles[triangle]["normal"])
        point = moved(point, normal, -height_above(forest.triangles[triangle], point))
    return Place(point, (surface["high"] + surface["low"]) / 2, index, triangle, normal)


@routine
def nearest_place(surfaces: Array, forest: Forest, index: int, point: Vector, stack: Array) -> Place:
    triangle = closest(forest, surfaces[index]["root"], point, np.inf, stack)[1]
    return landed(
        surfaces, forest, index, foot_on(forest.triangles[triangle], point) if triangle >= 0 else point, triangle
    )


@inlined
def distance_within(surface: Array, forest: Forest, point: Vector, limit: float, stack: Array) -> float:
    if surface["root"] < 0:
        return min(abs(norm(minus(point, vector(surface["centre"]))) - surface["size"]), limit)
    return closest(forest, surface["root"], point, limit, stack)[0]


@inlined
def _lenient(distance: float, depth: float, shell: float, longest: float) -> float:
    """How far a path may see past a face whose plane is ``depth`` away: radius × angle may reach ``shell``."""
    return max(distance, min(longest, shell * max(distance / depth, 1.0)))


@routine
def _sight_past_triangles(
    forest: Forest, root: int, point: Vector, limit: float, rules: tuple[float, float, float], stack: Array
) -> float:
    (shell, longest, rounding), nodes = rules, forest.nodes
    stack[0], top = root, 1
    while top:
        top -= 1
        node = nodes[stack[top]]
        gap = squared_gap(node, point)
        if gap >= limit * limit:
            continue
        offset = minus(point, vector(node["centre"]))
        spread = dot((abs(offset[0]), abs(offset[1]), abs(offset[2])), vector(node["normal_half"]))
        deepest = node["lead"] + dot(offset, vector(node["normal_centre"])) + spread
        if deepest <= rounding or _lenient(np.sqrt(gap), deepest, shell, longest) >= limit:
            continue
        child = node["child"]
        if child:
            swap = squared_gap(nodes[child + 1], point) < squared_gap(nodes[child], point)
            stack[top], stack[top + 1] = child + (not swap), child + swap
            top += 2
            continue
        for index in range(node["start"], node["end"]):
            depth = height_above(forest.triangles[index], point)
            if depth > rounding:
                distance = norm(from_triangle(forest.triangles[index], point))
                limit = min(limit, _lenient(distance, depth, shell, longest))
    return limit


@inlined
def sight(
    surface: Array, forest: Forest, place: Place, on_it: bool, limit: float, shell: float, longest: float, stack: Array
) -> float:
    """The largest radius, up to ``limit``, that one surface allows. Without ``shell`` it could vanish."""
    if surface["sheer"]:
        return limit
    if surface["root"] >= 0:
        rules = shell, longest, ROUNDING * surface["size"]
        return _sight_past_triangles(forest, surface["root"], place.point, limit, rules, stack)
    radius = surface["size"]
    height = 0.0 if on_it else norm(minus(place.point, vector(surface["centre"]))) - radius
    if surface["low"] > 0 and height * surface["outward"] > 0:
        return min(limit, max(abs(height), shell))
    if surface["outward"] > 0:
        return limit
    to_horizon = np.sqrt(abs(height * (2 * radius + height)))
    return min(limit, max(to_horizon, min(longest, np.sqrt(2 * radius * shell))))


@inlined
def _sphere_hit(surface: Array, origin: Vector, direction: Vector, on_it: bool) -> float:
    offset = minus(origin, vector(surface["centre"]))
    along, beyond = dot(offset, direction), dot(offset, offset) - surface["size"] ** 2
    if on_it:
        return -2 * along if along < 0 else 0.0 if surface["low"] == 0 and surface["outward"] > 0 else np.inf
    # No path is on the far side of a wall, whatever rounding says.
    if beyond < 0 if surface["low"] else surface["outward"] > 0:
        return max(np.sqrt(max(along * along - beyond, 0.0)) - along, 0.0)
    return max(-along - np.sqrt(along * along - beyond), 0.0) if along < 0 and along * along > beyond else np.inf


@inlined
def along_ray(
    surfaces: Array, forest: Forest, place: Place, direction: Vector, length: float, counter: Array, stack: Array
) -> Place:
    """Follow a ray. At each surface the path passes with probability σ(low)/σ(high), or else lands."""
    while True:
        distance, met, triangle = length, -1, -1
        for index in range(len(surfaces)):
            surface, hit = surfaces[index], -1
            if surface["root"] < 0:
                reach = _sphere_hit(surface, place.point, direction, place.on == index)
            else:
                slack = ROUNDING * surface["size"]
                reach, hit = first_hit(
                    forest, surface["root"], place.point, direction, distance, place.triangle, slack, stack
                )
            if reach < distance:
                distance, met, triangle = reach, index, hit
        point, sigma = moved(place.point, direction, distance), place.sigma
        if met < 0:
            if place.on >= 0:
                sigma = surfaces[place.on]["low"] if dot(direction, place.normal) > 0 else surfaces[place.on]["high"]
            return in_the_open(point, sigma)
        place, surface = landed(surfaces, forest, met, point, triangle), surfaces[met]
        from_high = dot(direction, place.normal) > 0
        if not from_high and surface["low"] == 0 and triangle >= 0:
            return Place(point, sigma, np.int64(LEAKED), triangle, place.normal)
        if not from_high or surface["low"] == 0 or uniform(counter) * surface["high"] > surface["low"]:
            return place
        length -= distance
