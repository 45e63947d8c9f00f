"""Paths advance in step, each in a lane.

One path's step is a long chain of loads, roots and divisions, each of which waits for the last. So each link of that
chain is a short loop over the lanes, whose turns the processor overlaps or vectorises. No path depends on another.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array, inlined, kernel, routine
from ...numerics.elementary import on_circle
from ...numerics.octree import leaf_round
from ...numerics.randomness import STRIDE, path_counter, two_uniforms, uniform
from ...numerics.vectors import minus, moved, norm, poisson_exit, scaled, tilted, vector
from ..records import record_start
from .escape import is_due_to_split
from .hubs import among_hubs, taken_by_node
from .patches import Scratch, distance_to_rim
from .starts import Origin, start
from .surfaces import FREE, LEAKED, in_the_open
from .tables import Nearby, Scene
from .walk import step_on_star
from .walkers import FAINT, WALKER, leave, move

LANES, MOST_WAITING = 56, 40
IN_A_HUB, IN_THE_OPEN, KINDS = 0, 1, 9  # the other kinds of lane differ in what is near them
# The fields lie in one array at fixed offsets, which lets the compiler prove that they do not overlap.
X, Y, Z, DEPTH, VERSINE, COSINE, SINE, TAKEN, SIZE = range(0, 9 * LANES, LANES)


class Lanes(NamedTuple):
    walkers: Array
    counters: Array
    halves: Array  # of split paths, that wait their turn
    fields: Array
    queues: Array  # the lanes of each kind, which take like branches
    lengths: Array

    @classmethod
    def empty(cls) -> "Lanes":
        walkers, halves = np.zeros(LANES, WALKER), np.empty((LANES, MOST_WAITING), WALKER)
        queues, lengths = np.zeros((KINDS, LANES), np.uint32), np.zeros(KINDS, np.uint32)
        return cls(walkers, np.zeros(LANES, np.uint64), halves, np.zeros(SIZE), queues, lengths)


@routine
def _locate(nearby: Nearby, lanes: Lanes, count: int) -> None:
    """Find each lane's kind, and its place in its hub, in radii."""
    for lane in range(count):
        lanes.walkers[lane]["leaf"] = leaf_round(nearby.tree, vector(lanes.walkers[lane]["point"]))
    for kind in range(KINDS):
        lanes.lengths[kind] = 0
    for lane in range(count):
        walker = lanes.walkers[lane]
        leaf = nearby.leaves[np.uint64(walker["leaf"])]
        walker["hub"], walker["radius"] = among_hubs(nearby, leaf, vector(walker["point"]))
        near = 4 * (leaf["patches_end"] > leaf["patches"]) + 2 * (leaf["pieces_end"] > leaf["pieces"])
        queue = np.uint64((walker["hub"] < 0) * (IN_THE_OPEN + near + (walker["on"] != FREE)))
        lanes.queues[queue, lanes.lengths[queue]] = lane
        lanes.lengths[queue] += 1
        lanes.fields[X + lane] = lanes.fields[Y + lane] = lanes.fields[Z + lane] = 0.0
    for lane in lanes.queues[IN_A_HUB, : lanes.lengths[IN_A_HUB]]:
        hub = nearby.hubs[np.uint64(lanes.walkers[lane]["hub"])]
        offset = scaled(minus(vector(lanes.walkers[lane]["point"]), vector(hub)), 1 / hub[3])
        lanes.fields[X + lane], lanes.fields[Y + lane], lanes.fields[Z + lane] = offset


@routine
def _draw_exits(fields: Array, counters: Array, count: int) -> None:
    """Turn each lane's place in a unit ball into the point where it leaves. From the centre, that is any direction."""
    for lane in range(count):
        counters[lane] += STRIDE
        fields[VERSINE + lane], fields[COSINE + lane] = two_uniforms(counters[lane])
    for lane in range(count):
        fields[COSINE + lane], fields[SINE + lane] = on_circle(fields[COSINE + lane])
    for lane in range(count):
        fields[DEPTH + lane] = depth = norm((fields[X + lane], fields[Y + lane], fields[Z + lane]))
        fields[VERSINE + lane], share = poisson_exit(depth, fields[VERSINE + lane])
        fields[TAKEN + lane] = taken_by_node(depth, share)
    for lane in range(count):
        scale = 1 / max(fields[DEPTH + lane], 1e-100)
        axis = fields[X + lane] * scale, fields[Y + lane] * scale, fields[Z + lane] * scale + (scale == 1e100)
        there = tilted(axis, fields[VERSINE + lane], (fields[COSINE + lane], fields[SINE + lane]))
        fields[X + lane], fields[Y + lane], fields[Z + lane] = there


