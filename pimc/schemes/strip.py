"""Zhou and Cai's reflecting walk on spheres, with explicit local time and the Feynman–Kac weight.

Within 3Δx of the wall the spheres have radius Δx, and 2Δx next to it; a step that leaves the ball is pulled back.
With ℓ half the local time, the weight is exp(−∫μ dℓ), and what it loses on an electrode is scored there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..layout import layout_of
from ..numerics.compiled import Array, inlined, kernel
from ..numerics.elementary import on_circle
from ..numerics.randomness import STRIDE, path_counter, stream_key, two_uniforms, uniform
from ..numerics.vectors import Vector, minus, moved, norm, scaled, unit, vector
from ..problem import Problem
from ..shapes import Ball, rows_of_three
from .caps import RADIUS, RATE, Spread, ball_of, cap_table, cap_under, drawn_from, spreads_of
from .protocol import Variant
from .records import BARE, record_event, record_start

ROULETTE = 0.25  # a path whose weight falls below this goes on with twice that weight, or ends
SHELL = 0.01  # in steps: a path this near an inclusion has hit it
COARSER = 4
ORDER = 0.75  # the bias is of first order, less a logarithm from the rims
LANES = 120  # paths advance in step, so that the loops vectorise; their fields lie in one array
X, Y, Z, DEPTH, SPHERE, GAIN, WEIGHT, NUMBER, COSINE, SINE, SIZE = range(0, 11 * LANES, LANES)


def why_unsupported(problem: Problem) -> str:
    """Why this scheme cannot solve a problem, if there is a reason."""
    if not all(isinstance(shape, Ball) for shape in problem.shapes):
        return "a ball, with balls as inclusions"
    if any(inclusion.kind != "fixed" for inclusion in problem.inclusions):
        return "every inclusion to be fixed"
    if not problem.absorbing.all() or not problem.count or not problem.impedances.all():
        return "the complete electrode model, with contact impedances above 0"
    if problem.inclusions and (problem.flux is not None or len(problem.inclusions) > 1) and problem.electrodes is None:
        return "at most one inclusion, and no flux beside it, unless single electrodes or points are asked for"
    return ""


class Setting(NamedTuple):
    """Lengths are in radii of the ball, from its centre."""

    caps: Array
    inclusions: Array  # rows of the centre and the radius
    bare_gain: float  # R/σ if there is a flux, else 0
    centre: Vector
    radius: float
    step: float
    occupation: bool


class StripWalk:
    name = "strip"
    hubs = np.zeros(0)
    batch = 16384
    steps_per_task = 2e7

    def __init__(self, problem: Problem, occupation: bool) -> None:
        self.layout, self._occupation, ball = layout_of(problem, hubs=0), occupation, ball_of(problem)
        self._spreads = spreads_of(problem, self.layout)
        spheres = [(*(s.centre - ball.centre), s.radius) for s in problem.shapes[1:] if isinstance(s, Ball)]
        self._setting = Setting(
            cap_table(problem),
            np.reshape(spheres, (-1, 4)) / ball.radius,
            ball.radius / problem.conductivity * (problem.flux is not None),
            tuple(ball.centre),
            ball.radius,
            0.0,
            False,
        )

    @property
    def largest_step(self) -> float:
        """Half of the smallest length: an electrode's radius, or zσ. Beyond it, two steps cannot show the bias."""
        return float(min(self._setting.caps[:, RADIUS].min(), 1 / self._setting.caps[:, RATE].max(), 0.2)) / 2

    def default_step(self, tolerance: float) -> float:
        return self.largest_step * float(np.clip(2.5 * tolerance, 0.01, 0.2))

    def variants(self, step: float) -> list[Variant]:
        pulled_back = [Variant(step), Variant(COARSER * step, COARSER**ORDER - 1)]
        return [Variant(step, occupation=True), *pulled_back] if self._occupation else pulled_back

    def setting(self, variant: Variant) -> Setting:
        return self._setting._replace(step=float(variant.step), occupation=variant.occupation)

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        no_trace = np.zeros((0, 4))
        return _walk(
            self.setting(variant), self._spreads[source], key, first, starts, events, no_trace, _scratch(), halt
        )


def sample_paths(
    problem: Problem, start: ArrayLike, count: int = 3, *, seed: int = 0, step: float = 0.02
) -> list[Array]:
    """Whole paths of the strip scheme from one point, each as rows of x, y, z and the local time so far (m)."""
    if need := why_unsupported(problem):
        raise InputError(f"Sample paths need {need}.")
    ball = ball_of(problem)
    place = (rows_of_three(start, "start")[0] - ball.centre) / ball.radius
    if np.linalg.norm(place) > 1 + 1e-4 or not 0 < step < 1:
        raise InputError("Start the paths inside the ball, with a step between 0 and 1.")
    setting, origin = StripWalk(problem, False).setting(Variant(step)), Spread(tuple(place), 0.0, 1.0, False)
    starts, events, halt = np.zeros((4, 1)), np.zeros((6, 0)), np.zeros(1, np.int64)
    paths = []
    for number in range(count):
        trace = np.zeros((0, 4))
        for _ in range(2):  # the first walk counts the steps, and the second repeats it
            steps = _walk(setting, origin, stream_key(seed), number, starts, events, trace, _scratch(), halt)[1]
            trace = trace if len(trace) else np.zeros((steps, 4))
        paths.append(trace * ball.radius + np.r_[ball.centre, 0])
    return paths


