"""Starts paths, keeps the lanes full, and records where each path ends.

The start and the first jump are drawn from a Kronecker lattice. Each group of paths shifts it at random, so the
groups stay independent and their scatter stays a true error bar.
"""

from typing import NamedTuple

import numpy as np

from ...layout import layout_of
from ...numerics.compiled import Array, inlined, kernel
from ...numerics.elementary import exp_of_negative, log, on_circle
from ...numerics.randomness import STRIDE, hashed, path_counter
from ...numerics.vectors import Vector, moved, tilted
from ...problem import Problem
from ...shapes import Ball
from ..caps import RADIUS, RATE, Spread, ball_of, cap_table, spreads_of
from ..records import GROUPS, WEIGHT, Unbiased, Variant, record_event
from .lanes import (
    CHANCE,
    DEPTH,
    LANES,
    LONGEST_STRIDE,
    NUMBER,
    REACH,
    ROOM,
    SINE,
    SIZE,
    STOP,
    TIME,
    TURN,
    X,
    Y,
    Z,
    absorb,
    draw,
    hub_share,
    jump,
    measure_room,
    stride,
)

STRIDES_FROM = 8  # the rate from which strides pay
# The lattice's generator: the fractional parts of the square roots of primes, in 32 bits.
_LATTICE = tuple(np.uint32(int(prime**0.5 % 1 * 2**32) | 1) for prime in (2, 3, 5, 7, 11, 13))


def objection(problem: Problem) -> str:
    """Why this scheme cannot solve a problem, if there is a reason."""
    if not isinstance(problem.body, Ball) or problem.inclusions:
        return "a ball without inclusions"
    if problem.gap or problem.flux is not None or not problem.impedances.all():
        return "the gap or continuum model, or else contact impedances above 0 and no flux"
    return ""


class Rules(NamedTuple):
    caps: Array
    mean_time: float
    hub: int
    strength: float  # of the hub under strides; 0 without strides
    centre: Vector
    radius: float


class Origin(NamedTuple):
    """Paths start within the versine ``spread`` of ``axis``, at ``depth`` from the centre.

    With a ``knee``, the first jump's reach ξ, which is small for a long jump, is drawn with a density in proportion
    to 1/(ξ + knee), and the path's weight makes up for that.
    """

    axis: Vector
    spread: float
    depth: float
    weight: float
    knee: float


class ExactJumps(Unbiased):
    steps_per_task = 2e6

    def __init__(self, problem: Problem) -> None:
        self.layout, ball, caps = layout_of(problem, hubs=1), ball_of(problem), cap_table(problem)
        rate = float(caps[:, RATE].max())
        caps[:, RATE] /= rate
        # From a good contact most first jumps fall back, unless the clock is so fast that paths pass over it.
        knees = np.append(2 / (rate * caps[:, RADIUS]) + 4 * (1 - caps[:, RATE]), 1.0)[self.layout.homes]
        self._origins = [_origin(spread, knee) for spread, knee in zip(spreads_of(problem, self.layout), knees)]
        caps = np.vstack([caps, caps[: len(caps) % 2] * (np.arange(6) != RATE)])  # they are tested in pairs
        strength = 0.999 / max(hub_share(room, 1 / rate) for room in np.linspace(0, LONGEST_STRIDE, 50))
        strength = float(strength * (rate >= STRIDES_FROM))
        hub = self.layout.terminals - 1 if self.layout.hubs else -1
        self._rules = Rules(np.ascontiguousarray(caps), 1 / rate, hub, strength, tuple(ball.centre), ball.radius)

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        scratch = np.zeros(SIZE), np.zeros(LANES, np.uint64), np.empty((GROUPS, len(_LATTICE)), np.uint32)
        return starts.shape[1], _walk(self._rules, self._origins[source], key, first, starts, events, *scratch, halt)


def _origin(spread: Spread, knee: float) -> Origin:
    depth = float(np.linalg.norm(spread.place))
    axis = tuple(np.divide(spread.place, depth)) if depth else (0.0, 0.0, 1.0)
    return Origin(axis, spread.versine, min(depth, 1.0), spread.weight, float(knee * (knee < 1)))