@routine
def _cross_hubs(nearby: Nearby, in_parts: bool, lanes: Lanes, events: Array, used: int) -> int:
    fields = lanes.fields
    for lane in lanes.queues[IN_A_HUB, : lanes.lengths[IN_A_HUB]]:
        walker, taken = lanes.walkers[lane], fields[TAKEN + lane]
        hub = nearby.hubs[np.uint64(walker["hub"])]
        point = moved(vector(hub), (fields[X + lane], fields[Y + lane], fields[Z + lane]), hub[3])
        whole = np.float64(uniform(lanes.counters[lane:]) < taken)
        part = taken if in_parts & (walker["alive"] > FAINT) else whole
        used = leave(walker, part, nearby.first_hub + walker["hub"], point, events, used)
        move(walker, in_the_open(point, hub[4]))
    return used


@inlined
def _has_leaked(scene: Scene, walker: Array) -> bool:
    x, y, z = minus(vector(walker["point"]), scene.middle)
    inside = (abs(x) < scene.extent[0]) & (abs(y) < scene.extent[1]) & (abs(z) < scene.extent[2])
    return (walker["on"] == LEAKED) | (not inside)


@routine
def _begin(
    scene: Scene, nearby: Nearby, origin: Origin, lanes: Lanes, lane: int, path: int, starts: Array, stack: Array
) -> bool:
    """Put a path in a lane, unless it has no weight."""
    place, patch, weight = start(scene, nearby.hubs, origin, lanes.counters[lane:], stack)
    record_start(starts, path, place.point, weight)
    walker = lanes.walkers[lane]
    move(walker, place)
    walker["path"], walker["home"], walker["waiting"] = path, patch if origin.is_current else -1, 0
    walker["share"], walker["alive"], walker["height"] = 1.0, 1.0, 0.0
    return weight != 0


@routine
def _split_and_clear(scene: Scene, lanes: Lanes, count: int, stack: Array) -> int:
    """Split the paths that are due, and give the lanes of those that have ended to the last ones. Returns the count."""
    walkers, halves = lanes.walkers, lanes.halves
    for lane in range(count - 1, -1, -1):
        walker = walkers[lane]
        if not walker["alive"] and walker["waiting"]:
            walkers[lane] = halves[lane, walker["waiting"] - 1]
        if not walker["alive"]:
            count -= 1
            walkers[lane], lanes.counters[lane] = walkers[count], lanes.counters[count]
            for half in range(walker["waiting"]):
                halves[lane, half] = halves[count, half]
        elif walker["home"] >= 0 and walker["waiting"] < MOST_WAITING and is_due_to_split(scene, walker, stack):
            walker["share"] /= 2
            halves[lane, walker["waiting"]] = walker
            walker["waiting"] += 1
    return count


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
    lanes: Lanes,
    scratch: Scratch,
    halt: Array,
) -> tuple[int, int, bool]:
    """Returns the counts of events and steps, and whether a path left the body, which ends the walk."""
    used, steps, begun, count, fields = np.int64(0), np.int64(0), np.int64(0), np.int64(0), lanes.fields
    for index in range(scene.bare if len(origin.spots) else 0):
        point = vector(origin.spots[0]["point"])
        scratch.finest[0] = distance_to_rim(scene, scene.patches[index], point, scratch.finest[0], scratch.stack)
    while (count or begun < starts.shape[1]) and not halt[0]:
        while count < LANES and begun < starts.shape[1]:
            lanes.counters[count] = path_counter(key, first + begun)
            count += _begin(scene, nearby, origin, lanes, count, begun, starts, scratch.stack)
            begun += 1
        _locate(nearby, lanes, count)
        _draw_exits(fields, lanes.counters, (count + 3) // 4 * 4)  # a scalar remainder would be slower
        used = _cross_hubs(nearby, origin.hubs_take_parts, lanes, events, used)
        for lane in lanes.queues[IN_THE_OPEN, : lanes.lengths[IN_THE_OPEN]]:
            walker, direction = lanes.walkers[lane], (fields[X + lane], fields[Y + lane], fields[Z + lane])
            move(walker, in_the_open(moved(vector(walker["point"]), direction, walker["radius"]), walker["high"]))
        for kind in range(IN_THE_OPEN + 1, KINDS):
            for lane in lanes.queues[kind, : lanes.lengths[kind]]:
                walker, direction = lanes.walkers[lane], (fields[X + lane], fields[Y + lane], fields[Z + lane])
                scratch.counter[0] = lanes.counters[lane]
                used = step_on_star(scene, nearby, origin, walker, direction, step, starts, events, used, scratch)
                lanes.counters[lane] = scratch.counter[0]
                if _has_leaked(scene, walker):
                    return int(used), int(steps), True
        steps, count = steps + count, _split_and_clear(scene, lanes, count, scratch.stack)
    return int(used), int(steps), False