@inlined
def _here(lanes: Array, lane: int) -> Vector:
    return lanes[X + lane], lanes[Y + lane], lanes[Z + lane]


@inlined
def _choose_spheres(setting: Setting, lanes: Array, count: int) -> None:
    """A lane that has hit inclusion k gets the gain −1 − k."""
    step = setting.step
    for lane in range(count):
        depth = lanes[DEPTH + lane]
        lanes[SPHERE + lane] = depth if depth > 3 * step else step if depth > step else 2 * step
    if setting.occupation:
        # A sphere takes the mean time r²/3, and half of the time in the strip, over its width, stands for ℓ.
        for lane in range(count):
            lanes[GAIN + lane] = lanes[SPHERE + lane] ** 2 / (18 * step) * (lanes[DEPTH + lane] <= 3 * step)
    for index in range(len(setting.inclusions)):
        centre, radius = vector(setting.inclusions[index]), setting.inclusions[index, 3]
        for lane in range(count):
            gap = norm(minus(_here(lanes, lane), centre)) - radius
            lanes[SPHERE + lane] = min(lanes[SPHERE + lane], gap)
            lanes[GAIN + lane] -= (lanes[GAIN + lane] + 1 + index) * (gap < SHELL * step)


@inlined
def _step(lanes: Array, counters: Array, count: int) -> None:
    for lane in range(count):
        counters[lane] += STRIDE
        lanes[GAIN + lane], lanes[COSINE + lane] = two_uniforms(counters[lane])
    for lane in range(count):
        lanes[COSINE + lane], lanes[SINE + lane] = on_circle(lanes[COSINE + lane])
    for lane in range(count):
        z, radius = 2 * lanes[GAIN + lane] - 1, lanes[SPHERE + lane]
        across = radius * np.sqrt(1 - z * z)
        lanes[X + lane] += across * lanes[COSINE + lane]
        lanes[Y + lane] += across * lanes[SINE + lane]
        lanes[Z + lane] += radius * z
    for lane in range(count):
        reach = norm(_here(lanes, lane))
        lanes[X + lane], lanes[Y + lane], lanes[Z + lane] = scaled(_here(lanes, lane), 1 / max(reach, 1.0))
        lanes[DEPTH + lane], lanes[GAIN + lane] = max(1 - reach, 0.0), max(reach - 1, 0.0)


@inlined
def _score(setting: Setting, lanes: Array, counters: Array, lane: int, events: Array, used: int) -> int:
    """Settle a lane's gain in local time, or its hit. The weight of a path that has ended is 0."""
    gain, weight, path = lanes[GAIN + lane], lanes[WEIGHT + lane], int(lanes[NUMBER + lane])
    if gain < 0:
        lanes[WEIGHT + lane] = 0.0
        return record_event(events, used, path, len(setting.caps) + int(-gain - 0.5), setting.centre, weight)
    where = unit(_here(lanes, lane)) if setting.occupation else _here(lanes, lane)
    cap = cap_under(setting.caps, where)
    share = weight * (gain * setting.bare_gain if cap == BARE else -np.expm1(-setting.caps[cap, RATE] * gain))
    if not share:
        return used
    weight -= share * (cap != BARE)
    if weight < ROULETTE:
        weight = 2 * ROULETTE * (uniform(counters[lane:]) * 2 * ROULETTE < weight)
    lanes[WEIGHT + lane] = weight
    return record_event(events, used, path, cap, moved(setting.centre, where, setting.radius), share)


@kernel
def _walk(
    setting: Setting,
    origin: Spread,
    key: np.uint64,
    first: int,
    starts: Array,
    events: Array,
    trace: Array,
    scratch: tuple[Array, Array, Array],
    halt: Array,
) -> tuple[int, int]:
    """``trace`` takes the first lane's position and local time at each step, as far as it has room."""
    lanes, counters, listed = scratch
    used = steps = begun = count = 0
    while not halt[0]:
        while count < LANES and begun < starts.shape[1]:
            counters[count] = path_counter(key, first + begun)
            point, weight = drawn_from(origin, setting.caps, counters[count:])
            record_start(starts, begun, moved(setting.centre, point, setting.radius), weight)
            lanes[X + count], lanes[Y + count], lanes[Z + count] = point
            lanes[DEPTH + count], lanes[GAIN + count] = 1 - norm(point), 0.0
            lanes[WEIGHT + count], lanes[NUMBER + count] = 1.0, begun
            begun, count = begun + 1, count + (weight > 0)
        if not count:
            break
        _choose_spheres(setting, lanes, (count + 7) // 8 * 8)
        if steps < len(trace):
            trace[steps, 0], trace[steps, 1], trace[steps, 2] = _here(lanes, 0)
            trace[steps, 3] = 2 * max(lanes[GAIN], 0.0) + (trace[steps - 1, 3] if steps else 0.0)
        steps, found = steps + count, 0
        for lane in range(count):
            listed[np.uint64(found)] = lane
            found += lanes[GAIN + lane] != 0
        for entry in range(found - 1, -1, -1):
            lane = listed[entry]
            used = _score(setting, lanes, counters, lane, events, used)
            if not lanes[WEIGHT + lane]:
                count -= 1
                counters[lane] = counters[count]
                for field in range(0, SIZE, LANES):
                    lanes[field + lane] = lanes[field + count]
        _step(lanes, counters, (count + 7) // 8 * 8)
    return used, steps


def _scratch() -> tuple[Array, Array, Array]:
    return np.zeros(SIZE), np.zeros(LANES, np.uint64), np.zeros(LANES + 1, np.uint32)
