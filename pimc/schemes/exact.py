"""Exact jumps on a plain ball, many paths in step.

Watched on the sphere, with its local time as the clock, reflecting Brownian motion moves by the Poisson kernel
seen from depth e^(−t). The clock rings at the largest rate μ = R/(σz) of any electrode. At each ring the path
stops on electrode l with probability μ_l/μ. The part of the kernel that is uniform leads to the hub.
"""

import numpy as np

from ..layout import Kind, layout_of
from ..numerics.compiled import Array, inlined, kernel, routine
from ..numerics.elementary import exp_of_negative, log, on_circle
from ..numerics.randomness import STRIDE, path_counter, two_uniforms
from ..numerics.vectors import Vector, dot, moved, poisson_exit, scaled, tilted, vector
from ..problem import Problem
from ..shapes import Ball
from .records import WEIGHT, Variant, record_event

LANES = 248  # not a power of two, or the fields would share sets of the cache
# The lanes' fields lie in one array at fixed offsets, which lets the compiler prove that they do not overlap.
X, Y, Z, DEPTH, TIME, REACH, COSINE, SINE, CHANCE, STOP, NUMBER, SIZE = (field * LANES for field in range(12))


def objection(problem: Problem) -> str:
    """Why this scheme cannot solve a problem, if there is a reason."""
    if not isinstance(problem.body, Ball) or problem.inclusions:
        return "a ball without inclusions"
    if problem.gap or problem.flux is not None or not problem.impedances.all():
        return "the complete electrode model, with contact impedances above 0 and no flux"
    return ""


class ExactJumps:
    name = "exact"
    steps_per_task = 5e6

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.body, Ball)
        self.layout, self._ball, self._impedances = layout_of(problem, has_hub=True), problem.body, problem.impedances
        rates = self._ball.radius / (problem.conductivity * problem.impedances)
        self._rate = rates.max()
        self._caps = np.zeros((len(rates) + len(rates) % 2, 5))  # they are tested in pairs
        self._caps[: len(rates)] = np.c_[self._ball.axes, 1 - self._ball.versines, rates / self._rate]

    def default_step(self, tolerance: float) -> float:
        return 0.0

    def variants(self, step: float) -> list[Variant]:
        return [Variant()]

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        ball, kind, home = self._ball, self.layout.kinds[source], self.layout.homes[source]
        if kind == Kind.CURRENT:
            axis, spread, depth = ball.axes[home], ball.versines[home], 1.0
            starts[WEIGHT] = ball.electrode_areas[home] / self._impedances[home]
        else:
            offset = (self.layout.points[source] - ball.centre) / ball.radius
            spread, depth = 0.0, float(np.linalg.norm(offset))
            axis = offset / depth if depth else np.eye(3)[2]
            starts[WEIGHT] = 1 / self._impedances[home] if kind == Kind.DENSITY else 1.0
        _start(starts[0], starts[1], starts[2], key, first, tuple(axis), spread)
        sphere, lanes, counters = (tuple(ball.centre), ball.radius), np.zeros(SIZE), np.zeros(LANES, np.uint64)
        rules = (self._caps, self._rate, self.layout.hub)
        return starts.shape[1], _walk(starts, events, key, first, min(depth, 1.0), rules, sphere, lanes, counters, halt)


@kernel
def _start(x: Array, y: Array, z: Array, key: np.uint64, first: int, axis: Vector, spread: float) -> None:
    for path in range(len(x)):
        z[path], x[path] = two_uniforms(path_counter(key, first + path))
    for path in range(len(x)):
        x[path], y[path] = on_circle(x[path])
    for path in range(len(x)):
        x[path], y[path], z[path] = tilted(axis, spread * z[path], (x[path], y[path]))


