"""Vectors as tuples, which stay in registers, and the random directions that the walks draw."""

import numpy as np

from .compiled import Array, inlined
from .elementary import on_circle
from .randomness import uniform

Vector = tuple[float, float, float]


@inlined
def vector(row: Array) -> Vector:
    return row[0], row[1], row[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def moved(a: Vector, direction: Vector, length: float) -> Vector:
    return a[0] + length * direction[0], a[1] + length * direction[1], a[2] + length * direction[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vector) -> float:
    return np.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    """The direction of a vector; +z for the zero vector."""
    length = norm(a)
    return scaled(a, 1 / length) if length > 0 else (0.0, 0.0, 1.0)


@inlined
def tilted(axis: Vector, versine: float, around: tuple[float, float]) -> Vector:
    """The unit vector at 1 − cos θ = ``versine`` from ``axis``, turned ``around`` it by a cosine and a sine.

    The frame is that of Duff et al. (JCGT 6, 2017).
    """
    x, y, z = axis
    sine = np.sqrt(abs(versine * (2 - versine)))
    p, q, sign = sine * around[0], sine * around[1], 1.0 if z >= 0 else -1.0
    lean = p * x + q * y
    along = 1 - versine - lean / (1 + abs(z))
    return along * x + p, along * y + q, (1 - versine) * z - sign * lean


@inlined
def any_turn(counter: Array) -> tuple[float, float]:
    return on_circle(uniform(counter))


@inlined
def any_direction(counter: Array) -> Vector:
    z = 2 * uniform(counter) - 1
    cosine, sine = any_turn(counter)
    across = np.sqrt(1 - z * z)
    return across * cosine, across * sine, z


@inlined
def poisson_exit(depth: float, draw: float) -> tuple[float, float]:
    """Where Brownian motion leaves the unit ball, from radius ``depth``, by inverting the Poisson kernel.

    Returns the versine from the radial direction, and the distance travelled over the longest possible.
    """
    spread = 1 - depth + 2 * depth * draw
    share = (1 - depth) / spread
    return share * share * (1 - draw) * (1 + depth + spread), share
