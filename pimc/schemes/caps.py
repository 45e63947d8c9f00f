"""A ball's electrodes and sources on the unit sphere, for the schemes that walk only on balls."""

from typing import NamedTuple

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array, inlined
from ..numerics.randomness import uniform
from ..numerics.vectors import Vector, any_turn, dot, tilted, vector
from ..problem import Problem
from ..shapes import Ball
from .records import BARE

RIM, RATE, RADIUS = 3, 4, 5  # the columns after a cap's axis: the cosine at its rim, R/(σz), and its radius


class Spread(NamedTuple):
    """Paths start within a ``versine`` of the direction ``place``; with none, at that point."""

    place: Vector
    versine: float
    weight: float
    bare_only: bool


def ball_of(problem: Problem) -> Ball:
    assert isinstance(problem.body, Ball)
    return problem.body


def cap_table(problem: Problem) -> Array:
    ball = ball_of(problem)
    rates = np.zeros(problem.count) if problem.gap else ball.radius / (problem.conductivity * problem.impedances)
    return np.ascontiguousarray(np.c_[ball.axes, 1 - ball.versines, rates, ball.radii / ball.radius])


def spreads_of(problem: Problem, layout: Layout) -> list[Spread]:
    """A current is 1/z times the integral of U − u over the electrode."""
    ball, spreads = ball_of(problem), []
    for kind, home, point in zip(layout.kinds.tolist(), layout.homes, layout.points):
        weight = 1 / problem.impedances[home] if kind in (Kind.CURRENT, Kind.DENSITY) else 1.0
        if kind in (Kind.CURRENT, Kind.ELECTRODE_MEAN):
            weight *= ball.electrode_areas[home] if kind == Kind.CURRENT else 1
            spreads.append(Spread(tuple(ball.axes[home]), ball.versines[home], weight, False))
        elif kind in (Kind.WORK, Kind.SURFACE_MEAN):
            spreads.append(Spread((0.0, 0.0, 1.0), 2.0, ball.area if kind == Kind.WORK else 1.0, kind == Kind.WORK))
        else:
            place = (point - ball.centre) / max(ball.radius, float(np.linalg.norm(point - ball.centre)))
            spreads.append(Spread(tuple(place), 0.0, weight, False))
    return spreads


@inlined
def cap_under(caps: Array, direction: Vector) -> int:
    for cap in range(len(caps)):
        if dot(direction, vector(caps[cap])) > caps[cap, RIM]:
            return cap
    return BARE


@inlined
def drawn_from(spread: Spread, caps: Array, counter: Array) -> tuple[Vector, float]:
    """A start, and its weight."""
    if not spread.versine:
        return spread.place, spread.weight
    point = tilted(spread.place, spread.versine * uniform(counter), any_turn(counter))
    return point, 0.0 if spread.bare_only and cap_under(caps, point) != BARE else spread.weight
