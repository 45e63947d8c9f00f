"""One move of every lane. The loops are short, because a processor overlaps the turns of short loops only.

Watched on the unit sphere, with its local time as the clock, reflecting Brownian motion moves by the Poisson kernel
seen from depth e^(−t). The clock rings at the largest rate μ = R/(σz) of any electrode, and at each ring the path
stops on electrode l with probability μ_l/μ. A fast clock would be slow to cross bare surface, so there each jump
can begin with a stride: one exact step on the star that reaches to the nearest rim.
"""

import numpy as np

from ...numerics.compiled import Array, inlined, routine
from ...numerics.elementary import exp_of_negative, log, on_circle
from ...numerics.randomness import STRIDE, two_uniforms
from ...numerics.vectors import Vector, dot, poisson_exit, scaled, tilted, vector

LANES = 184  # not a power of two, or the fields would share sets of the cache
# The fields lie in one array at fixed offsets, which lets the compiler prove that they do not overlap.
X, Y, Z, DEPTH, ROOM, NUMBER, STOP, TIME, REACH, TURN, CHANCE, SINE, SLOPE, SWING, SIZE = range(0, 15 * LANES, LANES)
LONGEST_STRIDE = 0.6


@inlined
def _position(lanes: Array, lane: int) -> Vector:
    return lanes[X + lane], lanes[Y + lane], lanes[Z + lane]


@routine
def draw(lanes: Array, counters: Array, count: int) -> None:
    for lane in range(count):
        lanes[TIME + lane], lanes[REACH + lane] = two_uniforms(counters[lane] + STRIDE)
        counters[lane] += STRIDE + STRIDE
        lanes[TURN + lane], lanes[CHANCE + lane] = two_uniforms(counters[lane])
        lanes[DEPTH + lane] = 1.0


def hub_share(room: float, mean_time: float) -> float:
    """The chance of the hub after a stride and a jump, per unit of its strength, over the most that they can give.

    A jump from depth r has a uniform part (1 − r)/(1 + r)², which is at least (1 − r)(2 − r)/4.
    """
    first, second = room * (1 / 2 - room / 3), room * room * (1 / 3 - room / 4)  # moments of the stride's 1 − r
    lost = (first + mean_time) / (1 + mean_time)
    lost_squared = (2 * first - second + 2 * mean_time) / (1 + 2 * mean_time)
    return 4 * (room / 2 + mean_time) / (3 * lost - lost_squared)


_hub_share = inlined(hub_share)


@routine
def stride(lanes: Array, counters: Array, count: int) -> None:
    for lane in range(count):
        counters[lane] += STRIDE
        lanes[SLOPE + lane], lanes[SWING + lane] = two_uniforms(counters[lane])
    for lane in range(count):
        lanes[SWING + lane], lanes[SINE + lane] = on_circle(lanes[SWING + lane])
    for lane in range(count):
        inward = lanes[SLOPE + lane]
        length = min(lanes[ROOM + lane], 2 * inward)
        depth = np.sqrt(1 - length * (2 * inward - length))
        lanes[SLOPE + lane] = length * length * (1 - inward * inward) / (depth * (depth + 1 - length * inward))
        lanes[DEPTH + lane] *= depth
    for lane in range(count):
        there = tilted(_position(lanes, lane), lanes[SLOPE + lane], (lanes[SWING + lane], lanes[SINE + lane]))
        lanes[X + lane], lanes[Y + lane], lanes[Z + lane] = there


@routine
def jump(lanes: Array, count: int, mean_time: float, hub: int, strength: float) -> None:
    """Without strides ``strength`` is 0, and the hub takes all of the uniform part."""
    for lane in range(count):
        lanes[TIME + lane] = log(lanes[TIME + lane]) * mean_time
    for lane in range(count):
        lanes[DEPTH + lane] *= exp_of_negative(lanes[TIME + lane])
        lanes[TIME + lane] = hub >= 0
    if strength and hub >= 0:
        for lane in range(count):
            depth = lanes[DEPTH + lane]
            lanes[TIME + lane] = (
                strength / 4 * _hub_share(lanes[ROOM + lane], mean_time) * (2 - depth) * (1 + depth) ** 2
            )
    for lane in range(count):
        lanes[TURN + lane], lanes[SINE + lane] = on_circle(lanes[TURN + lane])
    for lane in range(count):
        lanes[REACH + lane], share = poisson_exit(lanes[DEPTH + lane], lanes[REACH + lane])
        # The kernel's least value over its value here is the chance that this jump was a uniform one.
        to_hub, chance = share * share * share * lanes[TIME + lane], lanes[CHANCE + lane]
        lanes[STOP + lane] = hub if chance < to_hub else -1.0
        lanes[CHANCE + lane] = 2.0 if chance < to_hub else (chance - to_hub) / (1 - to_hub)
    for lane in range(count):
        here = _position(lanes, lane)
        here = scaled(here, 1.5 - 0.5 * dot(here, here))  # against the drift of rounding
        there = tilted(here, lanes[REACH + lane], (lanes[TURN + lane], lanes[SINE + lane]))
        lanes[X + lane], lanes[Y + lane], lanes[Z + lane] = there


Cap = tuple[float, float, float, float, float, float]  # the axis, the cosine at the rim, μ_l/μ, and the radius


@inlined
def _cap(caps: Array, number: int) -> Cap:
    return caps[number, 0], caps[number, 1], caps[number, 2], caps[number, 3], caps[number, 4], caps[number, 5]


@inlined
def _stops_on(cap: Cap, number: int, lanes: Array, lane: int) -> float:
    within = dot(vector(cap), _position(lanes, lane)) > cap[3]
    return number + 1.0 if within & (lanes[CHANCE + lane] < cap[4]) else 0.0


@routine
def absorb(lanes: Array, count: int, caps: Array) -> None:
    for number in range(0, len(caps), 2):
        one, two = _cap(caps, number), _cap(caps, number + 1)
        for lane in range(count):
            lanes[STOP + lane] += _stops_on(one, number, lanes, lane) + _stops_on(two, number + 1, lanes, lane)


@inlined
def _beyond(cap: Cap, lanes: Array, lane: int) -> float:
    """A lower bound on the distance to a cap. Single precision is three times as fast, and its error is allowed for."""
    squared = np.float32(2 - 2 * dot(vector(cap), _position(lanes, lane)))
    return np.sqrt(abs(squared)) * 0.9999998 - cap[5]


@routine
def measure_room(lanes: Array, count: int, caps: Array) -> None:
    for lane in range(count):
        lanes[ROOM + lane] = LONGEST_STRIDE
    for number in range(0, len(caps), 2):
        one, two = _cap(caps, number), _cap(caps, number + 1)
        for lane in range(count):
            room = min(_beyond(one, lanes, lane), _beyond(two, lanes, lane), lanes[ROOM + lane])
            lanes[ROOM + lane] = max(room, 0.0)
