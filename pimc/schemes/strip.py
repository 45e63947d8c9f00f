"""Zhou and Cai's reflecting walk on spheres, with explicit local time and the Feynman–Kac weight.

Within 3Δx of the wall the spheres have radius Δx, and 2Δx next to it; a step that leaves the ball is pulled back.
With ℓ half the local time, the weight is exp(−∫μ dℓ), and what it loses on an electrode is scored there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..layout import layout_of
from ..numerics.compiled import Array, kernel, routine
from ..numerics.randomness import path_counter, stream_key, uniform
from ..numerics.vectors import Vector, any_direction, minus, moved, norm, scaled, vector
from ..problem import Problem
from ..shapes import Ball, rows_of_three
from .caps import RADIUS, RATE, Spread, ball_of, cap_table, cap_under, drawn_from, spreads_of
from .records import BARE, Variant, record_event, record_start

ROULETTE = 0.25  # a path whose weight falls below this goes on with twice that weight, or ends
SHELL = 0.01  # in steps: a path this near an inclusion has hit it
COARSER = 4


def objection(problem: Problem) -> str:
    """Why this scheme cannot solve a problem, if there is a reason."""
    if not all(isinstance(shape, Ball) for shape in problem.shapes):
        return "a ball, with balls as inclusions"
    if any(inclusion.kind != "fixed" for inclusion in problem.inclusions):
        return "every inclusion to be fixed"
    if problem.gap or not problem.count or not problem.impedances.all():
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
    steps_per_task = 3e6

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

    def default_step(self, tolerance: float) -> float:
        """The bias is of first order in the step over the smallest length: an electrode's radius, or zσ."""
        smallest = min(self._setting.caps[:, RADIUS].min(), 1 / self._setting.caps[:, RATE].max())
        return float(smallest * np.clip(2 * tolerance, 0.005, 0.1))

    def variants(self, step: float) -> list[Variant]:
        pulled_back = [Variant(step), Variant(COARSER * step, COARSER - 1)]
        return [Variant(step, occupation=True), *pulled_back] if self._occupation else pulled_back

    def setting(self, variant: Variant) -> Setting:
        return self._setting._replace(step=float(variant.step), occupation=variant.occupation)

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        counter, no_trace = np.zeros(1, np.uint64), np.zeros((0, 4))
        return _walk(self.setting(variant), self._spreads[source], key, first, starts, events, no_trace, counter, halt)


def sample_paths(
    problem: Problem, start: ArrayLike, count: int = 3, *, seed: int = 0, step: float = 0.02
) -> list[Array]:
    """Whole paths of the strip scheme from one point, each as rows of x, y, z and the local time so far (m)."""
    if need := objection(problem):
        raise InputError(f"Sample paths need {need}.")
    ball = ball_of(problem)
    place = (rows_of_three(start, "start")[0] - ball.centre) / ball.radius
    if np.linalg.norm(place) > 1 + 1e-4 or not 0 < step < 1:
        raise InputError("Start the paths inside the ball, with a step between 0 and 1.")
    setting, origin = StripWalk(problem, False).setting(Variant(step)), Spread(tuple(place), 0.0, 1.0, False)
    starts, events, counter, halt = np.zeros((4, 1)), np.zeros((6, 0)), np.zeros(1, np.uint64), np.zeros(1, np.int64)
    paths = []
    for number in range(count):
        trace = np.zeros((0, 4))
        for _ in range(2):  # the first walk counts the steps, and the second repeats it
            steps = _walk(setting, origin, stream_key(seed), number, starts, events, trace, counter, halt)[1]
            trace = trace if len(trace) else np.zeros((steps, 4))
        paths.append(trace * ball.radius + np.r_[ball.centre, 0])
    return paths


@kernel
def _walk(
    setting: Setting,
    origin: Spread,
    key: np.uint64,
    first: int,
    starts: Array,
    events: Array,
    trace: Array,
    counter: Array,
    halt: Array,
) -> tuple[int, int]:
    used = steps = 0
    for path in range(starts.shape[1]):
        counter[0] = path_counter(key, first + path)
        point, weight = drawn_from(origin, setting.caps, counter)
        record_start(starts, path, moved(setting.centre, point, setting.radius), weight)
        if weight:
            used, made = _one_path(setting, point, path, events, used, trace, counter, halt)
            steps += made
    return used, steps


@routine
def _one_path(
    setting: Setting, point: Vector, path: int, events: Array, used: int, trace: Array, counter: Array, halt: Array
) -> tuple[int, int]:
    step, weight, local_time, steps = setting.step, 1.0, 0.0, 0
    depth = 1 - norm(point)
    while not halt[0]:
        if steps < len(trace):
            trace[steps, 0], trace[steps, 1], trace[steps, 2] = point
            trace[steps, 3] = local_time
        steps += 1
        if not weight:
            break
        radius = depth if depth > 3 * step else step if depth > step else 2 * step
        for index in range(len(setting.inclusions)):
            gap = norm(minus(point, vector(setting.inclusions[index]))) - setting.inclusions[index, 3]
            if gap < SHELL * step:
                return record_event(events, used, path, len(setting.caps) + index, point, weight), steps
            radius = min(radius, gap)
        # A sphere takes the mean time r²/3, and half of the time in the strip, over its width, stands for ℓ.
        gain, where = radius**2 / (18 * step) * (depth <= 3 * step), point
        point = moved(point, any_direction(counter), radius)
        depth = 1 - norm(point)
        if not setting.occupation:
            gain, where = max(-depth, 0.0), point
        if depth < 0:
            point, depth = scaled(point, 1 / (1 - depth)), 0.0
        if gain > 0:
            local_time, where = local_time + 2 * gain, scaled(where, 1 / norm(where))
            cap = cap_under(setting.caps, where)
            share = weight * (gain * setting.bare_gain if cap == BARE else -np.expm1(-setting.caps[cap, RATE] * gain))
            if share:
                used = record_event(events, used, path, cap, moved(setting.centre, where, setting.radius), share)
            weight -= share * (cap != BARE)
            if weight < ROULETTE:
                weight = 2 * ROULETTE * (uniform(counter) * 2 * ROULETTE < weight)
    return used, steps
