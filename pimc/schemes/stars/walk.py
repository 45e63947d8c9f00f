"""The walk itself. With G the Green's function of a star round x, and j the current density that enters,

    u(x) = E u(next) + ∫ G j / σ(x).

Given densities are scored exactly. On an electrode or conductor at distance d, j is taken as (U − u(x))/(z + d/σ),
which is exact for a potential that is linear in depth. With m the resulting factor of U − u(x), the path stops with
probability m/(1 + m). That holds down to z = 0, and its error is of second order in the step.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, kernel, routine
from ...numerics.octree import leaf_round
from ...numerics.randomness import path_counter, uniform
from ...numerics.vectors import Vector, any_direction, dot, minus, moved, norm, scaled, unit, vector
from ..records import BARE, record_event, record_start
from .hubs import across, among_hubs
from .patches import Scratch, anywhere_on, distance_to_patch, distance_to_rim, gather, is_covered, trial
from .radius import star
from .surfaces import FREE, LEAKED, Place, along_ray, in_the_open, mean_sigma, nearest_place
from .tables import POINT, Nearby, Scene

START_TRIALS = 8
SPLIT_UP_TO = 0.6  # in radii of the electrode
FAINT = 0.3  # of a path
GO_ON = -2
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


@inlined
def _direction(place: Place, counter: Array) -> Vector:
    """Uniform; on a surface, into each side in proportion to its conductivity."""
    direction = any_direction(counter)
    if place.on == FREE:
        return direction
    into_low = place.low > 0 and uniform(counter) * (place.high + place.low) < place.low
    return direction if (dot(direction, place.normal) > 0) == into_low else scaled(direction, -1.0)


@inlined
def _absorbed(
    scene: Scene, nearby: Nearby, leaf: Array, place: Place, radius: float, spared: int, in_part: bool, scratch: Scratch
) -> tuple[int, Vector, float]:
    """The terminal that takes the path, or GO_ON, then where, and what part of it.

    ``in_part`` always makes the first trial, and gives it the part of the path that would have made it.
    """
    count = 0
    for entry in range(leaf["patches"], leaf["patches_end"]):
        index = np.int64(nearby.patch_lists[entry])
        patch, distance = scene.patches[index], scratch.distances[index]
        if distance < radius and patch["absorbs"] and index != spared:
            gain = place.high / mean_sigma(place) / max(patch["impedance"] * place.high + distance, 1e-12 * radius)
            count = gather(scene, index, place.point, radius, gain, scratch, count)
    rate = scratch.candidates[count - 1]["total"] if count else 0.0
    in_part = in_part and rate < 1  # else little would be left to walk on
    part = rate / (1 + rate) if in_part else 1.0
    while count and (in_part or uniform(scratch.counter) * (1 + rate) < rate):
        in_part = False
        kept, terminal, point = trial(scene, place.point, radius, scratch, count)
        if kept:
            return terminal, point, part
    return GO_ON, place.point, part


@routine
def _scored(
    scene: Scene,
    index: int,
    point: Vector,
    radius: float,
    gain: float,
    path: int,
    events: Array,
    used: int,
    scratch: Scratch,
) -> int:
    """Record the potential that a patch's given current density adds."""
    patch = scene.patches[index]
    if patch["kind"] == POINT:
        green = (1 / max(scratch.distances[index], 1e-12 * radius) - 1 / radius) / (4 * np.pi)
        return record_event(events, used, path, patch["terminal"], point, gain * green * patch["area"] / patch["total"])
    gain = gain if patch["terminal"] == BARE else gain / patch["total"]
    count = gather(scene, index, point, radius, gain, scratch, np.int64(0))
    if count:
        kept, terminal, found = trial(scene, point, radius, scratch, count)
        if kept:
            return record_event(events, used, path, terminal, found, scratch.candidates[count - 1]["total"])
    return used


@routine
def _start_conductance(scene: Scene, place: Place, patch: int, radius: float, scratch: Scratch) -> float:
    """On a patch, j = (U − E u(next))/(z + ∫G/σ). A geometric series of trials gives the factor without bias."""
    scratch.distances[patch] = 0.0
    count = gather(scene, patch, place.point, radius, 1 / mean_sigma(place), scratch, np.int64(0))
    bound, terms = scratch.candidates[count - 1]["total"], 0
    resistance = scene.patches[patch]["impedance"] + bound
    for _ in range(START_TRIALS):
        terms += 1
        while (
            uniform(scratch.counter) * resistance < bound and not trial(scene, place.point, radius, scratch, count)[0]
        ):
            terms += 1
    return terms / (START_TRIALS * resistance)


@inlined
def _out_of_bounds(scene: Scene, point: Vector) -> bool:
    x, y, z = minus(point, scene.middle)
    return not (abs(x) < scene.extent[0]) & (abs(y) < scene.extent[1]) & (abs(z) < scene.extent[2])


@inlined
def _keep(twin: Array, place: Place, share: float, alive: float) -> None:
    twin["point"][0], twin["point"][1], twin["point"][2] = place.point
    twin["normal"][0], twin["normal"][1], twin["normal"][2] = place.normal
    twin["high"], twin["low"], twin["on"], twin["triangle"] = place.high, place.low, place.on, place.triangle
    twin["share"], twin["alive"] = share, alive


@inlined
def _kept(twin: Any) -> tuple[Place, float, float]:
    place = Place(
        vector(twin["point"]), twin["high"], twin["low"], twin["on"], twin["triangle"], vector(twin["normal"])
    )
    return place, twin["share"], twin["alive"]