@routine
def _jump(lanes: Array, counters: Array, count: int, mean_time: float, hub: int) -> None:
    """In short loops: the processor overlaps their turns, and one long chain of dependent operations it cannot."""
    for lane in range(count):
        lanes[TIME + lane], lanes[REACH + lane] = two_uniforms(counters[lane] + STRIDE)
        counters[lane] += STRIDE + STRIDE
        lanes[COSINE + lane], lanes[CHANCE + lane] = two_uniforms(counters[lane])
    for lane in range(count):
        lanes[TIME + lane] = log(lanes[TIME + lane]) * mean_time
    for lane in range(count):
        lanes[DEPTH + lane] *= exp_of_negative(lanes[TIME + lane])
    for lane in range(count):
        lanes[COSINE + lane], lanes[SINE + lane] = on_circle(lanes[COSINE + lane])
    for lane in range(count):
        lanes[REACH + lane], share = poisson_exit(lanes[DEPTH + lane], lanes[REACH + lane])
        # The kernel's least value over its value here: the chance that this jump was a uniform one.
        forgetting, chance = share * share * share * (hub >= 0), lanes[CHANCE + lane]
        lanes[STOP + lane] = hub if chance < forgetting else -1.0
        lanes[CHANCE + lane] = 2.0 if chance < forgetting else (chance - forgetting) / (1 - forgetting)
        lanes[DEPTH + lane] = 1.0
    for lane in range(count):
        here, around = (lanes[X + lane], lanes[Y + lane], lanes[Z + lane]), (lanes[COSINE + lane], lanes[SINE + lane])
        onto_sphere = 1.5 - 0.5 * dot(here, here)
        there = tilted(scaled(here, onto_sphere), lanes[REACH + lane], around)
        lanes[X + lane], lanes[Y + lane], lanes[Z + lane] = there


@inlined
def _stops_on(cap: Array, number: int, lanes: Array, lane: int) -> float:
    within = dot(vector(cap), (lanes[X + lane], lanes[Y + lane], lanes[Z + lane])) > cap[3]
    return number + 1.0 if within & (lanes[CHANCE + lane] < cap[4]) else 0.0


@routine
def _absorb(lanes: Array, count: int, caps: Array) -> None:
    for number in range(0, len(caps), 2):
        one = caps[number, 0], caps[number, 1], caps[number, 2], caps[number, 3], caps[number, 4]
        two = caps[number + 1, 0], caps[number + 1, 1], caps[number + 1, 2], caps[number + 1, 3], caps[number + 1, 4]
        for lane in range(count):
            lanes[STOP + lane] += _stops_on(one, number, lanes, lane) + _stops_on(two, number + 1, lanes, lane)


@kernel
def _walk(
    starts: Array,
    events: Array,
    key: np.uint64,
    first: int,
    depth: float,
    rules: tuple[Array, float, int],
    sphere: tuple[Vector, float],
    lanes: Array,
    counters: Array,
    halt: Array,
) -> int:
    (caps, rate, hub), (centre, radius) = rules, sphere
    paths, begun, steps = starts.shape[1], 0, 0
    count = free = min(LANES, paths)
    for lane in range(count):
        lanes[CHANCE + lane] = lane
    while count and not halt[0]:
        # Between jumps, CHANCE lists the free lanes. Each takes a new path, or else the last lane's.
        for entry in range(free - 1, -1, -1):
            lane = np.uint32(lanes[CHANCE + entry])
            if begun < paths:
                for axis in range(3):
                    lanes[axis * LANES + lane] = starts[axis, begun]
                lanes[DEPTH + lane], lanes[NUMBER + lane] = depth, begun
                counters[lane] = path_counter(key, first + begun)
                begun += 1
            else:
                count -= 1
                for field in (X, Y, Z, DEPTH, NUMBER):
                    lanes[field + lane] = lanes[field + count]
                counters[lane] = counters[count]
        # Whole vectors only: a scalar remainder would be slower.
        padded = min((count + 7) // 8 * 8, LANES)
        _jump(lanes, counters, padded, 1 / rate, hub)
        _absorb(lanes, padded, caps)
        steps, free = steps + count, 0
        for lane in range(count):
            lanes[CHANCE + np.uint32(free)] = lane
            free += lanes[STOP + lane] >= 0
        for entry in range(free):
            lane = np.uint32(lanes[CHANCE + entry])
            path = np.uint32(lanes[NUMBER + lane])
            end = moved(centre, (lanes[X + lane], lanes[Y + lane], lanes[Z + lane]), radius)
            record_event(events, path, path, lanes[STOP + lane], end, 1.0)
    for axis in range(3):
        for path in range(paths):
            starts[axis, path] = centre[axis] + radius * depth * starts[axis, path]
    return steps
