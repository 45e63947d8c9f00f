"""Starts paths, keeps the lanes full, and records where each path ends.

The start and the first jump are drawn from a Kronecker lattice. Each group of paths shifts it at random, so the
groups stay independent and their scatter stays a true error bar.
"""

from typing import NamedTuple

import numpy as np

from ...layout import layout_of
from ...numerics.compiled import Array, inlined, kernel, routine
from ...numerics.elementary import exp_of_negative, log, on_circle
from ...numerics.randomness import STRIDE, hashed, path_counter
from ...numerics.vectors import Vector, moved, tilted
from ...problem import Problem
from ...shapes import Ball
from ..caps import RADIUS, RATE, Spread, ball_of, cap_table, spreads_of
from ..protocol import Unbiased, Variant
from ..records import GROUPS, WEIGHT, record_event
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
_LATTICE = tuple(int(prime**0.5 % 1 * 2**32) | 1 for prime in (2, 3, 5, 7, 11, 13))


def why_unsupported(problem: Problem) -> str:
    """Why this scheme cannot solve a problem, if there is a reason."""
    if not isinstance(problem.body, Ball) or problem.inclusions or problem.electrode_points:
        return "a ball without inclusions or point electrodes"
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

    From a good contact, only the first jumps that start near the rim or go far get away. With a ``knee``, which is
    the share of the electrode's area that lies within 2zσ of its rim, those are drawn more often and weigh less.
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
        knees = np.append(4 / (rate * caps[:, RADIUS]) + 8 * (1 - caps[:, RATE]), np.inf)[self.layout.homes]
        self._origins = [_origin(spread, knee) for spread, knee in zip(spreads_of(problem, self.layout), knees)]
        caps = np.vstack([caps, caps[: len(caps) % 2] * (np.arange(6) != RATE)])  # they are tested in pairs
        strength = 0.999 / max(hub_share(room, 1 / rate) for room in np.linspace(0, LONGEST_STRIDE, 50))
        strength = float(strength * (rate >= STRIDES_FROM))
        hub = self.layout.terminals - 1 if self.layout.hubs else -1
        self._rules = Rules(np.ascontiguousarray(caps), 1 / rate, hub, strength, tuple(ball.centre), ball.radius)

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        scratch = np.zeros(SIZE), np.zeros(LANES, np.uint64), np.empty(GROUPS, np.uint32)
        return starts.shape[1], _walk(self._rules, self._origins[source], key, first, starts, events, *scratch, halt)


def _origin(spread: Spread, knee: float) -> Origin:
    depth = float(np.linalg.norm(spread.place))
    axis = tuple(np.divide(spread.place, depth)) if depth else (0.0, 0.0, 1.0)
    return Origin(axis, spread.versine, min(depth, 1.0), spread.weight, float(knee) if knee < 2 else 0.0)


@routine
def _from_lattice(row: Array, key: np.uint64, dimension: int, first: int, shifts: Array) -> None:
    """One coordinate of the points of the paths from number ``first``. A turn of the groups shares a point."""
    for group in range(GROUPS):
        shifts[group] = hashed(~key + np.uint64(group * len(_LATTICE) + dimension) * STRIDE)
    done = 0
    while done < len(row):
        rank, group = divmod(first + done, GROUPS)
        part, own, point = row[done : done + GROUPS - group], shifts[group:], np.uint32(rank * _LATTICE[dimension])
        for entry in range(len(part)):
            part[entry] = np.int32(own[entry] + point) * 2.0**-32 + (0.5 + 2.0**-33)
        done += len(part)


@inlined
def _kneed(draw: float, knee: float, span: float) -> tuple[float, float]:
    """A number v in (0, 1) with a density in proportion to 1/(v + knee), and its weight. ``span`` is the integral."""
    shifted = (1 + knee) * exp_of_negative(-span * draw)
    return shifted - knee, span * shifted


@inlined
def _start(origin: Origin, key: np.uint64, first: int, starts: Array, draws: Array, shifts: Array) -> None:
    """Puts directions and weights in the starts, and the first jump's reach, time, turn and chance in ``draws``."""
    x, y, z, weight, reach = starts[0], starts[1], starts[2], starts[WEIGHT], draws[0, : starts.shape[1]]
    for dimension, row in enumerate((reach, z, x, draws[1, : len(x)], draws[2, : len(x)], draws[3, : len(x)])):
        _from_lattice(row, key, dimension, first, shifts)
    for path in range(len(x)):
        weight[path], z[path] = 1.0, z[path] if origin.spread else 1.0
    if origin.knee:
        span = log(1 + 1 / origin.knee)
        for path in range(len(x) if origin.spread else 0):
            z[path], weight[path] = _kneed(z[path], origin.knee, span)  # 0 at the rim
        for path in range(len(x)):
            y[path] = origin.knee / (4 * (z[path] + origin.knee))
        for path in range(len(x)):
            reach[path], gain = _kneed(reach[path], y[path], log(1 + 1 / y[path]))  # small for a long jump
            weight[path] *= gain
    for path in range(len(x)):
        x[path], y[path] = on_circle(x[path])
    for path in range(len(x)):
        x[path], y[path], z[path] = tilted(origin.axis, origin.spread * (1 - z[path]), (x[path], y[path]))


@inlined
def _finish_starts(rules: Rules, origin: Origin, starts: Array) -> None:
    for axis in range(3):
        row = starts[axis]
        for path in range(len(row)):
            row[path] = rules.centre[axis] + rules.radius * origin.depth * row[path]
    row = starts[WEIGHT]
    for path in range(len(row)):
        row[path] *= origin.weight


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
    _start(origin, key, first, starts, events, shifts)  # a path's event is free until it ends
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
                lanes[REACH + lane], lanes[TIME + lane] = events[0, begun], events[1, begun]
                lanes[TURN + lane], lanes[CHANCE + lane] = events[2, begun], events[3, begun]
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
