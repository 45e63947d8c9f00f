"""What a path asks of the surfaces: how far it may see, and where a ray takes it.

Along a ray from x, Green's identity weighs each crossing by the drop in conductivity there. The weights are
probabilities as long as the ray only ever goes from high to low. So a star's radius is the distance to the nearest
face that x sees from its low side. On a wall that is the silhouette of Sawhney, Miller, Gkioulekas and Crane
(ACM Trans. Graph. 42, 2023).
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.hierarchy import (
    SEAM,
    Forest,
    closest,
    covers,
    first_hit,
    foot_on,
    from_triangle,
    height_above,
    hit_on,
    squared_gap,
)
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, dot, minus, moved, norm, scaled, vector
from .round import foot_on_round, height_and_overhang, onto_round, round_hit
from .tables import DISC, TRIANGLES, Nearby, Scene

FREE, LEAKED = -1, -2


class Place(NamedTuple):
    """``on`` is a surface, or FREE, where the conductivities ``high`` and ``low`` are the same."""

    point: Vector
    high: float
    low: float
    on: Any  # an int64 everywhere, so that all places have one compiled type
    triangle: Any
    normal: Vector


class View(NamedTuple):
    """The radius so far, and the nearest interface that a path in the open could go onto: its distance and triangle."""

    limit: float
    nearest: float
    triangle: Any


class Leniency(NamedTuple):
    """Radius × angle may pass a silhouette by ``shell``, with a radius of up to ``longest``."""

    shell: float
    longest: float


@inlined
def in_the_open(point: Vector, sigma: float) -> Place:
    return Place(point, sigma, sigma, np.int64(FREE), np.int64(-1), (0.0, 0.0, 0.0))


@inlined
def mean_sigma(place: Place) -> float:
    return (place.high + place.low) / 2


@inlined
def _medium(solids: Array, surface: Array, point: Vector) -> float:
    for index in range(surface["solids"], surface["solids_end"]):
        x, y, z = minus(point, vector(solids[index]["centre"]))
        if x * x + y * y < solids[index]["radius"] ** 2 and abs(z) < solids[index]["half"]:
            return solids[index]["sigma"]
    return float(surface["beyond"])


@inlined
def landed(scene: Scene, index: int, point: Vector, triangle: int) -> Place:
    surface = scene.surfaces[index]
    if surface["kind"] == TRIANGLES:
        face = scene.forest.triangles[triangle]
        normal, sides = vector(face["normal"]), scene.sides[face["tag"]]
        point, high, low = moved(point, normal, -height_above(face, point)), sides["high"], sides["low"]
    else:
        point, normal = onto_round(surface, point)
        high, low = surface["high"], surface["low"]
    if surface["solids_end"]:
        behind = _medium(scene.solids, surface, moved(point, normal, -3 * surface["slack"]))
        before = _medium(scene.solids, surface, moved(point, normal, 3 * surface["slack"])) if low else 0.0
        if max(behind, before) > 0:  # else rounding has put the point under the edge of an insulator
            high, low = max(behind, before), min(behind, before)
            normal = normal if behind >= before else scaled(normal, -1.0)
    return Place(point, high, low, np.int64(index), np.int64(triangle), normal)


@routine
def nearest_place(scene: Scene, index: int, point: Vector, triangle: int, stack: Array) -> Place:
    """On a surface. ``triangle`` is −1 unless the nearest is known."""
    surface = scene.surfaces[index]
    if surface["kind"] != TRIANGLES:
        return landed(scene, index, foot_on_round(surface, point), triangle)
    if triangle < 0:
        triangle = closest(scene.forest, surface["root"], point, np.inf, stack)[1]
    return landed(scene, index, foot_on(scene.forest.triangles[triangle], point), triangle)


@inlined
def distance_within(surface: Array, forest: Forest, point: Vector, limit: float, stack: Array) -> float:
    if surface["kind"] == TRIANGLES:
        return closest(forest, surface["root"], point, limit, stack)[0]
    height, overhang = height_and_overhang(surface, point)
    return min(np.sqrt(height * height + overhang * overhang), limit)


@inlined
def _lenient(distance: float, depth: float, leniency: Leniency) -> float:
    """How far a path may see past a face whose plane is ``depth`` away."""
    return max(distance, min(leniency.longest, leniency.shell * max(distance / depth, 1.0)))


@inlined
def _past_triangle(
    triangles: Array,
    sides: Array,
    surface: Array,
    index: int,
    point: Vector,
    sigma: float,
    leniency: Leniency,
    view: View,
) -> View:
    """``sigma`` is that round a path in the open, and negative on a surface."""
    triangle = triangles[np.uint64(index)]
    depth = abs(height_above(triangle, point)) if surface["two_sided"] else height_above(triangle, point)
    if (depth <= surface["slack"]) | (depth >= view.limit):
        return view
    distance = norm(from_triangle(triangle, point))
    if distance >= view.limit:
        return view
    if sigma > 0 and (surface["two_sided"] or sides[triangle["tag"]]["low"] == sigma):
        return View(distance, distance, np.int64(index))
    return View(min(view.limit, _lenient(distance, depth, leniency)), view.nearest, view.triangle)


@routine
def _past_triangles(
    forest: Forest,
    sides: Array,
    surface: Array,
    root: int,
    point: Vector,
    sigma: float,
    leniency: Leniency,
    view: View,
    stack: Array,
) -> View:
    nodes, strict = forest.nodes, surface["two_sided"] or (sigma > 0 and surface["low"] > 0)
    stack[0], top = root, 1
    while top:
        top -= 1
        node = nodes[stack[top]]
        gap = squared_gap(node, point)
        if gap >= view.limit**2:
            continue
        offset = minus(point, vector(node["centre"]))
        spread = dot((abs(offset[0]), abs(offset[1]), abs(offset[2])), vector(node["normal_half"]))
        deepest = node["lead"] + dot(offset, vector(node["normal_centre"])) + spread
        if deepest <= surface["slack"] and not surface["two_sided"]:
            continue
        if not strict and _lenient(np.sqrt(gap), deepest, leniency) >= view.limit:
            continue
        child = node["child"]
        if child:
            swap = squared_gap(nodes[child + 1], point) < squared_gap(nodes[child], point)
            stack[top], stack[top + 1] = child + (not swap), child + swap
            top += 2
            continue
        for index in range(node["start"], node["end"]):
            view = _past_triangle(forest.triangles, sides, surface, index, point, sigma, leniency, view)
    return view


@inlined
def _past_round(surface: Array, point: Vector, sigma: float, on_it: bool, leniency: Leniency, view: View) -> View:
    height, overhang = height_and_overhang(surface, point)
    on_it = on_it or (sigma < 0 and abs(height) <= surface["slack"])
    height = 0.0 if on_it else height
    distance = np.sqrt(height * height + overhang * overhang)
    # No path is within an insulator or a conductor, whatever rounding says, but it may be beyond its end.
    from_low = height * surface["outward"] > 0 and (surface["low"] > 0 or overhang > 0)
    if from_low or (surface["two_sided"] and not on_it):
        if sigma > 0 and (surface["two_sided"] or surface["low"] == sigma):
            return View(distance, distance, np.int64(-1)) if distance < view.limit else view
        limit = _lenient(distance, abs(height) if surface["kind"] == DISC else distance, leniency)
    elif surface["kind"] == DISC or (surface["outward"] > 0 and not surface["two_sided"]):
        return view
    else:
        radius = surface["radius"]
        to_horizon = np.sqrt(abs(height * (2 * radius + height)) + overhang * overhang)
        limit = max(to_horizon, min(leniency.longest, np.sqrt(2 * radius * leniency.shell)))
    return View(min(view.limit, limit), view.nearest, view.triangle)


@inlined
def sight(scene: Scene, piece: Array, place: Place, leniency: Leniency, view: View, stack: Array) -> View:
    """What one piece of a surface leaves of a view. Without leniency the radius could vanish."""
    surface, sigma = scene.surfaces[piece["surface"]], place.high if place.on == FREE else -1.0
    if piece["triangle"] >= 0:
        triangles = scene.forest.triangles
        return _past_triangle(triangles, scene.sides, surface, piece["triangle"], place.point, sigma, leniency, view)
    if piece["node"] >= 0:
        root = np.int64(piece["node"])
        return _past_triangles(scene.forest, scene.sides, surface, root, place.point, sigma, leniency, view, stack)
    return _past_round(surface, place.point, sigma, place.on == piece["surface"], leniency, view)


@inlined
def along_ray(
    scene: Scene,
    nearby: Nearby,
    leaf: Array,
    place: Place,
    direction: Vector,
    length: float,
    counter: Array,
    stack: Array,
) -> Place:
    """Follow a ray. At each surface the path passes with probability σ(low)/σ(high), or else lands."""
    while True:
        distance, met, triangle = length, np.int64(-1), np.int64(-1)
        for entry in range(leaf["pieces"], leaf["pieces_end"]):
            piece = nearby.pieces[entry]
            surface, hit = scene.surfaces[piece["surface"]], np.int64(piece["triangle"])
            if hit >= 0:
                face = scene.forest.triangles[np.uint64(hit)]
                reach = (
                    distance
                    if hit == place.triangle
                    else hit_on(face, place.point, direction, distance, surface["slack"])
                )
            elif piece["node"] >= 0:
                root, slack = np.int64(piece["node"]), surface["slack"]
                reach, hit = first_hit(
                    scene.forest, root, place.point, direction, distance, place.triangle, slack, stack
                )
            else:
                reach = round_hit(surface, place.point, direction, place.on == piece["surface"])
            if reach < distance:
                distance, met, triangle = reach, np.int64(piece["surface"]), hit
        point = moved(place.point, direction, distance)
        if met < 0:
            return in_the_open(point, place.low if dot(direction, place.normal) > 0 else place.high)
        place = landed(scene, met, point, triangle)
        from_outside = place.low == 0 and triangle >= 0 and dot(direction, place.normal) <= 0
        # At a fold, a face's seam reaches into the body, where a ray may well meet it from the front.
        if from_outside and covers(scene.forest.triangles[triangle], point, -4 * SEAM):
            return Place(point, place.high, place.low, np.int64(LEAKED), place.triangle, place.normal)
        is_electrode = triangle >= 0 and scene.surfaces[met]["two_sided"]
        if place.low == 0 or is_electrode or uniform(counter) * place.high > place.low:
            return place
        length -= distance
