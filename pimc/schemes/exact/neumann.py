"""The gap and continuum models on a plain ball, where nothing stops a path.

There the time that a reflecting path spends near each point of the sphere, less its mean, is known: the Neumann
function N. So a path shrinks to one draw on each electrode and one on the bare surface. On the unit ball,

    4π N(x, y) = 2/d − 2 + ln(2/(1 − x·y + d)),        d = |x − y|.
"""

import numpy as np

from ...layout import Kind, layout_of
from ...numerics.compiled import Array, inlined, kernel
from ...numerics.randomness import path_counter, uniform
from ...numerics.vectors import Vector, any_turn, dot, minus, moved, norm, tilted, unit, vector
from ...problem import Problem
from ...shapes import Ball
from ..caps import RADIUS, RIM, Spread, ball_of, cap_table, cap_under, drawn_from, spreads_of
from ..protocol import Unbiased, Variant
from ..records import BARE, record_event, record_start


def applies(problem: Problem) -> bool:
    plain = isinstance(problem.body, Ball) and not problem.inclusions and not problem.electrode_points
    return plain and (problem.gap or not problem.count)


class NeumannDraws(Unbiased):
    steps_per_task = 5e5

    def __init__(self, problem: Problem) -> None:
        self.layout, ball = layout_of(problem, hubs=0), ball_of(problem)
        self._caps, self._spreads = cap_table(problem), spreads_of(problem, self.layout)
        self._rules = problem.flux is not None, float(problem.conductivity), tuple(ball.centre), ball.radius

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        if self.layout.kinds[source] == Kind.SURFACE_MEAN:  # that of N is 0
            starts[:] = 1
            return 0, starts.shape[1]
        origin, counter = self._spreads[source], np.zeros(1, np.uint64)
        used = _draw(self._caps, self._rules, origin, key, first, starts, events, counter)
        return used, starts.shape[1] * (len(self._caps) + 1)


@inlined
def _neumann(x: Vector, y: Vector) -> float:
    distance = norm(minus(x, y))
    return (2 / distance - 2 + np.log(2 / (1 - dot(x, y) + distance))) / (4 * np.pi)


@inlined
def _round_about(x: Vector, farthest: float, counter: Array) -> tuple[Vector, float]:
    """A point of the sphere at a uniform distance from x, which cancels N's pole, and N over its density."""
    depth = min(max(norm(x), 1e-6), 1.0)
    span = min(farthest, 1 + depth) - (1 - depth)
    beyond = span * uniform(counter)
    distance = 1 - depth + beyond
    y = tilted(unit(x), beyond * (distance + 1 - depth) / (2 * depth), any_turn(counter))
    bounded = 2 + distance * (np.log(4 / (1 - depth**2 + distance * (2 + distance))) - 2)
    return y, bounded * span / (2 * depth)


@kernel
def _draw(
    caps: Array,
    rules: tuple[bool, float, Vector, float],
    origin: Spread,
    key: np.uint64,
    first: int,
    starts: Array,
    events: Array,
    counter: Array,
) -> int:
    has_flux, sigma, centre, radius = rules
    used = 0
    for path in range(starts.shape[1]):
        counter[0] = path_counter(key, first + path)
        x, weight = drawn_from(origin, caps, counter)
        record_start(starts, path, moved(centre, x, radius), weight)
        for cap in range(len(caps)):
            axis, size = vector(caps[cap]), caps[cap, RADIUS]
            if norm(minus(x, axis)) > 1.5 * size:
                mean = _neumann(x, tilted(axis, (1 - caps[cap, RIM]) * uniform(counter), any_turn(counter)))
            else:
                y, share = _round_about(x, norm(minus(x, axis)) + size, counter)
                mean = share * (dot(y, axis) > caps[cap, RIM]) / (np.pi * size**2)
            used = record_event(events, used, path, cap, x, mean / (sigma * radius))
        if has_flux:
            y, share = _round_about(x, 2.0, counter)
            if cap_under(caps, y) == BARE:
                used = record_event(events, used, path, BARE, moved(centre, y, radius), share * radius / sigma)
    return used
