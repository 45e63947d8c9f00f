"""What a path asks of the patches: how near they are, and the integral of the star's Green's function over them.

That integral is never computed. Each triangle or round patch in the star gets a closed-form upper bound, and a trial
draws a point that is kept with just the probability that makes up the difference.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.hierarchy import closest, covers, from_triangle, height_above, point_in, push_children
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, any_turn, dot, minus, moved, norm, scaled, tilted, unit, vector
from .round import height_and_overhang, onto_round, radial
from .surfaces import Place, landed, nearest_place
from .tables import CAP, DISC, POINT, RECTANGLE, ROUND, SPHERE, TRIANGLES, TUBE, Scene

# ``total`` is the running sum of the bounds, each times its gain. ``triangle`` is −1 on a round surface.
CANDIDATE = np.dtype([("total", float), ("distance", float), ("triangle", np.int64), ("patch", np.int64)])


class Scratch(NamedTuple):
    counter: Array
    stack: Array
    distances: Array  # to each patch that the leaf lists; for a far one, a lower bound
    candidates: Array
    finest: Array  # in an array of one: how near to a rim the paths start, if they start at a point


@inlined
def _hypot(a: float, b: float) -> float:
    return np.sqrt(a * a + b * b)


@routine
def _to_round_patch(surface: Array, patch: Array, point: Vector) -> tuple[float, float, bool]:
    """The distances to a patch and to its rim, and whether the point is over it."""
    height, offset = height_and_overhang(surface, point)[0], minus(point, vector(patch["centre"]))
    if patch["kind"] == ROUND:
        outside = norm(minus(onto_round(surface, point)[0], vector(patch["centre"]))) - patch["wide"]
        rim = _hypot(height, outside)
        beside = rim if surface["kind"] == DISC else max(abs(height), norm(offset) - patch["wide"])
        return (abs(height) if outside <= 0 else beside), rim, outside <= 0
    if surface["kind"] == DISC:
        across, up = abs(offset[0]) - patch["wide"], abs(offset[1]) - patch["tall"]
        outside = max(across, up) if min(across, up) < 0 else _hypot(across, up)
        return _hypot(height, max(outside, 0.0)), _hypot(height, outside), outside <= 0
    away, radius = radial(surface, point), surface["radius"]
    along = dot(away, vector(patch["axis"]))
    across = norm(moved(away, vector(patch["axis"]), -along))
    edge = _hypot(along - radius * patch["cosine"], across - radius * patch["sine"]) if patch["sine"] else np.inf
    within = along >= (height + radius) * patch["cosine"] or patch["sine"] == 0
    level = abs(height) if within else edge
    if patch["kind"] == CAP:
        return level, edge, within
    past = max(abs(offset[2]) - patch["tall"], 0.0)
    to_end = min(abs(point[2] - patch["below"]), abs(point[2] - patch["above"]))
    return _hypot(level, past), min(_hypot(edge, past), _hypot(level, to_end)), within and past == 0


@inlined
def distance_to_patch(scene: Scene, patch: Array, point: Vector, limit: float, stack: Array) -> float:
    """Exact where it is small and within ``limit``, and otherwise a lower bound."""
    least = norm(minus(point, vector(patch["centre"]))) - patch["bound"]
    if least > min(limit, patch["bound"]) or patch["kind"] == POINT:
        return least
    if patch["kind"] == TRIANGLES:
        return closest(scene.forest, patch["root"], point, limit, stack)[0]
    return _to_round_patch(scene.surfaces[patch["surface"]], patch, point)[0]


@routine
def away_from_patch(scene: Scene, patch: Array, point: Vector, stack: Array) -> Vector:
    """From about the nearest point of a patch. A curved one is taken for flat beside its rim."""
    if patch["kind"] == TRIANGLES:
        nearest = closest(scene.forest, patch["root"], point, np.inf, stack)[1]
        return from_triangle(scene.forest.triangles[nearest], point)
    surface = scene.surfaces[patch["surface"]]
    foot = onto_round(surface, point)[0]
    x, y, z = offset = minus(foot, vector(patch["centre"]))
    if patch["kind"] != RECTANGLE:
        beyond = scaled(offset, max(1 - patch["bound"] / norm(offset), 0.0))
    elif surface["kind"] == DISC:
        beyond = x * max(1 - patch["wide"] / abs(x), 0.0), y * max(1 - patch["tall"] / abs(y), 0.0), 0.0
    else:
        share = max(1 - surface["radius"] * np.sqrt(2 - 2 * patch["cosine"]) / _hypot(x, y), 0.0)
        beyond = x * share, y * share, z * max(1 - patch["tall"] / abs(z), 0.0)
    return moved(minus(point, foot), beyond, 1.0)


@inlined
def distance_to_rim(scene: Scene, patch: Array, point: Vector, limit: float, stack: Array) -> float:
    if patch["kind"] == TRIANGLES or patch["kind"] == POINT:
        return closest(scene.forest, patch["rims"], point, limit, stack)[0]
    return min(_to_round_patch(scene.surfaces[patch["surface"]], patch, point)[1], limit)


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
def _stretch(surface: Array, reach: float, across: float) -> float:
    """Area on a surface over area in the plane where distances are the same, from a point at ``reach`` from its middle.

    On a tube, a turn by φ is ``across`` = 2√(radius × reach) sin(φ/2) in that plane.
    """
    if surface["kind"] == TUBE:
        return surface["radius"] / np.sqrt(surface["radius"] * reach - across * across / 4)
    return surface["radius"] / reach if surface["kind"] == SPHERE else 1.0


@inlined
def gather(scene: Scene, index: int, point: Vector, radius: float, gain: float, scratch: Scratch, count: int) -> int:
    """Add to the candidates all of a patch that is within the star.

    A star may reach a little past a silhouette. Faces there count only if they turn gently away from the nearest
    one, or else the far side of a thin plate or slit would.
    """
    patch = scene.patches[index]
    surface, is_bare = scene.surfaces[patch["surface"]], index >= scene.bare
    if patch["kind"] != TRIANGLES:
        height = height_and_overhang(surface, point)[0]
        distance = abs(height) if is_bare else scratch.distances[index]
        if distance >= radius:
            return count
        bound = _bounds(0.0, distance, radius)[0] * _stretch(surface, height + surface["radius"], radius)
        return _listed(scratch.candidates, count, gain * bound, distance, -1, index)
    (nodes, triangles), stack, top, facing = scene.forest, scratch.stack, 1, -1
    stack[0], may_hide = patch["root"], not (surface["sheer"] or surface["two_sided"])
    while top:
        top -= 1
        node = nodes[stack[top]]
        if node["child"]:
            top = push_children(nodes, node["child"], point, radius * radius, stack, top)
            continue
        for face in range(node["start"], node["end"]):
            height = height_above(triangles[face], point)
            if abs(height) >= radius or (is_bare and scene.sides[triangles[face]["tag"]]["tag"]):
                continue
            distance = norm(from_triangle(triangles[face], point))
            if distance < radius:
                if may_hide and height > surface["slack"]:
                    if facing < 0:
                        facing = closest(scene.forest, surface["root"], point, 1.001 * distance, stack[top:])[1]
                    if dot(vector(triangles[face]["normal"]), vector(triangles[facing]["normal"])) < 0.5:
                        continue
                bound = min(_bounds(triangles[face]["area"], distance, radius))
                count = _listed(scratch.candidates, count, gain * bound, distance, face, index)
    return count


@routine
def is_covered(patches: Array, bare: int, surface: Array, index: int, point: Vector) -> bool:
    """Whether a point of the round surface ``index`` is on a terminal."""
    found = False
    for row in range(bare):
        if patches[row]["surface"] == index and patches[row]["kind"] != POINT:
            found |= _to_round_patch(surface, patches[row], point)[2]
    return found


@inlined
def _at_distance(surface: Array, point: Vector, distance: float, radius: float, counter: Array) -> tuple[bool, Vector]:
    """A point of a round surface at a distance, kept so that those kept are evenly spread."""
    offset, size, height = radial(surface, point), surface["radius"], height_and_overhang(surface, point)[0]
    reach, square, turn = norm(offset), abs(distance**2 - height**2), any_turn(counter)
    if surface["kind"] == SPHERE:
        versine = square / (2 * size * reach)
        return versine <= 2, moved(vector(surface["centre"]), tilted(unit(offset), versine, turn), size)
    across, up = np.sqrt(square) * turn[0], np.sqrt(square) * turn[1]
    if surface["kind"] == DISC:
        return True, (point[0] + across, point[1] + up, surface["centre"][2])
    half_sine = across / (2 * np.sqrt(size * reach))
    cosine, sine = 1 - 2 * half_sine**2, 2 * half_sine * np.sqrt(1 - half_sine**2)
    x, y = (
        (offset[0] * cosine - offset[1] * sine) * size / reach,
        (offset[0] * sine + offset[1] * cosine) * size / reach,
    )
    kept = uniform(counter) * _stretch(surface, reach, radius) < _stretch(surface, reach, across)
    return kept, (surface["centre"][0] + x, surface["centre"][1] + y, point[2] + up)


@routine
def trial(scene: Scene, point: Vector, radius: float, scratch: Scratch, count: int) -> tuple[bool, int, Vector]:
    """Draw a candidate by its bound, and a point of it. Returns whether that is kept, its terminal, and the point."""
    candidates, counter = scratch.candidates, scratch.counter
    goal, chosen = uniform(counter) * candidates[count - 1]["total"], 0
    while chosen < count - 1 and candidates[chosen]["total"] < goal:
        chosen += 1
    nearest, index, row = candidates[chosen]["distance"], candidates[chosen]["triangle"], candidates[chosen]["patch"]
    patch, distance = scene.patches[row], radius - (radius - nearest) * np.sqrt(uniform(counter))
    terminal = patch["terminal"]
    if index < 0:
        surface = scene.surfaces[patch["surface"]]
        kept, found = _at_distance(surface, point, distance, radius, counter)
        kept = kept and _to_round_patch(surface, patch, found)[2]
        if kept and row >= scene.bare:
            kept = not is_covered(scene.patches, scene.bare, surface, patch["surface"], found)
        return kept, terminal, found
    triangle = scene.forest.triangles[index]
    by_plane, by_point = _bounds(triangle["area"], nearest, radius)
    if by_point < by_plane:
        found = point_in(triangle, uniform(counter), uniform(counter))
        return (
            uniform(counter) * (1 / nearest - 1 / radius) < 1 / norm(minus(found, point)) - 1 / radius,
            terminal,
            found,
        )
    height, normal = height_above(triangle, point), vector(triangle["normal"])
    across = np.sqrt(abs(distance**2 - height**2))
    found = moved(moved(point, normal, -height), tilted(normal, 1.0, any_turn(counter)), across)
    return covers(triangle, found, 0.0), terminal, found


@inlined
def _anywhere_on_round(surface: Array, patch: Array, counter: Array) -> Vector:
    centre, radius = vector(patch["centre"]), surface["radius"]
    if patch["kind"] == CAP:
        direction = tilted(vector(patch["axis"]), (1 - patch["cosine"]) * uniform(counter), any_turn(counter))
        return moved(vector(surface["centre"]), direction, radius)
    while True:
        a, b = 2 * uniform(counter) - 1, (2 * uniform(counter) - 1) * patch["tall"]
        if surface["kind"] == DISC:
            point = centre[0] + a * patch["wide"], centre[1] + b, centre[2]
        else:
            angle = np.arctan2(patch["axis"][1], patch["axis"][0]) + a * np.arctan2(patch["sine"], patch["cosine"])
            point = (
                surface["centre"][0] + radius * np.cos(angle),
                surface["centre"][1] + radius * np.sin(angle),
                centre[2] + b,
            )
        if patch["kind"] != ROUND or norm(minus(point, centre)) < patch["wide"]:
            return point


@routine
def anywhere_on(scene: Scene, index: int, counter: Array, stack: Array) -> Place:
    """A uniform point of a patch."""
    patch = scene.patches[index]
    surface, triangle = scene.surfaces[patch["surface"]], np.int64(-1)
    if patch["kind"] != TRIANGLES:
        return landed(scene, patch["surface"], _anywhere_on_round(surface, patch, counter), triangle)
    root, areas = scene.forest.nodes[patch["root"]], scene.running_area
    low, high = root["start"], root["end"]
    goal = areas[low] + uniform(counter) * (areas[high] - areas[low])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if areas[middle] <= goal else (low, middle)
    point = point_in(scene.forest.triangles[low], uniform(counter), uniform(counter))
    if surface["two_sided"]:  # a ray must know the surface's own copy of the triangle, to leave it on either side
        return nearest_place(scene, patch["surface"], point, triangle, stack)
    return landed(scene, patch["surface"], point, low)