@inlined
def _lattice_point(shifts: Array, number: int, dimension: int) -> float:
    group, rank = np.uint64(number) % np.uint64(GROUPS), np.uint64(number) // np.uint64(GROUPS)
    return np.int32(shifts[group, dimension] + rank * _LATTICE[dimension]) * 2.0**-32 + (0.5 + 2.0**-33)


@inlined
def _start(origin: Origin, first: int, starts: Array, shifts: Array) -> None:
    """Leaves the unit directions in the starts, and the first jump's reach in the place of the weight."""
    x, y, z, reach = starts[0], starts[1], starts[2], starts[WEIGHT]
    for path in range(len(x)):
        reach[path], z[path] = _lattice_point(shifts, first + path, 0), _lattice_point(shifts, first + path, 1)
        x[path] = _lattice_point(shifts, first + path, 2)
    for path in range(len(x)):
        x[path], y[path] = on_circle(x[path])
    for path in range(len(x)):
        x[path], y[path], z[path] = tilted(origin.axis, origin.spread * z[path], (x[path], y[path]))
    if origin.knee:
        span = log(1 + 1 / origin.knee)
        for path in range(len(x)):
            reach[path] = (1 + origin.knee) * exp_of_negative(-span * reach[path]) - origin.knee


@inlined
def _finish_starts(rules: Rules, origin: Origin, starts: Array) -> None:
    for axis in range(3):
        row = starts[axis]
        for path in range(len(row)):
            row[path] = rules.centre[axis] + rules.radius * origin.depth * row[path]
    row, slope = starts[WEIGHT], origin.weight * log(1 + 1 / origin.knee) if origin.knee else 0.0
    for path in range(len(row)):
        row[path] = slope * (row[path] + origin.knee) if origin.knee else origin.weight


@kernel
def _walk(
    rules: Rules,
    origin: Origin,
    key: np.uint64,
    first: int,
    starts: Array,
    events: Array,
    lanes: Array,
    counters: Array,
    shifts: Array,
    halt: Array,
) -> int:
    for group in range(GROUPS):
        for dimension in range(len(_LATTICE)):
            shifts[group, dimension] = hashed(~key + np.uint64(group * len(_LATTICE) + dimension) * STRIDE)
    _start(origin, first, starts, shifts)
    paths, begun, steps = starts.shape[1], np.uint32(0), 0
    count = free = min(LANES, paths)
    for slot in range(count):
        lanes[SINE + slot] = slot
    while count and not halt[0]:
        # Between moves, SINE lists the free lanes. Each takes a new path, or else the last lane's.
        for entry in range(free - 1, -1, -1):
            lane = np.uint32(lanes[SINE + entry])
            if begun < paths:
                for axis in range(3):
                    lanes[axis * LANES + lane] = starts[axis, begun]
                lanes[DEPTH + lane], lanes[ROOM + lane], lanes[NUMBER + lane] = origin.depth, 0.0, begun
                lanes[REACH + lane], lanes[TIME + lane] = (
                    starts[WEIGHT, begun],
                    _lattice_point(shifts, first + begun, 3),
                )
                lanes[TURN + lane] = _lattice_point(shifts, first + begun, 4)
                lanes[CHANCE + lane] = _lattice_point(shifts, first + begun, 5)
                counters[lane] = path_counter(key, first + begun)
                begun = np.uint32(begun + 1)
            else:
                count -= 1
                for field in range(0, SINE, LANES):
                    lanes[field + lane] = lanes[field + count]
                counters[lane] = counters[count]
        padded = (count + 7) // 8 * 8  # a scalar remainder would be slower
        if rules.strength:
            stride(lanes, counters, padded)
        jump(lanes, padded, rules.mean_time, rules.hub, rules.strength)
        absorb(lanes, padded, rules.caps)
        if rules.strength:
            measure_room(lanes, padded, rules.caps)
        draw(lanes, counters, padded)
        steps, free = steps + count, 0
        for slot in range(count):
            lanes[SINE + np.uint32(free)] = slot
            free += lanes[STOP + slot] >= 0
        for entry in range(free):
            lane = np.uint32(lanes[SINE + entry])
            path = np.uint32(lanes[NUMBER + lane])
            end = moved(rules.centre, (lanes[X + lane], lanes[Y + lane], lanes[Z + lane]), rules.radius)
            record_event(events, path, path, lanes[STOP + lane], end, 1.0)
    _finish_starts(rules, origin, starts)
    return steps
