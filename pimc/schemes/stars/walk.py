"""The walk itself. With G the Green's function of a star round x, and j the current density that enters,

    u(x) = E u(next) + ∫ G j / σ(x).

Given densities are scored exactly. On an electrode or conductor at distance d, j is taken as σ(U − u(x))/(zσ + d),
which is exact for a potential that is linear in depth. With m the resulting factor of U − u(x), the path stops with
probability m/(1 + m). That holds down to z = 0, and its error is of second order in the step.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, kernel, routine
from ...numerics.hierarchy import squared_gap
from ...numerics.randomness import path_counter, uniform
from ...numerics.vectors import (
    Vector,
    any_direction,
    dot,
    minus,
    moved,
    norm,
    scaled,
    unit,
    vector,
)
from ..records import BARE, record_event, record_start
from .hubs import across, among_hubs
from .patches import Scratch, anywhere_on, distance_to_patch, distance_to_rim, gather, trial, under_a_cap
from .radius import star
from .scene import Scene
from .surfaces import FREE, LEAKED, Place, along_ray, in_the_open, nearest_place

START_TRIALS = 8
SPLIT_UP_TO = 0.6  # in radii of the electrode
GO_ON = -2


class Origin(NamedTuple):
    """Paths start ``spread`` over a patch (−1 is the wall) or a hub, or else at a point, moved onto surface ``on``."""

    spread: bool
    patch: int
    point: Vector
    on: int
    sigma: float
    weight: float
    is_current: bool
    bare_only: bool


@inlined
def _room(scene: Scene, place: Place) -> tuple[int, float]:
    """A flux has to be gathered over the whole star, so then stars are kept small."""
    return among_hubs(scene.hubs, place.point, scene.surfaces[0]["size"] * (0.4 if scene.has_flux else 2.0))


@inlined
def _direction(scene: Scene, place: Place, counter: Array) -> Vector:
    """Uniform; on a surface, into each side in proportion to its conductivity."""
    direction = any_direction(counter)
    if place.on == FREE:
        return direction
    low = scene.surfaces[place.on]["low"]
    into_low = low > 0 and uniform(counter) * 2 * place.sigma < low
    return direction if (dot(direction, place.normal) > 0) == into_low else scaled(direction, -1.0)


@inlined
def _absorbed(scene: Scene, place: Place, radius: float, spared: int, scratch: Scratch) -> tuple[int, Vector]:
    count = 0
    for index in range(len(scene.patches)):
        patch, distance = scene.patches[index], scratch.distances[index]
        if distance < radius and patch["absorbs"] and index != spared:
            gain = (
                scene.surfaces[patch["surface"]]["high"] / place.sigma / max(patch["length"] + distance, 1e-12 * radius)
            )
            count = gather(scene, index, place.point, radius, gain, scratch, count)
    rate = scratch.candidates[count - 1]["total"] if count else 0.0
    while count and uniform(scratch.counter) * (1 + rate) < rate:
        kept, index, point = trial(scene, place.point, radius, scratch, count)
        if kept:
            return index, point
    return GO_ON, place.point


@routine
def _deposit(
    scene: Scene, place: Place, radius: float, share: float, path: int, events: Array, used: int, scratch: Scratch
) -> int:
    for index in range(BARE if scene.has_flux else 0, scene.electrodes):
        if index == BARE or (scratch.distances[index] < radius and not scene.patches[index]["absorbs"]):
            gain = share / place.sigma / (1.0 if index == BARE else scene.patches[index]["area"])
            count = gather(scene, index, place.point, radius, gain, scratch, np.int64(0))
            if count:
                kept, _, point = trial(scene, place.point, radius, scratch, count)
                if kept:
                    used = record_event(events, used, path, index, point, scratch.candidates[count - 1]["total"])
    return used


@routine
def _start_conductance(scene: Scene, place: Place, patch: int, step: float, scratch: Scratch) -> tuple[float, float]:
    """On a patch, j = σ(U − E u(next))/(zσ + ∫G). A geometric series of trials gives the factor without bias.

    Returns that factor, and about what its denominator is.
    """
    radius = star(scene, place, _room(scene, place)[1], step, scratch)[0]
    scratch.distances[patch] = 0.0
    count = gather(scene, patch, place.point, radius, 2.0, scratch, np.int64(0))
    bound, terms = scratch.candidates[count - 1]["total"], 0
    length = scene.patches[patch]["length"] + bound
    for _ in range(START_TRIALS):
        terms += 1
        while uniform(scratch.counter) * length < bound and not trial(scene, place.point, radius, scratch, count)[0]:
            terms += 1
    return 2 * place.sigma * terms / (START_TRIALS * length), scene.patches[patch]["length"] + radius / 2


@inlined
def _advance(
    scene: Scene,
    place: Place,
    spared: int,
    step: float,
    share: float,
    path: int,
    events: Array,
    used: int,
    scratch: Scratch,
) -> tuple[int, Place, int]:
    """One step. Returns the terminal that ends the path, or GO_ON, then the place and the count of events."""
    counter = scratch.counter
    hub, radius = _room(scene, place)
    if hub >= 0:
        taken, point = across(scene.hubs[hub], place.point, counter)
        return len(scene.patches) + hub if taken else GO_ON, in_the_open(point, place.sigma), used
    radius, interface = star(scene, place, radius, step, scratch)
    if interface >= 0:
        # Go onto the interface or out to the shell, with the odds that keep the mean distance.
        foot = nearest_place(scene.surfaces, scene.forest, interface, place.point, scratch.stack)
        away = minus(place.point, foot.point)
        if uniform(counter) * radius > norm(away):
            return GO_ON, foot, used
        direction, radius = unit(away), radius - norm(away)
    else:
        terminal, point = _absorbed(scene, place, radius, spared, scratch)
        if terminal != GO_ON:
            return terminal, in_the_open(point, place.sigma), used
        if scene.has_flux or (scene.electrodes and not scene.patches[0]["absorbs"]):
            used = _deposit(scene, place, radius, share, path, events, used, scratch)
        direction = _direction(scene, place, counter)
    return GO_ON, along_ray(scene.surfaces, scene.forest, place, direction, radius, counter, scratch.stack), used


@inlined
def _one_path(
    scene: Scene,
    place: Place,
    home: int,
    height: float,
    step: float,
    path: int,
    events: Array,
    used: int,
    scratch: Scratch,
    halt: Array,
) -> tuple[int, int, bool]:
    """Returns the events so far, the steps, and whether the path leaked.

    A path from a terminal, its ``home``, starts in effect at a ``height`` of zσ + ∫G above it. Few get away from a good
    contact, so a path splits in two each time that it doubles its height. The first step spares the home.
    """
    spared, steps, share, waiting = home, 0, 1.0, 0
    while not halt[0]:
        steps += 1
        terminal, place, used = _advance(scene, place, spared, step, share, path, events, used, scratch)
        spared = -1
        if terminal != GO_ON:
            used = record_event(events, used, path, terminal, place.point, share)
            if not waiting:
                break
            waiting -= 1
            twin = scratch.twins[waiting]
            place = Place(vector(twin["point"]), twin["sigma"], twin["on"], twin["triangle"], vector(twin["normal"]))
            share = twin["share"]
        elif place.on == LEAKED or _out_of_bounds(scene, place.point):
            return used, steps, True
        if (
            home >= 0
            and 2 * height < share * SPLIT_UP_TO * scene.patches[home]["size"]
            and waiting < len(scratch.twins)
        ):
            patch = scene.patches[home]
            if 2 * height < share * (
                patch["length"]
                + distance_to_patch(scene, patch, place.point, 2 * height / share, scratch.stack) * 1.001
            ):
                twin, share, waiting = scratch.twins[waiting], share / 2, waiting + 1
                twin["point"][0], twin["point"][1], twin["point"][2] = place.point
                twin["normal"][0], twin["normal"][1], twin["normal"][2] = place.normal
                twin["sigma"], twin["on"], twin["triangle"], twin["share"] = (
                    place.sigma,
                    place.on,
                    place.triangle,
                    share,
                )
    return used, steps, False


@inlined
def _out_of_bounds(scene: Scene, point: Vector) -> bool:
    wall = scene.surfaces[0]
    if wall["root"] < 0:
        return not norm(minus(point, vector(wall["centre"]))) < 1.000001 * wall["size"]
    return not squared_gap(scene.forest.nodes[wall["root"]], point) < 1e-12 * wall["size"] ** 2


@kernel
def walk_paths(
    scene: Scene,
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
    used, steps, leaks, place = np.int64(0), 0, 0, in_the_open(origin.point, origin.sigma)
    if origin.on >= 0:
        place = nearest_place(scene.surfaces, scene.forest, origin.on, origin.point, scratch.stack)
    for index in range(0 if origin.spread else len(scene.patches)):
        scratch.finest[0] = distance_to_rim(scene, scene.patches[index], place.point, scratch.finest[0], scratch.stack)
    for path in range(starts.shape[1]):
        scratch.counter[0], weight = path_counter(key, first + path), origin.weight
        if origin.patch >= len(scene.patches):
            hub = scene.hubs[origin.patch - len(scene.patches)]
            place = in_the_open(moved(vector(hub), any_direction(scratch.counter), hub[3]), hub[4])
        elif origin.spread:
            place = anywhere_on(scene, origin.patch, scratch.counter)
        home, height = -1, 0.0
        if origin.is_current:
            conductance, height = _start_conductance(scene, place, origin.patch, step, scratch)
            home, weight = origin.patch, weight * conductance
        elif origin.bare_only:
            tagged = (
                scene.forest.triangles[place.triangle]["tag"] > 0
                if place.triangle >= 0
                else under_a_cap(scene, place.normal)
            )
            weight *= not tagged
        record_start(starts, path, place.point, weight)
        if weight:
            used, made, leaked = _one_path(scene, place, home, height, step, path, events, used, scratch, halt)
            steps, leaks = steps + made, leaks + leaked
    return int(used), steps, leaks