@inlined
def _has_doubled(scene: Scene, home: int, place: Place, height: float, stack: Array) -> bool:
    """Whether a path that was in effect at a ``height`` above its home is now at twice that."""
    patch = scene.patches[home]
    if 2 * height >= SPLIT_UP_TO * patch["size"]:
        return False
    distance = distance_to_patch(scene, patch, place.point, 2 * height, stack)
    return 2 * height < patch["impedance"] * place.high + 1.001 * distance


@inlined
def _one_path(
    scene: Scene,
    nearby: Nearby,
    origin: Origin,
    place: Place,
    home: int,
    step: float,
    path: int,
    events: Array,
    used: int,
    scratch: Scratch,
    halt: Array,
) -> tuple[int, int, float]:
    """Returns the events so far, the steps, and the factor of the path's weight, which is NaN if it leaked.

    A path from a patch, its ``home``, starts in effect at a height of zσ + ∫G above it. Few get away from a good
    contact, so a path splits in two each time that it doubles its height. The first step spares the home.

    A terminal takes its part of what is ``alive`` of a path, until that is faint. From then on it takes all or nothing.
    """
    counter, stack = scratch.counter, scratch.stack
    spared, steps, share, alive, waiting, factor, height = home, 0, 1.0, 1.0, 0, 1.0, 0.0
    while not halt[0]:
        steps += 1
        leaf = nearby.leaves[leaf_round(nearby.tree, place.point)]
        (hub, radius), terminal = among_hubs(nearby, leaf, place.point), GO_ON
        if hub >= 0:
            taken, point = across(nearby.hubs[hub], place.point, counter)
            place = in_the_open(point, nearby.hubs[hub, 4])
            if alive > FAINT and nearby.takes_parts:
                used = record_event(events, used, path, nearby.first_hub + hub, point, share * alive * taken)
                alive *= 1 - taken
            elif uniform(counter) < taken:
                terminal = nearby.first_hub + hub
        else:
            radius, interface, triangle = star(scene, nearby, leaf, place, radius, step, scratch)
            if interface >= 0:
                # Go onto the interface or out to the shell, with the odds that keep the mean distance.
                foot = nearest_place(scene, interface, place.point, triangle, stack)
                away = minus(place.point, foot.point)
                if uniform(counter) * radius > norm(away):
                    place = foot
                    continue
                direction, radius, point = unit(away), radius - norm(away), place.point
            else:
                if spared >= 0:
                    factor = _start_conductance(scene, place, home, radius, scratch)
                    height = scene.patches[home]["impedance"] * place.high + radius / 2
                terminal, point, part = _absorbed(scene, nearby, leaf, place, radius, spared, alive > FAINT, scratch)
                if terminal != GO_ON and part < 1:
                    used = record_event(events, used, path, terminal, point, share * alive * part)
                    terminal, alive = GO_ON, alive * (1 - part)
                spared, direction, gain = -1, _direction(place, counter), share * alive / mean_sigma(place)
                for entry in range(
                    leaf["patches"], leaf["patches_end"] if origin.scores and terminal == GO_ON else leaf["patches"]
                ):
                    index = np.int64(nearby.patch_lists[entry])
                    patch = scene.patches[index]
                    if scratch.distances[index] < radius and not patch["absorbs"] and patch["terminal"] != origin.own:
                        used = _scored(scene, index, place.point, radius, gain, path, events, used, scratch)
                for bare in range(scene.bare, len(scene.patches) if scene.has_flux and terminal == GO_ON else 0):
                    used = _scored(scene, bare, place.point, radius, gain, path, events, used, scratch)
            if terminal == GO_ON:
                place = along_ray(scene, nearby, leaf, place, direction, radius, counter, stack)
                if place.on == LEAKED or _out_of_bounds(scene, place.point):
                    return used, steps, np.nan
        if terminal != GO_ON:
            used = record_event(events, used, path, terminal, point, share * alive)
            if not waiting:
                break
            waiting -= 1
            place, share, alive = _kept(scratch.twins[waiting])
        if home >= 0 and waiting < len(scratch.twins) and _has_doubled(scene, home, place, height / share, stack):
            share /= 2
            _keep(scratch.twins[waiting], place, share, alive)
            waiting += 1
    return used, steps, factor


@routine
def _start(scene: Scene, hubs: Array, origin: Origin, counter: Array, stack: Array) -> tuple[Place, int, float]:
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


@kernel
def walk_paths(
    scene: Scene,
    nearby: Nearby,
    origin: Origin,
    step: float,
    key: np.uint64,
    first: int,
    starts: Array,
    events: Array,
    scratch: Scratch,
    halt: Array,
) -> tuple[int, int, int]:
    """Returns the counts of events, steps and leaks."""
    used, steps, leaks = np.int64(0), 0, 0
    for index in range(scene.bare if len(origin.spots) else 0):
        point = vector(origin.spots[0]["point"])
        scratch.finest[0] = distance_to_rim(scene, scene.patches[index], point, scratch.finest[0], scratch.stack)
    for path in range(starts.shape[1]):
        scratch.counter[0] = path_counter(key, first + path)
        place, patch, weight = _start(scene, nearby.hubs, origin, scratch.counter, scratch.stack)
        if weight:
            home = patch if origin.is_current else -1
            used, made, factor = _one_path(scene, nearby, origin, place, home, step, path, events, used, scratch, halt)
            steps, leaks, weight = steps + made, leaks + np.isnan(factor), weight * factor
        record_start(starts, path, place.point, weight)
    return int(used), steps, leaks
