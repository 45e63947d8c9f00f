"""One step on a star. With G the Green's function of a star round x, and j the current density that enters,

    u(x) = E u(next) + ∫ G j / σ(x).

Given densities are scored exactly. On an electrode or conductor at distance d, j is taken as (U − u(x))/(z + d/σ),
which is exact for a potential that is linear in depth. With m the resulting factor of U − u(x), the path stops with
probability m/(1 + m). That holds down to z = 0, and its error is of second order in the step.
"""

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.randomness import uniform
from ...numerics.vectors import Vector, dot, minus, norm, scaled, unit
from ..records import BARE, WEIGHT, record_event
from .escape import is_to_be_steered, steered
from .patches import Scratch, gather, trial
from .radius import star
from .starts import Origin
from .surfaces import FREE, Place, along_ray, mean_sigma, nearest_place
from .tables import POINT, Nearby, Scene
from .walkers import FAINT, leave, move, place_of

START_TRIALS = 8
GO_ON = -2


@inlined
def _into_a_side(place: Place, direction: Vector, counter: Array) -> Vector:
    """On a surface, a path goes into each side in proportion to its conductivity."""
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
def step_on_star(
    scene: Scene,
    nearby: Nearby,
    origin: Origin,
    walker: Array,
    direction: Vector,
    step: float,
    starts: Array,
    events: Array,
    used: int,
    scratch: Scratch,
) -> int:
    """Move a walker, given a uniform ``direction``. Returns the events so far.

    A path from a patch, its home, starts in effect at a height of zσ + ∫G above it. The first step spares the home.
    """
    place, leaf, counter, stack = place_of(walker), nearby.leaves[walker["leaf"]], scratch.counter, scratch.stack
    radius, interface, triangle = star(scene, nearby, leaf, place, walker["radius"], step, scratch)
    if interface >= 0:
        # Go onto the interface or out to the shell, with the odds that keep the mean distance.
        foot = nearest_place(scene, interface, place.point, triangle, stack)
        away = minus(place.point, foot.point)
        if uniform(counter) * radius <= norm(away):
            foot = along_ray(scene, nearby, leaf, place, unit(away), radius - norm(away), counter, stack)
        move(walker, foot)
        return used
    path, spared = walker["path"], -1 if walker["height"] else walker["home"]
    if spared >= 0:
        starts[WEIGHT, path] *= _start_conductance(scene, place, spared, radius, scratch)
        walker["height"] = scene.patches[spared]["impedance"] * place.high + radius / 2
    terminal, point, part = _absorbed(scene, nearby, leaf, place, radius, spared, walker["alive"] > FAINT, scratch)
    if terminal != GO_ON:
        used = leave(walker, part, terminal, point, events, used)
        if part == 1:
            return used
    gain = walker["share"] * walker["alive"] / mean_sigma(place)
    for entry in range(leaf["patches"], leaf["patches_end"] if origin.scores else leaf["patches"]):
        index = np.int64(nearby.patch_lists[entry])
        patch = scene.patches[index]
        if scratch.distances[index] < radius and not patch["absorbs"] and patch["terminal"] != origin.own:
            used = _scored(scene, index, place.point, radius, gain, path, events, used, scratch)
    for bare in range(scene.bare, len(scene.patches) if scene.has_flux else 0):
        used = _scored(scene, bare, place.point, radius, gain, path, events, used, scratch)
    direction = _into_a_side(place, direction, counter)
    if is_to_be_steered(scene, walker):
        direction = steered(scene, walker, direction, radius, scratch)
    move(walker, along_ray(scene, nearby, leaf, place, direction, radius, counter, stack))
    return used
